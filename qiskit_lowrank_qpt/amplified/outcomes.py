"""The outcomes of a sequence beyond its strings of bits: leaked qubits, or lost shots."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..support.checks import Array

LOST = "lost"


def leaked_strings(num_qubits: int) -> tuple[str, ...]:
    """Return the sorted strings of 0, 1 and 2 that hold a 2."""
    strings = map("".join, product("012", repeat=num_qubits))
    return tuple(string for string in strings if "2" in string)


def with_all_outcomes(
    counts: Array, names: Sequence[str], num_qubits: int
) -> tuple[Array, tuple[str, ...]]:
    """Return ``counts``, whose last columns have these ``names``, with a column for every leak.

    The names of the new columns come second. Lost shots are one column, which stays as it is.
    """
    if tuple(names) in ((), (LOST,)):
        return counts, tuple(names)
    every, dim = leaked_strings(num_qubits), 2**num_qubits
    if len(set(names)) < len(names) or not set(names) <= set(every):
        raise ValueError(
            f"leaked_outcomes must be ({LOST!r},), or different strings of {num_qubits} digit(s) "
            f"with a 2 in them, such as {every[0]!r}, but is {tuple(names)}."
        )
    filled = np.zeros((len(counts), dim + len(every)))
    filled[:, :dim] = counts[:, :dim]
    filled[:, [dim + every.index(name) for name in names]] = counts[:, dim:]
    return filled, every
