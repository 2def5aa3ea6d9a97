"""Gate sets from other people's circuits: Qiskit's benchmarking, and long written-out sequences."""

import os
import tempfile
from pathlib import Path

import numpy as np
from qiskit.circuit.library import CZGate, RXGate, RYGate, RZGate, SwapGate
from qiskit.quantum_info import SuperOp
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.library import InterleavedRB

from benchmarks.harness import Table, covered, in_parallel, rms, timed, warned
from benchmarks.truths.gate_sets import sampled
from benchmarks.truths.sequence_designs import error_of, expected_counts, small_angles
from qiskit_lowrank_qpt.amplified import SequenceData, read_sequences, reconstruct_gate_set

# The estimators were developed on the seeds below 1000.
FIRST_SEED = 8000
LENGTHS = [1, 2, 4, 8, 16, 32, 64]


def run(quick):
    yield interleaved(*((1, [1, 4, 8], 2) if quick else (40, LENGTHS, 6)))
    yield axes(1 if quick else 100)
    yield written_out([20] if quick else [100, 1000, 10_000, 100_000])
    if not quick and (folder := os.environ.get("LOWRANK_QPT_DATA")):
        yield trapped_ions(Path(folder))


def noisy_pair(rng):
    """Return Aer with random errors on cz and on each sx, and the infidelity of each gate."""
    model, truths = noise.NoiseModel(basis_gates=["rz", "sx", "cz"]), {}
    angles = {label: rng.uniform(-0.02, 0.02) for label in ("IZ", "ZI", "ZZ")}
    error, (truths["cz:0:1"], _) = error_of(angles, 0.003, rng)
    model.add_quantum_error(noise.QuantumError(error), "cz", [0, 1])
    swap = SuperOp(SwapGate())
    model.add_quantum_error(noise.QuantumError(swap.compose(error).compose(swap)), "cz", [1, 0])
    for qubit in 0, 1:
        error, (truths[f"sx:{qubit}"], _) = error_of(small_angles(1, rng), 0.0003, rng)
        model.add_quantum_error(noise.QuantumError(error), "sx", [qubit])
        up, down = rng.uniform(0.005, 0.02), rng.uniform(0.01, 0.03)
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return AerSimulator(noise_model=model, method="density_matrix"), truths


def interleaved_run(seed, lengths, samples):
    """Return the finished data of Qiskit's experiment, and the truths."""
    backend, truths = noisy_pair(np.random.default_rng(seed))
    experiment = InterleavedRB(CZGate(), (0, 1), lengths, backend, num_samples=samples, seed=seed)
    experiment.analysis.set_options(plot=False, gate_error_ratio=None)
    data = experiment.run(backend_run=True, shots=1000, seed_simulator=seed)
    return data.block_for_results(), truths


def interleaved_trial(seed, lengths, samples):
    data, truths = interleaved_run(seed, lengths, samples)
    theirs = 1.25 * data.analysis_results("EPC", dataframe=True).value.iloc[0]
    result = reconstruct_gate_set(SequenceData.from_circuits(data))
    totals = {label: uses.sum() for label, uses in result.data.uses().items()}
    mean = sum(totals[label] * one for label, one in truths.items()) / totals["cz:0:1"]
    ours = 1 - result.gates["cz:0:1"].process_fidelity
    numbers = (ours, truths["cz:0:1"]), (theirs, truths["cz:0:1"]), (result.mean_error, mean)
    return [(one.n - truth, one.s) for one, truth in numbers], [w.code for w in result.warnings]


def interleaved(runs, lengths, samples):
    tasks = ((FIRST_SEED + run, lengths, samples) for run in range(runs))
    pairs, codes = zip(*in_parallel(interleaved_trial, tasks), strict=True)
    table = Table(
        "The circuits and counts of Qiskit's interleaved benchmarking",
        f"{runs} runs of `InterleavedRB` on Aer, each of {2 * len(lengths) * samples} circuits "
        f"with up to {max(lengths)} Cliffords and 1000 shots. Each run has its own rotations, "
        "damping and readout errors, and the CZ an infidelity of about 0.003. "
        f"Warnings: {warned(codes)}.",
        ["Number", "RMS error", "Bias", "Mean bar", "Covered"],
    )
    names = "The CZ, from `from_circuits`", "The CZ, from Qiskit's analysis", "`mean_error`"
    for name, own in zip(names, np.swapaxes(pairs, 0, 1), strict=True):
        table.add(name, rms(own[:, 0]), *map(float, own.mean(axis=0)), covered(own))
    return table


