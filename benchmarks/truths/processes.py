"""Noisy circuits and Haar channels, and counts from them."""

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Choi, Operator, SuperOp, random_unitary
from qiskit_aer import AerSimulator, noise

from qiskit_lowrank_qpt import LowRankChannel, ProcessData
from qiskit_lowrank_qpt.data.states import density_matrices
from qiskit_lowrank_qpt.designs.random_pauli import random_settings

NOISE = (
    "After each CX come two-qubit depolarising noise of 0.008, relaxation for 0.0024 T1 with "
    "T2 = 0.7 T1, and RZZ(0.03)."
)


def cx_error():
    relaxation = noise.thermal_relaxation_error(1.0, 0.7, 0.0024)
    error = noise.depolarizing_error(0.008, 2).compose(relaxation.expand(relaxation))
    return error.compose(noise.coherent_unitary_error(Operator(RZZGate(0.03)).data))


def noisy_simulator():
    model = noise.NoiseModel(basis_gates=["u", "cx"])
    model.add_all_qubit_quantum_error(cx_error(), "cx")
    return AerSimulator(noise_model=model)


def noisy_channel(circuit):
    """Return the superoperator that `noisy_simulator` applies for ``circuit``."""
    error = cx_error().to_quantumchannel()
    channel = SuperOp(np.eye(4**circuit.num_qubits))
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        channel = channel.compose(SuperOp(instruction.operation), qubits)
        if instruction.name == "cx":
            channel = channel.compose(error, qubits)
    return channel


def exact_channel(experiment):
    """Return the noisy process of an experiment on a fake device, from Aer's density matrix."""
    built = next(c for c in experiment._transpiled_circuits() if "barrier" in c.count_ops())
    first, last = (at for at, item in enumerate(built.data) if item.name == "barrier")
    circuit = QuantumCircuit(built.qregs[0], QuantumRegister(experiment.num_qubits))
    references = range(built.num_qubits, circuit.num_qubits)
    for reference, qubit in zip(references, experiment.physical_qubits, strict=True):
        circuit.unitary(Operator(ghz(2)), [reference, qubit])
    for instruction in built.data[first:last]:
        circuit.append(instruction)
    circuit.save_density_matrix([*built.metadata["lowrank_qpt"]["qubits"], *references])
    model = noise.NoiseModel.from_backend(experiment.backend)
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result()
    return Choi(2**experiment.num_qubits * np.asarray(result.data()["density_matrix"]))


def ghz(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    for qubit in range(1, num_qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def toffoli():
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)


def brickwork(num_qubits, layers, seed):
    """Return layers of Haar one-qubit gates, each followed by CX on alternating neighbours."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(layers):
        for qubit in range(num_qubits):
            circuit.u(np.arccos(rng.uniform(-1, 1)), *rng.uniform(0, 2 * np.pi, 2), qubit)
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.cx(qubit, qubit + 1)
    return circuit


def haar_channel(num_qubits, rank, rng):
    dim = 2**num_qubits
    isometry = random_unitary(rank * dim, seed=rng).data[:, :dim]
    return LowRankChannel(isometry.reshape(rank, dim, dim))


def sample(channel, num_settings, shots, rng, readout=None):
    """Return counts at random Pauli settings.

    A ``SuperOp`` is applied as a dense matrix, apart from the package's forward model. A
    `LowRankChannel` goes through that model, which the tests check against Qiskit.
    """
    dim = channel.dim if isinstance(channel, LowRankChannel) else channel.dim[0]
    states, bases = random_settings(dim.bit_length() - 1, num_settings, rng)
    if isinstance(channel, LowRankChannel):
        probabilities = channel.probabilities(ProcessData(states, bases, np.empty((0, dim))))
    else:
        stacked = density_matrices(states).swapaxes(1, 2).reshape(num_settings, -1)
        outputs = (stacked @ channel.data.T).reshape(-1, dim, dim).swapaxes(1, 2)
        rotations = bases.matrices
        probabilities = np.sum((rotations @ outputs) * rotations.conj(), axis=-1).real.clip(0)
    if readout is not None:
        probabilities = readout.apply(probabilities)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return ProcessData.from_settings(states, bases, rng.multinomial(shots, probabilities))


def quantum_limit(data):
    """Return the least mean infidelity of any estimate of a unitary, (d^2 - 1) / (4 shots)."""
    return (data.dim**2 - 1) / (4 * data.shots.sum())
