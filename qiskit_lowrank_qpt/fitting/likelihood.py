"""The likelihood of any model, and searches for Kraus operators of a fixed rank."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..models.kraus import KrausModel, random_channel, require_fit_memory
from ..models.loss import channel_model
from ..models.model import Fit, Model, fit_model
from ..models.readings import SINGLE_PRECISION_DIM
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from .deviance import Deviance, SquaredError, row_deviances, shot_noise_deviance

# A search stops when five steps gain less than this fraction of the deviance. The deviance is a
# few times the number of parameters, so what is left is far below the statistical error.
FINAL_TOLERANCE = 1e-5
ROUGH_TOLERANCE = 1e-4
DEFAULT_MAX_ITERATIONS = 2000
DEFAULT_RESTARTS = 8

# Rounding makes the deviance uncertain by about this much for each shot.
ROUNDING_PER_SHOT = 1e-14
# From this dimension a search takes seconds, and work that cannot change the answer is left out.
COSTLY_DIM = 32
# The mean deviance of one outcome under shot noise is at most this. It peaks near one count.
_MOST_NOISE = 1.16
# Least squares crosses a long plateau before it finds the way down, so it must be patient.
_PLATEAU_TOLERANCE = 1e-4
# A search starts with at least this depolarising weight, so that rare outcomes do not dominate.
_START_WHITE = 0.05
# The depolarising part stays if it lowers the deviance by this much (2.5 standard errors).
_WORTH_WHITE = 6.25
# If dropping it without a refit raises the deviance by this much, no refit is tried.
_PLAINLY_WHITE = 100.0
# Fits that are this close, in fidelity and relative deviance, found the same minimum.
_SAME_FIDELITY, _SAME_DEVIANCE = 0.9, 0.02


class Likelihood:
    """The likelihood of the counts of a ``model``."""

    def __init__(self, model: Model[Any], max_iterations: int = DEFAULT_MAX_ITERATIONS) -> None:
        self.model, self.max_iterations = model, max_iterations
        self.data: ProcessData = model.data
        self.loss = Deviance(self.data)
        self._last_noise: tuple[Any, float] = (None, 0.0)

    def on(self, data: ProcessData) -> Self:
        """Return the likelihood of other rows under the same model."""
        return type(self)(self.model.on(data), self.max_iterations)

    def refine(
        self,
        start: Any,
        tolerance: float = FINAL_TOLERANCE,
        max_iterations: int | None = None,
        *,
        hasty: bool = False,
    ) -> Fit:
        """Return the nearest maximum of the likelihood, at the size of ``start``.

        A ``hasty`` search only has to show whether that size is enough. Where steps are costly, it
        gives up once it is clear that the fit will stay far from shot noise.
        """
        return fit_model(
            self.model,
            self.loss,
            start,
            tolerance=tolerance,
            max_iterations=max_iterations or self.max_iterations,
            floor=ROUNDING_PER_SHOT * self.data.shots.sum(),
            least=self._least if hasty else np.inf,
        )

    def finished(self, fit: Fit) -> Fit:
        """Return the maximum that a hasty search was on its way to."""
        return self.refine(fit.process) if fit.value > self._least else fit

    @property
    def _least(self) -> float:
        costly = self.data.dim >= COSTLY_DIM and self.data.has_shots
        return _MOST_NOISE * self.data.counts.size if costly else np.inf

    def explains(self, fit: Fit, *, leniently: bool = False) -> bool:
        """Return whether ``fit`` leaves so little of the signal that it is no false minimum.

        Judged ``leniently``, the misfit that is usual on a real device passes too.
        """
        noise = self.shot_noise(fit.process) if self.data.has_shots else 0.0
        # False minima leave a large part of the signal, and the larger the dimension the more.
        allowed = 0.25 if self.data.dim >= 32 else 0.1 if leniently else 0.005
        return fit.value - noise <= max(allowed * (self._signal - noise), 0.02 * noise)

    def shot_noise(self, process: Any) -> float:
        """Return the mean deviance of the true process, if that were ``process``."""
        if self._last_noise[0] is not process:
            means = shot_noise_deviance(self.data.shots, self.model.predict(process))[0]
            self._last_noise = process, float(means.sum())
        return self._last_noise[1]

    @cached_property
    def _signal(self) -> float:
        return float(row_deviances(self.data, np.array(1 / self.data.dim)).sum())


class KrausLikelihood(Likelihood):
    """The likelihood of a `KrausModel`, with the searches that escape its false minima."""

    model: KrausModel

    @classmethod
    def of(cls, data: ProcessData, readout: ReadoutModel | None = None, *budget: int) -> Self:
        """Return the likelihood of ``data``, seen through ``readout``."""
        require_fit_memory(len(data), data.dim, rank=1)
        return cls(channel_model(data, readout), *budget)

    def search(
        self,
        rank: int,
        rng: np.random.Generator,
        start: LowRankChannel | None = None,
        *,
        restarts: int = DEFAULT_RESTARTS,
        tolerance: float = FINAL_TOLERANCE,
        hasty: bool = False,
    ) -> Fit:
        """Return the best fit from ``start``, if given, and from up to ``restarts`` random starts.

        The search ends once the deviance rules out a false minimum. Data from a real device
        rarely fits that well, so it also ends when two starts reach the same best fit.
        """
        require_fit_memory(len(self.data), self.data.dim, rank)

        def descend(guide: LowRankChannel | None) -> Fit:
            if guide is None:
                guide = self._from_nothing(rank, rng)
            else:
                guide = self.model.resized(guide, rank, rng)
            return self.refine(_whitened(guide), tolerance, hasty=hasty)

        best = descend(start)
        for _ in range(restarts):
            if self.explains(best):
                break
            other = descend(None)
            confirmed = _same_minimum(best, other)
            best = min(best, other, key=lambda fit: fit.value)
            if confirmed:
                break
        return best

    def without_idle_white(self, fit: Fit) -> Fit:
        """Return the fit without a depolarising part, unless the data shows that there is one.

        The depolarising weight errs in the first order of shot noise, where the operators err in
        the second. Left free, it would be most of the error for a clean gate on a few qubits.
        """
        least = 1 / self.data.shots.sum()
        if not self.data.has_shots or fit.process.depolarizing <= least:
            return fit
        start = fit.process.with_white(least)
        if row_deviances(self.data, self.model.predict(start)).sum() > fit.value + _PLAINLY_WHITE:
            return fit
        other = Likelihood(self.model.without_white(), self.max_iterations).refine(start)
        if other.value > fit.value + _WORTH_WHITE:
            return fit
        return replace(fit, process=other.process)

    def _from_nothing(self, rank: int, rng: np.random.Generator) -> LowRankChannel:
        dim = self.data.dim
        rough = fit_model(
            self.model.without_white(rough=True),
            SquaredError(self.data, np.float64 if dim < SINGLE_PRECISION_DIM else np.float32),
            random_channel(rng, rank, dim),
            tolerance=_PLATEAU_TOLERANCE,
            max_iterations=self.max_iterations,
            floor=ROUNDING_PER_SHOT * len(self.data),
        )
        return rough.process


def _whitened(channel: LowRankChannel) -> LowRankChannel:
    return channel.with_white(max(channel.depolarizing, _START_WHITE))


def _same_minimum(first: Fit, second: Fit) -> bool:
    if abs(first.value - second.value) > _SAME_DEVIANCE * min(first.value, second.value):
        return False
    coloured = [fit.process.lossless.with_white(0.0) for fit in (first, second)]
    return process_fidelity(*coloured) > _SAME_FIDELITY
