"""A device's couplers: the gate of each, and the rounds in which they can run together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import rustworkx
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..circuits.reported import DEAD, reported_error, reported_infidelity
from ..support.checks import Array
from ..support.serial import JsonFields

Pair: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Coupler(JsonFields):
    """Two qubits in the direction that is run, their gate, and its reported process infidelity."""

    qubits: Sequence[int]
    gate: str
    reported: float | None
    live: bool

    @property
    def pair(self) -> Pair:
        """The qubits, as a key."""
        return self.qubits[0], self.qubits[1]

    @property
    def operation(self) -> Any:
        """Qiskit's gate."""
        return get_standard_gate_name_mapping()[self.gate]


@dataclass(frozen=True, eq=False)
class Chip(JsonFields):
    """The couplers that were asked for, and for a picture, all ``edges`` and each qubit's place."""

    name: str
    couplers: Sequence[Coupler]
    edges: Array
    positions: Array

    @classmethod
    def of(cls, backend: Any, pairs: Sequence[Sequence[int]]) -> "Chip":
        """Describe these couplers of ``backend``."""
        edges = np.array(all_pairs(backend))
        couplers = [_coupler(backend.target, *pair) for pair in pairs]
        return cls(backend.name, couplers, edges, _positions(backend, edges))

    def rounds(self) -> list[list[Coupler]]:
        """Return the live couplers in groups that share no qubit, as few as can be found."""
        graph = _graph(
            len(self.positions), [(*one.qubits, one) for one in self.couplers if one.live]
        )
        bipartite = rustworkx.is_bipartite(graph)
        colour = (
            rustworkx.graph_bipartite_edge_color
            if bipartite
            else rustworkx.graph_misra_gries_edge_color
        )
        colours = sorted(colour(graph).items())
        return [
            [graph.get_edge_data_by_index(edge) for edge, own in colours if own == wanted]
            for wanted in sorted({own for _, own in colours})
        ]


def all_pairs(backend: Any) -> list[Pair]:
    """Return each coupler of ``backend`` once."""
    if (coupling := backend.target.build_coupling_map()) is None or not coupling.get_edges():
        raise ValueError(
            f"The backend {backend.name} has no coupling map, so it has no couplers to map. Use a "
            "device, a fake backend, or AerSimulator.from_backend."
        )
    return sorted({(min(edge), max(edge)) for edge in coupling.get_edges()})


def _coupler(target: Any, first: int, second: int) -> Coupler:
    """Return the gate with the least error, and among equals the one that is the quickest."""
    fixed = {name for name, gate in get_standard_gate_name_mapping().items() if not gate.params}
    options = [
        (
            reported_error(target, name, pair),
            getattr(target[name].get(pair), "duration", 0) or 0,
            at,
            name,
            pair,
        )
        for at, pair in enumerate([(first, second), (second, first)])
        for name in sorted(fixed & set(target.operation_names))
        if target.instruction_supported(name, pair)
        and target.operation_from_name(name).num_qubits == 2
    ]
    if not options:
        raise ValueError(
            f"The backend has no fixed two-qubit gate on the qubits {first} and {second}. Name "
            "only pairs of its coupling map in couplers."
        )
    error, _, _, name, pair = min(options)
    for qubit in pair:
        if not all(target.instruction_supported(one, (qubit,)) for one in ("rz", "sx", "measure")):
            raise ValueError(
                f"Qubit {qubit} lacks rz, sx or measure, which a map needs. Measure its couplers "
                "one by one with AmplifiedTomography."
            )
    own = [reported_error(target, one, (qubit,)) for qubit in pair for one in ("sx", "measure")]
    reported = reported_infidelity(target, [(name, pair)]) or None
    return Coupler(pair, name, reported, max(error, *own) < DEAD)


def _graph(size: int, edges: list[tuple[Any, ...]]) -> Any:
    graph: Any = rustworkx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from(edges)
    return graph


def _positions(backend: Any, edges: Array) -> Array:
    """Return the places (qubits, 2) that the backend gives, or else ones that suit its graph."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    if np.shape(given := getattr(configuration, "coords", ())) == (backend.num_qubits, 2):
        return np.array(given, float) * [1, -1]
    graph = _graph(backend.num_qubits, [(*edge, 1.0) for edge in edges.tolist()])
    layout = rustworkx.kamada_kawai_layout(graph)
    return np.array([layout[qubit] for qubit in range(backend.num_qubits)])
