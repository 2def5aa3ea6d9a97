"""The whole likelihood search, at a given rank or with the choice of one."""

from dataclasses import replace

import numpy as np

from ..operators.channel import LowRankChannel
from ..support.progress import announce
from .likelihood import DEFAULT_RESTARTS, KrausLikelihood
from .method import Estimate, as_estimate
from .rank_choice import choose_rank, shrink
from .validation import CrossValidation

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
    fit = leading = likelihood.search(1, rng, start, restarts=few_restarts)
    folds = CrossValidation(likelihood, rng)
    if not folds.possible:
        return as_estimate(fit)
    validation, scores = choose_rank(folds, fit.process)
    if validation.rank > 1:
        announce(f"Fitting rank {validation.rank}")
        fit = likelihood.refine(validation.channels[0])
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
