"""Sparse maps, applied step by step to the density matrices of many quadrature nodes at once."""

import numba
import numpy as np

# Nodes that advance together. A fixed number lets the compiler unroll the loops over them.
_BLOCK = 16
# Smaller entries are the rounding errors of zeros.
_ROUNDING = 1e-14
# A Z rotation turns the coherence of levels 0 and 2 by four half angles, and nothing is faster.
_MOST_HARMONICS = 4


def harmonics(matrix_at, order):
    """Return the matrices of 1, cos x, sin x, cos 2x... in a function of x with period 2 pi."""
    angles = 2 * np.pi * np.arange(2 * order + 1) / (2 * order + 1)
    samples = np.array([matrix_at(angle) for angle in angles])
    return np.tensordot(np.linalg.inv(waves(angles, order)), samples, 1)


def waves(angles, order):
    """Return 1, cos x, sin x, cos 2x..., with shape (angles, 2 order + 1)."""
    pairs = [wave(k * angles) for k in range(1, order + 1) for wave in (np.cos, np.sin)]
    return np.transpose([np.ones(len(angles)), *pairs])


class Maps:
    """A table of maps. Each is a fixed matrix, or the `harmonics` of a rotation."""

    def __init__(self):
        self.terms = []  # For each map, shape (2 order + 1, size, size).
        self._orders, self._rows, self._entries = [], [], []
        self._first_row, self._first_entry, self._packed = [0], [0], None

    def add(self, terms):
        """Store a map, and return its number."""
        change = terms.copy()
        change[0] -= np.eye(terms.shape[1])
        for row in np.flatnonzero(np.abs(change).max(axis=(0, 2)) > _ROUNDING):
            wave, column = np.nonzero(np.abs(terms[:, row]) > _ROUNDING)
            self._entries.append((wave, column, terms[wave, row, column]))
            self._rows.append(row)
            self._first_entry.append(self._first_entry[-1] + len(wave))
        self._first_row.append(len(self._rows))
        self._orders.append(len(terms) // 2)
        self.terms.append(terms)
        self._packed = None
        return len(self.terms) - 1

    def evolve(self, start, maps, turns, angles):
        """Return the final states, with shape (size, nodes).

        Step k applies ``maps[k]`` with the angles ``angles[turns[k]]``, one for each node.
        """
        if self._packed is None:
            *places, values = map(np.concatenate, zip(*self._entries, strict=True))
            indices = self._orders, self._first_row, self._rows, self._first_entry, *places
            self._packed = (*(np.array(one, np.uint32) for one in indices), values)
        return _evolve(start, maps, turns, np.cos(angles), np.sin(angles), self._packed)


@numba.njit(cache=True, fastmath=True)
def _evolve(start, maps, turns, cosines, sines, table):
    orders, first_row, rows, first_entry, wave_of, columns, values = table
    size, nodes = len(start), cosines.shape[1]
    final = np.empty((size, nodes))
    state, changed = np.empty(size * _BLOCK), np.empty(size * _BLOCK)
    factors = np.ones((2 * _MOST_HARMONICS + 1) * _BLOCK)
    for first in range(0, nodes, _BLOCK):
        width = min(_BLOCK, nodes - first)
        state[:] = np.repeat(start, _BLOCK)
        for step in range(len(maps)):
            which = maps[step]
            if orders[which]:
                for node in range(width):
                    factors[_BLOCK + node] = cosines[turns[step], first + node]
                    factors[2 * _BLOCK + node] = sines[turns[step], first + node]
                _higher_harmonics(factors, orders[which])
            for place in range(first_row[which], first_row[which + 1]):
                row = np.int64(rows[place]) * _BLOCK
                for node in range(_BLOCK):
                    changed[row + node] = 0.0
                for entry in range(first_entry[place], first_entry[place + 1]):
                    value = values[entry]
                    wave, column = wave_of[entry] * _BLOCK, columns[entry] * _BLOCK
                    for node in range(_BLOCK):
                        changed[row + node] += value * factors[wave + node] * state[column + node]
            for place in range(first_row[which], first_row[which + 1]):
                row = np.int64(rows[place]) * _BLOCK
                for node in range(_BLOCK):
                    state[row + node] = changed[row + node]
        final[:, first : first + width] = state.reshape(size, _BLOCK)[:, :width]
    return final


@numba.njit(cache=True, fastmath=True, inline="always")
def _higher_harmonics(factors, order):
    for k in range(1, order):
        for node in range(_BLOCK):
            at = (2 * k - 1) * _BLOCK + node
            cosine, sine = factors[_BLOCK + node], factors[2 * _BLOCK + node]
            factors[at + 2 * _BLOCK] = factors[at] * cosine - factors[at + _BLOCK] * sine
            factors[at + 3 * _BLOCK] = factors[at] * sine + factors[at + _BLOCK] * cosine
