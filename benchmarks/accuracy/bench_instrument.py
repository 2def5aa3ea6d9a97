"""Instruments: the coverage of every number, and the maps beside Qiskit's conditional fitters."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import ProcessTomography

from benchmarks.harness import Table, covered, in_parallel, rms, timed, warned
from benchmarks.truths import instruments
from qiskit_lowrank_qpt import InstrumentAnalysis, LowRankProcessTomography, reconstruct

# The estimators were developed on the seeds below 1000.
FIRST_SEED = 7000
FITTERS = ("linear_inversion", "cvxpy_linear_lstsq", "cvxpy_gaussian_lstsq")


def run(quick):
    yield coverage(2 if quick else 100, quick)
    yield beside_qiskit(1 if quick else 10, FITTERS[:1] if quick else FITTERS)
    yield resets(1 if quick else 100)


def cases():
    return {
        "A noisy measurement": instruments.noisy_measurement(),
        "With a spectator": instruments.with_spectators(),
        "Measure and conditional X": instruments.conditional_reset(),
        "A parity check through an ancilla": instruments.parity_check(),
        "The same, with the ancilla in the process": instruments.parity_check(with_ancilla=True),
        "Three qubits, three bits": instruments.three_bits(),
        "A measurement 20 times better": instruments.noisy_measurement(0.05),
    }


def trial(case, seed):
    """Return the error and the bar of each number, and the warnings."""
    data, readout = case.counts(seed)
    result = reconstruct(data, target=case.ideal, readout=readout, seed=seed)
    numbers = instruments.reported(result)
    pairs = [(numbers[name].n - truth, numbers[name].s) for name, truth in case.truths.items()]
    return pairs, [one.code for one in result.warnings]


def coverage(runs, quick):
    table = Table(
        "Coverage of an instrument's numbers",
        "The default circuits with 1000 shots each, and a faulty final readout that is calibrated "
        "in each run. The counts and the truths come from Qiskit's operators, in "
        "`benchmarks/truths/instruments.py`. Coverage is that of 95% intervals: over all numbers, "
        "and of the number that is covered least.",
        [
            *("Case", "Runs", "Circuits", "Numbers", "Fidelity", "Its RMS error", "Its mean bar"),
            *("All covered", "Least covered", "Warnings"),
        ],
    )
    for at, (name, case) in enumerate(list(cases().items())[: 1 if quick else None]):
        # Among many numbers, the least coverage of 100 runs is low by chance. Small cases get more.
        count = runs * (1 if quick or case.num_qubits > 2 else 4)
        seeds = range(FIRST_SEED + at * runs, FIRST_SEED + at * runs + count)
        truth = case.truths["fidelity",]
        pairs, codes = zip(*in_parallel(trial, ((case, seed) for seed in seeds)), strict=True)
        pairs = np.swapaxes(pairs, 0, 1)
        fidelity = float(truth), rms(pairs[0, :, 0]), float(pairs[0, :, 1].mean())
        least = min(map(covered, pairs), key=lambda text: int(text[:-1]))
        sizes = count, case.experiment().cost().circuits, len(pairs)
        table.add(name, *sizes, *fidelity, covered(pairs), least, warned(codes))
    return table


def stock_counts(case, seed, shots=1000):
    """Return Qiskit's conditional tomography of a case, with counts drawn from its true maps."""
    experiment = ProcessTomography(
        case.circuit,
        preparation_indices=case.prepared,
        measurement_indices=case.prepared,
        conditional_circuit_clbits=True,
    )
    every = [circuit.metadata for circuit in experiment.circuits()]
    preparations = np.array(["Z+", "Z-", "X+", "Y+"])[[one["p_idx"] for one in every]]
    measurements = np.array(list("ZXY"))[[one["m_idx"] for one in every]]
    chances = case.probabilities(preparations, measurements, flips=np.zeros((4, 2)))
    # Qiskit's final bits follow those of the process.
    flat = chances.swapaxes(1, 2).reshape(len(every), -1)
    drawn = np.random.default_rng(seed).multinomial(shots, flat / flat.sum(axis=1, keepdims=True))
    width = flat.shape[1].bit_length() - 1
    data = ExperimentData(experiment=experiment)
    data.add_data(
        [
            {
                "metadata": metadata,
                "shots": shots,
                "counts": {f"{at:0{width}b}": int(count) for at, count in enumerate(row) if count},
            }
            for metadata, row in zip(every, drawn, strict=True)
        ]
    )
    return data


