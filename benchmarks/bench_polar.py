"""Polar iteration: the paper's examples, the gain over its plain iteration, and circuits."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, process_fidelity, random_density_matrix, random_unitary
from qiskit_aer import AerSimulator, noise

from qiskit_lowrank_qpt import PolarIteration, UnitaryTomography, reconstruct
from qiskit_lowrank_qpt.polar import fit_unitary, phase_probes, reconstruct_unitary

from .harness import Table, timed

PLAIN = {"start": "identity", "accelerate": False}
SHOTS, HIDDEN_ANGLE = 1000, 0.8


def run(quick):
    yield examples(2 if quick else 20)
    yield speed((8,) if quick else (8, 64), 1 if quick else 3)
    yield circuits(2 if quick else 3, 1 if quick else 3)


def random_pairs(unitary, count, rng):
    states = np.array([random_density_matrix(len(unitary), seed=rng).data for _ in range(count)])
    return states, unitary @ states @ unitary.conj().T


def examples(runs):
    table = Table(
        "The examples of Lin, Huang and Lu",
        f"The worst of {runs} runs, each with new random states of full rank. Example 1 has a Haar "
        "unitary of dimension 10 and gives the final objective. Example 2 has the paper's "
        "three-qubit gate, and gives the Frobenius error after dividing by the corner entry. "
        "The plain iteration starts from the identity.",
        ["Case", "Iteration", "Worst value", "Target", "Runs on target", "Median steps"],
    )
    for name, options in (("plain", {**PLAIN, "max_iterations": 100_000}), ("default", {})):
        rng = np.random.default_rng(1)
        cases = {
            "Example 1, one pair": (1e-25, [first_example(1, rng, options) for _ in range(runs)]),
            "Example 1, 20 pairs": (1e-25, [first_example(20, rng, options) for _ in range(runs)]),
            "Example 2": (1e-9, [second_example(rng, options) for _ in range(runs)]),
        }
        for case, (target, outcomes) in cases.items():
            values, steps = np.transpose(outcomes)
            reached = f"{np.sum(values < target)} of {runs}"
            table.add(case, name, values.max(), target, reached, int(np.median(steps)))
    return table


def first_example(count, rng, options):
    fit = fit_unitary(*random_pairs(random_unitary(10, seed=rng).data, count, rng), **options)
    return fit.objectives[-1], len(fit.steps)


def second_example(rng, options):
    circuit = QuantumCircuit(3)
    circuit.h([1, 2])
    circuit.cx(1, 0)
    circuit.cz(2, 1)
    unitary = Operator(circuit).data
    (state,), (output,) = random_pairs(unitary, 1, rng)
    probes = phase_probes(state)
    fit = reconstruct_unitary(state, output, probes, probes @ unitary.T, **options)
    error = np.linalg.norm(fit.unitary / fit.unitary[0, 0] - unitary / unitary[0, 0])
    return error, len(fit.steps)


def speed(dims, runs):
    table = Table(
        "One pair: the default against the plain iteration",
        "A Haar unitary and a random state of full rank. The plain iteration gets the paper's 2000 "
        "steps from the identity, and the others run until their objective is as low. For one "
        f"pair the spectral start is already the minimum. Medians of {runs} run(s).",
        ["d", "Iteration", "Objective", "Steps", "Seconds", "Speed-up", "Target"],
    )
    for dim in dims:
        rng = np.random.default_rng(dim)
        trials = [speed_trial(dim, rng) for _ in range(runs)]
        names = {"plain": None, "momentum alone": None, "default": 10}
        for (name, target), row in zip(names.items(), np.median(trials, axis=0), strict=True):
            table.add(dim, name, row[0], int(row[1]), row[2], row[3], target)
    return table


def speed_trial(dim, rng):
    pair = random_pairs(random_unitary(dim, seed=rng).data, 1, rng)
    size = np.linalg.norm(pair[0]) ** 2 / 2
    runs = [timed(fit_unitary, *pair, **PLAIN, max_iterations=2000)]
    goal = runs[0][0].objectives[-1] / size
    runs.append(timed(fit_unitary, *pair, start="identity", tolerance=goal))
    runs.append(timed(fit_unitary, *pair, tolerance=goal, repeats=3))
    return [(fit.objectives[-1], len(fit.steps), time, runs[0][1] / time) for fit, time in runs]


def circuits(num_qubits, runs):
    table = Table(
        "A hidden rotation on Aer",
        f"A {num_qubits}-qubit circuit whose noise model adds RZZ({HIDDEN_ANGLE}) to each CZ, with "
        f"no target and equal total shots ({SHOTS} for each circuit of the default). The fidelity "
        f"is that of the fitted unitary to what really ran, over {runs} run(s). CNOTs are ideal "
        "here, which spares the preparations of the mixed protocol.",
        ["Protocol", "Circuits", "Shots", "Mean fidelity", "Least", "Target", "Fit seconds"],
    )
    circuit, truth, backend = hidden_rotation(num_qubits)
    rows = {"pairs": [], "mixed": [], "mixed circuits, fitted as pairs": []}
    for seed in range(runs):
        pairs = measured(circuit, backend, "pairs", seed, None)
        mixed = measured(circuit, backend, "mixed", seed, pairs.shots.sum())
        fits = ((pairs, "pairs"), (mixed, "mixed"), (mixed, "pairs"))
        for row, (data, protocol) in zip(rows.values(), fits, strict=True):
            options = {"method": PolarIteration(protocol), "error_bars": False}
            result, seconds = timed(reconstruct, data, **options)
            fidelity = process_fidelity(Operator(result.details["unitary"]), truth)
            row.append((len(data), data.shots.sum(), fidelity, seconds))
    for name, row in rows.items():
        size, shots, fidelities, seconds = np.transpose(row)
        figures = (f"{fidelities.mean():.5f}", f"{fidelities.min():.5f}")
        target = 0.999 if name == "pairs" else None
        table.add(name, int(size[0]), int(shots[0]), *figures, target, np.median(seconds))
    return table


def hidden_rotation(num_qubits):
    circuit, truth = QuantumCircuit(num_qubits), QuantumCircuit(num_qubits)
    for qubit in range(num_qubits):
        for one in (circuit, truth):
            one.u(0.7 + 0.5 * qubit, 0.4 + 0.9 * qubit, 0.3, qubit)
            if qubit:
                one.cz(qubit - 1, qubit)
        if qubit:
            truth.rzz(HIDDEN_ANGLE, qubit - 1, qubit)
    model = noise.NoiseModel(basis_gates=["u", "cx", "cz"])
    error = noise.coherent_unitary_error(RZZGate(HIDDEN_ANGLE).to_matrix())
    model.add_all_qubit_quantum_error(error, "cz")
    return circuit, Operator(truth), AerSimulator(noise_model=model)


def measured(circuit, backend, protocol, seed, total_shots):
    experiment = UnitaryTomography(
        circuit, backend, target=None, seed=seed, mitigate_readout=False, protocol=protocol
    )
    experiment.analysis.set_options(error_bars=False, plot=False)
    shots = SHOTS if total_shots is None else round(total_shots / experiment.cost().circuits)
    results = experiment.run(shots=shots).block_for_results()
    return results.analysis_results("reconstruction", dataframe=True).iloc[0].value.data
