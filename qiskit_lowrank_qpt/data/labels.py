"""The names of the Pauli eigenstates and of the Pauli measurement bases."""

from typing import Any

import numpy as np

from ..support.checks import Array, read_only

_HALF = np.sqrt(0.5)

PREPARATION_LABELS = ("Z+", "Z-", "X+", "X-", "Y+", "Y-")
PREPARATION_KETS = read_only(
    np.array(
        [[1, 0], [0, 1], [_HALF, _HALF], [_HALF, -_HALF], [_HALF, 1j * _HALF], [_HALF, -1j * _HALF]]
    )
)

MEASUREMENT_LABELS = ("Z", "X", "Y")
# Row o of each matrix is the bra of outcome o. Outcome 0 has the eigenvalue +1.
MEASUREMENT_ROTATIONS = read_only(PREPARATION_KETS.conj().reshape(3, 2, 2))

# Kets whose overlap is this close to one are the same state.
_SAME_STATE = 1e-12


def label_indices(name: str, labels: Any, known: tuple[str, ...]) -> Array:
    """Return the position in ``known`` of each of ``labels`` (settings, qubits)."""
    try:
        table = np.asarray(labels, dtype=str)
    except ValueError:
        raise ValueError(f"{name} must have the same number of labels in every row.") from None
    if table.ndim != 2 or not table.size:
        raise ValueError(
            f"{name} must have shape (settings, qubits), such as [['{known[0]}', '{known[2]}']] "
            f"for one setting of two qubits, but has shape {table.shape}."
        )
    indices = np.full(table.shape, -1)
    for index, label in enumerate(known):
        indices[table == label] = index
    if (indices < 0).any():
        row, qubit = np.argwhere(indices < 0)[0]
        raise ValueError(
            f"{name}[{row}][{qubit}] is the unknown label {str(table[row, qubit])!r}. "
            f"Use one of {' '.join(known)}."
        )
    return indices


def pauli_state_indices(kets: Array) -> Array:
    """Return the index of the Pauli eigenstate that each of ``kets`` (..., 2) is, or -1."""
    overlaps = np.abs(kets @ PREPARATION_KETS.conj().T)
    return np.where(overlaps.max(axis=-1) > 1 - _SAME_STATE, overlaps.argmax(axis=-1), -1)
