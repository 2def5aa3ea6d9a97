import json
from functools import partial

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, Operator, SuperOp, process_fidelity, random_unitary
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.linalg import expm

from qiskit_lowrank_qpt import (
    ALS,
    Lindbladian,
    LowRankChannel,
    MaximumLikelihood,
    ProcessData,
    ReadoutModel,
)
from qiskit_lowrank_qpt.lindblad import TimeSeriesData, reconstruct_lindbladian, time_derivatives
from tests.generators import (
    LOWER,
    PAIR,
    QUBIT,
    X,
    Z,
    evolved,
    liouvillian,
    random_operators,
    relative_errors,
    sampled_series,
)

TIMES = np.array([0.3, 0.6, 1.2, 2.0])
fit = partial(reconstruct_lindbladian, seed=1)


def series(system, times=TIMES, num_settings=40, shots=2000, **options):
    return sampled_series(partial(evolved, system), times, num_settings, shots, 1, **options)


def dephasing(gamma):
    def channel(time):
        kept, lost = np.sqrt([1 - gamma(time), gamma(time)])
        return SuperOp(Kraus([np.diag([1, kept]), np.diag([0, lost])]))

    return sampled_series(channel, [0.5, 1, 1.5, 2], 40, 2000, seed=1)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def pair():
    return series(PAIR, num_settings=120, shots=8000)


@pytest.fixture(scope="module")
def result(pair):
    return fit(pair, target=PAIR[0])


def test_exact_probabilities_give_a_complex_generator_exactly():
    system = random_operators(4, 2, seed=5)
    found = fit(series(system, num_settings=80, shots=None))
    assert (found.rank, found.warnings) == (2, ())
    assert np.allclose(found.lindbladian.to_superop().data, liouvillian(*system), atol=1e-5)


def test_derivatives_of_exact_data_are_those_of_the_generator():
    derivatives = time_derivatives(series(QUBIT, TIMES / 50, shots=None))
    states = np.einsum("ma,mb->mba", derivatives.states, derivatives.states.conj())
    images = (states.reshape(-1, 4) @ liouvillian(*QUBIT).T).reshape(-1, 2, 2)
    kets = derivatives.observables
    expected = np.einsum("ma,mba,mb->m", kets.conj(), images, kets).real
    assert np.allclose(derivatives.values, expected, atol=1e-6)


def test_als_alone_works_on_clean_derivatives_and_the_likelihood_beats_it_on_counts(pair, result):
    alone = partial(fit, method=ALS(refine=False), num_jumps=2)
    clean = alone(series(PAIR, TIMES / 50, 120, None))
    assert max(relative_errors(clean.lindbladian, PAIR)) < 1e-3
    noisy = alone(pair)
    assert warns(noisy, "derivatives alone")
    errors = [np.array(relative_errors(one.lindbladian, PAIR)) for one in (result, noisy)]
    assert np.all(5 * errors[0] < errors[1])


def test_the_target_only_scores(pair, result):
    ideal = Operator(expm(-1j * TIMES[0] * PAIR[0]))
    fidelity = result.process_fidelity
    assert fidelity.n == pytest.approx(process_fidelity(result.channel, ideal))
    assert (
        abs(fidelity.n - process_fidelity(evolved(PAIR, TIMES[0]), ideal)) < 3 * fidelity.s < 0.01
    )
    for other in (fit(pair, target=-PAIR[0].T), fit(pair, method=MaximumLikelihood(rank=2))):
        assert np.allclose(other.lindbladian.hamiltonian, result.lindbladian.hamiltonian, atol=1e-4)


def test_the_unit_of_time_changes_only_the_unit_of_the_result(pair, result):
    fast = fit(TimeSeriesData(pair.process_data, pair.times * 1e-5), target=1e5 * PAIR[0])
    assert fast.lindbladian.rates == pytest.approx(1e5 * result.lindbladian.rates, rel=1e-3)
    assert fast.coefficients["XY"].s == pytest.approx(1e5 * result.coefficients["XY"].s, rel=0.1)
    assert fast.t1[0].n == pytest.approx(1e-5 * result.t1[0].n, rel=1e-3)


