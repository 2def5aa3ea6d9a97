"""The cost of one evaluation of the loss and its gradient, and how it scales."""

import os
import tracemalloc
from unittest import mock

import numpy as np

from benchmarks.harness import Plot, Table, timed
from benchmarks.truths.processes import haar_channel, sample
from qiskit_lowrank_qpt import MaximumLikelihood, reconstruct
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.models.forward import ForwardModel
from qiskit_lowrank_qpt.support.threads import THREADS_VARIABLE, single_threaded_blas


def run(quick):
    yield threads((2, 3) if quick else range(2, 9), 1 if quick else 7)
    yield growth(3 if quick else 6)


def problem(num_qubits, num_settings, shots=1000):
    rng = np.random.default_rng(num_qubits)
    truth = haar_channel(num_qubits, 1, rng)
    return truth, sample(truth, num_settings, shots, rng)


def evaluation(truth, data):
    model, loss = ForwardModel(data.states, data.bases), Deviance(data)
    return lambda: model.evaluate(truth.kraus, 0.01, loss)


def milliseconds(function, repeats=20):
    with single_threaded_blas():
        return 1e3 * timed(function, repeats=repeats)[1]


def threads(sizes, rounds):
    table = Table(
        "One evaluation, and the use of threads",
        "Rank 1 on 8 x 2^n settings, best of many tries. The two products are the dense ones that "
        "apply the operator to all states and gather its gradient; they and the evaluation beside "
        "them use one thread. The last column is a whole fit from the target.",
        [
            *("Qubits", "Two products", "One thread", "Default threads"),
            *("One thread / products", "Default / one thread", "The same for a fit"),
        ],
        plot=Plot("Qubits", ["Two products", "One thread", "Default threads"], "Milliseconds"),
    )
    for num_qubits in sizes:
        truth, data = problem(num_qubits, 8 * 2**num_qubits)
        evaluate, kets = evaluation(truth, data), data.states.factors[:, 0]
        products = milliseconds(lambda k=kets, t=truth: (k @ t.kraus[0].T).T @ k)
        options = {"target": truth, "method": MaximumLikelihood(1), "error_bars": False, "seed": 1}
        best = {"1": np.full(2, np.inf), "": np.full(2, np.inf)}
        for _ in range(rounds):
            for setting, times in best.items():
                with mock.patch.dict(os.environ, {THREADS_VARIABLE: setting}):
                    fit = timed(reconstruct, data, **options)[1]
                    np.minimum(times, [milliseconds(evaluate, 5), fit], out=times)
        one, default = best["1"], best[""]
        table.add(num_qubits, products, one[0], default[0], one[0] / products, *(default / one))
    table.method += " Times are in milliseconds."
    return table


def growth(num_qubits):
    table = Table(
        "More settings, and more shots",
        f"A Haar unitary on {num_qubits} qubits. Memory is the peak that Python traces while the "
        "model is built and evaluated. The analysis has all defaults and the target.",
        ["Settings", "Shots", "Evaluation, ms", "Memory, MB", "Analysis, s"],
    )
    base = 28 * 2**num_qubits
    for num_settings, shots in ((base, 1000), (10 * base, 1000), (base, 10_000)):
        truth, data = problem(num_qubits, num_settings, shots)
        tracemalloc.start()
        evaluate = evaluation(truth, data)
        milliseconds(evaluate, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = timed(reconstruct, data, target=truth, seed=1, repeats=2)[1]
        table.add(num_settings, shots, milliseconds(evaluate), peak / 1e6, seconds)
    return table
