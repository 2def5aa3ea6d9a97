"""A device that schedules its circuits with Qiskit's passes, and whose qubits decay as they wait.

Qubits that share a gate or a static ZZ coupling are simulated together, as one density matrix.
"""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import rustworkx
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import noise

from benchmarks.truths.transmons.backend import finished_job


def scheduled(circuit, target, analysis=ALAPScheduleAnalysis):
    """Return the circuit with a delay wherever a qubit waits."""
    return PassManager([analysis(target=target), PadDelay(target=target)]).run(circuit)


def hidden_waits(circuit, target, analysis=ALAPScheduleAnalysis):
    """Return for each qubit the seconds that the scheduler adds between its first and last gate."""

    def waits(one):
        found, started, ended = np.zeros(one.num_qubits), set(), set()
        for item in one.data:
            for qubit in (one.find_bit(bit).index for bit in item.qubits):
                if item.name == "delay" and qubit in started - ended:
                    found[qubit] += item.operation.duration * target.dt
                elif item.name not in ("delay", "barrier", "rz"):
                    (ended if item.name == "measure" else started).add(qubit)
        return found

    return waits(scheduled(circuit, target, analysis)) - waits(circuit)


@dataclass
class Hidden:
    """A unitary after some gates, by name and qubits. By qubit, detunings and shorter T1 and T2."""

    rotations: dict = field(default_factory=dict)
    detunings: dict = field(default_factory=dict)
    lifetimes: dict = field(default_factory=dict)


