"""The complex Stiefel manifold: matrices X (m, d) with X^H X = I.

Stacked Kraus operators lie on it exactly when they preserve the trace. The metric is the
Euclidean one, Re Tr(A^H B).
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..operators.linalg import complex_normal, dagger, polar_factor
from ..support.checks import Array


def random_point(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Return a Haar-random point."""
    return orthonormalize(complex_normal(rng, (rows, columns)))


def project(point: Array, vector: Array) -> Array:
    """Return the part of ``vector`` that is tangent at ``point``: V - X (X^H V + V^H X) / 2."""
    overlap = dagger(point) @ vector
    return vector - point @ ((overlap + dagger(overlap)) / 2)


def retract_qr(point: Array, tangent_vector: Array) -> Array:
    """Return the Q of X + V = QR, where R has a positive diagonal.

    For tangent V the Gram matrix is I + V^H V, so its Cholesky factor gives R safely, in a
    fraction of the time of Householder reflections.
    """
    moved = np.ascontiguousarray(point + tangent_vector, dtype=complex)
    herk, trsm = get_blas_funcs(("herk", "trsm"), (moved,))
    (potrf,) = get_lapack_funcs(("potrf",), (moved,))
    # The transpose is in Fortran order, which spares the copies.
    factor, failed = potrf(herk(1.0, moved.T, lower=1), lower=1, overwrite_a=1, clean=0)
    if failed:
        return polar_factor(moved)
    return trsm(1.0, factor, moved.T, lower=1, overwrite_b=1).T


def orthonormalize(matrix: Array) -> Array:
    """Return the Q of ``matrix`` = QR, where R has a positive diagonal, for any conditioning."""
    isometry, triangle = np.linalg.qr(matrix)
    return isometry * np.exp(1j * np.angle(np.diagonal(triangle)))
