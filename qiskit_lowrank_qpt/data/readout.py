"""Readout errors, which the forward model applies. Counts are never inverted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..operators.linalg import tensor_matrices
from ..support.checks import Array, finite_array, read_only
from ..support.serial import JsonFields
from .bases import ProductBases
from .states import INPUT_TOLERANCE, ProductStates

# Below this contrast, P(0|0) - P(0|1), a qubit's outcomes say next to nothing about its state.
_MIN_CONTRAST = 0.05
# Up to this many qubits, one product with the whole assignment matrix is the fastest way.
_DENSE_QUBITS = 5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ReadoutModel(JsonFields):
    """Independent readout errors on each qubit.

    Args:
        matrices: One 2x2 assignment matrix per qubit, ``[seen, prepared]``: columns sum to one.
        shots: The calibration shots (qubits, 2) behind each column, whose uncertainty then
            reaches the error bars. Without them the matrices count as exact.
    """

    matrices: Array
    shots: Array | None

    def __init__(self, matrices: ArrayLike, shots: ArrayLike | None = None) -> None:
        array = finite_array("matrices", matrices, float)
        if array.ndim != 3 or array.shape[1:] != (2, 2) or not len(array):
            raise ValueError(f"matrices must have shape (qubits, 2, 2), not {array.shape}.")
        for qubit, matrix in enumerate(array):
            _check_assignment(qubit, matrix)
        totals = None if shots is None else read_only(finite_array("shots", shots, float))
        if totals is not None and (totals.shape != array.shape[:2] or (totals <= 0).any()):
            raise ValueError(f"shots must be positive, with shape {array.shape[:2]}.")
        object.__setattr__(self, "matrices", read_only(array))
        object.__setattr__(self, "shots", totals)

    @classmethod
    def from_data(cls, calibration: Any) -> Self:
        """Estimate from `ProcessData` that was taken with no process between its two ends.

        For each qubit, the rows that prepare ``Z+`` or ``Z-`` on it and measure ``Z`` are used.
        """
        states, bases = getattr(calibration, "states", None), getattr(calibration, "bases", None)
        if not isinstance(states, ProductStates) or not isinstance(bases, ProductBases):
            raise TypeError("calibration must be ProcessData with product states and bases.")
        num_qubits = states.kets.shape[1]
        bits = (np.arange(calibration.dim)[:, None] >> np.arange(num_qubits)) & 1
        in_z = np.abs(bases.rotations[:, :, 0, 0]) > 1 - INPUT_TOLERANCE
        used = (np.abs(states.kets) > 1 - INPUT_TOLERANCE) & in_z[:, :, None]
        shots = np.einsum("sqb,s->qb", used, calibration.shots)
        if (shots == 0).any():
            qubit, bit = np.argwhere(shots == 0)[0]
            raise ValueError(
                f"calibration has no row that prepares Z{'+-'[bit]} on qubit {qubit} and measures "
                "it in Z. Every qubit needs both Z+ and Z-."
            )
        ones = np.einsum("sqb,sq->qb", used, calibration.counts @ bits) / shots
        ones = np.clip(ones, 0, 1)
        return cls(np.stack([1 - ones, ones], axis=1), shots if calibration.has_shots else None)

    @classmethod
    def from_backend(cls, backend: Any, physical_qubits: Sequence[int]) -> Self:
        """Take the error rates that ``backend`` last reported for ``physical_qubits``."""
        flips = np.array([_reported_flips(backend, qubit) for qubit in physical_qubits])
        return cls([[[1 - up, down], [up, 1 - down]] for up, down in flips])

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return len(self.matrices)

    @property
    def variances(self) -> Array:
        """The variance (qubits, 2) of the flip probability in each column."""
        if self.shots is None:
            return np.zeros((self.num_qubits, 2))
        # Half a count is added, so that seeing no error does not claim certainty.
        flips = (self.matrices[:, 1] * self.shots + 0.5) / (self.shots + 1)
        return flips * (1 - flips) / self.shots

    def require_dimension(self, dim: int) -> None:
        """Refuse data of another size."""
        if 2**self.num_qubits != dim:
            raise ValueError(
                f"readout describes {self.num_qubits} qubit(s), but the data has dimension {dim}. "
                "Give one assignment matrix per qubit."
            )

    def apply(self, probabilities: Array) -> Array:
        """Return the probabilities (settings, d) that are seen, given the true ones."""
        return _multiply(probabilities, *self._halves)

    def apply_transpose(self, slopes: Array) -> Array:
        """Return the adjoint of `apply`."""
        return _multiply(slopes, *(half.T for half in self._halves))

    def resample(self, rng: np.random.Generator) -> "ReadoutModel":
        """Return the model that another calibration with the same shots might have given."""
        if self.shots is None:
            return self
        shots = np.ceil(self.shots).astype(int)
        ones = rng.binomial(shots, self.matrices[:, 1]) / shots
        if (ones[:, 1] - ones[:, 0] < _MIN_CONTRAST).any():
            return self
        return ReadoutModel(np.stack([1 - ones, ones], axis=1), self.shots)

    @cached_property
    def _halves(self) -> tuple[Array, Array]:
        split = self.num_qubits if self.num_qubits <= _DENSE_QUBITS else (self.num_qubits + 1) // 2
        low, high = self.matrices[None, :split], self.matrices[None, split:]
        return tensor_matrices(low)[0], tensor_matrices(high)[0]

    def __repr__(self) -> str:
        errors = (self.matrices[:, 1, 0] + self.matrices[:, 0, 1]) / 2
        return f"ReadoutModel(qubits={self.num_qubits}, mean_error={errors.mean():.3g})"


def check_readout(readout: Any) -> ReadoutModel | None:
    """Return ``readout`` if it is a model or None."""
    if not isinstance(readout, ReadoutModel | None):
        raise TypeError("readout must be a ReadoutModel. Wrap matrices as ReadoutModel(matrices).")
    return readout


def _multiply(rows: Array, low: Array, high: Array) -> Array:
    product = rows.reshape(-1, len(low)) @ low.T.astype(rows.dtype, copy=False)
    if len(high) > 1:
        product = high.astype(rows.dtype, copy=False) @ product.reshape(-1, len(high), len(low))
    return product.reshape(rows.shape)


def _check_assignment(qubit: int, matrix: Array) -> None:
    if (matrix < 0).any() or np.abs(matrix.sum(axis=0) - 1).max() > INPUT_TOLERANCE:
        raise ValueError(
            f"matrices[{qubit}] must hold probabilities [seen, prepared] whose columns sum to "
            f"one, but is {matrix.tolist()}. If its rows sum to one, transpose it."
        )
    if matrix[0, 0] - matrix[0, 1] < _MIN_CONTRAST:
        raise ValueError(
            f"The readout of qubit {qubit} does not tell 0 from 1: P(0|0) = {matrix[0, 0]:.3f} and "
            f"P(0|1) = {matrix[0, 1]:.3f}. Check the calibration's labels and bit order, or use "
            "another qubit."
        )


def _reported_flips(backend: Any, qubit: int) -> tuple[float, float]:
    """Return P(1|0) and P(0|1), or the mean error twice where only that is reported."""
    if not 0 <= qubit < backend.num_qubits:
        raise ValueError(f"The backend has no qubit {qubit}: it has {backend.num_qubits} qubits.")
    properties = backend.properties() if hasattr(backend, "properties") else None
    reported = properties.qubit_property(qubit) if properties is not None else {}
    if "prob_meas1_prep0" in reported and "prob_meas0_prep1" in reported:
        return reported["prob_meas1_prep0"][0], reported["prob_meas0_prep1"][0]
    error = getattr(backend.target["measure"].get((qubit,)), "error", None)
    if error is None:
        raise ValueError(
            f"The backend reports no readout error for qubit {qubit}. "
            "Measure it, and use ReadoutModel.from_data."
        )
    return error, error
