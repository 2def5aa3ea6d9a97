"""The line of qubits with the least error."""

from collections.abc import Mapping

import numpy as np

from ..support.checks import Array
from .chip import Pair

# Lines grow by one qubit at a time. Of more than this many, only the best go on.
_KEPT = 300_000


def best_chain(couplers: Mapping[Pair, float], qubits: Array, length: int) -> list[int] | None:
    """Return the line whose couplers and ``qubits`` have the least cost in all, if one is found."""
    size = len(qubits)
    neighbours, costs = _adjacency(couplers, size)
    ends = np.unique(list(couplers))
    totals, steps = qubits[ends], [(ends, ends)]
    visited = np.zeros((len(ends), size // 64 + 1), np.uint64)
    visited[np.arange(len(ends)), ends // 64] = _bit(ends)
    for _ in range(length - 1):
        nexts = neighbours[ends]
        is_new = np.take_along_axis(visited, nexts // 64, axis=1) & _bit(nexts) == 0
        lines, ways = np.nonzero(is_new & np.isfinite(costs[ends]))
        totals = totals[lines] + costs[ends[lines], ways] + qubits[nexts[lines, ways]]
        if len(totals) > _KEPT:
            kept = np.argpartition(totals, _KEPT)[:_KEPT]
            lines, ways, totals = lines[kept], ways[kept], totals[kept]
        if not len(totals):
            return None
        ends, visited = nexts[lines, ways], visited[lines]
        visited[np.arange(len(ends)), ends // 64] |= _bit(ends)
        steps.append((ends.astype(np.int32), lines.astype(np.int32)))
    line, found = totals.argmin(), []
    for ends, earlier in reversed(steps):
        found.append(int(ends[line]))
        line = earlier[line]
    return min(found, found[::-1])


def _adjacency(couplers: Mapping[Pair, float], size: int) -> tuple[Array, Array]:
    """Return each qubit's neighbours and the costs of going there, which are infinite for none."""
    shape = size, np.bincount(np.ravel(list(couplers))).max()
    neighbours, costs, degrees = np.zeros(shape, int), np.full(shape, np.inf), np.zeros(size, int)
    for pair, cost in couplers.items():
        for first, second in pair, pair[::-1]:
            neighbours[first, degrees[first]], costs[first, degrees[first]] = second, cost
            degrees[first] += 1
    return neighbours, costs


def _bit(qubits: Array) -> Array:
    return np.uint64(1) << (qubits % 64).astype(np.uint64)
