"""Gate sets from the counts of any sequences, such as a pyGSTi data set.

`AmplifiedTomography` and `AmplifiedAnalysis` are at the top of the package.
"""

from .data import SequenceData
from .read import read_sequences
from .reconstruct import reconstruct_gate_set
from .result import GateReconstruction, GateSetReconstruction

__all__ = [
    "GateReconstruction",
    "GateSetReconstruction",
    "SequenceData",
    "read_sequences",
    "reconstruct_gate_set",
]
