"""Which pairs or qubits of a chip are measured at the same time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import rustworkx

from .chip import Chip, graph

Site: TypeAlias = tuple[int, ...]
"""The qubits that one fit describes."""


def disjoint(chip: Chip, pairs: Sequence[Site]) -> list[list[Site]]:
    """Return the pairs in groups that share no qubit, as few as can be found."""
    whole = graph(len(chip.positions), [(*pair, None) for pair in pairs])
    if rustworkx.is_bipartite(whole):
        return _grouped(pairs, rustworkx.graph_bipartite_edge_color(whole))
    return _grouped(pairs, rustworkx.graph_misra_gries_edge_color(whole))


def apart(chip: Chip, sites: Sequence[Site]) -> list[list[Site]]:
    """Return the sites in groups within which no two are coupled. Their neighbours stay in |0>."""
    users = defaultdict(set)
    for at, site in enumerate(sites):
        for qubit in site:
            users[qubit].add(at)
    near = [*chip.edges.tolist(), *((qubit, qubit) for qubit in users)]
    clashes = {(a, b) for first, second in near for a in users[first] for b in users[second]}
    conflicts = graph(len(sites), [(a, b, None) for a, b in sorted(clashes) if a != b])
    strategy = rustworkx.ColoringStrategy.Saturation
    return _grouped(sites, rustworkx.graph_greedy_color(conflicts, strategy=strategy))


def _grouped(sites: Sequence[Site], colours: Mapping[int, Any]) -> list[list[Site]]:
    return [
        [site for at, site in enumerate(sites) if colours[at] == wanted]
        for wanted in sorted(set(colours.values()))
    ]
