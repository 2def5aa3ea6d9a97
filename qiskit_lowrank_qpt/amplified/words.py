"""Products of transfer matrices along many sequences at once, and their derivatives.

Sequences of one shape are batched. A power is formed by repeated squaring, so its cost grows with
its logarithm, and the derivative goes back along the same squares.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..support.checks import Array
from .data import Word, steps

Back: TypeAlias = Callable[[Array, Array], None]
"""From slopes (batch, m, D, D) in a product, adds those in the gates to (batch, m, gates, D, D)."""

# Runs of single gates up to this length share a batch, padded with the identity.
_SHORT_RUN = 8


class Batch:
    """Sequences with the same powers, and runs of single steps of about one length between them.

    Attributes:
        rows: Their rows in the data.
    """

    def __init__(self, rows: list[int], parts: list[list[Any]], index: Mapping[str, int]) -> None:
        self.rows = np.array(rows)
        # For each run or power: its shape or None, and the table's row (batch, steps) of each step.
        self._parts: list[tuple[Any, Array]] = []
        for position, alike in enumerate(zip(*parts, strict=True)):
            labels = [[label for label, _ in steps(word)] for word in alike]
            if width := max(map(len, labels)):
                table = [[index[one] for one in row + [""] * (width - len(row))] for row in labels]
                self._parts.append((_shape(alike[0]) if position % 2 else None, np.array(table)))

    def run(self, table: Array, state: Array) -> tuple[Array, Callable[[Array, int], Any]]:
        """Return the final states (batch, D), and the function that differentiates them.

        That takes covectors (batch, m, D) and the number of gates, which lead the ``table``. It
        returns the slopes in the gates (batch, m, gates, D, D) and in the start (batch, m, D).
        """
        states, tape = np.broadcast_to(state[:, None], (len(self.rows), len(state), 1)), []
        for shape, leaves in self._parts:
            pieces: Any = [(table[column], None) for column in leaves.T] if shape is None else []
            for matrices, back in pieces or [_product(shape, iter(leaves.T), table)]:
                tape.append((matrices, back, states))
                states = matrices @ states

        def pull_back(covectors: Array, num_gates: int) -> tuple[Array, Array]:
            slopes = np.zeros((*covectors.shape[:2], num_gates, *table.shape[1:]))
            after, before = [], []
            for matrices, back, entering in reversed(tape):
                if back is None:
                    after.append(covectors)
                    before.append(entering[:, :, 0])
                else:
                    back(covectors[..., None] * entering[:, None, None, :, 0], slopes)
                covectors = covectors @ matrices
            if after:  # All single steps of one gate are summed by one product.
                singles = np.hstack([leaves for shape, leaves in self._parts if shape is None])
                is_gate = singles[:, ::-1, None] == np.arange(num_gates)
                inputs = is_gate[..., None] * np.stack(before, axis=1)[:, :, None]
                outputs = np.stack(after, axis=-1).reshape(len(inputs), -1, len(after))
                summed = outputs @ inputs.reshape(len(inputs), len(after), -1)
                slopes += summed.reshape(*covectors.shape, num_gates, -1).swapaxes(2, 3)
            return slopes, covectors

        return states[:, :, 0], pull_back


def batches(
    sequences: Sequence[Word], keys: Array, index: Mapping[str, int], most: int
) -> list[Batch]:
    """Return batches of at most ``most`` sequences, each of which shares one of ``keys``."""
    groups = defaultdict(list)
    for row, word in enumerate(sequences):
        parts: list[Any] = [[]]
        for step in word:
            if isinstance(step, str):
                parts[-1].append(step)
            else:
                parts += [(step,), []]
        runs = tuple((len(run) // _SHORT_RUN).bit_length() for run in parts[::2])
        groups[keys[row], runs, tuple(map(_shape, parts[1::2]))].append((row, parts))
    found = []
    for group in groups.values():
        # Long runs keep a matrix for each step.
        size = max(most // max(sum(map(len, group[0][1])) // _SHORT_RUN, 1), 1)
        for first in range(0, len(group), size):
            rows, parts = map(list, zip(*group[first : first + size], strict=True))
            found.append(Batch(rows, parts, index))
    return found


def _shape(word: Word) -> tuple[Any, ...]:
    return tuple(None if isinstance(step, str) else (_shape(step[0]), step[1]) for step in word)


def _product(shape: tuple[Any, ...], leaves: Iterator[Array], table: Array) -> tuple[Array, Back]:
    factors = [
        _leaf(next(leaves), table)
        if step is None
        else _power(*_product(step[0], leaves, table), step[1])
        for step in shape
    ]
    partial = [factors[0][0]]
    for matrices, _ in factors[1:]:
        partial.append(matrices @ partial[-1])

    def back(slopes: Array, total: Array) -> None:
        for (matrices, inner), earlier in zip(factors[:0:-1], partial[-2::-1], strict=True):
            inner(_times_transpose(slopes, earlier), total)
            slopes = _transpose_times(matrices, slopes)
        factors[0][1](slopes, total)

    return partial[-1], back


def _leaf(chosen: Array, table: Array) -> tuple[Array, Back]:
    def back(slopes: Array, total: Array) -> None:
        if (rows := np.flatnonzero(chosen < total.shape[2])).size:
            total[rows, :, chosen[rows]] += slopes[rows]

    return table[chosen], back


def _power(base: Array, inner: Back, power: int) -> tuple[Array, Back]:
    tape, matrices = [], base
    for bit in bin(power)[3:]:
        square = matrices @ matrices
        tape.append((matrices, square if bit == "1" else None))
        matrices = base @ square if bit == "1" else square

    def back(slopes: Array, total: Array) -> None:
        direct: Any = 0.0
        for root, square in reversed(tape):
            if square is not None:
                direct = direct + _times_transpose(slopes, square)
                slopes = _transpose_times(base, slopes)
            slopes = _times_transpose(slopes, root) + _transpose_times(root, slopes)
        inner(slopes + direct, total)

    return matrices, back


def _times_transpose(slopes: Array, matrices: Array) -> Array:
    flat = slopes.reshape(len(slopes), -1, slopes.shape[-1])
    return (flat @ matrices.swapaxes(1, 2)).reshape(slopes.shape)


def _transpose_times(matrices: Array, slopes: Array) -> Array:
    return matrices.swapaxes(1, 2)[:, None] @ slopes
