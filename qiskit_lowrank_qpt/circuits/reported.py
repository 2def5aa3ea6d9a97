"""What a backend reports of the gates that an experiment will use."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

from ..support.notices import Notice

Placed: TypeAlias = tuple[str, tuple[int, ...]]
"""The name of an instruction, and its qubits."""

# Backends report a gate that could not be calibrated with an error of one.
DEAD = 0.5
_SHOWN = 6


def reported_properties(target: Any, name: str, qubits: tuple[int, ...]) -> Any:
    """Return the ``InstructionProperties`` that ``target`` has for an instruction, or None."""
    if target is None or name not in target:
        return None
    return target[name].get(qubits) or target[name].get(None)


def reported_error(target: Any, name: str, qubits: tuple[int, ...]) -> float:
    """Return the error that ``target`` reports for an instruction, or zero."""
    return float(getattr(reported_properties(target, name, qubits), "error", None) or 0.0)


def reported_infidelity(target: Any, gates: Iterable[Placed]) -> float:
    """Return the process infidelity of ``gates``, from their average gate errors."""
    kept = 1.0
    for name, qubits in gates:
        # A measurement's error is the chance of a wrong outcome, which needs no conversion.
        factor = 1.0 if name.startswith("measure") else 1 + 2.0 ** -len(qubits)
        kept *= max(1 - factor * reported_error(target, name, qubits), 0.0)
    return 1 - kept


def idle_infidelity(target: Any, qubit: int, seconds: float) -> float:
    """Return the process infidelity of a wait, 1 - (1 + exp(-t/T1) + 2 exp(-t/T2)) / 4.

    A time that ``target`` does not report adds no error.
    """
    reported = getattr(target, "qubit_properties", None)
    properties = reported[qubit] if reported else None
    t1 = getattr(properties, "t1", None) or math.inf
    t2 = min(getattr(properties, "t2", None) or math.inf, 2 * t1)
    return 1 - (1 + math.exp(-seconds / t1) + 2 * math.exp(-seconds / t2)) / 4


def dead_gates(target: Any, gates: Iterable[Placed]) -> Notice | None:
    """Warn where the backend reports that some of ``gates`` do not work."""
    dead = {
        f"{name} on {tuple(sorted(qubits)) if len(qubits) > 1 else qubits[0]}"
        for name, qubits in gates
        if reported_error(target, name, qubits) >= DEAD
    }
    if not dead:
        return None
    return Notice(
        "dead-gates",
        f"The circuits use {', '.join(sorted(dead)[:_SHOWN])}, which the backend reports as dead, "
        "with an error of 50% or more. The result then describes that fault. Choose other qubits, "
        "coupled directly wherever the process has a gate.",
    )
