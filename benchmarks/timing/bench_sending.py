"""What it takes to send the map of a large device through IBM's client."""

import tempfile
from pathlib import Path

from qiskit_ibm_runtime import fake_provider

from benchmarks.harness import Table, in_fresh_process, timed
from qiskit_lowrank_qpt import DeviceTomography
from tests.ibm_server import Server


def sent(name, options):
    """Return the circuits, the jobs, the seconds and the ticket's bytes of a map that is queued."""

    def forget_circuits(event, number):
        if event == "accepted":
            server.queue[f"job{number}"]["inputs"] = None

    server = Server(forget_circuits, held=True, kind=getattr(fake_provider, name))
    experiment = DeviceTomography(server.device, seed=1, **options)
    with tempfile.TemporaryDirectory() as folder:
        ticket = Path(folder, "ticket.json")
        data, seconds = timed(experiment.run, analysis=None, ticket=ticket)
        for job in data.jobs():
            job.release()
        return experiment.cost().circuits, len(server.queue), seconds, ticket.stat().st_size


def run(quick):
    table = Table(
        "Sending a map",
        "The default map, from the call of `run` until the last job is queued, through IBM's "
        "client and a stand-in for its server. Memory is the peak of the process.",
        ["Device", "Circuits", "Jobs", "Seconds", "Ticket, MB", "Peak GB"],
    )
    if quick:
        name, found, peak = "FakeManilaV2", sent("FakeManilaV2", {"num_settings": 16}), None
    else:
        found, peak = in_fresh_process(sent, name := "FakeKingston", {})
    table.add(name, *found[:3], found[3] / 1e6, peak and peak / 1e9)
    yield table
