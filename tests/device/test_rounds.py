"""How a map runs on a device that schedules, queues and has faulty parts."""

import json
from collections import Counter
from itertools import combinations
from unittest import mock

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, ECRGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ASAPScheduleAnalysis
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2, FakeMiami, FakeTorino

import qiskit_lowrank_qpt as qpt
from benchmarks.truths.scheduled import ScheduledBackend, hidden_waits
from qiskit_lowrank_qpt import DeviceAnalysis, DeviceTomography
from qiskit_lowrank_qpt.device import experiment as device_experiment
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.device.rounds import Task
from qiskit_lowrank_qpt.lindblad import Repeat
from tests.expected import Noiseless
from tests.ibm_server import Server
from tests.oracles import codes, value_of
from tests.statistics import EXPECTED, assert_within_bars

SMALL = {"num_settings": 16, "max_repetitions": 4, "seed": 1}


def unequal_line():
    """Return four qubits whose outer gates take 72 and 400 ns, and whose readouts differ."""
    backend = GenericBackendV2(
        4, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(4), dt=4e-9, seed=1
    )
    target = backend.target
    for pair in target["cz"]:
        target["cz"][pair].duration, target["cz"][pair].error = (
            400e-9 if 3 in pair else 72e-9,
            0.008,
        )
    for qubit, own in enumerate(target.qubit_properties):
        own.t1, own.t2 = 100e-6, 80e-6
        target["sx"][qubit,].duration = target["x"][qubit,].duration = 32e-9
        target["measure"][qubit,].duration = 1e-6 * (1 + qubit)
    return backend


def test_a_quick_gate_beside_a_slow_one_gets_its_own_infidelity():
    backend, options = (
        ScheduledBackend(unequal_line().target, seed=Noiseless(1)),
        {"measure_qubits": False},
    )
    experiment = DeviceTomography(
        backend, couplers=[(0, 1), (2, 3)], num_settings=96, max_repetitions=32, seed=1, **options
    )
    for pair, gate in value_of(experiment.run(shots=4000), "device").gates.items():
        truth, found = backend.infidelity("cz", pair), 1 - gate.process_fidelity
        assert_within_bars(found, truth, EXPECTED, widest=0.2 * truth / 5)


@pytest.mark.parametrize("analysis", [ALAPScheduleAnalysis, ASAPScheduleAnalysis])
def test_no_pair_of_a_map_waits_before_its_last_pulse(analysis):
    backend = unequal_line()
    for qubit in range(4):
        backend.target["measure"][qubit,].duration = 1e-6
    for circuit in DeviceTomography(backend, **SMALL).circuits()[::3]:
        assert not hidden_waits(circuit, backend.target, analysis).any()


@pytest.mark.parametrize(
    "kind",
    [
        qpt.LowRankProcessTomography,
        qpt.AmplifiedTomography,
        qpt.BlockwiseTomography,
        qpt.UnitaryTomography,
        qpt.CorruptedSensingTomography,
        qpt.LindbladTomography,
    ],
)
def test_other_experiments_wait_for_one_pulse_at_most_before_their_readout(kind):
    backend, options = unequal_line(), SMALL if kind is qpt.AmplifiedTomography else {"seed": 1}
    process = Repeat(CZGate()) if kind is qpt.LindbladTomography else CZGate()
    for circuit in kind(process, backend, (0, 1), **options)._transpiled_circuits()[:12]:
        # Qubit 0 is read 1 us sooner. It must wait after its rotation, where calibration sees it.
        assert [item.name for item in circuit.data[-3:]] == ["barrier", "measure", "measure"]
        circuit.data = circuit.data[:-2]
        assert hidden_waits(circuit, backend.target).max() < 33e-9


def test_pairs_run_together_and_each_in_its_own_order():
    (first, *_) = DeviceTomography(FakeManilaV2(), **SMALL | {"num_settings": 128})._rounds()
    parts = [first.metadata(index)["lowrank_qpt"]["parts"] for index in range(128)]
    one, other = ([own[at]["layer"] for own in parts] for at in (0, 1))
    assert sorted(one) == sorted(other)
    assert list(map(len, one)) == list(map(len, other))
    assert np.mean([a == b for a, b in zip(one, other, strict=True)]) < 0.4


@pytest.mark.parametrize(("kind", "num_rounds"), [(FakeKingston, 3), (FakeMiami, 4)])
def test_a_large_map_keeps_each_round_in_one_of_few_jobs(kind, num_rounds):
    experiment = DeviceTomography(backend := kind(), seed=1)
    rounds = experiment._rounds()
    jobs = [Counter(one for one, _ in job) for job in experiment._jobs(rounds)]
    assert len(jobs) <= num_rounds + 3
    assert [size for job in jobs for size in job.values()] == [len(one.steps) for one in rounds]
    assert experiment.cost().circuits <= 1.5 * 256 * num_rounds
    live = {one.index for one in experiment._chip().qubits if one.live}
    for name in "delay", "x":
        own = [one.sites for one in rounds if one.task.operation[0] == name]
        assert {qubit for sites in own for site in sites for qubit in site} == live
        edges = set(backend.coupling_map)
        for first, second in (pair for sites in own for pair in combinations(sites, 2)):
            assert not any((a, b) in edges or a == b for a in first for b in second)


