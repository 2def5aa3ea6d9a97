"""Numbers with error bars."""

import math
from typing import Any

import numpy as np
from uncertainties import UFloat, ufloat


def with_std(value: float, error: float) -> UFloat:
    """Return a ufloat, whose error bar is no narrower than the rounding in ``value``."""
    return ufloat(value, np.maximum(error, max(1e-15 * abs(value), np.finfo(float).tiny)))


def with_error(number: Any) -> str:
    """Return a ufloat with two digits of its error bar, and at most seven decimals."""
    if not math.isfinite(number.std_dev):
        return f"{number.nominal_value:.4f}"
    decimals = min(max(1 - math.floor(math.log10(max(number.std_dev, 1e-300))), 0), 7)
    return f"{number.nominal_value:.{decimals}f} +/- {number.std_dev:.{decimals}f}"
