"""Learning a Lindbladian: ready-made evolutions, and the fit on arrays.

`LindbladTomography`, `LindbladAnalysis` and `Lindbladian` are at the top of the package.
"""

from ..data.time_series import TimeSeriesData
from .derivatives import time_derivatives
from .evolutions import Idle, Repeat
from .reconstruct import reconstruct_lindbladian
from .result import LindbladReconstruction

__all__ = [
    "Idle",
    "LindbladReconstruction",
    "Repeat",
    "TimeSeriesData",
    "reconstruct_lindbladian",
    "time_derivatives",
]
