"""The measurement bases of a list of settings."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from ..operators.linalg import dagger, tensor_matrices
from ..support.checks import Array
from .labels import MEASUREMENT_LABELS, MEASUREMENT_ROTATIONS, label_indices, pauli_state_indices
from .states import INPUT_TOLERANCE, Stack, operator_array, product_kets


@dataclass(frozen=True, eq=False)
class ProductBases(Stack):
    """Product bases: ``rotations`` (settings, qubits, 2, 2), with the bra of outcome o in row o."""

    rotations: Array

    @classmethod
    def from_labels(cls, labels: Any) -> Self:
        """Build from the labels (settings, qubits) of Pauli bases."""
        return cls(MEASUREMENT_ROTATIONS[label_indices("measurements", labels, MEASUREMENT_LABELS)])

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(2 ** self.rotations.shape[1])

    @property
    def matrices(self) -> Array:
        """The bases as `GeneralBases` holds them: (settings, d, d)."""
        return tensor_matrices(self.rotations)

    def labels(self) -> Array | None:
        """Return the labels (settings, qubits), or None if a basis is no Pauli basis."""
        indices = pauli_state_indices(self.rotations[:, :, 0].conj())
        return None if (indices % 2).any() else np.array(MEASUREMENT_LABELS)[indices // 2]

    @property
    def _telling(self) -> Array:
        return self.rotations[:, :, 0]


@dataclass(frozen=True, eq=False)
class GeneralBases(Stack):
    """Any bases: unitary ``matrices`` (settings, d, d), with the bra of outcome o in row o."""

    matrices: Array

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.matrices.shape[-1])

    def labels(self) -> None:
        """Return None: these bases have no labels."""


Bases: TypeAlias = ProductBases | GeneralBases


def as_bases(bases: Any) -> Bases:
    """Check unitaries (m, d, d) whose columns are the measured states, and find any product."""
    columns = operator_array("bases", bases)
    if columns.ndim != 3:
        raise ValueError(
            f"bases must have shape (settings, d, d), with the state of outcome o in column o, "
            f"but has shape {columns.shape}."
        )
    matrices = np.ascontiguousarray(dagger(columns))
    defects = np.abs(matrices @ columns - np.eye(columns.shape[-1])).max(axis=(1, 2))
    if (wrong := np.flatnonzero(defects > INPUT_TOLERANCE)).size:
        raise ValueError(
            f"bases[{wrong[0]}] is not unitary. Its columns must be orthonormal states."
        )
    matrices /= np.linalg.norm(matrices, axis=-1, keepdims=True)
    if (bras := product_kets(matrices[:, 0])) is not None:
        opposite = np.stack([-bras[..., 1], bras[..., 0]], axis=-1).conj()
        product = ProductBases(np.stack([bras, opposite], axis=-2))
        overlaps = np.abs(np.sum(product.matrices.conj() * matrices, axis=-1))
        if overlaps.min() > 1 - INPUT_TOLERANCE**2:
            return product
    return GeneralBases(matrices)


def join_bases(parts: list[Bases]) -> Bases:
    """Return the bases of all ``parts``, one after another."""
    products = [part.rotations for part in parts if isinstance(part, ProductBases)]
    if len(products) == len(parts):
        return ProductBases(np.concatenate(products))
    return GeneralBases(np.concatenate([part.matrices for part in parts]))
