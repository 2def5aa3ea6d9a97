"""Corrupted sensing: the cases of Ma and Shang, the convex solvers, and mislabelled circuits."""

import time
from typing import NamedTuple

import joblib
import numpy as np
from qiskit.circuit.library import CCXGate, CSwapGate, CXGate, CZGate, SwapGate
from qiskit.quantum_info import Operator, Pauli, Statevector

from qiskit_lowrank_qpt import (
    CorruptedSensing,
    ExpectationData,
    LowRankChannel,
    MaximumLikelihood,
    reconstruct,
)
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption
from qiskit_lowrank_qpt.corrupted_sensing.design import random_observables, random_projectors
from qiskit_lowrank_qpt.operators.distances import process_fidelity

from . import processes
from .harness import Table, in_fresh_process, timed

SHOTS = 1000
KETS = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "r", "Y-": "l"}


class Case(NamedTuple):
    name: str
    unitary: np.ndarray
    size: int
    runs: int
    paper_fidelity: float
    paper_mse: float | None
    choi: bool = False


def controls_first(gate):
    return Operator(gate).reverse_qargs().data


CNOT = Case("CNOT", controls_first(CXGate()), 64, 100, 0.962, 2e-4)
TOFFOLI = Case("Toffoli", controls_first(CCXGate()), 384, 50, 0.9615, 8.89e-5)
CCCZ = Case("CCCZ", np.diag([1.0] * 15 + [-1.0]), 2048, 10, 0.971, 5.77e-5)
CHOI_CNOT = Case("CNOT, Choi state", CNOT.unitary, 192, 100, 0.9506, 7.66e-4, choi=True)
CHOI_TOFFOLI = Case("Toffoli, Choi state", TOFFOLI.unitary, 3072, 50, 0.95, None, choi=True)
CASES = [
    CNOT,
    Case("CZ", controls_first(CZGate()), 64, 100, 0.971, 1.368e-4),
    Case("SWAP", controls_first(SwapGate()), 48, 100, 0.978, 1.55e-4),
    TOFFOLI,
    Case("Fredkin", controls_first(CSwapGate()), 256, 50, 0.9553, 9.2e-5),
    CCCZ,
    CHOI_CNOT,
    CHOI_TOFFOLI,
]


def run(quick):
    yield paper_cases([CNOT._replace(runs=2), CHOI_CNOT._replace(runs=2)] if quick else CASES)
    yield solvers([CNOT] if quick else [CNOT, CHOI_CNOT, TOFFOLI, CHOI_TOFFOLI])
    if not quick:
        yield memory()
    yield mislabelled(1 if quick else 20)


def corrupted_values(case, seed):
    """Return the data of one run and its corruption, from Qiskit's states and dense products."""
    rng, unitary = np.random.default_rng(seed), case.unitary
    num_qubits = len(unitary).bit_length() - 1
    if case.choi:
        halves = np.split(random_observables(num_qubits, case.size, rng), 2, axis=1)
        observables, ancillas = (np.array([_pauli(row) for row in half]) for half in halves)
        states = ancillas.conj() / len(unitary)
        exact = np.einsum("mij,mji->m", observables, unitary @ states @ unitary.conj().T).real
        values = 2 * rng.binomial(SHOTS, ((1 + exact) / 2).clip(0, 1)) / SHOTS - 1
    else:
        sides = random_projectors(num_qubits, case.size, rng)
        states, observables = (np.array([_ket(row) for row in side]) for side in sides)
        exact = np.abs(np.sum(observables.conj() * (states @ unitary.T), axis=1)) ** 2
        values = rng.binomial(SHOTS, exact.clip(0, 1)) / SHOTS
    return inject_corruption(ExpectationData(states, observables, values), 0.1, seed=rng)


def _pauli(letters):
    return Pauli("".join("IXYZ"[letter] for letter in letters[::-1])).to_matrix()


def _ket(labels):
    return Statevector.from_label("".join(KETS[label] for label in labels[::-1])).data


def as_printed(case, **options):
    if case.choi:
        weights = (0.01 * case.size, 1e-2)
        return CorruptedSensing(estimator="choi", weights=weights, refit=False, **options)
    return CorruptedSensing(weights=(1e-5, 1e-3), refit=False, **options)


def fit(data, method, seed=0):
    return reconstruct(data, method=method, error_bars=False, seed=seed, progress=False)


def spread(function, tasks):
    jobs = 1 if len(tasks) <= 2 else -1
    return np.array(joblib.Parallel(jobs)(joblib.delayed(function)(*task) for task in tasks))


def paper_run(case, seed):
    data, corruption = corrupted_values(case, seed)
    truth = LowRankChannel(case.unitary)
    printed = fit(data, as_printed(case, tolerance=1e-3), seed)
    started = time.process_time()
    default = fit(data, CorruptedSensing(), seed)
    seconds = time.process_time() - started
    return (
        process_fidelity(printed.channel, truth),
        process_fidelity(LowRankChannel(default.details["convex_kraus"]), truth),
        process_fidelity(default.channel, truth),
        np.mean((printed.details["convex_corruption"] - corruption.values) ** 2),
        np.mean((default.corruption.values - corruption.values) ** 2),
        seconds,
        bool(default.warnings),
    )


