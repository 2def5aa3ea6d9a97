"""The robust likelihood fit, which finds whole circuits that went wrong and sets them aside.

A row is judged by its deviance, beside what shot noise and the misfit of the other rows allow. The
channel that judges it comes from a fit in which the worst rows have almost no say. The answer is
then an ordinary fit of the valid rows, so it loses nothing on clean data.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..data.corruption import corruption_at, misplaced_shares
from ..data.process_data import ProcessData
from ..data.products import as_products, is_product
from ..models.kraus import count_parameters
from ..models.model import Fit
from ..models.readings import count_measured
from ..operators.channel import LowRankChannel
from ..support.checks import Array
from ..support.notices import Notice, notices
from ..support.progress import announce
from ..support.significance import significance_level, standing_out
from .deviance import row_deviances, shot_noise_deviance
from .likelihood import DEFAULT_RESTARTS, ROUGH_TOLERANCE, KrausLikelihood, Likelihood
from .method import Estimate
from .rank_search import fit_likelihood
from .set_aside import changed, disagree_with_entangled, kind_set_aside, many_rows_warning

# Noise that the fit lacks affects some rows more than others. So the limit for a row allows for
# this multiple of the usual misfit.
_UNEVEN = 3.0
# Such noise also gives a large deviance on rare outcomes. So a row is named only if it has also
# misplaced this multiple of the usual share of its shots.
_APART = 2.0
# Less than this share is the rounding of a fit, in data without noise.
_NEGLIGIBLE_SHARE = 1e-3
# A fit is not taken to have absorbed more than this share of the noise.
_MAX_ABSORBED = 0.5
# A row gets half its weight at this many times the usual deviance.
_HALF_WEIGHT = 4.0
_MAX_REWEIGHTINGS, _SETTLED_WEIGHT = 8, 0.1
_MAX_ROUNDS = 4


def fit_robustly(
    likelihood: KrausLikelihood,
    rank: int | str,
    start: LowRankChannel | None,
    rng: np.random.Generator,
    restarts: int = DEFAULT_RESTARTS,
) -> Estimate:
    """Return what `fit_likelihood` gives on the valid rows, and the others as corruption."""
    data = likelihood.data
    announce("Screening the rows")
    first_rank = 1 if isinstance(rank, str) else rank
    rough = likelihood.search(first_rank, rng, start, restarts=restarts, tolerance=ROUGH_TOLERANCE)
    channel, suspects = _screen(likelihood, rough.process, rng)
    # A row that a low rank cannot explain is cleared by the higher rank of a later round.
    for _ in range(_MAX_ROUNDS):
        outlying = suspects
        estimate = fit_likelihood(likelihood.on(data[~outlying]), rank, channel, rng, restarts)
        channel, suspects = _screen(likelihood, estimate.channel, rng)
        if np.array_equal(suspects, outlying):
            break
    warnings: list[Notice | None] = []
    if outlying.any():
        product = is_product(data)
        if disagree_with_entangled(data, product, outlying):
            # Entangling gates err far more than others, so the product rows are the valid ones.
            outlying, plain = ~product, likelihood.on(as_products(data[product]))
            estimate = fit_likelihood(plain, rank, start, rng, restarts)
        ordinary = likelihood.refine(estimate.channel, ROUGH_TOLERANCE).process
        warnings = [kind_set_aside(data, product, outlying) or changed(estimate.channel, ordinary)]
    shares = misplaced_shares(data, likelihood.model.predict(estimate.channel))
    corruption = corruption_at(np.flatnonzero(outlying), shares)
    warnings = [*many_rows_warning(len(corruption.rows), len(data)), *warnings]
    return replace(
        estimate, corruption=corruption, warnings=notices([*estimate.warnings, *warnings])
    )


def outlying_rows(data: ProcessData, probabilities: Array, rank: int) -> Array:
    """Return a mask of the rows that a fit of this rank misses by far more than the others."""
    deviances = row_deviances(data, probabilities)
    mean, variance = _shot_noise(data, probabilities)
    absorbed = min(count_parameters(rank, data.dim) / (len(data) * (data.dim - 1)), _MAX_ABSORBED)
    usual = np.median(deviances / mean) / (1 - absorbed)
    noise = 1.0 if data.has_shots else 0.0
    # A row that the fit ignored bears the fit's own error as well as its noise.
    widening = (noise + _UNEVEN * max(usual - noise, 0)) / (1 - absorbed)
    scale = variance / (2 * mean)
    limits = widening * scale * chdtri(mean / scale, significance_level(len(data)))
    shares = misplaced_shares(data, probabilities)
    return (deviances > limits) & (shares > max(_APART * np.median(shares), _NEGLIGIBLE_SHARE))


def _screen(
    likelihood: Likelihood, channel: LowRankChannel, rng: np.random.Generator
) -> tuple[LowRankChannel, Array]:
    """Return a fit that ignores the worst rows, and those that no higher rank explains either.

    Noise such as damping leaves many settings untouched. Too low a rank can fit those perfectly,
    and would blame all the others.
    """
    data = likelihood.data
    channel, suspects = _discount(likelihood, channel)
    if not suspects.any() or channel.rank == data.dim**2:
        return channel, suspects
    rank = min(2 * channel.rank + 1, data.dim**2)
    while rank > channel.rank + 1 and count_parameters(rank, data.dim) > count_measured(data):
        rank -= 1
    richer = likelihood.refine(likelihood.model.resized(channel, rank, rng))
    if _is_flawless(likelihood, richer):
        return richer.process, np.zeros_like(suspects)
    return channel, suspects & _discount(likelihood, richer.process)[1]


def _is_flawless(likelihood: Likelihood, fit: Fit) -> bool:
    """Return whether ``fit`` explains every row, so that nothing need have gone wrong."""
    data, probabilities = likelihood.data, likelihood.model.predict(fit.process)
    if not data.has_shots:
        return bool(misplaced_shares(data, probabilities).max() < _NEGLIGIBLE_SHARE)
    mean, variance = _shot_noise(data, probabilities)
    within_noise = fit.value < mean.sum() + standing_out(sides=1) * np.sqrt(variance.sum())
    return bool(within_noise and not outlying_rows(data, probabilities, fit.process.rank).any())


def _discount(likelihood: Likelihood, channel: LowRankChannel) -> tuple[LowRankChannel, Array]:
    """Refit with ever less weight on the rows that fit badly, and mark those that stay out."""
    data, weights = likelihood.data, np.zeros(len(likelihood.data))
    probabilities = likelihood.model.predict(channel)
    for _ in range(_MAX_REWEIGHTINGS):
        misfits = row_deviances(data, probabilities) / _shot_noise(data, probabilities)[0]
        usual = max(np.median(misfits), 1.0 if data.has_shots else _NEGLIGIBLE_SHARE**2)
        before, weights = weights, 1 / (1 + (misfits / (_HALF_WEIGHT * usual)) ** 2)
        if np.abs(weights - before).max() < _SETTLED_WEIGHT:
            break
        weighted = data.with_counts(data.counts * weights[:, None], weights)
        channel = likelihood.on(weighted).refine(channel, ROUGH_TOLERANCE).process
        probabilities = likelihood.model.predict(channel)
    return channel, outlying_rows(data, probabilities, channel.rank)


def _shot_noise(data: ProcessData, probabilities: Array) -> tuple[Array, Array]:
    """Return the mean and variance of each row's deviance: at least those of one free outcome."""
    if not data.has_shots:
        return np.full(len(data), data.dim - 1.0), np.full(len(data), 2 * (data.dim - 1.0))
    mean, variance = shot_noise_deviance(data.shots, probabilities)
    return np.maximum(mean, 1), np.maximum(variance, 2)
