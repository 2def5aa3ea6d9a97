"""The polar iteration and the paper's reconstruction, on arrays."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CCXGate, SwapGate, XGate
from qiskit.quantum_info import Operator, random_density_matrix, random_hermitian, random_unitary
from scipy.linalg import polar

from qiskit_lowrank_qpt.polar import fit_unitary, phase_probes, reconstruct_unitary
from tests.oracles import codes

PLAIN = {"start": "identity", "accelerate": False}
GATES = [XGate(), SwapGate(), CCXGate()]


def states(dim, count, seed):
    rng = np.random.default_rng(seed)
    return np.array([random_density_matrix(dim, seed=rng).data for _ in range(count)])


def through(unitary, matrices):
    return unitary @ matrices @ unitary.conj().T


def distance(first, second):
    """Return the Frobenius distance up to a global phase."""
    return np.linalg.norm(first * np.exp(1j * np.angle(np.vdot(first, second))) - second)


def reconstructed(unitary, state, **options):
    probes = phase_probes(state)
    return reconstruct_unitary(
        state, through(unitary, state), probes, probes @ unitary.T, **options
    )


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("options", [PLAIN, {"start": "identity"}, {}])
def test_example_1_falls_monotonically_below_1e_25(count, options):
    unitary, inputs = random_unitary(10, seed=1).data, states(10, count, 2)
    fit = fit_unitary(inputs, through(unitary, inputs), **options)
    assert (np.diff(fit.objectives) < 0).all()
    assert np.linalg.norm(through(fit.unitary, inputs) - through(unitary, inputs)) ** 2 / 2 < 1e-25
    assert fit.objectives[-1] < 1e-25
    assert fit.converged
    assert len(fit.steps) == len(fit.objectives) - 1
    if count > 1:
        assert distance(fit.unitary, unitary) < 1e-11
        assert not fit.warnings


@pytest.mark.parametrize("options", [{"start": "identity"}, {}])
def test_example_2_is_within_1e_9_in_20_of_20_runs(options):
    circuit = QuantumCircuit(3)
    circuit.h([1, 2])
    circuit.cx(1, 0)
    circuit.cz(2, 1)
    unitary = Operator(circuit).data
    for state in states(8, 20, 3):
        fit = reconstructed(unitary, state, **options)
        assert np.linalg.norm(fit.unitary / fit.unitary[0, 0] - unitary / unitary[0, 0]) < 1e-9
        assert not fit.warnings


def test_plain_steps_are_the_polar_factors_of_the_paper():
    inputs, outputs = states(5, 3, 1), states(5, 3, 2)
    expected, steps = np.eye(5), []
    for _ in range(4):
        following = polar(sum(s @ expected @ r for r, s in zip(inputs, outputs, strict=True)))[0]
        steps.append(np.linalg.norm(following - expected))
        expected = following
    fit = fit_unitary(inputs, outputs, **PLAIN, max_iterations=4)
    assert distance(fit.unitary, expected) < 1e-12
    assert fit.steps == pytest.approx(steps)
    assert (fit.stop_reason, fit.converged) == ("max_iterations", False)
    assert fit.warnings[-1].code == "not-converged"


def test_momentum_saves_most_steps():
    gains = []
    for seed in range(5):
        inputs = states(8, 1, seed)
        outputs = through(random_unitary(8, seed=5).data, inputs)
        plain = fit_unitary(inputs, outputs, **PLAIN, tolerance=1e-20)
        quick = fit_unitary(inputs, outputs, start="identity", tolerance=1e-20)
        assert quick.stop_reason == "tolerance"
        gains.append(len(plain.steps) / len(quick.steps))
    assert np.median(gains) > 3


def test_matrices_that_are_not_positive_still_descend():
    """For reflections the update of the paper overshoots by the whole error, for ever."""
    state = np.diag([1.0, -1.0])
    output, literal = through(random_unitary(2, seed=9).data, state), np.eye(2)
    for _ in range(30):
        literal = polar(output @ literal @ state)[0]
    residual = np.linalg.norm(output - through(literal, state))
    assert residual == pytest.approx(np.linalg.norm(output - state))
    fit = fit_unitary([state], [output], **PLAIN)
    np.testing.assert_allclose(through(fit.unitary, state), output, atol=1e-12)


@pytest.mark.parametrize("gate", GATES)
def test_zero_corners_and_repeated_eigenvalues(gate):
    unitary = Operator(gate).data
    dim = len(unitary)
    diagonal = np.diag(np.arange(1, dim + 1)) * 2 / (dim * (dim + 1))
    kets = np.concatenate([np.eye(dim), phase_probes(diagonal)])
    for fit in (
        reconstructed(unitary, diagonal),
        reconstructed(unitary, states(dim, 1, 1)[0], **PLAIN),
        fit_unitary(kets, kets @ unitary.T),
    ):
        # These gates already have the stated phase.
        np.testing.assert_allclose(fit.unitary, unitary, atol=1e-9)
        assert not fit.warnings


def test_the_probes_are_states_where_the_papers_are_not():
    unitary, (state,) = random_unitary(4, seed=1).data, states(4, 1, 2)
    assert np.linalg.norm(phase_probes(state), axis=1) == pytest.approx(np.ones(6))
    v = np.linalg.eigh(state)[1].T
    published = []
    for p, q, r in [(0, 1, 2), (0, 2, 3), (0, 3, 1)]:
        for corner in (np.outer(v[p], v[q].conj()) / 2, np.outer(v[p], v[q].conj()) / 2j):
            published.append(np.outer(v[r], v[r].conj()) + corner + corner.conj().T)
    assert np.linalg.eigvalsh(published)[:, 0] == pytest.approx([-0.5] * 6)
    outputs = through(unitary, np.array(published))
    fit = reconstruct_unitary(state, through(unitary, state), published, outputs)
    assert distance(fit.unitary, unitary) < 1e-10


def test_one_pair_is_said_to_leave_phases_open():
    inputs = states(3, 1, 1)
    (warning,) = fit_unitary(inputs, through(random_unitary(3, seed=1).data, inputs)).warnings
    assert "only up to a phase" in warning


@pytest.mark.parametrize("gap", [0, 1e-10])
def test_a_degenerate_state_is_reported(gap):
    state = through(random_unitary(3, seed=1).data, np.diag([0.25 - gap, 0.25 + gap, 0.5]))
    unitary = random_unitary(3, seed=2).data
    assert "is degenerate" in reconstructed(unitary, state).warnings[0]
    assert "is degenerate" in fit_unitary([state], [through(unitary, state)]).warnings[0]


@pytest.mark.parametrize(("gap", "warned"), [(1e-4, True), (0.05, False)])
def test_a_gap_is_judged_against_the_noise(gap, warned):
    state = np.diag([0.05, 0.15, 0.25, 0.25 + gap, 0.4]) / (1.1 + gap)
    unitary, probes = random_unitary(5, seed=1).data, phase_probes(state)
    output = through(unitary, state) + 1e-4 * random_hermitian(5, seed=2).data
    fit = reconstruct_unitary(state, output, probes, probes @ unitary.T)
    assert ("degenerate-input" in codes(fit)) == warned
    assert (distance(fit.unitary, unitary) > 0.05) == warned


@pytest.mark.parametrize(
    "inputs",
    [
        np.eye(4),
        random_unitary(4, seed=1).data[:2] @ random_unitary(4, seed=2).data,
        np.concatenate([np.eye(4), [[0.6, 0.8, 0, 0], [0, 0, 0.6, 0.8j]]]),
        np.concatenate([np.eye(2), [[1, 1e-9]]]),
        np.array([np.kron(state, np.eye(2) / 2) for state in states(2, 5, 1)]),
    ],
)
def test_pairs_that_do_not_determine_the_unitary_are_reported(inputs):
    assert fit_unitary(inputs, inputs).warnings[0].code == "degenerate-settings"


def test_missing_probes_are_reported():
    unitary, (state,) = random_unitary(4, seed=1).data, states(4, 1, 2)
    probes = phase_probes(state)[:-2]
    fit = reconstruct_unitary(state, through(unitary, state), probes, probes @ unitary.T)
    assert fit.warnings[0].code == "degenerate-settings"


def test_a_non_unitary_process_is_reported():
    inputs = states(4, 6, 1)
    outputs = sum(
        through(random_unitary(4, seed=s).data, inputs) * w for s, w in [(1, 0.8), (2, 0.2)]
    )
    fit = fit_unitary(inputs, outputs)
    assert fit.stop_reason == "stationary"
    assert "LowRankProcessTomography" in fit.warnings[0]


def test_a_start_on_a_saddle_is_reported():
    fit = fit_unitary([np.diag([0.7, 0.3])], [np.diag([0.3, 0.7])], **PLAIN)
    assert fit.warnings[-1].code == "false-minimum"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.diag([0.7, 0.3]),) * 2, {}, "in a list"),
        ((states(2, 2, 1), states(2, 3, 1)), {}, "one output for each"),
        (([[[0.5, 1], [0, 0.5]]], states(2, 1, 1)), {}, r"inputs\[0\] is not Hermitian"),
        ((states(2, 1, 1), np.full((1, 2, 2), np.nan)), {}, "outputs must be finite"),
        ((states(2, 2, 1),) * 2, {"start": "random"}, "start must be"),
        ((states(2, 2, 1),) * 2, {"start": np.ones((2, 2))}, "start must be"),
        ((states(2, 2, 1),) * 2, {"tolerance": -1}, "tolerance must be"),
        ((states(2, 2, 1),) * 2, {"max_iterations": 0}, "max_iterations must be"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fit_unitary(*arguments, **options)
