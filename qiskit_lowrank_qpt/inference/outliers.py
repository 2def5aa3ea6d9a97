"""The warning that an ordinary fit gives when a few whole circuits went wrong."""

import numpy as np

from ..corrupted_sensing.studies import misplaced_shares
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..fitting.method import Estimate
from ..fitting.robust_rows import outlying_rows
from ..support.checks import Array

# An ordinary fit may have too low a rank, which some settings feel far more than others. So a row
# is named only if it has misplaced this share of its shots,
_LARGE_SHARE = 0.15
# and this many times the share that three quarters of the rows stay below.
_APART = 4.0
_SHOWN_ROWS = 8


def suspect_rows(data: ProcessData, probabilities: Array, rank: int) -> Array:
    """Return the rows that fit far worse than the rest, under an ordinary fit of this rank."""
    shares = misplaced_shares(data, probabilities)
    apart = shares > max(_LARGE_SHARE, _APART * np.quantile(shares, 0.75))
    return np.flatnonzero(
        apart & outlying_rows(data, probabilities, rank) if apart.any() else apart
    )


def outlier_warning(
    data: ProcessData, estimate: Estimate, readout: ReadoutModel | None
) -> str | None:
    """Return a warning if some rows fit far worse than the rest."""
    rows = suspect_rows(data, data.predict(estimate.channel, readout), estimate.channel.rank)
    if not rows.size:
        return None
    named = ", ".join(map(str, rows[:_SHOWN_ROWS])) + (", ..." if rows.size > _SHOWN_ROWS else "")
    which = f"Row {named} fits" if rows.size == 1 else f"{rows.size} rows ({named}) fit"
    return (
        f"{which} far worse than the rest, as when a circuit is mislabelled or a job goes wrong, "
        "and such outliers distort the result. Use MaximumLikelihood(robust=True), which finds "
        "them and sets them aside."
    )
