"""Random gates on four backends, with what each really does, from Qiskit's operators alone."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.quantum_info import PTM, Chi, Choi, Operator, SuperOp, pauli_basis, process_fidelity
from qiskit_aer import AerSimulator, noise
from scipy.linalg import expm, logm

BACKENDS = ("Noiseless Aer", "Noisy Aer", "FakeManilaV2", "FakeNairobiV2")


@cache
def fake(name):
    from qiskit_ibm_runtime import fake_provider

    backend = getattr(fake_provider, name)()
    return backend, noise.NoiseModel.from_backend(backend)


def noisy_aer(rng):
    """Return a simulator with damping, a rotation and asymmetric readout, and its gates' errors."""
    damping = [noise.amplitude_damping_error(one) for one in rng.uniform(0.002, 0.02, 2)]
    turns = RXGate(rng.normal(0, 0.02)), RZZGate(rng.normal(0, 0.05))
    one, two = (noise.coherent_unitary_error(turn.to_matrix()) for turn in turns)
    errors = {"sx": one.compose(noise.amplitude_damping_error(rng.uniform(0.001, 0.005)))}
    errors["cx"] = two.compose(damping[0].tensor(damping[1]))
    model = noise.NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.04, 0.96]])
    return AerSimulator(noise_model=model), lambda name, qubits: errors.get(name)


def random_gate(num_qubits, rng):
    """Return a circuit of native gates on a line, with random angles."""
    circuit = QuantumCircuit(num_qubits)
    for layer in range(2):
        for qubit in range(num_qubits):
            circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
            circuit.sx(qubit)
            if layer:
                circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
            elif qubit:
                circuit.cx(qubit - 1, qubit)
    return circuit


def setup(name, num_qubits, rng):
    """Return a backend, a random circuit, and the SuperOp that the one makes of the other."""
    backend, error_of = AerSimulator(), lambda name, qubits: None
    if name == "Noisy Aer":
        backend, error_of = noisy_aer(rng)
    elif name.startswith("Fake"):
        backend, model = fake(name)

        def error_of(name, qubits):
            return model._local_quantum_errors.get(name, {}).get(tuple(qubits))

    circuit, truth = random_gate(num_qubits, rng), SuperOp(np.eye(4**num_qubits))
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        for part in filter(None, [item.operation, error_of(item.name, qubits)]):
            truth = truth.compose(SuperOp(part), qubits)
    return backend, circuit, truth


def coefficients(matrix):
    paulis = pauli_basis(len(matrix).bit_length() - 1).to_matrix(array=True)
    return np.einsum("pab,ba->p", paulis, matrix)[1:] / len(matrix)


def trace_distance(first, second):
    difference = Choi(first).data - Choi(second).data
    return np.abs(np.linalg.eigvalsh(difference)).sum() / (2 * len(difference) ** 0.5)


def true_budget(truth, ideal):
    """Return the entries of an error budget. Terms are in Qiskit's order of the Pauli operators."""
    dim = truth.dim[0]
    error = SuperOp(Operator(ideal)).adjoint().compose(truth)
    leading = np.linalg.eigh(Choi(error).data)[1][:, -1].reshape(dim, dim).T
    left, _, right = np.linalg.svd(leading)
    turn = left @ right * np.exp(-1j * np.angle(np.trace(left @ right)))
    chances = np.diag(Chi(error.compose(Operator(turn).adjoint(), front=True)).data).real / dim
    infidelity = 1 - process_fidelity(error, require_cp=False)
    coherent = chances[0] - 1 + infidelity
    return {
        "infidelity": infidelity,
        "coherent_infidelity": coherent,
        "coherent_fraction": coherent / max(infidelity, 1e-9),
        "rotations": 2 * coefficients(1j * logm(turn)).real,
        "pauli_errors": chances[1:],
        "unitarity": np.sum(PTM(error).data[1:, 1:].real ** 2) / (dim**2 - 1),
    }


def true_weights(truth, rank):
    """Return the weights of this many Kraus operators, and a depolarising part for the rest."""
    values = np.linalg.eigvalsh(Choi(truth).data)[::-1] / truth.dim[0]
    rest = values[rank:].mean() if rank < len(values) else 0.0
    return np.append(values[:rank] - rest, rest * len(values))


def true_generator(truth, near):
    """Return H and the rates (P, Q) with ``truth`` = exp(D) exp(-i [H, .]), for H ``near`` one."""
    dim, unitary = len(near), expm(-1j * near)
    paulis = pauli_basis(dim.bit_length() - 1).to_matrix(array=True)[1:]
    for _ in range(6):
        chi = Chi(SuperOp(logm(truth.data @ SuperOp(Operator(unitary)).adjoint().data))).data / dim
        unitary = expm(1j * np.tensordot(chi[1:, 0].imag, paulis, 1)) @ unitary
    values, vectors = np.linalg.eig(unitary)
    levels = np.diag(np.linalg.solve(vectors, near @ vectors)).real
    levels = levels - np.angle(values * np.exp(1j * levels))
    return vectors * levels @ np.linalg.inv(vectors), chi[1:, 1:]


def relaxation_rates(rates):
    """Return 1 / T1 of each qubit and then 1 / T2, from the matrix of Pauli rates."""
    num_qubits = len(rates).bit_length() // 2
    labels, own = pauli_basis(num_qubits).to_labels()[1:], np.diag(rates).real
    return np.array(
        [
            own @ [weights["IXYZ".index(label[-1 - qubit])] for label in labels]
            for weights in ([0, 2, 2, 0], [0, 1, 1, 2])
            for qubit in range(num_qubits)
        ]
    )
