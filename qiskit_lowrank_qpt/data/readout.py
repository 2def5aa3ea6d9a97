"""Readout errors, which the forward model applies. Counts are never inverted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..operators.linalg import tensor_matrices
from ..support.checks import Array, check_flag, count_qubits, finite_array, read_only
from .calibration_rows import MAX_CORRELATED_QUBITS, CalibrationRows
from .states import INPUT_TOLERANCE
from .warned import Warned

# Below this contrast, P(0|0) - P(0|1), a qubit's outcomes say next to nothing about its state.
_MIN_CONTRAST = 0.05
# Up to this many qubits, one product with the whole assignment matrix is the fastest way.
_DENSE_QUBITS = 5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ReadoutModel(Warned):
    """Readout errors, either independent on each qubit or correlated.

    Args:
        matrices: One 2x2 assignment matrix per qubit, ``[seen, prepared]``: columns sum to one.
            Or one 2^n x 2^n matrix for up to 6 qubits, in which qubit 0 is the lowest bit. The
            attribute then has shape (1, 2^n, 2^n).
        shots: The calibration shots behind each column, (qubits, 2) or (2^n,). Their uncertainty
            then reaches the error bars. Without them the matrices count as exact.
    """

    matrices: Array
    shots: Array | None

    def __init__(self, matrices: ArrayLike, shots: ArrayLike | None = None) -> None:
        array = _as_blocks(matrices)
        totals = None if shots is None else np.atleast_2d(finite_array("shots", shots, float))
        if totals is not None and (totals.shape != array.shape[:2] or (totals <= 0).any()):
            raise ValueError(f"shots must be positive, with shape {array.shape[:2]}.")
        object.__setattr__(self, "matrices", read_only(array))
        object.__setattr__(self, "shots", None if totals is None else read_only(totals))

    @classmethod
    def from_data(cls, calibration: Any, *, correlated: bool = False) -> Self:
        """Estimate from `ProcessData` that was taken with no process between its two ends.

        For each qubit, the rows that prepare ``Z+`` or ``Z-`` on it and measure ``Z`` are used.
        Where they show correlations, the model has a warning, which every fit with it repeats.

        Args:
            calibration: The counts.
            correlated: Whether to estimate the full matrix, which needs every bit string prepared.
        """
        rows = CalibrationRows(calibration)
        matrices, shots = rows.whole() if check_flag("correlated", correlated) else rows.local()
        model = cls(matrices, shots if calibration.has_shots else None)
        return model.with_warnings([None if correlated else rows.correlations(), rows.loss()])

    @classmethod
    def from_backend(cls, backend: Any, physical_qubits: Sequence[int]) -> Self:
        """Take the error rates that ``backend`` last reported for ``physical_qubits``."""
        flips = np.array([_reported_flips(backend, qubit) for qubit in physical_qubits])
        return cls([[[1 - up, down], [up, 1 - down]] for up, down in flips])

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return len(self.matrices) * (self.matrices.shape[1].bit_length() - 1)

    @property
    def correlated(self) -> bool:
        """Whether this is one matrix for several qubits."""
        return bool(self.matrices.shape[1] > 2)

    @property
    def variances(self) -> Array:
        """The variance of the chance of an error in each column: (qubits, 2), or (1, 2^n)."""
        right = np.diagonal(self._smoothed, axis1=1, axis2=2)
        return right * (1 - right) / (np.inf if self.shots is None else self.shots)

    def variance_of(self, weights: Array, probabilities: Array) -> float:
        """Return the variance that the calibration's shot noise gives a mitigated estimate.

        That estimate is the sum of ``weights`` times the true ``probabilities`` (settings, d).
        """
        variance, size = 0.0, self.matrices.shape[1]
        for block, shots in enumerate(() if self.shots is None else self.shots):
            parts = (one.reshape(-1, size, size**block) for one in (weights, probabilities))
            # A change dA of the matrix changes the estimate by -<overlap, A^-1 dA>.
            slopes = np.linalg.inv(self.matrices[block]).T @ np.einsum("mal,mbl->ab", *parts)
            slopes -= np.sum(self._smoothed[block] * slopes, axis=0)
            variance += np.sum(self._smoothed[block] * slopes**2 / shots)
        return float(variance)

    def require_local(self, subject: str) -> None:
        """Refuse a full matrix, where ``subject`` must take the qubits one by one."""
        if self.correlated:
            raise ValueError(
                f"{subject} needs the readout of each qubit by itself, but readout is one matrix "
                "for all. Give one 2x2 matrix per qubit."
            )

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

    def undo(self, frequencies: Array) -> Array:
        """Return the inverse of `apply`, whose entries may be negative."""
        return _multiply(frequencies, *map(np.linalg.inv, self._halves))

    def undo_transpose(self, weights: Array) -> Array:
        """Return the adjoint of `undo`."""
        return _multiply(weights, *(np.linalg.inv(half).T for half in self._halves))

    def resample(self, rng: np.random.Generator) -> "ReadoutModel":
        """Return the model that another calibration with the same shots might have given."""
        if self.shots is None:
            return self
        shots = np.ceil(self.shots).astype(int)
        if self.correlated:
            columns = (self.matrices / self.matrices.sum(axis=1)).swapaxes(1, 2)
            matrices = rng.multinomial(shots, columns).swapaxes(1, 2) / shots
        else:
            ones = rng.binomial(shots, self.matrices[:, 1]) / shots
            matrices = np.stack([1 - ones, ones], axis=1)
        try:
            return ReadoutModel(matrices, self.shots)
        except ValueError:  # A qubit that barely tells 0 from 1 may not do so in a redraw.
            return self

    @cached_property
    def _smoothed(self) -> Array:
        """The matrices with one count added to each column, so that none claims certainty."""
        if self.shots is None:
            return self.matrices
        shots = self.shots[:, None]
        return (self.matrices * shots + 1 / self.matrices.shape[1]) / (shots + 1)

    @cached_property
    def _halves(self) -> tuple[Array, Array]:
        split = self.num_qubits if self.num_qubits <= _DENSE_QUBITS else (self.num_qubits + 1) // 2
        low, high = self.matrices[None, :split], self.matrices[None, split:]
        return tensor_matrices(low)[0], tensor_matrices(high)[0]

    def __repr__(self) -> str:
        error = 1 - np.diagonal(self.matrices, axis1=1, axis2=2).mean()
        kind = "correlated, " * self.correlated
        return f"ReadoutModel(qubits={self.num_qubits}, {kind}mean_error={error:.3g})"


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


def _as_blocks(matrices: ArrayLike) -> Array:
    array = finite_array("matrices", matrices, float)
    blocks = array[None] if array.ndim == 2 else array
    size = blocks.shape[-1] if blocks.ndim == 3 and blocks.shape[1] == blocks.shape[2] else 0
    width = count_qubits(size)
    if not width or not len(blocks) or (width > 1 and len(blocks) > 1):
        raise ValueError(
            f"matrices must have shape (qubits, 2, 2) or (2^n, 2^n), not {array.shape}."
        )
    if width > MAX_CORRELATED_QUBITS:
        raise ValueError(
            f"A full assignment matrix may cover {MAX_CORRELATED_QUBITS} qubits, and this one has "
            f"{width}. Give one 2x2 matrix per qubit."
        )
    for block, matrix in enumerate(blocks):
        _check_assignment(block, matrix)
    return blocks


def _check_assignment(qubit: int, matrix: Array) -> None:
    if (matrix < 0).any() or np.abs(matrix.sum(axis=0) - 1).max() > INPUT_TOLERANCE:
        shown = f", but is {matrix.tolist()}" if len(matrix) == 2 else ""
        raise ValueError(
            f"matrices[{qubit}] must hold probabilities [seen, prepared] whose columns sum to "
            f"one{shown}. If its rows sum to one, transpose it."
        )
    if len(matrix) > 2:
        if np.abs(np.linalg.eigvals(matrix)).min() < _MIN_CONTRAST:
            raise ValueError(
                "The assignment matrix does not tell the prepared states apart. Check the "
                "calibration's labels and bit order, or use other qubits."
            )
    elif matrix[0, 0] - matrix[0, 1] < _MIN_CONTRAST:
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