class ScheduledBackend(BackendV2):
    """Runs circuits with the durations, T1 and T2 of ``target``.

    A gate relaxes its qubits for its duration, and depolarises them by half its reported error.

    Args:
        static_zz: By pair, the hertz by which one qubit's frequency rises if the other is in 1.
        hidden: What the target does not report.
    """

    def __init__(self, target, static_zz=None, seed=0, hidden=None):
        super().__init__(name="scheduled", backend_version="1")
        self._target, self._static_zz = target, static_zz or {}
        self._hidden = hidden or Hidden()
        self._rng, self._channels = np.random.default_rng(seed), {}

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return None

    @classmethod
    def _default_options(cls):
        return Options(shots=1000)

    def error(self, name, qubits):
        """Return the channel that follows a gate."""
        reported = self.target[name][qubits]
        decays = (self._decay(qubit, reported.duration) for qubit in qubits)
        white = noise.depolarizing_error(reported.error / 2, len(qubits))
        error = reduce(SuperOp.expand, decays).compose(SuperOp(white))
        turn = self._hidden.rotations.get((name, qubits))
        return error if turn is None else error.compose(SuperOp(turn))

    def infidelity(self, name, qubits):
        """Return that of the gate alone, with its own pair's static ZZ and no neighbours."""
        hertz = self._static_zz.get(tuple(sorted(qubits)), 0.0)
        phase = np.exp(-2j * np.pi * hertz * self.target[name][qubits].duration)
        turn = np.diag([1, 1, 1, phase])
        return 1 - process_fidelity(
            self.error(name, qubits).compose(SuperOp(np.kron(turn.conj(), turn)))
        )

    def run(self, circuits, shots=1000):
        return finished_job(self, [(one, self._counts(one, shots)) for one in circuits])

    def distribution(self, circuit):
        """Return the exact chances of a scheduled circuit that measures each qubit into its bit."""
        qubits = range(circuit.num_qubits)
        return self._readout(qubits) @ self._chances(qubits, self._events(circuit)[0])

    def _readout(self, qubits):
        errors = [self.target["measure"][qubit,].error for qubit in qubits]
        return reduce(np.kron, [np.array([[1 - one, one], [one, 1 - one]]) for one in errors[::-1]])

    def _decay(self, qubit, seconds):
        own = self.target.qubit_properties[qubit]
        t1, t2 = self._hidden.lifetimes.get(qubit, (own.t1, own.t2))
        turn = RZGate(2 * np.pi * self._hidden.detunings.get(qubit, 0.0) * seconds)
        return SuperOp(noise.thermal_relaxation_error(t1, min(t2, 2 * t1), seconds)).compose(turn)

    def _counts(self, circuit, shots):
        events, measured = self._events(scheduled(circuit, self.target))
        links = rustworkx.PyGraph()
        links.add_nodes_from(range(circuit.num_qubits))
        links.add_edges_from_no_data(list({one[1] for one in events if len(one[1]) == 2}))
        # A qubit that stays in |0> shifts no frequency.
        links.add_edges_from_no_data([one for one in self._static_zz if set(one) <= set(measured)])
        groups = [
            sorted(one) for one in rustworkx.connected_components(links) if one <= set(measured)
        ]
        owned = {qubit: own for own in [(group, []) for group in groups] for qubit in own[0]}
        for event in events:
            if event[1][0] in owned:
                owned[event[1][0]][1].append(event)
        outcomes = np.zeros(shots, object)
        for group in groups:
            chances = self._chances(*owned[group[0]])
            counts = self._rng.multinomial(shots, self._readout(group) @ chances)
            drawn = self._rng.permutation(np.repeat(np.arange(len(counts)), counts))
            for at, qubit in enumerate(group):
                outcomes += (drawn >> at & 1).astype(object) << measured[qubit]
        return dict(zip(*np.unique(outcomes, return_counts=True), strict=True))

    def _events(self, circuit):
        """Return each instruction's start, qubits and channel, and the bit of each qubit."""
        index = {bit: at for at, bit in enumerate(circuit.qubits)}
        events, measured, started = [], {}, set()
        for start, item in zip(circuit.op_start_times, circuit.data, strict=True):
            if (name := item.name) == "barrier":
                continue
            qubits = tuple(index[bit] for bit in item.qubits)
            if name == "measure":
                measured[qubits[0]] = circuit.find_bit(item.clbits[0]).index
            elif qubits[0] not in measured and (name != "delay" or qubits[0] in started):
                started.update(qubits)  # Until then, waiting in |0> changes nothing.
                if (key := (name, qubits, *item.params)) not in self._channels:
                    self._channels[key] = self._channel(item.operation, qubits)
                events.append((start, qubits, self._channels[key]))
        return sorted(events, key=lambda event: event[0]), measured

    def _channel(self, operation, qubits):
        if operation.name == "delay":
            return self._decay(qubits[0], operation.duration * self.target.dt).data
        if operation.name == "rz":
            return np.diag(np.exp(1j * operation.params[0] * np.array([0, 1, -1, 0])))
        return SuperOp(operation).compose(self.error(operation.name, qubits)).data

    def _chances(self, group, events):
        size, place = len(group), {qubit: at for at, qubit in enumerate(group)}
        bits, energies = np.arange(2**size) >> np.arange(size)[:, None] & 1, np.zeros(2**size)
        for (first, second), hertz in self._static_zz.items():
            if first in place and second in place:
                energies += 2 * np.pi * hertz * bits[place[first]] * bits[place[second]]
        gaps = -1j * self.target.dt * (energies - energies[:, None]).ravel()
        state, now, orders, phases = np.eye(1, 4**size, dtype=complex)[0], 0, {}, {}
        for start, qubits, channel in events:
            if start > now and self._static_zz:
                if start - now not in phases:
                    phases[start - now] = np.exp(gaps * (start - now))
                state, now = state * phases[start - now], start
            if qubits not in orders:  # Where the entries stand once these qubits' bits lead.
                rows = [2 * size - 1 - place[qubit] for qubit in qubits[::-1]]
                axes = [row - size for row in rows] + rows
                entries = np.arange(4**size).reshape([2] * 2 * size)
                orders[qubits] = np.moveaxis(entries, axes, range(len(axes))).reshape(
                    len(channel), -1
                )
            state[orders[qubits]] = channel @ state[orders[qubits]]
        chances = state[:: 2**size + 1].real.clip(0)
        return chances / chances.sum()
