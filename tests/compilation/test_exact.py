import numpy as np
import pytest
from qiskit.quantum_info import (
    Choi,
    DensityMatrix,
    Kraus,
    SuperOp,
    random_statevector,
    random_unitary,
    state_fidelity,
)

from qiskit_lowrank_qpt import LowRankChannel
from qiskit_lowrank_qpt.compilation import compile_exactly, dephasing_circuit
from qiskit_lowrank_qpt.compilation.costs import choi_cost, scalar_cost
from tests.oracles import fidelity, haar_kraus

RETRACTIONS = ["qr", "polar", "cayley", "exponential"]


def kets(dim, size):
    return np.array([random_statevector(dim, seed=seed).data for seed in range(size)])


def impostor():
    """Return dephasing of 0.3, and that after the inverse of id - i[0.4 X, .]."""
    truth = SuperOp(dephasing_circuit(0.3))
    hamiltonian = 0.4 * np.array([[0, 1], [1, 0]])
    commutator = np.kron(np.eye(2), hamiltonian) - np.kron(hamiltonian.T, np.eye(2))
    return truth, SuperOp(truth.data @ np.linalg.inv(np.eye(4) - 1j * commutator))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("num_qubits", [1, 2, 3, 4, 5])
def test_haar_unitaries_are_learned_from_a_random_start(num_qubits, full):
    dim = 2**num_qubits
    unitary = random_unitary(dim, seed=num_qubits)
    probes = min(6**num_qubits, 1296)
    result = compile_exactly(unitary, rank=dim if full else 1, num_probes=probes, seed=100)
    assert result.converged
    assert result.history[0] > 1e-3  # The start is not the answer.
    assert result.infidelity < 1e-6
    overlaps = np.einsum("kij,ij->k", result.channel.kraus, unitary.data.conj())
    assert np.sum(np.abs(overlaps) ** 2) / dim**2 > 1 - 1e-6


@pytest.mark.parametrize("retraction", RETRACTIONS)
def test_each_retraction_converges_on_the_manifold(retraction):
    for process in random_unitary(8, seed=1), Kraus(list(haar_kraus(2, 2, seed=2))):
        result = compile_exactly(process, retraction=retraction, seed=3)
        stacked = np.concatenate(result.channel.kraus)
        assert np.abs(stacked.conj().T @ stacked - np.eye(stacked.shape[1])).max() < 1e-10
        assert result.converged
        assert result.infidelity < 1e-6


@pytest.mark.parametrize(
    ("num_qubits", "gamma"), [(1, 0.01), (1, 0.5), (1, 1), (2, 0.01), (2, 1), (3, 0.1)]
)
def test_choi_method_recovers_dephasing(num_qubits, gamma):
    circuit = dephasing_circuit(gamma, num_qubits)
    result = compile_exactly(circuit, seed=0)
    assert result.infidelity < 1e-4
    assert fidelity(result.channel, SuperOp(circuit)) > 1 - 1e-4


@pytest.mark.parametrize("cost", ["choi", "measurement"])
def test_a_channel_without_symmetry_is_learned(cost):
    kraus = haar_kraus(4, 2, seed=4)
    assert fidelity(compile_exactly(kraus, cost=cost, rank=2, seed=0).channel, kraus) > 1 - 1e-6


def test_infidelity_is_that_of_the_output_states():
    truth = Kraus(list(haar_kraus(2, 2, seed=5)))
    result = compile_exactly(truth, cost="measurement", rank=1, num_probes=2000, seed=0)
    states, learned = map(DensityMatrix, kets(2, 300)), SuperOp(result.channel)
    roots = [np.sqrt(state_fidelity(one.evolve(truth), one.evolve(learned))) for one in states]
    assert result.infidelity == pytest.approx(1 - np.mean(roots), rel=0.15)


def test_the_impostor_has_no_scalar_cost_and_the_default_cost_rejects_it():
    truth, fake = impostor()
    assert fake.is_cptp()
    assert fidelity(fake, truth) == pytest.approx(0.80, abs=0.01)
    kraus, probes = LowRankChannel.from_qiskit(fake).kraus, kets(2, 20)
    assert scalar_cost(truth.data, probes)(kraus, 0.0).value < 1e-20
    assert choi_cost(truth.data, probes)(kraus, 0.0).value > 0.1
    with pytest.warns(UserWarning, match="does not identify"):
        fooled = compile_exactly(truth, cost="scalar", start=fake, seed=0)
    assert fidelity(fooled.channel, truth) < 0.81
    assert fidelity(compile_exactly(truth, start=fake, seed=0).channel, truth) > 1 - 1e-4


def test_the_choi_cost_is_the_distance_to_the_probe_after_inverting_the_transfer_matrix():
    truth, trial, probes = haar_kraus(2, 2, seed=6), haar_kraus(2, 3, seed=7), kets(2, 5)
    process = SuperOp(Kraus(list(truth)))
    undone = process.compose(SuperOp(np.linalg.inv(SuperOp(Kraus(list(trial))).data)))
    misses = [(state.evolve(undone) - state).data for state in map(DensityMatrix, probes)]
    cost = choi_cost(process.data, probes, damping=0)(trial, 0.0).value
    assert cost == pytest.approx(np.sum(np.abs(misses) ** 2) / len(probes))


def test_the_pseudoinverse_of_the_choi_matrix_itself_would_not_undo_the_channel():
    truth, state = impostor()[0], DensityMatrix.from_label("+")
    literal = Choi(np.linalg.pinv(Choi(truth).data))
    assert np.abs(state.evolve(truth).evolve(literal).data - state.data).max() > 0.5
    assert choi_cost(truth.data)(LowRankChannel.from_qiskit(truth).kraus, 0.0).value < 1e-20


def test_a_spent_budget_is_reported():
    result = compile_exactly(random_unitary(4, seed=0), max_iterations=3, seed=1)
    assert not result.converged
    assert len(result.history) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": "kraus"}, "Use cost='choi'"),
        ({"retraction": "qrr"}, "retraction must be"),
        ({"rank": 5}, "at most 4"),
        ({"num_probes": 10**13}, "GB of memory"),
        ({"start": np.eye(4)}, "start"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        compile_exactly(dephasing_circuit(0.3), **arguments)


def test_a_false_minimum_is_not_reported_as_converged():
    unitary, options = random_unitary(32, seed=1), {"rank": 1, "num_probes": 1296, "seed": 1}
    starts = (random_unitary(32, seed=seed) for seed in range(100, 140))
    results = (compile_exactly(unitary, start=start, **options) for start in starts)
    stuck = next(result for result in results if result.infidelity > 0.01)
    assert not stuck.converged
