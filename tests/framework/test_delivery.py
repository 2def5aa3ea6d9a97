"""Every circuit reaches IBM's service once, however it limits jobs and readings."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.circuit.library import SXGate

from qiskit_lowrank_qpt import AmplifiedTomography, DeviceTomography, collect, load, save
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.framework import delivery, limits, waiting
from qiskit_lowrank_qpt.framework.ticket import TicketWriter
from tests.framework.test_collect import experiment, indices
from tests.ibm_server import Server, too_many_requests
from tests.oracles import codes

SMALL = {"num_settings": 16, "max_repetitions": 2, "seed": 1}


class FiveAMinute:
    """IBM's limit on new jobs, by a clock that only our pauses advance."""

    def __init__(self):
        self.now, self.accepted, self.refused = 0.0, [], 0

    def sleep(self, seconds):
        self.now += seconds

    def __call__(self, name, number):
        if name == "submit":
            if sum(self.now - one < 60 for one in self.accepted) >= 5:
                self.refused += 1
                raise too_many_requests()
            self.accepted.append(self.now)


def refusing_after(server, jobs, error=too_many_requests):
    def event(name, number):
        if name == "submit" and len(server.queue) >= jobs:
            raise error()

    server.event = event


def mend(server):
    server.event = lambda name, number: None


