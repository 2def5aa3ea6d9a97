"""The default model: Kraus operators on the Stiefel manifold, and a depolarising part."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..data.readout import ReadoutModel
from ..operators.channel import LowRankChannel
from ..operators.linalg import complex_normal, dagger
from ..optimize import stiefel
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice
from .model import Loss, Model
from .readings import Data, readings

# The depolarising weight stays above this, so that no probability is zero.
MIN_WHITE = 1e-12
# It starts at least this far from zero and one, where the slope in its angle vanishes.
_MIN_START_WHITE = 1e-4
# Steps grow as a Kraus weight falls, down to this weight. Below it, the loss is quartic.
_PRECONDITIONER_FLOOR = 3e-3
# The weight that new Kraus operators start with, at the least.
_SEED_WEIGHT = 1e-4
# The optimiser's memory and work space, in copies of the Kraus operators.
_WORKING_COPIES = 36


class ChannelSpace:
    """Points are the stacked Kraus operators, then sqrt(d) times an angle a with w = sin^2 a.

    The factor sqrt(d) gives the angle the scale of the operators, whose norm is sqrt(d).
    Projections have the precision ``dtype``, which need be no more than that of the gradients.
    The operators fall into ``groups`` of equal size, and only those of one group can be mixed.
    """

    def __init__(
        self, rank: int, dim: int, retraction: str = "qr", dtype: Any = complex, groups: int = 1
    ) -> None:
        self._dtype, self._grouped = dtype, (groups, rank // groups, -1)
        self._rank, self._dim, self._retraction = rank, dim, stiefel.RETRACTIONS[retraction]
        self._scale = float(np.sqrt(dim))
        self.first_step = 0.05 * self._scale
        self._metric: tuple[Array | None, Array] = (None, np.ones((1, 1)))

    def point(self, channel: LowRankChannel, fit_white: bool = True) -> Array:
        """Return the point from which a search at ``channel`` starts."""
        margin = _MIN_START_WHITE if fit_white else 0.0
        white = np.clip(channel.depolarizing, margin, 1 - margin)
        return self._join(channel.kraus, self._scale * np.arcsin(np.sqrt(white)))

    def parameters(self, point: Array) -> tuple[Array, float]:
        """Return the Kraus operators and the depolarising weight at ``point``."""
        white = MIN_WHITE + (1 - MIN_WHITE) * np.sin(point[-1] / self._scale) ** 2
        return self._stacked(point).reshape(self._rank, self._dim, self._dim), min(white, 1.0)

    def gradient(self, point: Array, kraus_gradient: Array, white_gradient: float) -> Array:
        """Return the gradient in a point's coordinates."""
        slope = np.sin(2 * point[-1] / self._scale) / self._scale
        return self._join(kraus_gradient, white_gradient * slope)

    def project(self, point: Array, vector: Array) -> Array:
        """Return the tangent part of ``vector``."""
        pair = (self._stacked(one).astype(self._dtype, copy=False) for one in (point, vector))
        return self._join(stiefel.project(*pair), vector[-1])

    def precondition(self, point: Array, vector: Array) -> Array:
        """Divide by the Gram matrix of the operators: the curvature follows their weights."""
        if self._rank == 1:
            return vector.copy()
        if self._metric[0] is not point:
            flat = self._stacked(point).reshape(self._grouped)
            gram = flat @ dagger(flat) / self._dim + _PRECONDITIONER_FLOOR * np.eye(flat.shape[1])
            self._metric = (point, np.linalg.inv(gram))
        scaled = self._metric[1] @ self._stacked(vector).reshape(self._grouped)
        return self._join(scaled, vector[-1])

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        """Return the point that a step along ``tangent_vector`` reaches."""
        moved = self._retraction(self._stacked(point), self._stacked(tangent_vector))
        return self._join(moved, point[-1] + tangent_vector[-1])

    def _stacked(self, vector: Array) -> Array:
        return vector[:-1].view(complex).reshape(-1, self._dim)

    def _join(self, operators: Array, angle: float) -> Array:
        vector = np.empty(2 * operators.size + 1)
        vector[:-1].view(complex)[:] = operators.ravel()
        vector[-1] = angle
        return vector


class KrausModel(Model[LowRankChannel]):
    """Channels of any one rank, for counts or for expectation values."""

    def __init__(self, data: Data, readout: ReadoutModel | None = None) -> None:
        super().__init__(data, readout)
        self.readings, self._fit_white, self._rough = readings(data, readout), True, False

    def without_white(self, *, rough: bool = False) -> Self:
        """Return the model with a fixed depolarising weight. A ``rough`` one has fewer digits."""
        other = copy(self)
        other._fit_white, other._rough = False, rough
        return other

    def count(self, process: LowRankChannel) -> int:
        return count_parameters(process.rank, process.dim)

    def point(self, process: LowRankChannel) -> Array:
        return self.geometry(process).point(process, self._fit_white)

    def process(self, point: Array) -> LowRankChannel:
        return LowRankChannel(*self._space(point).parameters(point))

    def geometry(self, start: LowRankChannel) -> ChannelSpace:
        return ChannelSpace(start.rank, start.dim, dtype=self.readings.precision(self._rough))

    def predict(self, process: LowRankChannel) -> Array:
        return self.readings.forward.predict(process.kraus, process.depolarizing)

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        space, forward = self._space(point), self.readings.for_search(self._rough)
        value, by_kraus, by_white = forward.evaluate(*space.parameters(point), loss)
        return value, space.gradient(point, by_kraus, by_white * self._fit_white)

    def resized(self, process: LowRankChannel, rank: int, rng: Generator) -> LowRankChannel:
        require_fit_memory(len(self.data), process.dim, rank)
        return process.after_loss(resized(process.lossless, rank, rng))

    def _space(self, point: Array) -> ChannelSpace:
        return ChannelSpace(len(point) // (2 * self.data.dim**2), self.data.dim)


def count_parameters(rank: int, dim: int) -> int:
    """Return the real parameters of a channel of this rank with a depolarising part."""
    return min(2 * rank * dim**2 - dim**2 - rank**2 + 1, dim**4 - dim**2)


def random_channel(rng: Generator, rank: int, dim: int) -> LowRankChannel:
    """Return a channel whose stacked operators are Haar random."""
    return LowRankChannel(stiefel.random_point(rng, rank * dim, dim).reshape(rank, dim, dim))


def resized(channel: LowRankChannel, rank: int, rng: Generator) -> LowRankChannel:
    """Return a start of this rank: ``channel`` truncated, or with small random operators added."""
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


def require_possible_rank(rank: int | str, dim: int) -> None:
    """Refuse a rank that no channel of this dimension has."""
    if not isinstance(rank, str) and rank > dim**2:
        raise ValueError(
            Advice(
                f"rank is {rank}, but a channel of dimension {dim} has at most {dim**2} Kraus "
                f"operators. Choose a lower rank, or {remedies.AUTO_RANK}.",
                remedies.AUTO_RANK,
            )
        )
