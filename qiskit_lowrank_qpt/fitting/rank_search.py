"""The whole search for a channel, at a given rank or with the choice of one."""

from dataclasses import replace

import numpy as np

from ..models.readings import of_kind
from ..operators.channel import LowRankChannel
from ..support.progress import announce
from .likelihood import DEFAULT_RESTARTS, KrausLikelihood
from .method import Estimate, Problem, as_estimate, require_counts
from .rank_choice import choose_rank, shrink
from .validation import CrossValidation
from .value_search import ValueSearch

# On the way to a higher rank, a poor fit at rank 1 is expected, and says little about its start.
_RESTARTS_WHILE_GROWING = 2


def fit_likelihood(
    likelihood: KrausLikelihood,
    rank: int | str,
    start: LowRankChannel | None,
    rng: np.random.Generator,
    restarts: int = DEFAULT_RESTARTS,
) -> Estimate:
    """Return the best fit at ``rank``, which may be ``"auto"``, searching first from ``start``."""
    announce("Fitting")
    if not isinstance(rank, str):
        fit = likelihood.search(rank, rng, start, restarts=restarts)
        return as_estimate(likelihood.without_idle_white(fit))
    few_restarts = min(restarts, _RESTARTS_WHILE_GROWING)
    fit = leading = likelihood.search(1, rng, start, restarts=few_restarts, hasty=True)
    folds = CrossValidation(likelihood, rng)
    if not folds.possible:
        return as_estimate(likelihood.finished(fit))
    validation, scores = choose_rank(folds, fit.process)
    if validation.rank > 1:
        announce(f"Fitting rank {validation.rank}")
        fit = likelihood.refine(validation.channels[0])
    else:
        fit = leading = likelihood.finished(fit)
    # The folds share one start, so a poor fit may be a false minimum that they all fell into.
    poor = not likelihood.explains(fit, leniently=True)
    if poor and restarts:
        other = likelihood.search(validation.rank, rng, restarts=restarts - 1)
        if other.value < fit.value / 2:
            leading = likelihood.refine(other.process.truncated(1))
            validation, scores = choose_rank(folds, leading.process)
            fit = likelihood.search(validation.rank, rng, other.process, restarts=0)
    fit = likelihood.without_idle_white(fit)
    channel = shrink(fit.process, leading.process, validation.kept)
    return as_estimate(replace(fit, process=channel), rank_scores=scores, validation=validation)


class CountSearch:
    """Likelihood fits of counts, with the interface of `ValueSearch`."""

    # Counts need no proof that they determine the channel: shot noise tests the fit afterwards.
    complete = None

    def __init__(self, problem: Problem) -> None:
        self.likelihood = KrausLikelihood.of(require_counts(problem, self), problem.readout)
        self._rng = problem.rng

    def refine(self, start: LowRankChannel) -> Estimate:
        """Return the nearest maximum at the rank of ``start``: every method's warm start."""
        return as_estimate(self.likelihood.refine(start))

    def search(self, rank: int | str, guide: LowRankChannel | None, restarts: int = 0) -> Estimate:
        """Return the best fit from ``guide``. The deviance decides on the restarts."""
        return fit_likelihood(self.likelihood, rank, guide, self._rng)

    def misfit(self, channel: LowRankChannel) -> None:
        """Leave any warning to the inference."""


def search_for(problem: Problem) -> CountSearch | ValueSearch:
    """Return the search that suits the data."""
    return of_kind(problem.data, CountSearch, ValueSearch)(problem)
