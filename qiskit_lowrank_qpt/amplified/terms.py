"""The terms of an error generator, as they act on Pauli transfer matrices.

    L(rho) = -i [sum_P a_P P / 2, rho] + sum_PQ Gamma_PQ (P rho Q - {Q P, rho} / 2)

The parameters are the angles a_P, the Pauli rates Gamma_PP, and the real and imaginary parts of the
other Gamma_PQ (Blume-Kohout and co-authors, "A taxonomy of small Markovian errors"). exp(L) is a
channel where Gamma is positive.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Self

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from ..operators.linalg import dagger
from ..operators.lindbladian import Lindbladian
from ..operators.matrix_functions import exponential_derivatives
from ..operators.paulis import pauli_coefficients, pauli_label, pauli_sum
from ..support.checks import Array

ANGLE, RATE, REAL, IMAGINARY = range(4)
# P_a P_b = phase[a, b] P_(a xor b) on one qubit.
_PHASES = np.array([[1, 1, 1, 1], [1, 1, 1j, -1j], [1, -1j, 1, 1j], [1, 1j, -1j, 1]])
# The relative error that the derivative of exp(L) may have.
_TOLERANCE = 1e-7
# What a term of each kind adds to the upper triangle of Gamma, whose diagonal counts half.
_IN_RATE_MATRIX = np.array([0, 0.5, 1, 1j])
_KIND_NAMES = ("rotation", "rate", "real part", "imaginary part")


@dataclass(frozen=True, eq=False)
class Terms:
    """Some terms, each with its ``kind`` and the indices of its two Pauli operators."""

    num_qubits: int
    kind: Array
    first: Array
    second: Array

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(
            self.num_qubits, self.kind[chosen], self.first[chosen], self.second[chosen]
        )

    def names(self) -> list[str]:
        """Return a name for each term, such as "rotation IZ" or "real part IX IY"."""
        labels = [pauli_label(index, self.num_qubits) for index in range(4**self.num_qubits)]
        return [
            f"{_KIND_NAMES[kind]} {labels[first]}" + f" {labels[second]}" * (kind > RATE)
            for kind, first, second in np.transpose([self.kind, self.first, self.second]).tolist()
        ]

    @cached_property
    def weight(self) -> Array:
        """The number of qubits that each term acts on."""
        letters = (self.first | self.second)[:, None] >> 2 * np.arange(self.num_qubits) & 3
        return np.count_nonzero(letters, axis=1)

    @cached_property
    def is_diagonal(self) -> Array:
        """Whether the first Pauli operator of each term has only I and Z."""
        letters = self.first[:, None] >> 2 * np.arange(self.num_qubits) & 3
        return np.asarray(np.isin(letters, [0, 3]).all(axis=1))

    @cached_property
    def basis(self) -> csr_array:
        """The flattened transfer matrix (terms, D^2) of each term, which has one entry a column."""
        size, phase = 4**self.num_qubits, reduce(np.kron, [_PHASES] * self.num_qubits)
        a, b, j, kind = (
            self.first[:, None],
            self.second[:, None],
            np.arange(size),
            self.kind[:, None],
        )
        jump = phase[a, j] * phase[a ^ j, b] - phase[b, a] * (phase[a ^ b, j] + phase[j, a ^ b]) / 2
        entries = np.choose(kind, [phase[a, j].imag, jump.real, 2 * jump.real, -2 * jump.imag])
        places = np.where(kind == ANGLE, a ^ j, a ^ b ^ j) * size + j
        starts = size * np.arange(len(self) + 1)
        return csr_array((entries.ravel(), places.ravel(), starts), shape=(len(self), size**2))

    @cached_property
    def relaxation(self) -> Array:
        """The share (qubits, terms) of each term in the rate at which <Z> is drawn to +1."""
        entries = 3 * 4 ** np.arange(self.num_qubits) * 4**self.num_qubits
        return np.asarray(self.basis[:, entries].toarray().T)

    def generator(self, values: Array) -> Array:
        """Return the transfer matrix (D, D) of L."""
        return (self.basis.T @ values).reshape(4**self.num_qubits, -1)

    def rate_matrix(self, values: Array) -> Array:
        """Return Gamma (D, D), whose row and column for the identity are zero."""
        upper = np.zeros((4**self.num_qubits,) * 2, complex)
        np.add.at(upper, (self.first, self.second), _IN_RATE_MATRIX[self.kind] * values)
        return upper + dagger(upper)

    def cuts(self, values: Array) -> Array:
        """Return the slopes (m, terms) of v^H Gamma v for each negative eigenvector v of Gamma."""
        rates, vectors = np.linalg.eigh(self.rate_matrix(values))
        negative = vectors.T[rates < -np.finfo(float).resolution * np.abs(rates).max()]
        products = negative[:, self.first].conj() * negative[:, self.second]
        return np.real(2 * _IN_RATE_MATRIX[self.kind] * products)

    def positive(self, values: Array) -> Array:
        """Return ``values`` with enough Pauli errors to make Gamma positive, at the same trace."""
        (rates, vectors), is_rate = np.linalg.eigh(self.rate_matrix(values)), self.kind == RATE
        # Either lift outweighs the negative part. The second stays within the terms that cause it.
        sizes, lacking = np.abs(vectors), (-rates).clip(0)
        lifts = np.full(len(rates), lacking.max()), sizes @ (lacking * sizes.sum(axis=0))
        lifted = values + min(lifts, key=np.sum)[self.first] * is_rate
        scale = max(rates.sum(), 0.0) / (lifted[is_rate].sum() or 1.0)
        return np.where(self.kind == ANGLE, values, scale * lifted)

    def lindbladian(self, values: Array) -> Lindbladian:
        """Return L, for ``values`` whose Gamma is positive."""
        angles = np.bincount(self.first, values * (self.kind == ANGLE), 4**self.num_qubits)
        rates, vectors = np.linalg.eigh(self.rate_matrix(values))
        return Lindbladian(pauli_sum(angles / 2), pauli_sum((vectors * rates.clip(0) ** 0.5).T))


class Exponential:
    """The noisy operation exp(L) U as a transfer ``matrix``, and its derivatives.

    L is the sum of the flattened matrices ``basis`` (terms, D^2), each times one of ``values``.
    """

    def __init__(self, basis: csr_array, values: Array, ideal: Array) -> None:
        self._basis, self._ideal = basis, ideal
        self._generator = (basis.T @ values).reshape(ideal.shape)
        self.matrix = expm(self._generator) @ ideal
        self._derivatives: Array | None = None

    def prepare(self) -> None:
        """Do the work that all calls of `pull_back` share."""
        # The cheaper way round: the derivative is applied to few terms, or its adjoint to slopes.
        if self._derivatives is None and self._basis.shape[0] <= 16 * len(self._ideal):
            terms = self._basis.toarray().reshape(-1, *self._ideal.shape)
            derivatives = exponential_derivatives(self._generator, terms, _TOLERANCE) @ self._ideal
            self._derivatives = derivatives.reshape(len(terms), -1)

    def pull_back(self, slopes: Array) -> Array:
        """Return the gradient (m, terms) of functions with these ``slopes`` (m, D, D)."""
        self.prepare()
        if self._derivatives is not None:
            return slopes.reshape(len(slopes), -1) @ self._derivatives.T
        pulled = exponential_derivatives(self._generator.T, slopes @ self._ideal.T, _TOLERANCE)
        return (self._basis @ pulled.reshape(len(slopes), -1).T).T


@cache
def all_terms(num_qubits: int) -> Terms:
    """Return every term: the angles and the rates, each in Pauli order, then the rest."""
    paulis = np.arange(1, 4**num_qubits)
    low, high = np.add(np.triu_indices(len(paulis), 1), 1)
    kind = np.repeat(range(4), [len(paulis), len(paulis), len(low), len(low)])
    return Terms(
        num_qubits, kind, np.r_[paulis, paulis, low, low], np.r_[paulis, paulis, high, high]
    )


def pauli_transfer(unitary: Array) -> Array:
    """Return the Pauli transfer matrix (D, D) of a unitary, as Qiskit's ``PTM``."""
    paulis = pauli_sum(np.eye(len(unitary) ** 2))
    return np.ascontiguousarray(pauli_coefficients(unitary @ paulis @ dagger(unitary)).real.T)


def z_factors(angles: Array, components: int = 4) -> Array:
    """Return each qubit's transfer matrix (m, qubits, c, c) for Z ``angles`` (m, qubits)."""
    factors = np.tile(np.eye(components), (*angles.shape, 1, 1))
    factors[..., 1, 1] = factors[..., 2, 2] = np.cos(angles)
    factors[..., 2, 1], factors[..., 1, 2] = np.sin(angles), -np.sin(angles)
    return factors


@cache
def rotation_signs(num_qubits: int) -> Array:
    """Return s (D, D), for which a rotation about P takes the component Q to s_PQ (P xor Q)."""
    return np.asarray(reduce(np.kron, [_PHASES] * num_qubits).imag)
