"""Test generators without symmetry, and their evolution from QuTiP alone."""

import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SparsePauliOp, SuperOp

from qiskit_lowrank_qpt import ProcessData
from qiskit_lowrank_qpt.lindblad import TimeSeriesData
from tests.oracles import exact_probabilities, random_labels

X, Y, Z = (SparsePauliOp(label).to_matrix() for label in "XYZ")
LOWER = np.array([[0, 1], [0, 0]], complex)

QUBIT = (0.6 * X - 0.3 * Y + 0.4 * Z, [np.sqrt(0.2) * LOWER, np.sqrt(0.04) * Z])
PAIR_TERMS = {"IX": 0.6, "YI": -0.35, "IZ": 0.2, "ZZ": 0.3, "XY": 0.15}
PAIR = (
    SparsePauliOp.from_list(PAIR_TERMS.items()).to_matrix(),
    [np.sqrt(0.1) * np.kron(np.eye(2), LOWER), np.sqrt(0.03) * np.kron(Z, np.eye(2))],
)


def random_operators(dim, num_jumps, seed):
    """Return a Hamiltonian and jump operators that are neither traceless nor orthogonal."""
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(1 + num_jumps, dim, dim, 2)).view(complex)[..., 0] / dim
    return matrices[0] + matrices[0].conj().T, 0.3 * matrices[1:]


def liouvillian(hamiltonian, jumps):
    return qutip.liouvillian(qutip.Qobj(hamiltonian), [qutip.Qobj(jump) for jump in jumps]).full()


def evolved(system, time):
    return SuperOp(qutip.Qobj(time * liouvillian(*system)).expm().full())


def as_circuit(channel):
    circuit = QuantumCircuit(channel.num_qubits)
    circuit.append(Kraus(channel).to_instruction(), circuit.qubits)
    return circuit


def sampled_series(channel_at, times, num_settings, shots, seed, assignment=None):
    """Return counts of the same random settings at each time, or with no shots, probabilities."""
    rng = np.random.default_rng(seed)
    labels = random_labels(channel_at(times[0]).num_qubits, num_settings, rng)
    snapshots = []
    for time in times:
        seen = exact_probabilities(channel_at(time), *labels)
        seen = seen if assignment is None else seen @ assignment.T
        counts = rng.multinomial(shots, seen) if shots else seen
        snapshots.append(ProcessData.from_labels(*labels, counts))
    return TimeSeriesData.from_snapshots(snapshots, times)


def relative_errors(generator, system):
    """Return the relative Frobenius errors of the Hamiltonian and of the dissipator."""
    dissipator = liouvillian(0 * system[0], system[1])
    return (
        np.linalg.norm(generator.hamiltonian - system[0]) / np.linalg.norm(system[0]),
        np.linalg.norm(generator.dissipator().data - dissipator) / np.linalg.norm(dissipator),
    )
