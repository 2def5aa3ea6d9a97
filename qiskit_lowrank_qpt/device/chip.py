"""A device's couplers and qubits, as its backend reports them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import rustworkx
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..circuits.reported import DEAD, reported_error, reported_infidelity, reported_properties
from ..support import remedies
from ..support.checks import Array, check_integer
from ..support.notices import Advice
from ..support.serial import JsonFields
from .reported import ReportedTarget

Pair: TypeAlias = tuple[int, int]

_NEEDED = ("rz", "sx", "measure")


@dataclass(frozen=True)
class Coupler(JsonFields):
    """Two qubits in the direction that is run, their gate, and its reported process infidelity.

    One that is not ``live`` is dead, unless it only ``lacks`` the gate.
    """

    qubits: Sequence[int]
    gate: str
    reported: float | None
    live: bool
    angles: Sequence[float] = ()
    lacks: bool = False

    @property
    def pair(self) -> Pair:
        """The qubits, as a key."""
        return self.qubits[0], self.qubits[1]

    @property
    def why_not(self) -> str:
        """Why a coupler that is not live is left out."""
        return f"it has no {self.gate}" if self.lacks else "the backend reports it as dead"

    @property
    def operation(self) -> Any:
        """Qiskit's gate."""
        return standard_gate(self.gate, self.angles)


@dataclass(frozen=True)
class ReportedQubit(JsonFields):
    """What the backend reports of a qubit: seconds, process infidelities and a readout error."""

    index: int
    live: bool
    t1: float | None = None
    t2: float | None = None
    sx: float | None = None
    x: float | None = None
    readout: float | None = None


@dataclass(frozen=True, eq=False)
class Chip(JsonFields):
    """The couplers that were asked for, and for a picture, all ``edges`` and each qubit's place.

    A map from release 0.2.0 has no ``qubits``, and no ``reported`` target.
    """

    name: str
    couplers: Sequence[Coupler]
    edges: Array
    positions: Array
    qubits: Sequence[ReportedQubit] = ()
    reported: ReportedTarget | None = None

    @classmethod
    def of(cls, backend: Any, pairs: Sequence[Sequence[int]], gate: Any = None) -> "Chip":
        """Describe these couplers of ``backend``, each with ``gate`` or else with its best one."""
        target, edges = backend.target, all_pairs(backend)
        if unknown := sorted({(min(pair), max(pair)) for pair in pairs} - set(edges)):
            raise ValueError(
                "The backend has no fixed two-qubit gate on the qubits {} and {}. Name only pairs "
                "of its coupling map in couplers.".format(*unknown[0])
            )
        gates = _gates(target, gate)
        qubits = {index: _qubit(target, index) for index in sorted(set().union(*pairs))}
        couplers = [
            _coupler(target, qubits[first], qubits[second], gates) for first, second in pairs
        ]
        positions = _positions(backend, edges)
        own = list(qubits.values()), ReportedTarget.of(target)
        return cls(backend.name, couplers, np.array(edges), positions, *own)


def standard_gate(name: str, angles: Sequence[Any]) -> Any:
    """Return one of Qiskit's gates."""
    gate = get_standard_gate_name_mapping()[name]
    return gate.base_class(*angles) if angles else gate


def all_pairs(backend: Any) -> list[Pair]:
    """Return each coupler of ``backend`` once, also those that its target omits as faulty."""
    if (coupling := backend.target.build_coupling_map()) is None or not coupling.get_edges():
        raise ValueError(
            f"The backend {backend.name} has no coupling map, so it has no couplers to map. Use a "
            "device, a fake backend, or AerSimulator.from_backend."
        )
    built = [*coupling.get_edges(), *(getattr(_configuration(backend), "coupling_map", ()) or ())]
    return sorted({(min(edge), max(edge)) for edge in built})


def checked_pairs(couplers: Any) -> list[list[int]]:
    """Return the argument ``couplers`` as lists of two qubits."""
    if np.ndim(np.array(couplers, object)) != 2 or np.shape(couplers)[1] != 2:
        raise ValueError(f"couplers must be a list of pairs, such as [(0, 1)], not {couplers!r}.")
    pairs = [
        [check_integer("A qubit of couplers", qubit, 0) for qubit in pair] for pair in couplers
    ]
    if len(set(map(frozenset, pairs))) < len(pairs):
        raise ValueError(
            "couplers names a pair twice. Each is run in one direction, its native one."
        )
    return pairs


