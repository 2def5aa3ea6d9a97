"""The shares of the infidelity, against Qiskit's fidelity of the same errors."""

import numpy as np
import pytest
from qiskit.circuit.library import RZXGate
from qiskit.quantum_info import Operator, Pauli, pauli_basis, process_fidelity

from qiskit_lowrank_qpt.inference.shares import Share, rotation_shares, share_rows
from qiskit_lowrank_qpt.inference.terms import recalibration


def test_a_rotation_costs_its_infidelity_and_names_its_qubits():
    angle, labels = 0.02, pauli_basis(2).to_labels()[1:]
    gate = Operator(RZXGate(angle))
    axis = max(labels, key=lambda one: abs(np.trace(Pauli(one).to_matrix() @ gate.data)))
    rotations = np.array([[angle * (one == axis) for one in labels], [1e-4] * len(labels)])
    (share,) = rotation_shares(rotations, ["qubit 4", "qubit 7"])
    assert share.size == pytest.approx(1 - process_fidelity(gate), rel=1e-3)
    assert share.text.startswith("a rotation about Z on qubit 4 with X on qubit 7, by 0.0200")


def test_the_largest_shares_and_the_rest_add_up():
    shares = [Share("small", 0.001), Share("large", 0.005), Share("middle", 0.002)]
    lines = [text.split(maxsplit=1) for _, text in share_rows(shares, 0.01, most=2)]
    assert lines == [["50%", "large"], ["20%", "middle"], ["30%", "all other errors"]]


@pytest.mark.parametrize(("coherent", "words"), [(0.009, "about 25%"), (0.02, "about 50%")])
def test_all_rotations_are_no_less_than_those_that_are_named(coherent, words):
    numbers = {
        "rotations": np.array([[0.2, 0, 0], [0.01] * 3]),
        "coherent_infidelity": (coherent, 0.001),
        "coherent_fraction": (coherent / 0.04, 0.02),
    }
    assert words in recalibration(numbers)
