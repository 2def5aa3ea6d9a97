"""Learning block rows of a Choi matrix, from observables that all blocks share."""

from dataclasses import replace

import numpy as np

from ..fitting.value_search import EXACT
from ..operators.linalg import dagger
from ..support.checks import Array
from .iteration import Factors, Schedule, Sweep, descend, factorise, least_squares

# Up to this many multiplications, solving for U exactly costs less than the sweeps that it saves.
_EXACT_WORK = 4e5
# With several blocks the equations for U are well conditioned, and a few steps nearly solve them.
_DESCENT_STEPS = 2
# A block whose residual is this many times the median is in a false minimum, and gets new starts.
_STUCK, _RETRIES = 4.0, 4


class RowSensing:
    """Values b[s, l, m] = Tr[O_m U_s V_l^H] of p block rows and q block columns.

    Args:
        observables: The Hermitian O_m (M, d, d).
        values: Shape (p, q, M).
    """

    def __init__(self, observables: Array, values: Array) -> None:
        self._dim = observables.shape[-1]
        self._stacked = observables.reshape(-1, self._dim)
        self._values = values
        self._columns = np.ascontiguousarray(values.swapaxes(1, 2)).reshape(-1, values.shape[1])
        self._norm = float(np.linalg.norm(values)) or 1.0
        self.num_rows = len(values) * self._dim

    def spectral_start(self, rank: int, rng: np.random.Generator) -> Array:
        """Return the leading left singular vectors of the blocks sum_m b_m O_m."""
        blocks = self._values @ self._stacked.reshape(-1, self._dim**2)
        blocks = blocks.reshape(len(blocks), -1, self._dim, self._dim)
        row = blocks.swapaxes(1, 2).reshape(self.num_rows, -1)
        return np.ascontiguousarray(np.linalg.eigh(row @ dagger(row))[1][:, : -rank - 1 : -1])

    def solve_right(self, left: Array) -> tuple[Array, Array]:
        """Return V and the residual. All blocks share one design, and so one factorisation."""
        design = self._design(left)
        solution = least_squares(design, self._columns)
        return dagger(solution).reshape(-1, left.shape[1]), self._columns - design @ solution

    def sweep(self, left: Array, right: Array | None) -> Sweep:
        """Solve for V given ``left``, and then for U."""
        right, residual = self.solve_right(left)
        _, num_columns, num_observables = self._values.shape
        work = num_columns * num_observables * (self._dim * left.shape[1]) ** 2
        if work <= _EXACT_WORK or num_columns == 1:
            left, residual = self._solve_left(right)
        else:
            step, residual = self._descend_left(right, residual)
            left = left + step
        return Sweep(left, right, float(np.linalg.norm(residual)) / self._norm)

    def _design(self, factor: Array) -> Array:
        """Return O_m F_s for each block F_s of ``factor``, one to a row: (blocks x M, d x r)."""
        rank = factor.shape[1]
        return (self._stacked @ factor.reshape(-1, self._dim, rank)).reshape(-1, self._dim * rank)

    def _solve_left(self, right: Array) -> tuple[Array, Array]:
        design, values = self._design(right), dagger(self._values.reshape(len(self._values), -1))
        solution = least_squares(design, values)
        return dagger(solution).reshape(self.num_rows, -1), values - design @ solution

    def _descend_left(self, right: Array, residual: Array) -> tuple[Array, Array]:
        """Improve U without its design matrix, whose size grows with the number of blocks."""
        rank = right.shape[1]
        blocks = right.reshape(-1, self._dim * rank)
        conjugates = blocks.conj()

        def adjoint(weights: Array) -> Array:
            mixed = (weights.conj() @ conjugates).reshape(len(self._values), -1, rank)
            return dagger(mixed.swapaxes(1, 2) @ self._stacked).reshape(-1, rank)

        return descend(
            lambda left: self._design(left) @ conjugates.T, adjoint, residual, right, _DESCENT_STEPS
        )


def fit_blocks(
    observables: Array, values: Array, rank: int, schedule: Schedule, rng: np.random.Generator
) -> list[Factors]:
    """Fit each block column of ``values`` (p, q, M) by itself.

    All blocks have the same noise, so one that fits far worse than the rest is searched again.
    """
    rank = min(rank, observables.shape[-1])
    sensings = [RowSensing(observables, column[:, None]) for column in values.swapaxes(0, 1)]
    blocks = [factorise(sensing, rank, schedule, rng) for sensing in sensings]
    norms = np.linalg.norm(values, axis=(0, 2))
    usual = np.median(norms * [block.history[-1] for block in blocks])
    afresh = replace(schedule, start="random", restarts=0)
    for index, sensing in enumerate(sensings):
        for _ in range(_RETRIES):
            if norms[index] * blocks[index].history[-1] <= max(_STUCK * usual, EXACT * norms.max()):
                break
            other = factorise(sensing, rank, afresh, rng)
            blocks[index] = min(blocks[index], other, key=lambda block: block.history[-1])
    return blocks


def fit_parallel(
    observables: Array, values: Array, rank: int, schedule: Schedule, rng: np.random.Generator
) -> Factors:
    """ALS-P (Algorithm 3): fit each block by itself, and keep the leading part of their row."""
    blocks = fit_blocks(observables, values, rank, schedule, rng)
    gram = sum(one.left @ (dagger(one.right) @ one.right) @ dagger(one.left) for one in blocks)
    left = np.linalg.eigh(gram)[1][:, : -rank - 1 : -1]
    right = np.vstack([one.right @ (dagger(one.left) @ left) for one in blocks])
    return side_by_side(blocks)._replace(left=left, right=right)


def fit_subset(
    observables: Array,
    values: Array,
    columns: Array,
    rank: int,
    schedule: Schedule,
    rng: np.random.Generator,
) -> Factors:
    """ALS-I (Algorithm 4): learn U from some block ``columns``, and then solve once for all V."""
    subset = factorise(RowSensing(observables, values[:, columns]), rank, schedule, rng)
    return subset._replace(right=RowSensing(observables, values).solve_right(subset.left)[0])


def side_by_side(searches: list[Factors]) -> Factors:
    """Return separate searches as one, with the root mean square of their residuals."""
    lefts, rights, histories, converged = zip(*searches, strict=True)
    length = max(map(len, histories))
    padded = [np.pad(history, (0, length - len(history)), "edge") for history in histories]
    history = np.sqrt(np.mean(np.square(padded), axis=0)).tolist()
    return Factors(np.vstack(lefts), np.vstack(rights), history, all(converged))
