"""Keeping the gates of a process as they were written, and saying where that was not possible."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Gate, Measure, Reset
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from ..data.records import OUTCOMES_IGNORED
from ..operators.circuit_action import standard_name, written_bits
from ..support.notices import Notice

_STANDARD = {"measure": Measure(), "reset": Reset()}


class NoisyGates:
    """Carries the ``noisy`` gates that a simulator lacks past the transpiler.

    That would replace each by its definition, which has no noise. So a barrier holds its place,
    and it comes back as a unitary with its name as the label, by which Aer looks the noise up.
    """

    def __init__(self, noisy: Container[str], native: Container[str]) -> None:
        self._noisy, self._native = noisy, native
        self._hidden: dict[str, UnitaryGate] = {}

    def hidden(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return ``circuit`` with the barriers."""
        return _mapped(circuit, self._hide)

    def restored(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return ``circuit`` with the unitaries."""
        return _mapped(circuit, lambda item: self._hidden.get(_noise_name(item), item.operation))

    def _hide(self, item: Any) -> Any:
        name, inner = _noise_name(item), _definition(item, self._native)
        if (
            isinstance(item.operation, Gate)
            and name in self._noisy
            and item.name not in self._native
        ):
            label = f"noisy gate {len(self._hidden)}"
            self._hidden[label] = UnitaryGate(Operator(item.operation), label=name)
            return Barrier(len(item.qubits), label=label)
        within = _all(inner.data, self._native) if inner else ()
        return (
            self.hidden(inner)
            if any(_noise_name(one) in self._noisy for one in within)
            else item.operation
        )


def _mapped(circuit: QuantumCircuit, function: Any) -> QuantumCircuit:
    """Replace each instruction, in blocks too, by what ``function`` gives for it."""
    mapped = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_control_flow():
            new = item.operation.replace_blocks(
                [_mapped(one, function) for one in item.operation.blocks]
            )
        elif isinstance(new := function(item), QuantumCircuit):
            mapped.compose(new, item.qubits, item.clbits, inplace=True)
            continue
        mapped.append(new, item.qubits, item.clbits, copy=False)
    return mapped


def gate_names(instructions: Iterable[Any]) -> Counter[str]:
    """Count the instructions, each by its label where it is a unitary with one."""
    names = (
        item.label or item.name if item.name == "unitary" else item.name
        for item in _all(instructions)
    )
    return Counter(name for name in names if name != "barrier")


def listed(names: Counter[str]) -> str:
    """Return counts of gates in words."""
    return ", ".join(f"{count} {name}" for name, count in names.most_common()) or "nothing"


def replaced_gates(
    written: QuantumCircuit, compiled: list[Any], special: Container[str]
) -> Notice | None:
    """Warn where a ``special`` gate, which the backend has or gives noise to, does not run."""
    before, after = (
        Counter(name for item in _all(one) for name in {item.name, _noise_name(item)})
        for one in (written.data, compiled)
    )
    if not (gone := [name for name in before - after if name in special]):
        return None
    return Notice(
        "gate-replaced",
        f"The backend cannot run {' or '.join(gone)} on these qubits, so its definition ran "
        f"instead, and the result describes that: {listed(gate_names(compiled))}. Choose qubits "
        "that have the gate, in the order that it needs.",
    )


def kept_measurements(circuit: QuantumCircuit) -> Notice | None:
    """Warn of a measurement that ends its own wires, and so may have been meant as final."""
    busy: set[Any] = set()
    for item in reversed(circuit.data):
        if item.name == "measure" and busy.isdisjoint(bits := {*item.qubits, *item.clbits}):
            return Notice(
                "measurement-kept",
                f"Qubit {circuit.find_bit(item.qubits[0]).index} is measured before the circuit "
                "ends, so that measurement is part of the process, and dephases it. If it was "
                "meant as a final one, move it to the end. If not, put a barrier after it.",
            )
        bits = {*item.qubits, *item.clbits}
        busy |= bits if item.name != "barrier" or bits & busy else set()
    return None


def lost_outcomes(circuit: QuantumCircuit, kept: bool) -> Notice | None:
    """Warn of measurements whose outcomes the result will know nothing of."""
    written = Counter(written_bits(circuit))
    if not kept:
        return OUTCOMES_IGNORED if written else None
    if not (twice := [bit for bit, times in written.items() if times > 1]):
        return None
    return Notice(
        "outcome-overwritten",
        f"The classical bit {twice[0]} is written by several measurements, so only its last value "
        "is kept. To see each outcome, give each measurement a bit of its own.",
    )


def simulated_as_standard(circuit: QuantumCircuit) -> Notice | None:
    """Warn of a backend's own measurements and resets, which Aer does not know."""
    if not (own := sorted({item.name for item in _all(circuit.data) if _is_own(item)})):
        return None
    return Notice(
        "simulated-as-standard",
        f"The simulator lacks {' and '.join(own)}, so it runs the standard instruction with that "
        "one's noise. The device itself runs it as it is written.",
    )


def with_standard_names(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with the standard measurement and reset in place of a backend's own."""
    names = circuit.count_ops()
    if not circuit.has_control_flow_op() and not any("_" in name for name in names):
        return circuit
    return _mapped(
        circuit,
        lambda item: _STANDARD[standard_name(item.operation)] if _is_own(item) else item.operation,
    )


def _is_own(item: Any) -> bool:
    return bool(standard_name(item.operation) != item.name)


def _noise_name(item: Any) -> str:
    return str(getattr(item.operation, "label", None) or item.name)


def _definition(item: Any, native: Container[str]) -> Any:
    """Return the circuit that a user made an instruction from."""
    plain = (
        item.name in native
        or item.is_standard_gate()
        or item.name in ("unitary", "quantum_channel")
    )
    return None if plain else getattr(item.operation, "definition", None)


def _all(instructions: Iterable[Any], native: Container[str] | None = None) -> Iterator[Any]:
    """Yield the instructions with their blocks, and given ``native``, with their definitions."""
    for item in instructions:
        yield item
        inner = None if native is None else _definition(item, native)
        for block in item.operation.blocks if item.is_control_flow() else [inner] if inner else ():
            yield from _all(block.data, native)
