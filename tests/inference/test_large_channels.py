"""The shortcuts that a fit and its error bars take in a large dimension."""

import numpy as np

from benchmarks.truths.processes import haar_channel, sample
from qiskit_lowrank_qpt import LowRankChannel, reconstruct
from qiskit_lowrank_qpt.fitting.likelihood import KrausLikelihood
from tests.oracles import haar_kraus


def test_the_folds_give_the_true_size_of_the_errors(monkeypatch):
    monkeypatch.delattr("qiskit_lowrank_qpt.inference.assessment.refits")
    rng = np.random.default_rng(1)
    gate = haar_channel(6, 1, rng)
    result = reconstruct(sample(gate.with_white(0.02), 1800, 1000, rng), target=gate, seed=1)
    overlap = abs(np.vdot(gate.kraus, result.channel.kraus)) / 64
    assert 0.85 < result.channel_error / np.sqrt(1 - overlap**2) < 1.15
    budget = result.error_budget(4095)
    scores = [angle / budget.std.rotations[label] for label, angle in budget.rotations.items()]
    assert 0.75 < np.std(scores) < 1.1


def test_a_hasty_search_leaves_only_a_rank_that_is_too_low():
    rng = np.random.default_rng(2)
    truth = LowRankChannel(haar_kraus(32, 3, seed=2), 0.02)
    likelihood = KrausLikelihood.of(sample(truth, 900, 1000, rng))
    start = LowRankChannel(haar_kraus(32, 1, seed=3), 0.05)
    hasty, patient = likelihood.refine(start, hasty=True), likelihood.refine(start)
    assert len(hasty.history) < len(patient.history)
    assert likelihood.finished(hasty).value < hasty.value
    assert likelihood.refine(truth, hasty=True).history == likelihood.refine(truth).history
