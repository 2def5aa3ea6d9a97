"""How far qubits that do not start in |0> can move the numbers of an instrument.

The calibration cannot tell a start in |1>, with the chance e, from a readout error of e. Such a
start shortens the qubit's Bloch vector by 1 - 2 e, and the mitigation lengthens it again at the
end. So each entry T[m, Q, P] is off by that factor for every qubit of Q, and by its inverse for P.
"""

import numpy as np

from ..data.readout import ReadoutModel
from ..support.checks import Array

# Without a calibration there is no limit on e, and its effect is given for this one.
ASSUMED_START_ERROR = 0.01


def largest_start_errors(readout: ReadoutModel | None, num_qubits: int) -> Array:
    """Return the most that each qubit can start in |1>: the smaller of its readout errors."""
    if readout is None:
        return np.full(num_qubits, ASSUMED_START_ERROR)
    bits = np.arange(2**num_qubits)[:, None] >> np.arange(num_qubits) & 1
    ones = readout.apply(np.eye(2**num_qubits)) @ bits
    errors = [np.sum(np.abs(ones - bits) * (bits == bit), axis=0) for bit in (0, 1)]
    return np.asarray(np.minimum(*errors) / 2 ** (num_qubits - 1))


def start_effects(transfer: Array, start_errors: Array, mitigated: bool) -> Array:
    """Return the true transfer matrices less the fitted ones, for each qubit's start alone."""
    letters = np.arange(transfer.shape[-1]) >> 2 * np.arange(len(start_errors))[:, None] & 3
    factors = np.where(letters, 1 - 2 * start_errors[:, None], 1.0)
    outputs = factors[:, None, :] if mitigated else 1.0
    return np.asarray(transfer * (outputs / factors[:, :, None] - 1)[:, None])


def largest_shift(shifts: Array, value: float, is_chance: bool) -> float:
    """Return the most that any of the ``shifts`` move a number together."""
    down, up = -shifts.clip(max=0).sum(), shifts.clip(min=0).sum()
    return float(max(min(down, value), min(up, 1 - value)) if is_chance else max(down, up))
