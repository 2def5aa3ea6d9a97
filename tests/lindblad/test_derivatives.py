"""The slopes of the forward model, against SciPy and finite differences."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm_frechet

from qiskit_lowrank_qpt import Lindbladian, ReadoutModel
from qiskit_lowrank_qpt.lindblad.model import GeneratorModel
from qiskit_lowrank_qpt.lindblad.parameters import RATE_STEP, pack, with_pauli_errors
from qiskit_lowrank_qpt.operators.matrix_functions import exponential_derivatives
from tests.generators import PAIR, evolved, random_operators, sampled_series


@pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 1e-11), (np.float32, 3e-4)])
@pytest.mark.parametrize("size", [0, 0.1, 30])
def test_derivatives_of_an_exponential(dtype, limit, size):
    first, *changes = np.random.default_rng(1).normal(size=(3, 6, 6))
    matrix = size * (first - first.T) + min(size, 0.3) * first
    found = exponential_derivatives(matrix.astype(dtype), np.array(changes, dtype))
    true = np.array([expm_frechet(matrix, one)[1] for one in changes])
    assert np.abs(found - true).max() < limit * np.abs(true).max()


@pytest.mark.parametrize(("step", "limit"), [(None, 1e-4), (0.1, 1e-3)])
def test_slopes_in_the_pauli_errors(step, limit):
    series = replace(sampled_series(partial(evolved, PAIR), [0.3, 1.1], 12, 100, 1), step=step)
    readout = ReadoutModel([[[0.95, 0.12], [0.05, 0.88]], [[0.99, 0.03], [0.01, 0.97]]])
    model = GeneratorModel(series, readout)
    fit = model.start(Lindbladian(*random_operators(4, 2, seed=3)))
    seen = model.predict(fit)
    true = np.dstack([model.predict(one) - seen for one in with_pauli_errors(fit)]) / RATE_STEP
    found = model._pauli_slopes(fit, model._forward(pack(fit))[0], seen)
    assert np.abs(found - true).max() < limit


def test_single_precision_moves_neither_the_deviance_nor_its_slope(monkeypatch):
    series = sampled_series(partial(evolved, PAIR), [0.3, 1.1], 40, 2000, 1)
    double = GeneratorModel(series)
    monkeypatch.setattr("qiskit_lowrank_qpt.lindblad.model._SINGLE_DIM", 4)
    single, point = GeneratorModel(series), pack(double.start(Lindbladian(*PAIR)))
    (true, slope), (value, found) = (one.evaluate(point, one.loss) for one in (double, single))
    assert 0 < abs(value - true) < 0.02
    assert np.abs(found - slope).max() < 1e-3 * np.abs(slope).max()
