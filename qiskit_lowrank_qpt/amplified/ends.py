"""The two ends of a sequence: the state that it starts in, and the readout.

Each qubit starts in |1> with some chance, and its readout flips either bit with some chance. Both
may be tilted from the Z axis. What is left are correlations between the qubits' readouts.
"""

from functools import cache

import numpy as np
from scipy.linalg import hadamard

from ..operators.linalg import tensor_matrices
from ..support.checks import Array

# The parameters of one qubit: three chances, then two angles of the state and two of the readout.
NUM_CHANCES, PER_QUBIT = 3, 7
# A complex step gives a derivative without cancellation, so it can be as small as this.
_COMPLEX_STEP = 1e-20


def num_end_parameters(num_qubits: int) -> int:
    """Return the parameters of all qubits and of their correlations."""
    return PER_QUBIT * num_qubits + len(_correlations(num_qubits))


def chance_positions(num_qubits: int) -> Array:
    """Return where (qubits, 3) the chances to start in 1, misread 0 and misread 1 stand."""
    return PER_QUBIT * np.arange(num_qubits)[:, None] + np.arange(NUM_CHANCES)


def ends(values: Array, num_qubits: int) -> tuple[Array, Array]:
    """Return the state (m, D) and the effects (m, d, D) of ``values`` (m, p), by their Paulis."""
    local = values[:, : PER_QUBIT * num_qubits].reshape(len(values), num_qubits, PER_QUBIT)
    excited, up, down = np.moveaxis(local[..., :NUM_CHANCES, None], 2, 0)
    one = np.ones_like(excited)
    state = np.concatenate([one, (1 - 2 * excited) * _axis(local[..., 3:5])], axis=-1)
    sign = np.concatenate([down - up, (1 - up - down) * _axis(local[..., 5:7])], axis=-1)
    effects = (np.eye(1, 4) + np.array([[1], [-1]]) * sign[:, :, None]) / 2
    correlated = np.tensordot(values[:, PER_QUBIT * num_qubits :], _correlations(num_qubits), 1)
    return tensor_matrices(state[:, :, None])[:, 0], tensor_matrices(effects) + correlated


def end_derivatives(values: Array, num_qubits: int) -> tuple[Array, Array]:
    """Return the derivatives of the state (p, D) and of the effects (p, d, D)."""
    state, effects = ends(values + 1j * _COMPLEX_STEP * np.eye(len(values)), num_qubits)
    return state.imag / _COMPLEX_STEP, effects.imag / _COMPLEX_STEP


def _axis(angles: Array) -> Array:
    (sin_x, sin_y), (cos_x, cos_y) = (np.moveaxis(f(angles), -1, 0) for f in (np.sin, np.cos))
    return np.stack([sin_x * cos_y, sin_y, cos_x * cos_y], axis=-1)


@cache
def _correlations(num_qubits: int) -> Array:
    """Return how each parity that is read may depend on a true one, unless one qubit is both."""
    dim = 2**num_qubits
    z_strings = (np.arange(dim)[:, None] >> np.arange(num_qubits) & 1) @ (
        3 * 4 ** np.arange(num_qubits)
    )
    pairs = [(s, t) for s in range(1, dim) for t in range(dim) if (s | t).bit_count() > 1]
    basis = np.zeros((len(pairs), dim, dim**2))
    for entry, (seen, true) in zip(basis, pairs, strict=True):
        entry[:, z_strings[true]] = hadamard(dim)[seen] / dim
    return basis
