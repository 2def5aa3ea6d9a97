"""Small pieces of linear algebra on stacks of matrices. Qubit 0 is the least significant."""

import numpy as np

from ..support.checks import Array


def dagger(matrices: Array) -> Array:
    """Return the adjoint of each matrix in a stack (..., m, n)."""
    return matrices.conj().swapaxes(-1, -2)


def polar_factor(matrix: Array) -> Array:
    """Return the isometry nearest to ``matrix`` (m, n), m >= n, in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def traceless(matrices: Array) -> Array:
    """Return each of ``matrices`` (..., d, d) without its multiple of the identity."""
    dim = matrices.shape[-1]
    return matrices - np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] * (np.eye(dim) / dim)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return independent complex Gaussian entries of unit variance."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def tensor_vectors(factors: Array) -> Array:
    """Return the products (m, 2^n) of one-qubit vectors (m, n, 2)."""
    product = np.ones((len(factors), 1), factors.dtype)
    for qubit in range(factors.shape[1]):
        product = (factors[:, qubit, :, None] * product[:, None, :]).reshape(len(factors), -1)
    return product


def tensor_matrices(factors: Array) -> Array:
    """Return the products (m, 2^n, 2^n) of one-qubit matrices (m, n, 2, 2), or of any shape."""
    product = np.ones((len(factors), 1, 1), factors.dtype)
    for qubit in range(factors.shape[1]):
        blocks = factors[:, qubit, :, None, :, None] * product[:, None, :, None, :]
        product = blocks.reshape(len(factors), factors.shape[2] * product.shape[1], -1)
    return product


def bit_reversal(num_qubits: int) -> Array:
    """Return the permutation of 2^n indices that reverses the order of the qubits."""
    return np.arange(2**num_qubits).reshape((2,) * num_qubits).T.ravel()


def real_vectors(matrices: Array) -> Array:
    """Return the real vectors (..., d^2) of Hermitian matrices (..., d, d)."""
    # For a Hermitian matrix, this is Re M + Im M with its columns stacked.
    return (matrices.real - matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def hermitian_matrices(vectors: Array) -> Array:
    """Return the matrices that `real_vectors` was given."""
    dim = round(vectors.shape[-1] ** 0.5)
    square = vectors.reshape(*vectors.shape[:-1], dim, dim)
    return (0.5 - 0.5j) * square + (0.5 + 0.5j) * square.swapaxes(-1, -2)


def hermitian_part(matrices: Array) -> Array:
    """Return (M + M^H) / 2 for each of ``matrices`` (..., d, d)."""
    return (matrices + dagger(matrices)) / 2
