"""The method of Lang and Lu for channels: ALS, then a physical channel, then the likelihood."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..fitting.method import Estimate, Method, Problem
from ..fitting.rank_search import search_for
from ..models.kraus import require_possible_rank
from ..models.readings import of_kind, readings
from ..operators.channel import LowRankChannel
from ..support import remedies
from ..support.checks import check_flag
from ..support.notices import Notice, notices
from ..support.progress import announce
from . import checks
from .blocks import BlockData
from .iteration import Schedule
from .result import SignedFit
from .signed import check_options, fit_superoperator
from .tables import as_blocks, with_traces


@dataclass(frozen=True)
class ALS(Method):
    """Alternating least squares, on a blockwise design or on any other.

    The raw estimate is any Hermiticity-preserving map. Its positive part, made trace preserving,
    is the channel. The result's ``details`` keep the raw map as ``raw_operators`` and
    ``raw_weights``, and the checks ``trace_defect``, ``diagonal_mismatch`` and ``hidden_weight``.
    No target is used.

    The first check is the spectral norm of sum K^H K - I. The second is the relative error on the
    measured diagonal blocks. The third is the weight of the final channel's operators that the rows
    barely see: such a channel can fit all the counts and still be wrong. A check that exceeds the
    noise warns, unless the refinement has mended the fault.

    For expectation values, the refinement chooses the rank by generalised cross-validation. On one
    and two qubits, settings that determine every channel are tried at every rank.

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
        schedule_of(self)

    def fit(self, problem: Problem) -> Estimate:
        """Return the channel, with the raw estimate and its checks among the details."""
        require_possible_rank(self.rank, problem.data.dim)
        search = search_for(problem)
        if problem.start is not None and self.refine:
            return search.refine(problem.start)
        announce("Alternating least squares")
        table = of_kind(problem.data, lambda counts: counts, with_traces)(problem.data)
        blocks = as_blocks(table, problem.readout)
        raw = self._raw(replace(problem, data=table), blocks)
        channel, searched, complete = raw.superoperator.to_channel(), False, None
        if not self.refine:
            estimate = self._unrefined(
                raw, channel, None if problem.start else search.misfit(channel)
            )
        else:
            complete = search.complete
            # Blocks that leave the map open hold no higher rank than their completion finds.
            if self.rank == "auto" and blocks is not None and complete is False:
                estimate = replace(
                    search.search(channel.rank, channel), rank_scores=raw.rank_scores
                )
            else:
                estimate = search.search(self.rank, channel)
            searched = complete is not False or estimate.channel.rank > raw.superoperator.rank
        defect = float(np.linalg.norm(raw.superoperator.trace_operator() - np.eye(channel.dim), 2))
        hidden = checks.hidden_weight(estimate.channel, blocks) if blocks and blocks.rows else None
        found = [None if searched else raw.shortage]
        if blocks is not None and not complete:
            found.append(self._judge_completion(raw, estimate.channel, blocks, defect, hidden or 0))
        found += [None if searched else _trace_warning(raw, defect), *estimate.warnings]
        details, extras = _details(raw, defect, hidden), {"raw_estimate": raw.superoperator}
        return replace(estimate, warnings=notices(found), details=details, extras=extras)

    def _unrefined(self, raw: SignedFit, channel: LowRankChannel, misfit: str | None) -> Estimate:
        found = [misfit]
        if not isinstance(self.rank, str) and channel.rank < self.rank:
            found.append(
                Notice(
                    "negative-weights",
                    f"Only {channel.rank} of the {self.rank} operators of the raw estimate have a "
                    "positive weight, so the channel has that rank. Lower the rank, or use "
                    f"{remedies.REFINE}.",
                    remedies.REFINE,
                )
            )
        return Estimate(channel, raw.converged, notices(found), raw.history, raw.rank_scores)

    def _raw(self, problem: Problem, blocks: BlockData | None) -> SignedFit:
        whole = self.variant == "whole"
        rank = self.rank
        if problem.start is not None and isinstance(rank, str):
            rank = problem.start.rank
        return fit_superoperator(
            blocks if blocks and not whole else readings(problem.data, problem.readout).as_values(),
            rank,
            variant=self.variant,
            subset_ratio=self.subset_ratio,
            polish=self.polish,
            schedule=schedule_of(self),
            seed=problem.rng,
        )

    def _judge_completion(
        self,
        raw: SignedFit,
        channel: LowRankChannel,
        blocks: BlockData,
        defect: float,
        hidden: float,
    ) -> str | None:
        """Judge the completion, unless the refinement has made up for it."""
        hides, mismatch = checks.hides_much(hidden, raw.noise), raw.diagonal_mismatch
        if mismatch is not None and checks.exceeds_noise(max(mismatch, defect), raw.noise):
            judged = self.refine and blocks.rows and not hides
            if not (judged and checks.matches_diagonal(channel, blocks, raw.noise)):
                return checks.failed_completion(mismatch, defect)
        return checks.hidden_operators(hidden) if hides else None


def schedule_of(method: ALS) -> Schedule:
    """Return the options of ``method`` that steer the alternation."""
    return Schedule(**{name: getattr(method, name) for name in Schedule.__dataclass_fields__})


def _details(raw: SignedFit, defect: float, hidden: float | None) -> dict[str, Any]:
    details = {
        "variant": raw.variant,
        "raw_operators": raw.superoperator.operators,
        "raw_weights": raw.superoperator.weights,
        "sweeps": len(raw.history),
        "residual": raw.residual,
        "noise": raw.noise,
        "trace_defect": defect,
        "diagonal_mismatch": raw.diagonal_mismatch,
        "hidden_weight": hidden,
    }
    return {name: value for name, value in details.items() if value is not None}


def _trace_warning(raw: SignedFit, defect: float) -> Notice | None:
    if raw.variant != "whole" or not checks.exceeds_noise(defect, raw.noise):
        return None
    return Notice(
        "trace-defect",
        f"The raw estimate has a trace defect of {defect:.2g}, more than its noise explains. Raise "
        f"{remedies.RANK_OR_RESTARTS}, or measure more settings.",
        remedies.RANK_OR_RESTARTS,
    )
