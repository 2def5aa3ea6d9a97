"""Amplified tomography: accuracy, coverage, devices and speed."""

from functools import partial

import numpy as np
from qiskit.circuit.library import CCXGate, CZGate, ECRGate, RZZGate, UnitaryGate
from qiskit.quantum_info import SuperOp, random_unitary

from benchmarks.harness import Table, covered, in_fresh_process, in_parallel, rms, timed, warned
from benchmarks.truths.gate_sets import (
    Device,
    device_infidelity,
    exchange_damping,
    long_sequences,
    reference_error,
    true_terms,
)
from qiskit_lowrank_qpt import AmplifiedTomography
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set

# The model was developed on the seeds from 1000.
FIRST_SEED = 5000


def cases():
    haar = partial(random_unitary, seed=7)
    return {
        "ECR": Device(ECRGate()),
        "RZZ(0.3)": Device(RZZGate(0.3)),
        "A Haar gate": Device(UnitaryGate(haar(4))),
        "One qubit": Device(UnitaryGate(haar(2)), reference_error(1)),
        "Ten times worse": Device(error=reference_error(scale=10)),
        "Ten times better": Device(error=reference_error(scale=0.1)),
        "5% readout and 3% preparation error": Device(flips=(0.05, 0.05), excited=(0.03, 0.03)),
        "ZZ of 0.01 rad in each pulse": Device(crosstalk=0.01),
        "Exchange damping of 0.002": Device(
            error=reference_error().compose(exchange_damping(0.002))
        ),
        "Only a ZZ rotation of 0.05": Device(error=SuperOp(RZZGate(0.05))),
        "Frequency jitter of 0.003 rad": Device(jitter=0.003),
    }


def run(quick):
    yield accuracy(*((2, 0) if quick else (100, 4)))
    yield coverage(quick)
    if not quick:
        yield long_powers(30)
        yield devices()
    yield speed(quick)


def measured(experiment):
    experiment.analysis.set_options(plot=False)
    data = experiment.run().block_for_results()
    return data.analysis_results("reconstruction", dataframe=True).value.iloc[0]


def trial(device, seed, on_aer=False):
    """Return the errors and bars of the infidelity, the angles and the rates, and the rest."""
    if on_aer:
        result = measured(AmplifiedTomography(device.circuit(), device.simulator(), seed=seed))
    else:
        result = reconstruct_gate_set(device.measure(seed, chosen=True)).gates["gate"]
    budget, (infidelity, angles, rates) = result.error_budget(), true_terms(device.error)
    parts = [[(budget.infidelity - infidelity, budget.std.infidelity)]]
    for name, truth in ("rotations", angles), ("pauli_errors", rates):
        values, bars = getattr(budget, name), getattr(budget.std, name)
        parts.append([(values[label] - truth[label], bars[label]) for label in truth])
    false = [row for row in result.summary(full=True).splitlines() if row.startswith("Rotation ")]
    false = any(
        abs(angles[row.split()[1]]) < 1e-3 * max(map(abs, angles.values())) for row in false
    )
    return *parts, device.distance(result.channel), [one.code for one in result.warnings], false


def accuracy(runs, on_aer):
    table = Table(
        "A good two-qubit gate",
        "CZ with small rotations, 100 ns of relaxation and depolarising, whose infidelity is "
        "0.00329. The pulses, the start and the readout are noisy too; "
        "`benchmarks/truths/gate_sets.py` has the figures. Each run is 256 circuits of 1000 "
        "shots. The oracle multiplies Qiskit's superoperators. Errors are root mean squares, and "
        "that of the transfer matrix is its Frobenius norm, 0.067 for the ideal gate. Coverage is "
        "that of 95% intervals.",
        [
            *("Runs", "Infidelity's error", "Mean bar", "Covered", "Transfer matrix's error"),
            *("Angles' error, rad", "Covered", "Rates' error", "Covered"),
        ],
    )
    device, seeds = Device(), range(FIRST_SEED, FIRST_SEED + runs)
    trials = in_parallel(trial, ((device, seed, seed - FIRST_SEED < on_aer) for seed in seeds))
    for name, some in (f"All {runs}", trials), (f"The {on_aer} of them on Aer", trials[:on_aer]):
        if some:
            whole, angles, rates, distances = map(np.array, list(zip(*some, strict=True))[:4])
            first = rms(whole[..., 0]), float(whole[..., 1].mean()), covered(whole), rms(distances)
            table.add(
                name,
                *first,
                rms(angles[..., 0]),
                covered(angles),
                rms(rates[..., 0]),
                covered(rates),
            )
    false = [one[-1] for one in trials]
    table.method += f" The summary named a rotation that is not there in {sum(false)} of them."
    return table


