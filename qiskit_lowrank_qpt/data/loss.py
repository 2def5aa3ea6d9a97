"""The shots that gave no outcome, and the sign that some went unrecorded."""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from ..operators.paulis import bloch_vectors
from ..support import remedies
from ..support.checks import Array, finite_array
from ..support.notices import Notice
from ..support.significance import CHECKS, is_significant
from .counts import require_countable
from .states import ProductStates

# They must also differ between inputs by this share of their mean, as a standard deviation.
_SMALLEST = 0.02
# Shots that someone chose are multiples of this. Counted coincidences are not.
_ROUND = 10


def as_loss(lost: Any, postselected: Any, size: int) -> tuple[Array | None, Array | None]:
    """Check the arguments of these names, and return the lost shots and the exposures."""
    exposures = None
    if not isinstance(postselected, bool | np.bool_):
        if not (exposures := _per_row("postselected", postselected, size)).all():
            raise ValueError("postselected holds an exposure of zero. Leave that setting out.")
    elif postselected:
        exposures = np.ones(size)
    if lost is None or not (shots := _per_row("lost", lost, size)).any():
        return None, exposures
    require_countable("lost", shots.max())
    if exposures is not None:
        raise ValueError(
            "Post-selection means that the lost shots are unknown, but they are given. Leave "
            "postselected (--postselected) out."
        )
    return shots, None


def joined_rows(*parts: tuple[Array | None, int]) -> Array | None:
    """Join arrays of the given lengths. None stands for zeros, and stays where all are None."""
    if all(part is None for part, _ in parts):
        return None
    return np.concatenate([np.zeros(size) if part is None else part for part, size in parts])


def uneven_totals(data: Any) -> Notice | None:
    """Warn where the totals of the rows follow their inputs, as unrecorded loss makes them."""
    totals = data.shots
    if data.has_loss or np.ptp(totals) < _SMALLEST * totals.mean() or not (totals % _ROUND).any():
        return None
    inputs = data.states.identities()
    fits = [(np.bincount(inputs, totals)[inputs] / np.bincount(inputs)[inputs], inputs.max() + 1)]
    if isinstance(data.states, ProductStates):  # This finds it where few inputs repeat.
        points = bloch_vectors(data.states.kets).reshape(len(data), -1)
        design = np.column_stack([np.ones(len(data)), points])
        solution, _, rank, _ = np.linalg.lstsq(design, totals)
        fits.append((design @ solution, rank))
    for fitted, size in fits:
        if not 1 < size < len(data):
            continue
        noise = np.sum((totals - fitted) ** 2) / (len(data) - size) + 1e-12 * totals.var()
        ratio = len(data) * fitted.var() / (size - 1) / noise
        spread = np.sqrt(max(ratio - 1, 0) * (size - 1) * noise / len(data)) / totals.mean()
        if spread > _SMALLEST and is_significant(
            fdtrc(size - 1, len(data) - size, ratio), 2 * CHECKS
        ):
            return Notice(
                "totals-depend-on-input",
                f"The totals of the rows depend on the input, by about {spread:.0%}, as when a "
                "process loses some states more than others. The fit takes each row's own total "
                "for its shots, and so misses that loss. If the rows had equal exposure and an "
                f"equally bright source, pass {remedies.POSTSELECTED}.",
                remedies.POSTSELECTED,
            )
    return None


def _per_row(name: str, values: Any, size: int) -> Array:
    array = finite_array(name, values, float)
    if array.shape != (size,) or (array < 0).any():
        raise ValueError(
            f"{name} must hold a number for each of the {size} settings, none negative."
        )
    return array
