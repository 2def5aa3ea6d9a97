"""The weights that turn measured frequencies into the fidelity to a unitary U.

    v(s, o) = Tr[ (x)_q (3 |o_q><o_q| - I) . U ((x)_q D_q) U^H ] / d^2

D_q is dual to the state prepared on qubit q. Over a complete ensemble, the mean of
sum_o v(s, o) p(o|s) is the process fidelity of whatever channel gave the probabilities p.
"""

import numpy as np

from ..data.bases import ProductBases
from ..operators.linalg import apply_on_qubit, tensor_matrices, tensor_vectors
from ..support.checks import Array
from ..support.progress import advance
from ..support.threads import map_blocks

# Up to this many qubits share one matrix product. More would cost flops, and fewer cost passes.
_GROUP_QUBITS = 4
# A block's d x d matrices have about this many entries in all.
_BLOCK_ENTRIES = 2**16
# From this dimension single precision is used, whose errors are far below any shot noise there.
_SINGLE_PRECISION_DIM = 32
_MEASUREMENT_DUAL = np.array([[2.0, -1.0], [-1.0, 2.0]])


def fidelity_weights(unitary: Array, duals: Array, bases: ProductBases) -> Array:
    """Return v (settings, d).

    With D = W diag(lambda) W^H, the diagonal of B U D U^H B^H is |B U W|^2 lambda. Both B and W
    are products, so each setting costs O(n d^2), not d^3.
    """
    dim, num_qubits = len(unitary), duals.shape[1]
    dtype = np.complex64 if dim >= _SINGLE_PRECISION_DIM else np.complex128
    values, vectors = np.linalg.eigh(duals)
    # Read as a vector, U has the qubits of its rows above those of its columns.
    factors = np.concatenate([vectors.swapaxes(-1, -2), bases.rotations], axis=1).astype(dtype)
    groups = np.array_split(np.arange(2 * num_qubits), -(-2 * num_qubits // _GROUP_QUBITS))
    flat = unitary.astype(dtype).reshape(1, -1)

    def diagonals(rows: slice) -> Array:
        rotated = flat
        for group in reversed(groups):
            matrices = tensor_matrices(factors[rows][:, group])
            # Acts on the highest qubits and moves them to the lowest place.
            split = rotated.reshape(len(rotated), matrices.shape[1], -1)
            rotated = split.swapaxes(1, 2) @ matrices.swapaxes(1, 2)
        parts = rotated.reshape(len(rotated), dim, dim).view(flat.real.dtype)
        spectrum = np.repeat(tensor_vectors(values[rows]), 2, axis=1).astype(parts.dtype)
        return (np.square(parts, out=parts) @ spectrum[:, :, None])[:, :, 0]

    size = max(1, _BLOCK_ENTRIES // dim**2)
    blocks = []
    for block in map_blocks(diagonals, [slice(at, at + size) for at in range(0, len(duals), size)]):
        blocks.append(block)
        advance()
    weights = np.concatenate(blocks).astype(float) / dim**2
    for qubit in range(num_qubits):
        weights = apply_on_qubit(_MEASUREMENT_DUAL, qubit, weights)
    return weights
