"""The schedule of a Qiskit circuit, read instruction by instruction."""

import math

import numpy as np
from qiskit.circuit import Delay

from .schedule import Event, Schedule, delay_seconds

_QUARTER_TURNS = {"sx": 1, "x": 2}
# Waits are rounded to this many decimals of a second, so that equal ones share their map.
_DECIMALS = 13


class Timeline:
    """Plays each instruction as early as it can. A qubit idles while it waits for another.

    Attributes:
        measured: The qubit that each classical bit holds.
    """

    def __init__(self, transmons, circuit):
        self._transmons, self._clocks = transmons, [0.0] * transmons.num_qubits
        self._numbers, self._order, self.measured = {}, [], {}
        self._gate_name = transmons.gate.name
        if circuit.num_qubits > transmons.num_qubits:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and the backend "
                f"{transmons.num_qubits}."
            )
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        for instruction in circuit.data:
            qubits = [places[qubit] for qubit in instruction.qubits]
            if instruction.name == "measure":
                self.measured[circuit.find_bit(instruction.clbits[0]).index] = qubits[0]
            elif instruction.name == "barrier":
                self._wait(qubits)
            elif self.measured and set(qubits) & set(self.measured.values()):
                raise ValueError(f"{instruction.name} follows a measurement, which must come last.")
            else:
                self._play(instruction, qubits)
        self._wait(range(transmons.num_qubits))

    def schedule(self):
        return Schedule(list(map(Event._make, self._numbers)), np.array(self._order, int))

    def _play(self, instruction, qubits):
        name, transmons = instruction.name, self._transmons
        if name == self._gate_name and self._is_gate(instruction.operation, qubits):
            self._wait(qubits)
            self._add(Event("gate"), qubits, transmons.gate_duration)
        elif name == "rz":
            self._add(("rz", qubits[0], float(instruction.params[0])), (), 0.0)
        elif name in _QUARTER_TURNS:
            self._add(("pulse", qubits[0], _QUARTER_TURNS[name]), qubits, transmons.pulse_duration)
        elif name == "delay":
            self._idle(qubits[0], delay_seconds(instruction.operation))
        else:
            raise ValueError(f"The backend has no {name} on {qubits}. Transpile the circuit first.")

    def _is_gate(self, operation, qubits):
        if isinstance(operation, Delay):
            return math.isclose(delay_seconds(operation), self._transmons.gate_duration)
        gate = self._transmons.gate
        return qubits == list(range(gate.num_qubits)) and (operation is gate or operation == gate)

    def _wait(self, qubits):
        latest = max(self._clocks[qubit] for qubit in qubits)
        for qubit in qubits:
            if self._clocks[qubit] != latest:
                self._idle(qubit, latest - self._clocks[qubit])
                self._clocks[qubit] = latest

    def _idle(self, qubit, seconds):
        if seconds := round(seconds, _DECIMALS):
            self._add(("idle", qubit, seconds), [qubit], seconds)

    def _add(self, event, qubits, seconds):
        self._order.append(self._numbers.setdefault(event, len(self._numbers)))
        for qubit in qubits:
            self._clocks[qubit] += seconds
