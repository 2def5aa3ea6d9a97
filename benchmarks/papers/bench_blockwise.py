"""The tables and figures of Lang and Lu, and the speed against their steps done literally."""

from collections import defaultdict

import numpy as np

from benchmarks.harness import Table, timed
from benchmarks.papers import blockwise_figures
from benchmarks.truths import blockwise_problems as problems
from qiskit_lowrank_qpt import ALS, reconstruct
from qiskit_lowrank_qpt.blockwise import BlockData, Schedule, SignedSuperoperator, fit_superoperator
from qiskit_lowrank_qpt.operators.kraus import choi_vectors
from qiskit_lowrank_qpt.support.threads import single_threaded_blas

RANK, NOISE, TOLERANCE = 3, 1e-4, 1e-6
NAMES = {"whole": "ALS-N²", "parallel": "ALS-P", "joint": "ALS-N", "subset": "ALS-I"}
# For each dimension: the observables, the subset ratio, and the trials of each variant.
SIZES = {
    8: (50, 0.4, {"whole": 10, "parallel": 10, "joint": 10, "subset": 10}),
    16: (120, 0.4, {"whole": 1, "parallel": 10, "joint": 10, "subset": 10}),
    64: (450, 0.1, {"joint": 3, "subset": 3}),
    128: (900, 0.1, {"joint": 1, "subset": 1}),
}
QUICK_SIZES = {8: (50, 0.4, {"parallel": 1, "joint": 1, "subset": 1})}
# The paper's mean error and seconds, then its diamond distance, in the order of NAMES.
PAPER = {
    ("channel", 8): [(5.86e-4, 5.68), (1.30e-3, 0.337), (9.32e-4, 0.082), (1.04e-3, 0.055)],
    ("channel", 16): [(6.86e-4, 312.5), (9.45e-4, 2.964), (6.55e-4, 0.670), (6.82e-4, 0.363)],
    ("channel", 64): [None, None, (6.50e-4, 196.3), (7.01e-4, 26.9)],
    ("lindbladian", 8): [(7.83e-4, 4.817), (1.91e-3, 0.340), (1.44e-3, 0.086), (1.69e-3, 0.056)],
    ("lindbladian", 16): [(5.77e-4, 305.5), (8.54e-4, 2.152), (5.99e-4, 0.692), (6.29e-4, 0.376)],
    ("lindbladian", 64): [None, None, (1.92e-4, 217.4), (2.11e-4, 30.1)],
}
PAPER_DIAMOND = {
    "channel": [7.26e-4, 1.69e-3, 1.25e-3, 1.38e-3],
    "lindbladian": [7.23e-4, 1.96e-3, 1.32e-3, 1.59e-3],
}
SETUP = (
    "Rank 3, with noise 1e-4 on each of the (3N - 2) M_O values. Observables and Hamiltonians are "
    "QuTiP's dense rand_herm, of Frobenius norm N / sqrt 3, and errors go as one over that norm. "
    "States are rand_dm. Channels are rand_super_bcsz, drawn in factors above N = 16. The jump "
    "operator has Gaussian entries of variance 1 / N. The paper states none of these norms, and "
    "its times are from an 11-core M3 Pro."
)
UNSCALED = (
    "The setup is that of Table 2. A relative error goes as one over the Lindbladian's norm, which "
    "the paper does not state. So our lower errors are no gain, and no ratio is given."
)


def run(quick):
    diamonds = Table(
        "Tables 2 and 3: the diamond distance at N = 8",
        "The same trials, relative to the diamond norm of the truth. No diamond distance is below "
        "the trace distance of the Choi matrices over N, which is the bound shown. The paper's "
        "formula takes N x N inputs, so the same norm without an ancilla is shown too. The refined "
        "channel is what ALS() returns by default.",
        [
            "map",
            "variant",
            "raw",
            "paper",
            "ratio",
            "lower bound",
            "no ancilla / paper",
            "refined",
            "refined / paper",
        ],
    )
    for number, make in enumerate((problems.channel, problems.lindbladian), start=2):
        yield _errors(number, make, QUICK_SIZES if quick else SIZES, diamonds)
    yield diamonds
    yield from blockwise_figures.run(quick)
    yield _completions(1 if quick else 10)
    yield _speed({16: 1} if quick else {16: 5, 64: 1})


def _fit(data, variant, ratio):
    schedule = Schedule(tolerance=TOLERANCE)
    fit = fit_superoperator(
        data, RANK, variant=variant, subset_ratio=ratio, schedule=schedule, seed=0
    )
    return fit.superoperator


