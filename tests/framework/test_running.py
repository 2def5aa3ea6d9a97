"""Submitting, splitting, seeding and collecting jobs, on every kind of backend and sampler."""

from unittest import mock

import numpy as np
import pytest
import qiskit_aer.primitives
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentData
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino
from scipy.stats import chi2

from benchmarks.truths.processes import exact_channel, ghz
from qiskit_lowrank_qpt import (
    LowRankAnalysis,
    LowRankProcessTomography,
    Setting,
    TomographyExperiment,
)
from tests.oracles import asymmetric_circuit, fidelity, noisy_backend, value_of, with_cx_error
from tests.statistics import FALSE_ALARM, assert_within_bars


class Coins(TomographyExperiment):
    def settings(self, rng):
        return [Setting(["Z+"], ["X"])] * 12


def coin_counts(backend=None, seed=1, circuit=None, max_circuits=4, **run):
    coins = Coins(circuit or QuantumCircuit(1), backend, seed=seed, mitigate_readout=False)
    coins.set_experiment_options(max_circuits=max_circuits)
    data = coins.run(analysis=None, **{"shots": 100_000, **run}).block_for_results()
    ordered = sorted(data.data(), key=lambda result: result["metadata"]["lowrank_qpt"]["index"])
    return [sum(n for key, n in result["counts"].items() if key[-1] == "0") for result in ordered]


def experiment(backend=None, **options):
    built = LowRankProcessTomography(asymmetric_circuit(2), backend, **{"seed": 1, **options})
    built.analysis.set_options(plot=False)
    return built


def is_scattered(heads, shots):
    """Return whether the counts of fair coins differ as independent ones do."""
    squares = np.var(heads) * len(heads) / (shots / 4)
    return squares > chi2.ppf(FALSE_ALARM, len(heads) - 1)


def test_seeded_runs_repeat_with_independent_shot_noise():
    counts = coin_counts(AerSimulator())
    assert counts == coin_counts(AerSimulator()) != coin_counts(AerSimulator(), seed=2)
    assert is_scattered(counts, 100_000)
    assert counts != coin_counts(AerSimulator(), seed_simulator=5)
    assert coin_counts(AerSimulator(seed_simulator=5)) == coin_counts(
        AerSimulator(), seed_simulator=5
    )
    assert is_scattered(coin_counts(sampler=StatevectorSampler(seed=1), shots=5000), 5000)
    unseeded = Coins(QuantumCircuit(1), AerSimulator())
    first, second = (unseeded.run(analysis=None).block_for_results().data() for _ in range(2))
    assert [result["counts"] for result in first] != [result["counts"] for result in second]
    unseeded.set_experiment_options(seed=5)
    first, second = (unseeded.run(analysis=None).block_for_results().data() for _ in range(2))
    assert [result["counts"] for result in first] == [result["counts"] for result in second]


def test_circuits_simulated_shot_by_shot_get_a_seed_each():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    circuit.id(0)
    data = Coins(circuit, AerSimulator(), seed=1, mitigate_readout=False).run(
        analysis=None, shots=3000
    )
    assert len(data.block_for_results().job_ids) == 12


def test_a_noise_model_can_be_given_to_run():
    model = noisy_backend().options.noise_model
    result = value_of(experiment(AerSimulator()).run(noise_model=model))
    assert fidelity(result.channel, with_cx_error(asymmetric_circuit(2))) > 0.99


@pytest.mark.parametrize("sampler", [StatevectorSampler(), qiskit_aer.primitives.SamplerV2(seed=1)])
def test_any_sampler_runs_and_only_counts_are_kept(sampler):
    data = experiment().run(sampler=sampler, shots=200)
    assert fidelity(value_of(data).channel, SuperOp(asymmetric_circuit(2))) > 0.98
    assert all("memory" not in result for result in data.data())
    assert all(job._job is None for job in data.jobs())


def test_the_runtimes_sampler_runs_in_a_local_batch():
    tomography = LowRankProcessTomography(
        ghz(3), physical_qubits=[0, 2, 4], seed=1, num_settings=64
    )
    with qiskit_ibm_runtime.Batch(backend=FakeManilaV2()) as batch:
        data = tomography.run(sampler=qiskit_ibm_runtime.SamplerV2(mode=batch), shots=500)
        assert 0.8 < value_of(data).process_fidelity.n < 1


def test_a_seeded_runtime_sampler_is_reported():
    options = {"simulator": {"seed_simulator": 1}}
    sampler = qiskit_ibm_runtime.SamplerV2(AerSimulator(), options=options)
    result = value_of(LowRankProcessTomography(asymmetric_circuit(1), seed=1).run(sampler=sampler))
    assert result.warnings[0].code == "shared-shot-noise"


class IBMBackend(GenericBackendV2):
    """Has the name by which a device of the service is known."""


