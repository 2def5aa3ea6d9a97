"""The array-level routines of Lang and Lu, for any Hermiticity-preserving map in any dimension.

Choose states with `row_probes`, or with `scattered_pairs` and `pair_probes`, and turn them into
kets with `probe_kets`. Gather what was measured on them in `BlockData`, and pass that, or any
`ExpectationData`, to `fit_superoperator`.
"""

from ..designs.two_level import pair_probes, probe_kets, row_probes
from .blocks import BlockData
from .design import anchor_rows, scattered_pairs
from .iteration import Schedule
from .result import SignedFit
from .signed import fit_superoperator
from .superoperator import SignedSuperoperator, reshuffle

__all__ = [
    "BlockData",
    "Schedule",
    "SignedFit",
    "SignedSuperoperator",
    "anchor_rows",
    "fit_superoperator",
    "pair_probes",
    "probe_kets",
    "reshuffle",
    "row_probes",
    "scattered_pairs",
]
