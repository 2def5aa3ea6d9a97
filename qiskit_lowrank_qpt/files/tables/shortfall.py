"""Counts that fall short of the shots that a table states."""

import numpy as np

from ...support.checks import Array

# Probabilities that were rounded to two decimals sum to one only this closely.
ROUNDING = 0.021
# Loss shows in at least this many circuits. In fewer, a large shortfall is a damaged row.
_LOSSY_CIRCUITS = 3
_MAX_DECIMALS = 6


def shortfall(totals: Array, shots: Array, rounding: Array) -> tuple[Array, Array]:
    """Return the shots that each circuit lost, and a mask of those whose total is unexplained.

    ``shots`` is NaN where none are stated. Rounding may take ``rounding`` off a total.
    """
    missing = np.nan_to_num(shots - totals)
    wrong = (np.abs(missing) > ROUNDING * shots) & (totals > 0)
    if np.sum((missing > rounding) & (totals > 0)) < _LOSSY_CIRCUITS:
        return np.where(wrong | (totals == 0) | (rounding > 0), 0, missing).clip(0), wrong
    return missing.clip(0), wrong & (missing < 0)


def last_digit(values: Array) -> float:
    """Return the value of one in the last decimal that ``values`` use."""
    rounded = (np.allclose(values, values.round(k), 0, 1e-12) for k in range(_MAX_DECIMALS))
    return 10.0 ** -next((k for k, exact in enumerate(rounded) if exact), _MAX_DECIMALS)
