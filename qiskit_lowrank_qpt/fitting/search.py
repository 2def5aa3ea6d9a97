"""The best-fitting channel for either kind of data, which methods start from or end on."""

from ..models.readings import of_kind
from ..operators.channel import LowRankChannel
from .likelihood import KrausLikelihood
from .method import Estimate, Problem, as_estimate, require_counts
from .rank_search import fit_likelihood
from .value_search import ValueSearch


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
