"""The channel of least squared error for expectation values, at a given rank or a chosen one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..blockwise.checks import poor_fit
from ..blockwise.iteration import EXACT
from ..blockwise.whole import WholeSensing
from ..data.expectation_data import ExpectationData
from ..models.kraus import Fit, fit_channel
from ..operators.channel import LowRankChannel
from ..optimize import stiefel
from ..support.checks import Array
from .deviance import count_parameters
from .likelihood import DEFAULT_MAX_ITERATIONS, FINAL_TOLERANCE, require_fit_memory, resized
from .method import Estimate
from .transfer import LinearInversion

# A rank shows its worth long before its fit has settled.
_TRIAL_TOLERANCE, _TRIAL_STEPS = 3e-3, 500
# A squared residual below this share of the squared values leaves nothing for more operators.
_EXPLAINED = 1e-10
# Above this share, which is a residual of a tenth, a misfit may take several ranks to mend.
_LARGE_MISFIT, _PATIENCE = 1e-2, 2
# Many light operators pass for noise until nearly all are there. Up to this dimension, it is cheap
# to try every rank on data that determines them all.
_SMALL_DIM = 4
# Other data needs this many values for each parameter, or many channels could pass through them.
_VALUES_PER_PARAMETER = 1.25
# A fit that leaves less than this share of the values free is scored as if it left this much.
_MIN_FREE = 0.05
# A higher rank must lower the score by the share that its parameters are of the values, or by this.
_WORTHWHILE = 0.1
# A given rank is too low where the highest one scores this many times better.
_FAR_BETTER = 3.0

_NO_SPARE_VALUES = (
    "The fit has as many parameters as there are values, so it cannot tell their noise, and the "
    "error bar holds only if they are exact. If they are not, add more states or repeat some."
)


class ValueSearch:
    """Least-squares fits of channels to ``data``. They preserve the trace, measured or not."""

    def __init__(self, data: ExpectationData, rng: np.random.Generator) -> None:
        self._data, self._rng, self._sensing = data, rng, WholeSensing(data)
        # White noise gives values that are zero but for rounding, and so cannot set the scale.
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
        fit = self._fit(start, FINAL_TOLERANCE, DEFAULT_MAX_ITERATIONS)
        return Estimate(fit.channel, fit.converged, history=fit.history)

    def search(
        self, rank: int | str, guides: Sequence[LowRankChannel], restarts: int = 0
    ) -> Estimate:
        """Return the best fit at ``rank``, or ``"auto"``, from ``guides`` and random starts."""
        if isinstance(rank, str):
            fits = self._grow(guides, restarts)
            scores = {one: self._score(fit) for one, fit in fits.items()}
            start = fits[self._choose(scores)].channel
        else:
            scores, starts = {}, self._starts(rank, guides, restarts)
            start = starts[0] if len(starts) == 1 else self._best(starts).channel
        fit = self._fit(start, FINAL_TOLERANCE, DEFAULT_MAX_ITERATIONS)
        untested = self._untested_rank(fit) if scores else None
        warning = untested or self.misfit(fit.channel, try_higher=not scores)
        warnings = [warning] if warning else []
        return Estimate(fit.channel, fit.converged, warnings, fit.history, scores)

    def misfit(self, channel: LowRankChannel, try_higher: bool = True) -> str | None:
        """Return a warning if ``channel`` fits poorly, or far worse than a higher rank does."""
        residuals = self._data.predict(channel) - self._data.values
        fit = Fit(channel, [float(residuals @ residuals)], True)
        if (poor := poor_fit(self._residual(fit))) or self._explains(fit):
            return poor
        if not (try_higher and channel.rank < self._full_rank and self.complete):
            return None
        if self._score(fit) < _FAR_BETTER * self._score(self._highest(fit)):
            return None
        return (
            f"Rank {channel.rank} leaves {self._residual(fit):.2%} of the values unexplained, and "
            "a higher rank fits far better. If that is more than their noise, raise the rank, or "
            "let the default method choose it."
        )

    def with_error_bar_warning(self, estimate: Estimate, target: LowRankChannel | None) -> Estimate:
        """Warn if there is a fidelity, and its bootstrap has no residuals to draw from."""
        if target is None or self._parameters(estimate.channel.rank) != len(self._data):
            return estimate
        return replace(estimate, warnings=[*estimate.warnings, _NO_SPARE_VALUES])

    def _grow(self, guides: Sequence[LowRankChannel], restarts: int) -> dict[int, Fit]:
        """Return a fit at each rank that is worth a trial."""
        fits = {1: self._best(self._starts(1, guides, restarts))}
        exhaustive = self._data.dim <= _SMALL_DIM and self.complete
        rank = 1
        while not self._explains(fits[rank]) and self._supports(rank + 1):
            poor = fits[rank].value > _LARGE_MISFIT * self._norm
            failures = rank - min(fits, key=lambda one: self._score(fits[one]))
            if failures > _PATIENCE * poor and not exhaustive:
                if self.complete:
                    fits[self._full_rank] = self._highest(fits[rank])
                break
            starts = self._starts(rank + 1, [fits[rank].channel], 0)
            if not self.complete:  # Otherwise, more operators lead out of any false minimum.
                starts += self._starts(rank + 1, guides, restarts)
            rank += 1
            fits[rank] = self._best(starts)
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
        require_fit_memory(len(self._data) * rank, dim, rank)
        guided = [one if one.rank == rank else resized(one, rank, rng) for one in guides]
        return guided + [random_channel(rng, rank, dim) for _ in range(restarts)]

    def _best(self, starts: list[LowRankChannel]) -> Fit:
        fits = []
        for start in starts:
            fits.append(self._fit(start, _TRIAL_TOLERANCE, _TRIAL_STEPS))
            if self._explains(fits[-1]):
                break
        return min(fits, key=lambda fit: fit.value)

    def _highest(self, fit: Fit) -> Fit:
        return self._best(self._starts(self._full_rank, [fit.channel], 0))

    def _fit(self, start: LowRankChannel, tolerance: float, max_iterations: int) -> Fit:
        def squared_error(predicted: Array, rows: slice) -> tuple[float, Array]:
            residuals = predicted - self._data.values[rows]
            return float(residuals @ residuals), 2 * residuals

        return fit_channel(
            self._sensing,
            squared_error,
            start,
            tolerance=tolerance,
            max_iterations=max_iterations,
            floor=EXACT**3 * self._norm,
        )

    def _parameters(self, rank: int) -> int:
        return count_parameters(rank, self._data.dim)

    def _supports(self, rank: int) -> bool:
        ample = _VALUES_PER_PARAMETER * self._parameters(rank) <= len(self._data)
        return rank <= self._full_rank and (ample or self.complete)

    def _explains(self, fit: Fit) -> bool:
        return fit.value < _EXPLAINED * self._norm

    def _residual(self, fit: Fit) -> float:
        return float(np.sqrt(fit.value / self._norm))

    def _score(self, fit: Fit) -> float:
        """Return the generalised cross-validation score."""
        free = max(1 - self._parameters(fit.channel.rank) / len(self._data), _MIN_FREE)
        return (self._residual(fit) / free) ** 2

    def _untested_rank(self, fit: Fit) -> str | None:
        rank = fit.channel.rank
        if self._explains(fit) or rank == self._full_rank or self._supports(rank + 1):
            return None
        return (
            f"The values are too few to try a rank above {rank}, which leaves "
            f"{self._residual(fit):.2%} of them unexplained. If that is more than their noise, the "
            "rank is too low. Measure more settings."
        )


def random_channel(rng: np.random.Generator, rank: int, dim: int) -> LowRankChannel:
    """Return a channel whose stacked operators are Haar random."""
    return LowRankChannel(stiefel.random_point(rng, rank * dim, dim).reshape(rank, dim, dim))
