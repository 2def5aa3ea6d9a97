"""Anderson acceleration of a fixed-point iteration x <- x + step(x)."""

import numpy as np

from ..support.checks import Array

_MEMORY = 10
# Keeps the small least-squares problem solvable where steps repeat, relative to its trace.
_RIDGE = 1e-10


class Anderson:
    """Extrapolates from the last few steps, and takes back a jump that lengthens the step."""

    def __init__(self, size: int) -> None:
        self._moves, self._changes = np.empty((2, _MEMORY, size))
        self._gram = np.empty((_MEMORY, _MEMORY))
        self.reset()

    def reset(self) -> None:
        """Forget the past, as is needed when the iteration itself changes."""
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def next(self, point: Array, step: Array) -> Array:
        """Return the point to try after ``point``."""
        plain, length, last = point + step, float(step @ step), self._last
        if last is not None and self._count and length > last[2]:
            self.reset()
            return last[0]
        self._last = plain, step, length
        if last is None:
            return plain
        slot = self._count % _MEMORY
        self._count += 1
        used = min(self._count, _MEMORY)
        np.subtract(plain, last[0], out=self._moves[slot])
        np.subtract(step, last[1], out=self._changes[slot])
        changes = self._changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        ridge = _RIDGE * (gram.trace() + length) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + ridge * np.eye(used), changes @ step)
        return plain - weights @ self._moves[:used]