def paper_cases(cases):
    table = Table(
        "Corrupted sensing on the cases of Ma and Shang",
        "Means over the paper's numbers of runs, with 1000 shots and unit Gaussian corruption on a "
        "tenth of the m values. No target is given. The convex estimate is shown with the paper's "
        "weights, to a duality gap of 1e-3, and with ours. "
        "The goal is a fifth of the paper's infidelity. MSE is that of the "
        "corruption. A run warns where two channels explain its values equally well.",
        [
            *("Gate", "m", "Runs", "Paper's fidelity", "Convex, paper's weights"),
            *("Convex, our weights", "Default", "Default's infidelity", "Goal", "Worst run"),
            *("Paper's MSE", "Convex MSE", "Default's MSE", "Seconds a fit", "Runs that warn"),
        ],
    )
    for case in cases:
        runs = spread(paper_run, [(case, seed) for seed in range(case.runs)])
        printed, convex, default, printed_mse, mse, seconds, _ = runs.mean(axis=0).tolist()
        table.add(
            *(case.name, case.size, case.runs),
            *(f"{value:.4f}" for value in (case.paper_fidelity, printed, convex, default)),
            *(1 - default, (1 - case.paper_fidelity) / 5, f"{runs[:, 2].min():.4f}"),
            *(case.paper_mse, printed_mse, mse, seconds, int(runs[:, 6].sum())),
        )
    return table


def solvers(cases):
    table = Table(
        "Our convex solver against cvxpy with SCS",
        "One run of each case with the paper's weights. The reference is SCS at a tolerance of "
        "1e-6, and the constant trace norm is left out of the objective. SCS is timed at the "
        "loosest of the tolerances 1e-3, 1e-4, ... that brings it within 1e-4 of the reference, "
        "and ours at its default. The goals are 1e-4, and ten times the speed on the Toffoli gate.",
        ["Gate", "Our error", "SCS's error", "Our seconds", "cvxpy's seconds", "Speed-up"],
    )
    fit(corrupted_values(CNOT, 0)[0], as_printed(CNOT, solver="cvxpy", tolerance=1.0))  # imports
    for case in cases:
        data = corrupted_values(case, 0)[0]
        least = _solve(case, data, solver="cvxpy", max_iterations=20_000)[0]
        ours, seconds = _solve(case, data)
        # SCS is given a hundredth of the method's tolerance.
        for tolerance in (1e-1, 1e-2, 1e-3, 1e-4):
            theirs, their_seconds = _solve(case, data, solver="cvxpy", tolerance=tolerance)
            if abs(theirs / least - 1) <= 1e-4:
                break
        errors = abs(ours / least - 1), abs(theirs / least - 1)
        table.add(case.name, *errors, seconds, their_seconds, their_seconds / seconds)
    return table


def _solve(case, data, **options):
    method = as_printed(case, **options)
    result, seconds = timed(fit, data, method)
    return result.details["convex_objective"] - case.choi * method.weights[0], seconds


def cccz_seconds():
    return timed(fit, corrupted_values(CCCZ, 0)[0], CorruptedSensing())[1]


def memory():
    table = Table(
        "Corrupted sensing of CCCZ",
        "One default fit of 2048 values, with the peak memory of its whole process.",
        ["Seconds", "Peak MB", "Goal MB"],
    )
    seconds, peak = in_fresh_process(cccz_seconds)
    table.add(seconds, peak / 1e6, 1000)
    return table


def mislabelled_run(seed):
    rng = np.random.default_rng(seed)
    truth = processes.haar_channel(3, 1, rng)
    clean = processes.sample(truth, 200, SHOTS, rng)
    data, corruption = inject_corruption(clean, 0.1, seed=rng)
    robust, control = (fit(one, MaximumLikelihood(robust=True), seed) for one in (data, clean))
    ordinary = fit(data, MaximumLikelihood(), seed)
    right = np.isin(robust.corruption.rows, corruption.rows)
    return (
        *(process_fidelity(result.channel, truth) for result in (robust, ordinary, control)),
        any("robust=True" in warning for warning in ordinary.warnings),
        *(right.sum(), (~right).sum(), len(control.corruption.rows)),
    )


def mislabelled(runs):
    table = Table(
        "Mislabelled circuits",
        f"{runs} Haar unitaries on 3 qubits, each at 200 settings of 1000 shots, of which 20 have "
        "one another's counts. No target is given.",
        ["Quantity", "Mean", "Least", "Most", "Goal"],
    )
    goals = {
        "Fidelity of the robust fit": "above 0.998",
        "Fidelity of the ordinary fit": None,
        "Fidelity of the robust fit on clean data": None,
        "The ordinary fit suggests the robust one": "1",
        "Mislabelled rows named": "at least 18",
        "Sound rows named": "at most 2",
        "Rows named on clean data": "at most 2",
    }
    results = spread(mislabelled_run, [(seed,) for seed in range(runs)])
    for (name, goal), column in zip(goals.items(), results.T, strict=True):
        table.add(name, *(f"{f(column):.4g}" for f in (np.mean, np.min, np.max)), goal)
    return table
