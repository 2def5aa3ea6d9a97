"""Sparse maps, applied step by step to the density matrices of many quadrature nodes at once."""

import numba
import numpy as np

from .vectors import BLOCK, filled, load, multiply_add, store

# Smaller entries are the rounding errors of zeros.
_ROUNDING = 1e-14
# A Z rotation turns the coherence of levels 0 and 2 by four half angles, and nothing is faster.
_MOST_HARMONICS = 4
# Below this angle, the series in `_phasors` are right to 1e-15.
_SMALL_ANGLE = 0.05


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
        return _evolve(start, maps, turns, angles, self._packed)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _evolve(start, maps, turns, angles, table):
    orders, first_row, rows, first_entry, wave_of, columns, values = table
    size, nodes, zero = len(start), angles.shape[1], filled(0.0)
    final = np.empty((size, nodes))
    state, changed = np.empty((size, BLOCK)), np.empty((size, BLOCK))
    cosines, sines = np.zeros((len(angles), BLOCK)), np.zeros((len(angles), BLOCK))
    factors = np.ones((2 * _MOST_HARMONICS + 1, BLOCK))
    for first in range(0, nodes, BLOCK):
        width = min(BLOCK, nodes - first)
        _phasors(angles[:, first : first + width], cosines, sines)
        for row in range(size):
            store(state, row, filled(start[row]))
        for step, which in enumerate(maps):
            _set_waves(factors, orders[which], load(cosines, turns[step]), load(sines, turns[step]))
            for place in range(first_row[which], first_row[which + 1]):
                total = zero
                for entry in range(first_entry[place], first_entry[place + 1]):
                    factor = filled(values[entry])
                    if orders[which]:
                        factor = multiply_add(factor, load(factors, wave_of[entry]), zero)
                    total = multiply_add(factor, load(state, columns[entry]), total)
                store(changed, rows[place], total)
            for place in range(first_row[which], first_row[which + 1]):
                store(state, rows[place], load(changed, rows[place]))
        final[:, first : first + width] = state[:, :width]
    return final


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _phasors(angles, cosines, sines):
    """Fill in cosines and sines. Flicker has millions of small angles, where series are fast."""
    for row in range(len(angles)):
        for node in range(angles.shape[1]):
            angle = angles[row, node]
            if abs(angle) < _SMALL_ANGLE:
                square = angle * angle
                cosines[row, node] = 1 - square / 2 * (1 - square / 12 * (1 - square / 30))
                sines[row, node] = angle * (1 - square / 6 * (1 - square / 20 * (1 - square / 42)))
            else:
                cosines[row, node], sines[row, node] = np.cos(angle), np.sin(angle)


@numba.njit(cache=True, fastmath=True, inline="always")
def _set_waves(factors, order, cosine, sine):
    """Fill in `waves`, by w(k + 1) = 2 cos(x) w(k) - w(k - 1)."""
    store(factors, 1, cosine)
    store(factors, 2, sine)
    for row in range(3, 2 * order + 1):
        for node in range(BLOCK):
            before = factors[max(row - 4, 0), node] if row != 4 else 0.0
            factors[row, node] = 2 * factors[1, node] * factors[row - 2, node] - before
