"""Why a fit falls short of shot noise: a few bad rows, too low a rank, or no channel at all."""

import numpy as np

from ..data.corruption import misplaced_shares
from ..data.process_data import ProcessData
from ..fitting.likelihood import ROUGH_TOLERANCE, Likelihood
from ..fitting.method import Estimate
from ..fitting.robust_rows import outlying_rows
from ..models.model import Fit
from ..models.readings import count_measured
from ..operators.channel import LowRankChannel
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice
from .goodness import CAUSES, GoodnessOfFit, large_misfit

# The true channel has the deviance of shot noise. If the best fit has this multiple of it, no
# channel explains the data.
_IMPOSSIBLE = 1.25
# If a much higher rank leaves more than this share of the misfit, rank is not the cause.
_STUBBORN = 0.7
# That search only has to show a trend. It stops at this many steps, and this many entries.
_PROBE_ITERATIONS, _PROBE_ENTRIES = 80, 2**19

# Too low a rank affects some settings far more than others. So an ordinary fit names a row only if
# it has misplaced this share of its shots.
_LARGE_SHARE = 0.15
# The row's share must also be this multiple of the upper quartile of all rows.
_APART = 4.0
_SHOWN_ROWS = 8


def misfit_warning(
    likelihood: Likelihood, estimate: Estimate, goodness: GoodnessOfFit, rng: np.random.Generator
) -> Notice | None:
    """Return a warning for any `large_misfit`, with its likeliest cause."""
    data, rank = likelihood.data, estimate.channel.rank
    if (size := large_misfit(goodness, data.dim, low_rank=rank < data.dim**2)) is None:
        return None
    if not data.has_shots:
        return Notice(
            "misfit",
            f"{size.capitalize()}. If it is more exact than that, raise the rank, or look for "
            f"{CAUSES}. With raw counts in place of weights, noise can be told from misfit.",
        )
    if not estimate.rank_scores and rank < data.dim**2:
        return Notice(
            "rank-too-low",
            f"Rank {rank} is too small for this data, unless the device drifted or the method lost "
            f"accuracy to shot noise: {size}. Use {remedies.ANY_RANK}.",
            remedies.ANY_RANK,
        )
    if _no_channel_fits(likelihood, estimate.channel, rng):
        return Notice(
            "no-channel-fits",
            f"No channel explains this data: {size}, and no higher rank removes it. The usual "
            f"causes are {CAUSES}. The error bar does not cover them. Check those, and "
            "calibrate the readout.",
        )
    return Notice(
        "rank-unresolved",
        f"Rank {rank} is too small for this data, but these settings resolve no more: {size}. "
        f"Measure more settings. If the misfit stays, look for {CAUSES}.",
    )


def suspect_rows(data: ProcessData, probabilities: Array, rank: int) -> Array:
    """Return the rows that fit far worse than the rest, under an ordinary fit of this rank."""
    shares = misplaced_shares(data, probabilities)
    apart = shares > max(_LARGE_SHARE, _APART * np.quantile(shares, 0.75))
    return np.flatnonzero(
        apart & outlying_rows(data, probabilities, rank) if apart.any() else apart
    )


def outlier_warning(data: ProcessData, probabilities: Array, rank: int) -> Notice | None:
    """Return a warning if some rows fit far worse than the rest."""
    rows = suspect_rows(data, probabilities, rank)
    if not rows.size:
        return None
    named = ", ".join(map(str, rows[:_SHOWN_ROWS])) + (", ..." if rows.size > _SHOWN_ROWS else "")
    which = f"Row {named} fits" if rows.size == 1 else f"{rows.size} rows ({named}) fit"
    return Notice(
        "outliers",
        f"{which} far worse than the rest, as when a circuit is mislabelled or a job goes wrong, "
        f"and such outliers distort the result. Rows are numbered from 0. Use {remedies.ROBUST}, "
        "which finds them and sets them aside.",
        remedies.ROBUST,
    )


def overfitted(
    likelihood: Likelihood, start: LowRankChannel, rng: np.random.Generator
) -> Fit | None:
    """Return a short search at a much higher rank than ``start``, or None if there is no room."""
    rank = min(4 * start.rank + 4, start.dim**2)
    if rank == start.rank or rank * start.dim**2 > _PROBE_ENTRIES:
        return None
    wider = likelihood.model.resized(start, rank, rng)
    return None if wider is start else likelihood.refine(wider, ROUGH_TOLERANCE, _PROBE_ITERATIONS)


def _no_channel_fits(
    likelihood: Likelihood, channel: LowRankChannel, rng: np.random.Generator
) -> bool:
    """Raise the rank, overfitting on purpose, and see whether the misfit survives even that."""
    noise, dim = likelihood.shot_noise(channel), channel.dim
    allowed = max(_IMPOSSIBLE * noise, noise + 5 * np.sqrt(2 * noise))
    fit = likelihood.refine(channel, ROUGH_TOLERANCE, _PROBE_ITERATIONS)
    while fit.value > allowed:
        spare = count_measured(likelihood.data) - likelihood.model.count(fit.process)
        if fit.process.rank == dim**2 or spare < 0:
            return True
        if (higher := overfitted(likelihood, fit.process, rng)) is None:
            return False
        if higher.value > max(allowed, noise + _STUBBORN * (fit.value - noise)):
            return True
        fit = higher
    return False
