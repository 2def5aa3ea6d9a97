"""What happens to the qubits, in the order of time."""

from typing import NamedTuple

import numpy as np
from qiskit.utils import apply_prefix

# The seconds of a delay's unit "dt".
DT = 4e-9


class Event(NamedTuple):
    """The "gate", or on one qubit a "pulse" (quarter turns), an "rz" (rad) or an "idle" (s)."""

    kind: str
    qubit: int = 0
    value: float = 0.0


class Schedule(NamedTuple):
    """The distinct events of a circuit, and their numbers in the order of time."""

    events: list
    order: np.ndarray


def word_schedule(word, num_qubits):
    """Return the schedule of a word of "gate", "pulse" and "rz;a;b"."""
    numbers = {}

    def order(steps):
        found = []
        for step in steps:
            if isinstance(step, str):
                events = _events(step, num_qubits)
                found += [numbers.setdefault(event, len(numbers)) for event in events]
            else:
                found += order(step[0]) * step[1]
        return found

    found = np.array(order(word), int)
    return Schedule(list(numbers), found)


def _events(label, num_qubits):
    if label == "gate":
        return [Event("gate")]
    if label == "pulse":
        return [Event("pulse", qubit, 1) for qubit in range(num_qubits)]
    name, *angles = label.split(";")
    if name != "rz" or len(angles) != num_qubits:
        raise ValueError(f"{label!r} is not 'gate', 'pulse', or 'rz' with {num_qubits} angle(s).")
    return [Event("rz", qubit, float(angle)) for qubit, angle in enumerate(angles)]


def delay_seconds(delay):
    """Return the duration of a `Delay`."""
    duration = delay.params[0]
    return duration * DT if delay.unit == "dt" else apply_prefix(duration, delay.unit)
