"""Test processes without symmetry, and probabilities from Qiskit alone."""

import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import (
    Choi,
    DensityMatrix,
    Kraus,
    Operator,
    Statevector,
    SuperOp,
    random_unitary,
)

from qiskit_lowrank_qpt import ProcessData

STATES = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "r", "Y-": "l"}
ROTATIONS = {
    "Z": np.eye(2),
    "X": Operator.from_label("H").data,
    "Y": Operator.from_label("H").data @ Operator.from_label("S").adjoint().data,
}


def haar_kraus(dim, rank, seed):
    """Return random Kraus operators (rank, dim, dim)."""
    return random_unitary(rank * dim, seed=seed).data[:, :dim].reshape(rank, dim, dim)


def mixed_unitaries(dim, weights, seed):
    """Return the Kraus operators of Haar unitaries that are applied with these probabilities."""
    rng = np.random.default_rng(seed)
    return np.array([np.sqrt(weight) * random_unitary(dim, seed=rng).data for weight in weights])


def random_labels(num_qubits, num_settings, rng):
    shape = (num_settings, num_qubits)
    return rng.choice(list(STATES), shape), rng.choice(list(ROTATIONS), shape)


def exact_probabilities(channel, preparations, measurements):
    """Return the outcome probabilities of a Qiskit channel, or of a stack of Kraus operators."""
    channel = channel if isinstance(channel, np.ndarray) else SuperOp(channel)
    rows = []
    for preparation, measurement in zip(preparations, measurements, strict=True):
        state = Statevector.from_label("".join(STATES[label] for label in preparation[::-1]))
        rotation = np.eye(1)
        for label in measurement:
            rotation = np.kron(ROTATIONS[label], rotation)
        if isinstance(channel, SuperOp):
            output = DensityMatrix(state).evolve(channel).data
            rows.append(np.diag(rotation @ output @ rotation.conj().T).real)
        else:
            rows.append(np.sum(np.abs(rotation @ channel @ state.data) ** 2, axis=0))
    rows = np.clip(rows, 0, None)
    return rows / rows.sum(axis=1, keepdims=True)


def sampled_data(channel, num_settings, shots, seed, readout=None):
    """Return counts of random Pauli settings. ``readout`` has one assignment matrix per qubit."""
    rng = np.random.default_rng(seed)
    dim = channel.shape[-1] if isinstance(channel, np.ndarray) else channel.dim[0]
    labels = random_labels(dim.bit_length() - 1, num_settings, rng)
    probabilities = exact_probabilities(channel, *labels)
    if readout is not None:
        assignment = np.eye(1)
        for matrix in readout:
            assignment = np.kron(matrix, assignment)
        probabilities = probabilities @ assignment.T
    return ProcessData.from_labels(*labels, rng.multinomial(shots, probabilities))


def asymmetric_circuit(num_qubits):
    """Return a complex circuit that changes under any swap of qubits, transpose or conjugate."""
    circuit = QuantumCircuit(num_qubits)
    for qubit in range(num_qubits):
        circuit.ry(0.7 + 0.5 * qubit, qubit)
        circuit.rz(0.4 + 0.9 * qubit, qubit)
        if qubit:
            circuit.cx(qubit - 1, qubit)
    circuit.s(0)
    circuit.rx(0.6, num_qubits - 1)
    return circuit


def noisy_backend(error=None, readout=None):
    """Return Aer with ``error`` after each CX, by default a ZZ rotation and one-sided damping."""
    from qiskit_aer import AerSimulator, noise

    model = noise.NoiseModel(basis_gates=["u", "cx", "id"])
    model.add_all_qubit_quantum_error(noise.QuantumError(error or cx_error()), "cx")
    if readout is not None:
        model.add_all_qubit_readout_error(np.transpose(readout))
    return AerSimulator(noise_model=model)


def cx_error(angle=0.2, damping=0.05):
    decay = Kraus([np.diag([1, np.sqrt(1 - damping)]), np.sqrt(damping) * np.eye(2, k=1)])
    return Kraus(Operator(RZZGate(angle))).compose(decay, [0])


def with_cx_error(circuit, error=None):
    """Return the channel that really runs on `noisy_backend`, for a circuit of CX and 1q gates."""
    channel = SuperOp(np.eye(4**circuit.num_qubits))
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        channel = channel.compose(Operator(instruction.operation), qubits)
        if instruction.name == "cx":
            channel = channel.compose(error or cx_error(), qubits)
    return channel


def fidelity(first, second):
    """Return the fidelity of two channels, from their Choi matrices."""
    from qiskit.quantum_info import state_fidelity

    chois = [Choi(Kraus(list(c)) if isinstance(c, np.ndarray) else c) for c in (first, second)]
    return state_fidelity(*(DensityMatrix(c.data / c.dim[0]) for c in chois), validate=False)


def value_of(experiment_data, name="reconstruction"):
    """Wait for an experiment, and return its one result of this name."""
    experiment_data.block_for_results()
    assert not experiment_data.errors()
    (value,) = experiment_data.analysis_results(name, dataframe=True).value
    return value


def measured_file(name):
    """Return the path of a file of measured data, or skip the test."""
    if not os.environ.get("LOWRANK_QPT_DATA"):
        pytest.skip("LOWRANK_QPT_DATA does not name the folder of measured data")
    return Path(os.environ["LOWRANK_QPT_DATA"]) / name


def codes(result):
    return {warning.code for warning in result.warnings}
