"""The weights that turn measured frequencies into the fidelity to a unitary U.

    v(s, o) = Tr[ (x)_q (3 |o_q><o_q| - I) . U ((x)_q D_q) U^H ] / d^2

D_q is dual to the state prepared on qubit q. Over a complete ensemble, the mean of
sum_o v(s, o) p(o|s) is the process fidelity of whatever channel gave the probabilities p.

With D = W diag(lambda) W^H, the diagonal of B U D U^H B^H is |B U W|^2 lambda. Both B and W are
products, so each setting costs O(n d^2), not d^3. Only sizes matter in that formula, so each
one-qubit factor can be a *shear* [[1, t], [-conj t, 1]] times a number, and those along Z cost
nothing. Settings that are sorted by W share most of U W.
"""

from typing import Any, NamedTuple

import numpy as np

from ..data.bases import ProductBases
from ..data.states import number_rows
from ..operators.linalg import tensor_matrices, tensor_vectors
from ..operators.paulis import PAULIS
from ..support.checks import Array
from ..support.lanes import LANES, compiled, load, spread, store
from ..support.progress import advance
from ..support.threads import map_blocks

# From this dimension the shears are faster. Their single precision errs far less than shot noise.
_LARGE_DIM = 32
_MEASUREMENT_DUAL = np.array([[2.0, -1.0], [-1.0, 2.0]])
# Of an axis and its opposite, the one on this side is taken, so that no t is large.
_UPWARDS = np.array([1e-3, 1e-6, 1.0])
# This many rows of a tile stay in the first cache while their low qubits are sheared.
_NEAR_ROWS = 128
# Below `_LARGE_DIM`, a block's d x d matrices have about this many entries in all.
_BLOCK_ENTRIES = 2**16


class _Axes(NamedTuple):
    """Hermitian matrices (settings, qubits) with an eigenvector along (1, t).

    ``values`` (..., 2) are that one's eigenvalue and the other's, each over 1 + |t|^2.
    """

    t: Array
    values: Array

    @classmethod
    def of(cls, matrices: Array) -> "_Axes":
        mean, *parts = np.einsum("sqij,pji->psq", matrices, PAULIS).real / 2
        vectors = np.stack(parts, axis=-1)
        sizes = np.linalg.norm(vectors, axis=-1) * np.where(vectors @ _UPWARDS < 0, -1, 1)
        x, y, z = (part / np.where(sizes, sizes, 1) for part in parts)
        t = ((x + 1j * y) / (1 + z)).round(14)
        return cls(t, np.stack([mean + sizes, mean - sizes], -1) / (1 + np.abs(t[..., None]) ** 2))


def fidelity_weights(unitary: Array, duals: Array, bases: ProductBases) -> Array:
    """Return v (settings, d)."""
    dim, bras = len(unitary), bases.rotations[:, :, 0]
    inputs = _Axes.of(duals)
    outputs = _Axes.of(bras.conj()[..., None] * bras[..., None, :])
    diagonals = (_dense if dim < _LARGE_DIM else _tiled)(unitary, inputs, outputs.t.conj())
    # Each qubit's two rows go to the outcomes that they stand for, and through the dual.
    shares = np.stack([outputs.values, outputs.values[..., ::-1]], axis=2)
    _mix_outcomes(diagonals, _MEASUREMENT_DUAL @ shares / 4)
    return diagonals


def _shears(t: Array) -> Array:
    ones = np.ones_like(t)
    return tensor_matrices(np.stack([ones, t, -t.conj(), ones], axis=-1).reshape(*t.shape, 2, 2))


def _dense(unitary: Array, inputs: _Axes, rows: Array) -> Array:
    def block(at: slice) -> Array:
        whole = _shears(rows[at]) @ unitary @ _shears(inputs.t[at]).swapaxes(1, 2)
        return (np.abs(whole) ** 2 @ tensor_vectors(inputs.values[at])[:, :, None])[:, :, 0]

    size = _BLOCK_ENTRIES // unitary.size
    return np.concatenate([block(slice(at, at + size)) for at in range(0, len(rows), size)])


