"""Corrupted sensing: the cases of Ma and Shang, the convex solvers, and mislabelled circuits."""

from typing import NamedTuple

import joblib
import numpy as np
from qiskit.circuit.library import CCXGate, CSwapGate, CXGate, CZGate, SwapGate, iSwapGate
from qiskit.quantum_info import Operator, random_unitary

from benchmarks.harness import Plot, Table, in_fresh_process, timed
from benchmarks.truths import processes
from qiskit_lowrank_qpt import (
    CorruptedSensing,
    LowRankChannel,
    MaximumLikelihood,
    reconstruct,
)
from qiskit_lowrank_qpt.corrupted_sensing import (
    inject_corruption,
    sample_choi_values,
    sample_projector_values,
)
from qiskit_lowrank_qpt.corrupted_sensing.sensing import Sensing
from qiskit_lowrank_qpt.models.readings import readings
from qiskit_lowrank_qpt.operators.distances import process_fidelity

SHOTS = 1000


class Case(NamedTuple):
    name: str
    unitary: np.ndarray
    size: int
    runs: int = 1
    paper_fidelity: float | None = None
    paper_mse: float | None = None
    choi: bool = False
    share: float = 0.1


def controls_first(gate):
    return Operator(gate).reverse_qargs().data


CNOT = Case("CNOT", controls_first(CXGate()), 64, 100, 0.962, 2e-4)
CZ = Case("CZ", controls_first(CZGate()), 64, 100, 0.971, 1.368e-4)
SWAP = Case("SWAP", controls_first(SwapGate()), 48, 100, 0.978, 1.55e-4)
TOFFOLI = Case("Toffoli", controls_first(CCXGate()), 384, 10, 0.9615, 8.89e-5)
FREDKIN = Case("Fredkin", controls_first(CSwapGate()), 256, 10, 0.9553, 9.2e-5)
CCCZ = Case("CCCZ", np.diag([1.0] * 15 + [-1.0]), 2048, 2, 0.971, 5.77e-5)
CHOI_CNOT = Case("CNOT, Choi state", CNOT.unitary, 192, 100, 0.9506, 7.66e-4, choi=True)
CHOI_TOFFOLI = Case("Toffoli, Choi state", TOFFOLI.unitary, 3072, 10, 0.95, choi=True)
CASES = [
    *(CHOI_CNOT, CHOI_TOFFOLI),
    Case("Toffoli, Choi state, 5% corrupted", TOFFOLI.unitary, 4096, 5, 0.9631, None, True, 0.05),
    *(CNOT, CZ, SWAP, TOFFOLI, Case("Toffoli", TOFFOLI.unitary, 1664, 5, 0.99)),
    *(FREDKIN, Case("Fredkin", FREDKIN.unitary, 1536, 5, 0.99)),
    *(CCCZ, Case("CCCZ", CCCZ.unitary, 16384, 1, 0.9945)),
]
# The figure, its gates, the values of m, and the runs at each.
CURVES = [
    ("Figure 2", [CHOI_CNOT._replace(share=0.05), CHOI_CNOT], [64, 128, 192, 256], 20),
    ("Figure 3", [CHOI_TOFFOLI._replace(share=0.05), CHOI_TOFFOLI], [1024, 2048, 3072, 4096], 3),
    ("Figures 5 and 8", [CNOT, CZ, SWAP], [32, 48, 64, 96, 128, 256], 20),
    ("Figures 6 and 9", [TOFFOLI, FREDKIN], [128, 256, 512, 1024, 2048], 3),
    ("Figure 7", [CCCZ], [1024, 2048, 4096], 1),
]
THIN_GATES = {
    **{case.name: case.unitary for case in (CNOT, CZ, SWAP)},
    "CZ.SWAP": CZ.unitary @ SWAP.unitary,
    "iSWAP": Operator(iSwapGate()).data,
    "Haar": None,
}
PHASES = (1, -1, 1, -1), (1, 1, 1, -1), (1, 1j, 1j, 1)
GATE_SETS = {
    "Mixed": list(THIN_GATES.values()),
    "SWAP with phases": [SWAP.unitary @ np.diag(phases) for phases in PHASES],
}
THIN_RUNS = [
    ("Mixed", 32, 150),
    ("Mixed", 48, 150),
    ("Mixed", 64, 120),
    ("SWAP with phases", 32, 300),
]


def run(quick):
    yield paper_cases([CHOI_CNOT._replace(runs=1)] if quick else CASES)
    for figure in [("Figure 5", [CNOT], [64], 1)] if quick else CURVES:
        yield curves(*figure)
    yield thin_data([("Mixed", 64, 1)] if quick else THIN_RUNS)
    yield solvers([CNOT] if quick else [CNOT, CHOI_CNOT, TOFFOLI])
    if not quick:
        yield memory()
    yield mislabelled(1 if quick else 20)


def corrupted_values(case, seed):
    rng = np.random.default_rng(seed)
    sample = sample_choi_values if case.choi else sample_projector_values
    values = sample(case.unitary, case.size, shots=SHOTS, seed=rng)
    return inject_corruption(values, case.share, seed=rng)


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


