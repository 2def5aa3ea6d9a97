import itertools
from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SuperOp, process_fidelity, random_hermitian

from benchmarks.truths.processes import ghz, noisy_channel, sample, toffoli
from qiskit_lowrank_qpt import (
    MaximumLikelihood,
    ProcessData,
    ReadoutModel,
    read_counts,
    reconstruct,
)
from qiskit_lowrank_qpt.data.bases import ProductBases
from qiskit_lowrank_qpt.designs.ensemble import find_ensemble
from qiskit_lowrank_qpt.inference.weights import fidelity_weights
from tests.expected import Noiseless
from tests.oracles import (
    ROTATIONS,
    asymmetric_circuit,
    fidelity,
    haar_kraus,
    measured_file,
    sampled_data,
    with_cx_error,
)
from tests.statistics import EXPECTED, assert_covers, assert_unbiased, assert_within_bars

HALF = np.sqrt(0.5)
FOUR = [[1, 0], [0, 1], [HALF, HALF], [HALF, 1j * HALF]]
ENSEMBLES = {
    "four": FOUR,
    "six": [*FOUR, [HALF, -HALF], [HALF, -1j * HALF]],
    "tetrahedral": [[1, 0]] + [[3**-0.5, (2 / 3) ** 0.5 * 1j ** (4 * k / 3)] for k in range(3)],
}
READOUT = np.array([[0.98, 0.08], [0.02, 0.92]])


def complete_design(ensemble, channel):
    """Return every two-qubit setting of the ensemble, with its probabilities."""
    kets = [np.kron(*pair) for pair in itertools.product(ENSEMBLES[ensemble], repeat=2)]
    rotations = [np.kron(*pair) for pair in itertools.product(ROTATIONS.values(), repeat=2)]
    states, bases, probabilities = [], [], []
    for ket, rotation in itertools.product(kets, rotations):
        output = (channel.data @ np.outer(ket, ket.conj()).ravel("F")).reshape(4, 4, order="F")
        probabilities.append(np.diag(rotation @ output @ rotation.conj().T).real.clip(0))
        states.append(ket)
        bases.append(rotation.conj().T)
    return np.array(states), np.array(bases), np.array(probabilities)


def check_calibrated(results, truth):
    pairs = [(result.process_fidelity, truth) for result in results]
    assert_unbiased(pairs)
    assert_covers(pairs, loosest=1.1)


def test_weights_match_the_dense_formula():
    unitary = haar_kraus(32, 1, seed=1)[0]
    data = sampled_data(unitary[None], 200, 1, seed=1)
    weights = fidelity_weights(unitary, find_ensemble(data).duals, data.bases)

    def dual(kets):
        return reduce(np.kron, [3 * np.outer(ket, ket.conj()) - np.eye(2) for ket in kets[::-1]])

    for row, outcome in [(0, 0), (77, 5), (199, 26)]:
        seen = [data.bases.rotations[row, q, outcome >> q & 1].conj() for q in range(5)]
        product = dual(seen) @ unitary @ dual(data.states.kets[row]) @ unitary.conj().T
        assert weights[row, outcome] == pytest.approx(np.trace(product).real / 32, abs=1e-4)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_a_complete_design_is_exact_whatever_the_rank(ensemble):
    circuit = asymmetric_circuit(2)
    channel = with_cx_error(circuit).compose(noisy_channel(ghz(2))).compose(ghz(2).inverse())
    states, bases, probabilities = complete_design(ensemble, channel)
    data = ProcessData.from_operators(states, bases, probabilities @ np.kron(READOUT, READOUT).T)
    result = reconstruct(
        data, target=circuit, method=MaximumLikelihood(1), readout=ReadoutModel([READOUT] * 2)
    )
    assert result.fidelity_method == "complete"
    assert result.process_fidelity.n == pytest.approx(process_fidelity(channel, Operator(circuit)))


@pytest.mark.parametrize(("ensemble", "rows"), [("four", 144), ("four", 100), ("tetrahedral", 72)])
def test_error_bars_hold_for_other_ensembles(ensemble, rows):
    circuit = asymmetric_circuit(2)
    channel = with_cx_error(circuit)
    states, bases, probabilities = complete_design(ensemble, channel)
    rng = np.random.default_rng(1)
    results = []
    for seed in range(30):
        data = ProcessData.from_operators(states, bases, rng.multinomial(500, probabilities))
        data = data[rng.permutation(144)[:rows]]
        results.append(reconstruct(data, target=circuit, method=MaximumLikelihood(1), seed=seed))
    assert results[0].fidelity_method == ("complete" if rows == 144 else "cross-fitted")
    check_calibrated(results, process_fidelity(channel, Operator(circuit)))


def test_high_rank_noise_gives_an_unbiased_fidelity_and_no_warning():
    circuit = toffoli()
    channel, rng = noisy_channel(circuit), np.random.default_rng(1)
    results = [
        reconstruct(sample(channel, 200, 1000, rng), target=circuit, seed=s) for s in range(30)
    ]
    check_calibrated(results, process_fidelity(channel, Operator(circuit)))
    assert sum(bool(result.warnings) for result in results) <= 2


