import json

import numpy as np
import pytest
from qiskit.circuit.library import SwapGate
from qiskit.quantum_info import (
    Operator,
    Statevector,
    pauli_basis,
    random_density_matrix,
    random_statevector,
)
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from uncertainties import ufloat

from qiskit_lowrank_qpt import CorruptedSensing, ExpectationData, LowRankChannel, reconstruct
from qiskit_lowrank_qpt.corrupted_sensing import (
    inject_corruption,
    recover_state,
    recovery_bounds,
    sample_projector_values,
)
from tests.corrupted import QUBIT_LABELS, damped_qubit, exact_values, fit, projector_values
from tests.expected import Noiseless
from tests.oracles import STATES, codes, fidelity, haar_kraus, mixed_unitaries, sampled_data
from tests.statistics import assert_within_bars

UNITARY = haar_kraus(4, 1, 7)


def assert_spread(found, truth, free):
    """Check a standard deviation that was estimated from about ``free`` residuals."""
    assert_within_bars(ufloat(found, truth / np.sqrt(2 * free)), truth)


@pytest.fixture(scope="module")
def spoilt():
    return inject_corruption(projector_values(UNITARY, 128, seed=0), seed=0)


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "choi"}, {"basis": "computational"}, {"basis": "svd"}], ids=str
)
def test_the_refit_goes_far_beyond_the_convex_estimate(spoilt, options):
    data, corruption = spoilt
    result = fit(data, CorruptedSensing(**options))
    convex = fidelity(result.details["convex_kraus"], UNITARY)
    assert 0.85 < convex < 0.99 < fidelity(result.channel, UNITARY)
    assert np.abs(np.asarray(result.corruption) - corruption.values).max() < 0.08
    assert_spread(result.details["noise"], 0.5 / np.sqrt(1000), free=100)
    assert (result.rank, result.warnings) == (1, ())


def test_without_the_refit_only_clear_corruption_is_named(spoilt):
    data, corruption = spoilt
    rows = fit(data, CorruptedSensing(refit=False)).corruption.rows
    assert set(np.flatnonzero(np.abs(corruption.values) > 0.2)) <= set(rows)
    assert len(set(rows) - set(corruption.rows)) <= 2


def test_the_target_changes_nothing_and_gets_an_error_bar(spoilt):
    result = fit(spoilt[0], CorruptedSensing(), target=haar_kraus(4, 1, 8), error_bars=True)
    assert result.channel == fit(spoilt[0], CorruptedSensing()).channel
    assert 0 < result.process_fidelity.s < 0.02 / 3


def test_expected_values_give_the_true_fidelity_through_corruption():
    data = inject_corruption(projector_values(UNITARY, 128, 0, shots=None), seed=0)[0]
    found = fit(data, CorruptedSensing(), target=(target := haar_kraus(4, 1, 8))).process_fidelity
    assert found.n == pytest.approx(fidelity(UNITARY, target), abs=1e-4)


def test_a_corrupted_value_that_bends_every_start_is_found_or_disputed():
    # These 32 values once gave a fidelity of 0.885 in silence. No seed offset changes them.
    rng = np.random.Generator(np.random.PCG64([901, 110]))
    unitary = Operator(SwapGate()).data @ np.diag([1, 1j, 1j, 1])
    data = inject_corruption(sample_projector_values(unitary, 32, seed=rng), seed=rng)[0]
    result = fit(data, CorruptedSensing(), seed=1)
    assert fidelity(result.channel, unitary[None]) > 0.99 or "ambiguous" in codes(result)


@pytest.mark.parametrize("seed", range(3))
def test_exact_values_give_an_exact_channel_and_corruption(seed):
    exact = projector_values(UNITARY, 96, seed, shots=None)
    corruption = inject_corruption(exact, seed=seed)[1]
    # A Gaussian number can be too small for any fit to find.
    shifts = corruption.values + 0.01 * np.sign(corruption.values)
    data = ExpectationData(exact.states, exact.observables, exact.values + shifts)
    result = fit(data, CorruptedSensing())
    assert fidelity(result.channel, UNITARY) > 1 - 1e-5
    np.testing.assert_array_equal(result.corruption.rows, corruption.rows)
    np.testing.assert_allclose(result.corruption, shifts, atol=1e-5)


@pytest.mark.parametrize("rank", ["auto", 2])
def test_a_second_kraus_operator_is_found(rank):
    kraus = mixed_unitaries(4, [0.8, 0.2], seed=2)
    data = inject_corruption(projector_values(kraus, 256, Noiseless(2), shots=10_000), seed=2)[0]
    result = fit(data, CorruptedSensing(rank))
    assert result.rank == 2
    assert fidelity(result.channel, kraus) > 0.99


def test_damping_is_not_taken_for_corruption():
    decay = [np.diag([1, np.sqrt(0.7)]), np.sqrt(0.3) * np.eye(2, k=1)]
    kraus = np.array([np.kron(one, np.eye(2)) @ Operator(SwapGate()).data for one in decay])
    result = fit(projector_values(kraus, 200, seed=3), CorruptedSensing())
    assert len(result.corruption.rows) <= 2
    assert fidelity(result.channel, kraus) > 0.99


@pytest.mark.parametrize("scale", [1e-3, 1, 50])
def test_a_qutrit_with_gaussian_noise_in_any_units(scale):
    rng, kraus = np.random.default_rng(4), haar_kraus(3, 2, 4)
    states, observables = (
        np.array([random_density_matrix(3, 1, seed=rng).data for _ in range(200)]) for _ in range(2)
    )
    values = exact_values(kraus, states, observables) + rng.normal(0, 1e-3, 200)
    clean = ExpectationData(states, scale * observables, scale * values)
    result = fit(inject_corruption(clean, scale=scale, seed=4)[0], CorruptedSensing())
    assert fidelity(result.channel, kraus) > 0.998
    assert_spread(result.details["noise"], 1e-3 * scale, free=150)