def convex_run(case, seed, real):
    """Return the fidelity and the MSE of the convex estimate alone, with the paper's weights."""
    data, corruption = corrupted_values(case, seed)
    method = as_printed(case, real=real, tolerance=1e-3)
    program = method._program(Sensing.from_operators(data.states, data.observables), readings(data))
    choi = method._solve(program[0]).choi
    ket = case.unitary.T.ravel()
    mse = np.mean((program[0].corruption(choi) - corruption.values) ** 2)
    return (ket.conj() @ choi @ ket).real / len(ket), mse


def paper_run(case, seed):
    data, corruption = corrupted_values(case, seed)
    default = fit(data, CorruptedSensing(), seed)
    return (
        *convex_run(case, seed, real=True),
        convex_run(case, seed, real=False)[0],
        process_fidelity(default.channel, LowRankChannel(case.unitary)),
        np.mean((default.corruption.values - corruption.values) ** 2),
        bool(default.warnings),
    )


def paper_cases(cases):
    table = Table(
        "Every point that the paper's text quotes",
        "Mean fidelities, with 1000 shots and unit Gaussian corruption on a tenth of the m values. "
        "No target is given. The convex estimates have the paper's weights, and a duality gap of "
        "1e-3. The default is `CorruptedSensing()`, with its refit. MSE is that of the corruption. "
        "A run is ambiguous where two channels explain its values equally well, and then it warns.",
        [
            *("Gate", "m", "Runs", "Paper", "Convex, real", "Convex, as printed", "Default"),
            *("Default's worst run", "Ambiguous", "Paper's MSE", "Real MSE", "Default's MSE"),
        ],
    )
    for case in cases:
        runs = spread(paper_run, [(case, seed) for seed in range(case.runs)])
        real, real_mse, printed, default, mse, warned = runs.mean(axis=0).tolist()
        fidelities = case.paper_fidelity, real, printed, default, runs[:, 3].min()
        table.add(
            *(case.name, case.size, case.runs, *(f"{value:.4f}" for value in fidelities)),
            *(f"{warned:.0%}", case.paper_mse, real_mse, mse),
        )
    return table


def curves(figure, cases, sizes, runs):
    names = [f"{case.share:.0%} corrupted" if case.choi else case.name for case in cases]
    table = Table(
        f"{figure}: {cases[0].name if cases[0].choi else ', '.join(names)} against m",
        f"The fidelity of the real convex estimate with the paper's weights, and the MSE of its "
        f"corruption: means of {runs} run(s).",
        ["m", *names, *(f"MSE, {name}" for name in names)],
        plot=Plot("m", names, "Fidelity", log_y=False),
    )
    for size in sizes:
        tasks = [[(case._replace(size=size), seed, True) for seed in range(runs)] for case in cases]
        means = [spread(convex_run, one).mean(axis=0) for one in tasks]
        table.add(size, *np.transpose(means).ravel().tolist())
    return table


def thin_run(gates, size, number):
    seed = [size, number]
    unitary = GATE_SETS[gates][number % len(GATE_SETS[gates])]
    if unitary is None:
        unitary = random_unitary(4, np.random.default_rng([1, *seed])).data
    result = fit(corrupted_values(Case("", unitary, size), seed)[0], CorruptedSensing(), number)
    return process_fidelity(result.channel, LowRankChannel(unitary)) < 0.9, bool(result.warnings)


def thin_data(runs):
    table = Table(
        "Too few values",
        "The default fit, with a tenth of the values corrupted. The mixed gates are "
        f"{', '.join(THIN_GATES)}, in equal shares. The phases after which SWAP acts are "
        "diag(1, -1, 1, -1), diag(1, 1, 1, -1) and diag(1, i, i, 1). A fit is wrong if its "
        "fidelity to the truth is below 0.9.",
        ["Gates", "m", "Runs", "Wrong, and warns", "Wrong, and silent", "Right, and warns"],
    )
    for gates, size, count in runs:
        wrong, warns = spread(thin_run, [(gates, size, number) for number in range(count)]).T
        counts = wrong & warns, wrong & ~warns, ~wrong & warns
        table.add(gates, size, count, *(int(one.sum()) for one in counts))
    return table


def solvers(cases):
    table = Table(
        "Our convex solver against cvxpy with SCS",
        "One run of each case with the paper's weights. The reference is SCS at a tolerance of "
        "1e-6, and the constant trace norm is left out of the objective. SCS is timed at the "
        "loosest of the tolerances 1e-3, 1e-4, ... that brings it within 1e-4 of the reference, "
        "and ours at its default.",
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
        ["Seconds", "Peak MB"],
    )
    seconds, peak = in_fresh_process(cccz_seconds)
    table.add(seconds, peak / 1e6)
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
        ["Quantity", "Mean", "Least", "Most"],
    )
    names = [
        "Fidelity of the robust fit",
        "Fidelity of the ordinary fit",
        "Fidelity of the robust fit on clean data",
        "The ordinary fit suggests the robust one",
        "Mislabelled rows named",
        "Valid rows named",
        "Rows named on clean data",
    ]
    results = spread(mislabelled_run, [(seed,) for seed in range(runs)])
    for name, column in zip(names, results.T, strict=True):
        table.add(name, *(f"{f(column):.4g}" for f in (np.mean, np.min, np.max)))
    return table
