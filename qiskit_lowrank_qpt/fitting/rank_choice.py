"""The choice of a rank by held-out likelihood, and the shrinkage of its weak operators."""

import numpy as np

from ..models.kraus import count_parameters
from ..models.readings import count_measured
from ..operators.channel import LowRankChannel, mixture
from .likelihood import COSTLY_DIM
from .validation import NUM_FOLDS, CrossValidation, Validation

# Operators of equal weight may help only once the fit has all of them. So the search goes on past a
# failure while the held-out deviance is this many times that of shot noise.
_SOME_MISFIT = 1.5
# It does so only below this rank.
_PATIENT_RANK = 4
# With this many times the deviance of shot noise, it goes one step past a failure at any rank.
_LARGE_MISFIT = 4.0
# Noise is broad if the depolarising weight exceeds this share of the small Kraus weights. Only then
# is the fit shrunk. Otherwise shrinking would move weight to errors that never happen.
_BROAD_NOISE = 0.25
# A much higher rank is also tried if its fit has at most this many amplitudes, and so is quick.
_LEAP_AMPLITUDES = 2**20
# Each parameter fits some noise, which adds at least this much to the held-out deviance. A free one
# adds about 1.25. From `COSTLY_DIM`, a rank is skipped if that exceeds the remaining misfit.
_COST_PER_PARAMETER = 0.7
# The strengths of shrinkage that are tried, weakest first.
_SHARES_KEPT = (0.85, 0.7, 0.55, 0.4)


def choose_rank(folds: CrossValidation, fit: LowRankChannel) -> tuple[Validation, dict[int, float]]:
    """Return the least rank that no other clearly beats, and the score of each rank tried.

    The rank grows from that of the rank-1 ``fit`` for as long as that helps. Weak Kraus operators
    soak up noise, so the chosen fits are shrunk towards those of rank 1 as far as that predicts
    better.
    """
    tried = [folds.at_rank(1, fit)]
    failures = 0
    while (rank := min(_next_rank(tried[-1].rank), fit.dim**2)) > tried[-1].rank:
        best = _best(tried)
        if not _is_supported(rank, folds) or _cannot_win(rank, best, folds):
            break
        tried.append(folds.grown(tried[-1].channels, rank))
        failures = 0 if tried[-1].beats(best) else failures + 1
        if failures and not _worth_another_try(best, tried[-1], failures):
            break
    # Gate noise has many weak operators. Rich data can predict well with most of them, although
    # each single step towards that rank gains nothing.
    leap = 2 * fit.dim
    affordable = len(folds.data) * fit.dim * leap <= _LEAP_AMPLITUDES
    if (
        affordable
        and leap > tried[-1].rank
        and _is_supported(leap, folds)
        and _is_broad(_best(tried))
    ):
        tried.append(folds.grown(tried[0].channels, leap))
    chosen = next(one for one in tried if not any(other.beats(one) for other in tried))
    scores = {validation.rank: validation.kl for validation in tried}
    return _shrunk(folds, chosen, tried[0]) if _is_broad(chosen) else chosen, scores


def shrink(channel: LowRankChannel, leading: LowRankChannel, kept: float) -> LowRankChannel:
    """Return the share ``kept`` of ``channel`` and the rest of ``leading``, at the same rank."""
    if kept == 1:
        return channel
    return channel.after_loss(mixture(channel, leading, kept).truncated(channel.rank))


def _shrunk(folds: CrossValidation, chosen: Validation, leading: Validation) -> Validation:
    best = chosen
    for kept in _SHARES_KEPT:
        pairs = zip(chosen.channels, leading.channels, strict=True)
        trial = folds.scored([shrink(*pair, kept) for pair in pairs], kept)
        if trial.kl >= best.kl:
            break
        best = trial
    return best


def _best(tried: list[Validation]) -> Validation:
    return min(tried, key=lambda validation: validation.kl)


def _is_broad(validation: Validation) -> bool:
    """Return whether there is noise, and it is spread over more operators than a few."""
    light = np.mean([channel.weights[1:].sum() for channel in validation.channels])
    white = np.mean([channel.depolarizing for channel in validation.channels])
    return validation.rank > (1 if white > _BROAD_NOISE * light else _PATIENT_RANK)


def _worth_another_try(best: Validation, last: Validation, failures: int) -> bool:
    deviance, noise = best.deviances.sum(), best.shot_noise.sum()
    if last.rank < _PATIENT_RANK and (last.kl < best.kl or deviance > _SOME_MISFIT * noise):
        return True
    return bool(failures == 1 and deviance > _LARGE_MISFIT * noise)


def _cannot_win(rank: int, best: Validation, folds: CrossValidation) -> bool:
    """Return whether the noise in the parameters of ``rank`` exceeds all misfit that is left."""
    data = folds.data
    if data.dim < COSTLY_DIM or not data.has_shots:
        return False
    misfit = (best.deviances.sum() - best.shot_noise.sum()) * data.shots.sum() / best.shots.sum()
    parameters = count_parameters(rank, data.dim)
    # As in any regression, the noise grows without bound as the parameters use up the data.
    spare = 1 - parameters / _num_trained(folds)
    return bool(spare > 0 and misfit * spare < _COST_PER_PARAMETER * parameters)


def _next_rank(rank: int) -> int:
    """Return the next of 1, 2, 3, 4, 6, 8, 12, 16, ..."""
    return rank + (1 if rank < 4 else 1 << (rank.bit_length() - 2))


def _is_supported(rank: int, folds: CrossValidation) -> bool:
    """Return whether the data can determine a channel of this rank."""
    return folds.complete or count_parameters(rank, folds.data.dim) <= _num_trained(folds)


def _num_trained(folds: CrossValidation) -> float:
    return count_measured(folds.data) * (NUM_FOLDS - 1) / NUM_FOLDS
