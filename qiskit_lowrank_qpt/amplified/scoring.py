"""The deviance of a gate set's counts, and the linear model for Fisher's method of scoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ..support.checks import Array
from ..support.threads import shared_gram
from .model import GateSetModel

# In the weights of the fit, an outcome's expected count is at least this.
_LEAST_COUNT = 0.5


@dataclass(frozen=True, eq=False)
class Linearised:
    """The counts near one point, as m numbers of unit variance for each sequence.

    Attributes:
        mixtures: How those numbers (sequences, m, outcomes) mix the frequencies.
        jacobian: Their gradients (sequences, m, parameters).
        residuals: What was seen less what is predicted (sequences, m).
    """

    mixtures: Array
    jacobian: Array
    residuals: Array

    @cached_property
    def quadratic(self) -> tuple[Array, Array]:
        """The Fisher information, and half the descent direction of the deviance."""
        rows = self.jacobian.reshape(self.residuals.size, -1)
        return shared_gram(rows), self.residuals.ravel() @ rows


class Scoring:
    """The deviance of the sequences that ``model`` predicts.

    A search may pass through negative probabilities. So below half a count, the deviance goes on as
    a parabola.

    Args:
        tolerated: A sequence's deviance counts only logarithmically beyond this. One whose phase is
            wrong by a turn then hardly pulls, and the others bring it back.
    """

    def __init__(self, model: GateSetModel, tolerated: float | None = None) -> None:
        self._model, self._tolerated = model, tolerated
        self._shots = model.data.shots[model.rows, None]
        self._seen = model.data.frequencies[model.rows]
        self._least = _LEAST_COUNT / np.maximum(self._shots, 1)
        self._last: tuple[Array | None, Array] = None, self._seen

    def deviance(self, point: Array) -> float:
        """Return the deviance. It is infinite where a negative rate has overflowed."""
        with np.errstate(all="ignore"):
            rows = self._row_deviances(point)
            if self._tolerated:
                rows = self._tolerated * np.log1p(rows / self._tolerated)
            return float(np.nan_to_num(rows.sum(), nan=np.inf, posinf=np.inf))

    def linearised(self, point: Array) -> Linearised:
        """Return the linear model about ``point``."""
        predicted, weights = self._predicted(point), self._shots
        if self._tolerated:
            weights = weights / (1 + self._row_deviances(point)[:, None] / self._tolerated)
        roots = np.sqrt(np.maximum(predicted, self._least))
        # Probabilities keep their sum. A Householder reflection takes that direction out.
        axes = np.eye(roots.shape[1])
        normal = roots / np.linalg.norm(roots, axis=1, keepdims=True) + axes[0]
        others = axes[1:] - normal[:, 1:, None] * (normal / normal[:, :1])[:, None]
        mixtures = others * (np.sqrt(weights) / roots)[:, None]
        residuals = mixtures @ (self._seen - predicted)[:, :, None]
        return Linearised(mixtures, self._model.jacobian(point, mixtures), residuals[:, :, 0])

    def _row_deviances(self, point: Array) -> Array:
        predicted, seen = self._predicted(point), self._seen
        floored = np.maximum(predicted, self._least)
        terms = 2 * (xlogy(seen, seen / floored) - seen + floored)
        terms += ((predicted - seen) ** 2 - (floored - seen) ** 2) / floored
        return np.sum(self._shots * terms, axis=1)

    def _predicted(self, point: Array) -> Array:
        if self._last[0] is None or not np.array_equal(point, self._last[0]):
            self._last = point, self._model.predict(point)
        return self._last[1]