def coverage(quick):
    table = Table(
        "Coverage on other gates and noise",
        "The same gate set, with one thing changed, and the share of 95% intervals that hold the "
        "truth.",
        [
            "Case",
            "Runs",
            "Infidelity",
            "Its error",
            "Infidelity covered",
            "Angles",
            "Rates",
            "Warnings",
        ],
    )
    chosen = [(name, device, 10 if device.jitter else 20) for name, device in cases().items()]
    chosen.append(("Three qubits: Toffoli", Device(CCXGate(), reference_error(3)), 1))
    for name, device, runs in [(*chosen[3][:2], 1)] if quick else chosen:
        trials = in_parallel(trial, ((device, FIRST_SEED + run) for run in range(runs)))
        whole, angles, rates, _, codes, _ = zip(*trials, strict=True)
        first = float(true_terms(device.error)[0]), rms(np.array(whole)[..., 0])
        table.add(name, runs, *first, *map(covered, (whole, angles, rates)), warned(codes))
    return table


def long_trial(seed):
    data, truth = long_sequences(seed)
    result = reconstruct_gate_set(data)
    fidelities = {label: gate.process_fidelity for label, gate in result.gates.items()}
    pairs = [(1 - fidelities[label].n - truth[label], fidelities[label].s) for label in truth]
    return pairs, [one.code for one in result.warnings], list(truth.values())


def long_powers(runs):
    table = Table(
        "A gate set with powers to 8192",
        "One qubit with an idle, an X and a Y gate, each with its own random rotation and decay. "
        "The sequences are those of gate set tomography, with 50 shots each.",
        ["Runs", "Mean infidelity", "Its error", "Mean bar", "Covered", "Warnings"],
    )
    pairs, codes, truths = zip(
        *in_parallel(long_trial, ((FIRST_SEED + run,) for run in range(runs))), strict=True
    )
    errors, bars = np.moveaxis(pairs, -1, 0)
    table.add(
        runs, float(np.mean(truths)), rms(errors), float(bars.mean()), covered(pairs), warned(codes)
    )
    return table


def devices():
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke, FakeTorino

    table = Table(
        "Fake devices",
        "The native gate on the device's median coupler, with all defaults. The exact infidelity "
        "is that of the error which Aer's noise model attaches to the gate.",
        ["Device", "Gate", "Qubits", "Longest depth", "Exact", "Measured", "Bar", "Warnings"],
    )
    for backend, gate in (FakeTorino(), CZGate()), (FakeSherbrooke(), ECRGate()):
        couplers = sorted(backend.target[gate.name].items(), key=lambda item: item[1].error)
        qubits = couplers[len(couplers) // 2][0]
        result = measured(AmplifiedTomography(gate, backend, qubits, seed=FIRST_SEED))
        numbers = device_infidelity(backend, gate.name, qubits), 1 - result.process_fidelity.n
        longest, codes = int(result.data.uses()["gate"].max()), [[w.code for w in result.warnings]]
        name = f"{backend.name}, {backend.num_qubits} qubits"
        table.add(
            name, gate.name, qubits, longest, *numbers, result.process_fidelity.s, warned(codes)
        )
    return table


def timing(num_qubits, num_settings):
    gate = [UnitaryGate(random_unitary(2, seed=7)), CZGate(), CCXGate()][num_qubits - 1]
    device = Device(gate, reference_error(num_qubits))
    experiment = AmplifiedTomography(device.circuit(), seed=1, num_settings=num_settings)
    reconstruct_gate_set(Device().measure(1, 16, longest=2))  # This loads the compiled loops.
    planning, building = timed(experiment.cost)[1], timed(experiment.circuits)[1]
    data = device.measure(1, num_settings, chosen=True)
    return planning, building, timed(reconstruct_gate_set, data)[1]


def speed(quick):
    table = Table(
        "The time of an amplified run",
        "Depths up to 256. Each row has a process of its own, and the memory is its peak.",
        ["Qubits", "Circuits", "Choosing them, s", "Building them, s", "Analysis, s", "Memory, MB"],
    )
    for size in [(1, 32)] if quick else [(1, 128), (2, 256), (2, 1024), (3, 384)]:
        seconds, peak = (timing(*size), None) if quick else in_fresh_process(timing, *size)
        table.add(*size, *seconds, peak and peak / 1e6)
    return table
