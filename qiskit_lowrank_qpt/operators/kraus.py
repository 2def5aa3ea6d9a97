"""Operations on stacks of Kraus operators (r, d, d)."""

import numpy as np

from ..support.checks import Array
from .linalg import dagger, polar_factor

# Weights below this fraction of the total are rounding noise of an eigendecomposition.
_NEGLIGIBLE_WEIGHT = 1e-13


def canonical_kraus(kraus: Array) -> Array:
    """Return orthogonal Kraus operators of the same map, heaviest first."""
    flat = kraus.reshape(len(kraus), -1)
    _, vectors = np.linalg.eigh(flat @ dagger(flat))
    return (dagger(vectors[:, ::-1]) @ flat).reshape(kraus.shape)


def kraus_weights(kraus: Array) -> Array:
    """Return Tr(K^H K) / d for each operator. For a channel they sum to one."""
    return np.sum(np.abs(kraus) ** 2, axis=(1, 2)) / kraus.shape[-1]


def minimal_kraus(kraus: Array) -> Array:
    """Return the canonical Kraus operators, without those of no weight."""
    kraus = canonical_kraus(kraus)
    weights = kraus_weights(kraus)
    return kraus[weights >= _NEGLIGIBLE_WEIGHT * weights.sum()]


def padded_stack(stacks: list[Array]) -> Array:
    """Return stacks of any ranks as one array (stacks, r, d, d), filled up with zeros."""
    if len({stack.shape[1:] for stack in stacks}) != 1 or stacks[0].ndim != 3:
        raise ValueError("Each outcome needs a matrix, or a stack of them, all of one size.")
    rank = max(map(len, stacks))
    return np.array([np.pad(one, [(0, rank - len(one)), (0, 0), (0, 0)]) for one in stacks])


def trace_preserving(kraus: Array) -> Array:
    """Return the nearest Kraus operators with sum_k K_k^H K_k = I."""
    return polar_factor(kraus.reshape(-1, kraus.shape[-1])).reshape(kraus.shape)


def trace_defect(kraus: Array) -> float:
    """Return the largest entry of sum_k K_k^H K_k - I."""
    stacked = kraus.reshape(-1, kraus.shape[-1])
    return float(np.abs(dagger(stacked) @ stacked - np.eye(kraus.shape[-1])).max())


def choi_vectors(kraus: Array) -> Array:
    """Return the columns A (d^2, r) for which Qiskit's Choi matrix is A A^H."""
    return kraus.swapaxes(1, 2).reshape(len(kraus), -1).T


def kraus_from_choi(choi: Array) -> Array:
    """Return Kraus operators of the positive part of a Choi matrix, heaviest first."""
    dim = round(len(choi) ** 0.5)
    values, vectors = np.linalg.eigh(choi)
    kept = np.flatnonzero(values > _NEGLIGIBLE_WEIGHT * np.abs(values).sum())[::-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, dim, dim).swapaxes(1, 2)


def choi_matrix(kraus: Array, white: float = 0.0) -> Array:
    """Return Qiskit's Choi matrix of operators (r, d, d) with a depolarising part."""
    vectors = choi_vectors(kraus)
    choi = ((1 - white) * vectors) @ dagger(vectors)
    choi.flat[:: len(choi) + 1] += white / kraus.shape[1]
    return choi
