"""The shares of the infidelity, against Qiskit's fidelity of the same errors."""

import re

import numpy as np
import pytest
from qiskit.circuit.library import RZGate, RZXGate
from qiskit.quantum_info import Operator, Pauli, SuperOp, pauli_basis, process_fidelity
from qiskit_aer.noise import depolarizing_error

from qiskit_lowrank_qpt import reconstruct
from qiskit_lowrank_qpt.inference.shares import Share, rotation_shares, share_rows
from tests.expected import Noiseless
from tests.oracles import sampled_data


def test_a_rotation_costs_its_infidelity_and_names_its_qubits():
    angle, labels = 0.02, pauli_basis(2).to_labels()[1:]
    gate = Operator(RZXGate(angle))
    axis = max(labels, key=lambda one: abs(np.trace(Pauli(one).to_matrix() @ gate.data)))
    rotations = np.array([[angle * (one == axis) for one in labels], [1e-4] * len(labels)])
    numbers = {"rotations": rotations, "coherent_infidelity": (angle**2, 0.0)}
    (share,) = rotation_shares(numbers, ["qubit 4", "qubit 7"])
    assert share.size == pytest.approx(1 - process_fidelity(gate), rel=1e-3)
    assert share.text.startswith("a rotation about Z on qubit 4 with X on qubit 7, by 0.0200")


def test_the_largest_shares_and_the_rest_add_up():
    shares = [Share("small", 0.001), Share("large", 0.005), Share("middle", 0.002)]
    lines = [text.split(maxsplit=1) for _, text in share_rows(shares, 0.01, most=2)]
    assert lines == [["50%", "large"], ["20%", "middle"], ["30%", "all other errors"]]


@pytest.mark.parametrize(("angle", "white"), [(0.2, 0.03), (1.0, 0.3), (1.5, 0.4)])
def test_a_rotation_s_share_is_what_its_removal_would_gain(angle, white):
    rest = SuperOp(depolarizing_error(white, 1))
    truth = SuperOp(RZGate(angle)).compose(rest)
    result = reconstruct(sampled_data(truth, 200, 10**5, Noiseless(1)), target=np.eye(2), seed=1)
    gain = 1 - (1 - process_fidelity(rest)) / (1 - process_fidelity(truth))
    shown = re.search(r"(\d+)% +a rotation.* about (\d+)% of", result.summary(), re.DOTALL)
    assert [int(one) / 100 for one in shown.groups()] == pytest.approx([gain] * 2, abs=0.015)
