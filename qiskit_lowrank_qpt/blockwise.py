"""The array-level routines of Lang and Lu, for any Hermiticity-preserving map in any dimension.

Choose states with `row_probes`, or with `scattered_pairs` and `pair_probes`, and turn them into
kets with `probe_kets`. Gather what was measured on them in `BlockData`, and pass that, or any
`ExpectationData`, to `fit_superoperator`.
"""

from .designs.blockwise import anchor_rows, pair_probes, probe_kets, row_probes, scattered_pairs
from .operators.superoperator import SignedSuperoperator, reshuffle
from .solvers.als_blocks import BlockData
from .solvers.als_iteration import Schedule
from .solvers.als_result import SignedFit
from .solvers.als_signed import fit_superoperator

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
