"""Riemannian descent on the costs of Linh, Hai and Ho, as a method."""

from dataclasses import KW_ONLY, dataclass

from ..fitting.deviance import Deviance
from ..fitting.method import Estimate, Method, Problem, require_counts
from ..fitting.rank_search import search_for
from ..fitting.transfer import LinearInversion
from ..models.kraus import require_possible_rank
from ..models.model import Fit
from ..models.readings import Data, of_kind
from ..operators.channel import LowRankChannel
from ..optimize import stiefel
from ..optimize.descent import DEFAULT_MAX_ITERATIONS
from ..support import remedies
from ..support.checks import check_choice, check_integer, check_rank
from ..support.notices import Notice, notices
from ..support.progress import announce
from .costs import (
    Cost,
    KrausCost,
    choi_cost,
    measurement_cost,
    scalar_cost,
    scaled_cost,
    train,
    with_lost_probes,
)
from .design import model_probes
from .unaided import Unaided

PAPER_COSTS = ("kraus", "choi", "scalar", "measurement")
SCALAR_WARNING = Notice(
    "scalar-cost",
    "The scalar cost does not identify the channel: for any Hamiltonian H, the process composed "
    f"with the inverse of id - i[H, .] also returns every probe. Use {remedies.CHOI_COST}.",
    remedies.CHOI_COST,
)

# Without a likelihood fit to start from, the search is repeated from this many random channels.
_RANDOM_STARTS = 3
# A smaller depolarising weight is fixed at zero, because a descent approaches zero very slowly.
_NO_WHITE = 1e-6


