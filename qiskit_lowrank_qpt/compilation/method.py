"""Riemannian descent on the costs of Linh, Hai and Ho, as a method."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.likelihood import Likelihood
from ..fitting.method import Estimate, Method, Problem, require_counts
from ..fitting.rank_search import fit_likelihood, require_possible_rank
from ..fitting.transfer import LinearInversion
from ..fitting.value_search import ValueSearch
from ..models.kraus import Fit
from ..operators.channel import LowRankChannel
from ..optimize import stiefel
from ..optimize.descent import DEFAULT_MAX_ITERATIONS, Cost, descend
from ..support.checks import Array, check_choice, check_integer, check_rank
from ..support.progress import announce
from .costs import KrausCost, choi_cost, likelihood_cost, measurement_cost, scalar_cost
from .design import haar_kets

PAPER_COSTS = ("kraus", "choi", "scalar", "measurement")
SCALAR_WARNING = (
    "The scalar cost does not identify the channel: for any Hamiltonian H, the process composed "
    "with the inverse of id - i[H, .] also returns every probe. Use cost='choi'."
)

# Probes of a model cost no shots. With this many, their choice matters less than shot noise.
_PROBES_PER_DIMENSION = 64
# Without a likelihood fit to start from, the search is repeated from this many random channels.
_RANDOM_STARTS = 3
# Where values show less white than this, it is held at zero, towards which a descent only crawls.
_NO_WHITE = 1e-6


@dataclass(frozen=True)
class RiemannianDescent(Method):
    """Train Kraus operators by gradient descent on the Stiefel manifold.

    The descent starts from a likelihood or least-squares fit, which keeps it out of false minima.

    Attributes:
        rank: The number of Kraus operators, beside a white part. ``"auto"`` chooses it by held-out
            likelihood, and for `ExpectationData` by generalised cross-validation.
        cost: What to minimise.

            - ``"kraus"``: the chance that a probe does not return (Eq. 2), read from a likelihood
              fit to the counts. It finds the nearest unitary, so it suits gates.
            - ``"choi"``: the distance from a probe to its output with the channel undone (Eq. 5).
              It suits any channel, and needs settings that determine all d^4 parameters.
            - ``"scalar"``: the overlap of those two states (Eq. 6). It does not identify the
              channel, and warns.
            - ``"measurement"``: the squared error of the predictions (Eq. 14), for any data.
            - ``"likelihood"``: the same comparison, with each count weighed by its shot noise.
            - ``"auto"``: the one that makes most of the shots. That is ``"kraus"`` at rank 1 and
              ``"likelihood"`` above, or ``"measurement"`` for `ExpectationData`.
              ``details["cost"]`` names the choice.
        retraction: ``"cayley"``, ``"qr"``, ``"polar"`` or ``"exponential"``.
        max_iterations: The most steps that one search may take.
    """

    rank: int | str = "auto"
    cost: str = "auto"
    _: KW_ONLY
    retraction: str = "cayley"
    max_iterations: int = DEFAULT_MAX_ITERATIONS

    def __post_init__(self) -> None:
        check_rank(self.rank)
        check_choice("cost", self.cost, ("auto", *PAPER_COSTS, "likelihood"))
        check_choice("retraction", self.retraction, tuple(stiefel.RETRACTIONS))
        check_integer("max_iterations", self.max_iterations)

    def fit(self, problem: Problem) -> Estimate:
        """Return the channel of least cost."""
        require_possible_rank(self.rank, problem.data.dim)
        first = self._first_estimate(problem)
        name = self._cost_name(problem, first.channel.rank)
        announce("Descending")
        if name == "kraus":
            fit = compile_model(first.channel, first.channel, self.retraction, self.max_iterations)
        else:
            has_white = first.channel.depolarizing > _NO_WHITE
            fit = descend(
                self._fitting_cost(name, problem, first.channel),
                first.channel,
                retraction=self.retraction,
                max_iterations=self.max_iterations,
                fit_white=has_white or isinstance(problem.data, ProcessData),
                balanced=True,
            )
        return Estimate(
            fit.channel,
            fit.converged and (first.converged or name != "kraus"),
            warnings=[*first.warnings, *([SCALAR_WARNING] if name == "scalar" else [])],
            history=fit.history,
            rank_scores=first.rank_scores,
            details={"cost": name},
            validation=first.validation if fit.channel.rank == first.channel.rank else None,
        )

    def _first_estimate(self, problem: Problem) -> Estimate:
        """Return a fit that settles the rank and escapes false minima."""
        data, start, rng = problem.data, problem.start, problem.rng
        if isinstance(data, ProcessData):
            likelihood = Likelihood(data, problem.readout)
            if start is None:
                return fit_likelihood(likelihood, self.rank, problem.target, rng)
            return Estimate(likelihood.refine(start).channel)
        search = ValueSearch(data, rng)
        if start is not None:
            return search.refine(start)
        guides = [] if problem.target is None else [problem.target]
        estimate = search.search(self.rank, guides, _RANDOM_STARTS)
        return search.with_error_bar_warning(estimate, problem.target)

    def _cost_name(self, problem: Problem, rank: int) -> str:
        if self.cost != "auto":
            return self.cost
        if isinstance(problem.data, ExpectationData):
            return "measurement"
        return "kraus" if rank == 1 else "likelihood"

    def _fitting_cost(self, name: str, problem: Problem, guide: LowRankChannel) -> Cost:
        data = problem.data
        if name == "measurement":
            return measurement_cost(data, problem.readout)
        if name == "likelihood":
            return likelihood_cost(require_counts(problem, self), problem.readout)
        inversion = LinearInversion(data, problem.readout)
        if problem.start is None and not inversion.is_determined():
            raise ValueError(
                f"cost={name!r} needs settings that determine all {data.dim**4 - data.dim**2} "
                f"parameters of a channel, and these {len(data)} do not. Measure a complete set, "
                "or use cost='auto'."
            )
        measured = inversion.estimate(guide)
        return choi_cost(measured) if name == "choi" else scalar_cost(measured, _probes(data.dim))


def compile_model(
    model: LowRankChannel,
    start: LowRankChannel,
    retraction: str = "cayley",
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    *,
    inverse: bool = False,
) -> Fit:
    """Return the operators that return most probes through ``model``, or its ``inverse`` order.

    No choice of operators can bring back the probes that noise takes away. Those become the white
    part, so that the result claims no more purity than the process has.
    """
    cost = KrausCost(model, _probes(model.dim), inverse=inverse)
    fit = descend(cost, start, retraction=retraction, max_iterations=max_iterations)
    lost = 1 - cost.returns(fit.channel.kraus).mean()
    white = float(np.clip(lost * model.dim / (model.dim - 1), 0, 1))
    return Fit(LowRankChannel(fit.channel.kraus, white), fit.history, fit.converged)


def _probes(dim: int) -> Array:
    """Return the same probes each time, so that they add no scatter to a bootstrap."""
    return haar_kets(dim, _PROBES_PER_DIMENSION * dim, np.random.default_rng(0))
