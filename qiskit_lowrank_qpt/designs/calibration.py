"""The bit strings that are prepared to calibrate the readout."""

import numpy as np

from ..data.calibration_rows import MAX_CORRELATED_QUBITS
from ..support.checks import Array

# One circuit in eight keeps the calibration's share of the error bar below that of the settings,
# for readout errors of a few percent.
_SETTINGS_PER_CIRCUIT = 7
_MIN_CIRCUITS, _MAX_CIRCUITS = 8, 512


def num_calibration_circuits(num_settings: int) -> int:
    """Return how many circuits calibrate the readout of this many settings."""
    wanted = 2 * round(num_settings / (2 * _SETTINGS_PER_CIRCUIT))
    return min(max(wanted, _MIN_CIRCUITS), _MAX_CIRCUITS)


def calibration_bits(num_qubits: int, num_circuits: int, rng: np.random.Generator) -> Array:
    """Return random bit strings (circuits, qubits), each followed by its complement.

    Every qubit is 0 and 1 equally often, among random neighbours as in the tomography itself.
    Where there is room, every string occurs, so that a correlated readout can be estimated.
    """
    half = rng.integers(2, size=((num_circuits + 1) // 2, num_qubits))
    if num_qubits <= MAX_CORRELATED_QUBITS:
        places = np.arange(num_qubits)
        # A string and its complement have one number: that of the one whose highest bit is 0.
        drawn, first = np.unique((half ^ half[:, -1:]) @ (1 << places), return_index=True)
        missing = np.setdiff1d(np.arange(2 ** (num_qubits - 1)), drawn)
        for row, number in zip(np.delete(np.arange(len(half)), first), missing, strict=False):
            half[row] = number >> places & 1
    return np.stack([half, 1 - half], axis=1).reshape(-1, num_qubits)
