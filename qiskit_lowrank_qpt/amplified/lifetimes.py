"""T1, the echo T2 and T2*, from the rates of one gate and its duration."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from uncertainties import UFloat

from ..inference.result import with_std
from ..inference.terms import CLEAR
from ..support.checks import Array
from ..support.significance import standing_out

# A rate gives a time from this many error bars. Nearer to zero, the time has no useful upper end.
_RESOLVED = 3.0


class Rate(NamedTuple):
    """One over a time in seconds, with its standard error.

    It is not ``resolved`` where a stricter test than that of its own bar has failed.
    """

    value: float
    error: float
    resolved: bool = True

    @property
    def time(self) -> UFloat | None:
        """The time, if the rate is resolved. Its bar is that of its interval's longer side."""
        if not self.resolved or self.value <= _RESOLVED * self.error:
            return None
        slowest = self.value - CLEAR * self.error
        return with_std(1 / self.value, self.error / (self.value * slowest))

    @property
    def shortest(self) -> float:
        """The lower limit of the time. It is zero where the counts give none."""
        fastest = max(self.value, 0.0) + CLEAR * self.error
        return 1 / fastest if fastest > 0 else 0.0


def decay_rates(numbers: Mapping[str, Array], duration: float) -> dict[str, list[Rate]]:
    """Return the rates of each qubit under the names ``t1``, ``t2`` and ``t2_star``."""
    if "t1_rate" not in numbers:
        return {}
    found = {
        name: [Rate(value, error) for value, error in (pair / duration).T]
        for name, pair in {"t1": numbers["t1_rate"], "t2": numbers["t2_rate"]}.items()
    }
    if "slow_noise" in numbers:
        z_rows = 3 * 4 ** np.arange(len(found["t1"])) - 1
        values, errors = numbers["slow_noise"][:, z_rows] / (np.sqrt(2) * duration)
        found["t2_star"] = list(map(Rate, values, errors, unsteady_angles(numbers)[z_rows]))
    return found


def unsteady_angles(numbers: Mapping[str, Array]) -> Array:
    """Return which angles (4^n - 1,) have slow noise that stands out among those fitted."""
    variances, errors = numbers["slow_variances"]
    return np.asarray(variances > standing_out(np.isfinite(variances).sum()) * errors)
