"""The Pauli basis. Index sum_q 4^q p_q has I, X, Y, Z = 0, 1, 2, 3 on qubit q, as in Qiskit."""

import re
from collections.abc import Sequence

import numpy as np

from ..support.checks import Array, read_only

PAULIS = read_only(
    np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
)


def pauli_label(index: int, num_qubits: int) -> str:
    """Return the label of a Pauli operator, with qubit 0 rightmost."""
    return "".join("IXYZ"[(index >> 2 * qubit) & 3] for qubit in reversed(range(num_qubits)))


def sparse_label(label: str, qubits: Sequence[object]) -> str:
    """Return a Pauli label by the numbers of its ``qubits``: ZIX on 4, 5, 7 is ``"X4 Z7"``."""
    acting = (pair for pair in zip(label[::-1], qubits, strict=True) if pair[0] != "I")
    return " ".join(f"{letter}{qubit}" for letter, qubit in acting) or "I"


def with_sparse_labels(text: str, qubits: Sequence[object]) -> str:
    """Return ``text`` with a `sparse_label` for each Pauli label whose order matters."""

    def named(label: re.Match[str]) -> str:
        return label[0] if len(set(label[0])) < 2 else sparse_label(label[0], qubits)

    return re.sub(rf"\b[IXYZ]{{{len(qubits)}}}\b", named, text)


def pauli_coefficients(matrices: Array) -> Array:
    """Return c (..., 4^n) with M = sum_P c_P P, for M (..., 2^n, 2^n), in O(n 4^n) steps."""
    num_qubits = matrices.shape[-1].bit_length() - 1
    tensor = matrices.reshape(-1, *(2,) * (2 * num_qubits)).transpose(_interleaved(num_qubits))
    coefficients = _on_each_qubit(PAULIS.reshape(4, 4).conj() / 2, tensor, num_qubits)
    return coefficients.reshape(*matrices.shape[:-2], -1)


def pauli_sum(coefficients: Array) -> Array:
    """Return sum_P c_P P (..., 2^n, 2^n), the inverse of `pauli_coefficients`."""
    num_qubits = (coefficients.shape[-1].bit_length() - 1) // 2
    flat = coefficients.reshape(-1, 4**num_qubits)
    tensor = _on_each_qubit(PAULIS.reshape(4, 4).T, flat, num_qubits)
    tensor = tensor.reshape(-1, *(2,) * (2 * num_qubits))
    matrices = tensor.transpose(np.argsort(_interleaved(num_qubits)))
    return matrices.reshape(*coefficients.shape[:-1], 2**num_qubits, 2**num_qubits)


def bloch_vectors(kets: Array) -> Array:
    """Return the Bloch vectors (..., 3) of one-qubit kets (..., 2)."""
    coherence = 2 * kets[..., 0].conj() * kets[..., 1]
    height = np.abs(kets[..., 0]) ** 2 - np.abs(kets[..., 1]) ** 2
    return np.stack([coherence.real, coherence.imag, height], axis=-1)


def _interleaved(num_qubits: int) -> list[int]:
    pairs = [(1 + axis, 1 + num_qubits + axis) for axis in range(num_qubits)]
    return [0, *(axis for pair in pairs for axis in pair)]


def _on_each_qubit(matrix: Array, tensor: Array, num_qubits: int) -> Array:
    for _ in range(num_qubits):
        tensor = tensor.reshape(len(tensor), 4, -1).swapaxes(1, 2) @ matrix.T
    return tensor


def compatible_paulis(measurements: Array) -> Array:
    """Return the indices (bases, 2^n) of the Pauli operators that each Pauli basis reads.

    Column j is the operator that acts on the qubits whose bits are set in j.
    """
    num_qubits = measurements.shape[1]
    letters = np.searchsorted(["I", "X", "Y", "Z"], measurements)
    acts = np.arange(2**num_qubits) >> np.arange(num_qubits)[:, None] & 1
    return (letters * 4 ** np.arange(num_qubits)) @ acts