def test_a_map_gets_through_a_limit_of_five_jobs_a_minute(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_PAUSE", 0.5)
    monkeypatch.setattr(waiting, "LONGEST_PAUSE", 60.0)
    monkeypatch.setattr(delivery, "time", service := FiveAMinute())
    tomography = DeviceTomography(Server(service).device, measure_qubits=False, **SMALL)
    tomography.set_experiment_options(max_circuits=2)
    data = recorded_device(tomography.run(analysis=None, shots=5).block_for_results())
    assert [(len(one), codes(one)) for one in data.sequences] == [(16, set())] * 4
    assert len(service.accepted) == 16
    # After the first refusals it keeps the pace, and does not take much longer than it must.
    assert service.refused <= 8
    assert service.now < 240


def small_map(server):
    tomography = DeviceTomography(server.device, couplers=[(0, 1), (3, 4)], **SMALL)
    tomography.set_experiment_options(max_circuits=16)
    return tomography


def small_gate(server):
    tomography = AmplifiedTomography(SXGate(), server.device, **SMALL | {"num_settings": 32})
    tomography.set_experiment_options(max_circuits=8)
    return tomography


@pytest.mark.parametrize("make", [experiment, small_gate, small_map])
def test_a_ticket_sends_the_very_circuits_that_were_never_accepted(make, tmp_path):
    whole, server, ticket = Server(), Server(), tmp_path / "ticket.json"
    options = {"analysis": None, "shots": 7, "rep_delay": 3e-4, "private": True}
    make(whole).run(**options).block_for_results()
    refusing_after(server, 1)
    make(server).run(ticket=ticket, **options).block_for_results()
    mend(server)
    collect(ticket, server, analysis=None)
    assert len(server.queue) == 1
    for _ in range(2):
        data = collect(ticket, server, analysis=None, send_missing=True)
        assert list(map(server.circuits, server.queue)) == list(map(whole.circuits, whole.queue))
        assert not data.job_errors()
    assert {sum(result["counts"].values()) for result in data.data()} == {7}
    sent = [one["inputs"]["options"] for one in (*server.queue.values(), whole.queue["job0"])]
    assert all(one == sent[0] for one in sent)
    assert all(one["options"]["private"] for one in server.queue.values())


@pytest.mark.parametrize("with_ticket", [False, True])
def test_the_data_of_a_run_sends_its_missing_jobs_once(with_ticket, tmp_path):
    server, ticket = Server(), tmp_path / "ticket.json" if with_ticket else None
    refusing_after(server, 2, ConnectionError)
    data = experiment(server).run(analysis=None, ticket=ticket).block_for_results()
    mend(server)
    if with_ticket:  # Another program was quicker.
        collect(ticket, server, analysis=None, send_missing=True)
    for _ in range(2):
        collect(data, analysis=None, send_missing=True)
        assert indices(data) == server.indices() == list(range(experiment(server).cost().circuits))
    assert not data.job_errors()


def test_a_job_that_may_have_arrived_is_not_sent_again(tmp_path, caplog):
    def lose_the_answer(name, number):
        if (name, number) == ("accepted", 1):
            raise ConnectionError("lost")

    def no_search(job_tags):
        raise ConnectionError("lost")

    server, ticket = Server(lose_the_answer), tmp_path / "ticket.json"
    server.jobs = no_search
    experiment(server).run(analysis=None, ticket=ticket).block_for_results()
    sent = server.requests
    collect(ticket, server, analysis=None, send_missing=True)
    assert "may have accepted it" in caplog.text
    del server.jobs
    data = collect(ticket, server, analysis=None, send_missing=True)
    assert (server.requests, indices(data)) == (sent, server.indices())


def test_a_copy_of_a_ticket_sends_nothing_twice(tmp_path):
    server, ticket, copy = Server(), tmp_path / "ticket.json", tmp_path / "copy.json"
    refusing_after(server, 1)
    experiment(server).run(analysis=None, ticket=ticket).block_for_results()
    assert server.requests == 1 + 20  # The jobs after the one that was given up were not tried.
    mend(server)
    copy.write_bytes(ticket.read_bytes())
    other = Server()
    other.device.name = "ibm_other"
    with pytest.raises(ValueError, match="cannot go to ibm_other"):
        collect(ticket, other.device, send_missing=True)
    for path in ticket, copy:
        data = collect(path, server, analysis=None, send_missing=True)
        assert indices(data) == server.indices() == list(range(experiment(server).cost().circuits))


def test_a_refusal_after_a_job_was_accepted_does_not_send_it_twice():
    def event(name, number):
        if (name, number) == ("accepted", 1):
            raise too_many_requests()

    data = experiment(server := Server(event)).run(analysis=None).block_for_results()
    assert indices(data) == server.indices() == list(range(experiment(server).cost().circuits))


def test_a_job_that_went_without_its_tag_is_not_known_to_be_missing():
    entry = {"id": None, "tag": "lost", "unsent": False}
    assert delivery.located(Server(), entry | {"tagged": False}) == (None, False)
    assert delivery.located(Server(), entry | {"tagged": True}) == (None, True)


def test_two_programs_cannot_send_at_once(tmp_path):
    server, ticket = Server(), tmp_path / "ticket.json"
    refusing_after(server, 1)
    experiment(server).run(analysis=None, ticket=ticket).block_for_results()
    mend(server)
    with TicketWriter(ticket).sending(), pytest.raises(ValueError, match="still sending"):
        collect(ticket, server, send_missing=True)
    save(replace(load(ticket), experiment=None), ticket)  # As release 0.2.0 wrote it
    with pytest.raises(ValueError, match="does not hold its experiment"):
        collect(ticket, server, send_missing=True)
    assert len(server.queue) == 1


def test_a_private_result_is_kept_by_the_program_that_reads_it(tmp_path):
    server, ticket = Server(), tmp_path / "ticket.json"
    direct = experiment(server).run(analysis=None, ticket=ticket, private=True).block_for_results()
    assert server.job("job0").result() is None
    later = collect(ticket, server, analysis=None)
    counts = [sorted(counts_of(one) for one in data.data()) for data in (direct, later)]
    assert counts[0] == counts[1]
    assert len(counts[0]) == len(server.indices())


def counts_of(result):
    return result["metadata"]["lowrank_qpt"]["index"], sorted(result["counts"].items())


def test_a_sampler_of_the_user_gets_the_tag_and_is_needed_to_send_more(tmp_path):
    def event(name, number):
        if (name, number) == ("accepted", 0):
            raise ConnectionError("lost")
        if name == "submit" and number:
            raise too_many_requests()

    server, ticket = Server(event), tmp_path / "ticket.json"
    sampler = qiskit_ibm_runtime.SamplerV2(server.device, {"environment": {"job_tags": ["mine"]}})
    data = experiment(server).run(sampler=sampler, analysis=None, ticket=ticket)
    assert data.block_for_results().job_ids == ["job0"]
    assert server.queue["job0"]["options"]["job_tags"] == ["mine", load(ticket).jobs[0]["tag"]]
    assert sampler.options.environment.job_tags == ["mine"]
    mend(server)
    with pytest.raises(ValueError, match="sampler of your own"):
        collect(ticket, server, send_missing=True)
    data = collect(ticket, server, analysis=None, send_missing=True, sampler=sampler)
    assert indices(data) == list(range(experiment(server).cost().circuits))


@pytest.mark.parametrize(("size", "granted", "batched"), [(8, 1, 1), (8, 0, 0), (1000, 1, 0)])
def test_several_jobs_go_in_a_batch_where_one_is_granted(size, granted, batched, monkeypatch):
    seen = Counter()

    class Batch(qiskit_ibm_runtime.Batch):
        def __init__(self, backend):
            if not granted:
                raise RuntimeError("This plan has no batches.")
            super().__init__(backend)

        def _run(self, *arguments, **keywords):
            seen["jobs"] += 1
            return super()._run(*arguments, **keywords)

        def close(self):
            seen["closed"] += 1

    monkeypatch.setattr(qiskit_ibm_runtime, "Batch", Batch)
    tomography = experiment(server := Server(), size)
    tomography.run(analysis=None, shots=5).block_for_results()
    assert len(server.queue) == tomography.cost().jobs
    assert (seen["jobs"], seen["closed"]) == (batched * len(server.queue), batched)


def test_jobs_join_a_session_that_is_open(monkeypatch):
    monkeypatch.setattr(qiskit_ibm_runtime, "Batch", pytest.fail)
    with qiskit_ibm_runtime.Session((server := Server()).device):
        experiment(server).run(analysis=None, shots=5).block_for_results()
    assert len(server.queue) > 1


@pytest.mark.parametrize("width", [1, 10])
def test_the_limit_on_instructions_holds_for_each_qubit(width, monkeypatch):
    monkeypatch.setitem(limits._LIMITS, "control instructions on one qubit", 1000)
    circuit = QuantumCircuit(width)
    for qubit in np.tile(range(width), 100).tolist():
        circuit.sx(qubit)
    # Each takes 50 instructions to start and 2 for a pulse, so four fill a job.
    assert list(map(len, limits.batches([circuit] * 7, 1000, ibm=True))) == [4, 3]
