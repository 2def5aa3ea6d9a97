"""The map of a device, on small ones whose errors are known."""

import json
from dataclasses import replace

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino
from scipy.stats import chi2
from uncertainties import ufloat

from benchmarks.truths import devices
from qiskit_lowrank_qpt import (
    DeviceAnalysis,
    DeviceTomography,
    collect,
    load,
    plot,
    save,
    write_report,
)
from qiskit_lowrank_qpt.device import reconstruct, reconstruct_device
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.framework.local_noise import LocalNoise
from tests.expected import aer_without_shot_noise
from tests.ibm_server import Server
from tests.oracles import codes, value_of
from tests.statistics import assert_within_bars

ERRORS, PULSES = devices.coherent_line(3, np.random.default_rng(1))
SMALL = {"num_settings": 32, "max_repetitions": 4, "seed": 1}


@pytest.fixture(scope="module")
def data():
    backend = devices.simulator(ERRORS, PULSES)
    with aer_without_shot_noise():
        return DeviceTomography(backend, seed=1, max_repetitions=64).run().block_for_results()


@pytest.fixture(scope="module")
def device(data):
    return value_of(data, "device")


def test_each_coupler_gets_its_infidelity_and_its_rotations(device):
    assert device.gates.keys() == ERRORS.keys()
    table = device.table()
    assert list(table.infidelity) == sorted(table.infidelity, reverse=True)
    for row in table.itertuples():
        found, truth = (
            ufloat(row.infidelity, row.infidelity_std),
            devices.infidelity(ERRORS[row.coupler]),
        )
        # Rates that are truly zero cannot err downwards, which leaves a bias of up to a bar.
        assert_within_bars(found, truth, 2, widest=0.088 * row.infidelity)
        assert {name[:2] for name in row.terms if "rotation" in name} <= {"ZZ", "IZ", "ZI"}


def test_the_noise_model_predicts_better_than_depolarising_noise(device):
    rng = np.random.default_rng(1)
    ours, plain = devices.prediction_errors(device.to_noise_model(), ERRORS, PULSES, 5, rng)
    assert ours < plain / 2


def test_hidden_faults_are_named():
    errors, truth, (twisted, short, noisy) = devices.with_faults(1, 4)
    experiment = DeviceTomography(devices.simulator(errors), seed=1, measure_qubits=False)
    table = value_of(experiment.run(), "device").table()
    terms = dict(zip(table.coupler, table.terms, strict=True))
    assert "ZZ rotation" in terms[twisted]
    assert f"relaxation of qubit {short}" in terms[2, 3]
    assert (table.coupler[0], table.leading_term[0]) == (noisy, "depolarising")
    assert all(terms[pair].keys() <= truth[pair] for pair in terms)


def test_wide_circuits_give_the_counts_of_pairs_simulated_apart():
    backend = devices.simulator(*devices.coherent_line(4, np.random.default_rng(2)))
    wide, apart = (
        recorded_device(
            DeviceTomography(backend, simulate_apart=flag, **SMALL | {"max_repetitions": 16})
            .run(analysis=None, shots=shots)
            .block_for_results()
        )
        for flag, shots in [(False, 2000), (True, 10**7)]
    )
    wide, apart = ([*one.sequences, *one.idling, *one.flips] for one in (wide, apart))
    assert len(wide) == 3 + 3 + 4
    for one, other in zip(wide, apart, strict=True):
        assert one.sequences == other.sequences
        expected = other.counts * (2000 / 10**7)
        assert (
            chi2.sf(np.sum((one.counts - expected) ** 2 / expected), (one.dim - 1) * len(one))
            > 1e-6
        )


def test_noise_that_may_join_the_pairs_is_not_simulated_apart():
    backend = devices.simulator(ERRORS)
    assert LocalNoise.of(backend, {})
    assert LocalNoise.of(FakeManilaV2(), {})
    assert LocalNoise.of(GenericBackendV2(2, seed=1), {}) is None
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), "rz")
    assert LocalNoise.of(backend, {"noise_model": model}) is None
    backend.options.noise_model._custom_noise_passes.append(noise.LocalNoisePass(print))
    assert LocalNoise.of(backend, {}) is None


