"""Nothing is spent on a run that cannot work."""

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, SXGate
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BatchExperiment
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from qiskit_lowrank_qpt import (
    AmplifiedTomography,
    ChoiStateTomography,
    LowRankProcessTomography,
    PolarIteration,
    UnitaryTomography,
)
from qiskit_lowrank_qpt.framework import limits
from tests.ibm_server import Server
from tests.oracles import asymmetric_circuit, value_of


@pytest.fixture(scope="module")
def torino():
    return FakeTorino()


def codes(checked):
    return [warning.code for warning in checked.warnings]


def test_the_check_says_what_would_run():
    server = Server()
    check = LowRankProcessTomography(CXGate(), server.device, (2, 1), seed=1).check(shots=500)
    assert check.gates == {("cx", (2, 1)): 1}
    assert (check.cost.circuits, check.cost.shots, check.cost.jobs) == (128, 64_000, 1)
    assert check.seconds == pytest.approx(64_000 * 256e-6 + 2, rel=0.02)
    error = server.device.target["cx"][2, 1].error
    assert check.reported_infidelity == pytest.approx(1.25 * error)
    assert "1 cx on 2, 1" in check.summary()
    assert (check.warnings, server.requests) == ((), 0)


@pytest.mark.parametrize(
    "options", [{"twirling": {"enable_gates": True}}, {"dynamical_decoupling": {"enable": True}}]
)
def test_a_sampler_that_changes_the_process_is_named(options, caplog):
    server = Server()
    tomography = LowRankProcessTomography(asymmetric_circuit(1), seed=1)
    sampler = qiskit_ibm_runtime.SamplerV2(server.device, options=options)
    assert "process-changed" in codes(tomography.check(sampler=sampler))
    plain = qiskit_ibm_runtime.SamplerV2(server.device)
    assert "process-changed" not in codes(tomography.check(sampler=plain))
    if "twirling" not in options:
        assert "process-changed" in codes(value_of(tomography.run(sampler=sampler)))
        assert "changes the process" in caplog.text


def test_dead_couplers_are_named_and_ancillas_avoid_them(torino):
    assert "dead-gates" in codes(LowRankProcessTomography(CZGate(), torino, (15, 20)).check())
    assert codes(LowRankProcessTomography(CZGate(), torino, (0, 1)).check(shots=10**4)) == []
    choi = ChoiStateTomography(SXGate(), torino, [15])
    assert torino.target["cz"][15, 19].error == 1
    assert 19 not in choi.physical_qubits
    assert "dead-gates" not in codes(choi.check())
    assert "noisy-settings" in codes(choi.check())


def test_a_gate_too_good_for_the_experiment_is_named(torino):
    assert codes(LowRankProcessTomography(SXGate(), torino, [1]).check()) == ["too-good-to-resolve"]
    assert codes(AmplifiedTomography(SXGate(), torino, [1]).check()) == []


def test_run_options_of_an_ibm_device_are_checked_and_passed_on():
    server = Server()
    tomography = LowRankProcessTomography(asymmetric_circuit(1), server.device, seed=1)
    with pytest.raises(ValueError, match="rep_delay is 250 s"):
        tomography.run(rep_delay=250)
    assert server.requests == 0
    tomography.run(max_execution_time=60, rep_delay=3e-4, analysis=None).block_for_results()
    (job,) = server.queue.values()
    assert job["options"]["max_execution_time"] == 60
    options = job["inputs"]["options"]
    assert options.get("execution", options)["rep_delay"] == 3e-4  # Older releases nest it.


def test_a_design_that_the_analysis_cannot_use_is_refused():
    server = Server()
    tomography = LowRankProcessTomography(CXGate(), server.device, seed=1, num_settings=8)
    tomography.analysis.set_options(method=PolarIteration())
    for attempt in tomography.check, tomography.run:
        with pytest.raises(ValueError, match="UnitaryTomography"):
            attempt()
    assert server.requests == 0
    assert UnitaryTomography(CXGate(), server.device).check().cost.circuits


def test_jobs_stay_under_the_limit_on_two_qubit_gates(monkeypatch):
    monkeypatch.setitem(limits._LIMITS, "two-qubit gates", 1000)
    server = Server()
    tomography = AmplifiedTomography(CXGate(), server.device, max_repetitions=16, seed=1)
    tomography.run(analysis=None, shots=1).block_for_results()
    gates = [
        sum(circuit.count_ops().get("cx", 0) for circuit in circuits)
        for circuits in map(server.circuits, server.queue)
    ]
    assert 1000 - 16 < min(gates[:-1]) <= max(gates) <= 1000
    assert tomography.cost(1).jobs == len(gates) > 1


def test_the_busiest_qubit_limits_a_job(monkeypatch):
    monkeypatch.setitem(limits._LIMITS, "control instructions on one qubit", 300)
    circuit = QuantumCircuit(4)
    for _ in range(50):
        circuit.sx(range(4))
    assert [len(job) for job in limits.batches([circuit] * 5, 100, ibm=True)] == [2, 2, 1]
    with pytest.raises(ValueError, match="One circuit has 350 control instructions"):
        list(limits.batches([circuit.repeat(3).decompose()], 100, ibm=True))


def test_in_a_composite_the_shots_are_those_of_the_composite():
    part = LowRankProcessTomography(asymmetric_circuit(1), seed=1)
    batch = BatchExperiment([part], AerSimulator(), flatten_results=False)
    data = batch.run(analysis=None, shots=300).block_for_results()
    assert sum(sum(one["counts"].values()) for one in data.data()) == part.cost(300).shots


@pytest.mark.parametrize("kind", [LowRankProcessTomography, AmplifiedTomography])
@pytest.mark.usefixtures("expected_counts")
def test_the_expected_error_bar_is_the_one_that_comes(kind):
    gate = (CXGate(), (3, 4)) if kind is LowRankProcessTomography else (SXGate(), [2])
    tomography = kind(gate[0], FakeManilaV2(), gate[1], seed=1)
    tomography.analysis.set_options(plot=False)
    ratio = tomography.check().expected_error / value_of(tomography.run()).process_fidelity.s
    assert abs(np.log2(ratio)) < 1
