"""How long instructions take on a device."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from qiskit.circuit import CircuitInstruction
from qiskit.utils import apply_prefix

from .reported import reported_properties


def delay_seconds(delay: Any, target: Any) -> float | None:
    """Return the length of a ``Delay``, or None where its unit does not tell it."""
    if delay.unit == "expr":
        return None
    if delay.unit != "dt":
        return float(apply_prefix(float(delay.duration), delay.unit))
    sample = getattr(target, "dt", None)
    return None if sample is None else float(delay.duration * sample)


def scheduled_seconds(
    instructions: Iterable[CircuitInstruction], register: Any, target: Any
) -> float | None:
    """Return the time from the first instruction to the last, each starting as soon as it can.

    It is None if ``target`` does not report the duration of one of them.
    """
    free_at: dict[int, float] = defaultdict(float)
    for item in instructions:
        qubits = tuple(map(register.index, item.qubits))
        if (seconds := _seconds(item, qubits, target)) is None:
            return None
        start = max((free_at[qubit] for qubit in qubits), default=0.0)
        free_at.update(dict.fromkeys(qubits, start + seconds))
    return max(free_at.values(), default=0.0)


def _seconds(item: CircuitInstruction, qubits: tuple[int, ...], target: Any) -> float | None:
    if item.name == "barrier":
        return 0.0
    if item.name == "delay":
        return delay_seconds(item.operation, target)
    return getattr(reported_properties(target, item.name, qubits), "duration", None)
