"""Unitary channel search on arrays (Lin, Huang and Lu), in any dimension.

`fit_unitary` is the polar iteration on pairs of input and output states. `reconstruct_unitary` is
the paper's protocol, with one non-degenerate state and the `phase_probes` that go with it. For
counts, use `UnitaryTomography` or `PolarIteration`.
"""

from .phases import phase_probes, reconstruct_unitary
from .search import UnitaryFit, fit_unitary

__all__ = ["UnitaryFit", "fit_unitary", "phase_probes", "reconstruct_unitary"]
