"""Beside Qiskit's own tomography, and beside plain gradient descent."""

import numpy as np
from qiskit.quantum_info import Choi, Operator, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import ProcessTomography

from benchmarks.harness import Plot, Table, in_fresh_process, timed
from benchmarks.truths.processes import (
    NOISE,
    brickwork,
    haar_channel,
    noisy_channel,
    noisy_simulator,
    sample,
    toffoli,
)
from qiskit_lowrank_qpt import (
    LowRankAnalysis,
    LowRankChannel,
    LowRankProcessTomography,
    MaximumLikelihood,
    reconstruct,
)
from qiskit_lowrank_qpt.operators import distances
from qiskit_lowrank_qpt.operators.linalg import dagger, polar_factor

FITTERS = {
    "cvxpy_gaussian_lstsq": None,
    "linear_inversion": None,
    "Ours, all defaults": {},
    "Ours, rank 1, no error bar": {
        "method": MaximumLikelihood(1),
        "error_bars": False,
        "plot": False,
    },
    "Ours, rank 4, no error bar": {
        "method": MaximumLikelihood(4),
        "error_bars": False,
        "plot": False,
    },
}


def run(quick):
    yield same_counts(brickwork(1, 1, seed=1) if quick else toffoli(), quick)
    yield circuit_to_result(1 if quick else 4, 10**4 if quick else 2 * 10**6)
    yield gradient_descent((3,) if quick else (5, 6, 7))


def same_counts(circuit, quick):
    stock = ProcessTomography(circuit, noisy_simulator())
    shots = round(1e6 / 12**circuit.num_qubits)
    data = stock.run(shots=shots, analysis=None, backend_run=True, seed_simulator=1)
    counts = data.block_for_results().data()
    table = Table(
        "The same counts, analysed by each fitter",
        f"Qiskit's {len(counts)} circuits for a noisy Toffoli on Aer, with 1e6 shots in all. "
        f"{NOISE} Each analysis runs in a new process, after a one-qubit warm-up that loads its "
        "libraries. Memory is that process's peak, libraries included. Our defaults are the "
        "automatic rank, the error bar and the figure. The error is the Frobenius distance between "
        "Choi matrices of trace one.",
        ["Fitter", "Seconds", "Times faster", "Peak MB", "Share of memory", "Choi error"],
    )
    truth, first = Choi(noisy_channel(circuit)).data, None
    for name in FITTERS:
        arguments = (name, circuit, counts)
        (choi, seconds), peak = (
            (analyse(*arguments), 1) if quick else in_fresh_process(analyse, *arguments)
        )
        first = first or (seconds, peak)
        error = np.linalg.norm(choi - truth) / 2**circuit.num_qubits
        table.add(name, seconds, first[0] / seconds, peak / 1e6, peak / first[1], error)
    return table


def analyse(name, circuit, counts):
    small = ProcessTomography(brickwork(1, 1, seed=0), AerSimulator())
    warm_up = small.run(analysis=None, backend_run=True).block_for_results().data()
    for experiment, results in ((small, warm_up), (ProcessTomography(circuit), counts)):
        data = ExperimentData(experiment=experiment)
        data.add_data(results)
        if FITTERS[name] is None:
            analysis, options, wanted = experiment.analysis, {"fitter": name}, "state"
        else:
            analysis, options, wanted = LowRankAnalysis(seed=1), FITTERS[name], "channel"
        data, seconds = timed(finish, analysis.run, data, **options)
    return Choi(result_of(data, wanted)).data, seconds


def finish(start, *arguments, **options):
    return start(*arguments, **options).block_for_results()


def result_of(data, name):
    return data.analysis_results(name, dataframe=True).value.iloc[0]


def circuit_to_result(num_qubits, total_shots):
    circuit = brickwork(num_qubits, 4, seed=1)
    table = Table(
        f"From circuit to result on {num_qubits} qubits",
        f"A noiseless random circuit on Aer, with {total_shots:.0e} shots in all and each class's "
        "defaults. Ours includes the readout calibration. The infidelity is that of the channel "
        "which each returns.",
        ["Class", "Circuits", "Seconds", "Times faster", "Infidelity"],
    )
    first = None
    for kind, wanted in ((ProcessTomography, "state"), (LowRankProcessTomography, "channel")):
        options = {} if kind is ProcessTomography else {"seed": 1}
        circuits = 12**num_qubits if kind is ProcessTomography else kind(circuit).cost().circuits

        def whole(kind=kind, options=options, circuits=circuits):
            return finish(
                kind(circuit, AerSimulator(), **options).run, shots=total_shots // circuits
            )

        data, seconds = timed(whole)
        first = first or seconds
        channel = Choi(result_of(data, wanted))
        fidelity = process_fidelity(channel, Operator(circuit), require_cp=False, require_tp=False)
        table.add(kind.__name__, circuits, seconds, first / seconds, 1 - fidelity)
    return table


def gradient_descent(sizes):
    table = Table(
        "Beside plain gradient descent",
        "Qiskit's fitters cannot run beyond 4 qubits. The baseline there is least squares on one "
        "Kraus operator, by gradient descent with a polar retraction, a step that adapts, and "
        "dense measurement matrices. Both start from nothing, at rank 1, on the same 8 x 2^n "
        "settings of a Haar unitary with 1000 shots. The baseline stops after 3000 steps or when "
        "100 steps gain less than 1e-4 of its loss.",
        ["Qubits", "Baseline", "Ours", "Times faster", "Baseline's infidelity", "Our infidelity"],
        plot=Plot("Qubits", ["Baseline", "Ours"], "Seconds"),
    )
    for num_qubits in sizes:
        rng = np.random.default_rng(num_qubits)
        truth = haar_channel(num_qubits, 1, rng)
        data = sample(truth, 8 * 2**num_qubits, 1000, rng)
        plain, slow = timed(descend, data, haar_channel(num_qubits, 1, rng).kraus[0])
        options = {"method": MaximumLikelihood(1), "error_bars": False, "seed": 1}
        ours, fast = timed(reconstruct, data, repeats=2, **options)
        errors = [1 - distances.process_fidelity(fit, truth) for fit in (plain, ours.channel)]
        table.add(num_qubits, slow, fast, slow / fast, *errors)
    return table


def descend(data, unitary):
    kets, bases, frequencies = data.states.factors[:, 0], data.bases.matrices, data.frequencies
    inverses = np.ascontiguousarray(dagger(bases))

    def evaluate(operator):
        amplitudes = (bases @ (kets @ operator.T)[:, :, None])[:, :, 0]
        residuals = np.abs(amplitudes) ** 2 - frequencies
        pulled = (inverses @ (residuals * amplitudes)[:, :, None])[:, :, 0]
        return np.sum(residuals**2), 4 * pulled.T @ kets.conj()

    step, (loss, gradient), history = 1.0, evaluate(unitary), []
    while len(history) < 3000 and not (len(history) > 100 and history[-100] < loss * (1 + 1e-4)):
        trial = polar_factor(unitary - step * gradient)
        trial_loss, trial_gradient = evaluate(trial)
        if trial_loss < loss:
            unitary, loss, gradient, step = trial, trial_loss, trial_gradient, 1.2 * step
        else:
            step /= 2
        history.append(loss)
    return LowRankChannel(unitary)
