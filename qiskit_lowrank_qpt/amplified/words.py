"""Sequences as programs of matrix products, which the compiled loops of `kernels` run.

A power is formed by repeated squaring, so its cost grows with its logarithm. The last few squarings
are left out: applying a matrix to a state several times is cheaper than they are.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..support.checks import Array
from .data import Word
from .repeats import with_powers

# A power is applied to the state as fewer than 2^4 equal factors, and a remainder.
_FACTOR_BITS = 4
# A power of up to this many single steps is written out.
_WRITTEN_OUT = 24


class Programs(NamedTuple):
    """How to run each sequence, given a table with a matrix for each label.

    A matrix is named by its row in the table. Numbers beyond the table name the products of the
    same sequence, in the order in which they are formed.

    Attributes:
        products: The earlier and the later matrix (m, 2) of each product.
        factors: The matrices that are applied to the state, in the order of time.
        edges: Where (sequences + 1, 2) each sequence begins in the products and in the factors.
    """

    products: Array
    factors: Array
    edges: Array


def programs(sequences: Sequence[Word], index: Mapping[str, int]) -> Programs:
    """Return the programs of ``sequences``, for a table in which ``index`` finds each label."""
    products: list[tuple[int, int]] = []
    factors: list[int] = []
    edges = [(0, 0)]
    for word in sequences:
        writer = _Writer(index)
        factors += writer.factors(with_powers(word), _FACTOR_BITS)
        products += writer.products
        edges.append((len(products), len(factors)))
    pairs = np.array(products, np.int64).reshape(-1, 2)
    return Programs(pairs, np.array(factors, np.int64), np.array(edges, np.int64))


class _Writer:
    """Gathers the products of one sequence, each of them once."""

    def __init__(self, index: Mapping[str, int]) -> None:
        self._index = index
        self.products: dict[tuple[int, int], int] = {}

    def factors(self, word: Word, bits: int) -> list[int]:
        """Return matrices that make up ``word``, with under 2^bits equal ones for each power."""
        found: list[int] = []
        for step in word:
            found += [self._index[step]] if isinstance(step, str) else self._power(step, bits)
        return found

    def _power(self, repeated: tuple[Word, int], bits: int) -> list[int]:
        word, power = repeated
        inner = self.factors(word, 1)
        if bits > 1 and power * len(inner) <= _WRITTEN_OUT:
            return inner * power
        square, found = reduce(self._product, inner), []
        while power >> bits:
            found += [square] * (power & 1)
            square, power = self._product(square, square), power >> 1
        return found + [square] * power

    def _product(self, earlier: int, later: int) -> int:
        return self.products.setdefault((earlier, later), len(self._index) + len(self.products))