def _tiled(unitary: Array, inputs: _Axes, rows: Array) -> Array:
    """Work on tiles of `LANES` columns. Settings that agree on a tile's qubits make a block."""
    dim, low = len(unitary), LANES.bit_length() - 1
    kinds: Array = number_rows(inputs.t.reshape(-1, 1)).reshape(inputs.t.shape)
    order = np.lexsort(kinds.T[::-1])
    firsts = np.flatnonzero(np.diff(kinds[order, :low], axis=0).any(axis=1)) + 1
    columns = unitary.astype(np.complex64).reshape(dim, -1, LANES).swapaxes(0, 1).reshape(-1, LANES)
    diagonals = np.empty((len(order), dim))

    def fill(at: Array) -> None:
        turned = columns @ _shears(inputs.t[at[:1], :low])[0].T.astype(np.complex64)
        stack = np.empty((kinds.shape[1] - low + 1, len(turned), 2, LANES), np.float32)
        stack[0, :, 0], stack[0, :, 1] = turned.real, turned.imag
        shears = (one.astype(np.complex64) for one in (inputs.t[at, low:], rows[at]))
        spectra, sums = tensor_vectors(inputs.values[at]), np.empty((len(at), dim))
        _sum_tiles(stack, *shears, spectra.astype(np.float32), sums)
        diagonals[at] = sums

    for _ in map_blocks(fill, np.split(order, firsts)):
        advance()
    return diagonals


@compiled
def _shear(
    source: Array, start: int, target: Array, first: int, size: int, run: int, t: Any
) -> None:
    """Shear each two neighbouring runs among ``size`` rows, from ``start`` on to ``first`` on."""
    x, y, shift = spread(t.real), spread(t.imag), 2 * (start - first)
    for opening in range(2 * first, 2 * (first + size), 4 * run):
        for low in range(opening, opening + 2 * run, 2):
            high = low + 2 * run
            p, q = load(source, low + shift), load(source, low + shift + 1)
            r, s = load(source, high + shift), load(source, high + shift + 1)
            store(target, low, p + x * r - y * s)
            store(target, low + 1, q + x * s + y * r)
            store(target, high, r - x * p - y * q)
            store(target, high + 1, s - x * q + y * p)


@compiled
def _sum_tiles(stack: Array, columns: Array, rows: Array, spectra: Array, sums: Array) -> None:
    """Fill ``sums``. ``stack`` has room for U W after each of the ``columns``' shears."""
    dim, depth, whole = sums.shape[1], columns.shape[1], stack.shape[1]
    tile, total = np.empty((dim, 2, LANES), np.float32), np.empty((dim, LANES), np.float32)
    starts, near = np.zeros(depth + 1, np.int64), min(dim, _NEAR_ROWS)
    for setting in range(len(sums)):
        shared = setting > 0
        for level, t in enumerate(columns[setting]):
            shared = shared and t == columns[setting - 1, level]
            starts[level + 1] = (level + 1) * whole if t else starts[level]
            if t and not shared:
                _shear(stack, starts[level], stack, starts[level + 1], whole, dim << level, t)
        total.fill(0)
        for number in range(dim // LANES):
            for first in range(0, dim, near):
                start = starts[depth] + number * dim + first
                _shear(stack, start, tile, first, near, 1, rows[setting, 0])
                for qubit in range(1, rows.shape[1]):
                    if rows[setting, qubit] and 1 << qubit < near:
                        _shear(tile, first, tile, first, near, 1 << qubit, rows[setting, qubit])
            for qubit in range(rows.shape[1]):
                if rows[setting, qubit] and 1 << qubit >= near:
                    _shear(tile, 0, tile, 0, dim, 1 << qubit, rows[setting, qubit])
            spectrum = load(spectra, setting * (dim // LANES) + number)
            for row in range(dim):
                real, imag = load(tile, 2 * row), load(tile, 2 * row + 1)
                store(total, row, load(total, row) + spectrum * (real * real + imag * imag))
        for row in range(dim):
            sums[setting, row] = total[row].sum()


@compiled
def _mix_outcomes(rows: Array, matrices: Array) -> None:
    """Apply real one-qubit ``matrices`` (settings, qubits, 2, 2) to ``rows``, in place."""
    for setting in range(len(rows)):
        row = rows[setting]
        for qubit in range(matrices.shape[1]):
            (a, b), (c, d) = matrices[setting, qubit]
            for pair in range(len(row) // 2):
                low = ((pair >> qubit) << (qubit + 1)) | (pair & ((1 << qubit) - 1))
                first, second = row[low], row[low + (1 << qubit)]
                row[low], row[low + (1 << qubit)] = a * first + b * second, c * first + d * second
