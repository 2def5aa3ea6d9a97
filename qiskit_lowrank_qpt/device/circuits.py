"""A wide circuit of a map, built from its metadata alone.

No barrier spans two sites, so none waits for another. A scheduler starts the quicker ones later, or
measures them sooner, and they still run while their neighbours do.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure
from qiskit.circuit.library import RZGate, SXGate
from qiskit.quantum_info import Operator

from ..amplified.circuits import repeated
from ..amplified.design import layers
from ..data.metadata import METADATA_KEY
from ..data.parts import PARTS
from ..support.checks import Array
from .chip import standard_gate

# Under this key, a circuit's record has the name and the arguments of what it repeats.
OPERATION = "operation"
REGISTER = "tomography"


def operation(recorded: Sequence[Any]) -> Any:
    """Return the gate or the delay of a record."""
    name, *arguments = recorded
    return Delay(*arguments) if name == "delay" else standard_gate(name, arguments)


def ideal(repeating: Any, num_qubits: int) -> Array:
    """Return the unitary of an operation on a site."""
    return np.eye(2**num_qubits) if isinstance(repeating, Delay) else Operator(repeating).data


def places(repeating: Any, qubits: Sequence[Any]) -> list[Sequence[Any]]:
    """Return the qubits of each instruction by which an operation acts on a site."""
    return [[qubit] for qubit in qubits] if isinstance(repeating, Delay) else [qubits]


def needs_fence(gate_qubits: int, pulses: int) -> bool:
    """Return whether a barrier follows the gate. That of a pulse parts two-qubit gates too."""
    return gate_qubits == 1 or not pulses


def wide_circuit(metadata: Mapping[str, Any], num_qubits: int) -> QuantumCircuit:
    """Return the circuit that ``metadata`` describes, on a device of ``num_qubits``."""
    record = metadata[METADATA_KEY]
    register, repeating = QuantumRegister(num_qubits, "q"), operation(record[OPERATION])
    bits = ClassicalRegister(sum(len(part["clbits"]) for part in record[PARTS]), REGISTER)
    circuit = QuantumCircuit(register, bits, name=REGISTER, metadata=dict(metadata))
    step, end = circuit.copy_empty_like(), circuit.copy_empty_like()
    for part in record[PARTS]:
        qubits = [register[qubit] for qubit in part["qubits"]]
        fence = CircuitInstruction(Barrier(len(qubits)), qubits)
        pulse = [*(CircuitInstruction(SXGate(), [qubit]) for qubit in qubits), fence]
        first, layer, last = layers(part)
        _add_layer(circuit, first, qubits, pulse)
        if record["with_gate"]:
            for place in places(repeating, qubits):
                step._append(CircuitInstruction(repeating, place))
            if needs_fence(repeating.num_qubits, len(layer) - 1):
                step._append(fence)
        _add_layer(step, layer, qubits, pulse, lean=not layer[0].any())
        _add_layer(end, last, qubits, pulse)
        for qubit, bit in zip(qubits, part["clbits"], strict=True):
            end._append(CircuitInstruction(Measure(), [qubit], [bits[bit]]))
    repeated(circuit, step, record["depth"])
    circuit.compose(end, inplace=True, copy=False)
    return circuit


def _add_layer(
    circuit: QuantumCircuit, angles: Array, qubits: list[Any], pulse: list[Any], lean: bool = False
) -> None:
    for index, row in list(enumerate(angles.tolist()))[lean:]:
        turns = (
            CircuitInstruction(RZGate(a), [qubit]) for a, qubit in zip(row, qubits, strict=True)
        )
        for instruction in (*(pulse if index else ()), *turns):
            circuit._append(instruction)  # Qiskit's documented fast path, for checked input
