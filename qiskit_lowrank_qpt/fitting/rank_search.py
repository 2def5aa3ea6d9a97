"""The whole likelihood search, at a given rank or with the choice of one."""

import numpy as np

from ..operators.channel import LowRankChannel
from ..support.progress import announce
from .likelihood import DEFAULT_RESTARTS, Likelihood
from .method import Estimate
from .rank_choice import choose_rank, shrink
from .validation import CrossValidation

# On the way to a higher rank, a poor fit at rank 1 is expected, and says little about its start.
_RESTARTS_WHILE_GROWING = 2


def fit_likelihood(
    likelihood: Likelihood,
    rank: int | str,
    start: LowRankChannel | None,
    rng: np.random.Generator,
    restarts: int = DEFAULT_RESTARTS,
) -> Estimate:
    """Return the best fit at ``rank``, which may be ``"auto"``, searching first from ``start``."""
    announce("Fitting")
    if not isinstance(rank, str):
        fit = likelihood.without_idle_white(likelihood.search(rank, rng, start, restarts=restarts))
        return Estimate(fit.channel, fit.converged, history=fit.history)
    few_restarts = min(restarts, _RESTARTS_WHILE_GROWING)
    fit = leading = likelihood.search(1, rng, start, restarts=few_restarts)
    folds = CrossValidation(likelihood, rng)
    if not folds.possible:
        return Estimate(fit.channel, fit.converged, history=fit.history)
    validation, scores = choose_rank(folds, fit.channel)
    if validation.rank > 1:
        announce(f"Fitting rank {validation.rank}")
        fit = likelihood.refine(validation.channels[0])
    # The folds share one start, so a poor fit may be a false minimum that they all fell into.
    poor = not likelihood.explains(fit, leniently=True)
    if poor and restarts:
        other = likelihood.search(validation.rank, rng, restarts=restarts - 1)
        if other.value < fit.value / 2:
            leading = likelihood.refine(other.channel.truncated(1))
            validation, scores = choose_rank(folds, leading.channel)
            fit = likelihood.search(validation.rank, rng, other.channel, restarts=0)
    fit = likelihood.without_idle_white(fit)
    channel = shrink(fit.channel, leading.channel, validation.kept)
    return Estimate(
        channel, fit.converged, history=fit.history, rank_scores=scores, validation=validation
    )


def require_possible_rank(rank: int | str, dim: int) -> None:
    """Refuse a rank that no channel of this dimension has."""
    if not isinstance(rank, str) and rank > dim**2:
        raise ValueError(
            f"rank is {rank}, but a channel of dimension {dim} has at most {dim**2} Kraus "
            "operators. Choose a lower rank, or rank='auto'."
        )
