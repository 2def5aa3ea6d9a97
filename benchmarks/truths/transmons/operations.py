"""The maps that make up each event."""

from typing import NamedTuple

import numpy as np

from . import channels
from .kernel import Maps, harmonics
from .levels import Space, pauli_rotation


class Step(NamedTuple):
    """A map, whose angle is ``angle`` plus ``scale`` times a variable of the slow noise."""

    map: int
    angle: float = 0.0
    scale: float = 0.0
    variable: tuple | None = None


class Operations:
    """Builds the maps of some `Transmons`, each once.

    Attributes:
        unit: The share of a rotation's angle in which its matrix has the period 2 pi.
    """

    def __init__(self, transmons, coherent):
        self._transmons, self._numbers = transmons, {}
        self.space, self._own = Space(transmons.num_qubits, coherent), Space(1, coherent)
        self.unit, self._order = (0.5, 4) if coherent else (1.0, 1)
        self.maps = Maps()
        self._map(self._z, 0)  # So that the table is never empty.

    def steps(self, event, moment):
        """Return the steps of an event at a moment of the run."""
        if event.kind == "rz":
            return [Step(self._map(self._z, event.qubit), event.value)]
        if event.kind == "gate":
            return self._gate_steps(moment)
        if event.kind == "pulse":
            return self._pulse_steps(event.qubit, event.value, moment.switched)
        idle = Step(self._map(self._idle, event.qubit, event.value, moment.switched))
        return [idle, *self._detuning(event.qubit, event.value)]

    def rotation(self, label):
        """Return the number of the map that adds a Pauli rotation to the gate."""
        return self._map(self._pauli, label)

    def _gate_steps(self, moment):
        transmons = self._transmons
        steps = [Step(self._map(self._gate, moment.switched))]
        steps += [Step(self.rotation(label), angle) for label, angle in moment.shifts]
        if transmons.unsteady_zz:
            steps.append(Step(self.rotation("ZZ".rjust(transmons.num_qubits, "I")), 0, 1, ("zz",)))
        for qubit in range(transmons.num_qubits):
            steps += self._detuning(qubit, transmons.gate_duration)
        return steps

    def _pulse_steps(self, qubit, turns, switched):
        transmons = self._transmons
        if transmons.detuned_pulses:
            tilt = Step(self._map(self._z, qubit), 0, 1, ("tilt", qubit, turns))
            drive = Step(self._map(self._x, qubit), 0, 1, ("drive", qubit, turns))
            return [tilt, drive, tilt, Step(self._map(self._pulse, qubit, 0, switched))]
        steps = [Step(self._map(self._pulse, qubit, turns, switched))]
        if transmons.unsteady_amplitude:
            steps.insert(0, Step(self._map(self._x, qubit), 0, turns, ("amplitude", qubit)))
        return steps + self._detuning(qubit, transmons.pulse_duration)

    def _detuning(self, qubit, duration):
        transmons = self._transmons
        if not (transmons.t2_star or transmons.neighbours or transmons.flicker):
            return []
        return [Step(self._map(self._z, qubit), 0, duration, ("detuning", qubit))]

    def _map(self, build, *arguments):
        key = (build.__name__, *arguments)
        if key not in self._numbers:
            self._numbers[key] = self.maps.add(build(*arguments))
        return self._numbers[key]

    def _harmonics(self, matrix_at):
        return harmonics(lambda phase: matrix_at(phase / self.unit), self._order)

    def _z(self, qubit):
        """A frame change or a detuning, which turns level 2 twice as far as level 1."""
        return self._turning(qubit, lambda angle: np.diag(np.exp(1j * angle * np.arange(3))))

    def _x(self, qubit):
        return self._turning(qubit, lambda angle: pauli_rotation("X", angle))

    def _turning(self, qubit, unitary_at):
        own = self._harmonics(lambda angle: self._own.channel(unitary_at(angle)))
        return np.array([self.space.on_qubit(term, qubit) for term in own])

    def _pauli(self, label):
        return self._harmonics(lambda angle: self.space.channel(pauli_rotation(label, angle)))

    def _relaxation(self, qubit, duration, switched):
        return channels.relaxation(self._own, *self._transmons.times(qubit, switched), duration)

    def _idle(self, qubit, duration, switched):
        return self.space.on_qubit(self._relaxation(qubit, duration, switched), qubit)[None]

    def _pulse(self, qubit, turns, switched):
        transmons = self._transmons
        matrix = self._own.channel(pauli_rotation("X", turns * transmons.pulse_angle))
        matrix = channels.depolarising(self._own, transmons.pulse_depolarising) @ matrix
        matrix = self._relaxation(qubit, transmons.pulse_duration, switched) @ matrix
        return self.space.on_qubit(matrix, qubit)[None]

    def _gate(self, switched):
        transmons = self._transmons
        matrix = channels.driven_gate(self.space, transmons)
        for qubit in range(transmons.num_qubits):
            matrix = self._idle(qubit, transmons.gate_duration, switched)[0] @ matrix
        return matrix[None]
