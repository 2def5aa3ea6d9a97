"""Every way to counts keeps their jobs, their backend and their date."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, SXGate
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.execution_span import ExecutionSpans, SliceSpan
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_lowrank_qpt as qpt
from qiskit_lowrank_qpt.amplified.analysis import recorded_sequences
from qiskit_lowrank_qpt.data.records import Records
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.lindblad import Repeat
from tests.ibm_server import Server
from tests.oracles import asymmetric_circuit, value_of

MANILA = FakeManilaV2()
SMALL = {"num_settings": 16, "max_repetitions": 2, "seed": 1}


class TimedServer(Server):
    """It says that it ran the last job first, an hour before the one submitted before it."""

    def started(self, job_id):
        return datetime(2025, 3, 2, 12 - self.queue[job_id]["number"], tzinfo=UTC).isoformat()

    def job_results(self, job_id):
        result, start = json.loads(super().job_results(job_id)), self.started(job_id)
        if self.queue[job_id]["program"] == "executor":
            result["metadata"]["chunk_timing"] = [{"start": start, "stop": start, "parts": []}]
        else:
            spans = ExecutionSpans([SliceSpan(*[datetime.fromisoformat(start)] * 2, {})])
            result["__value__"]["metadata"]["execution"] = {"execution_spans": spans}
        return json.dumps(result, cls=RuntimeEncoder)

    def job_metadata(self, job_id):
        return {"timestamps": {"running": self.started(job_id)}}


def amplified(process, backend, qubits=None, **arguments):
    experiment = qpt.AmplifiedTomography(process, backend, qubits, **SMALL)
    experiment.set_experiment_options(max_circuits=6)
    return experiment.run(shots=20, analysis=None, **arguments).block_for_results()


def record_of(data, dim=2):
    return recorded_sequences(Records(data.data()), np.eye(dim)).provenance


def test_a_run_keeps_its_jobs_its_device_and_its_durations():
    circuit = QuantumCircuit(2)
    circuit.delay(1600, 0)
    circuit.sx(1)
    circuit.cx(0, 1)
    before = time.time()
    data = amplified(circuit, MANILA, (4, 3))
    decoded = json.loads(json.dumps(data, cls=ExperimentEncoder), cls=ExperimentDecoder)
    target = MANILA.target
    durations = {
        "gate": 1600 * target.dt + target["cx"][4, 3].duration,
        "pulse": target["sx"][4,].duration,
    }
    for record in record_of(data, 4), record_of(decoded, 4):
        assert record.jobs.tolist() == np.repeat(data.job_ids, [6, 6, 4]).tolist()
        assert record.positions.tolist() == [row % 6 for row in range(16)]
        assert record.order().tolist() == list(range(16))
        assert before <= record.times.min() <= record.times.max() <= time.time()
        assert datetime.fromisoformat(record.date).timestamp() == int(record.times.min())
        assert (record.backend, record.device_qubits) == ("fake_manila", (4, 3))
        assert record.durations == pytest.approx(durations)


def test_without_reported_durations_only_delays_have_one():
    circuit = QuantumCircuit(1)
    circuit.delay(2, 0, "us")
    assert record_of(amplified(circuit, AerSimulator())).durations == {"gate": 2e-6}
    circuit.x(0)
    record = record_of(amplified(circuit, None, sampler=StatevectorSampler()))
    assert (record.backend, record.durations, len(set(record.jobs))) == (None, {}, 3)


def test_the_time_of_execution_comes_with_a_run_a_ticket_and_retrieved_jobs(tmp_path):
    server, ticket = TimedServer(), tmp_path / "ticket.json"
    direct = amplified(SXGate(), server.device, [2], ticket=ticket)
    retrieved = ExperimentData()
    retrieved.add_jobs([server.job(one) for one in direct.job_ids[::-1]])
    retrieved = qpt.AmplifiedAnalysis(target=SXGate(), plot=False).run(retrieved)
    result = value_of(retrieved.block_for_results())
    collected = qpt.collect(ticket, server, analysis=None)
    for record in record_of(direct), record_of(collected), result.provenance:
        assert record.order().tolist() == [*range(10, 16), *range(4, 10), *range(4)]
        assert (record.backend, record.date) == ("ibm_standin", "2025-03-02T10:00:00+00:00")
    assert "on ibm_standin, 2025-03-02 (UTC)" in result.summary(full=True)


def test_counts_without_a_stamp_keep_their_order_within_each_job():
    data = amplified(SXGate(), AerSimulator())
    for result in data.data():
        del result["metadata"]["lowrank_qpt"]["job"]
    record = record_of(data)
    assert record.order().tolist() == list(range(16))
    assert (record.backend, record.date) == (None, None)


def test_the_circuits_of_two_backends_are_not_analysed_together():
    runs = amplified(SXGate(), AerSimulator()), amplified(SXGate(), MANILA)
    with pytest.raises(ValueError, match="backends aer_simulator and fake_manila"):
        Records([*runs[0].data(), *runs[1].data()])


@pytest.mark.parametrize("on_device", [False, True])
def test_each_coupler_of_a_map_has_its_record(on_device):
    backend = Server().device if on_device else MANILA
    experiment = qpt.DeviceTomography(backend, couplers=[(0, 1), (3, 4)], **SMALL)
    data = recorded_device(experiment.run(shots=20, analysis=None).block_for_results())
    pairs = [coupler.pair for coupler in data.chip.couplers]
    own = [MANILA.target[CXGate().name][pair].duration for pair in pairs]
    for pair, seconds, sequences in zip(pairs, own, data.sequences, strict=True):
        record = sequences.provenance
        assert (record.backend, record.device_qubits) == (backend.name, pair)
        assert sorted(record.positions) == sorted(record.order()) == list(range(16))
        assert record.durations["gate"] == pytest.approx(seconds)
    assert data.provenance.date == record.date


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (qpt.LowRankProcessTomography, {}),
        (qpt.ChoiStateTomography, {}),
        (qpt.CompilationTomography, {"max_rounds": 1, "order": "inverse"}),
        (qpt.LindbladTomography, {"times": [1, 2], "num_jumps": 0}),
    ],
)
def test_other_results_keep_the_job_of_each_row(kind, options, tmp_path):
    gate = asymmetric_circuit(1)
    process = Repeat(gate) if kind is qpt.LindbladTomography else gate
    experiment = kind(process, AerSimulator(), [2], seed=1, **options)
    experiment.analysis.set_options(plot=False, error_bars=False)
    data = experiment.run(shots=100).block_for_results()
    qpt.save(value_of(data), tmp_path / "result.json")
    run = qpt.read_run(tmp_path / "result.json")
    assert len(run.provenance) == len(run.data)
    assert set(run.provenance.jobs) <= set(data.job_ids)
    assert (run.provenance.backend, run.provenance.device_qubits) == ("aer_simulator", (2,))
