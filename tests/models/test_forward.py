import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix, random_unitary

from qiskit_lowrank_qpt import LowRankChannel, ProcessData, ReadoutModel
from qiskit_lowrank_qpt.data.states import GeneralStates
from qiskit_lowrank_qpt.designs.random_pauli import random_settings
from qiskit_lowrank_qpt.fitting.deviance import Deviance, SquaredError
from qiskit_lowrank_qpt.models.forward import ForwardModel, setting_blocks
from qiskit_lowrank_qpt.models.kraus import ChannelSpace
from qiskit_lowrank_qpt.operators.linalg import complex_normal
from tests.oracles import exact_probabilities, haar_kraus, random_labels, sampled_data


def readout_model(num_qubits):
    flips = np.random.default_rng(0).uniform(0.01, 0.1, (num_qubits, 2))
    return ReadoutModel([[[1 - up, down], [up, 1 - down]] for up, down in flips])


def qutrit_data():
    states = [random_density_matrix(3, rank=2, seed=seed).data for seed in range(7)]
    bases = [random_unitary(3, seed=seed).data for seed in range(7)]
    counts = np.random.default_rng(0).integers(0, 50, (7, 3))
    return states, bases, ProcessData.from_operators(states, bases, counts)


@pytest.mark.parametrize("num_qubits", [1, 3, 6])
def test_probabilities_match_qiskit(num_qubits):
    dim = 2**num_qubits
    kraus, readout = haar_kraus(dim, 2, seed=1), readout_model(num_qubits)
    labels = random_labels(num_qubits, 37, np.random.default_rng(2))
    data = ProcessData.from_labels(*labels, np.ones((37, dim)))
    expected = 0.9 * exact_probabilities(kraus, *labels) + 0.1 / dim
    channel = LowRankChannel(kraus, 0.1)
    assert np.allclose(channel.probabilities(data), expected)
    assignment = np.eye(1)
    for matrix in readout.matrices:
        assignment = np.kron(matrix, assignment)
    assert np.allclose(channel.probabilities(data, readout), expected @ assignment.T)
    single = ForwardModel(data.states, data.bases, dtype=np.complex64)
    assert np.allclose(single.predict(kraus, 0.1), expected, atol=1e-5)


def test_mixed_states_and_any_bases_in_dimension_three():
    states, bases, data = qutrit_data()
    kraus = haar_kraus(3, 2, seed=1)
    outputs = [sum(k @ state @ k.conj().T for k in kraus) for state in states]
    expected = [np.diag(b.conj().T @ out @ b).real for b, out in zip(bases, outputs, strict=True)]
    assert np.allclose(LowRankChannel(kraus).probabilities(data), expected)


@pytest.mark.parametrize("loss", [Deviance, SquaredError])
@pytest.mark.parametrize("qubits", [True, False])
def test_gradient_matches_finite_differences_on_the_manifold(loss, qubits):
    data = sampled_data(haar_kraus(8, 1, 1), 50, 20, seed=1) if qubits else qutrit_data()[2]
    model = ForwardModel(data.states, data.bases, readout_model(3) if qubits else None)
    space = ChannelSpace(2, data.dim)
    point = space.point(LowRankChannel(haar_kraus(data.dim, 2, 5), 0.2))
    direction = space.project(point, np.random.default_rng(3).standard_normal(len(point)))

    def at(step):
        moved = space.retract(point, step * direction)
        return model.evaluate(*space.parameters(moved), loss(data))

    gradient = space.gradient(point, *at(0)[1:])
    assert gradient @ direction == pytest.approx((at(1e-6).value - at(-1e-6).value) / 2e-6, 1e-5)


def test_adjoint_matches_the_forward_map_across_blocks_and_threads(monkeypatch):
    rng = np.random.default_rng(1)
    settings = random_settings(6, 1100, rng)
    assert len(setting_blocks(1100, 64)) > 1
    model = ForwardModel(*settings, readout_model(6))
    operators, slopes = complex_normal(rng, (2, 64, 64)), rng.standard_normal((1100, 64))
    pulled = []
    for threads in ("1", "3"):
        monkeypatch.setenv("LOWRANK_QPT_THREADS", threads)
        pulled.append(model.evaluate(operators, 0.0, lambda _, rows: (0.0, slopes[rows]))[1] / 2)
    assert np.array_equal(*pulled)
    assert np.vdot(operators, pulled[0]) == pytest.approx(np.sum(slopes * model.predict(operators)))


@pytest.mark.parametrize("rank", [1, 2])
def test_the_tree_of_prefixes_gives_the_dense_products(rank, monkeypatch):
    rng, kraus = np.random.default_rng(1), haar_kraus(128, rank, seed=1)
    states, bases = random_settings(7, 3000, rng)
    counts = rng.multinomial(100, np.full(128, 1 / 128), 3000)
    loss = Deviance(ProcessData.from_settings(states, bases, counts))
    tree = ForwardModel(states, bases, readout_model(7))
    dense = ForwardModel(GeneralStates(states.factors), bases, readout_model(7))
    assert tree._tree is not None
    np.testing.assert_allclose(tree.predict(kraus, 0.1), dense.predict(kraus, 0.1), atol=1e-14)
    found = []
    for threads in "13":
        monkeypatch.setenv("LOWRANK_QPT_THREADS", threads)
        found.append(tree.evaluate(kraus, 0.1, loss))
    for one, other, expected in zip(*found, dense.evaluate(kraus, 0.1, loss), strict=True):
        np.testing.assert_array_equal(one, other)
        np.testing.assert_allclose(one, expected, rtol=1e-9, atol=1e-8)


def test_the_table_of_mixed_states_gives_the_same_as_their_kets(monkeypatch):
    rng, kraus = np.random.default_rng(1), haar_kraus(4, 3, seed=1)
    factors = haar_kraus(4, 2, seed=2).swapaxes(0, 1)
    states = GeneralStates(
        (factors / np.linalg.norm(factors, axis=(1, 2))[:, None, None])[rng.integers(4, size=60)]
    )
    bases = random_settings(2, 60, rng)[1]
    loss = Deviance(ProcessData.from_settings(states, bases, rng.multinomial(99, [0.25] * 4, 60)))
    table = ForwardModel(states, bases, readout_model(2))
    monkeypatch.setattr("qiskit_lowrank_qpt.models.table._MOST_DIM", 0)
    kets = ForwardModel(states, bases, readout_model(2))
    assert (table._table is None, kets._table is None) == (False, True)
    np.testing.assert_allclose(table.predict(kraus, 0.1), kets.predict(kraus, 0.1), atol=1e-14)
    for one, other in zip(
        *(model.evaluate(kraus, 0.1, loss) for model in (table, kets)), strict=True
    ):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-8)
