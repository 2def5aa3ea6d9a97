"""The classical conditions of a circuit, given which of its bits are one."""

import operator
from collections.abc import Container
from typing import Any

from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
}


def chosen_block(operation: Any, ones: Container[Clbit]) -> Any:
    """Return the circuit that an ``if``, a ``switch``, a ``while`` or a box runs next, if any."""
    if operation.name == "box":
        return operation.blocks[0]
    if operation.name == "switch_case":
        cases = operation.cases()
        return cases.get(_value(operation.target, ones), cases.get(CASE_DEFAULT))
    return [*operation.blocks, None][0 if _value(operation.condition, ones) else 1]


def _value(node: Any, ones: Container[Clbit]) -> int:
    match node:
        case Clbit():
            return int(node in ones)
        case ClassicalRegister():
            return sum(1 << place for place, bit in enumerate(node) if bit in ones)
        case tuple():
            return int(_value(node[0], ones) == node[1])
        case expr.Var() if not node.standalone:
            return _value(node.var, ones)
        case expr.Value():
            return int(node.value)
        case expr.Cast():
            value = _value(node.operand, ones)
            return value & _mask(node) if hasattr(node.type, "width") else int(bool(value))
        case expr.Index():
            return _value(node.target, ones) >> _value(node.index, ones) & 1
        case expr.Unary() if _name(node) in ("BIT_NOT", "LOGIC_NOT"):
            return ~_value(node.operand, ones) & _mask(node)
        case expr.Binary() if _name(node) in _BINARY:
            sides = _value(node.left, ones), _value(node.right, ones)
            return int(_BINARY[_name(node)](*sides)) & _mask(node)
    raise ValueError(
        f"The classical condition {node} cannot be followed. Pass the target yourself, or "
        "target=None."
    )


def _name(node: Any) -> str:
    return str(node.op).rpartition(".")[2]


def _mask(node: Any) -> int:
    return int((1 << getattr(node.type, "width", 1)) - 1)
