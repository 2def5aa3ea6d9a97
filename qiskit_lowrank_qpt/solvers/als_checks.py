"""Noticing that the blocks which were measured do not determine the map."""

import numpy as np

from ..support.checks import Array
from .als_blocks import BlockData

_NOISE_MARGIN = 5.0
_FLOOR = 1e-4

_REMEDY = (
    "Measure again in another frame (frame='product' or 'entangled', or another seed), or with "
    "more rows (num_rows)."
)


def relative_norm(residual: Array, values: Array) -> float:
    """Return the norm of ``residual`` over that of ``values``."""
    return float(np.linalg.norm(residual) / (np.linalg.norm(values) or 1))


def too_few_values(rank: int, num_values: int, num_parameters: int) -> str | None:
    """Return a warning if a fit has more parameters than values."""
    if num_values >= num_parameters:
        return None
    return (
        f"Too few values: at rank {rank}, ALS fits {num_parameters} parameters to {num_values} "
        "values, so its estimate is not determined. Measure more observables, or lower the rank."
    )


def block_warning(data: BlockData, mismatch: float, noise: float) -> str | None:
    """Return a warning if the diagonal blocks miss their data by more than the noise explains."""
    if mismatch * np.sqrt(np.mean(data.diagonal**2)) <= _NOISE_MARGIN * noise or mismatch < _FLOOR:
        return None
    return f"The completion failed: it misses the diagonal blocks by {mismatch:.1%}. {_REMEDY}"
