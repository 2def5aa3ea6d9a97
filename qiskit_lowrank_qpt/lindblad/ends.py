"""What a fit of a generator learns besides it: the readout, the preparation and a time offset."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData
from ..operators.linalg import tensor_matrices
from ..support.checks import Array

# Without a calibration, an angle of the readout is held this loosely near where it starts.
_LOOSE_ANGLE = 0.3
# Where rows at time 0 give no first estimate, every bit starts with this chance of an error.
_USUAL_ERROR = 0.02
# A calibration cannot tell a faulty preparation from a faulty readout. The preparation error starts
# at this share of the smaller readout error.
_PREPARED_SHARE = 1 / 3
# The prior on the preparation's angle is as wide as that angle plus this.
_LEAST_ANGLE = 0.02
_DIFFERENCE = 1e-6


class Parts(NamedTuple):
    """The numbers of `Ends`: angles (qubits, 2) and (qubits,), and an offset (1,). Any is empty."""

    readout: Array
    preparation: Array
    offset: Array


class Ends:
    """A vector of `Parts`, which their calibration holds in place.

    Each chance is sin^2 of an angle, whose calibration has one variance at any angle. A readout
    without shots is exact. Rows at time 0 add, for each qubit, the chance that it is prepared in
    the opposite state, and they stand in for a missing calibration. With ``free_readout``, the
    readout is fitted even without either.

    Attributes:
        start: The vector that the calibration suggests.
        guessed: Which of the `residuals` rest on no calibration.
    """

    def __init__(
        self, series: TimeSeriesData, readout: ReadoutModel | None, offset: bool, free_readout: bool
    ) -> None:
        self._fixed, width = np.eye(series.dim), series.num_qubits or 0
        ones, self._weights = np.zeros((0, 2)), np.zeros(0)
        at_zero = bool(width and series.times.min() == 0 < series.times.max())
        if readout is not None:
            readout.require_dimension(series.dim)
            self._fixed = tensor_matrices(readout.matrices[None])[0]
            if readout.shots is not None and not readout.correlated:
                ones, self._weights = readout.matrices[:, 1], 2 * np.sqrt(readout.shots.ravel())
        elif (at_zero or free_readout) and not series.mitigated:
            ones = np.tile([_USUAL_ERROR, 1 - _USUAL_ERROR], (width, 1))
            if at_zero:
                with suppress(TypeError, ValueError):
                    first = series.process_data[series.times == 0]
                    ones = ReadoutModel.from_data(first).matrices[:, 1]
            self._weights = np.full(ones.size, 1 / _LOOSE_ANGLE)
        self._calibrated = _angles(ones)
        errors = (
            np.minimum(ones[:, 0], 1 - ones[:, 1]) if ones.size else np.full(width, _USUAL_ERROR)
        )
        flips = _PREPARED_SHARE * errors[: width * at_zero]
        self._prepared = _angles(flips) + _LEAST_ANGLE * (flips < _LEAST_ANGLE**2)
        true = (
            _angles(ones + np.outer(flips, [-1, 1])) if ones.size and at_zero else self._calibrated
        )
        self._edges = np.cumsum([ones.size, flips.size])
        self.start = np.concatenate([true.ravel(), self._prepared, np.zeros(int(offset))])
        self.guessed = (np.arange(len(self.start)) < ones.size) & (readout is None)

    def parts(self, vector: Array) -> Parts:
        """Return the parts of ``vector``."""
        angles, preparation, offset = np.split(vector, self._edges)
        return Parts(angles.reshape(-1, 2), preparation, offset)

    def assignment(self, vector: Array) -> Array:
        """Return the assignment matrix (d, d) of all qubits."""
        angles = self.parts(vector).readout
        return tensor_matrices(_factors(angles)[None])[0] if angles.size else self._fixed

    def derivatives(self, vector: Array) -> Array:
        """Return the derivative (angles, d, d) of the assignment matrix in each of its angles."""
        if not (angles := self.parts(vector).readout).size:
            return np.zeros((0, *self._fixed.shape))
        factors = np.repeat(_factors(angles)[None], angles.size, axis=0)
        for index, (qubit, bit) in enumerate(np.ndindex(angles.shape)):
            factors[index, qubit] = 0
            factors[index, qubit, :, bit] = np.sin(2 * angles[qubit, bit]) * np.array([-1, 1])
        return tensor_matrices(factors)

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """Return the deviance of the calibration, and its gradient."""
        residuals = self.residuals(vector)
        return float(residuals @ residuals), 2 * self._slopes(vector) @ residuals

    def information(self, vector: Array) -> Array:
        """Return the Fisher information of the calibration."""
        slopes = self._slopes(vector)
        return slopes @ slopes.T

    def bounds(self) -> tuple[Array, Array]:
        """Return the least and the largest vector in which each bit is more often right."""
        lower, upper = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        lower[: self._edges[0]] = np.resize([0, np.pi / 4], self._edges[0])
        upper[: self._edges[0]] = lower[: self._edges[0]] + np.pi / 4
        return lower, upper

    def residuals(self, vector: Array) -> Array:
        """Return how far ``vector`` is from the calibration, in standard errors."""
        angles, preparation, offset = self.parts(vector)
        if angles.size and preparation.size:  # The calibration was prepared with the same errors.
            ones, flips = np.sin(angles) ** 2, np.sin(preparation[:, None]) ** 2
            angles = _angles(ones + flips * (ones[:, ::-1] - ones))
        shifts = self._weights * (angles - self._calibrated).ravel()
        prepared = (preparation - self._prepared) / (self._prepared + _LEAST_ANGLE)
        # Times are of order one, so this hardly holds the offset at all.
        return np.concatenate([shifts, prepared, offset])

    def _slopes(self, vector: Array) -> Array:
        if not self._prepared.size:
            return np.diag(np.append(self._weights, np.ones(len(vector) - len(self._weights))))
        steps = _DIFFERENCE * np.eye(len(vector))
        changes = [self.residuals(vector + one) - self.residuals(vector - one) for one in steps]
        return np.array(changes) / (2 * _DIFFERENCE)


def _angles(chances: Array) -> Array:
    return np.arcsin(np.sqrt(np.clip(chances, 0, 1)))


def _factors(angles: Array) -> Array:
    return np.stack([np.cos(angles) ** 2, np.sin(angles) ** 2], axis=1)
