import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter

from qiskit_lowrank_qpt import LowRankChannel
from qiskit_lowrank_qpt.operators import distances
from qiskit_lowrank_qpt.operators.channel import mixture
from qiskit_lowrank_qpt.operators.circuit_action import circuit_kraus
from qiskit_lowrank_qpt.operators.paulis import pauli_coefficients, pauli_label, pauli_sum
from tests.oracles import asymmetric_circuit, fidelity, haar_kraus


def channels(dim):
    return st.builds(
        lambda rank, seed, white: LowRankChannel(haar_kraus(dim, rank, seed), white),
        st.integers(1, 4),
        st.integers(0, 1000),
        st.sampled_from([0.0, 0.1, 1.0]),
    )


@pytest.mark.parametrize("form", [qi.Kraus, qi.Choi, qi.Chi, qi.PTM, qi.SuperOp])
def test_converts_to_and_from_every_qiskit_form(form):
    kraus = haar_kraus(4, 2, seed=1)
    white = qi.Choi(np.eye(16) / 4)
    expected = 0.8 * qi.Choi(qi.Kraus(list(kraus))) + 0.2 * white
    converted = form(LowRankChannel(kraus, 0.2))
    assert qi.Choi(converted) == expected
    assert qi.Choi(LowRankChannel.from_qiskit(converted)) == expected


@given(channels(3), channels(3))
def test_distances_from_factors_match_dense_matrices(first, second):
    assert distances.process_fidelity(first, second) == pytest.approx(
        fidelity(first, second), abs=1e-6
    )
    assert qi.Choi(mixture(first, second, 0.3)) == 0.3 * qi.Choi(first) + 0.7 * qi.Choi(second)


@given(channels(4))
def test_unitarity_and_action_match_qiskit(channel):
    assert distances.unitarity(channel) == pytest.approx(
        np.sum(np.abs(qi.PTM(channel).data[1:, 1:]) ** 2) / 15
    )
    state = qi.random_density_matrix(4, seed=2)
    assert np.allclose(channel.apply(state.data), state.evolve(qi.SuperOp(channel)).data)


def test_qiskits_process_fidelity_accepts_a_channel():
    channel, target = LowRankChannel(haar_kraus(4, 2, 1), 0.1), haar_kraus(4, 1, 2)[0]
    assert qi.process_fidelity(channel, qi.Operator(target)) == pytest.approx(
        distances.process_fidelity(channel, LowRankChannel(target))
    )


def test_diamond_distance_has_its_closed_forms_and_a_limit():
    rotation = LowRankChannel(np.diag(np.exp([-0.15j, 0.15j])))
    identity = LowRankChannel(np.eye(2))
    assert distances.diamond_distance(rotation, identity) == pytest.approx(2 * np.sin(0.15), 1e-3)
    damping = LowRankChannel([np.diag([1, np.sqrt(0.8)]), np.sqrt(0.2) * np.eye(2, k=1)])
    assert distances.diamond_distance(damping, identity) == pytest.approx(0.4, 1e-3)
    with pytest.raises(ValueError, match="3 qubits"):
        distances.diamond_distance(LowRankChannel(np.eye(512)), LowRankChannel(np.eye(512)))


def test_nearest_unitary_is_that_of_the_heaviest_operator():
    unitary = haar_kraus(4, 1, 3)[0]
    flip = qi.Pauli("XY").to_matrix()
    channel = LowRankChannel([np.sqrt(0.1) * flip @ unitary, np.sqrt(0.9) * unitary])
    assert qi.Operator(channel.nearest_unitary()).equiv(unitary)
    assert channel.truncated(1).depolarizing == pytest.approx(0.1)


def test_pauli_coefficients_match_qiskit():
    matrix = haar_kraus(8, 2, 4)[0]
    coefficients = pauli_coefficients(matrix)
    expected = dict(qi.SparsePauliOp.from_operator(matrix).to_list())
    assert np.allclose(coefficients, [expected[pauli_label(index, 3)] for index in range(64)])
    assert np.allclose(pauli_sum(coefficients), matrix)


def test_circuit_action_covers_resets_and_discarded_qubits():
    circuit = asymmetric_circuit(3)
    assert np.allclose(circuit_kraus(circuit)[0], qi.Operator(circuit).data)
    circuit.reset(1)
    circuit.cx(0, 1)
    assert qi.Choi(LowRankChannel.from_qiskit(circuit)) == qi.Choi(circuit)
    state = qi.random_density_matrix(2, seed=1)
    whole = state.tensor(qi.DensityMatrix.from_label("00")).evolve(circuit)
    part = LowRankChannel(circuit_kraus(circuit, inputs=[2], outputs=[1]))
    assert np.allclose(part.apply(state.data), qi.partial_trace(whole, [0, 2]).data)


@pytest.mark.parametrize(
    ("process", "error", "message"),
    [
        (np.ones((2, 2)), ValueError, "not trace preserving"),
        (np.ones((2, 3)), ValueError, "shape"),
        (np.full((2, 2), np.nan), ValueError, "finite"),
        (qi.Choi(np.eye(4)[[0, 2, 1, 3]]), ValueError, "completely positive"),
        ("cx", TypeError, "not a process"),
    ],
)
def test_refuses_what_is_no_channel(process, error, message):
    with pytest.raises(error, match=message):
        LowRankChannel.from_qiskit(process)


def test_refuses_unbound_parameters_and_a_choi_matrix_beyond_memory():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(ValueError, match="angle"):
        LowRankChannel.from_qiskit(circuit)
    with pytest.raises(ValueError, match=r"needs about .* GB"):
        qi.Choi(LowRankChannel(np.eye(1024), 0.1))
