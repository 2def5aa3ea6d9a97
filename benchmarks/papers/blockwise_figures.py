"""Figures 1 to 4 of Lang and Lu: how many observables recovery needs, and how the error decays."""

from functools import partial

import numpy as np

from benchmarks.harness import Plot, Table, timed
from benchmarks.truths import blockwise_problems as problems
from qiskit_lowrank_qpt.blockwise import BlockData, Schedule, fit_superoperator

RECOVERED = 1e-5
SCHEDULE = Schedule(max_iterations=200, tolerance=1e-8)
BLOCKWISE = {"parallel": "ALS-P", "joint": "ALS-N", "subset": "ALS-I"}
RULE = f"Recovery is a relative error below {RECOVERED:g} within 200 sweeps, without noise."


def run(quick):
    yield _figure_1("random", [12, 16] if quick else [6, 7, 8, 10, 12, 14], 1 if quick else 20)
    yield _figure_1("Pauli", [48] if quick else [10, 16, 24, 36, 48, 72], 1 if quick else 20)
    for make in [problems.channel, problems.lindbladian][: 1 if quick else 2]:
        yield _figure_2(make, *((5, [25], 1) if quick else (16, range(45, 136, 15), 10)))
    yield _figure_3(
        [200, 400] if quick else [120, 150, 200, 300, 450, 625, 1000, 2000], 1 if quick else 10
    )
    cases = [(dim, 2) for dim in ([4] if quick else [4, 8, 12, 16, 24])]
    yield _figure_4("a", "N", problems.channel, cases, 1 if quick else 10)
    if not quick:
        cases = [(16, jumps + 2) for jumps in (1, 2, 4, 8, 14)]
        yield _figure_4("b", "rank", problems.lindbladian, cases, 10)


def _recovers(data, truth, variant, ratio=0.5):
    fit = fit_superoperator(
        data, truth.rank, variant=variant, subset_ratio=ratio, schedule=SCHEDULE, seed=0
    )
    return problems.error(fit.superoperator, truth) < RECOVERED


def _figure_1(kind, sizes, trials):
    methods = ["ALS-N²", "ALS-N², fixed states", *BLOCKWISE.values()]
    table = Table(
        f"Figure 1: the recovery rate with {kind} operators",
        f"The share of {trials} rank-2 channels at N = 4 that M = 10 M_O values recover. {RULE} "
        "The paper finds that ALS-N² needs the fewest values, then ALS-N² on fixed states, ALS-N, "
        "ALS-I and ALS-P, and that Pauli operators need more than random ones.",
        ["M", *methods],
        plot=Plot("M", methods, "recovery rate", log_y=False),
    )
    draw = problems.paulis if kind == "Pauli" else problems.hermitians
    prepare = problems.paulis if kind == "Pauli" else problems.densities
    for size in sizes:
        outcomes = []
        for trial in range(trials):
            rng = np.random.default_rng([size, trial])
            truth = problems.channel(4, 2, rng)
            pairs = prepare(4, 10 * size, rng), draw(4, 10 * size, rng)
            row = problems.row_table(truth, draw(4, size, rng), 0, rng)
            wholes = problems.paired_data(truth, *pairs, 0, rng), problems.flattened(*row)
            outcomes.append(
                [_recovers(data, truth, "whole") for data in wholes]
                + [_recovers(BlockData.from_states(*row), truth, one) for one in BLOCKWISE]
            )
        table.add(10 * size, *np.mean(outcomes, axis=0).tolist())
    return table


def _bound(dim, rank, share):
    columns = max(int(np.ceil(share * dim)), 1)
    return int(np.ceil(rank * ((columns + 1) * dim - rank) / columns))


def _rate(make, dim, rank, size, variant, ratio, trials):
    """Return the share of the trials that recover, and their mean seconds."""
    outcomes = []
    for number in range(trials):
        rng = np.random.default_rng([dim, rank, number])
        truth = make(dim, rank, rng)
        data = problems.block_data(truth, problems.hermitians(dim, size, rng), 0, rng)
        outcomes.append(timed(_recovers, data, truth, variant, ratio))
    return np.mean(outcomes, axis=0).tolist()


def _figure_2(make, dim, sizes, trials):
    names = list(BLOCKWISE.values())
    table = Table(
        f"Figure 2: the recovery rate and the time for {make.__name__}s",
        f"{trials} trials at N = {dim} and rank 3. {RULE} The paper finds that channels and "
        "Lindbladians need about the same, that ALS-I needs a little more than ALS-N and ALS-P the "
        "most, and that the time falls once recovery begins.",
        ["M_O", *names, *(f"{name}, seconds" for name in names)],
        plot=Plot("M_O", names, "recovery rate", log_y=False),
    )
    for size in sizes:
        found = [_rate(make, dim, 3, size, variant, 0.4, trials) for variant in BLOCKWISE]
        table.add(size, *np.transpose(found).ravel().tolist())
    return table


def _figure_3(sizes, trials):
    ratios = [0.2, 0.4, 0.6, 0.8, 1.0]
    lines = [f"ratio {ratio:g}" for ratio in ratios]
    table = Table(
        "Figure 3: the decay of the error",
        f"ALS-I on Lindbladians with two jumps at N = 25, with noise 1e-3: means of {trials} "
        "trials. The paper's error is below 1e-2 from M_O = 120, and then goes as M_O^-0.68.",
        ["M_O", *lines, "sweeps at ratio 1", "seconds at ratio 1"],
        plot=Plot("M_O", lines, "relative error", log_x=True),
    )
    for size in sizes:
        figures = []
        for trial in range(trials):
            rng = np.random.default_rng([25, trial])
            truth = problems.lindbladian(25, 4, rng)
            data = problems.block_data(truth, problems.hermitians(25, size, rng), 1e-3, rng)
            solve = partial(fit_superoperator, data, 4, variant="subset", seed=0)
            fits, seconds = zip(*(timed(solve, subset_ratio=one) for one in ratios), strict=True)
            errors = [problems.error(fit.superoperator, truth) for fit in fits]
            figures.append([*errors, len(fits[-1].history), seconds[-1]])
        table.add(size, *np.mean(figures, axis=0).tolist())
    slope = np.polyfit(np.log(sizes), np.log([row[len(ratios)] for row in table.rows]), 1)[0]
    table.method += f" Ours, at ratio 1, goes as M_O^{slope:.2f}."
    return table


def _figure_4(panel, axis, make, cases, trials):
    factors = [1.0, 1.1, 1.2, 1.4]
    table = Table(
        f"Figure 4{panel}: the recovery rate for {make.__name__}s against {axis}",
        f"{trials} trials of ALS-I with half of the blocks. {RULE} At the bound, the values first "
        "match the parameters in number, and the rates are at multiples of it. The paper finds "
        "that the M_O needed grows linearly in N and in the rank, up to about N² where the rank "
        "reaches N.",
        ["N", "rank", "bound on M_O", *(f"rate at {factor:g} times" for factor in factors)],
    )
    for dim, rank in cases:
        bound = _bound(dim, rank, 0.5)
        sizes = [round(factor * bound) for factor in factors]
        rates = [_rate(make, dim, rank, size, "subset", 0.5, trials)[0] for size in sizes]
        table.add(dim, rank, bound, *rates)
    return table
