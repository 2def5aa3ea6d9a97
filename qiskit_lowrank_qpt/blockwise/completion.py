"""From some blocks of a Hermitian matrix of low rank to the whole of it, in factors."""

import numpy as np

from ..fitting.value_search import EXACT
from ..operators.linalg import dagger
from ..support.checks import Array
from .blocks import BlockData
from .iteration import Factors
from .superoperator import SignedSuperoperator


def complete_rows(left: Array, right: Array, rows: list[int]) -> SignedSuperoperator:
    """Return the map whose block ``rows`` are U V^H (Algorithm 5), in the basis of the frame.

    V spans the range of the whole matrix, which is therefore V C V^H, with V[rows] C = U. This
    holds if the blocks where those rows meet their own columns have the whole rank.
    """
    dim = len(left) // len(rows)
    basis, triangle = np.linalg.qr(right)
    vectors, values, turn = np.linalg.svd(left @ dagger(triangle), full_matrices=False)
    kept = values >= EXACT * values[0]
    basis = basis @ dagger(turn[kept])
    anchor = basis.reshape(dim, dim, -1)[rows].reshape(len(left), -1)
    core = np.linalg.lstsq(anchor, (vectors * values)[:, kept], rcond=EXACT)[0]
    return SignedSuperoperator.from_factors(basis, core)


def complete_from_corner(left: Array, right: Array, rows: list[int]) -> SignedSuperoperator:
    """Return the map with these block ``rows`` by Remark 3.14, in the basis of the frame.

    Each block is K_kl = K_k1 K_11^+ K_1l, so only the corner K_11 needs an SVD. Here the rows share
    their factors, and so the result keeps the low rank, which the remark does not promise.
    """
    dim = len(left) // len(rows)
    corner = left @ dagger(right.reshape(dim, dim, -1)[rows].reshape(len(left), -1))
    vectors, values, turn = np.linalg.svd((corner + dagger(corner)) / 2)
    kept = np.flatnonzero(values >= EXACT * values[0])[: left.shape[1]]
    inverse = dagger(turn[kept]) / values[kept] @ dagger(vectors[:, kept])
    return SignedSuperoperator.from_factors(right, dagger(left) @ inverse @ left)


def synchronise(data: BlockData, diagonal: list[Factors]) -> SignedSuperoperator:
    """Return the map with these ``diagonal`` blocks and the others of ``data`` (section 3.6.1).

    Each diagonal block W_k E_k W_k^H, with signs E_k, fixes its part W_k G_k of the factor up to
    a pseudo-unitary G_k. A block W_k C W_l^H then says that G_k = C E_l G_l. That is linear in the
    G for either sign, so the lowest eigenvectors of its normal equations give all of them at once.
    """
    roots, signs = map(np.array, zip(*map(_signed_root, diagonal), strict=True))
    dim, _, rank = roots.shape
    normal = np.zeros((dim, dim, rank, rank), complex)
    for (first, second), values in zip(data.pairs, data.off_diagonal, strict=True):
        link = _link(data.observables, roots[first], roots[second], values)
        for one, other, block in ((first, second, link), (second, first, dagger(link))):
            step = block * signs[other]
            normal[one, one] += np.eye(rank)
            normal[other, other] += dagger(step) @ step
            normal[one, other] -= step
            normal[other, one] -= dagger(step)
    lowest = np.linalg.eigh(normal.swapaxes(1, 2).reshape(dim * rank, -1))[1][:, :rank]
    factor = roots @ lowest.reshape(dim, rank, rank)
    core = _core(factor, (roots * signs[:, None]) @ dagger(roots))
    return SignedSuperoperator.from_factors(factor.reshape(-1, rank), core)


def _signed_root(block: Factors) -> tuple[Array, Array]:
    """Return W (d, r) and signs E (r,) for which W E W^H is the Hermitian part of ``block``."""
    matrix = block.left @ dagger(block.right)
    values, vectors = np.linalg.eigh((matrix + dagger(matrix)) / 2)
    kept = np.argsort(-np.abs(values))[: block.left.shape[1]]
    return vectors[:, kept] * np.sqrt(np.abs(values[kept])), np.sign(values[kept])


def _link(observables: Array, first: Array, second: Array, values: Array) -> Array:
    """Return the C (r, r) that best gives ``values`` = Tr[O first C second^H]."""
    design = (dagger(second) @ observables @ first).swapaxes(1, 2).reshape(len(values), -1)
    return np.linalg.lstsq(design, values, rcond=EXACT)[0].reshape(first.shape[1], -1)


def _core(factor: Array, blocks: Array) -> Array:
    """Return the C (r, r) that best gives ``blocks`` (d, d, d) = F_k C F_k^H."""
    rank = factor.shape[-1]
    grams = dagger(factor) @ factor
    normal = np.einsum("kab,kcd->adbc", grams, grams).reshape(rank**2, -1)
    projected = np.sum(dagger(factor) @ blocks @ factor, axis=0).ravel()
    return np.linalg.lstsq(normal, projected)[0].reshape(rank, rank)
