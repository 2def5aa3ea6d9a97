"""Learning a Lindbladian: ready-made evolutions, and the fit on arrays.

`LindbladTomography`, `LindbladAnalysis` and `Lindbladian` are at the top of the package.
"""

from .circuits.evolutions import Idle, Repeat
from .data.time_series import TimeSeriesData
from .inference.lindblad import reconstruct_lindbladian
from .inference.lindblad_result import LindbladReconstruction
from .solvers.derivatives import time_derivatives

__all__ = [
    "Idle",
    "LindbladReconstruction",
    "Repeat",
    "TimeSeriesData",
    "reconstruct_lindbladian",
    "time_derivatives",
]