def _errors(number, make, sizes, diamonds):
    kind, comparable = make.__name__, make is problems.channel
    columns = ["N", "M_O", "Choi norm", "variant", "trials", "error", "spread", "paper", "ratio"]
    table = Table(
        f"Table {number}: {kind}s",
        f"Relative Frobenius error of the raw estimate. {SETUP if comparable else UNSCALED}",
        [*columns, "seconds", "paper's seconds"],
    )
    for dim, (size, _, trials) in sizes.items():
        found = defaultdict(list)
        for trial in range(max(trials.values())):
            variants = [variant for variant in trials if trial < trials[variant]]
            for variant, figures in _trial(make, dim, variants, trial):
                found[variant].append(figures)
        for variant, figures in found.items():
            norm, error, seconds, *distances = np.mean(figures, axis=0).tolist()
            index = list(NAMES).index(variant)
            paper, paper_seconds = PAPER.get((kind, dim), [None] * 4)[index] or (None, None)
            spread = float(np.std(figures, axis=0)[1]) if len(figures) > 1 else None
            cell = (dim, size, norm, NAMES[variant], len(figures), error, spread)
            table.add(
                *cell,
                paper,
                error / paper if paper and comparable else None,
                seconds,
                paper_seconds,
            )
            if distances:
                (raw, bound, plain, *refined), paper = distances, PAPER_DIAMOND[kind][index]
                refined = [refined[0], refined[0] / paper] if refined else [None, None]
                ratios = (raw / paper, plain / paper) if comparable else (None, None)
                diamonds.add(
                    kind, NAMES[variant], raw, paper, ratios[0], bound, ratios[1], *refined
                )
    return table


def _trial(make, dim, variants, trial):
    size, ratio, _ = SIZES[dim]
    rng = np.random.default_rng([dim, trial])
    truth = make(dim, RANK, rng)
    table = problems.row_table(truth, problems.hermitians(dim, size, rng), NOISE, rng)
    blocks = BlockData.from_states(*table)
    for variant in variants:
        data = _random_design(truth, table[2].size, rng) if variant == "whole" else blocks
        estimate, seconds = timed(_fit, data, variant, ratio)
        figures = [truth.norm(), problems.error(estimate, truth), seconds]
        if dim == 8:
            figures += _distances(estimate - truth, problems.diamond(truth))
            figures.append(problems.induced(estimate - truth) / problems.induced(truth))
        if dim == 8 and make is problems.channel:
            values = data if variant == "whole" else problems.flattened(*table)
            channel = reconstruct(
                values, method=ALS(RANK, variant), error_bars=False, seed=0
            ).channel
            figures.append(problems.diamond(SignedSuperoperator.from_choi(channel) - truth))
        yield variant, figures


def _random_design(truth, size, rng):
    states = problems.densities(truth.dim, size, rng)
    return problems.paired_data(
        truth, states, problems.hermitians(truth.dim, size, rng), NOISE, rng
    )


def _distances(difference, scale):
    vectors, weights = choi_vectors(difference.operators), np.diag(difference.weights)
    bound = np.abs(SignedSuperoperator.from_factors(vectors, weights).weights).sum()
    return [problems.diamond(difference) / scale, bound / (difference.dim * scale)]


def _completions(trials):
    table = Table(
        "Remark 3.14: completing from the first block alone",
        f"The mean relative error of {trials} channels of Table 2, fitted by ALS-N.",
        ["N", "Algorithm 5", "Remark 3.14"],
    )
    for dim in 8, 16:
        errors = []
        for rng in map(np.random.default_rng, range(trials)):
            truth = problems.channel(dim, RANK, rng)
            observables = problems.hermitians(dim, SIZES[dim][0], rng)
            data = problems.block_data(truth, observables, NOISE, rng)
            fits = (
                fit_superoperator(data, RANK, completion=one, seed=0) for one in ("row", "corner")
            )
            errors.append([problems.error(fit.superoperator, truth) for fit in fits])
        table.add(dim, *np.mean(errors, axis=0).tolist())
    return table


def _speed(trials):
    table = Table(
        "Our steps against the published ones",
        "The channels of Table 2, on one thread. The baseline starts at random and takes an "
        "SVD-based solve for U and for each block of V, with the momentum of Algorithm 2. Both "
        f"stop at a relative change of {TOLERANCE:g}, and both keep the result in factors.",
        ["N", "variant", "trials", "baseline s", "our s", "speed-up"],
    )
    table.columns += ["baseline error", "our error"]
    for dim, count in trials.items():
        for variant in ("joint", "subset"):
            races = [_race(dim, variant, trial) for trial in range(count)]
            slow, fast, *errors = np.mean(races, axis=0).tolist()
            table.add(dim, NAMES[variant], count, slow, fast, slow / fast, *errors)
    return table


def _race(dim, variant, trial):
    size, ratio, _ = SIZES[dim]
    rng = np.random.default_rng([dim, trial])
    truth = problems.channel(dim, RANK, rng)
    data = problems.block_data(truth, problems.hermitians(dim, size, rng), NOISE, rng)
    with single_threaded_blas():
        share = ratio if variant == "subset" else 1
        literal, slow = timed(problems.literal_als, data, RANK, share, TOLERANCE, rng)
    ours, fast = timed(_fit, data, variant, ratio)
    return slow, fast, problems.error(literal, truth), problems.error(ours, truth)
