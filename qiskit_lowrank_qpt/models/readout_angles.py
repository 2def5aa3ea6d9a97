"""The readout as parameters of a fit, which their calibration holds in place."""

import numpy as np

from ..data.readout import ReadoutModel
from ..operators.linalg import tensor_matrices
from ..support.checks import Array


class ReadoutAngles:
    """The chances sin^2(angle) of reading 1, whose calibration has one variance at any angle.

    A readout without shots is exact, and has no angles.

    Attributes:
        calibrated: The angles (qubits, 2) that were measured, for each prepared bit.
        information: The Fisher information (2 x qubits,) of each.
    """

    def __init__(self, readout: ReadoutModel | None, dim: int) -> None:
        self._fixed = np.eye(dim)
        self.calibrated, self.information = np.zeros((0, 2)), np.zeros(0)
        if readout is not None:
            readout.require_dimension(dim)
            self._fixed = tensor_matrices(readout.matrices[None])[0]
        if readout is not None and readout.shots is not None:
            self.calibrated = np.arcsin(np.sqrt(np.clip(readout.matrices[:, 1], 0, 1)))
            self.information = 4 * readout.shots.ravel()

    def assignment(self, angles: Array) -> Array:
        """Return the assignment matrix (d, d) of all qubits."""
        return tensor_matrices(self._factors(angles)[None])[0] if angles.size else self._fixed

    def derivatives(self, angles: Array) -> Array:
        """Return the derivative (angles, d, d) of the assignment matrix in each angle."""
        if not angles.size:
            return np.zeros((0, *self._fixed.shape))
        factors = np.repeat(self._factors(angles)[None], angles.size, axis=0)
        for index, (qubit, bit) in enumerate(np.ndindex(angles.shape)):
            factors[index, qubit] = 0
            factors[index, qubit, :, bit] = np.sin(2 * angles[qubit, bit]) * np.array([-1, 1])
        return tensor_matrices(factors)

    def penalty(self, angles: Array) -> tuple[float, Array]:
        """Return the deviance of the calibration, and its gradient."""
        shifts = (angles - self.calibrated).ravel()
        return float(self.information @ shifts**2), 2 * self.information * shifts

    @staticmethod
    def _factors(angles: Array) -> Array:
        return np.stack([np.cos(angles) ** 2, np.sin(angles) ** 2], axis=1)
