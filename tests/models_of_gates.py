"""What the tests of the gate-set model and of its blocks share."""

import numpy as np
import pytest


def words(num_qubits):
    """Return sequences with runs, nested powers, and a power with a remainder."""
    turn = "rz;" + ";".join(["0.3", "-1.1", "2.0"][:num_qubits])
    nested = (("Ga", (("Gb", turn), 3), "Ga"), 5)
    long = ("Gb", (("Ga", turn), 75), "Gb")
    return [
        (),
        ("Gb",),
        ("Ga", turn, "Gb") * 7,
        ("Ga", nested, "Gb", (("Ga",), 22)),
        (nested,),
        long,
    ]


def point_of(model, values):
    """Return the point with these values by name, and zeros elsewhere."""
    point = np.zeros(len(model.parameters))
    for name, value in values.items():
        point[model.places[name]] = value
    return point


def check_gradient(model, point, rng):
    """Compare the Jacobian with central differences, along one random step in each block."""
    mixtures = rng.normal(size=(len(model.rows), 2, model.data.counts.shape[1]))
    jacobian = model.jacobian(point, mixtures)
    for part in model.slices:
        step = np.zeros(len(point))
        step[part] = rng.normal(0, 1e-8, len(step[part]))
        change = (model.predict(point + step) - model.predict(point - step)) / 2
        expected = np.einsum("smo,so->sm", mixtures, change)
        assert jacobian @ step == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
