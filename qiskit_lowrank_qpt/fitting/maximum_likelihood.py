"""The default method."""

from dataclasses import KW_ONLY, dataclass

from ..models.kraus import require_possible_rank
from ..support.checks import check_flag, check_integer, check_rank
from .likelihood import DEFAULT_MAX_ITERATIONS, DEFAULT_RESTARTS, KrausLikelihood
from .method import Estimate, Method, Problem, as_estimate, require_counts
from .rank_search import fit_likelihood
from .robust_rows import fit_robustly


@dataclass(frozen=True)
class MaximumLikelihood(Method):
    """Maximise the multinomial likelihood over Kraus operators and a depolarising part.

    The operators lie on the Stiefel manifold, so every estimate is a physical channel. The search
    starts from the target, or from nothing, and restarts when the deviance shows a false minimum.
    Where the data has lost shots, the estimate is a map that does not increase the trace.

    Attributes:
        rank: The number of Kraus operators, or ``"auto"`` to choose it by held-out likelihood.
        robust: Whether to find and set aside whole circuits that went wrong. The result's
            ``corruption`` names their rows, with the share of the shots that each has misplaced.
        max_iterations: The most steps that one search may take.
        restarts: The most random starts to try after the first search.
    """

    rank: int | str = "auto"
    robust: bool = False
    _: KW_ONLY
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    restarts: int = DEFAULT_RESTARTS

    _fits_loss = True

    def __post_init__(self) -> None:
        check_rank(self.rank)
        check_flag("robust", self.robust)
        check_integer("max_iterations", self.max_iterations)
        check_integer("restarts", self.restarts, minimum=0)

    def fit(self, problem: Problem) -> Estimate:
        """Return the most likely channel."""
        data = require_counts(problem, self)
        require_possible_rank(self.rank, data.dim)
        likelihood = KrausLikelihood.of(data, problem.readout, self.max_iterations)
        if problem.start is not None:
            return as_estimate(likelihood.refine(problem.start))
        search = fit_robustly if self.robust else fit_likelihood
        return search(likelihood, self.rank, problem.target, problem.rng, self.restarts)
