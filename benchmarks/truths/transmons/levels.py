"""Density matrices of three-level qubits as real vectors, and channels as real matrices."""

from functools import reduce
from itertools import product

import numpy as np
from qiskit.quantum_info import Pauli

LEVELS = 3


def tensor(parts):
    """Return the product of one array for each qubit. Qubit 0 is the least significant."""
    return reduce(np.kron, list(parts)[::-1])


def occupations(num_qubits):
    """Return the level of each qubit in each state, with shape (3^n, n)."""
    return np.array(list(product(range(LEVELS), repeat=num_qubits)))[:, ::-1]


def embedded(unitary):
    """Return ``unitary`` on the qubit levels, and the identity where any qubit is in level 2."""
    levels = occupations(len(unitary).bit_length() - 1)
    inside = np.flatnonzero(levels.max(axis=1) < 2)
    whole = np.eye(len(levels), dtype=complex)
    whole[np.ix_(inside, inside)] = unitary
    return whole


def pauli_rotation(label, angle):
    """Return exp(-i angle P / 2), embedded."""
    pauli = Pauli(label).to_matrix()
    return embedded(np.cos(angle / 2) * np.eye(len(pauli)) - 1j * np.sin(angle / 2) * pauli)


class Space:
    """An orthonormal basis of Hermitian matrices, which is a product over the qubits.

    A qubit has I, X, Y and Z on its lower levels and the population of level 2. Only coherent
    leakage reaches the four coherences with level 2, so they are left out unless ``coherent``.
    """

    def __init__(self, num_qubits, coherent):
        own = [np.pad(Pauli(label).to_matrix(), (0, 1)) / np.sqrt(2) for label in "IXYZ"]
        own.append(np.diag([0, 0, 1]))
        for level, phase in product((0, 1), (1, 1j)) if coherent else ():
            half = phase * np.outer(np.eye(LEVELS)[level], np.eye(LEVELS)[2]) / np.sqrt(2)
            own.append(half + half.conj().T)
        self.num_qubits, self.own_size = num_qubits, len(own)
        self.basis = tensor([np.array(own, complex)] * num_qubits)  # (size, 3^n, 3^n)
        self.size = len(self.basis)
        self.populations = np.einsum("aii->ia", self.basis).real  # (3^n, size)
        self.paulis = np.flatnonzero(tensor([np.arange(len(own)) < 4] * num_qubits))

    def components(self, images):
        """Return the matrix of the map that takes each element of the basis to its image."""
        return (self.basis.reshape(self.size, -1).conj() @ images.reshape(self.size, -1).T).real

    def channel(self, *kraus):
        """Return the matrix of the channel with these Kraus operators."""
        return self.components(sum(one @ self.basis @ one.conj().T for one in kraus))

    def dissipator(self, jump):
        """Return the matrix of the Lindblad term with this jump operator."""
        loss = jump.conj().T @ jump
        return self.channel(jump) - self.components(loss @ self.basis + self.basis @ loss) / 2

    def on_qubit(self, matrix, qubit):
        """Return the matrix of a one-qubit map that acts on ``qubit``."""
        one = np.eye(self.own_size)
        return tensor(matrix if other == qubit else one for other in range(self.num_qubits))
