"""The ideal action of a circuit, as Kraus operators and without any d^2 x d^2 matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Instruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, Operator

from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .kraus import minimal_kraus

_NON_UNITARY = {
    "measure": np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], complex),
    "reset": np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex),
}
_IDLE = ("barrier", "delay", "id", "global_phase")


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` without the measurements that only barriers and padding follow."""
    busy: set[Any] = set()
    kept: list[Any] = []
    for instruction in reversed(circuit.data):
        bits = {*instruction.qubits, *instruction.clbits}
        if instruction.name == "measure" and not bits & busy:
            kept = [later for later in kept if later.name != "delay" or later.qubits[0] not in bits]
            continue
        if instruction.name not in ("barrier", "delay"):
            busy |= bits
        kept.append(instruction)
    stripped = circuit.copy_empty_like()
    for instruction in reversed(kept):
        stripped.append(instruction, copy=False)
    return stripped


def require_bound(circuit: QuantumCircuit) -> None:
    """Refuse a circuit that has unbound parameters."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        raise ValueError(
            f"The circuit has unbound parameters ({names}). "
            "Give them values with circuit.assign_parameters(...)."
        )


def as_circuit(process: QuantumCircuit | Instruction) -> QuantumCircuit:
    """Return a circuit as it is, and an instruction as a circuit that holds only it."""
    if isinstance(process, QuantumCircuit):
        return process
    circuit = QuantumCircuit(process.num_qubits, process.num_clbits)
    circuit.append(process, circuit.qubits, circuit.clbits)
    return circuit


def circuit_kraus(
    process: QuantumCircuit | Instruction,
    inputs: Sequence[int] | None = None,
    outputs: Sequence[int] | None = None,
) -> Array:
    """Return Kraus operators (r, d, d) of the map from the qubits ``inputs`` to ``outputs``.

    The other qubits start in |0> and are discarded. Final measurements are not part of the
    process, and the results of other measurements are forgotten.
    """
    circuit = without_final_measurements(as_circuit(process))
    require_bound(circuit)
    width = circuit.num_qubits
    inputs = range(width) if inputs is None else inputs
    outputs = range(width) if outputs is None else outputs
    dim = 2 ** len(inputs)
    require_memory(
        4 * COMPLEX_BYTES * 2**width * dim,
        f"The ideal action of a {width}-qubit circuit",
        "Pass a smaller circuit, the target itself, or target=None.",
    )
    columns = np.arange(dim)
    rows = sum(((columns >> position) & 1) << qubit for position, qubit in enumerate(inputs))
    stack = np.zeros((1, 2**width, dim), complex)
    stack[0, rows, columns] = np.exp(1j * float(circuit.global_phase))
    # Axis 0 counts Kraus operators, axis width - q is qubit q, and the last axis is the input.
    stack = _evolve(stack.reshape(1, *(2,) * width, dim), circuit, list(range(width, 0, -1)))
    kept = [width - qubit for qubit in reversed(outputs)]
    stack = np.moveaxis(stack, kept, range(width + 1 - len(kept), width + 1)).reshape(-1, dim, dim)
    return stack if len(stack) == 1 else _compress(stack)


def _evolve(stack: Array, circuit: QuantumCircuit, axes: list[int]) -> Array:
    for instruction in circuit.data:
        operation = instruction.operation
        acted = [axes[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if operation.name in _IDLE:
            continue
        if (operators := _local_kraus(operation)) is None:
            stack = _evolve(stack, operation.definition, acted)
            continue
        branches = [_apply(operator, stack, acted[::-1]) for operator in operators]
        stack = branches[0] if len(branches) == 1 else _compress(np.concatenate(branches))
    return stack


def _local_kraus(operation: Any) -> Array | None:
    """Return the Kraus operators of one instruction, or None where its definition is to be used."""
    if operation.name in _NON_UNITARY:
        return _NON_UNITARY[operation.name]
    if operation.name == "kraus":
        return np.array(Kraus(operation).data)
    if not isinstance(operation, ControlFlowOp):
        defined_only = isinstance(operation, Instruction) and not (
            isinstance(operation, Gate) and hasattr(operation, "__array__")
        )
        if defined_only and operation.definition is not None:
            return None
        try:
            return np.array([Operator(operation).data])
        except QiskitError:
            pass
    raise ValueError(
        f"The ideal action of the instruction '{operation.name}' is not known. "
        "Pass the target yourself, or target=None."
    )


def _apply(operator: Array, stack: Array, axes: list[int]) -> Array:
    size = len(axes)
    applied = np.tensordot(operator.reshape((2,) * 2 * size), stack, (range(size, 2 * size), axes))
    return np.moveaxis(applied, range(size), axes)


def _compress(stack: Array) -> Array:
    flat = stack.reshape(len(stack), -1)
    if len(flat) > flat.shape[1]:
        flat = np.asarray(np.linalg.qr(flat, mode="r"))
    return minimal_kraus(flat[:, None, :]).reshape(-1, *stack.shape[1:])
