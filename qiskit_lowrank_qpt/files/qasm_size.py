"""The size of an OpenQASM program, from its text. A parser would first build all of it."""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

from .source import FilePath

# A transpiled circuit is as wide as its device, so this is far above the qubits of a process.
MAX_DECLARED_BITS = 10_000
# With loops and definitions written out. No device runs a longer circuit.
MAX_INSTRUCTIONS = 1_000_000
# Qiskit copies definitions by recursion, for which Python's stack lasts some 70 levels.
MAX_NESTING = 40

_COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_DECLARED = re.compile(r"\b(?:(qreg|creg)\s+\w+|(qubit|bit))\s*\[([^\[\]]*)\]")
_PHYSICAL = re.compile(r"\$(\d+)")
_CONTROLS = re.compile(r"ctrl\s*\(([^@;]{1,200})\)\s*@")
_LOOP = re.compile(r"\bfor\b[^;{}]{1,200}?\bin\s*(?:\[([^\[\]]*)\]|\{([^{}]*)\})")
_TURNS = re.compile(r"\0([^\0]*)\0")
_STATEMENT = re.compile(r"([^;{}]*)([;{}]|\Z)")
_DEFINITION = re.compile(r"\s*gate\s+(\w+)")
_NAME = re.compile(r"[^\W\d]\w*")
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}


@dataclass
class _Block:
    """The statement that opens a block, and the instructions and levels within it so far."""

    opening: str = ""
    size: float = 0
    depth: int = 0


def require_qasm_size(path: FilePath, text: str) -> None:
    """Refuse a program beyond the limits. Faults of syntax are left to the parser."""
    text = without_comments(text)
    widths = {"qubits": 0.0, "classical bits": 0.0}
    for register, kind, size in _DECLARED.findall(text):
        quantum = (register or kind).startswith("q")
        widths["qubits" if quantum else "classical bits"] += max(_number(size), 0)
    implied = [_number(one) + 1 for one in _PHYSICAL.findall(text) + _CONTROLS.findall(text)]
    widths["qubits"] = max([widths["qubits"], *implied])
    for name, width in widths.items():
        if width > MAX_DECLARED_BITS:
            raise ValueError(
                f"{path} declares {width:,.0f} {name}, and the limit is {MAX_DECLARED_BITS:,}. "
                "Declare only those of the process."
            )
    whole = _measure(path, _LOOP.sub(lambda loop: f"\0{_turns(loop)}\0", text))
    if whole.size > MAX_INSTRUCTIONS:
        raise ValueError(
            f"{path} has {whole.size:.3g} instructions once its loops and definitions are written "
            f"out, and the limit is {MAX_INSTRUCTIONS:,}. Study a shorter part of it."
        )


def without_comments(text: str) -> str:
    """Return a program with a space for each comment."""
    return _COMMENT.sub(lambda found: found[0] if found[0].startswith('"') else " ", text)


def _measure(path: FilePath, text: str) -> _Block:
    blocks, gates = [_Block()], dict[str, _Block]()
    for statement, end in (found.groups() for found in _STATEMENT.finditer(text)):
        if end == "{":
            blocks.append(_Block(statement))
            continue
        if end == ";":
            called = next((gates[name] for name in _NAME.findall(statement) if name in gates), None)
            done = _Block(statement, called.size, called.depth) if called else _Block(statement, 1)
        elif end == "}" and len(blocks) > 1:
            done = blocks.pop()
            done.size, done.depth = max(done.size, 1), done.depth + 1
        else:
            continue
        if done.depth > MAX_NESTING:
            raise ValueError(
                f"{path} nests its definitions or blocks too deeply: the limit is {MAX_NESTING} "
                "levels. Write the inner ones out."
            )
        if defined := _DEFINITION.match(done.opening):
            gates[defined[1]] = done
            continue
        blocks[-1].size += done.size * math.prod(map(float, _TURNS.findall(done.opening)))
        blocks[-1].depth = max(blocks[-1].depth, done.depth)
    return blocks[0]


def _turns(loop: re.Match[str]) -> float:
    if loop[1] is None:
        return loop[2].count(",") + 1
    bounds = [_number(part) for part in loop[1].split(":")]
    step = bounds[1] if len(bounds) == 3 and bounds[1] else 1
    return max(1.0, (bounds[-1] - bounds[0]) / step + 1)


def _number(expression: str) -> float:
    """Return the value of arithmetic on numbers, and zero for anything else."""
    try:
        unpadded = re.sub(r"\b0+(?=\d)", "", " ".join(expression.split()))
        return _value(ast.parse(unpadded, mode="eval").body)
    except OverflowError:
        return math.inf
    except (ArithmeticError, KeyError, RecursionError, SyntaxError, TypeError, ValueError):
        return 0.0


def _value(node: ast.expr) -> float:
    if isinstance(node, ast.BinOp):
        return _ARITHMETIC[type(node.op)](_value(node.left), _value(node.right))
    if isinstance(node, ast.UnaryOp):
        return _ARITHMETIC[type(node.op)](_value(node.operand))
    return float(ast.literal_eval(node))
