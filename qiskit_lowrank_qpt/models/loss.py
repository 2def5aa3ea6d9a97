"""The model of a process that loses shots: a loss, and then a low-rank channel.

The likelihood of all outcomes, with loss as one more, is that of the survivors' outcomes times that
of their number. The model predicts the first, and adds the deviance of the second to any loss
function. So whatever judges a fit by its rows works as it does without loss.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..operators.lossy import LossyChannel
from ..support.checks import Array
from .kraus import ChannelSpace, KrausModel
from .model import Loss, Rows
from .readings import Data
from .survival import Survival


class LossSpace:
    """Points are those of a ``space`` of channels, and then the d^2 numbers of `Survival`."""

    def __init__(self, space: ChannelSpace, dim: int) -> None:
        self._space, self._size, self.first_step = space, dim**2, space.first_step

    def project(self, point: Array, vector: Array) -> Array:
        """Return the tangent part of ``vector``."""
        return self._on_channel(self._space.project, point, vector)

    def precondition(self, point: Array, vector: Array) -> Array:
        """Scale the steps of the Kraus operators."""
        return self._on_channel(self._space.precondition, point, vector)

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        """Return the point that a step along ``tangent_vector`` reaches."""
        moved = self._on_channel(self._space.retract, point, tangent_vector)
        moved[-self._size :] += point[-self._size :]
        return moved

    def _on_channel(self, function: Any, point: Array, vector: Array) -> Array:
        own = slice(-self._size)
        return np.concatenate([function(point[own], vector[own]), vector[-self._size :]])


class LossModel(KrausModel):
    """`LossyChannel` of any one rank. A start without loss gets the loss that the totals show."""

    def __init__(self, data: ProcessData, readout: ReadoutModel | None = None) -> None:
        super().__init__(data, readout)
        self.survival, self._size = Survival(data), data.dim**2

    def count(self, process: LowRankChannel) -> int:
        """Return the parameters that the survivors' outcomes must fix."""
        return super().count(process) + max(self._size - len(self.data), 0)

    def point(self, process: LowRankChannel) -> Array:
        """Return the point from which a search at ``process`` starts."""
        own = super().geometry(process).point(process.lossless, self._fit_white)
        return np.concatenate([own, self.survival.point(self._lossy(process).transmission)])

    def process(self, point: Array) -> LossyChannel:
        """Return the map at ``point``."""
        own, loss = np.split(point, [-self._size])
        return LossyChannel(super().process(own), self.survival.transmission(loss))

    def geometry(self, start: LowRankChannel) -> Any:
        """Return the manifold on which a search from ``start`` moves."""
        return LossSpace(super().geometry(start), start.dim)

    def predict(self, process: LowRankChannel) -> Array:
        """Return the probabilities (settings, d) of the outcomes, given that a shot survives."""
        coloured = self.readings.forward.predict(self._lossy(process).kraus)
        coloured /= coloured.sum(axis=1, keepdims=True)
        return coloured + process.depolarizing * (self._white - coloured)

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        """Return ``loss`` with the excess deviance of the totals, and the gradient."""
        own, angles = np.split(point, [-self._size])
        space, root = self._space(own), self.survival.root(angles)
        (kraus, white), by_white = space.parameters(own), []

        def given_survival(joint: Array, rows: Rows) -> tuple[float, Array]:
            totals = joint.sum(axis=1, keepdims=True)
            coloured = joint / totals
            value, slopes = loss(coloured + white * (self._white - coloured), rows)
            by_white.append(np.vdot(slopes, self._white - coloured))
            slopes -= np.sum(slopes * coloured, axis=1, keepdims=True)
            return value, slopes * ((1 - white) / totals)

        value, by_whole, _ = self.readings.forward.evaluate(kraus @ root, 0.0, given_survival)
        # Least squares has another unit, and only finds a start. There the totals weigh little.
        weight = 1 / self.data.shots.mean() if self._rough else 1.0
        weight /= self.survival.dispersion if self.data.has_shots else 1.0
        by_root = np.sum(dagger(kraus) @ by_whole, axis=0)
        deviance, by_angles = self.survival.evaluate(angles, by_root, weight)
        slope = math.fsum(by_white) * self._fit_white
        gradient = np.concatenate([space.gradient(own, by_whole @ root, slope), by_angles])
        return value + deviance - weight * self.survival.least_deviance, gradient

    def _lossy(self, process: LowRankChannel) -> LossyChannel:
        if isinstance(process, LossyChannel):
            return process
        return LossyChannel(process, self.survival.transmission(self.survival.best))

    @cached_property
    def _white(self) -> Array:
        even = np.full((1, self.data.dim), 1 / self.data.dim)
        return even if self.readout is None else self.readout.apply(even)


def channel_model(data: Data, readout: ReadoutModel | None) -> KrausModel:
    """Return the model of one channel that suits ``data``."""
    lossy = isinstance(data, ProcessData) and data.has_loss
    return LossModel(data, readout) if lossy else KrausModel(data, readout)  # type: ignore[arg-type]
