"""Good gates with known errors, and the counts of their sequences from Qiskit's operators alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RXGate, RYGate, RZGate, RZZGate, SXGate
from qiskit.quantum_info import PTM, Chi, Operator, SuperOp, pauli_basis, process_fidelity
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator, noise
from scipy.linalg import expm, logm

from benchmarks.truths.plans import own_steps
from qiskit_lowrank_qpt.amplified import SequenceData
from qiskit_lowrank_qpt.amplified.design import as_word

# T1 and T2 of each qubit, in microseconds.
LIFETIMES = [(150, 100), (80, 40), (110, 130)]


def on_qubits(num_qubits, *parts):
    """Return the SuperOp of some (operation, qubits), one after another."""
    channel = SuperOp(np.eye(4**num_qubits))
    for operation, qubits in parts:
        channel = channel.compose(SuperOp(operation), qubits)
    return channel


def reference_error(num_qubits=2, scale=1.0):
    """Return small rotations, 100 ns of relaxation and depolarising: 0.0033 on two qubits."""
    angle, last = np.sqrt(scale), num_qubits - 1
    parts = [(RZZGate(0.02 * angle), [qubit, qubit + 1]) for qubit in range(last)]
    parts += [(RZGate(0.01 * angle), [0]), (RXGate(0.006 * angle), [last])]
    for qubit in range(num_qubits):
        parts.append((noise.thermal_relaxation_error(*LIFETIMES[qubit], 0.1 * scale), [qubit]))
    parts.append((noise.depolarizing_error(0.001 * scale, num_qubits), range(num_qubits)))
    return on_qubits(num_qubits, *parts)


def exchange_damping(rate):
    """Return the channel that moves an excitation from qubit 0 to qubit 1."""
    jump, one = np.outer(np.eye(4)[2], np.eye(4)[1]), np.eye(4)
    decay = np.kron(one, jump.T @ jump) + np.kron(jump.T @ jump, one)
    return SuperOp(expm(rate * (np.kron(jump, jump) - decay / 2)))


def true_terms(error):
    """Return the infidelity of an error channel, and the angles and rates of its generator."""
    dim = error.dim[0]
    chi = Chi(SuperOp(logm(error.data))).data / dim
    labels = pauli_basis(error.num_qubits).to_labels()[1:]
    angles, rates = -2 * chi[1:, 0].imag, np.diag(chi)[1:].real
    infidelity = 1 - np.trace(error.data).real / dim**2
    return infidelity, dict(zip(labels, angles, strict=True)), dict(zip(labels, rates, strict=True))


@dataclass
class Device:
    """Qubits with one ``gate`` followed by ``error``, a noisy sx pulse, and exact rz gates.

    ``crosstalk`` is a ZZ angle during each pulse. ``jitter`` is the spread, between circuits,
    of a Z rotation of each qubit in each gate.
    """

    gate: object = field(default_factory=CZGate)
    error: SuperOp = field(default_factory=reference_error)
    flips: tuple = (0.01, 0.025)
    excited: tuple = (0.005, 0.01, 0.007)
    crosstalk: float = 0.0
    jitter: float = 0.0

    @property
    def num_qubits(self):
        return self.gate.num_qubits

    @property
    def pulse_error(self):
        return on_qubits(1, (RXGate(0.005), [0]), (noise.depolarizing_error(0.0005, 1), [0]))

    @cached_property
    def channels(self):
        size = self.num_qubits
        pulse = [(one, [qubit]) for qubit in range(size) for one in (SXGate(), self.pulse_error)]
        pulse += [(RZZGate(self.crosstalk), [qubit, qubit + 1]) for qubit in range(size - 1)]
        gate = SuperOp(Operator(self.gate)).compose(self.error)
        return {"gate": gate.data, "pulse": on_qubits(size, *pulse).data}

    @property
    def assignment(self):
        return np.array([[1 - self.flips[0], self.flips[1]], [self.flips[0], 1 - self.flips[1]]])

    def measure(self, seed, num_settings=None, shots=1000, longest=256, chosen=False):
        """Return the counts of the product's own design, with random or ``chosen`` circuits."""
        rng = np.random.default_rng(seed)
        return sampled(self.expected(rng, num_settings, shots, longest, chosen), rng)

    def expected(self, seed, num_settings=None, shots=1000, longest=256, chosen=False):
        """Return the counts that the product's own design has on average."""
        rng, size = np.random.default_rng(seed), self.num_qubits
        targets = {"gate": Operator(self.gate).data}
        words = list(map(as_word, own_steps(targets["gate"], rng, num_settings, longest, chosen)))
        state = reduce(np.kron, [np.diag([1 - one, one]) for one in self.excited[:size][::-1]])
        readout, rows = reduce(np.kron, [self.assignment] * size), []
        for word in words:
            channels = dict(self.channels)
            channels["gate"] = turn(rng.normal(0, self.jitter, size)) @ channels["gate"]
            rows.append(readout @ populations(word, channels, state))
        return SequenceData(words, shots * np.array(rows), targets=targets)

    def simulator(self):
        """Return Aer with this noise, apart from the starting state, crosstalk and jitter."""
        model = noise.NoiseModel(basis_gates=["rz", "sx", "x", self.gate.name])
        model.add_quantum_error(
            noise.QuantumError(self.error), self.gate.name, range(self.num_qubits)
        )
        model.add_all_qubit_quantum_error(noise.QuantumError(self.pulse_error), ["sx", "x"])
        model.add_all_qubit_readout_error(self.assignment.T)
        return AerSimulator(noise_model=model)

    def circuit(self):
        circuit = QuantumCircuit(self.num_qubits)
        circuit.append(self.gate, circuit.qubits)
        return circuit

    def distance(self, channel):
        """Return the Frobenius distance of a channel's transfer matrix from the gate's."""
        return np.linalg.norm(PTM(channel).data - PTM(SuperOp(self.channels["gate"])).data)


