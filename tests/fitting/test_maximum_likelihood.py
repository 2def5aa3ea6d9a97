import numpy as np
import pytest
from qiskit.quantum_info import Choi, random_unitary

from qiskit_lowrank_qpt import (
    LowRankChannel,
    MaximumLikelihood,
    ProcessData,
    read_counts,
    reconstruct,
)
from qiskit_lowrank_qpt.fitting.deviance import row_deviances, shot_noise_deviance
from qiskit_lowrank_qpt.fitting.likelihood import KrausLikelihood
from tests.oracles import (
    exact_probabilities,
    fidelity,
    haar_kraus,
    measured_file,
    mixed_unitaries,
    random_labels,
    sampled_data,
)


def fit(data, rank, **options):
    return reconstruct(data, method=MaximumLikelihood(rank), error_bars=False, seed=1, **options)


def test_haar_unitaries_are_found_from_nothing_near_the_quantum_limit():
    ratios = []
    for seed in range(9):
        kraus = haar_kraus(16, 1, seed)
        channel = fit(sampled_data(kraus, 128, 1000, seed), 1).channel
        overlap = abs(np.vdot(channel.kraus, kraus)) ** 2 / 256
        ratios.append((1 - (1 - channel.depolarizing) * overlap) / (255 / (4 * 128_000)))
    assert np.median(ratios) < 2.7
    assert max(ratios) < 10


def test_exact_probabilities_give_the_exact_channel_and_its_rank():
    kraus = haar_kraus(4, 2, seed=3)
    labels = random_labels(2, 120, np.random.default_rng(1))
    result = reconstruct(
        ProcessData.from_labels(*labels, exact_probabilities(kraus, *labels)), seed=1
    )
    assert result.rank == 2
    assert fidelity(result.channel, kraus) == pytest.approx(1, abs=1e-5)
    assert result.warnings == ()


def test_a_qutrit_with_uneven_shots_and_repeated_settings():
    rng = np.random.default_rng(0)
    kraus = haar_kraus(3, 2, seed=1)
    states = np.array([random_unitary(3, seed=rng).data[0] for _ in range(60)] * 2)
    bases = np.array([random_unitary(3, seed=rng).data for _ in range(60)] * 2)
    amplitudes = np.einsum("sio,kij,sj->sko", bases.conj(), kraus, states)
    counts = rng.multinomial(rng.integers(50, 5000, 120), np.sum(np.abs(amplitudes) ** 2, axis=1))
    result = reconstruct(ProcessData.from_operators(states, bases, counts), seed=1)
    assert result.rank == 2
    assert fidelity(result.channel, kraus) > 0.995
    assert result.warnings == ()


@pytest.mark.parametrize("rank", [1, 3, "auto"])
@pytest.mark.parametrize("shots", [1, 20])
def test_few_shots_give_a_physical_channel_and_fidelity(rank, shots):
    kraus = np.eye(4)[None, [0, 3, 2, 1]]
    data = sampled_data(kraus, 100, shots, seed=1)
    assert (data.counts == 0).any()
    result = reconstruct(data, target=kraus, method=MaximumLikelihood(rank), seed=1)
    assert Choi(result.channel).is_cptp()
    assert 0.7 < result.process_fidelity.n <= 1


def test_a_wrong_target_does_not_bias_the_channel():
    kraus = haar_kraus(8, 1, seed=1)
    data = sampled_data(kraus, 64, 1000, seed=1)
    for seed in range(2, 8):
        assert fidelity(fit(data, 1, target=haar_kraus(8, 1, seed)).channel, kraus) > 0.995


def test_restarts_leave_a_false_minimum():
    kraus = haar_kraus(16, 1, seed=1)
    likelihood = KrausLikelihood.of(sampled_data(kraus, 72, 1000, seed=1))
    starts = [LowRankChannel(haar_kraus(16, 1, seed)) for seed in range(2, 22)]
    rng = np.random.default_rng(0)
    stuck = [s for s in starts if not likelihood.explains(likelihood.search(1, rng, s, restarts=0))]
    assert stuck
    assert fidelity(likelihood.search(1, rng, stuck[0]).process, kraus) > 0.995


@pytest.mark.parametrize(
    "weights", [[1], [0.95, 0.05], [0.5, 0.45, 0.05], [0.85, 0.05, 0.05, 0.05]]
)
def test_the_true_rank_is_found(weights):
    data = sampled_data(mixed_unitaries(8, weights, seed=1), 224, 4000, seed=2)
    result = reconstruct(data, seed=3)
    assert result.rank == len(weights)
    assert len(result.rank_scores) > len(weights)
    assert result.warnings == ()


def test_on_many_qubits_only_ranks_that_could_win_are_tried():
    clean = sampled_data(haar_kraus(32, 1, seed=1), 256, 1000, seed=1)
    assert list(reconstruct(clean, error_bars=False, seed=1).rank_scores) == [1]
    mixed = sampled_data(mixed_unitaries(32, [0.9, 0.1], seed=1), 896, 1000, seed=1)
    assert reconstruct(mixed, error_bars=False, seed=1).rank == 2


@pytest.mark.parametrize("shots", [3, 30, 3000])
def test_expected_deviance_holds_at_few_counts(shots):
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet(np.full(32, 0.5), 2000)
    counts = rng.multinomial(shots, probabilities)
    data = ProcessData.from_labels(*random_labels(5, 2000, rng), counts)
    expected = shot_noise_deviance(data.shots, probabilities)[0].sum()
    assert row_deviances(data, probabilities).sum() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("rank", [2, "auto"])
@pytest.mark.parametrize(
    ("name", "rows", "limit"),
    [("ibm-3q/lima_concatenate0", 200, 0.013), ("zju-4q/integrable_L5_seed42", 400, 0.0026)],
)
def test_measured_data_is_predicted(name, rows, limit, rank):
    data = read_counts(measured_file(f"{name}.counts.csv"), bit_order="q0-left")
    held_out = data[-380:]
    predicted = fit(data[:rows], rank).channel.probabilities(held_out)
    assert np.mean(row_deviances(held_out, predicted) / (2 * held_out.shots)) < limit


def test_impossible_requests_are_refused():
    data = sampled_data(haar_kraus(2, 1, 0), 18, 10, seed=0)
    for rank in (0, 1.5, "best", True):
        with pytest.raises((TypeError, ValueError), match="rank"):
            MaximumLikelihood(rank)
    with pytest.raises(ValueError, match="at most 4"):
        fit(data, 5)
    with pytest.raises(ValueError, match="target acts on 2 qubit"):
        fit(data, 1, target=np.eye(4))
    with pytest.raises(ValueError, match=r"needs about .* GB"):
        fit(ProcessData.from_labels([["Z+"] * 18], [["Z"] * 18], [{0: 1}]), 1)