def test_values_that_cannot_tell_two_channels_apart_warn():
    # Real states and projectors give a unitary and its conjugate the same values.
    rng = np.random.default_rng(5)
    states, kets = (v / np.linalg.norm(v, axis=1)[:, None] for v in rng.normal(size=(2, 90, 4)))
    exact = np.abs(np.sum(kets * (states @ UNITARY[0].T), axis=1)) ** 2
    data = ExpectationData(states, kets, rng.binomial(1000, exact) / 1000)
    result = reconstruct(data, target=UNITARY, method=CorruptedSensing(1), seed=1)
    assert "ambiguous" in codes(result)
    assert 1 - result.process_fidelity.n < 1.1 * result.process_fidelity.s
    assert result.process_fidelity.s > 0.45 * (1 - fidelity(UNITARY, UNITARY.conj()))


@pytest.mark.parametrize("refit", [True, False])
def test_counts(refit):
    data, corruption = inject_corruption(sampled_data(UNITARY, 100, 4000, seed=6), seed=6)
    result = fit(data, CorruptedSensing(refit=refit))
    assert fidelity(result.channel, UNITARY) > (0.997 if refit else 0.97)
    np.testing.assert_array_equal(result.corruption.rows, corruption.rows)
    np.testing.assert_allclose(result.corruption, corruption.values, atol=0.04)
    assert result.details["convex_corruption"].shape == data.counts.shape
    assert result.details["weights"][1] == pytest.approx(0.25 / np.sqrt(4000))


def test_a_method_survives_json():
    method = CorruptedSensing(2, basis="svd", reference=UNITARY, weights=[1e-5, 1e-3], shots=50)
    assert json.loads(json.dumps(method, cls=ExperimentEncoder), cls=ExperimentDecoder) == method
    assert method.reference == LowRankChannel(UNITARY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": 1e-3}, "weights must be a pair"),
        ({"weights": (1e-3, 0)}, r"weights\[1\] must be a positive"),
        ({"shots": float("nan")}, "shots must be a positive"),
        ({"estimator": "choi", "basis": "svd"}, "basis applies only"),
        ({"reference": UNITARY}, "reference applies only"),
        ({"rank": 2, "refit": False}, "rank applies only"),
        ({"solver": "mosek"}, "solver must be one of"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CorruptedSensing(**options)


@pytest.mark.parametrize("solver", ["admm", "cvxpy"])
def test_a_state_is_recovered_with_its_corruption(solver):
    rng, state = Noiseless(8), random_statevector(16, seed=8)
    paulis = pauli_basis(4)[rng.choice(256, 160, replace=False)]
    exact = np.array([state.expectation_value(pauli).real for pauli in paulis])
    values = 2 * rng.binomial(10_000, ((1 + exact) / 2).clip(0, 1)) / 10_000 - 1
    values[:16] += rng.choice([-1, 1], 16) * rng.uniform(0.2, 2, 16)
    found = recover_state(paulis, values, shots=10_000, solver=solver)
    convex, refit = (
        (state.data.conj() @ rho @ state.data).real for rho in (found.convex_state, found.state)
    )
    assert (convex > 0.95, refit > 0.999) == (True, True)
    assert found.converged
    np.testing.assert_array_equal(found.corruption.rows, np.arange(16))
    with pytest.raises(ValueError, match="one value for each"):
        recover_state(paulis, values[1:])


def test_the_bounds():
    size, largest = recovery_bounds(2, 9, rank=3, delta=0.5, constant=2)
    assert size == np.ceil(2 / 0.25 * 3 * 16 * np.log(4) ** 6)
    assert largest == pytest.approx(0.5 / (4 * 4 * 3))
    assert recovery_bounds(2, 9, state=True).max_corruption == pytest.approx(0.5 / (4 * 6))
    with pytest.raises(ValueError, match="delta must be at most 1"):
        recovery_bounds(2, 9, delta=2)


def test_injected_corruption_is_what_it_says():
    clean = projector_values(UNITARY, 100, seed=9)
    data, corruption = inject_corruption(clean, 0.29, seed=9)
    np.testing.assert_allclose(data.values - clean.values, corruption, atol=1e-15)
    assert len(corruption.rows) == np.count_nonzero(corruption) == 29
    counts = sampled_data(UNITARY, 30, 100, seed=9)
    for model, fraction in [("mislabelled", 0.2), ("mislabelled", 0.04), ("stuck", 0.2)]:
        data, corruption = inject_corruption(counts, fraction, model=model, seed=9)
        changed = np.flatnonzero((data.counts != counts.counts).any(axis=1))
        np.testing.assert_array_equal(changed, corruption.rows)
        np.testing.assert_array_equal(data.shots, counts.shots)
    with pytest.raises(ValueError, match="model must be one of"):
        inject_corruption(counts, model="gaussian")
    with pytest.raises(ValueError, match="fraction must be from 0 to 1"):
        inject_corruption(counts, 10)


@pytest.mark.parametrize("damping", [0.03, 0.1, 0.3])
def test_damping_is_not_blamed_on_the_values_of_a_small_design(damping):
    kraus = damped_qubit(damping)
    states = [Statevector.from_label(STATES[label]).data for (label,) in QUBIT_LABELS[0]]
    observables = [Operator.from_label(label).data for (label,) in QUBIT_LABELS[1]]
    data = ExpectationData(states, observables, exact_values(kraus, states, observables))
    result = fit(data, CorruptedSensing())
    assert not len(result.corruption.rows)
    assert fidelity(result.channel, kraus) > 1 - 1e-4