def graph(size: int, edges: Sequence[tuple[Any, ...]]) -> Any:
    """Return an undirected graph. Each edge is two nodes and what it carries."""
    found: Any = rustworkx.PyGraph()
    found.add_nodes_from(range(size))
    found.add_edges_from(edges)
    return found


def _gates(target: Any, asked: Any) -> dict[str, list[float]]:
    """Return the angles of each gate that a coupler may run, the commonest gate first."""
    standard = get_standard_gate_name_mapping()
    known = Counter(
        {
            name: len(target[name])
            for name in sorted(standard.keys() & set(target.operation_names))
            if standard[name].num_qubits == 2
        }
    )
    names = [name for name, _ in known.most_common()]
    if asked is None:
        if fixed := [name for name in names if not standard[name].params]:
            return {name: [] for name in fixed}
        raise ValueError(
            f"The backend has no fixed two-qubit gate. Choose one of {names} with its angle, as "
            "in gate=RZZGate(0.3)."
        )
    name, *angles = asked
    if name not in names:
        raise ValueError(
            f"gate is {name}, but the backend's two-qubit gates are {', '.join(names)}."
        )
    return {name: angles}


def _qubit(target: Any, index: int) -> ReportedQubit:
    has = {name: target.instruction_supported(name, (index,)) for name in _NEEDED}
    if lacking := [name for name in _NEEDED if name not in target.operation_names]:
        raise ValueError(
            Advice(
                f"The backend lacks {lacking[0]}, and a map needs rz, sx and measure. Measure its "
                f"couplers one by one with {remedies.AMPLIFIED}.",
                remedies.AMPLIFIED,
            )
        )
    errors = {name: reported_error(target, name, (index,)) for name in ("sx", "measure")}
    properties = target.qubit_properties[index] if target.qubit_properties else None
    return ReportedQubit(
        index,
        live=all(has.values()) and max(errors.values()) < DEAD,
        t1=getattr(properties, "t1", None),
        t2=getattr(properties, "t2", None),
        sx=reported_infidelity(target, [("sx", (index,))]) or None,
        x=reported_infidelity(target, [("x", (index,))]) or None,
        readout=errors["measure"] or None,
    )


def _coupler(
    target: Any, first: ReportedQubit, second: ReportedQubit, gates: dict[str, list[float]]
) -> Coupler:
    """Return the gate with the least error, and among equals the one that is the quickest."""
    asked = first.index, second.index
    options = [
        (
            reported_error(target, name, pair),
            getattr(reported_properties(target, name, pair), "duration", 0) or 0,
            at,
            name,
            pair,
        )
        for at, pair in enumerate([asked, asked[::-1]])
        for name in gates
        if target.instruction_supported(name, pair)
    ]
    if not options:  # IBM's targets leave out what is not operational.
        name = next(iter(gates))
        has_others = bool({asked, asked[::-1]} & set(target.qargs or ()))
        return Coupler(asked, name, None, False, gates[name], lacks=has_others)
    error, _, _, name, pair = min(options)
    reported = reported_infidelity(target, [(name, pair)]) or None
    return Coupler(pair, name, reported, error < DEAD and first.live and second.live, gates[name])


def _configuration(backend: Any) -> Any:
    return backend.configuration() if hasattr(backend, "configuration") else None


def _positions(backend: Any, edges: list[Pair]) -> Array:
    """Return the places (qubits, 2) that the backend gives, or else ones that suit its graph."""
    given = getattr(_configuration(backend), "coords", ())
    if np.shape(given) == (backend.num_qubits, 2):
        return np.array(given, float) * [1, -1]
    layout = rustworkx.kamada_kawai_layout(graph(backend.num_qubits, [(*e, 1.0) for e in edges]))
    return np.array([layout[qubit] for qubit in range(backend.num_qubits)])
