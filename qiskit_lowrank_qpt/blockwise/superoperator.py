"""The signed low-rank superoperator: a channel, a Lindbladian, or a difference of them."""

from dataclasses import dataclass
from math import isqrt
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Choi

from ..operators.channel import LowRankChannel
from ..operators.kraus import choi_vectors, trace_preserving
from ..operators.linalg import dagger
from ..support.checks import Array, check_integer, finite_array, read_only
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.serial import JsonFields

# Eigenvalues below this fraction of the largest are rounding noise.
_NEGLIGIBLE = 1e-12
# Wide enough for a matrix stored in single precision.
_HERMITIAN_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SignedSuperoperator(JsonFields):
    """The Hermiticity-preserving map rho -> sum_k w_k A_k rho A_k^H, in any dimension.

    Qiskit's ``Choi``, ``SuperOp`` and ``PTM`` accept it. The ``from_`` constructors return the
    eigendecomposition of the Choi matrix: orthonormal operators, by falling size of their weights.

    Args:
        operators: The operators A_k (r, d, d).
        weights: The real numbers w_k (r,), of either sign.
    """

    operators: Array
    weights: Array

    def __init__(self, operators: ArrayLike, weights: ArrayLike) -> None:
        stack = finite_array("operators", operators, complex)
        numbers = finite_array("weights", weights, float)
        square = stack.ndim == 3 and stack.shape[1] == stack.shape[2]
        if not square or not stack.size or numbers.shape != stack.shape[:1]:
            raise ValueError(
                f"operators and weights must have the shapes (r, d, d) and (r,), not "
                f"{stack.shape} and {numbers.shape}."
            )
        object.__setattr__(self, "operators", read_only(stack))
        object.__setattr__(self, "weights", read_only(numbers))

    @classmethod
    def from_factors(cls, vectors: Array, core: Array, rank: int | None = None) -> Self:
        """Build from the Hermitian part of the Choi matrix V C V^H, with V (d^2, k) and C (k, k).

        With a ``rank``, only that many of the largest eigenvalues are kept.
        """
        basis, triangle = np.linalg.qr(vectors)
        small = triangle @ core @ dagger(triangle)
        values, rotation = np.linalg.eigh((small + dagger(small)) / 2)
        kept = np.argsort(-np.abs(values))[: None if rank is None else check_integer("rank", rank)]
        kept = kept[: max(np.sum(np.abs(values) > _NEGLIGIBLE * np.abs(values).max()), 1)]
        dim = isqrt(len(vectors))
        return cls((basis @ rotation[:, kept]).T.reshape(-1, dim, dim).swapaxes(1, 2), values[kept])

    @classmethod
    def from_choi(cls, choi: Any, rank: int | None = None) -> Self:
        """Build from a Choi matrix (d^2, d^2) in Qiskit's convention, or any Qiskit channel."""
        plain = isinstance(choi, np.ndarray | list)
        matrix = _superoperator_matrix("choi", choi if plain else Choi(choi).data)
        if np.abs(matrix - dagger(matrix)).max() > _HERMITIAN_TOLERANCE * np.abs(matrix).max():
            raise ValueError(
                "choi is not Hermitian. If it acts on stacked columns, pass reshuffle(matrix)."
            )
        return cls.from_factors(np.eye(len(matrix)), matrix, rank)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.operators.shape[-1])

    @property
    def rank(self) -> int:
        """The number of operators."""
        return len(self.weights)

    def apply(self, states: ArrayLike) -> Array:
        """Return the image of each matrix in ``states`` (..., d, d)."""
        matrices = np.asarray(states)
        if matrices.shape[-2:] != (self.dim, self.dim):
            raise ValueError(
                f"states must be {self.dim} x {self.dim} matrices, but has shape {matrices.shape}."
            )
        terms = zip(self.weights, self.operators, strict=True)
        return np.asarray(sum(weight * one @ matrices @ dagger(one) for weight, one in terms))

    def trace_operator(self) -> Array:
        """Return sum_k w_k A_k^H A_k: the identity for a channel, and zero for a Lindbladian."""
        return np.tensordot(self.weights, dagger(self.operators) @ self.operators, 1)

    def norm(self) -> float:
        """Return the Frobenius norm of the Choi matrix, without building it."""
        triangle = np.linalg.qr(choi_vectors(self.operators)).R
        return float(np.linalg.norm((triangle * self.weights) @ dagger(triangle)))

    def to_channel(self) -> LowRankChannel:
        """Return the positive part, made trace preserving by the least change of its operators."""
        own = self.from_factors(choi_vectors(self.operators), np.diag(self.weights))
        positive = own.weights > 0
        if not positive.any():
            raise ValueError("The map has no positive part, so no channel is near it.")
        kraus = np.sqrt(own.weights[positive])[:, None, None] * own.operators[positive]
        return LowRankChannel(trace_preserving(kraus))

    def to_quantumchannel(self) -> Choi:
        """Return Qiskit's d^2 x d^2 ``Choi``."""
        require_memory(
            2 * COMPLEX_BYTES * self.dim**4,
            f"The Choi matrix in dimension {self.dim}",
            "Work with `operators` and `weights` instead.",
        )
        vectors = choi_vectors(self.operators)
        return Choi((vectors * self.weights) @ dagger(vectors))

    def __sub__(self, other: "SignedSuperoperator") -> Self:
        if not isinstance(other, SignedSuperoperator):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(f"Maps of dimensions {self.dim} and {other.dim} have no difference.")
        operators = np.concatenate([self.operators, other.operators])
        return type(self)(operators, np.concatenate([self.weights, -other.weights]))

    def __repr__(self) -> str:
        negative = int(np.sum(self.weights < 0))
        return f"SignedSuperoperator(dim={self.dim}, rank={self.rank}, negative={negative})"


def reshuffle(matrix: ArrayLike) -> Array:
    """Turn the matrix (d^2, d^2) that acts on stacked columns into the Choi matrix, or back.

    This is the reshaping map of Lang and Lu: it takes B (x) C to vec(C) vec(B)^T.
    """
    square = _superoperator_matrix("matrix", matrix)
    return square.reshape((isqrt(len(square)),) * 4).transpose(3, 1, 2, 0).reshape(square.shape)


def _superoperator_matrix(name: str, matrix: ArrayLike) -> Array:
    square = finite_array(name, matrix, complex)
    if square.ndim != 2 or not square.size or square.shape != (isqrt(len(square)) ** 2,) * 2:
        raise ValueError(f"{name} must have shape (d^2, d^2), not {square.shape}.")
    return square
