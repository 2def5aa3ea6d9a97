"""The outcomes of a schedule, averaged over the slow noise."""

import numpy as np

from . import channels, flicker
from .levels import tensor
from .operations import Operations
from .slow import slow_values


class Simulation:
    """Runs schedules on some `Transmons`. With ``coherent``, it keeps whole density matrices."""

    def __init__(self, transmons, coherent):
        self._transmons, size = transmons, transmons.num_qubits
        self.operations = Operations(transmons, coherent)
        populations = self.operations.space.populations
        self._start = tensor([1 - one, one, 0] for one in transmons.excited[:size]) @ populations
        self._readout = channels.readout(transmons.flips[:size], transmons.leaked_reads)
        self._readout = self._readout @ populations

    def probabilities(self, schedule, moment, rng):
        """Return the chance of each outcome."""
        steps, order = self._steps(schedule, moment)
        values, weights = slow_values(self._transmons, *self.exposure(schedule), rng)
        angles = np.zeros((len(steps), len(weights)))
        for row, step in zip(angles, steps, strict=True):
            row += step.angle + step.scale * values[step.variable] if step.scale else step.angle
        maps, turns = np.array([step.map for step in steps], int)[order], order
        if self._transmons.flicker:
            turns, angles = self._flickering(steps, order, angles, values, rng)
        angles *= self.operations.unit
        states = self.operations.maps.evolve(self._start, maps, turns, angles)
        chances = (self._readout @ (states @ weights)).clip(0)
        return chances / chances.sum()

    def exposure(self, schedule):
        """Return each qubit's seconds, the uses of the gate, and each qubit's quarter turns."""
        transmons, uses = self._transmons, 0
        seconds, turns = np.zeros((2, transmons.num_qubits))
        repeats = np.bincount(schedule.order, minlength=len(schedule.events)).tolist()
        for event, times in zip(schedule.events, repeats, strict=True):
            if event.kind == "gate":
                seconds += times * transmons.gate_duration
                uses += times
            elif event.kind == "pulse":
                seconds[event.qubit] += times * transmons.pulse_duration
                turns[event.qubit] += times * event.value
            elif event.kind == "idle":
                seconds[event.qubit] += times * event.value
        return seconds, uses, turns

    def _steps(self, schedule, moment):
        """Return the steps of the distinct events, and their numbers in the order of time."""
        groups = [self.operations.steps(event, moment) for event in schedule.events]
        sizes = np.array([len(group) for group in groups], int)
        lengths = sizes[schedule.order]
        offsets = np.cumsum(sizes)[schedule.order] - np.cumsum(lengths)
        order = np.arange(lengths.sum()) + offsets.repeat(lengths)
        return [step for group in groups for step in group], order

    def _flickering(self, steps, order, angles, values, rng):
        """Give every detuning step its own row of angles. Return each step's row, and the rows."""
        turns, rows = order.copy(), [angles]
        for qubit, ramsey_time in enumerate(self._transmons.flicker[: self._transmons.num_qubits]):
            seconds = np.array([one.scale * (one.variable == ("detuning", qubit)) for one in steps])
            places = np.flatnonzero(seconds[order])
            if len(places):
                normals = values["flicker", qubit]
                phases = flicker.phases(ramsey_time, seconds[order[places]], normals, rng)
                turns[places] = sum(map(len, rows)) + np.arange(len(places))
                rows.append(phases + angles[order[places]])
        return turns, np.concatenate(rows)
