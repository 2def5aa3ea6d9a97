"""The method of Lang and Lu for channels: ALS, then a physical channel, then the likelihood."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.likelihood import Likelihood
from ..fitting.method import Estimate, Method, Problem
from ..fitting.rank_search import fit_likelihood, require_possible_rank
from ..fitting.value_search import ValueSearch
from ..operators.channel import LowRankChannel
from ..support.checks import check_flag
from ..support.progress import announce
from . import checks as als_checks
from .blocks import BlockData
from .iteration import Schedule
from .result import SignedFit
from .signed import check_options, fit_superoperator
from .tables import as_blocks, as_expectations, with_traces


@dataclass(frozen=True)
class ALS(Method):
    """Alternating least squares, on a blockwise design or on any other.

    The raw estimate is any Hermiticity-preserving map. Its positive part, made trace preserving,
    is the channel. The result's ``details`` keep the raw map as ``raw_operators`` and
    ``raw_weights``, and the checks ``trace_defect``, ``diagonal_mismatch`` and ``hidden_weight``.
    No target is used.

    Attributes:
        rank: The number of Kraus operators, or ``"auto"`` to choose it from the data.
        variant: ``"whole"`` (ALS-N^2), ``"parallel"`` (ALS-P), ``"joint"`` (ALS-N), ``"subset"``
            (ALS-I), ``"synchronised"`` for scattered blocks, or ``"auto"`` to follow the design.
        refine: Whether to go on to the most likely channel. For expectation values, that is the
            one of least squared error.
        subset_ratio: The share of the blocks from which ALS-I learns the column space.
        polish: Whether ALS-I goes on to alternate over all blocks.
        start, acceleration, tolerance, max_iterations, restarts: As in `Schedule`.
    """

    rank: int | str = "auto"
    variant: str = "auto"
    _: KW_ONLY
    refine: bool = True
    subset_ratio: float = 0.4
    polish: bool = False
    start: str = Schedule.start
    acceleration: str = Schedule.acceleration
    tolerance: float = Schedule.tolerance
    max_iterations: int = Schedule.max_iterations
    restarts: int = Schedule.restarts

    def __post_init__(self) -> None:
        check_options(self.rank, self.variant, self.subset_ratio, self.polish)
        check_flag("refine", self.refine)
        self._schedule()

    def fit(self, problem: Problem) -> Estimate:
        """Return the channel, with the raw estimate and its checks among the details."""
        require_possible_rank(self.rank, problem.data.dim)
        if problem.start is not None and self.refine:
            return _refined(problem, problem.start)
        announce("Alternating least squares")
        data = problem.data
        table = with_traces(data) if isinstance(data, ExpectationData) else data
        blocks = as_blocks(table, problem.readout)
        raw = self._raw(replace(problem, data=table), blocks)
        channel = raw.superoperator.to_channel()
        # The likelihood search has restarts of its own, and counts have a test against shot noise.
        searched, complete = self.refine, False
        if not self.refine:
            estimate = self._unrefined(problem, raw, channel)
        elif isinstance(data, ProcessData):
            likelihood = Likelihood(data, problem.readout)
            estimate = fit_likelihood(likelihood, self.rank, channel, problem.rng)
        else:
            search = ValueSearch(data, problem.rng)
            complete = search.complete
            # Blocks that leave the map open hold no higher rank than their completion finds.
            keep_rank = self.rank == "auto" and blocks is not None and not complete
            estimate = search.search(channel.rank if keep_rank else self.rank, [channel])
            estimate = replace(estimate, rank_scores=estimate.rank_scores or raw.rank_scores)
            estimate = search.with_error_bar_warning(estimate, problem.target)
            searched = complete or estimate.channel.rank > raw.superoperator.rank
        details = _details(raw, estimate.channel, blocks)
        found = [
            None if searched else raw.shortage,
            None if complete else self._completion_warning(raw, estimate.channel, blocks, details),
            None if searched else _trace_warning(raw, details["trace_defect"]),
            *estimate.warnings,
        ]
        return replace(estimate, warnings=[one for one in found if one], details=details)

    def _unrefined(self, problem: Problem, raw: SignedFit, channel: LowRankChannel) -> Estimate:
        found = []
        if isinstance(problem.data, ExpectationData) and problem.start is None:
            found.append(ValueSearch(problem.data, problem.rng).misfit(channel))
        if not isinstance(self.rank, str) and channel.rank < self.rank:
            found.append(
                f"Only {channel.rank} of the {self.rank} operators of the raw estimate have a "
                "positive weight, so the channel has that rank. Lower the rank, or use refine=True."
            )
        warnings = [one for one in found if one]
        return Estimate(channel, raw.converged, warnings, raw.history, raw.rank_scores)

    def _schedule(self) -> Schedule:
        return Schedule(**{name: getattr(self, name) for name in Schedule.__dataclass_fields__})

    def _raw(self, problem: Problem, blocks: BlockData | None) -> SignedFit:
        data = problem.data if blocks is None or self.variant == "whole" else blocks
        rank = self.rank
        if problem.start is not None and isinstance(rank, str):
            rank = problem.start.rank
        return fit_superoperator(
            as_expectations(data, problem.readout) if isinstance(data, ProcessData) else data,
            rank,
            variant=self.variant,
            subset_ratio=self.subset_ratio,
            polish=self.polish,
            schedule=self._schedule(),
            seed=problem.rng,
        )

    def _completion_warning(
        self,
        raw: SignedFit,
        channel: LowRankChannel,
        blocks: BlockData | None,
        details: dict[str, Any],
    ) -> str | None:
        """Judge the completion, unless the refinement has made up for it."""
        if blocks is None:
            return None
        hidden = details.get("hidden_weight", 0.0)
        hides = als_checks.hides_much(hidden, raw.noise)
        mismatch, defect = raw.diagonal_mismatch, details["trace_defect"]
        if mismatch is not None and als_checks.exceeds_noise(max(mismatch, defect), raw.noise):
            judged = self.refine and blocks.rows and not hides
            if not (judged and als_checks.matches_diagonal(channel, blocks, raw.noise)):
                return als_checks.failed_completion(mismatch, defect)
        return als_checks.hidden_operators(hidden) if hides else None


def _refined(problem: Problem, start: LowRankChannel) -> Estimate:
    """Return the nearest maximum of the likelihood, which is Gaussian for expectation values."""
    data = problem.data
    if isinstance(data, ProcessData):
        fit = Likelihood(data, problem.readout).refine(start)
        return Estimate(fit.channel, fit.converged, history=fit.history)
    return ValueSearch(data, problem.rng).refine(start)


def _details(raw: SignedFit, channel: LowRankChannel, blocks: BlockData | None) -> dict[str, Any]:
    estimate = raw.superoperator
    details = {
        "variant": raw.variant,
        "raw_operators": estimate.operators,
        "raw_weights": estimate.weights,
        "sweeps": len(raw.history),
        "residual": raw.residual,
        "noise": raw.noise,
        "trace_defect": float(np.linalg.norm(estimate.trace_operator() - np.eye(channel.dim), 2)),
    }
    if raw.diagonal_mismatch is not None:
        details["diagonal_mismatch"] = raw.diagonal_mismatch
    if blocks is not None and blocks.rows:
        details["hidden_weight"] = als_checks.hidden_weight(channel, blocks)
    return details


def _trace_warning(raw: SignedFit, defect: float) -> str | None:
    if raw.variant != "whole" or not als_checks.exceeds_noise(defect, raw.noise):
        return None
    return (
        f"The raw estimate has a trace defect of {defect:.2g}, more than its noise explains. Raise "
        "the rank or the restarts, or measure more settings."
    )
