"""The channel of least squared error for expectation values, at a given rank or a chosen one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..models import kraus
from ..models.model import Fit, fit_model
from ..models.readings import readings
from ..operators.channel import LowRankChannel
from ..support import remedies
from ..support.notices import Notice, notices
from .deviance import SquaredResiduals
from .likelihood import DEFAULT_MAX_ITERATIONS, FINAL_TOLERANCE
from .method import Estimate, Problem, as_estimate
from .transfer import LinearInversion

# A relative residual below this is an exact fit, which no other start or rank can better.
EXACT = 1e-6
# Expectation values state no noise. A fit that leaves this share of them is suspect in any case.
_POOR_FIT = 0.2
# A rank can be judged long before its fit has converged.
_TRIAL_TOLERANCE, _TRIAL_STEPS = 3e-3, 500
# A squared residual below this share of the squared values leaves nothing for more operators.
_EXPLAINED = 1e-10
# A squared residual above this share (a residual of a tenth) may need several more ranks.
_LARGE_MISFIT = 1e-2
# The search then allows this many failures.
_PATIENCE = 2
# Many small Kraus weights pass for noise until the fit has nearly all. Up to this dimension, every
# rank is tried if the data determines every channel.
_SMALL_DIM = 4
# Other data needs this many values for each parameter, or many channels could pass through them.
_VALUES_PER_PARAMETER = 1.25
# A fit that leaves less than this share of the values free is scored as if it left this much.
_MIN_FREE = 0.05
# A higher rank must lower the score by this share, or by its parameters per value if that is less.
_WORTHWHILE = 0.1
# A given rank is too low where the highest one scores this many times better.
_FAR_BETTER = 3.0

_NO_SPARE_VALUES = Notice(
    "no-spare-values",
    "The fit has as many parameters as there are values, so it cannot tell their noise, and the "
    "error bar holds only if they are exact. If they are not, add more states or repeat some.",
)


class ValueSearch:
    """Least-squares fits of channels to values. They preserve the trace, measured or not."""

    def __init__(self, problem: Problem) -> None:
        data = self._data = readings(problem.data).as_values()
        self._model, self._rng, self._target = kraus.KrausModel(data), problem.rng, problem.target
        # Full depolarising gives values that are zero but for rounding, which set no scale.
        least = EXACT * np.sum(np.abs(data.observables) ** 2) / data.dim**2
        self._norm = float(max(data.values @ data.values, least)) or 1.0
        self._full_rank = data.dim**2

    @cached_property
    def complete(self) -> bool:
        """Whether the settings determine a channel of any rank."""
        enough = len(self._data) >= self._parameters(self._full_rank)
        return enough and LinearInversion(self._data, None).is_determined()

    def refine(self, start: LowRankChannel) -> Estimate:
        """Return the nearest minimum at the rank of ``start``."""
        return as_estimate(self._fit(start, FINAL_TOLERANCE, DEFAULT_MAX_ITERATIONS))

    def search(self, rank: int | str, guide: LowRankChannel | None, restarts: int = 0) -> Estimate:
        """Return the best fit at ``rank``, or ``"auto"``, from ``guide`` and random starts."""
        guides = [] if guide is None else [guide]
        if isinstance(rank, str):
            fits = self._grow(guides, restarts)
            scores = {one: self._score(fit) for one, fit in fits.items()}
            start = fits[self._choose(scores)].process
        else:
            scores, starts = {}, self._starts(rank, guides, restarts)
            start = starts[0] if len(starts) == 1 else self._best(starts).process
        fit = self._fit(start, FINAL_TOLERANCE, DEFAULT_MAX_ITERATIONS)
        untested = self._untested_rank(fit) if scores else None
        warning = untested or self.misfit(fit.process, try_higher=not scores)
        # The bootstrap of a fidelity draws from the residuals.
        tight = self._target is not None and self._model.count(fit.process) == len(self._data)
        warnings = notices([warning, _NO_SPARE_VALUES if tight else None])
        return as_estimate(fit, warnings=warnings, rank_scores=scores)

    def misfit(self, channel: LowRankChannel, try_higher: bool = True) -> Notice | None:
        """Return a warning if ``channel`` fits poorly, or far worse than a higher rank does."""
        residuals = self._model.predict(channel) - self._data.values
        fit = Fit(channel, [float(residuals @ residuals)], True)
        if (poor := poor_fit(self._residual(fit))) or self._explains(fit):
            return poor
        if not (try_higher and channel.rank < self._full_rank and self.complete):
            return None
        if self._score(fit) < _FAR_BETTER * self._score(self._highest(fit)):
            return None
        return Notice(
            "rank-too-low",
            f"Rank {channel.rank} leaves {self._residual(fit):.2%} of the values unexplained, and "
            "a higher rank fits far better. If that is more than their noise, raise the rank, or "
            "let the default method choose it.",
        )

    def _grow(self, guides: Sequence[LowRankChannel], restarts: int) -> dict[int, Fit]:
        """Return a fit at each rank that is worth a trial."""

        def fit_at(rank: int, below: Fit | None) -> Fit:
            starts = self._starts(rank, [below.process], 0) if below else []
            if not (below and self.complete):  # Otherwise more operators escape any false minimum.
                starts += self._starts(rank, guides, restarts)
            return self._best(starts)

        def patience(latest: Fit, best: Fit) -> float:
            exhaustive = self._data.dim <= _SMALL_DIM and self.complete
            return np.inf if exhaustive else _PATIENCE * (latest.value > _LARGE_MISFIT * self._norm)

        fits, _ = grow_rank(fit_at, self._score, patience, self._may_grow)
        if self._may_grow(len(fits) + 1, last := fits[len(fits)]) and self.complete:
            fits[self._full_rank] = self._highest(last)
        return fits

    def _choose(self, scores: dict[int, float]) -> int:
        """Return the least rank that no other clearly beats."""
        best = min(scores, key=scores.__getitem__)
        margin = min(self._parameters(best) / len(self._data), _WORTHWHILE)
        return next(rank for rank in scores if (1 - margin) * scores[rank] <= scores[best])

    def _starts(
        self, rank: int, guides: Sequence[LowRankChannel], restarts: int
    ) -> list[LowRankChannel]:
        dim, rng = self._data.dim, self._rng
        kraus.require_fit_memory(len(self._data) * rank, dim, rank)
        guided = [one if one.rank == rank else kraus.resized(one, rank, rng) for one in guides]
        return guided + [kraus.random_channel(rng, rank, dim) for _ in range(restarts)]

    def _best(self, starts: list[LowRankChannel]) -> Fit:
        fits = []
        for start in starts:
            fits.append(self._fit(start, _TRIAL_TOLERANCE, _TRIAL_STEPS))
            if self._explains(fits[-1]):
                break
        return min(fits, key=lambda fit: fit.value)

    def _highest(self, fit: Fit) -> Fit:
        return self._best(self._starts(self._full_rank, [fit.process], 0))

    def _fit(self, start: LowRankChannel, tolerance: float, steps: int) -> Fit:
        loss, floor = SquaredResiduals(self._data), EXACT**3 * self._norm
        return fit_model(
            self._model, loss, start, tolerance=tolerance, max_iterations=steps, floor=floor
        )

    def _parameters(self, rank: int) -> int:
        return kraus.count_parameters(rank, self._data.dim)

    def _may_grow(self, rank: int, below: Fit) -> bool:
        ample = _VALUES_PER_PARAMETER * self._parameters(rank) <= len(self._data)
        return not self._explains(below) and rank <= self._full_rank and (ample or self.complete)

    def _explains(self, fit: Fit) -> bool:
        return fit.value < _EXPLAINED * self._norm

    def _residual(self, fit: Fit) -> float:
        return float(np.sqrt(fit.value / self._norm))

    def _score(self, fit: Fit) -> float:
        """Return the generalised cross-validation score."""
        free = max(1 - self._parameters(fit.process.rank) / len(self._data), _MIN_FREE)
        return (self._residual(fit) / free) ** 2

    def _untested_rank(self, fit: Fit) -> Notice | None:
        rank = fit.process.rank
        if self._explains(fit) or rank == self._full_rank or self._may_grow(rank + 1, fit):
            return None
        return Notice(
            "rank-untested",
            f"The values are too few to try a rank above {rank}, which leaves "
            f"{self._residual(fit):.2%} of them unexplained. If that is more than their noise, the "
            "rank is too low. Measure more settings.",
        )


def grow_rank(
    fit_at: Callable[[int, Any], Any],
    score: Callable[[Any], float],
    patience: Callable[[Any, Any], float],
    allows: Callable[[int, Any], bool],
) -> tuple[dict[int, Any], bool]:
    """Fit the ranks 1, 2, ... and return the fits, and whether it was ``allows`` that ended them.

    ``fit_at`` and ``allows`` take a rank and the fit below it. From the latest fit and the best,
    ``patience`` says how many ranks in a row may fail to lower the score.
    """
    fits = {1: fit_at(1, None)}
    while True:
        rank, best = len(fits), min(fits, key=lambda one: score(fits[one]))
        if rank - best > patience(fits[rank], fits[best]):
            return fits, False
        if not allows(rank + 1, fits[rank]):
            return fits, True
        fits[rank + 1] = fit_at(rank + 1, fits[rank])


def poor_fit(residual: float) -> Notice | None:
    """Return a warning if this relative residual is large."""
    if residual < _POOR_FIT:
        return None
    return Notice(
        "misfit",
        f"The fit leaves {residual:.0%} of the values unexplained. If that is more than their "
        f"noise, raise {remedies.RANK_OR_RESTARTS}, or measure more.",
        remedies.RANK_OR_RESTARTS,
    )
