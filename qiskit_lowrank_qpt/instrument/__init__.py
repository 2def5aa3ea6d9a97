"""Instruments: processes with mid-circuit measurements, whose outcomes are kept.

`InstrumentTomography` and `InstrumentAnalysis` are at the top of the package, and `reconstruct`
fits `InstrumentData`.
"""

from ..data.instrument_data import InstrumentData
from .result import InstrumentReconstruction

__all__ = ["InstrumentData", "InstrumentReconstruction"]