def test_the_result_reads_well_and_survives_json(result):
    assert (result.rank, result.warnings, result.converged) == (2, (), True)
    assert abs(result.t1[0].n - 10) < 4 * result.t1[0].s < 2
    assert abs(result.t2[1].n - 1 / 0.06) < 4 * result.t2[1].s < 4
    assert "Hamiltonian XY" in result.summary()
    assert "Hamiltonian YX" not in result.summary()
    assert "mostly ZI" in result._repr_html_()
    copy = json.loads(json.dumps(result, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert (copy.summary(), copy.data) == (result.summary(), result.data)


def test_dephasing_that_slows_down_is_flagged():
    found = fit(dephasing(lambda time: 1 - np.exp(-0.3 * np.sqrt(time))))
    assert warns(found, "the decay rate changes")


def test_error_bars_match_the_scatter_with_a_noisy_readout_calibration():
    assignment = np.array([[0.96, 0.1], [0.04, 0.9]])
    exact, rng = series(QUBIT, shots=None, assignment=assignment), np.random.default_rng(3)
    settings, pulls, warned = exact.process_data, [], 0
    for _ in range(80):
        counts = rng.multinomial(4000, settings.frequencies)
        data = ProcessData.from_settings(settings.states, settings.bases, counts)
        readout = ReadoutModel([assignment], shots=[[1000, 1000]]).resample(rng)
        found = fit(TimeSeriesData(data, exact.times), readout=readout, num_jumps=2)
        warned += bool(found.warnings)
        values = [*found.coefficients.values(), *found.rates, *found.t1, *found.t2]
        truth = [0.6, -0.3, 0.4, 0.2, 0.08, 1 / 0.2, 1 / 0.18]
        pulls.append(
            [(value.n - true) / value.s for value, true in zip(values, truth, strict=True)]
        )
    spreads = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert np.all((spreads > 0.7) & (spreads < 1.3))  # Nearly four standard errors of 80 runs.
    assert warned <= 2


def test_exponential_dephasing_fits():
    found = fit(dephasing(lambda time: 1 - np.exp(-2 * 0.3 * time)))
    assert (found.rank, found.warnings) == (1, ())
    assert abs(found.t2[0].n - 1 / 0.3) < 3 * found.t2[0].s < 0.2


@pytest.mark.parametrize("beta", [0.02, 0.3])
def test_gaussian_dephasing_is_flagged(beta):
    found = fit(dephasing(lambda time: 1 - np.exp(-beta * time**2)))
    assert warns(found, "No time-independent generator fits: the decay rate changes")


def test_a_drive_that_grows_is_flagged():
    def channel(time):
        return evolved((0.5 * (1 + 0.1 * time) * X, QUBIT[1]), time)

    assert warns(fit(sampled_series(channel, TIMES, 40, 2000, seed=1)), "the Hamiltonian changes")


@pytest.mark.parametrize("angle", [3.6, 5.5, 7.0, 11.0])
def test_uneven_times_resolve_a_first_step_beyond_half_a_turn(angle):
    system = angle / 2 * (0.8 * X + 0.6 * Z), [0.3 * LOWER]
    found = fit(series(system, [1, 1.37, 2.9, 4.2]))
    assert relative_errors(found.lindbladian, system)[0] < 0.02


@pytest.mark.parametrize(("angle", "known"), [(3.3, False), (4.5, False), (4.5, True), (6.5, True)])
def test_even_times_warn_of_aliases_and_a_target_picks_among_them(angle, known):
    system = angle / 2 * Z, [0.3 * LOWER]
    found = fit(series(system, [1, 2, 3, 4]), target=0.98 * system[0] if known else None)
    assert warns(found, "too long to resolve")
    assert (relative_errors(found.lindbladian, system)[0] < 0.02) == known


def test_times_that_are_too_short_or_too_long_for_the_decay_are_flagged():
    slow = series((QUBIT[0], [1e-3 * LOWER]))
    assert warns(fit(slow), "too short")
    assert warns(fit(slow, num_jumps=1), "too short")
    assert fit(slow, num_jumps=0).warnings == ()
    assert warns(fit(dephasing(lambda time: 1 - np.exp(-60 * time))), "too long")


def test_settings_that_leave_the_generator_open_are_flagged():
    data = series(QUBIT)
    assert warns(fit(data[data.process_data.measurements[:, 0] == "Z"]), "not determined")


def test_too_few_jumps_are_flagged(pair):
    found = fit(pair, num_jumps=1, error_bars=False)
    assert warns(found, "with 1 jump operator(s) fits")
    assert np.isnan(found.rates[0].s)


def test_a_qutrit_with_other_settings_at_each_time():
    system, rng, snapshots = random_operators(3, 1, seed=2), np.random.default_rng(1), []
    for time in (0, *TIMES):
        unitaries = np.array([random_unitary(3, seed=rng).data for _ in range(60)])
        settings = unitaries[:30, 0], unitaries[30:]
        blank = ProcessData.from_operators(*settings, np.ones((30, 3)))
        seen = blank.predict(LowRankChannel.from_qiskit(evolved(system, time)))
        snapshots.append(ProcessData.from_operators(*settings, rng.multinomial(20_000, seen)))
    found = fit(TimeSeriesData.from_snapshots(snapshots, [0, *TIMES]))
    truth = Lindbladian(*system)
    errors = relative_errors(found.lindbladian, (truth.hamiltonian, truth.jump_operators))
    assert (found.rank, found.warnings) == (1, ())
    assert np.all(np.array(errors) < (0.01, 0.1))
    assert "highest angular frequency" in found.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_jumps": 16}, "at most 15"),
        ({"num_jumps": "many"}, "'auto'"),
        ({"num_jumps": 1, "method": ALS(rank=2)}, "Give one"),
        ({"method": "als"}, "method must be"),
        ({"method": MaximumLikelihood(robust=True)}, "robust"),
        ({"target": X}, "dimension 2"),
        ({"readout": ReadoutModel([np.eye(2)])}, "1 qubit"),
    ],
)
def test_bad_options_are_refused(pair, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(pair, **options)


def test_bad_data_is_refused(pair):
    with pytest.raises(TypeError, match="TimeSeriesData"):
        fit(pair.process_data)
    with pytest.raises(ValueError, match="at least two"):
        fit(pair[pair.times == 2])
