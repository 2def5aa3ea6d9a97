"""The input states of a list of settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from ..operators.linalg import dagger, tensor_vectors
from ..support.checks import Array, count_qubits, finite_array, read_only
from ..support.serial import JsonFields
from .labels import PREPARATION_KETS, PREPARATION_LABELS, label_indices, pauli_state_indices

# Wide enough for states and bases stored in single precision, or typed with six digits.
INPUT_TOLERANCE = 1e-5
# A weight below this is rounding: the state is pure, or is a product.
_NEGLIGIBLE = 1e-11


class Stack(JsonFields):
    """A dataclass of one array, which has a row for each setting and cannot be changed."""

    def __post_init__(self) -> None:
        read_only(self._array)

    @property
    def _array(self) -> Array:
        return next(iter(vars(self).values()))

    def identities(self) -> Array:
        """Return a number for each setting, which is equal where the states or bases are."""
        return self._identities

    @cached_property
    def _identities(self) -> Array:
        return read_only(number_rows(without_phase(self._telling)))

    @property
    def _telling(self) -> Array:
        """The vectors that tell one setting from another."""
        return self._array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self._array[rows])  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class ProductStates(Stack):
    """Pure product states: ``kets`` (settings, qubits, 2)."""

    kets: Array

    @classmethod
    def from_labels(cls, labels: Any) -> Self:
        """Build from the labels (settings, qubits) of Pauli eigenstates."""
        return cls(PREPARATION_KETS[label_indices("preparations", labels, PREPARATION_LABELS)])

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(2 ** self.kets.shape[1])

    @property
    def factors(self) -> Array:
        """The states as `GeneralStates` holds them: (settings, 1, d)."""
        return tensor_vectors(self.kets)[:, None, :]

    def labels(self) -> Array | None:
        """Return the labels (settings, qubits), or None if a state is no Pauli eigenstate."""
        indices = pauli_state_indices(self.kets)
        return None if (indices < 0).any() else np.array(PREPARATION_LABELS)[indices]


@dataclass(frozen=True, eq=False)
class GeneralStates(Stack):
    """Any states, as ``factors`` f (settings, c, d) with rho = sum_c |f_c><f_c|."""

    factors: Array

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.factors.shape[-1])

    def labels(self) -> None:
        """Return None: these states have no labels."""


States: TypeAlias = ProductStates | GeneralStates


def density_matrices(states: States) -> Array:
    """Return the states as matrices (settings, d, d)."""
    factors = states.factors
    return factors.swapaxes(1, 2) @ factors.conj()


def as_states(states: Any) -> States:
    """Check kets (m, d) or density matrices (m, d, d), and find any product structure."""
    array = operator_array("states", states)
    factors = array[:, None, :] if array.ndim == 2 else _factorise(array)
    norms = np.sum(np.abs(factors) ** 2, axis=(1, 2))
    if (wrong := np.flatnonzero(np.abs(norms - 1) > INPUT_TOLERANCE)).size:
        raise ValueError(
            f"states[{wrong[0]}] has trace {norms[wrong[0]]:.6g}, not 1. Normalise the states."
        )
    factors = factors / np.sqrt(norms)[:, None, None]
    kets = product_kets(factors[:, 0]) if factors.shape[1] == 1 else None
    return GeneralStates(factors) if kets is None else ProductStates(kets)


def join_states(parts: list[States]) -> States:
    """Return the states of all ``parts``, one after another."""
    products = [part.kets for part in parts if isinstance(part, ProductStates)]
    if len(products) == len(parts):
        return ProductStates(np.concatenate(products))
    factors = [part.factors for part in parts]
    width = max(part.shape[1] for part in factors)
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1]), (0, 0))) for part in factors]
    return GeneralStates(np.concatenate(padded))


def operator_array(name: str, operators: Any) -> Array:
    """Return a list of vectors (m, d) or of square matrices (m, d, d) as a complex array."""
    if isinstance(operators, list | tuple):
        operators = [item.to_matrix() if hasattr(item, "to_matrix") else item for item in operators]
    array = finite_array(name, operators, complex)
    square = array.ndim == 3 and array.shape[1] == array.shape[2]
    if not (array.ndim == 2 or square) or not len(array) or array.shape[-1] < 2:
        raise ValueError(
            f"{name} must have shape (settings, d) or (settings, d, d) with d >= 2, "
            f"but has shape {array.shape}."
        )
    return array


def product_kets(kets: Array) -> Array | None:
    """Return one-qubit factors (m, n, 2) of ``kets`` (m, 2^n), or None if one is entangled."""
    num_qubits = count_qubits(kets.shape[1])
    if num_qubits is None:
        return None
    rows = np.arange(len(kets))[:, None]
    peaks = np.abs(kets).argmax(axis=1)[:, None]
    bits = 1 << np.arange(num_qubits)
    factors = np.stack([kets[rows, peaks & ~bits], kets[rows, peaks | bits]], axis=-1)
    factors /= np.linalg.norm(factors, axis=-1, keepdims=True)
    overlaps = np.abs(np.sum(tensor_vectors(factors).conj() * kets, axis=1))
    return factors if overlaps.min() > 1 - _NEGLIGIBLE else None


def number_rows(array: Array) -> Array:
    """Number the distinct entries of ``array`` (m, ...) from zero, ignoring rounding errors."""
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    flat = np.ascontiguousarray(np.round(array.reshape(len(array), -1), 9) + 0.0)
    keys = flat.view(np.dtype((np.void, flat.shape[1] * flat.itemsize))).ravel()
    return np.unique(keys, return_inverse=True)[1]


def without_phase(vectors: Array) -> Array:
    """Return ``vectors`` (..., d), each with its first non-zero entry real and positive."""
    first = (np.abs(vectors) > 1e-6).argmax(axis=-1)[..., None]
    return vectors * np.exp(-1j * np.angle(np.take_along_axis(vectors, first, axis=-1)))


def _factorise(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    skew = np.abs(matrices - dagger(matrices)).max(axis=(1, 2))
    if (wrong := np.flatnonzero(np.maximum(skew, -values[:, 0]) > INPUT_TOLERANCE)).size:
        raise ValueError(
            f"states[{wrong[0]}] is not a density matrix: it must be Hermitian and positive."
        )
    rank = max(int((values > _NEGLIGIBLE).sum(axis=1).max()), 1)
    scaled = vectors * np.sqrt(np.where(values > _NEGLIGIBLE, values, 0))[:, None, :]
    return np.ascontiguousarray(scaled[:, :, ::-1][:, :, :rank].swapaxes(1, 2))


def distinct_operators(operators: Array) -> tuple[Array, Array]:
    """Return the distinct ones of some kets or matrices, and the number of each among those."""
    plain = without_phase(operators) if operators.ndim == 2 else operators
    numbers = number_rows(plain / (np.abs(plain).max() or 1))
    return operators[np.unique(numbers, return_index=True)[1]], numbers
