"""Submitting, leaving and collecting with the command, over a stand-in for IBM's server."""

import signal
import threading
from pathlib import Path

import pytest

from qiskit_lowrank_qpt.cli.arguments import EXPERIMENTS
from tests.ibm_server import Server

QASM = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[{}]; {};'


@pytest.fixture
def server(command, monkeypatch):
    Path("h.qasm").write_text(QASM.format(1, "h q[0]; t q[0]"))
    Path("cx.qasm").write_text(QASM.format(2, "cx q[0], q[1]"))
    server = Server()
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: server)
    return server


def test_a_detached_run_is_collected_with_its_flags(command, server):
    server.held = True
    left = command("run h.qasm --backend ibm_standin --detach --seed 1 --rank 2 --json").json
    assert left == {"ticket": "h.ticket.json", "job_ids": ["job0"]}
    server.held = False
    collected = command("collect h.ticket.json --json").json
    assert server.requests == 1
    server.requests = 0  # The same job gets the same shots.
    direct = command("run h.qasm --backend ibm_standin --seed 1 --rank 2 --json").json
    assert collected["process_fidelity"] == direct["process_fidelity"]
    assert collected["rank"] == 2


def test_ctrl_c_while_waiting_says_how_to_collect(command, server, ctrl_c):
    first = threading.Lock()

    def interrupt(name, number):
        if name == "poll" and first.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    server.held, server.event = True, interrupt
    stopped = command("run h.qasm --backend ibm_standin --ticket t.json")
    assert stopped.status == 130
    assert "lowrank-qpt collect t.json" in stopped.err
    assert server.status("job0") == "Queued"
    server.held = False
    assert "Process fidelity" in command("collect t.json").out


def test_a_dry_run_shows_the_check_and_submits_nothing(command, server):
    shown = command("run cx.qasm --backend ibm_standin --qubits 0,2 --dry-run --json")
    assert sum(one["count"] for one in shown.json["gates"] if one["name"] == "cx") > 1
    assert shown.json["spare_qubits"] == [1]
    assert "Expected error bar" in shown.err
    assert server.requests == 0


def test_a_method_gets_its_design_or_is_refused_before_the_run(command, server):
    line = "run cx.qasm --backend ibm_standin --method polar"
    refused = command(f"{line} --experiment low-rank")
    assert (refused.status, server.requests) == (2, 0)
    assert "--experiment unitary" in refused.err
    assert command(f"{line} --json").json["process_fidelity"] > 0.99


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_runs_on_a_fake_device(command, server, name):
    more = {"idle": "--times 1e-5,4e-5,1e-4", "amplified": "h.qasm --max-repetitions 8"}
    device = "fake_manila" if name in ("choi-state", "compilation") else "fake_armonk"
    done = command(f"run {more.get(name, 'h.qasm')} --backend {device} --experiment {name} --full")
    assert done.status == 0, done.err
    assert EXPERIMENTS[name] in done.out
    (saved,) = Path().glob("*.counts.json")
    assert command(f"fit {saved}").status == 0


def test_a_map_is_detached_collected_and_fitted_again(command, server):
    line = "map --backend ibm_standin --coupler 0,1 --coupler 2,3"
    line += " --num-settings 48 --max-repetitions 4"
    assert "MB compressed" in command(f"{line} --dry-run").err
    assert command(f"{line} --detach --ticket t.json").status == 0
    collected = command("collect t.json --json --report map.html").json
    assert sorted(sorted(one["coupler"]) for one in collected["couplers"]) == [[0, 1], [2, 3]]
    assert max(one["infidelity"] for one in collected["couplers"]) < 0.01
    assert command("fit ibm_standin.counts.json --json").json == collected
    assert "does not apply" in command("fit ibm_standin.counts.json --rank 1").err


def test_a_map_s_missing_jobs_are_sent_when_asked_for(command, server):
    def refuse(name, number):
        if name == "submit":
            raise ConnectionError("The network is down")

    server.event, flags = refuse, "--num-settings 16 --max-repetitions 2 --shots 50 --couplers-only"
    failed = command(f"map --backend ibm_standin --coupler 0,1 --gate cx --ticket t.json {flags}")
    assert (failed.status, "--send-missing" in failed.err) == (2, True)
    server.event = lambda name, number: None
    found = command("collect t.json --send-missing --json").json
    assert (server.indices(), found["couplers"][0]["gate"]) == (list(range(16)), "cx")
    assert [row["t1"] for row in found["qubits"]] == [None, None]
