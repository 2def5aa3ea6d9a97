"""The map of a whole device: its accuracy and cost, and the faults that it names."""

import threading
import time
from dataclasses import replace

import numpy as np
import psutil
from qiskit.circuit.library import RXGate, RZGate
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeTorino

from benchmarks.accuracy.bench_amplified import covered
from benchmarks.harness import Table, timed
from benchmarks.truths import devices
from benchmarks.truths.transmons import Transmons
from qiskit_lowrank_qpt import DeviceTomography
from qiskit_lowrank_qpt.device import reconstruct_device
from qiskit_lowrank_qpt.device.analysis import recorded_device

# The map was developed on seed 1.
SEED = 7
DETUNED, OVERTURNED, LEAKY = 40, 65, (99, 100)


def run(quick):
    if quick:
        yield whole_device(FakeLimaV2(), [{"couplers": [(0, 1)]}])
        return
    backend = FakeTorino()
    first = sorted({tuple(sorted(edge)) for edge in backend.coupling_map})[:36]
    yield whole_device(backend, [{"couplers": first}, {"precision": 0.1}, {}])
    device = with_hidden_faults(backend, DETUNED, OVERTURNED, LEAKY, seed=SEED + 1)
    yield hidden_faults(device)
    yield qubits(device, backend)
    yield faults(1)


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


def whole_device(backend, cases):
    name = type(backend).__name__
    couplers = Table(
        f"The couplers of {name}",
        "On the first couplers and on all. The truth is the process infidelity of each gate's "
        "error in Aer's noise model. The pairs are simulated apart. Memory is the peak of all "
        "processes together, and the device time is that of `check`.",
        [
            *("Couplers", "Precision", "Circuits", "Shots", "Jobs", "Device time, s", "Covered"),
            *("Median relative error", "Fits that warn", "Faults named", "Analysis, s", "Peak GB"),
        ],
    )
    model = NoiseModel.from_backend(backend)
    for options in cases:
        (memory := PeakMemory(daemon=True)).start()
        experiment, device, _, seconds = mapped(backend, seed=SEED, **options)
        memory.watching, found, check = False, device.table(), experiment.check()
        exact = [true_infidelity(model, row.gate, row.coupler) for row in found.itertuples()]
        fits = [*device.gates.values(), *device.idle_fits, *device.flip_fits]
        couplers.add(
            *(len(found), options.get("precision"), *vars(check.cost).values(), check.seconds),
            covered(np.transpose([found.infidelity - exact, found.infidelity_std])),
            f"{np.median(np.abs(found.infidelity / exact - 1)):.1%}",
            f"{sum(isinstance(fit, str) or bool(fit.warnings) for fit in fits)} of {len(fits)}",
            *(len(device._faults), seconds, memory.peak / 1e9),
        )
    return couplers


def true_infidelity(model, name, qubits):
    return 1 - process_fidelity(SuperOp(model._local_quantum_errors[name][tuple(qubits)]))


def qubits(device, backend):
    result = Table(
        "The qubits of that map",
        "Without the qubits of the three faults. The median error is relative, or in the column's "
        "unit where the truth is 0. The last three columns are those of the couplers.",
        ["Column", "Covered", "Median error", "Unresolved"],
    )
    faulty, model = {DETUNED, OVERTURNED, *LEAKY}, NoiseModel.from_backend(backend)
    table, couplers, times = device.qubit_table(), device.table(), backend.target.qubit_properties
    table, couplers = (
        table[~table.qubit.isin(faulty)],
        couplers[couplers.coupler.map(faulty.isdisjoint)],
    )
    flips = np.array([model._local_readout_errors[qubit,].probabilities for qubit in table.qubit])
    truths = {
        "t1": [times[qubit].t1 for qubit in table.qubit],
        "t2": [min(times[qubit].t2, 2 * times[qubit].t1) for qubit in table.qubit],
        "sx_infidelity": [true_infidelity(model, "sx", [qubit]) for qubit in table.qubit],
        "x_infidelity": [true_infidelity(model, "x", [qubit]) for qubit in table.qubit],
        "readout_0_as_1": flips[:, 0, 1],
        "readout_1_as_0": flips[:, 1, 0],
        **dict.fromkeys(["detuning", "sx_angle", "x_angle", "static_zz", "leakage", "slow_noise"]),
    }
    for name, truth in truths.items():
        own = table if name in table else couplers
        errors, known = own[name] - (0 if truth is None else truth), own[name].notna()
        size = f"{errors.abs().median():.2g}"
        if truth is not None:
            size = f"{(errors / truth).abs().median():.1%}"
        pairs = np.transpose([errors[known], own[f"{name}_std"][known]])
        result.add(f"`{name}`", covered(pairs), size, sum(~known))
    result.method += (
        f" A T2* that is not there was resolved on {table.t2_star.notna().sum()} qubits."
    )
    return result


def with_hidden_faults(backend, detuned, overturned, leaky, **options):
    """Return the map of a backend with one detuned qubit, one wrong sx and one leaky coupler."""
    experiment = DeviceTomography(backend, **options)
    delay = next(one.task for one in experiment._rounds() if one.task.operation[0] == "delay")
    phase = 2 * np.pi * 20e3 * delay.operation[1] * backend.dt
    model = NoiseModel.from_backend(backend)
    model.add_quantum_error(coherent_unitary_error(RZGate(phase)), "delay", [detuned])
    model.add_quantum_error(
        coherent_unitary_error(RXGate(0.02)), "sx", [overturned], warnings=False
    )
    data = experiment.run(analysis=None, noise_model=model).block_for_results()
    data, rng = recorded_device(data), np.random.default_rng(SEED)
    # Aer cannot leak, so the three-level simulator plays that coupler's circuits.
    at = [set(coupler.pair) for coupler in data.chip.couplers].index(set(leaky))
    chances = Transmons(rotations={}, overrotation=0, leakage=0.008).probabilities(
        data.sequences[at].sequences
    )
    sequences = list(data.sequences)
    sequences[at] = replace(sequences[at], counts=rng.multinomial(1000, chances))
    return reconstruct_device(replace(data, sequences=sequences))


def hidden_faults(device):
    table = Table(
        "Hidden faults on FakeTorino",
        "Qubit 40 is detuned by 20 kHz while it waits, the `sx` of qubit 65 turns 0.02 rad too "
        "far, and the coupler (99, 100) leaks 0.002. This is all that is called worth mending.",
        ["Where", "What"],
    )
    for fault in device._faults:
        table.add(fault.where, fault.text)
    return table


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
        found = mapped(devices.simulator(errors), seed=seed, measure_qubits=False)[1].table()
        terms = dict(zip(found.coupler, found.terms, strict=True))
        leading = sorted({next(iter(terms[pair])) for pair in terms if short in pair})
        which = "the noisy one" if found.coupler[0] == noisy else "another"
        worst = f"{which}, {found.leading_term[0]}"
        false = sum(len(terms[pair].keys() - truth[pair]) for pair in terms)
        table.add(seed, terms[twisted].get("ZZ rotation"), ", ".join(leading), worst, false)
    return table
