"""From Qiskit's circuits of native gates, and their counts, to sequences."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from ..circuits.process import active_qubits
from ..data.counts import as_counts, marginal_counts
from ..operators.circuit_action import require_bound
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Advice, Notice
from .data import MAX_QUBITS, SequenceData, Word, turn_label
from .repeats import with_powers

# The gates that are a Z rotation by an angle, and those whose order of qubits does not matter.
_TURNS, _SYMMETRIC = ("rz", "p", "u1"), ("cz", "rzz", "cp")
# These are never opened into a definition.
_PLAIN = ("barrier", "delay", "reset", "unitary")
_STANDARD = get_standard_gate_name_mapping()
# Angles in labels have this many digits, so that rounding does not make two gates of one.
_DIGITS = 12


def sequences_of(
    circuits: Sequence[QuantumCircuit], counts: Any, names: Sequence[str] = ()
) -> SequenceData:
    """Do the work of `SequenceData.from_circuits`. Messages call the circuits by ``names``."""
    circuits, counts = _checked(circuits, counts)
    qubits = sorted({qubit for circuit in circuits for qubit in active_qubits(circuit)})
    if not 1 <= len(qubits) <= MAX_QUBITS:
        raise ValueError(
            f"The circuits act on {len(qubits)} qubits, and a gate set has 1 to {MAX_QUBITS}. "
            "Pass the circuits of one group of qubits."
        )
    reader, words, rows = _Reader(qubits), [], []
    for at, (circuit, own) in enumerate(zip(circuits, counts, strict=True)):
        try:
            word, clbits = reader.read(circuit)
            rows.append(_row(own, clbits, circuit.num_clbits))
        except ValueError as error:
            raise ValueError(f"{names[at] if names else f'circuits[{at}]'}: {error}") from None
        words.append(word)
    data = SequenceData(words, np.array(rows), list(map(str, qubits)), reader.targets)
    if not reader.opened:
        return data
    text = (
        f"{len(reader.opened)} gate(s) of your own, such as {min(reader.opened)}, were fitted as "
        "the gates of their definitions. If the device ran such a gate whole, the errors belong "
        "to other gates than are named. Then write it as a standard gate, or as a UnitaryGate "
        "with a label."
    )
    return data.with_warnings([Notice("gates-opened", text)])


def _checked(circuits: Any, counts: Any) -> tuple[list[QuantumCircuit], list[Any]]:
    circuits = [circuits] if isinstance(circuits, QuantumCircuit) else circuits
    if not isinstance(circuits, Sequence) or not all(
        isinstance(one, QuantumCircuit) for one in circuits
    ):
        raise TypeError("circuits must be a list of QuantumCircuit, or an ExperimentData.")
    if counts is None:
        raise TypeError("counts is missing. Give a count dictionary for each circuit.")
    counts = [counts] if isinstance(counts, Mapping) else list(counts)
    if len(counts) != len(circuits):
        raise ValueError(
            f"There are {len(circuits)} circuits, but {len(counts)} sets of counts. Give one for "
            "each, in the same order."
        )
    return list(circuits), counts


def _row(counts: Any, clbits: list[int], num_clbits: int) -> Array:
    """Return the counts of the bits that hold the qubits, from those of all classical bits."""
    if not isinstance(counts, Mapping):
        counts = dict(enumerate(as_counts([counts], 1, 2**num_clbits)[0]))
    for key in counts:
        bits = key.replace(" ", "") if isinstance(key, str) else ""
        if bits.isdigit() and (len(bits) != num_clbits or bits.strip("01")):
            raise ValueError(
                f"its counts have the key {key!r}, but it has {num_clbits} classical bit(s). Give "
                "each circuit's own counts, with one 0 or 1 for each bit."
            )
    return marginal_counts(counts, clbits)


class _Reader:
    """Turns circuits on some ``qubits`` into words, and gathers the targets of their own gates."""

    def __init__(self, qubits: list[int]) -> None:
        self._qubits = qubits
        self.targets: dict[str, Array] = {}
        self.opened: set[str] = set()

    def read(self, circuit: QuantumCircuit) -> tuple[Word, list[int]]:
        """Return the steps of a circuit, and the classical bit that holds each qubit."""
        require_bound(circuit)
        steps, used, clbits = list[str](), set[int](), dict[int, int]()
        angles = dict.fromkeys(self._qubits, 0.0)
        for item, qubits in _flattened(circuit, range(circuit.num_qubits), self.opened):
            name = item.name
            if name == "barrier" or (name == "delay" and qubits[0] not in angles.keys() - clbits):
                continue
            if name == "reset" and used.isdisjoint(qubits):
                continue
            if not clbits.keys().isdisjoint(qubits) or name == "reset" or item.is_control_flow():
                raise ValueError(
                    Advice(
                        "it measures, resets or decides before its end, which a sequence of gates "
                        f"cannot. Leave it out, or study that with {remedies.INSTRUMENT}.",
                        remedies.INSTRUMENT,
                    )
                )
            used.update(qubits)
            if name == "measure":
                clbits[qubits[0]] = circuit.find_bit(item.clbits[0]).index
            elif name in _TURNS:
                angles[qubits[0]] += float(item.params[0])
            else:
                # A Z rotation waits until its qubit is used again, and so joins those of others.
                if any(angles[qubit] for qubit in qubits):
                    steps.append(_turn(tuple(angles.values())))
                    angles = dict.fromkeys(angles, 0.0)
                steps.append(self._label(item, qubits))
        if len(set(clbits.values())) < len(self._qubits):
            raise ValueError(
                f"it must measure each of the qubits {self._qubits} into a bit of its own. Add "
                "the missing measurements, or leave it out."
            )
        return with_powers(steps), [clbits[qubit] for qubit in self._qubits]

    def _label(self, item: Any, qubits: list[int]) -> str:
        if item.name == "delay":
            return f"delay;{item.params[0]:.{_DIGITS}g}{item.operation.unit}:{qubits[0]}"
        if item.is_standard_gate():
            return _standard_label(item.name, tuple(item.params), tuple(qubits))
        if not isinstance(item.operation, Gate):
            raise ValueError(f"its instruction {item.name!r} is no gate. Leave that circuit out.")
        label, unitary = (
            _standard_label(item.label or item.name, (), tuple(qubits)),
            Operator(item.operation),
        )
        if not unitary.equiv(self.targets.setdefault(label, unitary.data)):
            raise ValueError(f"its gate {label} differs from an earlier one. Give each a label.")
        return label


@lru_cache(4096)
def _turn(angles: tuple[float, ...]) -> str:
    return turn_label(np.round(angles, _DIGITS))


def _standard_label(name: str, angles: tuple[float, ...], qubits: tuple[int, ...]) -> str:
    if name in _SYMMETRIC:
        qubits = tuple(sorted(qubits))
    arguments = "".join(f";{float(angle):.{_DIGITS}g}" for angle in angles)
    return name + arguments + "".join(f":{qubit}" for qubit in qubits)


def _flattened(
    circuit: QuantumCircuit, places: Sequence[int], opened: set[str]
) -> Iterator[tuple[Any, list[int]]]:
    """Yield each instruction with its qubits. One that wraps others, as Cliffords do, is opened.

    The names of those that may have been native gates are added to ``opened``.
    """
    place_of = dict(zip(circuit.qubits, places, strict=True))
    for item in circuit.data:
        qubits = [place_of[qubit] for qubit in item.qubits]
        is_plain = item.is_standard_gate() or item.clbits or item.name in _PLAIN
        if is_plain or (inner := getattr(item.operation, "definition", None)) is None:
            yield item, qubits
        elif (standard := _as_standard(item.operation)) is not None:
            yield CircuitInstruction(standard, item.qubits), qubits
        else:
            if isinstance(item.operation, Gate) and not item.name.lower().startswith("clifford"):
                opened.add(item.name)
            yield from _flattened(inner, qubits, opened)


def _as_standard(operation: Any) -> Gate | None:
    """Return the standard gate that a file had to define, as OpenQASM makes it do for ecr."""
    known = _STANDARD.get(operation.name)
    if not isinstance(known, Gate) or len(known.params) != len(operation.params):
        return None
    gate = known.base_class(*map(float, operation.params))
    return gate if Operator(gate).equiv(Operator(operation)) else None