@dataclass(frozen=True)
class RiemannianDescent(Method):
    """Train Kraus operators by gradient descent on the Stiefel manifold.

    Attributes:
        rank: The number of Kraus operators, beside a depolarising part. ``"auto"`` chooses it by
            held-out likelihood, and for `ExpectationData` by generalised cross-validation.
        cost: What to minimise.

            - ``"kraus"``: the chance that a probe does not return (Eq. 2), read from a likelihood
              fit to the counts. It finds the nearest unitary, so it suits gates.
            - ``"choi"``: the distance from a probe to its output with the channel undone (Eq. 5).
              It suits any channel, and needs settings that determine all d^4 parameters.
            - ``"scalar"``: the overlap of those two states (Eq. 6). It does not identify the
              channel, and warns. Its valleys are nearly flat, so it takes L-BFGS steps.
            - ``"measurement"``: the squared error of the predictions (Eq. 14), for any data.
            - ``"likelihood"``: the same comparison, with each count weighed by its shot noise.
            - ``"auto"``: the one that makes most of the shots. That is ``"kraus"`` at rank 1 and
              ``"likelihood"`` above, or ``"measurement"`` for `ExpectationData`.
              ``details["cost"]`` names the choice.
        start: ``"fit"`` starts from a likelihood or least-squares fit, which keeps the descent out
            of false minima. ``"identity"`` and ``"random"`` use no such fit. Then the rank
            ``"auto"`` is the paper's (2^n, 4^n for a Choi matrix, and in the end 1 for the Kraus
            cost), the cost ``"auto"`` is ``"measurement"``, and the Kraus cost reads the outputs
            from linear inversion. A false minimum is not mended, but warns: a second descent, from
            a least-squares fit with spare operators, checks the first.
        retraction: ``"cayley"``, ``"qr"``, ``"polar"`` or ``"exponential"``.
        max_iterations: The most steps that one search may take.
    """

    rank: int | str = "auto"
    cost: str = "auto"
    _: KW_ONLY
    start: str = "fit"
    retraction: str = "cayley"
    max_iterations: int = DEFAULT_MAX_ITERATIONS

    def __post_init__(self) -> None:
        check_rank(self.rank)
        check_choice("cost", self.cost, ("auto", *PAPER_COSTS, "likelihood"))
        check_choice("start", self.start, ("fit", "identity", "random"))
        check_choice("retraction", self.retraction, tuple(stiefel.RETRACTIONS))
        check_integer("max_iterations", self.max_iterations)

    def fit(self, problem: Problem) -> Estimate:
        """Return the channel of least cost."""
        require_possible_rank(self.rank, problem.data.dim)
        if self.start != "fit":
            return self._unaided(problem)
        # This fit settles the rank and escapes false minima.
        search = search_for(problem)
        if problem.start is None:
            first = search.search(self.rank, problem.target, _RANDOM_STARTS)
        else:
            first = search.refine(problem.start)
        automatic = "kraus" if first.channel.rank == 1 else "likelihood"
        name = of_kind(problem.data, automatic, "measurement") if self.cost == "auto" else self.cost
        announce("Descending")
        if name == "kraus":
            fit = compile_model(first.channel, first.channel, self.retraction, self.max_iterations)
        else:
            white = of_kind(problem.data, True, first.channel.depolarizing > _NO_WHITE)
            cost, steps = self._fitting_cost(name, problem, first.channel), self.max_iterations
            fit = train(
                cost,
                first.channel,
                self.retraction,
                steps,
                fit_white=white,
                balanced=True,
                quasi_newton=name == "scalar",
            )
        return Estimate(
            fit.process,
            fit.converged and (first.converged or name != "kraus"),
            warnings=[*first.warnings, *([SCALAR_WARNING] if name == "scalar" else [])],
            history=fit.history,
            rank_scores=first.rank_scores,
            details={"cost": name},
            validation=first.validation if fit.process.rank == first.channel.rank else None,
        )

    def _unaided(self, problem: Problem) -> Estimate:
        name = "measurement" if self.cost == "auto" else self.cost
        if name == "likelihood":
            raise ValueError("cost='likelihood' is a likelihood fit. Use start='fit' with it.")
        if problem.start is None:
            self._require_design(problem.data)
        announce("Descending")
        descent = Unaided(problem, name, self.retraction, self.max_iterations)
        fit, stuck = descent.run(self.start, self.rank)
        warnings = notices([stuck, name == "scalar" and SCALAR_WARNING])
        converged = fit.converged and not stuck
        return Estimate(fit.process, converged, warnings, fit.history, details={"cost": name})

    def _require_design(self, data: Data) -> None:
        """Refuse settings that are too few for a cost on the whole Choi matrix."""
        inverts = ("choi", "scalar", *["kraus"] * (self.start != "fit"))
        if self.cost in inverts and not LinearInversion(data, None).is_determined():
            raise ValueError(
                f"cost={self.cost!r} needs settings that determine all {data.dim**4 - data.dim**2} "
                f"parameters of a channel, and these {len(data)} do not. Measure a complete set, "
                "or use cost='auto'."
            )

    def _fitting_cost(self, name: str, problem: Problem, guide: LowRankChannel) -> Cost:
        data = problem.data
        if name == "measurement":
            return measurement_cost(data, problem.readout)
        if name == "likelihood":
            counts = require_counts(problem, self)
            return scaled_cost(counts, problem.readout, Deviance(counts), counts.shots.sum())
        if problem.start is None:
            self._require_design(data)
        inversion = LinearInversion(data, problem.readout)
        measured = inversion.estimate(guide)
        return (
            choi_cost(measured) if name == "choi" else scalar_cost(measured, model_probes(data.dim))
        )


def compile_model(
    model: LowRankChannel,
    start: LowRankChannel,
    retraction: str = "cayley",
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    *,
    inverse: bool = False,
) -> Fit:
    """Return the operators that return most probes through ``model``, or its ``inverse`` order."""
    cost = KrausCost(model, model_probes(model.dim), inverse=inverse)
    fit = train(cost, start, retraction, max_iterations)
    return with_lost_probes(fit, cost.returns(fit.process.kraus))
