"""The names and the order of the errors that stand out on a coupler."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import pauli_basis, process_fidelity
from qiskit_aer.noise import amplitude_damping_error, pauli_error

from qiskit_lowrank_qpt.device.terms import named_terms

LABELS = pauli_basis(2).to_labels()[1:]
BAR = 1e-5


def by_pauli(**values):
    return [values.get(label, 0.0) for label in LABELS]


def names(fit, **values):
    """Return what is named on the qubits 7 and 4, where the gate has only these errors."""
    numbers = {name: np.zeros_like(pair[0]) for name, pair in fit.numbers["gate"].items()} | values
    gate = {name: np.stack([one, np.full(np.shape(one), BAR)]) for name, one in numbers.items()}
    data = replace(fit.data, qubits=("7", "4"))
    changed = replace(fit, numbers={**fit.numbers, "gate": gate}, data=data)
    return [term.name for term in named_terms(changed, 1)]


def test_errors_are_named_after_their_qubits(cz_fit):
    found = names(
        cz_fit,
        rotations=by_pauli(IZ=0.03, XY=-0.02),
        relaxation=[0.002, 0.0],
        dephasing=[0.0, 0.003],
        other_errors=by_pauli(ZX=0.004),
        other_total=0.004,
    )
    decay = {"relaxation of qubit 7", "dephasing of qubit 4"}
    assert set(found) == {"IZ rotation", "XY rotation", "ZX error", *decay}


@pytest.mark.parametrize("relaxation", [0.0017, 0.0019, 0.0021, 0.0023])
def test_errors_are_ordered_by_the_infidelity_that_they_cost(cz_fit, relaxation):
    angle, dephasing, flip = 0.06, 0.001, 0.0011
    channels = {
        "IZ rotation": RZGate(angle),
        "relaxation of qubit 7": amplitude_damping_error(relaxation),
        "dephasing of qubit 4": pauli_error([("Z", dephasing), ("I", 1 - dephasing)]),
        "ZX error": pauli_error([("ZX", flip), ("II", 1 - flip)]),
    }
    found = names(
        cz_fit,
        rotations=by_pauli(IZ=angle),
        relaxation=[relaxation, 0.0],
        dephasing=[0.0, dephasing],
        other_errors=by_pauli(ZX=flip),
        other_total=flip,
    )
    assert found == sorted(channels, key=lambda name: process_fidelity(channels[name]))


def test_even_pauli_errors_are_named_as_depolarising(cz_fit):
    assert names(cz_fit, other_errors=np.full(15, 0.001), other_total=0.015) == ["depolarising"]
