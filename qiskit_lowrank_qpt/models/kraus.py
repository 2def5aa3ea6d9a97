"""Channels of one rank as a manifold, and the search for the one that minimises a loss."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..optimize import stiefel
from ..optimize.lbfgs import minimize
from ..support.checks import Array
from ..support.threads import single_threaded_blas
from .forward import Evaluation, Loss

# The white weight stays above this, so that no probability is zero,
MIN_WHITE = 1e-12
# and starts at least this far from its ends, where the slope in its angle vanishes.
_MIN_START_WHITE = 1e-4
# Kraus operators lighter than this get no longer steps: there the loss is quartic in them.
_PRECONDITIONER_FLOOR = 3e-3


class Model(Protocol):
    """A map from channels to predictions, such as the `ForwardModel`."""

    def evaluate(self, kraus: Array, white: float, loss: Loss) -> Evaluation:
        """Return the loss of a channel's predictions, with its gradient."""


@dataclass(frozen=True)
class Fit:
    """A fitted channel, with the loss at each step of its search."""

    channel: LowRankChannel
    history: list[float]
    converged: bool

    @property
    def value(self) -> float:
        """The final loss."""
        return self.history[-1]


class ChannelSpace:
    """Points are the stacked Kraus operators, then sqrt(d) times an angle a with w = sin^2 a.

    The factor sqrt(d) gives the angle the scale of the operators, whose norm is sqrt(d).
    """

    def __init__(self, rank: int, dim: int) -> None:
        self._rank, self._dim = rank, dim
        self._scale = float(np.sqrt(dim))
        self.first_step = 0.05 * self._scale
        self._metric: tuple[Array | None, Array] = (None, np.ones((1, 1)))

    def point(self, channel: LowRankChannel, fit_white: bool = True) -> Array:
        """Return the point from which a search at ``channel`` starts."""
        margin = _MIN_START_WHITE if fit_white else 0.0
        white = np.clip(channel.depolarizing, margin, 1 - margin)
        return self._join(channel.kraus, self._scale * np.arcsin(np.sqrt(white)))

    def parameters(self, point: Array) -> tuple[Array, float]:
        """Return the Kraus operators and the white weight at ``point``."""
        white = MIN_WHITE + (1 - MIN_WHITE) * np.sin(point[-1] / self._scale) ** 2
        return self._stacked(point).reshape(self._rank, self._dim, self._dim), min(white, 1.0)

    def gradient(self, point: Array, kraus_gradient: Array, white_gradient: float) -> Array:
        """Return the gradient in a point's coordinates."""
        slope = np.sin(2 * point[-1] / self._scale) / self._scale
        return self._join(kraus_gradient, white_gradient * slope)

    def project(self, point: Array, vector: Array) -> Array:
        """Return the tangent part of ``vector``."""
        return self._join(stiefel.project(self._stacked(point), self._stacked(vector)), vector[-1])

    def precondition(self, point: Array, vector: Array) -> Array:
        """Divide by the Gram matrix of the operators: the curvature follows their weights."""
        if self._rank == 1:
            return vector.copy()
        if self._metric[0] is not point:
            flat = self._stacked(point).reshape(self._rank, -1)
            gram = flat @ dagger(flat) / self._dim + _PRECONDITIONER_FLOOR * np.eye(self._rank)
            self._metric = (point, np.linalg.inv(gram))
        scaled = self._metric[1] @ self._stacked(vector).reshape(self._rank, -1)
        return self._join(scaled, vector[-1])

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        """Return the point that a step along ``tangent_vector`` reaches."""
        moved = stiefel.retract_qr(self._stacked(point), self._stacked(tangent_vector))
        return self._join(moved, point[-1] + tangent_vector[-1])

    def _stacked(self, vector: Array) -> Array:
        return vector[:-1].view(complex).reshape(-1, self._dim)

    def _join(self, operators: Array, angle: float) -> Array:
        vector = np.empty(2 * operators.size + 1)
        vector[:-1].view(complex)[:] = operators.ravel()
        vector[-1] = angle
        return vector


def fit_channel(
    model: Model,
    loss: Loss,
    start: LowRankChannel,
    *,
    tolerance: float,
    max_iterations: int,
    floor: float = 0.0,
    fit_white: bool = True,
) -> Fit:
    """Minimise ``loss`` over the channels of the rank of ``start``, from ``start``."""
    space = ChannelSpace(start.rank, start.dim)

    def objective(point: Array) -> tuple[float, Array]:
        value, kraus_gradient, white_gradient = model.evaluate(*space.parameters(point), loss)
        return value, space.gradient(point, kraus_gradient, white_gradient if fit_white else 0.0)

    with single_threaded_blas():
        minimum = minimize(
            objective,
            space,
            space.point(start, fit_white),
            tolerance=tolerance,
            max_iterations=max_iterations,
            floor=floor,
        )
        channel = LowRankChannel(*space.parameters(minimum.point))
    return Fit(channel, minimum.history, minimum.converged)
