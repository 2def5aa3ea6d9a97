"""L-BFGS against the dense update that it stands for."""

from collections import deque

import numpy as np

from qiskit_lowrank_qpt.optimize.lbfgs import FlatGeometry, State, _direction


def test_the_direction_is_that_of_the_dense_bfgs_update():
    rng = np.random.default_rng(1)
    root, gradient = rng.normal(size=(12, 6)), rng.normal(size=6)
    pairs = [(step, root.T @ root @ step) for step in rng.normal(size=(3, 6))]
    step, change = pairs[-1]
    inverse = np.eye(6) * (step @ change) / (change @ change)
    for step, change in pairs:
        left = np.eye(6) - np.outer(step, change) / (step @ change)
        inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
    memory = deque((step, change, step @ change) for step, change in pairs)
    found = _direction(FlatGeometry(1.0), State(np.zeros(6), 0.0, gradient), memory)
    np.testing.assert_allclose(found, -inverse @ gradient, atol=1e-10)
