"""Finding the blocks that a written-out sequence repeats, so that they can be run as powers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.checks import Array

# Blocks of up to this many steps are looked for. The search takes that many passes.
_LONGEST_BLOCK = 128
# A power pays only where it stands for at least this many steps.
_SHORTEST_RUN = 32


def with_powers(word: Sequence[Any]) -> tuple[Any, ...]:
    """Return the same steps, with each long run of one block as a pair of it and its power."""
    if len(word) < _SHORTEST_RUN:
        return tuple(word)
    numbers: dict[Any, int] = {}
    ids = np.array([numbers.setdefault(step, len(numbers)) for step in word])
    taken, chosen = np.zeros(len(ids), bool), []
    # The run that saves the most steps has the first choice.
    for _, start, stop, period in sorted(_runs(ids)):
        free = start + np.flatnonzero(~taken[start:stop])
        if not len(free) or free[-1] - free[0] >= len(free):
            continue
        power = len(free) // period
        if power > 1 and power * period >= _SHORTEST_RUN:
            taken[free[0] : free[0] + power * period] = True
            chosen.append((int(free[0]), period, power))
    steps, position = list[Any](), 0
    for start, period, power in sorted(chosen):
        steps += [*word[position:start], (with_powers(word[start : start + period]), power)]
        position = start + period * power
    return (*steps, *word[position:])


def _runs(ids: Array) -> list[tuple[int, int, int, int]]:
    """Return minus the steps saved, the start, the end and the period of each periodic stretch."""
    found = []
    for period in range(1, min(len(ids) // 2, _LONGEST_BLOCK) + 1):
        edges = np.flatnonzero(np.concatenate([[True], ids[period:] != ids[:-period], [True]]))
        matched = np.diff(edges) - 1
        for at in np.flatnonzero(matched >= max(period, _SHORTEST_RUN - period)):
            start, saved = int(edges[at]), int(matched[at])
            found.append((-saved, start, start + saved + period, period))
    return found