def sampled(expected, rng):
    """Return one draw of expected counts."""
    shots = expected.shots.round().astype(int)
    return replace(expected, counts=rng.multinomial(shots, expected.frequencies))


def turn(angles):
    phases = reduce(np.kron, [np.exp([-0.5j * angle, 0.5j * angle]) for angle in angles[::-1]])
    return np.diag(np.kron(phases.conj(), phases))


def superoperator(word, channels):
    product = np.eye(len(next(iter(channels.values()))))
    for step in word:
        if not isinstance(step, str):
            product = np.linalg.matrix_power(superoperator(step[0], channels), step[1]) @ product
        elif step in channels:
            product = channels[step] @ product
        else:
            product = turn([float(angle) for angle in step.split(";")[1:]]) @ product
    return product


def populations(word, channels, state):
    """Return the diagonal of ``state`` after a word of ``channels``, which are SuperOp arrays."""
    final = (superoperator(word, channels) @ state.ravel("F")).reshape(state.shape)
    chances = np.diag(final).real.clip(0)
    return chances / chances.sum()


def device_infidelity(backend, name, qubits):
    """Return the process infidelity of the error that Aer attaches to a gate of a fake device."""
    whole, qubits = backend.target, tuple(qubits)
    # A model of the whole device would take seconds to build.
    alone = Target(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties)
    alone.add_instruction(whole.operation_from_name(name), {qubits: whole[name][qubits]})
    ((_, _, error),) = noise.device.basic_device_gate_errors(target=alone)
    return float(1 - process_fidelity(error.to_quantumchannel()))


def long_sequences(seed, longest=8192, shots=50):
    """Return one-qubit gate set tomography with infidelities near 0.0001, and those."""
    rng, channels, truth = np.random.default_rng(seed), {}, {}
    ideals = {"Gi": RXGate(0), "Gx": RXGate(np.pi / 2), "Gy": RYGate(np.pi / 2)}
    for label, ideal in ideals.items():
        rotations = [gate(rng.normal(0, 0.004)) for gate in (RXGate, RYGate, RZGate)]
        decays = noise.amplitude_damping_error, noise.phase_damping_error
        parts = [*rotations, *(decay(rng.uniform(5e-5, 2e-4)) for decay in decays)]
        error = on_qubits(1, *((part, [0]) for part in parts))
        channels[label], truth[label] = SuperOp(ideal).compose(error).data, true_terms(error)[0]
    ends = [(), ("Gx",), ("Gy",), ("Gx", "Gx"), ("Gx",) * 3, ("Gy",) * 3]
    germs = [("Gi",), ("Gx",), ("Gy",), ("Gx", "Gy"), ("Gx", "Gx", "Gy"), ("Gx", "Gy", "Gi")]
    lengths = 2 ** np.arange(int(longest).bit_length())
    powers = dict.fromkeys((germ, int(length) // len(germ)) for length in lengths for germ in germs)
    words = [(*first, power, *last) for power in powers for first in ends for last in ends]
    state, readout = np.diag([0.99, 0.01]), np.array([[0.98, 0.03], [0.02, 0.97]])
    chances = [readout @ populations(word, channels, state) for word in words]
    return SequenceData(words, rng.multinomial(shots, chances)), truth
