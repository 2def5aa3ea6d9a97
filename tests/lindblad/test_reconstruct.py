import json
from dataclasses import replace
from functools import partial
from itertools import product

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
from tests.expected import expected
from tests.generators import (
    LOWER,
    PAIR,
    QUBIT,
    X,
    Y,
    Z,
    evolved,
    liouvillian,
    random_operators,
    relative_errors,
    sampled_series,
)
from tests.oracles import exact_probabilities
from tests.statistics import assert_within_bars

TIMES = np.array([0.3, 0.6, 1.2, 2.0])
fit = partial(reconstruct_lindbladian, seed=1)


def series(system, times=TIMES, num_settings=40, shots=2000, **options):
    exact = sampled_series(partial(evolved, system), times, num_settings, None, 1, **options)
    return expected(exact, shots) if shots else exact


def dephasing(gamma):
    def channel(time):
        kept, lost = np.sqrt([1 - gamma(time), gamma(time)])
        return SuperOp(Kraus([np.diag([1, kept]), np.diag([0, lost])]))

    return expected(sampled_series(channel, [0.5, 1, 1.5, 2], 40, None, seed=1), 2000)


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
    true = np.einsum("ma,mba,mb->m", kets.conj(), images, kets).real
    assert np.allclose(derivatives.values, true, atol=1e-6)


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
    assert_within_bars(
        fidelity, process_fidelity(evolved(PAIR, TIMES[0]), ideal), 0.5, widest=0.003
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
    assert_within_bars(result.t1[0], 10, 0.5, widest=0.5)
    assert_within_bars(result.t2[1], 1 / 0.06, 0.5, widest=1)
    assert "Hamiltonian Y0 X1" in result.summary()
    assert "Hamiltonian X0 Y1" not in result.summary()
    assert "Hamiltonian Y7 X4" in replace(result, device_qubits=(7, 4)).summary()
    assert "mostly Z1" in result._repr_html_()
    copy = json.loads(json.dumps(result, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert (copy.summary(), copy.data) == (result.summary(), result.data)


def test_dephasing_that_slows_down_is_flagged():
    found = fit(dephasing(lambda time: 1 - np.exp(-0.3 * np.sqrt(time))))
    assert warns(found, "the decay rate changes")


def test_error_bars_are_those_of_the_fisher_information_with_a_noisy_calibration():
    shots, calibration, step = 400_000, 100_000, 1e-6
    assignment = np.array([[0.96, 0.1], [0.04, 0.9]])
    settings = np.array(list(product(["X+", "X-", "Y+", "Y-", "Z+", "Z-"], "XYZ")))
    labels = settings[:, :1], settings[:, 1:]
    seen = [exact_probabilities(evolved(QUBIT, time), *labels) @ assignment.T for time in TIMES]
    snapshots = [ProcessData.from_labels(*labels, one) for one in seen]
    data = expected(TimeSeriesData.from_snapshots(snapshots, TIMES), shots)
    paulis = np.array([X, Y, Z])

    def outputs(point):
        """Return the chances of reading 1, and the reported numbers."""
        terms, up, down = point[:3], *point[-2:]
        jumps = np.tensordot(point[3:-2].view(complex).reshape(2, 3), paulis, 1)
        system = np.tensordot(terms, paulis, 1), jumps
        ones = [exact_probabilities(evolved(system, time), *labels)[:, 1] for time in TIMES]
        vectors = paulis.transpose(0, 2, 1).reshape(3, 4)
        decays = -np.diag(vectors.conj() @ liouvillian(*system) @ vectors.T).real / 2
        rates = np.linalg.svd(jumps.reshape(2, 4), compute_uv=False) ** 2
        chances = np.r_[up + (1 - up - down) * np.ravel(ones), up, down]
        return chances, np.r_[terms, rates, 1 / decays[2], 1 / decays[:2].mean()]

    jumps = np.einsum("pab,kba->kp", paulis, QUBIT[1]) / 2
    truth = np.r_[0.6, -0.3, 0.4, jumps.ravel().view(float), 0.04, 0.1]
    chances, values = outputs(truth)
    moved, changed = zip(*(outputs(truth + step * unit) for unit in np.eye(17)), strict=True)
    weights = np.r_[np.full(len(data), shots), calibration, calibration] / (chances - chances**2)
    inverse = np.linalg.pinv((moved - chances) * np.sqrt(weights), rcond=1e-4)
    bars = np.linalg.norm(inverse @ (changed - values), axis=0)

    found = fit(data, readout=ReadoutModel([assignment], shots=[[calibration] * 2]), num_jumps=2)
    numbers = [*found.coefficients.values(), *found.rates, *found.t1, *found.t2]
    ratios = [one.s for one in numbers] / bars
    assert ratios[:3] == pytest.approx(1, abs=0.02)
    # Eight refits to drawn counts may widen the bars of weak rates, and never narrow one.
    assert 0.995 < ratios.min() <= ratios.max() < 1.3
    assert np.all(np.abs([one.n for one in numbers] - values) < 0.1 * bars)


def test_exponential_dephasing_fits():
    found = fit(dephasing(lambda time: 1 - np.exp(-2 * 0.3 * time)))
    assert (found.rank, found.warnings) == (1, ())
    assert_within_bars(found.t2[0], 1 / 0.3, 0.5, widest=0.066)


@pytest.mark.parametrize("beta", [0.02, 0.3])
def test_gaussian_dephasing_is_flagged(beta):
    found = fit(dephasing(lambda time: 1 - np.exp(-beta * time**2)))
    assert warns(found, "No time-independent generator fits: the decay rate changes")


def test_a_drive_that_grows_is_flagged():
    def channel(time):
        return evolved((0.5 * (1 + 0.1 * time) * X, QUBIT[1]), time)

    assert warns(
        fit(expected(sampled_series(channel, TIMES, 40, None, seed=1), 2000)),
        "the Hamiltonian changes",
    )


@pytest.mark.parametrize("angle", [3.6, 5.5, 7.0, 11.0])
def test_uneven_times_resolve_a_first_step_beyond_half_a_turn(angle):
    system = angle / 2 * (0.8 * X + 0.6 * Z), [0.3 * LOWER]
    found = fit(series(system, [1, 1.37, 2.9, 4.2]))
    assert relative_errors(found.lindbladian, system)[0] < 0.002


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
        snapshots.append(ProcessData.from_operators(*settings, np.round(20_000 * seen).astype(int)))
    found = fit(TimeSeriesData.from_snapshots(snapshots, [0, *TIMES]))
    truth = Lindbladian(*system)
    errors = relative_errors(found.lindbladian, (truth.hamiltonian, truth.jump_operators))
    assert (found.rank, found.warnings) == (1, ())
    assert np.all(np.array(errors) < (0.001, 0.01))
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
