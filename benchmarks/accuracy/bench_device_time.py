"""The time that amplified tomography and interleaved benchmarking would take on a device."""

from qiskit_experiments.library import InterleavedRB

from benchmarks.accuracy.bench_interleaved import RB_LENGTHS
from benchmarks.harness import Table
from benchmarks.truths.transmons import TransmonBackend
from benchmarks.truths.transmons.cases import TYPICAL
from qiskit_lowrank_qpt import AmplifiedTomography
from qiskit_lowrank_qpt.framework.check import Cost
from qiskit_lowrank_qpt.framework.spending import device_seconds, mean_duration


def run(quick):
    table = Table(
        "What those runs would cost on a device",
        "The circuits of the typical CZ, with the simulator's durations, 250 us between shots and "
        "2 s for the job, as `check` counts them.",
        ["Experiment", "Circuits", "Shots in all", "Device time, s"],
    )
    backend = TransmonBackend(TYPICAL, 1)
    for precision in [] if quick else [None, 0.03, 0.1]:
        check = AmplifiedTomography(TYPICAL.gate, backend, precision=precision, seed=1).check()
        name = "`AmplifiedTomography`" + f", `precision={precision}`" * bool(precision)
        table.add(name, check.cost.circuits, check.cost.shots, check.seconds)
    lengths, samples = ([1, 4], 1) if quick else (RB_LENGTHS, 16)
    experiment = InterleavedRB(TYPICAL.gate, (0, 1), lengths, backend, num_samples=samples, seed=1)
    circuits = experiment._transpiled_circuits()
    for shots in 1000, 4000:
        cost = Cost(len(circuits), len(circuits) * shots, jobs=1)
        seconds = device_seconds(mean_duration(circuits, backend), backend, cost, None)
        table.add("`InterleavedRB`", cost.circuits, cost.shots, seconds)
    yield table