def test_ibm_devices_get_the_runtimes_sampler_in_jobs_under_the_limit():
    backend = IBMBackend(3, seed=1)
    tomography = experiment(backend)
    sampler = mock.Mock()
    sampler.run.side_effect = lambda circuits, shots: StatevectorSampler().run(circuits, shots=20)
    sampler.mode = None  # No session is open.
    with mock.patch("qiskit_ibm_runtime.SamplerV2", return_value=sampler) as made:
        tomography.run(shots=200_000, rep_delay=3e-4, analysis=None).block_for_results()
        with pytest.raises(ValueError, match="at most 10000000"):
            tomography.run(shots=10**7 + 1)
    assert made.call_args.kwargs["options"]["execution"] == {"rep_delay": 3e-4}
    assert made.call_args.kwargs["mode"].backend() == backend.name
    assert [len(call.args[0]) for call in sampler.run.call_args_list] == [50, 50, 28]
    assert {call.kwargs["shots"] for call in sampler.run.call_args_list} == {200_000}
    cost = tomography.cost(200_000)
    assert (cost.circuits, cost.shots, cost.jobs) == (128, 25_600_000, 3)


@pytest.mark.parametrize("stage", ["submission", "execution"])
def test_the_other_jobs_are_analysed_when_one_fails(stage):
    backend, calls = AerSimulator(), []
    submit = backend.run

    def unreliable(circuits, **options):
        calls.append(circuits)
        if len(calls) != 2:
            return submit(circuits, **options)
        if stage == "submission":
            raise ConnectionError("lost")
        failed = {"result.side_effect": OSError("lost"), "status.return_value": "ERROR"}
        return mock.Mock(**{"job_id.return_value": "b", **failed})

    tomography = experiment(backend)
    tomography.set_experiment_options(max_circuits=32)
    with mock.patch.object(backend, "run", unreliable):
        data = tomography.run().block_for_results()
    assert "lost" in data.job_errors()
    (result,) = data.analysis_results("reconstruction", dataframe=True).value
    assert "Only 96 of 128 circuits" in result.warnings[0]
    assert result.process_fidelity.n > 0.98


def test_retrieved_jobs_and_several_runs_merge():
    runs = [experiment(seed=seed) for seed in (1, 2)]
    data = ExperimentData()
    data.add_jobs(StatevectorSampler().run(runs[0].circuits(), shots=100))
    data.add_jobs(AerSimulator().run(runs[1].circuits(), shots=300))
    analysis = LowRankAnalysis(target=asymmetric_circuit(2), plot=False)
    result = value_of(analysis.run(data.block_for_results()))
    assert sorted(set(result.data.shots)) == [100, 300]
    assert (len(result.data), result.warnings) == (224, ())
    assert result.process_fidelity.n > 0.97
    data.add_data(data.data())
    doubled = value_of(analysis.run(data))
    assert len(doubled.data) == 224
    assert doubled.warnings[0].code == "duplicate-circuits"


def test_settings_and_calibration_are_shuffled_together():
    roles = [circuit.metadata["lowrank_qpt"]["role"] for circuit in experiment().circuits()]
    assert 0 < roles[:64].count("calibration") < roles.count("calibration")


def test_mistakes_show_before_anything_is_submitted():
    backend = FakeManilaV2()
    with mock.patch.object(backend, "run") as run:
        with pytest.raises(ValueError, match="qubits 0 to 4"):
            experiment(backend, physical_qubits=[4, 5]).run()
        with pytest.raises(ValueError, match="no run option shot"):
            experiment(backend).run(shot=10)
        with pytest.raises(ValueError, match="shots"):
            experiment(backend).run(shots=0)
        with pytest.raises(ValueError, match="no backend"):
            experiment().run()
        with pytest.raises(ValueError, match="target acts on"):
            experiment(backend, target=np.eye(2))
        with pytest.raises(ValueError, match="the limit is 1,000,000"):
            experiment(backend, num_settings=10**12)
    run.assert_not_called()


@pytest.mark.parametrize("device", [FakeSherbrooke, FakeTorino])
def test_a_large_device_accepts_every_routed_circuit(device):
    backend = device()
    processes = set()
    for circuit in LowRankProcessTomography(ghz(3), backend, (1, 3, 5))._transpiled_circuits():
        placed = [(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit]
        fences = [at for at, (name, _) in enumerate(placed) if name == "barrier"]
        assert all(
            name == "barrier" or backend.target.instruction_supported(name, on)
            for name, on in placed
        )
        if fences:
            processes.add(tuple(placed[fences[0] : fences[1]]))
    assert len(processes) == 1


@pytest.mark.usefixtures("expected_counts")
def test_a_routed_circuit_has_the_exact_fidelity_of_its_noise():
    backend = FakeManilaV2()
    tomography = LowRankProcessTomography(ghz(3), backend, (0, 2, 4), seed=1)
    estimate = value_of(tomography.run(shots=4000), "process_fidelity")
    exact = process_fidelity(exact_channel(tomography), Operator(ghz(3)))
    # The settings are a random sample, whose scatter stays in expected counts.
    assert_within_bars(estimate, exact, widest=0.003)
    assert exact < 0.985


def test_a_delay_off_the_timing_grid_is_rounded():
    idle = QuantumCircuit(1)
    idle.delay(2.6338, unit="us")
    backend = FakeManilaV2()
    circuits = LowRankProcessTomography(idle, backend)._transpiled_circuits()
    (samples,) = {item.params[0] for built in circuits for item in built if item.name == "delay"}
    assert samples % 16 == 0
    assert samples * backend.dt == pytest.approx(2.6338e-6, rel=1e-3)
