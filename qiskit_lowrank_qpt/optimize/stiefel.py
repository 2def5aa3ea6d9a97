"""The complex Stiefel manifold: matrices X (m, d) with X^H X = I.

Stacked Kraus operators lie on it exactly when they preserve the trace. The metric is the
Euclidean one, Re Tr(A^H B).
"""

import numpy as np
from scipy.linalg import expm, get_blas_funcs, get_lapack_funcs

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


def retract_polar(point: Array, tangent_vector: Array) -> Array:
    """Return the point nearest to X + V."""
    return polar_factor(point + tangent_vector)


def retract_cayley(point: Array, tangent_vector: Array) -> Array:
    """Return (I - W/2)^-1 (I + W/2) X, for the skew matrix W with W X = V.

    W = L R^H has rank 2d, so the Woodbury identity leaves a system of that size in place of m.
    """
    halved = tangent_vector - point @ (dagger(point) @ tangent_vector) / 2
    left, right = np.hstack([halved, point]), dagger(np.hstack([point, -halved]))
    system = np.eye(len(right)) - right @ left / 2
    return point + left @ np.linalg.solve(system, right @ point)


def retract_exponential(point: Array, tangent_vector: Array) -> Array:
    """Return the end of the geodesic, exp(V X^H - X V^H) X exp(-X^H V).

    The first factor acts only on the span of X and V. Both are unitary for any X, so rounding
    errors do not grow from step to step.
    """
    span = np.linalg.qr(np.hstack([point, tangent_vector]))[0]
    position, velocity = dagger(span) @ point, dagger(span) @ tangent_vector
    outer, inner = velocity @ dagger(position), dagger(position) @ velocity
    return span @ (expm(outer - dagger(outer)) @ position @ expm((dagger(inner) - inner) / 2))


RETRACTIONS = {
    "qr": retract_qr,
    "polar": retract_polar,
    "cayley": retract_cayley,
    "exponential": retract_exponential,
}


def orthonormalize(matrix: Array) -> Array:
    """Return the Q of ``matrix`` = QR, where R has a positive diagonal, for any conditioning."""
    isometry, triangle = np.linalg.qr(matrix)
    return isometry * np.exp(1j * np.angle(np.diagonal(triangle)))
