"""Noisy instruments built from Qiskit's operators alone, with their counts and their truths."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RXGate, RYGate, RZGate, RZZGate, XGate
from qiskit.quantum_info import (
    PTM,
    Choi,
    DensityMatrix,
    Kraus,
    Operator,
    Pauli,
    SuperOp,
    partial_trace,
    random_unitary,
    state_fidelity,
)
from scipy.linalg import block_diag, logm, polar

from qiskit_lowrank_qpt import InstrumentTomography, ProcessData, ReadoutModel
from qiskit_lowrank_qpt.instrument import InstrumentData

STATES = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "r", "Y-": "l"}
HADAMARD = Operator.from_label("H").data
ROTATIONS = {"Z": np.eye(2), "X": HADAMARD, "Y": HADAMARD @ np.diag([1, -1j])}
# P(1|0) and P(0|1) of each qubit's final readout.
FINAL_FLIPS = [(0.01, 0.03), (0.02, 0.04), (0.015, 0.025), (0.005, 0.02)]


def damping(down, up=0.0):
    kept = np.diag(np.sqrt([1 - up, 1 - down]))
    return Kraus([kept, np.sqrt(down) * np.eye(2, k=1), np.sqrt(up) * np.eye(2, k=-1)])


def dephasing(chance):
    return Kraus([np.sqrt(1 - chance) * np.eye(2), np.sqrt(chance) * np.diag([1, -1])])


def depolarizing(chance, num_qubits):
    return SuperOp(PTM(np.diag([1] + [1 - chance] * (4**num_qubits - 1))))


def identity(num_qubits):
    return SuperOp(np.eye(4**num_qubits))


def measured(before, qubit, wrong=(0.0, 0.0), decay=(0.0, 0.0)):
    """Return the map of each reading of a qubit, which is ``wrong`` for 0 and for 1 this often."""
    chances = np.array([[1 - wrong[0], wrong[1]], [wrong[0], 1 - wrong[1]]])
    readings = [Kraus([np.diag(np.sqrt(row) * one) for one in np.eye(2)]) for row in chances]
    return [before.compose(one, [qubit]).compose(damping(*decay), [qubit]) for one in readings]


def without_last_qubit(process):
    """Return the map on the other qubits, where the last starts in |0> and is discarded."""
    dim = process.dim[0] // 2
    enter = Kraus([np.eye(2 * dim, dim)])
    leave = Kraus([np.eye(dim, 2 * dim), np.eye(dim, 2 * dim, dim)])
    return SuperOp(leave).data @ process.data @ SuperOp(enter).data


@dataclass
class Case:
    """A circuit, with the map of each outcome as it should be and as it is.

    ``ends`` gives, for each qubit that has one, its right final bit for each basis state.
    """

    circuit: QuantumCircuit
    ideal: list
    maps: list
    ends: dict
    spectators: tuple = ()
    prepared: tuple | None = None

    @property
    def num_qubits(self):
        return self.maps[0].dim[0].bit_length() - 1

    def experiment(self, **keywords):
        return InstrumentTomography(self.circuit, preparation_indices=self.prepared, **keywords)

    def probabilities(
        self, preparations, measurements, start_error=0.0, maps=None, flips=FINAL_FLIPS
    ):
        """Return the chances (settings, outcomes, d) that the faulty final readout sees."""
        matrices = np.array([[[1 - up, down], [up, 1 - down]] for up, down in flips])
        readout = reduce(np.kron, matrices[: self.num_qubits][::-1])
        stacked, rows = np.array([one.data for one in maps or self.maps]), []
        for first, last in zip(preparations, measurements, strict=True):
            own = [DensityMatrix.from_label(STATES[label]).data for label in first[::-1]]
            state = reduce(np.kron, [one + start_error * (np.eye(2) - 2 * one) for one in own])
            outputs = (stacked @ state.ravel("F")).reshape(-1, *state.shape).swapaxes(1, 2)
            turn = reduce(np.kron, [ROTATIONS[label] for label in last[::-1]])
            rows.append(np.einsum("oa,mab,ob->mo", turn, outputs, turn.conj()).real @ readout.T)
        return np.clip(rows, 0, None)

    def counts(self, seed, shots=1000, *, expected=False, start_error=0.0, **keywords):
        """Return the data and the calibration of the experiment's own circuits."""
        rng = np.random.default_rng(seed)
        plan, tables = self.experiment(seed=int(rng.integers(2**31)), **keywords)._plan(), []
        for role, maps in ("setting", None), ("calibration", [identity(self.num_qubits)]):
            labels = zip(
                *((s.preparation, s.measurement) for s in plan if s.role == role), strict=True
            )
            labels = [np.array(one) for one in labels]
            chances = self.probabilities(*labels, start_error, maps)
            flat = chances.reshape(len(chances), -1)
            flat /= flat.sum(axis=1, keepdims=True)
            drawn = np.round(shots * flat) if expected else rng.multinomial(shots, flat)
            tables.append((*labels, drawn.reshape(chances.shape)))
        *labels, counts = tables[1]
        readout = ReadoutModel.from_data(ProcessData.from_labels(*labels, counts[:, 0]))
        return InstrumentData.from_labels(*tables[0]), readout

    @cached_property
    def truths(self):
        """The true value of every reported number, under the names of `reported`."""
        dim = 2**self.num_qubits
        states = [
            DensityMatrix(block_diag(*(Choi(one).data for one in maps)) / dim)
            for maps in (self.maps, self.ideal)
        ]
        truths = {("fidelity",): state_fidelity(*states, validate=False)}
        for prepared, right in enumerate(self.ideal):
            effect = DensityMatrix(np.eye(dim)).evolve(right.adjoint())
            for seen, one in enumerate(self.maps if effect.trace().real > 0.5 else []):
                chance = effect.evolve(one).trace() / effect.trace()
                truths["assignment", seen, prepared] = chance.real
        whole = reduce(SuperOp.__add__, self.maps)
        for (qubit, right), start in product(self.ends.items(), (0, 1)):
            inputs = [index for index in range(dim) if index >> qubit & 1 == start]
            outputs = (DensityMatrix.from_int(index, dim).evolve(whole) for index in inputs)
            wrong = [
                one.probabilities([qubit])[1 - right[at]]
                for at, one in zip(inputs, outputs, strict=True)
            ]
            truths["flips", qubit, start] = np.mean(wrong)
        for qubit in self.spectators:
            turn, shrinking = polar(bloch_matrix(whole, qubit), side="left")
            angles = logm(turn).real[[2, 0, 1], [1, 2, 0]]
            truths |= {
                ("rotations", qubit, axis): one for axis, one in zip("XYZ", angles, strict=True)
            }
            truths["dephasing", qubit] = (1 - np.trace(shrinking[:2, :2]) / 2) / 2
        return truths

    def distance(self, maps):
        """Return the trace distance of maps from the true ones, as states with an outcome."""
        gaps = (Choi(own).data - Choi(true).data for own, true in zip(maps, self.maps, strict=True))
        return sum(np.abs(np.linalg.eigvalsh(one)).sum() for one in gaps) / 2 ** (
            self.num_qubits + 1
        )