def stock_maps(data, fitter):
    analysis = data.experiment.analysis.copy()
    analysis.set_options(fitter=fitter)
    states = [one for one in analysis._run_analysis(data)[0] if one.name == "state"]
    states.sort(key=lambda one: one.extra["conditional_circuit_outcome"])
    return [one.extra["conditional_probability"] * one.value for one in states]


def our_maps(data, error_bars):
    analysis = InstrumentAnalysis(error_bars=error_bars, plot=False, seed=1)
    filed = analysis._run_analysis(data)[0]
    return next(one.value for one in filed if one.name == "reconstruction").outcomes


def beside_qiskit(runs, fitters):
    table = Table(
        "An instrument from Qiskit's conditional tomography",
        f"The same 144 circuits of 1000 shots go to each analysis, in {runs} runs. The distance is "
        "the mean trace distance from the true maps, as Choi states with their outcome. Times are "
        "medians. Qiskit's fitters give no error bars.",
        ["Case", "Analysis", "Distance", "Seconds"],
    )
    ways = {f"Qiskit, `{name}`": (stock_maps, name) for name in fitters}
    ways |= {"Ours": (our_maps, False), "Ours, with error bars": (our_maps, True)}
    chosen = {
        name: cases()[name] for name in ("With a spectator", "A parity check through an ancilla")
    }
    for name, case in (chosen | {"A random instrument": instruments.unstructured()}).items():
        every = [stock_counts(case, FIRST_SEED + seed) for seed in range(runs)]
        for way, (function, argument) in ways.items():
            maps, seconds = zip(*(timed(function, data, argument) for data in every), strict=True)
            distance = np.mean(list(map(case.distance, maps)))
            table.add(name, way, float(distance), float(np.median(seconds)))
    return table


def reset_trial(failure, seed):
    """Return the errors and bars for a reset that ends in 1 this often, and then turns."""
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    model = noise.NoiseModel()
    flipped = noise.pauli_error([("X", failure), ("I", 1 - failure)])
    model.add_all_qubit_quantum_error(
        flipped.compose(noise.coherent_unitary_error(RXGate(0.1).to_matrix())), "reset"
    )
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.03, 0.97]])
    experiment = LowRankProcessTomography(circuit, AerSimulator(noise_model=model), seed=seed)
    experiment.analysis.set_options(plot=False)
    data = experiment.run().block_for_results()
    result = data.analysis_results("reconstruction", dataframe=True).value.iloc[0]
    left = (1 - (1 - 2 * failure) * np.cos(0.1)) / 2
    numbers = 1 - result.average_gate_fidelity, result.reset_errors[0]
    return [(one.n - left, one.s) for one in numbers]


def resets(runs):
    table = Table(
        "A reset as a channel",
        "`LowRankProcessTomography` on Aer, of a reset that ends in 1 at times and then turns by "
        "0.1 rad. Both numbers have the same truth, the population that is left.",
        [
            "Failures",
            "Runs",
            "Average fidelity's error",
            "Covered",
            "Population's error",
            "Covered",
        ],
    )
    for at, failure in enumerate((0.03, 0.003)):
        seeds = range(FIRST_SEED + at * runs, FIRST_SEED + (at + 1) * runs)
        both = np.swapaxes(in_parallel(reset_trial, ((failure, seed) for seed in seeds)), 0, 1)
        table.add(
            failure, runs, *(f(one) for one in both for f in (lambda p: rms(p[:, 0]), covered))
        )
    return table
