"""pyGSTi's way of writing one circuit, such as ``Gx:0([Gx:0Gy:1]Gcnot:0:1)^64Gy:1@(0,1)``."""

import re
from typing import Any

from .data import Word, tally

_LABEL = re.compile(
    r"(?P<label>(?:(?:rho|[GIM])[a-z0-9_]*|\{[a-z0-9_()]+\})"  # the name,
    r"(?:;[a-z0-9_Q./-]+)*"  # its arguments,
    r"(?::(?:[QTLAD][a-z0-9_]*|[a-z0-9_]+))*)"  # its qubits,
    r"(?:![0-9.]+)?"  # and a time, which changes nothing
)
_TOKEN = re.compile(rf"{_LABEL.pattern}|(?P<sign>\{{\}}|[()\[\]])|\^(?P<power>\d{{1,12}})|[*~|]")
# No real design nests brackets deeper than this, or runs more gates.
_MAX_DEPTH, _MAX_GATES = 16, 10**9


def parse_circuit(text: str) -> tuple[Word, tuple[str, ...] | None]:
    """Return the steps of a circuit, and the qubits that it names after ``@``, if it does.

    A layer of several gates is one step, whose label is spelt with its brackets.
    """
    body, _, named = text.partition("@")
    qubits = tuple(one.strip() for one in named.split("@")[0].strip("() ").split(","))
    stack: list[tuple[str, list[Any]]] = [("", [])]
    position, may_repeat = 0, False
    while position < len(body):
        if not (token := _TOKEN.match(body, position)):
            raise ValueError(
                f"{body[position : position + 12]!r} does not begin a gate or a bracket"
            )
        position, sign = token.end(), token["sign"]
        if token["power"]:
            if not may_repeat:
                raise ValueError(f"the power ^{token['power']} follows no gate or bracket")
            stack[-1][1].append(((stack[-1][1].pop(),), int(token["power"])))
        elif sign in ("(", "["):
            if len(stack) > _MAX_DEPTH:
                raise ValueError(f"its brackets nest more than {_MAX_DEPTH} deep")
            stack.append((sign, []))
        elif sign in (")", "]"):
            opening, inside = stack.pop()
            if opening + sign not in ("()", "[]"):
                raise ValueError(f"its {sign} closes no bracket")
            stack[-1][1].append((tuple(inside), 1) if sign == ")" else _layer(inside))
        elif sign or token["label"]:
            stack[-1][1].append(token["label"] or ((), 1))
        may_repeat = bool(token["label"]) or sign in (")", "]", "{}")
    if len(stack) > 1:
        raise ValueError(f"its {stack[-1][0]} is never closed")
    word = tuple(stack[0][1])
    if tally(word).total() > _MAX_GATES:
        raise ValueError(f"it has more than {_MAX_GATES:,} gates")
    return word, None if qubits in (("",), ("*",)) else qubits


def simple_labels(label: str) -> list[str]:
    """Return the gates of a layer such as ``[Gx:0Gy:1]``, or the one gate of any other label."""
    return [match["label"] for match in _LABEL.finditer(label)] if label[:1] == "[" else [label]


def layer_label(gates: list[str]) -> str:
    """Return the label of some gates that act at the same time."""
    return gates[0] if len(gates) == 1 else f"[{''.join(gates)}]"


def _layer(inside: list[Any]) -> str:
    if not all(isinstance(step, str) for step in inside):
        raise ValueError("a layer in square brackets can hold only single gates")
    gates = [gate for label in inside for gate in simple_labels(label)]
    acted = [qubit for gate in gates for qubit in gate.split(":")[1:]]
    if len(set(acted)) < len(acted):
        raise ValueError(f"the layer [{''.join(gates)}] acts twice on one qubit")
    return layer_label(gates)
