"""Descents on counts that no likelihood fit has helped."""

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, SuperOp

from benchmarks.truths.processes import sample
from qiskit_lowrank_qpt import LowRankChannel, Problem, RiemannianDescent, reconstruct
from qiskit_lowrank_qpt.compilation import costs, unaided
from qiskit_lowrank_qpt.compilation.design import haar_kets
from qiskit_lowrank_qpt.fitting.likelihood import Likelihood
from qiskit_lowrank_qpt.models.model import Fit
from tests.expected import Noiseless
from tests.oracles import codes, fidelity, haar_kraus, sampled_data
from tests.statistics import EXPECTED, assert_within_bars


@pytest.mark.parametrize("start", ["random", "identity"])
@pytest.mark.parametrize(("cost", "rank"), [("kraus", 1), ("choi", 2), ("measurement", 2)])
def test_each_cost_learns_the_channel_with_no_likelihood(cost, rank, start, monkeypatch):
    truth = haar_kraus(4, rank, seed=3)
    data = sample(LowRankChannel(truth), 324, 50_000, np.random.default_rng(1))
    monkeypatch.delattr(Likelihood, "__init__")
    for seed in range(4):  # A start may end in a false minimum, which must then warn.
        problem = Problem(data, None, None, np.random.default_rng(seed))
        if (estimate := RiemannianDescent(cost=cost, start=start).fit(problem)).converged:
            break
    assert fidelity(estimate.channel, truth) > 0.98
    assert estimate.history[0] > estimate.history[-1]
    assert not estimate.warnings


def test_the_measured_kraus_cost_is_that_of_the_channel():
    process, kraus = haar_kraus(4, 3, seed=1), haar_kraus(4, 2, seed=2)
    probes = haar_kets(4, 20, np.random.default_rng(1))
    measured = costs.return_cost(SuperOp(Kraus(list(process))).data, probes)(kraus, 0.0)
    known = costs.KrausCost(LowRankChannel(process), probes)(kraus)
    assert measured[0] - 1 == pytest.approx(known[0])
    np.testing.assert_allclose(measured[1], known[1], atol=1e-12)


def test_a_false_minimum_warns(monkeypatch):
    descend, calls = unaided.Unaided._descend, []

    def stuck_at_first(self, start):
        calls.append(start)
        stuck = Fit(start, [self._cost(start.kraus, 0.0)[0]], True)
        return stuck if len(calls) == 1 else descend(self, start)

    monkeypatch.setattr(unaided.Unaided, "_descend", stuck_at_first)
    data = sampled_data(haar_kraus(4, 2, seed=3), 200, 1000, seed=1)
    estimate = RiemannianDescent(2, start="random").fit(
        Problem(data, None, None, np.random.default_rng(1))
    )
    assert (estimate.converged, codes(estimate)) == (False, {"false-minimum"})


def test_a_result_has_its_error_bar_and_thin_settings_are_refused():
    truth = haar_kraus(2, 1, seed=3)
    method = RiemannianDescent(cost="kraus", start="random")
    result = reconstruct(
        sampled_data(truth, 100, 1000, Noiseless(1)), target=truth, method=method, seed=1
    )
    assert_within_bars(result.process_fidelity, 1, EXPECTED, widest=0.01)
    with pytest.raises(ValueError, match="Measure a complete set"):
        reconstruct(sampled_data(truth, 6, 1000, seed=1), method=method)


@pytest.mark.parametrize(("other", "warns"), [(1.0095, True), (1.00995, False)])
def test_a_gain_in_the_kraus_cost_is_measured_from_its_floor_of_one(monkeypatch, other, warns):
    first, second = (LowRankChannel(haar_kraus(2, 1, seed)) for seed in (1, 2))
    monkeypatch.setattr(unaided.Unaided, "_descend", lambda *_: Fit(second, [other], True))
    problem = Problem(sampled_data(first.kraus, 60, 100, 1), None, None, np.random.default_rng(1))
    search = unaided.Unaided(problem, "kraus", RiemannianDescent.retraction, 10)
    assert (search._false_minimum(Fit(first, [1.01], True)) is not None) == warns
