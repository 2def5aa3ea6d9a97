"""Basis states and superpositions of two of them, which give the blocks E(|k><l|) of a map."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.checks import Array, check_integer


class Probe(NamedTuple):
    """The state (|first> + i^quarter_turns |second>) / sqrt 2, or |first> if the levels agree."""

    first: int
    second: int
    quarter_turns: int = 0


def row_probes(dim: int, rows: Sequence[int] = (0,)) -> list[Probe]:
    """Return the states for whole block ``rows`` and the diagonal: 3 d - 2 of them for one row."""
    return pair_probes(dim, [(row, level) for row in rows for level in range(dim)])


def pair_probes(dim: int, pairs: Iterable[tuple[int, int]]) -> list[Probe]:
    """Return all basis states in order, then two superpositions for each pair of levels."""
    check_integer("dim", dim, minimum=2)
    distinct: dict[frozenset[int], tuple[int, int]] = {}
    for first, second in pairs:
        if max(check_integer("A level", level, minimum=0) for level in (first, second)) >= dim:
            raise ValueError(f"The levels {first} and {second} must be below the dimension, {dim}.")
        if first != second:
            distinct.setdefault(frozenset((first, second)), (int(first), int(second)))
    superpositions = [Probe(*pair, turns) for pair in distinct.values() for turns in (0, 1)]
    return [Probe(level, level) for level in range(dim)] + superpositions


def probe_kets(dim: int, probes: Sequence[Probe], frame: Any = None) -> Array:
    """Return the kets (probes, d), each followed by the unitary ``frame`` (d, d) if given."""
    kets = np.zeros((len(probes), dim), complex)
    for ket, (first, second, quarter_turns) in zip(kets, probes, strict=True):
        ket[second] = 1j**quarter_turns
        ket[first] = 1
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    return kets if frame is None else kets @ np.asarray(frame).T
