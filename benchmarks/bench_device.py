"""The map of a whole device: its accuracy and cost, the faults it names, and its predictions."""

import threading
import time

import numpy as np
import psutil
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeTorino

from qiskit_lowrank_qpt import DeviceTomography
from qiskit_lowrank_qpt.framework import limits

from . import devices
from .harness import Table, timed


def run(quick):
    yield whole_device(FakeLimaV2() if quick else FakeTorino(), [1] if quick else [16, None])
    if not quick:
        yield faults(3)
        yield predictions(3)


def mapped(backend, **options):
    """Return the experiment, its map, and the seconds of the simulation and of the analysis."""
    experiment = DeviceTomography(backend, **options)
    data, running = timed(lambda: experiment.run(analysis=None).block_for_results())
    data, fitting = timed(lambda: experiment.analysis.run(data, plot=False).block_for_results())
    return (
        experiment,
        data.analysis_results("device", dataframe=True).iloc[0].value,
        running,
        fitting,
    )


class PeakMemory(threading.Thread):
    """Samples the memory of this process and its workers together."""

    peak, watching = 0, True

    def run(self):
        while self.watching:
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            self.peak = max(self.peak, sum(one.memory_info().rss for one in family))
            time.sleep(0.5)


def whole_device(backend, sizes):
    table = Table(
        f"The couplers of {type(backend).__name__}",
        "Default settings, on the first couplers and on all. The truth is the process infidelity "
        "of each gate's error in Aer's noise model. Memory is the peak of all processes together. "
        "The pairs are simulated apart. The last columns come from building every wide circuit.",
        [
            *("Couplers", "Dead", "Circuits", "Jobs", "95% intervals that include the truth"),
            *("Median relative error", "Couplers that warn", "Simulation, s", "Analysis, s"),
            *("Peak GB", "Building, s", "Valid circuits", "Fullest job, share of IBM's limits"),
        ],
    )
    errors = NoiseModel.from_backend(backend)._local_quantum_errors
    pairs = sorted({tuple(sorted(edge)) for edge in backend.coupling_map})
    for size in sizes:
        (memory := PeakMemory(daemon=True)).start()
        experiment, device, *seconds = mapped(backend, couplers=pairs[:size], seed=1)
        found, cost = device.table(), experiment.cost()
        exact = [
            1 - process_fidelity(SuperOp(errors[r.gate][r.coupler])) for r in found.itertuples()
        ]
        misses = np.abs(found.infidelity - exact)
        (valid, fullest), building = timed(built, experiment)
        memory.watching = False
        table.add(
            *(len(found), len(device.left_out), cost.circuits, cost.jobs),
            f"{np.mean(misses <= 1.96 * found.infidelity_std):.0%}",
            f"{np.median(misses / exact):.1%}",
            *(int(found.warnings.map(bool).sum()), *seconds, memory.peak / 1e9, building, valid),
            f"{fullest:.0%}",
        )
    return table


def built(experiment):
    """Return the circuits that the Target accepts, and the greatest share of a limit in one job."""
    target, valid, fullest = experiment.backend.target, 0, 0.0
    for job in experiment._submitter(None).batches(experiment._built(experiment._rounds())):
        fullest = max(fullest, sum(map(limits._share, job)).max())
        for circuit in job:
            index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
            used = {(item.name, item.qubits) for item in circuit.data if item.name != "barrier"}
            valid += all(target.instruction_supported(n, tuple(map(index.get, q))) for n, q in used)
    return valid, fullest


def faults(runs):
    table = Table(
        "Three hidden faults",
        "A grid of 16 qubits and 24 couplers, whose gates have depolarising noise of 0.003 and "
        "T1 = T2 = 1500 gate lengths. One coupler has a ZZ rotation of 0.03, one has five times "
        "the depolarising noise, and one qubit has a twelfth of the T1. A false term is one that "
        "the coupler does not have.",
        ["Seed", "ZZ rotation", "Leading term at the short T1", "Worst coupler", "False terms"],
    )
    errors, truth, (twisted, short, noisy) = devices.with_faults(4, 4)
    for seed in range(runs):
        found = mapped(devices.simulator(errors), seed=seed)[1].table()
        terms = dict(zip(found.coupler, found.terms, strict=True))
        leading = sorted({next(iter(terms[pair])) for pair in terms if short in pair})
        which = "the noisy one" if found.coupler[0] == noisy else "another"
        worst = f"{which}, {found.leading_term[0]}"
        false = sum(len(terms[pair].keys() - truth[pair]) for pair in terms)
        table.add(seed, terms[twisted].get("ZZ rotation"), ", ".join(leading), worst, false)
    return table


def predictions(runs):
    table = Table(
        "What the learned noise model predicts",
        "Lines of 5 qubits. Beside their incoherent noise, gates have random ZZ and Z rotations of "
        "about 0.05 and 0.04, and pulses over-rotate by about 0.01. Each cell is the mean total "
        "variation error over 20 random circuits of 20 layers. The depolarising model has the true "
        "infidelities and the true readout errors.",
        ["Device", "Learned model", "Depolarising model", "Ratio"],
    )
    for seed in range(runs):
        errors, pulses = devices.coherent_line(5, rng := np.random.default_rng(seed))
        learned = mapped(devices.simulator(errors, pulses), seed=seed)[1].to_noise_model()
        ours, plain = devices.prediction_errors(learned, errors, pulses, 20, rng)
        table.add(seed, ours, plain, ours / plain)
    return table
