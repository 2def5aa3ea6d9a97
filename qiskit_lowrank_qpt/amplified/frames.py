"""Where a small rotation within a sequence lands, once it is moved to the start."""

from collections.abc import Hashable, Mapping

import numpy as np

from ..support.checks import Array
from .kernels import frame_sums
from .words import Programs


class Frames:
    """The sequences without their decay. ``table`` has the transfer matrix of each of ``labels``.

    A rotation exp(-i a P / 2) after step t equals one about U_t^dagger P U_t at the start, where
    U_t is the sequence up to there. To first order in a, the rotations of all steps then add up.
    """

    def __init__(self, programs: Programs, labels: list[str], table: Array) -> None:
        self._programs, self._labels, self._table = programs, labels, table
        self._known: dict[Hashable, Array] = {}

    def sums(self, key: Hashable, directions: Mapping[str, Array]) -> Array:
        """Return the rotations (sequences, m, 4^n) at the start, and keep them under ``key``.

        They stand for m patterns of rotations. ``directions`` gives their angles (m, 4^n), by Pauli
        index, after each use of some gates.
        """
        if key not in self._known:
            after = np.zeros((len(self._table), *next(iter(directions.values())).shape))
            for label, angles in directions.items():
                after[self._labels.index(label)] = angles
            self._known[key] = frame_sums(self._table, *self._programs, after)
        return self._known[key]
