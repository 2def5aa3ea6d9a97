"""Probabilities of mixed states in a small dimension, as a table of all states with all bases.

A mixed state costs the usual road one pass for each of its kets and each Kraus operator. Through
the transfer matrix, which acts on `real_vectors`, it costs one, whatever the rank.
"""

import numpy as np
from scipy.sparse import csr_array

from ..data.bases import Bases
from ..data.states import GeneralStates, States, density_matrices
from ..operators.linalg import real_vectors
from ..support.checks import Array

# The transfer matrix has d^4 entries, which is too many beyond this dimension.
_MOST_DIM = 16
# The table may hold this many times the settings that were measured.
_EXCESS = 8


class Table:
    """The distinct states and bases of some settings, and the cell of each setting."""

    def __init__(self, states: Array, bases: Array, cells: Array) -> None:
        self._dim, self._cells = states.shape[-1], cells
        kets = bases.conj().reshape(-1, self._dim)
        self._states = real_vectors(states)
        self._effects = real_vectors(kets[:, :, None] * kets[:, None, :].conj())
        entries = np.ones(len(cells)), (cells, np.arange(len(cells)))
        self._gather = csr_array(entries, shape=(len(states) * len(bases), len(cells)))

    @classmethod
    def of(cls, states: States, bases: Bases) -> "Table | None":
        """Return the table, or None where it would not pay."""
        mixed = isinstance(states, GeneralStates) and states.factors.shape[1] > 1
        if not mixed or states.dim > _MOST_DIM:
            return None
        (_, inputs, state_of), (_, outputs, basis_of) = (
            np.unique(part.identities(), True, True) for part in (states, bases)
        )
        if len(inputs) * len(outputs) > _EXCESS * len(states):
            return None
        cells = state_of * len(outputs) + basis_of
        return cls(density_matrices(states[inputs]), bases[outputs].matrices, cells)

    def measure(self, kraus: Array) -> Array:
        """Return the probabilities (settings, d)."""
        flat = kraus.reshape(len(kraus), -1).astype(complex, copy=False)
        choi = (flat.T @ flat.conj()).reshape((self._dim,) * 4)
        transfer = choi.real.transpose(1, 3, 0, 2) - choi.imag.transpose(3, 1, 0, 2)
        table = self._states @ transfer.reshape(self._dim**2, -1) @ self._effects.T
        # Rounding can take an impossible outcome below zero.
        return table.reshape(-1, self._dim)[self._cells].clip(0)

    def pull_back(self, kraus: Array, slopes: Array) -> Array:
        """Return half of the gradient in ``kraus``, given the ``slopes`` in the probabilities."""
        table = (self._gather @ slopes).reshape(len(self._states), -1)
        transfer = (self._states.T @ (table @ self._effects)).reshape((self._dim,) * 4)
        choi = transfer.transpose(2, 0, 3, 1) - 1j * transfer.transpose(2, 1, 3, 0)
        flat, slope = kraus.reshape(len(kraus), -1), choi.reshape(self._dim**2, -1)
        return (flat @ slope.T + flat @ slope.conj()) / 2
