"""Likelihood fits of one data set at a fixed rank: from a start, from nothing, or by growing."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..models.forward import ForwardModel
from ..models.kraus import Fit, fit_channel
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..operators.linalg import complex_normal
from ..optimize import stiefel
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .deviance import Deviance, SquaredError, row_deviances, shot_noise_deviance

# A search stops when five steps gain less than this fraction of the deviance. The deviance is a
# few times the number of parameters, so what is left is far below the statistical error.
FINAL_TOLERANCE = 1e-5
ROUGH_TOLERANCE = 1e-4
DEFAULT_MAX_ITERATIONS = 2000
DEFAULT_RESTARTS = 8

# Rounding makes the deviance uncertain by about this much for each shot.
_ROUNDING_PER_SHOT = 1e-14
# Least squares crosses a long plateau before it finds the way down, so it must be patient.
_PLATEAU_TOLERANCE = 1e-4
# From this dimension, single precision is faster by enough to earn its set-up.
_SINGLE_PRECISION_DIM = 64
# With no more counts than this for each outcome, shot noise hides its rounding to the very end.
_NOISY_COUNTS = 50
# A search begins with at least this much white, which softens the pull of rare outcomes.
_START_WHITE = 0.05
# A white part stays if it gains this much deviance (2.5 standard errors) over a fit without one,
# which is not even tried if dropping it outright loses the second figure.
_SIGNIFICANTLY_WHITE, _PLAINLY_WHITE = 6.25, 100.0
# The weight that new Kraus operators start with, at the least.
_SEED_WEIGHT = 1e-4
# Fits that are this close, in fidelity and relative deviance, found the same minimum.
_SAME_FIDELITY, _SAME_DEVIANCE = 0.9, 0.02
# The optimiser's memory and work space, in copies of the Kraus operators.
_WORKING_COPIES = 36


class Likelihood:
    """The likelihood of ``data``, seen through ``readout``."""

    def __init__(
        self,
        data: ProcessData,
        readout: ReadoutModel | None = None,
        max_iterations: int = DEFAULT_MAX_ITERATIONS,
    ) -> None:
        require_fit_memory(len(data), data.dim, rank=1)
        self.data, self.readout, self.max_iterations = data, readout, max_iterations
        self._deviance = Deviance(data)

    @cached_property
    def model(self) -> ForwardModel:
        """The forward model of these settings."""
        return ForwardModel(self.data.states, self.data.bases, self.readout)

    def probabilities(self, channel: LowRankChannel) -> Array:
        """Return the probabilities that ``channel`` gives at these settings."""
        return self.model.probabilities(channel.kraus, channel.depolarizing)

    def refine(
        self,
        start: LowRankChannel,
        tolerance: float = FINAL_TOLERANCE,
        max_iterations: int | None = None,
        *,
        fit_white: bool = True,
    ) -> Fit:
        """Return the nearest maximum of the likelihood at the rank of ``start``."""
        return fit_channel(
            self._fast_model if self._is_noisy else self.model,
            self._deviance,
            start,
            tolerance=tolerance,
            max_iterations=max_iterations or self.max_iterations,
            floor=_ROUNDING_PER_SHOT * self.data.shots.sum(),
            fit_white=fit_white,
        )

    def search(
        self,
        rank: int,
        rng: np.random.Generator,
        start: LowRankChannel | None = None,
        *,
        restarts: int = DEFAULT_RESTARTS,
        tolerance: float = FINAL_TOLERANCE,
    ) -> Fit:
        """Return the best fit from ``start``, if given, and from up to ``restarts`` random starts.

        The search ends once the deviance rules out a false minimum. Data from a real device
        rarely fits that well, so it also ends when two starts reach the same best fit.
        """
        require_fit_memory(len(self.data), self.data.dim, rank)
        if start is None:
            best = self._from_nothing(rank, rng, tolerance)
        else:
            best = self.refine(_whitened(resized(start, rank, rng)), tolerance)
        for _ in range(restarts):
            if self.explains(best):
                break
            other = self._from_nothing(rank, rng, tolerance)
            confirmed = _same_minimum(best, other)
            best = min(best, other, key=lambda fit: fit.value)
            if confirmed:
                break
        return best

    def without_idle_white(self, fit: Fit) -> Fit:
        """Return the fit without a white part, unless the data shows that there is one.

        The white weight errs in the first order of shot noise, where the operators err in the
        second. Left free, it would be most of the error for a clean gate on a few qubits.
        """
        least = 1 / self.data.shots.sum()
        if not self.data.has_shots or fit.channel.depolarizing <= least:
            return fit
        start = LowRankChannel(fit.channel.kraus, least)
        if row_deviances(self.data, self.probabilities(start)).sum() > fit.value + _PLAINLY_WHITE:
            return fit
        other = self.refine(start, fit_white=False)
        if other.value > fit.value + _SIGNIFICANTLY_WHITE:
            return fit
        return replace(fit, channel=other.channel)

    def explains(self, fit: Fit, *, leniently: bool = False) -> bool:
        """Return whether ``fit`` leaves so little of the signal that it is no false minimum.

        Judged ``leniently``, the misfit that is usual on a real device passes too.
        """
        noise = self.shot_noise(fit.channel) if self.data.has_shots else 0.0
        # False minima leave a large part of the signal, and the larger the dimension the more.
        allowed = 0.25 if self.data.dim >= 32 else 0.1 if leniently else 0.005
        return fit.value - noise <= max(allowed * (self._signal - noise), 0.02 * noise)

    def shot_noise(self, channel: LowRankChannel) -> float:
        """Return the mean deviance of the true channel, if that were ``channel``."""
        return float(shot_noise_deviance(self.data.shots, self.probabilities(channel))[0].sum())

    @cached_property
    def _signal(self) -> float:
        return float(row_deviances(self.data, np.array(1 / self.data.dim)).sum())

    @cached_property
    def _fast_model(self) -> ForwardModel:
        if self.data.dim < _SINGLE_PRECISION_DIM:
            return self.model
        return ForwardModel(self.data.states, self.data.bases, self.readout, np.complex64)

    @cached_property
    def _is_noisy(self) -> bool:
        return self.data.has_shots and self.data.shots.max() <= _NOISY_COUNTS * self.data.dim

    def _from_nothing(self, rank: int, rng: np.random.Generator, tolerance: float) -> Fit:
        dim = self.data.dim
        start = LowRankChannel(stiefel.random_point(rng, rank * dim, dim).reshape(rank, dim, dim))
        rough = fit_channel(
            self._fast_model,
            SquaredError(self.data, np.float64 if dim < _SINGLE_PRECISION_DIM else np.float32),
            start,
            tolerance=_PLATEAU_TOLERANCE,
            max_iterations=self.max_iterations,
            floor=_ROUNDING_PER_SHOT * len(self.data),
            fit_white=False,
        )
        return self.refine(_whitened(rough.channel), tolerance)


def resized(channel: LowRankChannel, rank: int, rng: np.random.Generator) -> LowRankChannel:
    """Return a start of this rank: ``channel`` truncated, or with light random operators added."""
    if rank <= channel.rank:
        return channel.truncated(rank)
    dim, added = channel.dim, rank - channel.rank
    weight = max(channel.depolarizing / 4, _SEED_WEIGHT)
    extra = complex_normal(rng, (added, dim, dim)) * np.sqrt(weight / (added * dim))
    stacked = np.concatenate([np.sqrt(1 - weight) * channel.kraus, extra]).reshape(-1, dim)
    kraus = stiefel.orthonormalize(stacked).reshape(rank, dim, dim)
    return LowRankChannel(kraus, 0.75 * channel.depolarizing)


def require_fit_memory(num_settings: int, dim: int, rank: int) -> None:
    """Refuse a fit that cannot be held in memory."""
    require_memory(
        COMPLEX_BYTES * (_WORKING_COPIES * rank * dim**2 + 6 * num_settings * dim),
        f"A rank-{rank} fit of {num_settings} settings in dimension {dim}",
        "Use fewer qubits, fewer settings or a lower rank.",
    )


def _whitened(channel: LowRankChannel) -> LowRankChannel:
    return LowRankChannel(channel.kraus, max(channel.depolarizing, _START_WHITE))


def _same_minimum(first: Fit, second: Fit) -> bool:
    if abs(first.value - second.value) > _SAME_DEVIANCE * min(first.value, second.value):
        return False
    coloured = [LowRankChannel(fit.channel.kraus) for fit in (first, second)]
    return process_fidelity(*coloured) > _SAME_FIDELITY
