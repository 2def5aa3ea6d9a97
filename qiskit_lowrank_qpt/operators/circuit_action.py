"""The ideal action of a circuit, as Kraus operators and without any d^2 x d^2 matrix."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Instruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, Operator

from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .conditions import chosen_block
from .kraus import minimal_kraus, padded_stack

_NON_UNITARY = {
    "measure": np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], complex),
    "reset": np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex),
}
# The names that IBM gives to further measurements and resets of a device, such as measure_2.
_OWN_NAME = re.compile(r"(measure|reset)_\w+")
_IDLE = ("barrier", "delay", "id", "global_phase")
# A branch of this weight never happens. A loop that repeats until success gets there in time.
_NEVER, _MAX_LOOPS = 1e-14, 2000

Branches: TypeAlias = dict[frozenset[Any], Array]
"""The Kraus operators that lead to each set of classical bits that are one."""


def standard_name(operation: Any) -> str:
    """Return an instruction's name, or ``measure`` or ``reset`` for a backend's own of those."""
    own = _OWN_NAME.fullmatch(operation.name)
    if own and operation.num_qubits == 1 and operation.num_clbits == (own[1] == "measure"):
        return str(own[1] if getattr(operation, "definition", None) is None else operation.name)
    return str(operation.name)


def written_bits(circuit: QuantumCircuit) -> list[int]:
    """Return the classical bit of each measurement, in blocks too, and twice within a loop."""
    written = []
    for item in circuit.data:
        if not item.clbits:
            continue
        own = [circuit.find_bit(bit).index for bit in item.clbits]
        if standard_name(item.operation) == "measure":
            written += own
            continue
        blocks = item.operation.blocks if item.is_control_flow() else [item.operation.definition]
        # Only one branch of a condition runs, so its blocks write a bit once between them.
        within = [written_bits(block) for block in blocks if block is not None]
        once = (
            {bit for bits in within for bit in bits} if item.is_control_flow() else chain(*within)
        )
        repeats = item.name == "while_loop" or (item.name == "for_loop" and len(item.params[0]) > 1)
        written += [own[bit] for bit in once] * (2 if repeats else 1)
    return written


def recorded_bits(circuit: QuantumCircuit) -> list[int]:
    """Return the classical bits that measurements write, in the circuit's order."""
    return sorted(set(written_bits(circuit)))


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` without the measurements that nothing but barriers follows.

    A transpiler keeps the order only along wires and through barriers, and pads the end with
    delays. So in a transpiled circuit, only that counts as following. In any circuit, a delay on a
    qubit that has just been measured is padding.
    """
    last = {
        qubit: item.name
        for item in circuit.data
        if item.name not in ("barrier", "delay")
        for qubit in item.qubits
    }
    transpiled, busy, kept = circuit.layout is not None, set[Any](), list[Any]()
    for instruction in reversed(circuit.data):
        bits, name = {*instruction.qubits, *instruction.clbits}, instruction.name
        if name == "measure" and not (bits & busy if transpiled else busy):
            kept = [later for later in kept if later.name != "delay" or later.qubits[0] not in bits]
            continue
        padding = name == "delay" and (transpiled or last.get(instruction.qubits[0]) == "measure")
        if bits & busy if name == "barrier" else not padding:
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
    process, and the results of other measurements steer any classical control, and are then
    forgotten.
    """
    circuit = without_final_measurements(as_circuit(process))
    branches = _branches(circuit, inputs, outputs, _has_control(circuit))
    stack = np.concatenate(list(branches.values()))
    return stack if len(stack) == 1 else _compress(stack)


def instrument_kraus(
    circuit: QuantumCircuit,
    inputs: Sequence[int] | None = None,
    outputs: Sequence[int] | None = None,
    recorded: Sequence[int] | None = None,
) -> Array:
    """Return Kraus operators (M, r, d, d) for each value of the ``recorded`` classical bits.

    Those are by default all that are measured. Every measurement is part of the process.
    """
    recorded = recorded_bits(circuit) if recorded is None else recorded
    branches = _branches(circuit, inputs, outputs, follow_bits=True)
    nothing = np.zeros_like(next(iter(branches.values()))[:1])
    stacks: list[list[Array]] = [[] for _ in range(2 ** len(recorded))]
    for ones, stack in branches.items():
        outcome = sum(1 << at for at, bit in enumerate(recorded) if circuit.clbits[bit] in ones)
        stacks[outcome].append(stack)
    return padded_stack([_compress(np.concatenate(own)) if own else nothing for own in stacks])


def _branches(
    circuit: QuantumCircuit,
    inputs: Sequence[int] | None,
    outputs: Sequence[int] | None,
    follow_bits: bool,
) -> Branches:
    """Return the operators (r, d, d) from the ``inputs`` to the ``outputs``, for each branch."""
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
    stack = stack.reshape(1, *(2,) * width, dim)
    axes = dict(zip(circuit.qubits, range(width, 0, -1), strict=True))
    bits = {bit: bit for bit in circuit.clbits} if follow_bits else None
    kept = [width - qubit for qubit in reversed(outputs)]
    last = range(width + 1 - len(kept), width + 1)
    return {
        ones: np.moveaxis(own, kept, last).reshape(-1, dim, dim)
        for ones, own in _evolve({frozenset(): stack}, circuit, axes, bits).items()
    }


def _evolve(branches: Branches, circuit: QuantumCircuit, axes: Any, bits: Any) -> Branches:
    """Apply ``circuit``, whose qubits lie on ``axes``. ``bits`` names its classical bits.

    Without ``bits``, nothing reads a measurement, and there is only one branch.
    """
    for instruction in circuit.data:
        operation, acted = instruction.operation, [axes[qubit] for qubit in instruction.qubits]
        written = bits and [bits[bit] for bit in instruction.clbits]
        if operation.name in _IDLE:
            continue
        if isinstance(operation, ControlFlowOp):
            branches = _controlled(
                branches, operation, bits, partial(_within, acted, written or [])
            )
        elif (operators := _local_kraus(operation)) is None:
            branches = _within(acted, written, branches, operation.definition)
        else:
            branches = _merged(
                (
                    state - {written[0]} | set(written[:outcome])
                    if written and standard_name(operation) == "measure"
                    else state,
                    _apply(operator, stack, acted[::-1]),
                )
                for state, stack in branches.items()
                for outcome, operator in enumerate(operators)
            )
    return branches


def _within(acted: list[int], written: Any, branches: Branches, block: QuantumCircuit) -> Branches:
    bits = None if written is None else dict(zip(block.clbits, written or (), strict=False))
    return _evolve(branches, block, dict(zip(block.qubits, acted, strict=True)), bits)


def _controlled(branches: Branches, operation: Any, bits: Any, run: Any) -> Branches:
    """Apply an instruction of classical control. ``run`` applies a block to some branches."""
    if operation.name == "for_loop":
        values, parameter, body = operation.params
        for value in values:
            used = parameter is not None and parameter in body.parameters
            branches = run(branches, body.assign_parameters({parameter: value}) if used else body)
        return branches
    ended: list[tuple[Any, Array]] = []
    for _ in range(_MAX_LOOPS):
        going: list[tuple[Any, Array]] = []
        for state, stack in branches.items():
            block = chosen_block(operation, {bit for bit in bits if bits[bit] in state})
            after = [(state, stack)] if block is None else run({state: stack}, block).items()
            (going if block is not None and operation.name == "while_loop" else ended).extend(after)
        if not (branches := _merged(going)):
            return _merged(ended)
    raise ValueError("A while loop does not end. Pass the target yourself, or target=None.")


def _merged(parts: Iterable[tuple[Any, Array]]) -> Branches:
    """Join the operators of equal classical states, and drop those that never happen."""
    joined = defaultdict(list)
    for state, stack in parts:
        if abs(np.vdot(stack, stack)) > _NEVER:
            joined[state].append(stack)
    return {
        state: stacks[0] if len(stacks) == 1 else _compress(np.concatenate(stacks))
        for state, stacks in joined.items()
    }


def _has_control(circuit: QuantumCircuit) -> bool:
    inner = (getattr(item.operation, "definition", None) for item in circuit.data if item.clbits)
    return circuit.has_control_flow_op() or any(one and _has_control(one) for one in inner)


def _local_kraus(operation: Any) -> Array | None:
    """Return the Kraus operators of one instruction, or None where its definition is to be used."""
    if (name := standard_name(operation)) in _NON_UNITARY:
        return _NON_UNITARY[name]
    if operation.name == "kraus":
        return np.array(Kraus(operation).data)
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