def tilted_pulses(tilt, rng, longest=16):
    """Return the counts of two quarter turns, whose axes are too far apart by ``tilt``."""
    turn, decay = SuperOp(RZGate(tilt)), error_of({"Z": 0.0}, 0.002, rng)[0]
    channels = {
        "Gxpi2": SuperOp(RXGate(np.pi / 2 + 0.01)).compose(decay).data,
        "Gypi2": turn.adjoint().compose(RYGate(np.pi / 2)).compose(turn).compose(decay).data,
    }
    x, y = channels
    ends = [(), (x,), (y,), (x, x)]
    germs = [
        ((germ, 2**power),)
        for germ in ((x,), (y,), (x, y), (x, x, y))
        for power in range(longest.bit_length())
    ]
    words = [(*first, *germ, *last) for germ in [(), *germs] for first in ends for last in ends[:3]]
    return expected_counts(words, channels, 200, rng)


def axis_trial(tilt, seed):
    rng = np.random.default_rng(seed)
    result = reconstruct_gate_set(sampled(tilted_pulses(tilt, rng), rng))
    (angle,) = result.axis_errors.values()
    return (angle.n - tilt, angle.s), "Rotation axes" in result.summary()


def axes(runs):
    table = Table(
        "The angle between two axes",
        "Quarter turns about X and Y in 252 sequences of gate set tomography, with 200 shots each.",
        ["Too far apart, rad", "Runs", "RMS error", "Mean bar", "Covered", "Named by the summary"],
    )
    for at, tilt in enumerate((0.03, 0.0)):
        tasks = ((tilt, FIRST_SEED + at * runs + run) for run in range(runs))
        pairs, named = zip(*in_parallel(axis_trial, tasks), strict=True)
        errors, bars = np.transpose(pairs)
        table.add(tilt, runs, rms(errors), float(bars.mean()), covered(pairs), sum(named))
    return table


def written_out(lengths):
    table = Table(
        "Long sequences without brackets",
        "60 random sequences of two pulses on one qubit, from 1 gate to the longest, are read from "
        "pyGSTi's text and fitted. The error of a gate falls as the length grows, as it would in a "
        "real design.",
        ["Longest sequence", "Reading, s", "Fitting, s"],
    )
    for at, longest in enumerate([lengths[0], *lengths]):  # The first loads the compiled loops.
        rng = np.random.default_rng(FIRST_SEED)
        decay = error_of({"Z": 0.0}, 0.3 / longest, rng)[0]
        turns = {"Gxpi2": RXGate(np.pi / 2), "Gypi2": RYGate(np.pi / 2)}
        channels = {name: SuperOp(one).compose(decay).data for name, one in turns.items()}
        sizes = np.geomspace(1, longest, 60).round().astype(int)
        words = [rng.choice(list(turns), size).tolist() for size in sizes]
        counts = sampled(expected_counts(words, channels, 1000, rng), rng).counts
        lines = (
            f"{''.join(w)} 0:{a:.0f} 1:{b:.0f}" for w, (a, b) in zip(words, counts, strict=True)
        )
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "long.txt")).write_text("\n".join(lines))
            data, reading = timed(read_sequences, path)
        fitting = timed(reconstruct_gate_set, data)[1]
        if at:
            table.add(longest, reading, fitting)
    return table


def trapped_ions(folder):
    table = Table(
        "Benchmarking counts of trapped ions",
        "Quantinuum's published two-qubit randomized benchmarking of H2-1 (20 May 2024), with its "
        "Z rotations exact. Each figure is for one two-qubit gate, with its share of the others.",
        ["Number", "Fitted", "Bar", "Published"],
    )
    data = read_sequences(folder / "quantinuum-2q" / "dataset.txt")
    result = reconstruct_gate_set(data, exact=["Gzpi", "Gzpi2", "Gzmpi2"])
    table.add("Process infidelity", result.mean_error.n, result.mean_error.s, "0.00170(10)")
    table.add("Leakage", *map(float, result.numbers["Gzz:0:1"]["layer_leakage"]), "0.00033(4)")
    return table