def bloch_matrix(channel, qubit):
    width = channel.dim[0].bit_length() - 1
    others, columns = [one for one in range(width) if one != qubit], []
    for letter in "XYZ":
        given = Pauli("I" * (width - qubit - 1) + letter + "I" * qubit).to_matrix() / 2**width
        output = partial_trace(DensityMatrix(given).evolve(channel), others)
        columns.append([output.expectation_value(Pauli(axis)).real for axis in "XYZ"])
    return np.transpose(columns)


def reported(result):
    """Return every number of a result, by name."""
    numbers = {("fidelity",): result.process_fidelity}
    for seen, row in enumerate(result.assignment):
        numbers |= {("assignment", seen, at): one for at, one in enumerate(row) if one is not None}
    for qubit, pair in result.flips.items():
        numbers |= {("flips", qubit, start): one for start, one in enumerate(pair)}
    for qubit, turns in result.rotations.items():
        numbers |= {("rotations", qubit, axis): one for axis, one in turns.items()}
    return numbers | {("dephasing", qubit): one for qubit, one in result.dephasing.items()}


def unchanged(num_qubits):
    return {qubit: np.arange(2**num_qubits) >> qubit & 1 for qubit in range(num_qubits)}


def noisy_measurement(scale=1.0):
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    tilted = identity(1).compose(Operator(RXGate(0.06 * scale)))
    maps = measured(tilted, 0, (0.02 * scale, 0.05 * scale), (0.03 * scale, 0.004 * scale))
    return Case(circuit, measured(identity(1), 0), maps, unchanged(1))


