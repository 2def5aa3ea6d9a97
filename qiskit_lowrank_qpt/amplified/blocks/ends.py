"""The two ends of a sequence: the state that it starts in, and the readout.

Each qubit starts in |1> with some chance, and its readout flips either bit with some chance. Both
may be tilted from the Z axis. What is left are correlations between the qubits' readouts.
"""

from functools import cache

import numpy as np
from scipy.linalg import hadamard

from ...support.checks import Array
from .block import SHARED, Block, Ends, Group, Numbers, Parameter, Rule, Std, Tier, linear

_CHANCES = ("starts in 1", "reads 0 as 1", "reads 1 as 0")
_TILTS = ("start towards X", "start towards Y", "readout towards X", "readout towards Y")
_FLIP = Group("flip", Rule.LOOSE, 0.03, 0.1)
_TILT = Group("tilt", Rule.FIXED, 0.03, 0.1)
_CORRELATION = Group("correlation", Rule.SPARSE, 0.01, 0.1)
# A little noise at the start of a search keeps every outcome possible.
_FIRST_CHANCE = 0.01


class QubitEnds(Block):
    """The start and the readout of qubits that have not leaked."""

    def __init__(self, num_qubits: int) -> None:
        self._num_qubits = num_qubits
        found = [
            Parameter(name, _FLIP, Tier.SEARCH, True, _FIRST_CHANCE)
            if name.endswith(_CHANCES)
            else Parameter(name, _TILT, Tier.SEARCH)
            for name in local_names(num_qubits)
        ]
        self._num_local = len(found)
        joint = range(len(_correlations(num_qubits)))
        self.parameters = found + [
            Parameter(f"readout correlation {at}", _CORRELATION) for at in joint
        ]

    def on_ends(self, values: Array, ends: Ends) -> Ends:
        local = values[:, : self._num_local].reshape(len(values), self._num_qubits, -1)
        excited, up, down = np.moveaxis(local[..., :3, None], 2, 0)
        starts, readouts = ends.starts.copy(), ends.readouts.copy()
        starts[..., 1:4] = (1 - 2 * excited) * _axis(local[..., 3:5])
        # The difference between the effects of reading 0 and of reading 1.
        sign = np.concatenate([down - up, (1 - up - down) * _axis(local[..., 5:7])], axis=-1)
        readouts[:, :, 0, :4] = (np.eye(1, 4) + sign) / 2
        readouts[:, :, 1, :4] = (np.eye(1, 4) - sign) / 2
        joint = np.tensordot(values[:, self._num_local :], _correlations(self._num_qubits), 1)
        return Ends(starts, readouts, ends.joint + joint)

    def numbers(self, values: Array, std: Std) -> Numbers:
        chances = np.eye(len(values))[self.nonnegative].reshape(self._num_qubits, 3, -1)
        found = linear(chances, values, std)
        return {SHARED: {"chances": found.clip(0, 1)}}


def local_names(num_qubits: int) -> list[str]:
    """Return the names of the parameters that each belong to one qubit."""
    return [f"qubit {qubit} {name}" for qubit in range(num_qubits) for name in _CHANCES + _TILTS]


def _axis(angles: Array) -> Array:
    (sin_x, sin_y), (cos_x, cos_y) = (np.moveaxis(f(angles), -1, 0) for f in (np.sin, np.cos))
    return np.stack([sin_x * cos_y, sin_y, cos_x * cos_y], axis=-1)


@cache
def _correlations(num_qubits: int) -> Array:
    """Return how each parity that is read may depend on a true one, unless one qubit is both."""
    dim = 2**num_qubits
    bits = np.arange(dim)[:, None] >> np.arange(num_qubits) & 1
    z_strings = bits @ (3 * 4 ** np.arange(num_qubits))
    pairs = [(s, t) for s in range(1, dim) for t in range(dim) if (s | t).bit_count() > 1]
    basis = np.zeros((len(pairs), dim, dim**2))
    for entry, (seen, true) in zip(basis, pairs, strict=True):
        entry[:, z_strings[true]] = hadamard(dim)[seen] / dim
    return basis