@pytest.mark.parametrize("kind", [FakeTorino, FakeSherbrooke])
def test_a_large_device_takes_three_rounds_of_valid_circuits(kind):
    backend = kind()
    experiment = DeviceTomography(backend, **SMALL | {"num_settings": 16})
    check = experiment.check()
    live = {pair for _, pair in check.gates}
    assert codes(check) == {"couplers-left-out"}
    assert sum(one.task.operation[0] in ("cz", "ecr") for one in experiment._rounds()) == 3
    errors = next(backend.target[name] for name in ("cz", "ecr") if name in backend.target)
    assert max(errors[pair].error for pair in live) < 1
    assert len(live) > 125
    used = {
        (item.name, tuple(circuit.find_bit(qubit).index for qubit in item.qubits))
        for circuit in experiment.circuits()
        for item in circuit
        if item.name != "barrier"
    }
    assert all(backend.target.instruction_supported(*one) for one in used)
    assert {qubits for _, qubits in used if len(qubits) == 2} == live


def test_an_odd_ring_takes_three_rounds_of_disjoint_pairs():
    backend = GenericBackendV2(5, coupling_map=CouplingMap.from_ring(5), seed=1)
    rounds = DeviceTomography(backend, measure_qubits=False, **SMALL)._rounds()
    assert sorted(len(set().union(*one.sites)) for one in rounds) == [2, 4, 4]


def test_a_device_s_jobs_keep_marginal_counts_and_can_be_collected(tmp_path):
    server, ticket = Server(failing=[1]), tmp_path / "ticket.json"
    experiment = DeviceTomography(server.device, measure_qubits=False, **SMALL)
    experiment.set_experiment_options(max_circuits=16)
    data = experiment.run(analysis=None, ticket=ticket, shots=50).block_for_results()
    assert len(server.queue) == experiment.cost().jobs == 4
    assert {len(key) for result in data.data() for key in result["counts"]} == {2}
    direct = recorded_device(data).sequences
    assert sum(map(len, direct)) == 2 * 48
    # The failed job held half of one round, whose two couplers alone miss circuits.
    assert sorted(len(one) for one in direct if codes(one) == {"missing-circuits"}) == [16, 16]
    assert recorded_device(collect(ticket, server, analysis=None)).sequences == direct
    retrieved = ExperimentData(experiment=experiment)
    retrieved.add_jobs([server.job(f"job{number}") for number in (0, 2, 3)])
    assert recorded_device(retrieved.block_for_results()).sequences == direct


def test_a_failed_fit_leaves_the_others(device, monkeypatch):
    def fit(sequences, progress):
        if "0" in sequences.qubits:
            raise np.linalg.LinAlgError("singular")
        return device.gates[1, 2]

    monkeypatch.setattr(reconstruct, "reconstruct_gate_set", fit)
    partial = reconstruct_device(replace(device.data, idling=(), flips=()))
    assert list(partial.gates) == [(1, 2)]
    assert "singular" in partial.left_out[0, 1]
    assert "coupler-failed" in codes(partial)
    assert "singular" in partial.summary()
    errors = partial.to_noise_model().to_dict()["errors"]
    assert [(0, 1)] in [one.get("gate_qubits") for one in errors]


def test_dask_reaches_the_analysis_class(data, device):
    cluster = LocalCluster(n_workers=1, processes=False, dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        again = value_of(DeviceAnalysis(plot=False).run(data), "device")
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_allclose(again.table().infidelity, device.table().infidelity, rtol=1e-6)


def test_a_map_is_saved_drawn_and_reported(data, device, tmp_path):
    save(device, tmp_path / "map.json")
    assert load(tmp_path / "map.json").table().equals(device.table())
    assert load(tmp_path / "map.json").qubit_table().equals(device.qubit_table())
    decoded = json.loads(json.dumps(data, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert value_of(decoded, "device").summary() == device.summary()
    assert recorded_device(decoded).sequences == device.data.sequences
    assert [text.get_text() for text in plot(device).axes[0].texts[:3]] == ["0", "1", "2"]
    couplers = [replace(one, reported=0.004) for one in device.data.chip.couplers]
    chip = replace(device.data.chip, couplers=couplers)
    write_report(replace(device, data=replace(device.data, chip=chip)), tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text()
    worst, best = (page.index(f"cz {pair}") for pair in device.table().coupler)
    assert (worst < best, page.count("<img")) == (True, 2)


@pytest.mark.parametrize(
    ("backend", "couplers", "message"),
    [
        (AerSimulator(), None, "no coupling map"),
        (FakeManilaV2(), [(0, 2)], "no fixed two-qubit gate"),
        (FakeManilaV2(), [(0, 1), (1, 0)], "twice"),
        (FakeManilaV2(), [0, 1], "list of pairs"),
    ],
)
def test_bad_couplers_are_refused(backend, couplers, message):
    with pytest.raises(ValueError, match=message):
        DeviceTomography(backend, couplers=couplers)
