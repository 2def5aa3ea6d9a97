"""The most likely instrument, at the rank that the counts call for."""

from dataclasses import replace

import numpy as np

from ..fitting.likelihood import Likelihood
from ..models.model import Fit
from ..operators.instrument import Instrument
from ..operators.kraus import canonical_kraus, kraus_weights
from ..optimize import stiefel
from ..support.progress import announce

# A search stops when five steps gain less than this share of the deviance, or than about one unit.
_TOLERANCE = 1e-3
# Operators that are not needed fade by themselves at little cost, so the search starts with many.
_FIRST_RANK = 8
# Beyond this dimension they cannot hold broad noise, and a depolarising part starts at this weight.
_SMALL_DIM, _FIRST_WHITE = 4, 0.02
_MOST_ABSORBED = 1 / 3


def fit_instrument(
    likelihood: Likelihood, rank: int | str, target: Instrument | None, rng: np.random.Generator
) -> Fit[Instrument]:
    """Return the best fit with ``rank`` operators for each outcome.

    An ``"auto"`` rank doubles for as long as that lowers the deviance by more than the number of
    parameters that it adds, which is what they would gain from noise alone. Operators too weak to
    give one count are then dropped.
    """
    model, dim = likelihood.model, likelihood.data.dim
    start = _start(likelihood, target, rng)

    def at_rank(guide: Instrument, size: int) -> Fit[Instrument]:
        announce(f"Fitting rank {size}")
        resized = model.resized(guide, min(size, dim**2), rng)
        return likelihood.refine(resized, min(_TOLERANCE, 1 / _measured(likelihood)))

    best = at_rank(start, max(_FIRST_RANK, start.rank))
    if not isinstance(rank, str):  # Spare operators have led round a low rank's false minima.
        return likelihood.refine(model.resized(best.process, rank, rng))
    while _used_rank(likelihood, best.process) == best.process.rank and _may_gain(likelihood, best):
        other = at_rank(best.process, 2 * best.process.rank)
        added = model.count(other.process) - model.count(best.process)
        if best.value - other.value < added * _noise(likelihood, other):
            break
        best = other
    pruned = model.resized(best.process, _used_rank(likelihood, best.process), rng)
    return replace(best, process=pruned)


def absorbed(likelihood: Likelihood, fit: Instrument) -> int:
    """Return about how much deviance a fit takes out of the noise.

    Weak operators lie at the edge of positivity, where half of their noise leads outside. Where
    there are very many, most of them describe outcomes that are too rare to have any.
    """
    leading = fit.num_outcomes * (2 * fit.dim**2 - 1) - fit.dim**2
    noise = likelihood.shot_noise(fit) if likelihood.data.has_shots else _measured(likelihood)
    return int(min((likelihood.model.count(fit) + leading) / 2, _MOST_ABSORBED * noise))


def _start(
    likelihood: Likelihood, target: Instrument | None, rng: np.random.Generator
) -> Instrument:
    dim, width = likelihood.data.dim, likelihood.data.counts.shape[1]
    random = stiefel.random_point(rng, width, dim).reshape(-1, 1, dim, dim)
    return Instrument(target.kraus if target else random, _FIRST_WHITE * (dim > _SMALL_DIM))


def _used_rank(likelihood: Likelihood, fit: Instrument) -> int:
    """Return the most operators of one outcome that would give a count in the whole run."""
    data = likelihood.data
    weights = np.array([kraus_weights(canonical_kraus(one)) for one in fit.kraus])
    least = 1 / data.shots.sum() if data.has_shots else 0.0
    return max(int(np.sum(weights > least, axis=1).max()), 1)


def _measured(likelihood: Likelihood) -> int:
    data = likelihood.data
    return (int(data.setting_ids.max()) + 1) * (data.counts.shape[1] - 1)


def _may_gain(likelihood: Likelihood, fit: Fit[Instrument]) -> bool:
    """Return whether a higher rank has numbers left to fit, and a misfit to remove."""
    spent = likelihood.model.count(fit.process)
    if fit.process.rank == fit.process.dim**2 or spent >= _measured(likelihood):
        return False
    return (
        not likelihood.data.has_shots or fit.value > likelihood.shot_noise(fit.process) - spent / 2
    )


def _noise(likelihood: Likelihood, fit: Fit[Instrument]) -> float:
    """Return the deviance that noise gives one number: 1 for counts, or the scatter of weights."""
    free = max(_measured(likelihood) - likelihood.model.count(fit.process), 1)
    return 1.0 if likelihood.data.has_shots else fit.value / free
