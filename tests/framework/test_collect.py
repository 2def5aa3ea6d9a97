"""Counts that were paid for are never lost, shown with IBM's client over a stand-in server."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit_experiments.framework import ExperimentData

from qiskit_lowrank_qpt import (
    AmplifiedTomography,
    CompilationTomography,
    LowRankAnalysis,
    LowRankProcessTomography,
    MaximumLikelihood,
    collect,
)
from qiskit_lowrank_qpt.framework import delivery
from tests.ibm_server import Server, too_many_requests
from tests.oracles import asymmetric_circuit, value_of

GATE = asymmetric_circuit(1)


def experiment(server, size=8, **options):
    built = LowRankProcessTomography(GATE, server.device, seed=1, **options)
    built.set_experiment_options(max_circuits=size)
    built.analysis.set_options(plot=False)
    return built


def indices(data):
    return sorted(result["metadata"]["lowrank_qpt"]["index"] for result in data.data())


def failing(names, times):
    left = [times]

    def event(name, number):
        if name in names and left[0] > 0:
            left[0] -= 1
            raise ConnectionError("The network is down")

    return event


@pytest.mark.parametrize("request_name", ["poll", "fetch"])
def test_a_lost_request_is_tried_again_and_said(request_name, caplog):
    server = Server(failing([request_name], 3))
    data = experiment(server).run().block_for_results()
    assert indices(data) == server.indices() == list(range(experiment(server).cost().circuits))
    assert value_of(data).process_fidelity.n > 0.98
    assert "has not failed" in caplog.text
    assert not data.job_errors()


def test_a_job_stays_attached_when_waiting_ends():
    server = Server(failing(["poll"], np.inf))
    data = experiment(server).run(analysis=None).block_for_results()
    assert not data.data()
    server.event = failing([], 0)
    assert value_of(collect(data)).process_fidelity.n > 0.98
    assert indices(data) == server.indices()
    assert server.requests == len(data.job_ids)


def test_retrieved_jobs_are_analysed_although_one_failed():
    server = Server(failing=[1])
    ids = experiment(server).run(analysis=None).block_for_results().job_ids
    data = ExperimentData()
    data.add_jobs([server.job(one) for one in ids])
    data = LowRankAnalysis(target=GATE, plot=False).run(data).block_for_results()
    (result,) = data.analysis_results("reconstruction", dataframe=True).value
    assert indices(data) == server.indices("Completed")
    assert "Only" in result.warnings[0]


def test_a_refused_job_has_no_id():
    def refuse(name, number):
        if (name, number) == ("submit", 1):
            raise ConnectionError("refused")

    server = Server(refuse)
    data = experiment(server).run().block_for_results()
    assert data.job_ids == list(server.queue)
    assert "refused" in data.job_errors()


def test_a_timeout_cancels_more_jobs_than_the_framework_has_threads():
    server = Server(held=True)
    experiment(server, size=2).run(timeout=0.1, analysis=None).block_for_results()
    assert len(server.queue) >= 13
    assert {server.status(job_id) for job_id in server.queue} == {"Cancelled"}


def test_a_ticket_gives_the_result_of_the_run_and_holds_no_tag_of_the_user(tmp_path):
    server, ticket = Server(), tmp_path / "ticket.json"
    tomography = experiment(server)
    tomography.analysis.set_options(method=MaximumLikelihood(rank=2))
    direct = value_of(tomography.run(ticket=ticket, job_tags=["a-secret"]))
    later = value_of(collect(ticket, server.device))
    assert later.summary() == direct.summary()
    assert all("a-secret" in one["options"]["job_tags"] for one in server.queue.values())
    assert "a-secret" not in ticket.read_text()
    with pytest.raises(ValueError, match="exists"):
        tomography.run(ticket=ticket)
    assert value_of(collect(ticket)).summary() == direct.summary()  # It holds the counts by now.
    assert server.requests == tomography.cost().jobs


def test_a_ticket_of_another_service_is_refused(tmp_path):
    data = experiment(Server(held=True)).run(ticket=tmp_path / "ticket.json", analysis=None)
    for job in data.jobs():
        job.release()
    with pytest.raises(ValueError, match="job0 cannot be retrieved"):
        collect(tmp_path / "ticket.json", Server())


def test_an_amplified_run_is_collected(tmp_path):
    server, ticket = Server(), tmp_path / "ticket.json"
    tomography = AmplifiedTomography(GATE, server.device, max_repetitions=4, seed=1)
    tomography.analysis.set_options(plot=False)
    direct = value_of(tomography.run(ticket=ticket, shots=100))
    assert value_of(collect(ticket, server)).summary() == direct.summary()


def test_the_rounds_of_compilation_survive_a_lost_connection(tmp_path, caplog):
    def event(name, number):
        if name == "poll" and number == 1:
            raise ConnectionError("The network is down")

    server, ticket = Server(event), tmp_path / "ticket.json"
    tomography = CompilationTomography(GATE, server.device, max_rounds=2, seed=1, start="random")
    tomography.analysis.set_options(plot=False)
    stopped = tomography.run(analysis=None, ticket=ticket)
    assert "Continue it with run(resume=data)" in caplog.text
    server.event = failing([], 0)
    data = tomography.run(resume=stopped, ticket=ticket)
    assert value_of(data).process_fidelity.n > 0.97
    assert len(data.data()) == len(server.indices()) <= tomography.cost().circuits
    assert len(collect(ticket, server, analysis=None).data()) == len(data.data())


class Faults:
    """Loses requests and answers at random, limits their rate, and interrupts the run once."""

    def __init__(self, rng, outage):
        self.rng, self.rate, self.lock = rng, rng.choice([0.1, 0.4]), threading.Lock()
        self.steps_left, self.outage = rng.integers(14), outage
        self.refusing = rng.choice([0.0, 0.0, 0.4, 0.8])
        if outage and rng.random() < 0.7:  # Most such runs should get as far as the outage.
            self.steps_left, self.rate, self.refusing = -1, 0.0, 0.0

    def __call__(self, name, number):
        with self.lock:
            self.steps_left -= 1
            interrupt, lost = self.steps_left == -1, self.rng.random() < self.rate
            refused = name == "submit" and self.rng.random() < self.refusing
        if refused:
            raise too_many_requests()
        if interrupt and name in ("submit", "accepted"):
            raise KeyboardInterrupt
        if lost or (self.outage and name == "poll"):
            raise ConnectionError("lost")


def test_no_random_fault_loses_or_repeats_a_circuit(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "_REFUSALS", 3)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # It would take a third of the time.
    rng, ends, resent = np.random.default_rng(1), [], 0
    server = Server()
    tomography = experiment(server, size=1, num_settings=3, mitigate_readout=False)
    for run in range(200):
        server.queue, server.requests, server.event = {}, 0, Faults(rng, outage=run % 5 == 0)
        server.failing = np.flatnonzero(rng.random(3) < 0.2)
        ticket, reached = tmp_path / f"{run}.json", None
        with suppress(KeyboardInterrupt, ConnectionError, type(too_many_requests())):
            data = tomography.run(analysis=None, ticket=ticket, shots=4, private=True)
            if rng.random() < 0.8:  # Otherwise the program ends while it waits.
                reached = indices(data.block_for_results())
            for job in data.jobs():
                job.release()
        submitted, finished = server.indices(), server.indices("Completed")
        ends.append("cut off" if reached is None else reached == finished)
        server.event = failing(["poll", "fetch"], rng.integers(4))
        assert indices(collect(ticket, server, analysis=None)) == finished
        assert server.indices() == submitted == sorted(set(submitted))
        if len(submitted) < 3:
            resent += 1
            completed = collect(ticket, server, analysis=None, send_missing=True)
            assert server.indices() == [0, 1, 2]
            assert indices(completed) == server.indices("Completed")
        assert all(one["options"]["private"] for one in server.queue.values())
    assert resent >= 20
    assert min(map(ends.count, ["cut off", True, False])) >= 5


def test_ctrl_c_during_a_submission_waits_for_its_id(tmp_path, ctrl_c):
    def interrupt(name, number):
        if (name, number) == ("accepted", 1):
            signal.raise_signal(signal.SIGINT)

    server, ticket = Server(interrupt), tmp_path / "ticket.json"
    server.jobs = None  # Only the ticket can know the ids.
    with pytest.raises(KeyboardInterrupt):
        experiment(server).run(ticket=ticket, sampler=qiskit_ibm_runtime.SamplerV2(server.device))
    assert collect(ticket, server, analysis=None).job_ids == ["job0", "job1"]


_QUEUED = """
import sys, pathlib
from tests.framework.test_collect import Server, experiment
folder = pathlib.Path(sys.argv[1])
data = experiment(Server(held=True, file=folder / "server")).run(ticket=folder / "ticket.json")
print("queued", flush=True)
data.block_for_results()
"""


def test_a_killed_program_is_recovered_from_its_ticket(tmp_path):
    root = Path(__file__).parents[2]
    paths = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        [sys.executable, "-c", _QUEUED, tmp_path],
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": paths},
    ) as program:
        line = program.stdout.readline()
        program.kill()
    assert line == b"queued\n"
    recovered = value_of(collect(tmp_path / "ticket.json", Server(file=tmp_path / "server")))
    undisturbed = value_of(experiment(Server()).run())
    assert recovered.summary() == undisturbed.summary()
    np.testing.assert_array_equal(recovered.data.counts, undisturbed.data.counts)