def test_a_map_to_ten_percent_takes_under_twenty_seconds():
    check = DeviceTomography(FakeTorino(), precision=0.1, seed=1).check()
    assert check.seconds <= 20
    assert check.expected_error == pytest.approx(0.1 * check.reported_infidelity, rel=0.05)


def test_the_instructions_that_fill_a_job_are_counted_right():
    experiment = DeviceTomography(FakeManilaV2(), **SMALL)
    for one in experiment._rounds():
        for index, step in enumerate(one.steps):
            (circuit,) = experiment._built([(one, index)])
            qubit = circuit.qubits[one.sites[0][0]]
            on_one = Counter(item.name for item in circuit.data if qubit in item.qubits)
            del on_one["barrier"]
            own, in_all = device_experiment._instructions(one, step)
            assert (+own, +in_all) == (on_one, Counter(circuit.count_ops()))


def test_the_couplers_of_a_qubit_that_is_not_operational_are_left_out():
    server = Server()
    properties = server.backend_properties()
    flag = {**properties["qubits"][2][0], "name": "operational", "unit": "", "value": 0}
    properties["qubits"][2].append(flag)
    server.backend_properties = lambda *_, **__: json.loads(json.dumps(properties))
    experiment = DeviceTomography(server.device, measure_qubits=False, **SMALL)
    assert "couplers-left-out" in codes(experiment.check())
    device = value_of(experiment.run(shots=50), "device")
    assert (len(device.gates), sorted(device.left_out)) == (2, [(1, 2), (2, 3)])
    assert "qubit 2: the backend reports it as dead" in device.summary()


def test_counts_of_a_newer_release_ask_for_an_upgrade():
    experiment = DeviceTomography(FakeManilaV2(), couplers=[(0, 1)], **SMALL)
    data = experiment.run(analysis=None, shots=10).block_for_results()
    for result in data.data():
        result["metadata"]["lowrank_qpt"] = {"version": 99}
    with pytest.raises(ValueError, match="Upgrade"):
        recorded_device(data)
    assert "Upgrade" in DeviceAnalysis().run(data).block_for_results().analysis_errors()


def with_rzz():
    target = unequal_line().target
    places = {pair: InstructionProperties(80e-9, 0.008) for pair in target["cz"]}
    target.add_instruction(RZZGate(Parameter("angle")), places)
    model = noise.NoiseModel(["cz", "rzz", "rz", "sx", "x"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.016, 2), "rzz")
    return AerSimulator(target=target, noise_model=model)


def test_a_coupler_that_lacks_the_gate_is_not_called_dead():
    target = unequal_line().target
    target.add_instruction(ECRGate(), {(0, 1): InstructionProperties(80e-9, 0.008)})
    target["measure"][3,].error = 0.6
    backend = AerSimulator(target=target)
    for gate, reason in ("ecr", "(1, 2), (2, 3): it has no ecr"), ("cz", "(2, 3): the backend"):
        assert reason in DeviceTomography(backend, gate=gate, **SMALL).check().warnings[0]


def test_the_user_chooses_the_gate():
    options = {"couplers": [(0, 1)], "measure_qubits": False, "num_settings": 96, "seed": 1}
    experiment = DeviceTomography(with_rzz(), gate=RZZGate(0.3), **options)
    saved = json.loads(json.dumps(experiment, cls=ExperimentEncoder), cls=ExperimentDecoder)
    device = value_of(saved.run(with_rzz(), shots=10**6), "device")
    assert list(device.table().gate) == ["rzz"]
    assert device.gates[0, 1].targets["gate"] == pytest.approx(RZZGate(0.3).to_matrix())
    assert 1 - device.gates[0, 1].process_fidelity.n == pytest.approx(0.015, rel=0.01)
    gates = (one for circuit in experiment.circuits() for one in circuit if one.name != "barrier")
    assert {(one.name, *one.params) for one in gates if len(one.qubits) == 2} == {("rzz", 0.3)}


@pytest.mark.parametrize(
    ("gate", "words"),
    [("rzz", "needs its angle"), ("ecr", "gates are cz, rzz"), ("sx", "two-qubit"), (3, "not 3")],
)
def test_a_gate_that_cannot_be_mapped_is_refused(gate, words):
    with pytest.raises(ValueError, match=words):
        DeviceTomography(with_rzz(), gate=gate)


def test_a_reported_t2_above_twice_t1_does_not_stop_a_simulated_map():
    backend = FakeManilaV2()
    model = noise.NoiseModel.from_backend(backend)
    model._custom_noise_passes[0]._t2s[:] = 1.0  # As FakeTorino's own model has on some qubits
    experiment = DeviceTomography(backend, couplers=[(0, 1)], **SMALL)
    data = experiment.run(analysis=None, shots=10, noise_model=model)
    assert len(recorded_device(data.block_for_results()).idling) == 1


def test_the_depth_of_an_x_round_allows_for_the_error_of_the_pulses_between():
    task = Task(("x",), [[(0,)]], FakeKingston().target)
    with mock.patch.object(Task, "_errors", return_value=(1 / 256, 3 / 256, 0.01)):
        assert task.subject(None, 48).longest == 64
