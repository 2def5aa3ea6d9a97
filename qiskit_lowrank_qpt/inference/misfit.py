"""Why a fit falls short of shot noise: too low a rank, or data that no channel explains."""

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..operators.channel import LowRankChannel
from ..solvers.deviance import count_measured, count_parameters
from ..solvers.likelihood import ROUGH_TOLERANCE, Likelihood, resized
from ..solvers.method import Estimate
from .goodness import GoodnessOfFit

# A misfit is looked into when it is both this certain and this large.
_P_VALUE, _RATIO = 1e-6, 1.5
# Weights have no shot noise to compare with. A divergence this large is no noise of a power meter.
_WEIGHTS_KL = 0.02
# The true channel has the deviance of shot noise, so the best one cannot have this multiple of it.
_IMPOSSIBLE = 1.25
# If a much higher rank leaves more than this share of the misfit, rank is not the cause.
_STUBBORN = 0.7
# That search only has to show a trend. It stops at this many steps, and this many entries.
_PROBE_ITERATIONS, _PROBE_ENTRIES = 80, 2**19
# Every real gate has faint noise of a higher rank than its settings resolve. It is worth a warning
# from this ratio and this divergence beyond shot noise, which is an error of 10% in a probability.
_UNRESOLVED_RATIO, _UNRESOLVED_KL = 2.0, 0.005

_CAUSES = "drift, preparation errors, readout errors and wrong labels"


def misfit_warning(
    data: ProcessData,
    estimate: Estimate,
    goodness: GoodnessOfFit,
    readout: ReadoutModel | None,
    rng: np.random.Generator,
) -> str | None:
    """Return a warning if the channel explains the counts far worse than shot noise allows."""
    rank, ratio = estimate.channel.rank, goodness.ratio
    if ratio is None or goodness.p_value is None:
        if goodness.kl < _WEIGHTS_KL:
            return None
        size = f"the mean KL divergence is {goodness.kl:.2g}"
    elif ratio < _RATIO or goodness.p_value > _P_VALUE:
        return None
    else:
        size = f"the misfit is {ratio:.3g} times that of shot noise"
    if not estimate.rank_scores and rank < data.dim**2:
        return (
            f"Rank {rank} is too small for this data, unless the device drifted: {size}. "
            "Raise the rank, or use MaximumLikelihood(rank='auto')."
        )
    if ratio is None or _no_channel_fits(data, estimate.channel, readout, rng):
        return (
            f"No channel explains this data: {size}, and no higher rank removes it. The usual "
            f"causes are {_CAUSES}, and the error bar does not cover them. Check those, and "
            "calibrate the readout."
        )
    held_out = goodness.held_out_kl or goodness.kl
    floor = goodness.shot_noise_kl or goodness.kl / ratio
    if held_out < _UNRESOLVED_RATIO * floor or held_out - floor < _UNRESOLVED_KL:
        return None
    return (
        f"Rank {rank} is too small for this data, but these settings resolve no more: {size}. "
        f"Measure more settings. If the misfit stays, look for {_CAUSES}."
    )


def _no_channel_fits(
    data: ProcessData,
    channel: LowRankChannel,
    readout: ReadoutModel | None,
    rng: np.random.Generator,
) -> bool:
    """Raise the rank, overfitting on purpose, and see whether the misfit survives even that."""
    likelihood = Likelihood(data, readout, _PROBE_ITERATIONS)
    noise, dim = likelihood.shot_noise(channel), data.dim
    allowed = max(_IMPOSSIBLE * noise, noise + 5 * np.sqrt(2 * noise))
    fit = likelihood.refine(channel, ROUGH_TOLERANCE)
    while fit.value > allowed:
        rank = fit.channel.rank
        if rank == dim**2 or count_parameters(rank, dim) > count_measured(data):
            return True
        larger = min(4 * rank + 4, dim**2)
        if larger * dim**2 > _PROBE_ENTRIES:
            return False
        excess = fit.value - noise
        fit = likelihood.refine(resized(fit.channel, larger, rng), ROUGH_TOLERANCE)
        if fit.value > max(allowed, noise + _STUBBORN * excess):
            return True
    return False
