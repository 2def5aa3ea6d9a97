"""Tests for physics that a fitted model lacks: would a further parameter fit the residuals?"""

import numpy as np
from scipy.optimize import brentq

from ..fitting.deviance import row_deviances
from .data import PULSE
from .refine import GateSetFit


def unexplained_error(fit: GateSetFit) -> float:
    """Return the least error for each gate that would bring the misfit down to shot noise.

    A sequence of k gates may then move k times that much probability towards what was seen
    (Blume-Kohout and co-authors, "Wildcard error"). Pulses between our own gate's uses are free.
    """
    data, predicted = fit.model.data, fit.probabilities
    gates = sum(uses for label, uses in data.uses().items() if label != PULSE)
    # The start and the readout count as one more.
    reach = (gates + 1) / np.maximum(np.abs(data.frequencies - predicted).sum(axis=1) / 2, 1e-12)

    def excess(error: float) -> float:
        shares = np.minimum(error * reach, 1)[:, None]
        moved = predicted + shares * (data.frequencies - predicted)
        return float(row_deviances(data, moved).sum() - (fit.goodness.expected_deviance or 0.0))

    return float(brentq(excess, 0, 1, xtol=1e-12, rtol=1e-3)) if excess(0) > 0 else 0.0
