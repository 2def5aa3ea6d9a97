"""Polar iteration: the paper's examples, the gain over its plain iteration, and circuits."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, process_fidelity, random_density_matrix, random_unitary
from qiskit_aer import AerSimulator, noise

from benchmarks.harness import Plot, Table, timed
from qiskit_lowrank_qpt import PolarIteration, UnitaryTomography, reconstruct
from qiskit_lowrank_qpt.polar import fit_unitary, phase_probes, reconstruct_unitary

PLAIN = {"start": "identity", "accelerate": False}
SHOTS, HIDDEN_ANGLE = 1000, 0.8


def run(quick):
    yield convergence(10 if quick else 2000)
    yield examples(2 if quick else 20)
    yield speed((8,) if quick else (8, 64), 1 if quick else 3)
    yield circuits(2 if quick else 3, 1 if quick else 3)


def random_pairs(unitary, count, rng):
    states = np.array([random_density_matrix(len(unitary), seed=rng).data for _ in range(count)])
    return states, unitary @ states @ unitary.conj().T


def convergence(steps):
    names = ["Figure 1", "Figure 2", "Figure 4"]
    objectives, changes = ([f"{name}, {kind}" for name in names] for kind in ("g", "step"))
    table = Table(
        "Figures 1, 2 and 4: the plain iteration converges",
        "One run each from the identity, with no momentum: one pair and 20 pairs for a Haar "
        "unitary of dimension 10, and one pair for the paper's three-qubit gate. g is the "
        "objective, and the step is the change of U. A column ends where rounding stops its run.",
        ["Iteration", *objectives, *changes],
        plot=Plot("Iteration", objectives, "Objective g", log_x=True),
    )
    rng = np.random.default_rng(0)
    cases = [(random_unitary(10, seed=rng).data, count) for count in (1, 20)] + [(paper_gate(), 1)]
    fits = [fit_unitary(*random_pairs(*case, rng), **PLAIN, max_iterations=steps) for case in cases]
    columns = [fit.objectives[1:] for fit in fits] + [fit.steps for fit in fits]
    for step in (one for one in (1, 3, 10, 30, 100, 300, 1000, 2000) if one <= steps):
        table.add(step, *(float(one[step - 1]) if step <= len(one) else None for one in columns))
    return table


def examples(runs):
    table = Table(
        "Examples 1 and 2, and Figure 5",
        f"{runs} runs, each with new random states of full rank. Example 1 has a Haar "
        "unitary of dimension 10 and gives the final objective. Example 2 has the paper's "
        "three-qubit gate, and gives the Frobenius error after dividing by the corner entry. "
        "The plain iteration starts from the identity.",
        ["Case", "Iteration", "Best", "Median", "Worst", "Median steps"],
    )
    for name, options in (("plain", {**PLAIN, "max_iterations": 100_000}), ("default", {})):
        rng = np.random.default_rng(1)
        cases = {
            "Example 1, one pair": [first_example(1, rng, options) for _ in range(runs)],
            "Example 1, 20 pairs": [first_example(20, rng, options) for _ in range(runs)],
            "Example 2": [second_example(rng, options) for _ in range(runs)],
        }
        for case, outcomes in cases.items():
            values, steps = np.transpose(outcomes)
            table.add(case, name, *np.quantile(values, [0, 0.5, 1]), int(np.median(steps)))
    return table


def first_example(count, rng, options):
    fit = fit_unitary(*random_pairs(random_unitary(10, seed=rng).data, count, rng), **options)
    return fit.objectives[-1], len(fit.steps)


def paper_gate():
    circuit = QuantumCircuit(3)
    circuit.h([1, 2])
    circuit.cx(1, 0)
    circuit.cz(2, 1)
    return Operator(circuit).data


def second_example(rng, options):
    unitary = paper_gate()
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
        f"pair the default's start is already the minimum, so its speed-up is that of the start. "
        f"The iteration's own is that of the momentum alone. Medians of {runs} run(s).",
        ["d", "Iteration", "Objective", "Steps", "Seconds", "Speed-up"],
    )
    for dim in dims:
        rng = np.random.default_rng(dim)
        trials = [speed_trial(dim, rng) for _ in range(runs)]
        names = ["plain", "momentum alone", "default"]
        for name, row in zip(names, np.median(trials, axis=0), strict=True):
            table.add(dim, name, row[0], int(row[1]), row[2], row[3])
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
        ["Protocol", "Circuits", "Shots", "Mean fidelity", "Least", "Fit seconds"],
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
        table.add(name, int(size[0]), int(shots[0]), *figures, np.median(seconds))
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
