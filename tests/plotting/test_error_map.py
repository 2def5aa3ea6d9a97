"""The numbers behind the error map, against Qiskit's whole transfer matrices."""

import tracemalloc

import numpy as np
import pytest
from qiskit.quantum_info import PTM, Operator, Pauli, pauli_basis, random_unitary
from scipy.linalg import expm

from qiskit_lowrank_qpt import LowRankChannel
from qiskit_lowrank_qpt.plotting.error_map import error_map, short_label
from tests.oracles import haar_kraus


def part(matrix, errors, num_qubits):
    labels = pauli_basis(num_qubits).to_labels()
    names = labels if num_qubits <= 2 else list(map(short_label, labels))
    rows, columns = ([names.index(n) for n in side] for side in (errors.outputs, errors.inputs))
    return matrix.real[np.ix_(rows, columns)]


@pytest.mark.parametrize("num_qubits", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", ["unitary", "channel", "none"])
def test_it_is_part_of_the_pauli_transfer_matrix(num_qubits, kind):
    dim = 2**num_qubits
    channel = LowRankChannel(haar_kraus(dim, 2, seed=1), 0.1)
    if kind == "channel":
        target = LowRankChannel(haar_kraus(dim, 3, seed=2), 0.2)
        expected = PTM(channel).data - PTM(target).data
    else:
        unitary = channel.nearest_unitary() if kind == "none" else random_unitary(dim, seed=2).data
        target = None if kind == "none" else LowRankChannel(unitary)
        expected = PTM(channel).data @ PTM(Operator(unitary)).data.T - np.eye(dim**2)
    errors = error_map(channel, target)
    np.testing.assert_allclose(errors.values, part(expected, errors, num_qubits), atol=1e-12)


def test_a_two_qubit_rotation_is_found_among_eight_qubits_in_little_memory():
    pair = expm(-0.1j * Pauli("XIIZ").to_matrix())
    ideal = random_unitary(256, seed=1).data
    channel = LowRankChannel(np.kron(np.kron(np.eye(2), pair), np.eye(8)) @ ideal)
    tracemalloc.start()
    errors = error_map(channel, LowRankChannel(ideal))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    # exp(-i a Z X / 2) turns X into X cos a + Y X sin a.
    entry = errors.values[errors.outputs.index("Y3 X6"), errors.inputs.index("X3")]
    assert entry == pytest.approx(np.sin(0.2))


def test_a_qutrit_shows_phases_and_a_larger_qudit_populations():
    identity = LowRankChannel(np.eye(3))
    errors = error_map(LowRankChannel(np.diag([1, 1, np.exp(0.3j)])), identity)
    entry = errors.values[errors.outputs.index("Y02"), errors.inputs.index("X02")]
    assert entry == pytest.approx(np.sin(0.3))
    levels = np.eye(20)
    decay = [
        np.diag(np.sqrt(1 - 0.1 * levels[17])),
        np.sqrt(0.1) * np.outer(levels[16], levels[17]),
    ]
    errors = error_map(LowRankChannel(decay), LowRankChannel(levels))
    column = dict(zip(errors.outputs, errors.values[:, errors.inputs.index("17")], strict=True))
    assert (column["16"], column["17"]) == pytest.approx((0.1, -0.1))
