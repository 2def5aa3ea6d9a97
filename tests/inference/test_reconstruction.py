import joblib
import numpy as np
import pytest
from qiskit.quantum_info import PTM, Kraus, Operator, Pauli

from qiskit_lowrank_qpt import (
    ExpectationData,
    LowRankProcessTomography,
    MaximumLikelihood,
    ProcessData,
    read_counts,
    reconstruct,
)
from tests.oracles import (
    asymmetric_circuit,
    codes,
    cx_error,
    exact_probabilities,
    haar_kraus,
    measured_file,
    mixed_unitaries,
    noisy_backend,
    sampled_data,
    value_of,
)

UNITARY = haar_kraus(8, 1, seed=1)


@pytest.fixture(scope="module")
def data():
    return sampled_data(UNITARY, 400, 1000, seed=1)


def only_warning(result):
    (warning,) = result.warnings
    assert warning[:30] in " ".join(result.summary().split())
    return warning


def test_the_same_seed_gives_the_same_result(data):
    first = reconstruct(data, target=UNITARY)
    again = reconstruct(data, target=UNITARY, seed=first.seed)
    assert again.channel == first.channel
    assert again.summary() == first.summary()
    assert first.average_gate_fidelity.n == pytest.approx((8 * first.process_fidelity.n + 1) / 9)
    assert first.goodness_of_fit.ratio == pytest.approx(1, abs=0.1)
    assert first.warnings == ()


def test_without_a_target_there_is_no_fidelity(data):
    result = reconstruct(data, seed=1)
    assert result.process_fidelity is result.average_gate_fidelity is None
    with pytest.raises(ValueError, match="needs a unitary target"):
        result.error_budget()


def test_six_settings_give_no_confident_number(data):
    result = reconstruct(data[:6], target=UNITARY, seed=1)
    assert result.warnings[0].code == "too-few-settings"
    assert result.process_fidelity.s >= 0.5


def test_degenerate_settings_are_named(data):
    result = reconstruct(data[data.measurements[:, 1] == "Z"], target=UNITARY, seed=1)
    assert "qubit 1 is not measured" in result.warnings[0]
    same = data.preparations[:, 0] == data.preparations[:, 2]
    result = reconstruct(data[same], target=UNITARY, seed=1)
    assert "leaves every prepared state unchanged" in result.warnings[0]
    assert result.fidelity_method == "undetermined"


def test_expectation_values_that_miss_a_direction_are_named():
    kets = np.repeat([haar_kraus(2, 1, seed)[0, 0] for seed in range(10)], 2, axis=0)
    observables = np.array([Pauli(label).to_matrix() for label in "XZ"] * 10)
    outputs = kets @ haar_kraus(2, 1, 20)[0].T
    values = np.einsum("mi,mij,mj->m", outputs.conj(), observables, outputs).real
    result = reconstruct(ExpectationData(kets, observables, values), seed=1)
    assert "observables miss a direction" in result.warnings[0]


def test_an_exhausted_budget_is_reported(data):
    result = reconstruct(data, method=MaximumLikelihood(1, max_iterations=2), seed=1)
    assert not result.converged
    assert "not-converged" in codes(result)


def test_too_small_a_rank_is_reported():
    data = sampled_data(mixed_unitaries(8, [0.7, 0.3], seed=1), 200, 1000, seed=1)
    result = reconstruct(data, method=MaximumLikelihood(1), seed=1)
    assert "Rank 1 is too small" in only_warning(result)


def test_wrong_preparations_fit_no_channel():
    data = sampled_data(haar_kraus(4, 1, seed=1), 300, 1000, seed=1)
    claimed = data.preparations
    claimed[claimed[:, 0] == "X+", 0] = "Y+"
    claimed[:40, 0] = data.preparations[:40, 0]
    result = reconstruct(ProcessData.from_labels(claimed, data.measurements, data.counts), seed=1)
    assert "no-channel-fits" in codes(result)


def test_a_device_with_preparation_errors_gives_a_warning():
    name = "ibm-3q/belem_concatenate_2layer00.counts.csv"
    result = reconstruct(read_counts(measured_file(name), bit_order="q0-left"), seed=1)
    assert "no-channel-fits" in codes(result)


def test_a_reversed_target_is_reported(data):
    result = reconstruct(data, target=Operator(UNITARY[0]).reverse_qargs(), seed=1)
    assert "qubits reversed" in only_warning(result)


@pytest.mark.usefixtures("expected_counts")
def test_a_hidden_zz_rotation_leads_the_budget():
    backend = noisy_backend(cx_error(angle=0.05, damping=0.005))
    circuit = asymmetric_circuit(2)
    del circuit.data[-2:]
    circuit.t(0)
    experiment = LowRankProcessTomography(circuit, backend, seed=1)
    label, angle = next(iter(value_of(experiment.run()).error_budget().rotations.items()))
    assert label == "ZZ"
    assert angle == pytest.approx(0.05, rel=0.05)


def test_the_budget_separates_rotations_from_pauli_errors():
    unitary, flip = haar_kraus(4, 1, seed=1)[0], Pauli("IY").to_matrix()
    rotated = (np.cos(0.1) * np.eye(4) - 1j * np.sin(0.1) * Pauli("XZ").to_matrix()) @ unitary
    kraus = np.array([np.sqrt(0.95) * rotated, np.sqrt(0.05) * flip @ rotated])
    result = reconstruct(sampled_data(kraus, 200, 20_000, seed=1), target=unitary, seed=1)
    budget = result.error_budget(1)
    assert budget.rotations == {"XZ": pytest.approx(0.2, abs=0.01)}
    assert budget.pauli_errors == {"IY": pytest.approx(0.05, abs=0.005)}
    assert budget.coherent_infidelity == pytest.approx(0.95 * np.sin(0.1) ** 2, rel=0.1)
    assert 0.2 < result.diamond_distance() < 0.32


def transfer_matrix(channel):
    return PTM(channel).data.real[1:]


@pytest.fixture(scope="module")
def rank_two():
    kraus = haar_kraus(4, 2, seed=1)
    data = sampled_data(kraus, 112, 1000, seed=1)
    return kraus, reconstruct(data, method=MaximumLikelihood(2), seed=1)


def test_bootstrap_bars_match_the_errors_of_matrix_elements(rank_two):
    kraus, result = rank_two
    bars = result.bootstrap(transfer_matrix, num_samples=40)
    # One fit errs in some 50 directions only, so its errors are pooled with those of further fits.
    rng, truth = np.random.default_rng(2), transfer_matrix(Kraus(list(kraus)))
    chances = exact_probabilities(kraus, result.data.preparations, result.data.measurements)
    again = [result.data.with_counts(rng.multinomial(1000, chances)) for _ in range(20)]
    fits = [reconstruct(one, method=result.method, error_bars=False, seed=1) for one in again]
    scores = [(transfer_matrix(one.channel) - truth) / bars.std for one in fits]
    assert 0.82 < np.sqrt(np.mean(np.square(scores))) < 1.22


def test_a_bootstrap_does_not_depend_on_its_workers(rank_two):
    distributed = pytest.importorskip("distributed")

    def samples():
        return rank_two[1].bootstrap(lambda channel: channel.weights, num_samples=6).samples

    local = samples()
    with joblib.parallel_config("threading", n_jobs=2):
        assert np.array_equal(samples(), local)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert np.array_equal(samples(), local)
        assert any(
            task.startswith("batch") or "_run" in task for task in cluster.scheduler.task_prefixes
        )
