"""Noticing that the blocks which were measured do not determine the map."""

import numpy as np
from scipy.linalg import eigh

from ..operators.channel import LowRankChannel
from ..operators.kraus import minimal_kraus
from ..operators.linalg import dagger
from ..support.checks import Array
from ..support.notices import Notice
from .blocks import BlockData
from .superoperator import SignedSuperoperator

# A valid completion about doubles the noise of the measured rows. This factor leaves a margin.
_NOISE_MARGIN = 3.0
# A poorly conditioned completion may enlarge the noise by up to this factor.
_CONDITIONING_MARGIN = 20.0
# That is accepted while the relative error stays below this.
_SMALL_ERROR = 0.02
# The true channel misses the diagonal blocks by 0.58 of the noise of a block.
_REFINED_MARGIN = 0.8
# A relative error below this is no failure, even in data without noise.
_MIN_FAILURE = 1e-4
# An operator is hidden where the full rows see less than this share of what an average row sees.
_FAINT = 0.1
# Noise alone gives a fit hidden operators, with a weight below this share of the noise.
_HIDDEN_PER_NOISE = 0.5


_REMEDY = (
    "Measure again in another frame (frame='product' or 'entangled', or another seed), or with "
    "more rows (num_rows). If the rank was given, check that it is high enough."
)


def relative_norm(residual: Array, values: Array) -> float:
    """Return the norm of ``residual`` over that of ``values``."""
    return float(np.linalg.norm(residual) / (np.linalg.norm(values) or 1))


def exceeds_noise(error: float, noise: float) -> bool:
    """Return whether a relative ``error`` is more than this relative ``noise`` explains."""
    harmless = min(_CONDITIONING_MARGIN * noise, _SMALL_ERROR)
    return error > max(_NOISE_MARGIN * noise, harmless, _MIN_FAILURE)


def too_few_values(rank: int, num_values: int, num_parameters: int) -> Notice | None:
    """Return a warning if a fit has more parameters than values."""
    if num_values >= num_parameters:
        return None
    return Notice(
        "too-few-values",
        f"Too few values: at rank {rank}, ALS fits {num_parameters} parameters to {num_values} "
        "values, so its estimate is not determined. Measure more observables, or lower the rank.",
    )


def failed_completion(mismatch: float, trace_defect: float | None = None) -> Notice:
    """Return the warning for a completion that contradicts the diagonal blocks or the trace."""
    trace = "" if trace_defect is None else f", and its trace defect is {trace_defect:.2g}"
    return Notice(
        "completion-failed",
        f"The completion failed: it misses the measured diagonal blocks by {mismatch:.2%}{trace}. "
        f"Part of the process is hidden from the other blocks. {_REMEDY}",
    )


def hidden_operators(weight: float) -> Notice:
    """Return the warning for a channel whose `hidden_weight` is too large."""
    return Notice(
        "hidden-operators",
        f"The completion failed: Kraus operators of weight {weight:.2g} are hidden from the "
        f"measured rows, so other channels fit as well, and no error bar covers that. {_REMEDY}",
    )


def matches_diagonal(channel: LowRankChannel, data: BlockData, noise: float) -> bool:
    """Return whether ``channel`` fits the diagonal blocks as well as this relative noise allows."""
    coloured = SignedSuperoperator(channel.kraus, np.full(channel.rank, 1 - channel.depolarizing))
    white = channel.depolarizing * np.trace(data.observables, axis1=1, axis2=2).real / data.dim
    mismatch = relative_norm(data.residuals(coloured)[0] - white, data.diagonal)
    return mismatch <= max(_REFINED_MARGIN * noise, _MIN_FAILURE)


def hidden_weight(channel: LowRankChannel, data: BlockData) -> float:
    """Return the weight of the Kraus operators that vanish on the states of the full rows.

    Only the diagonal blocks see such operators, and they leave the phase of each column open.
    """
    kraus = minimal_kraus(channel.kraus)
    whole = kraus.reshape(len(kraus), -1)
    seen = (kraus @ data.frame[:, data.rows]).reshape(len(kraus), -1)
    weights = whole @ dagger(whole) / channel.dim
    shares, mixtures = eigh(seen @ dagger(seen) / len(data.rows), weights)
    hidden = np.linalg.qr(mixtures[:, shares < _FAINT])[0]
    return float((1 - channel.depolarizing) * np.vdot(hidden, weights @ hidden).real)


def hides_much(weight: float, noise: float) -> bool:
    """Return whether a `hidden_weight` is more than this relative ``noise`` explains."""
    return weight > max(_HIDDEN_PER_NOISE * noise, _MIN_FAILURE)
