"""The process under test: a circuit, and which of its qubits are prepared and measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ClassicalRegister, Delay, Instruction
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from ..operators import circuit_action
from ..operators.channel import LowRankChannel
from ..operators.instrument import Instrument, require_instrument_size
from ..support import remedies
from ..support.checks import check_integer
from ..support.notices import Advice


@dataclass(frozen=True)
class Process:
    """A circuit on plain registers. It has final measurements only where outcomes are kept.

    Attributes:
        circuit: The instructions.
        physical_qubits: The device qubit of each of the circuit's qubits.
        inputs: The circuit's qubits that are prepared. The others start in |0>.
        outputs: The circuit's qubits that are measured. The others are discarded.
        recorded: The classical bits whose values are kept, or None where outcomes are forgotten.
    """

    circuit: QuantumCircuit
    physical_qubits: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    recorded: tuple[int, ...] | None = None

    @property
    def num_qubits(self) -> int:
        """The number of qubits that the tomography sees."""
        return len(self.inputs)

    def ideal(self) -> LowRankChannel:
        """Return the channel from the inputs to the outputs that the circuit asks for."""
        return LowRankChannel(circuit_action.circuit_kraus(self.circuit, self.inputs, self.outputs))

    def ideal_instrument(self) -> Instrument:
        """Return the map of each recorded outcome that the circuit asks for."""
        ends = self.inputs, self.outputs
        return Instrument(circuit_action.instrument_kraus(self.circuit, *ends, self.recorded))


def as_process(
    circuit: Any,
    physical_qubits: Sequence[int] | None = None,
    preparation_indices: Sequence[int] | None = None,
    measurement_indices: Sequence[int] | None = None,
    *,
    keep_outcomes: bool = False,
) -> Process:
    """Check a user's circuit, gate or operator, and bring it into the form of a `Process`.

    A transpiled circuit stays on the qubits that it was compiled for, and its layout says where
    the qubits of the original circuit enter and leave. A ``Delay`` acts on all physical qubits.
    """
    if isinstance(circuit, Delay) and physical_qubits is not None:
        circuit = _idle(circuit, len(qubit_list("physical_qubits", physical_qubits)))
    if not isinstance(circuit, QuantumCircuit | Instruction):
        if not hasattr(circuit, "to_instruction"):
            raise TypeError(
                f"circuit must be a QuantumCircuit, a gate or an Operator, not "
                f"{type(circuit).__name__}."
            )
        circuit = circuit.to_instruction()
    original = circuit_action.as_circuit(circuit)
    circuit_action.require_bound(original)
    if not original.num_qubits:
        raise ValueError("circuit has no qubits.")
    stripped = original if keep_outcomes else circuit_action.without_final_measurements(original)
    if original.size() and not stripped.size():
        raise ValueError(
            Advice(
                "circuit holds only final measurements, which are not part of a process. To study "
                f"a measurement itself, use {remedies.INSTRUMENT}.",
                remedies.INSTRUMENT,
            )
        )
    kept = entering = leaving = list(range(original.num_qubits))
    if original.layout is not None:
        entering = original.layout.initial_index_layout(filter_ancillas=True)
        leaving = original.layout.final_index_layout()
        kept = list(dict.fromkeys([*entering, *leaving, *active_qubits(stripped)]))
        if physical_qubits is not None and list(physical_qubits) not in (entering, kept):
            raise ValueError(
                f"circuit is already transpiled for the qubits {entering}, but physical_qubits is "
                f"{list(physical_qubits)}. Leave physical_qubits out, or pass the original circuit."
            )
        physical_qubits = kept
    physical = qubit_list("physical_qubits", kept if physical_qubits is None else physical_qubits)
    if len(physical) != len(kept):
        raise ValueError(
            f"physical_qubits names {len(physical)} qubits, but circuit has {len(kept)}. Name one "
            "for each. To study only some of them, use preparation_indices."
        )
    inputs, outputs = _ends(len(entering), preparation_indices, measurement_indices)
    compact, recorded = _compact(stripped, kept), None
    if keep_outcomes:
        # The compact circuit has any loose bits last, and the outcome keeps the user's order.
        bits = [stripped.clbits[at] for at in circuit_action.recorded_bits(stripped)]
        recorded = tuple(compact.find_bit(bit).index for bit in bits)
        require_instrument_size(len(inputs), len(recorded))
    return Process(
        compact,
        physical,
        tuple(kept.index(entering[index]) for index in inputs),
        tuple(kept.index(leaving[index]) for index in outputs),
        recorded,
    )


def active_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return the qubits that anything but barriers and delays acts on."""
    busy = {
        qubit
        for instruction in circuit.data
        if instruction.name not in ("barrier", "delay")
        for qubit in instruction.qubits
    }
    return sorted(circuit.find_bit(qubit).index for qubit in busy)


def qubit_list(name: str, qubits: Any, size: int | None = None) -> tuple[int, ...]:
    """Return ``qubits`` as distinct whole numbers, each below ``size`` if that is given."""
    if not hasattr(qubits, "__iter__"):
        raise TypeError(f"{name} must be a sequence of qubits, such as (0, 1), not {qubits!r}.")
    checked = tuple(check_integer(f"Each of {name}", qubit, minimum=0) for qubit in qubits)
    if not checked or len(set(checked)) != len(checked):
        raise ValueError(f"{name} must name one or more qubits, each once, but is {checked}.")
    if size is not None and max(checked) >= size:
        raise ValueError(f"{name} is {checked}, but there are only the qubits 0 to {size - 1}.")
    return checked


def _idle(delay: Delay, num_qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    circuit.append(delay, [range(num_qubits)])
    return circuit


def _ends(
    size: int, prepared: Sequence[int] | None, measured: Sequence[int] | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the prepared and the measured qubits. Either list stands for both where alone."""
    inputs = outputs = tuple(range(size))
    if prepared is not None:
        inputs = outputs = qubit_list("preparation_indices", prepared, size)
    if measured is not None:
        outputs = qubit_list("measurement_indices", measured, size)
        inputs = outputs if prepared is None else inputs
    if len(inputs) != len(outputs):
        raise ValueError(
            f"{len(inputs)} qubits are prepared and {len(outputs)} measured, but only channels "
            "with equal input and output are supported. Name as many in each."
        )
    return inputs, outputs


def _compact(circuit: QuantumCircuit, kept: list[int]) -> QuantumCircuit:
    """Return ``circuit`` on the qubits ``kept``, with classical bits only if it uses them."""
    compact = QuantumCircuit(len(kept), global_phase=circuit.global_phase)
    if any(instruction.clbits for instruction in circuit.data):
        compact.add_register(*circuit.cregs)
        if loose := [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]:
            compact.add_register(ClassicalRegister(bits=loose))
    for variable in circuit.iter_declared_vars():
        compact.add_uninitialized_var(variable)
    places = {circuit.qubits[index]: place for place, index in enumerate(kept)}
    for instruction in circuit.data:
        qubits = [places[qubit] for qubit in instruction.qubits if qubit in places]
        if instruction.name == "barrier":
            if qubits:
                compact.barrier(qubits)
        elif len(qubits) == len(instruction.qubits):
            compact.append(_with_matrix(instruction.operation), qubits, instruction.clbits)
    return compact


def _with_matrix(operation: Any) -> Any:
    """Return a gate that OpenQASM gave the name ``unitary`` with the matrix that Aer expects."""
    is_bare = operation.name == "unitary" and not isinstance(operation, UnitaryGate)
    return UnitaryGate(Operator(operation)) if is_bare else operation
