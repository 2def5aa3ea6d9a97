"""The fitted parameters of a gate set, from which any derived number gets its error bar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from uncertainties import UFloat

from ..inference.result import with_std
from ..support.checks import Array
from ..support.serial import JsonFields

# Slopes are differences over this share of a parameter's standard error.
_STEP = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Parameters(JsonFields):
    """Named values, with factors of their covariance.

    Attributes:
        names: Such as ``"gate rotation ZZ"``, ``"pulse rate IX"`` or ``"qubit 0 reads 1 as 0"``.
        values: The value of each.
        factors: Two matrices F (2, m, parameters), for which F^T F is a covariance: that from shot
            noise, and that from the scatter of the sequences. Both include the prior and the gauge.
    """

    names: Sequence[str]
    values: Array
    factors: Array

    def estimate(self, function: Callable[[Mapping[str, float]], float]) -> UFloat:
        """Return ``function`` of the values by name, with the larger of its two standard errors."""
        values = dict(zip(self.names, self.values.tolist(), strict=True))
        steps = _STEP * np.linalg.norm(self.factors[0].astype(float), axis=0)
        slopes = np.zeros(len(values))
        for at, (name, step) in enumerate(zip(self.names, steps, strict=True)):
            ahead, behind = (function(values | {name: values[name] + s}) for s in (step, -step))
            slopes[at] = (ahead - behind) / (2 * step) if step else 0.0
        return with_std(function(values), np.linalg.norm(self.factors @ slopes, axis=1).max())

    def total(self, weights: Mapping[str, float]) -> UFloat:
        """Return the sum of some values, each times its weight. Absent ones count as zero."""
        slopes = np.array([weights.get(name, 0.0) for name in self.names])
        return with_std(slopes @ self.values, np.linalg.norm(self.factors @ slopes, axis=1).max())

    def __repr__(self) -> str:
        return f"Parameters({len(self.names)} values)"
