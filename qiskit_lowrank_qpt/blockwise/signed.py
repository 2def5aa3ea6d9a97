"""ALS for any Hermiticity-preserving map, in any dimension, at a given rank or a chosen one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.expectation_data import ExpectationData
from ..fitting.value_search import EXACT
from ..operators.linalg import dagger
from ..support.checks import Array, Seed, as_generator, check_choice, check_flag, check_rank
from ..support.threads import single_threaded_blas
from .blocks import BlockData
from .checks import relative_norm, too_few_values
from .completion import complete_from_corner, complete_rows, synchronise
from .iteration import Factors, Schedule, factorise
from .result import SignedFit
from .rows import RowSensing, fit_blocks, fit_parallel, fit_subset, side_by_side
from .superoperator import SignedSuperoperator
from .tables import as_blocks
from .whole import WholeSensing

VARIANTS = ("auto", "whole", "parallel", "joint", "subset", "synchronised")
_COMPLETIONS = {"row": complete_rows, "corner": complete_from_corner}

# A higher rank must lower the score by this share. Fitting noise alone gains less.
_WORTHWHILE = 0.1
# The rank stops growing at its first failure to gain. Above this residual, it stops at the second.
_LARGE_RESIDUAL = 0.1
# So it does up to this dimension, where a rank costs little. Of equal weights, one gains nothing.
_CHEAP_DIM = 4
# Each rank is tried for this many sweeps. A rank that is too high would take hundreds.
_TRIAL_SWEEPS = 40
# A fit that leaves less than this share of the values free is scored as if it left this much.
_MIN_FREE = 0.05
# The residual of such a fit does not show the noise. The noise is then at least this share.
_BLIND = 0.005
# The noise is at most this share. Otherwise any failure could pass for noise.
_MOST_NOISE = 0.1
# The value of a block combines four measured ones, whose squared coefficients sum to three.
_BLOCK_NOISE = np.sqrt(3)


def fit_superoperator(
    data: BlockData | ExpectationData,
    rank: int | str = "auto",
    *,
    variant: str = "auto",
    subset_ratio: float = 0.4,
    polish: bool = False,
    completion: str = "row",
    schedule: Schedule | None = None,
    seed: Seed = None,
) -> SignedFit:
    """Estimate a channel, a Lindbladian or any other Hermiticity-preserving map of low rank.

    Args:
        data: The values. A blockwise design is also recognised in `ExpectationData`.
        rank: The rank of the Choi matrix, negative eigenvalues included, or ``"auto"``. With p
            block rows it may reach p x d, and on the whole map d^2.
        variant: ``"whole"`` is ALS-N^2, for any design. ``"parallel"`` (ALS-P), ``"joint"``
            (ALS-N) and ``"subset"`` (ALS-I) learn the full block rows and complete them.
            ``"synchronised"`` joins the diagonal blocks through scattered others. ``"auto"`` takes
            the first of joint, synchronised and whole that the design allows.
        subset_ratio: The share of the blocks from which ALS-I learns the column space.
        polish: Whether ALS-I goes on to alternate over all blocks (Remark 3.8).
        completion: How full block rows give the rest: ``"row"`` by their SVD (Algorithm 5), or
            ``"corner"`` by that of their first block alone (Remark 3.14).
        schedule: The start, the acceleration and the stopping rule.
        seed: The same seed gives the same result.
    """
    check_options(rank, variant, subset_ratio, polish)
    if not isinstance(schedule, Schedule | None):
        raise TypeError(f"schedule must be a Schedule or None, not {schedule!r}.")
    data, variant = _arranged(data, variant)
    check_choice("completion", completion, tuple(_COMPLETIONS))
    if completion != "row" and variant in ("whole", "synchronised"):
        raise ValueError(f"variant '{variant}' completes no block row. Leave completion out.")
    search = _Search(
        data, variant, subset_ratio, polish, completion, schedule or Schedule(), as_generator(seed)
    )
    with single_threaded_blas():
        return search.choose_rank() if isinstance(rank, str) else search.at_rank(rank)


def check_options(rank: Any, variant: Any, subset_ratio: Any, polish: Any) -> None:
    """Refuse options of `fit_superoperator` that no data could make sense of."""
    check_rank(rank)
    check_choice("variant", variant, VARIANTS)
    check_flag("polish", polish)
    if not isinstance(subset_ratio, int | float) or not 0 < subset_ratio <= 1:
        raise ValueError(f"subset_ratio must be above 0 and at most 1, not {subset_ratio!r}.")


def _arranged(data: Any, variant: str) -> tuple[BlockData | ExpectationData, str]:
    if not isinstance(data, BlockData | ExpectationData):
        raise TypeError(
            f"data must be BlockData or ExpectationData, not {type(data).__name__}. For counts, "
            "use reconstruct(data, method=ALS())."
        )
    if isinstance(data, ExpectationData):
        if variant != "whole" and (blocks := as_blocks(data)) is not None:
            return _arranged(blocks, variant)
        if variant in ("auto", "whole"):
            return data, "whole"
        raise ValueError(
            f"variant '{variant}' needs a blockwise design: basis states and superpositions of two "
            "of them, all with the same observables. For other data, use variant='whole'."
        )
    if variant == "auto":
        return data, "joint" if data.rows else "synchronised"
    if variant == "whole":
        raise ValueError("variant 'whole' needs ExpectationData. For BlockData, use 'joint'.")
    if variant != "synchronised" and not data.rows:
        raise ValueError(f"variant '{variant}' needs a full block row. Use 'synchronised'.")
    return data, variant


def _parameters(rank: int, dim: int) -> int:
    return rank * (2 * dim**2 - rank)


def _free(num_values: int, num_parameters: int) -> float:
    return max(1 - num_parameters / num_values, _MIN_FREE)


@dataclass(frozen=True)
class _Search:
    data: BlockData | ExpectationData
    variant: str
    subset_ratio: float
    polish: bool
    completion: str
    schedule: Schedule
    rng: np.random.Generator

    def at_rank(self, rank: int) -> SignedFit:
        if rank > self._highest_rank():
            raise ValueError(
                f"rank is {rank}, but variant '{self.variant}' reaches at most "
                f"{self._highest_rank()} on this data. Each full block row allows a rank of "
                f"{self.data.dim}. Measure more rows (num_rows), or lower the rank."
            )
        if isinstance(self.data, ExpectationData):
            fit = self._fit_whole(self.data, rank)
        else:
            fit = self._fit_blocks(self.data, rank)
        return replace(fit, shortage=too_few_values(rank, *self._counts(rank)))

    def choose_rank(self) -> SignedFit:
        """Grow the rank while that helps, and return the least that no other clearly beats."""
        budget = min(self.schedule.max_iterations, _TRIAL_SWEEPS)
        trials = replace(self, schedule=replace(self.schedule, max_iterations=budget))
        fits, scores = {}, {}
        best, failures = np.full(2, np.inf), 0
        for rank in range(1, self._highest_rank() + 1):
            if rank > 1 and too_few_values(rank, *self._counts(rank)):
                break
            fit = fits[rank] = trials.at_rank(rank)
            # A completion from too low a rank can be wild, so the alternation's own gain counts.
            shares = [
                _free(self._num_values(), _parameters(rank, self.data.dim)),
                _free(*self._counts(rank)),
            ]
            both = np.square(np.divide([fit.residual, fit.history[-1]], shares))
            scores[rank] = float(both[0])
            failures = 0 if (both < (1 - _WORTHWHILE) * best).any() else failures + 1
            best = np.minimum(best, both)
            is_poor = min(one.residual for one in fits.values()) > _LARGE_RESIDUAL
            patience = is_poor or self.data.dim <= _CHEAP_DIM
            if failures > patience or min(fit.residual, fit.history[-1]) < EXACT:
                break
        chosen = next(rank for rank in scores if (1 - _WORTHWHILE) * scores[rank] <= best[0])
        fit = fits[chosen] if fits[chosen].converged else self.at_rank(chosen)
        return replace(fit, rank_scores=scores)

    def _highest_rank(self) -> int:
        if isinstance(self.data, ExpectationData):
            return self.data.dim**2
        return self.data.dim * (1 if self.variant == "synchronised" else len(self.data.rows))

    def _counts(self, rank: int) -> tuple[int, int]:
        """Return the values that one alternation fits, and the parameters that it has for them."""
        dim = self.data.dim
        if isinstance(self.data, ExpectationData):
            return len(self.data), _parameters(rank, dim)
        rows = 1 if self.variant == "synchronised" else len(self.data.rows)
        columns = dim if self.variant in ("joint", "subset") else 1
        rank = min(rank, columns * dim)
        parameters = rank * ((rows + columns) * dim - rank)
        return rows * columns * len(self.data.observables), parameters

    def _num_values(self) -> int:
        if isinstance(self.data, ExpectationData):
            return len(self.data)
        return self.data.diagonal.size + 2 * self.data.off_diagonal.size

    def _noise(self, rank: int, factors: Factors) -> float:
        free = _free(*self._counts(rank))
        least = _BLIND if free == _MIN_FREE else 0.0
        return float(np.clip(factors.history[-1] / np.sqrt(free), least, _MOST_NOISE))

    def _fit_whole(self, data: ExpectationData, rank: int) -> SignedFit:
        sensing = WholeSensing(data)
        factors = factorise(sensing, rank, self.schedule, self.rng)
        vectors, product = np.hstack(factors[:2]), np.eye(2 * rank, k=rank)
        estimate = SignedSuperoperator.from_factors(vectors, product, rank)
        predicted = sensing.predict(estimate.operators, weights=estimate.weights)
        residual = relative_norm(data.values - predicted, data.values)
        noise = self._noise(rank, factors)
        return SignedFit(
            estimate, self.variant, factors.converged, factors.history, residual, None, noise
        )

    def _fit_blocks(self, data: BlockData, rank: int) -> SignedFit:
        if self.variant == "synchronised":
            values = data.diagonal[None].astype(complex)
            blocks = fit_blocks(data.observables, values, rank, self.schedule, self.rng)
            factors, framed = side_by_side(blocks), synchronise(data, blocks)
        else:
            values = data.row_values(data.rows)
            factors = self._fit_rows(data, values, rank)
            framed = _COMPLETIONS[self.completion](factors.left, factors.right, data.rows)
        estimate = SignedSuperoperator(framed.operators @ dagger(data.frame), framed.weights)
        residuals = data.residuals(estimate)
        residual = relative_norm(
            np.vstack(residuals), np.vstack([data.diagonal, data.off_diagonal])
        )
        mismatch = relative_norm(residuals[0], data.diagonal)
        deviation = self._noise(rank, factors) * np.sqrt(np.mean(np.abs(values) ** 2))
        if data.noise is not None:
            deviation = _BLOCK_NOISE * data.noise
        noise = relative_norm(np.full_like(data.diagonal, deviation), data.diagonal)
        return SignedFit(
            estimate, self.variant, factors.converged, factors.history, residual, mismatch, noise
        )

    def _fit_rows(self, data: BlockData, values: Array, rank: int) -> Factors:
        search = (rank, self.schedule, self.rng)
        if self.variant == "parallel":
            return fit_parallel(data.observables, values, *search)
        start = None
        if self.variant == "subset":
            others = self.rng.permutation(np.setdiff1d(np.arange(data.dim), data.rows))
            size = max(int(np.ceil(self.subset_ratio * data.dim)), len(data.rows))
            columns = np.concatenate([data.rows, others])[:size]
            factors = fit_subset(data.observables, values, columns, *search)
            if not self.polish:
                return factors
            start = factors.left
        return factorise(RowSensing(data.observables, values), *search, start)