def with_spectators(num_qubits=2):
    """Measure the last qubit. The others dephase and turn, by an angle that depends on it."""
    last = num_qubits - 1
    circuit = QuantumCircuit(num_qubits, 1)
    circuit.measure(last, 0)
    noise = identity(num_qubits)
    for qubit in range(last):
        for step in (
            RZGate(0.15 - 0.1 * qubit),
            RYGate(0.04),
            dephasing(0.03 + 0.01 * qubit),
            damping(0.01),
        ):
            noise = noise.compose(SuperOp(step), [qubit])
        noise = noise.compose(Operator(RZZGate(0.08)), [qubit, last])
    maps = measured(noise, last, (0.02, 0.05), (0.03, 0.004))
    ideal = measured(identity(num_qubits), last)
    return Case(circuit, ideal, maps, unchanged(num_qubits), tuple(range(last)))


def conditional_reset():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    ideal, maps = measured(identity(1), 0), measured(identity(1), 0, (0.02, 0.05), (0.03, 0.004))
    ideal[1] = ideal[1].compose(Operator(XGate()))
    maps[1] = maps[1].compose(Operator(RXGate(np.pi + 0.1))).compose(depolarizing(0.004, 1))
    return Case(circuit, ideal, maps, {0: [0, 0]})


def parity_check(with_ancilla=False):
    """Measure ZZ of two qubits through a third, which is part of the process or starts in |0>."""
    circuit = QuantumCircuit(3, 1)
    ideal = noisy = identity(3)
    for qubit in 0, 1:
        circuit.cx(qubit, 2)
        ideal, noisy = (one.compose(Operator(CXGate()), [qubit, 2]) for one in (ideal, noisy))
        noisy = noisy.compose(Operator(RZZGate(0.05 + 0.04 * qubit)), [qubit, 2])
        noisy = noisy.compose(depolarizing(0.01, 2), [qubit, 2])
        noisy = noisy.compose(damping(0.01 + 0.01 * qubit), [qubit])
        noisy = noisy.compose(dephasing(0.02 - 0.01 * qubit), [qubit])
    circuit.measure(2, 0)
    both = measured(ideal, 2), measured(noisy, 2, (0.02, 0.05), (0.03, 0.004))
    if with_ancilla:
        parities = [index.bit_count() & 1 for index in range(8)]
        return Case(circuit, *both, unchanged(3) | {2: parities})
    both = ([SuperOp(without_last_qubit(one)) for one in maps] for maps in both)
    return Case(circuit, *both, unchanged(2), prepared=(0, 1))


def unstructured():
    """A random instrument with a strong and two weak operators for each outcome. None is sparse."""
    strong, weak = random_unitary(8, seed=1).data[:, :4], random_unitary(16, seed=2).data[:, :4]
    pairs = zip(strong.reshape(2, 1, 4, 4), weak.reshape(2, 2, 4, 4), strict=True)
    maps = [SuperOp(Kraus([*np.sqrt(0.95) * one, *np.sqrt(0.05) * rest])) for one, rest in pairs]
    return replace(with_spectators(), maps=maps)


def three_bits():
    circuit = QuantumCircuit(3, 3)
    circuit.measure([2, 0, 1], [0, 1, 2])
    ideal = maps = [identity(3)]
    for qubit in 1, 0, 2:
        wrong, decay = (0.01 + 0.005 * qubit, 0.04 - 0.01 * qubit), (0.02 + 0.01 * qubit, 0.003)
        ideal = [one for before in ideal for one in measured(before, qubit)]
        maps = [one for before in maps for one in measured(before, qubit, wrong, decay)]
    return Case(circuit, ideal, maps, unchanged(3))