def test_the_fits_own_fidelity_is_biased_where_ours_is_not():
    circuit = asymmetric_circuit(3)
    channel = with_cx_error(circuit)
    truth = process_fidelity(channel, Operator(circuit))
    data = sample(channel, 3000, 4000, Noiseless(1))
    options = {"target": circuit, "method": MaximumLikelihood(1), "seed": 1}
    ours = reconstruct(data, **options).process_fidelity
    own = reconstruct(data, error_bars=False, **options).process_fidelity
    # The settings are a random sample, whose scatter stays in expected counts.
    assert_within_bars(ours, truth, widest=abs(own.n - truth) / 8)


def test_the_calibrations_uncertainty_reaches_the_error_bar():
    circuit = asymmetric_circuit(2)
    channel, rng = with_cx_error(circuit), np.random.default_rng(1)
    true = ReadoutModel([READOUT] * 2, np.full((2, 2), 1000))
    options = {"target": circuit, "method": MaximumLikelihood(2), "seed": 1}
    samples = [sampled_data(channel, 112, 2000, seed, [READOUT] * 2) for seed in range(30)]
    ones = rng.binomial(1000, READOUT[1], (30, 2, 2)) / 1000
    calibrations = [ReadoutModel(np.stack([1 - one, one], axis=1), true.shots) for one in ones]
    results = [
        reconstruct(data, readout=readout, **options)
        for data, readout in zip(samples, calibrations, strict=True)
    ]
    check_calibrated(results, process_fidelity(channel, Operator(circuit)))
    exact = reconstruct(samples[0], readout=ReadoutModel(true.matrices), **options)
    assert exact.mitigated
    assert results[0].process_fidelity.s > 2 * exact.process_fidelity.s


def test_a_noiseless_gate_stays_within_its_bar_and_below_one():
    circuit, rng = ghz(3), np.random.default_rng(1)
    values = [
        reconstruct(sample(SuperOp(circuit), 200, 1000, rng), target=circuit, seed=seed)
        for seed in range(10)
    ]
    for result in values:
        assert_within_bars(result.process_fidelity, 1)
        assert result.process_fidelity.n <= 1
        assert result.warnings == ()


def test_a_non_unitary_target_gets_a_bootstrap():
    kraus, target = haar_kraus(4, 2, seed=1), haar_kraus(4, 3, seed=2)
    result = reconstruct(sampled_data(kraus, 112, 1000, Noiseless(1)), target=target, seed=1)
    assert result.fidelity_method == "bootstrap"
    assert_within_bars(result.process_fidelity, fidelity(kraus, target), EXPECTED)
    assert result.process_fidelity.s < 0.02


def test_a_bootstrap_covers_what_too_low_a_rank_leaves_out():
    circuit, rng = ghz(3), np.random.default_rng(1)
    channel = noisy_channel(circuit).compose(noisy_channel(circuit)).compose(circuit.inverse())
    truth, scores = process_fidelity(channel, Operator(circuit)), []
    for seed in range(5):
        thin = reconstruct(sample(channel, 224, 100, rng), target=channel, seed=seed)
        data = sample(channel, 400, 1000, rng)
        uneven = data[(data.measurements[:, 0] == "Z") | (np.arange(400) < 100)]
        lopsided = reconstruct(uneven, target=circuit, seed=seed)
        assert thin.fidelity_method == lopsided.fidelity_method == "bootstrap"
        for error in (thin.process_fidelity - 1, lopsided.process_fidelity - truth):
            scores.append(error.n / error.s)
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 2


def test_frequencies_without_shots_get_a_bar_from_their_scatter_and_no_warning():
    circuit = ghz(3)
    channel = noisy_channel(circuit)
    data = sample(channel, 224, 100, np.random.default_rng(1))
    weights = ProcessData.from_settings(data.states, data.bases, data.frequencies)
    result, counted = (reconstruct(one, target=circuit, seed=1) for one in (weights, data))
    assert result.warnings == ()
    assert result.process_fidelity.s == pytest.approx(counted.process_fidelity.s, rel=0.3)


def test_the_measured_fidelity_of_an_ibm_device():
    data = read_counts(measured_file("ibm-3q/lima_concatenate0.counts.csv"), bit_order="q0-left")
    target = np.load(measured_file("ibm-3q/lima_concatenate0.target.npy"))
    estimate = reconstruct(data, target=target, seed=1).process_fidelity
    assert estimate.n == pytest.approx(0.728, abs=0.01)
    assert estimate.s == pytest.approx(0.002, abs=0.001)


@pytest.mark.parametrize("num_qubits", [3, 5, 8])
def test_the_weights_are_their_formula_for_any_axes(num_qubits):
    rng, unitary = np.random.default_rng(1), haar_kraus(2**num_qubits, 1, seed=1)[0]
    choices = np.array([random_hermitian(2, seed=rng).data for _ in range(2)] + [np.diag([-2, 4])])
    duals = choices[rng.integers(3, size=(24, num_qubits))]
    duals[:12, :-1] = duals[0, :-1]
    turns = np.array([haar_kraus(2, 1, seed=2)[0], np.eye(2), np.eye(2)[::-1]])
    bases = ProductBases(turns[rng.integers(3, size=(24, num_qubits))])
    dual = reduce(np.kron, [3 * np.eye(2) - 1] * num_qubits)
    for own, basis, found in zip(
        duals, bases.matrices, fidelity_weights(unitary, duals, bases), strict=True
    ):
        seen = basis @ unitary @ reduce(np.kron, own[::-1]) @ (basis @ unitary).conj().T
        expected = dual @ np.diag(seen).real / len(unitary) ** 2
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
