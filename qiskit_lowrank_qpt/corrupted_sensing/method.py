"""Corrupted sensing: the process and the bad data, found together."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.corruption import Corruption, corruption_at, misplaced_shares
from ..fitting.method import Estimate, Method, Problem
from ..fitting.rank_search import CountSearch
from ..fitting.robust_rows import fit_robustly, outlying_rows
from ..models.kraus import require_possible_rank
from ..models.readings import Data, Readings, of_kind, readings
from ..operators.channel import LowRankChannel
from ..operators.kraus import choi_matrix, kraus_from_choi, trace_preserving
from ..support import checks
from ..support.notices import Notice, notices
from ..support.progress import announce
from .admm import solve_with_admm
from .chi import BASES, dual_basis
from .program import Program, Solution, solve_with_cvxpy
from .robust_values import RobustValues
from .sensing import Sensing, require_sensing_memory

SOLVERS = {"admm": solve_with_admm, "cvxpy": solve_with_cvxpy}
DEFAULT_SHOTS, DEFAULT_TOLERANCE, DEFAULT_MAX_ITERATIONS = 1000, 1e-4, 5000

# A residual counts as corruption above this times range / sqrt(shots). That is half the greatest
# shot noise. It is about the usual shot noise, since most probabilities are small.
_CORRUPTION_WEIGHT = 0.25
# With this share of that weight, sparsity helps the usual gates much and costs dense ones little.
_SPARSITY_WEIGHT = 0.1
# An imaginary part with this share of the norm costs a real estimate about 2% of its fidelity.
# Noise gives a real gate about a quarter of it at the paper's sizes.
_IMAGINARY = 0.2


@dataclass(frozen=True)
class CorruptedSensing(Method):
    """The convex estimators of Ma and Shang, followed by a robust low-rank refit.

        minimise  |y - Phi(J) - v|^2 / 2 + mu_1 |chi(J)|_1 + mu_2 |v|_1

    over channels J and corruptions v. The values y are those of `ExpectationData`, or all the
    frequencies of counts. The target is never used.

    The result's ``corruption`` names the rows set aside. Its ``details`` keep the convex estimate:
    ``convex_kraus``, ``convex_corruption`` (v), ``convex_objective`` and ``weights``.

    Attributes:
        rank: The Kraus rank of the refit, or ``"auto"``.
        estimator: ``"process_matrix"`` (Eq. 24), or ``"choi"`` (Eq. 14), whose trace norm stands
            in the place of the l1 norm and is the same for all channels.
        basis: The basis in which chi is sparse: ``"pauli"``, ``"computational"`` or ``"svd"``.
            ``"auto"`` is the first for qubits, and the second otherwise.
        reference: The gate that the SVD basis begins with. By default, the unitary nearest to the
            Choi-state estimate.
        weights: (mu_1, mu_2), or (tau_1, tau_2) for ``"choi"``. By default, from the shots.
        shots: The shots behind each value, for the default weights. Counts know their own, and
            other data is taken to have 1000. The refit reads the noise from the data.
        real: Whether the convex estimate's matrix must be real: chi in its basis, or the Choi
            state. The paper's figures return with it. It is wrong for most gates, so the result
            warns where a fit without it is clearly complex. The refit is never restricted.
        solver: ``"admm"``, our own, or ``"cvxpy"``, which is the slow reference.
        refit: With False, the convex estimate is the result.
        tolerance: The relative error of the convex objective, which ``"admm"`` certifies.
        max_iterations: The most steps of the convex solver.
    """

    rank: int | str = "auto"
    _: KW_ONLY
    estimator: str = "process_matrix"
    basis: str = "auto"
    reference: Any = None
    weights: Sequence[float] | None = None
    shots: float | None = None
    real: bool = False
    solver: str = "admm"
    refit: bool = True
    tolerance: float = DEFAULT_TOLERANCE
    max_iterations: int = DEFAULT_MAX_ITERATIONS

    def __post_init__(self) -> None:
        checks.check_choice("estimator", self.estimator, ("process_matrix", "choi"))
        checks.check_choice("basis", self.basis, ("auto", *BASES))
        checks.check_choice("solver", self.solver, list(SOLVERS))
        checks.check_flag("real", self.real)
        if self.real and self.basis == "svd":
            raise ValueError("real has no meaning in the SVD basis, whose phases are arbitrary.")
        checks.check_positive("tolerance", self.tolerance)
        checks.check_integer("max_iterations", self.max_iterations)
        if not checks.check_flag("refit", self.refit) and checks.check_rank(self.rank) != "auto":
            raise ValueError("rank applies only to the refit. Leave it out, or set refit=True.")
        checks.check_rank(self.rank)
        if self.estimator == "choi" and self.basis != "auto":
            raise ValueError("basis applies only to estimator='process_matrix'. Leave it out.")
        if self.shots is not None:
            checks.check_positive("shots", self.shots)
        if self.weights is not None:
            object.__setattr__(self, "weights", _checked_weights(self.weights))
        if self.reference is not None:
            if self.basis != "svd":
                raise ValueError("reference applies only to basis='svd'. Leave it out.")
            object.__setattr__(self, "reference", LowRankChannel.from_qiskit(self.reference))

    def fit(self, problem: Problem) -> Estimate:
        """Return the channel and the corruption."""
        data = problem.data
        require_possible_rank(self.rank, data.dim)
        robust, seen = of_kind(data, _RobustCounts, RobustValues)(problem), readings(data)
        if problem.start is not None and self.refit:
            return robust.refine(problem.start)
        announce("Solving the convex problem")
        program, weights = self._program(robust.sensing, seen)
        solution = self._solve(program)
        convex = _as_channel(solution.choi)
        if self.refit:
            announce("Refitting")
            estimate = robust.search(self.rank, convex)
        else:  # The convex v is seldom zero on valid rows, so it does not name the others.
            corruption = robust.corruption(convex, program.corruption_weight)
            estimate = Estimate(convex, history=solution.history, corruption=corruption)
        if self.real:
            free = estimate if self.refit else robust.search("auto", convex)
            warnings = [*estimate.warnings, _complex_warning(program, free)]
            estimate = replace(estimate, warnings=notices(warnings))
        trace_norm = weights[0] if self.estimator == "choi" else 0.0
        details = {
            **estimate.details,
            "convex_kraus": convex.kraus,
            "convex_corruption": program.corruption(solution.choi).reshape(seen.observed.shape),
            "convex_objective": solution.history[-1] + trace_norm,
            "convex_converged": solution.converged,
            "weights": list(weights),
        }
        # A refit needs only a rough start, so it does not inherit a convex search that ran out.
        converged = estimate.converged if self.refit else solution.converged
        return replace(estimate, converged=converged, details=details)

    def _require_design(self, data: Data) -> None:
        """Refuse settings whose convex problem would not fit in memory."""
        require_sensing_memory(readings(data).observed.size, data.dim**2)

    def _program(self, sensing: Sensing, seen: Readings) -> tuple[Program, Sequence[float]]:
        counted = DEFAULT_SHOTS if seen.shots is None else seen.shots
        threshold = corruption_weight(sensing, self.shots or float(np.median(counted)))
        sparse = self.estimator == "process_matrix"
        # Outside the Pauli basis chi has trace d, so its l1 norm is d times as large.
        trace = 1 if self._basis_name(dim := sensing.dims[0]) == "pauli" else dim
        sparsity = _SPARSITY_WEIGHT * threshold * sensing.span / trace if sparse else 0.0
        weights = self.weights or (sparsity, threshold)
        program = Program(sensing, seen.observed.ravel(), weights[1])
        if sparse and (weights[0] or self.real):
            program = replace(program, sparsity_weight=weights[0], dual_basis=self._basis(program))
        return replace(program, real=self.real), weights

    def _basis_name(self, dim: int) -> str:
        if self.basis != "auto":
            return self.basis
        return "pauli" if checks.count_qubits(dim) else "computational"

    def _basis(self, program: Program) -> checks.Array:
        dim = program.sensing.dims[0]
        if self.basis != "svd":
            return dual_basis(self._basis_name(dim), dim)
        if self.reference is not None and self.reference.dim != dim:
            raise ValueError(
                f"reference has dimension {self.reference.dim}, but the data has dimension {dim}."
            )
        reference = self.reference or _as_channel(self._solve(program).choi)
        return dual_basis("svd", dim, reference.nearest_unitary())

    def _solve(self, program: Program) -> Solution:
        return SOLVERS[self.solver](program, self.tolerance, self.max_iterations)


def corruption_weight(sensing: Sensing, shots: float) -> float:
    """Return the default of mu_2."""
    return float(_CORRUPTION_WEIGHT * sensing.span / np.sqrt(shots))


def _complex_warning(program: Program, free: Estimate) -> Notice | None:
    matrix = program.to_basis(choi_matrix(free.channel.kraus, free.channel.depolarizing))
    if (share := np.linalg.norm(matrix.imag) / np.linalg.norm(matrix)) < _IMAGINARY:
        return None
    return Notice(
        "not-real",
        f"The convex estimate was restricted to a real matrix. But in a fit without that "
        f"restriction, the imaginary part has {share:.0%} of the matrix's norm. So the convex "
        "estimate is wrong, unless the values are too few to tell. Drop the restriction.",
    )


def _checked_weights(weights: Any) -> tuple[float, float]:
    if np.shape(weights) != (2,):
        raise ValueError(f"weights must be a pair, such as (1e-5, 1e-3), but got {weights!r}.")
    first = 0.0 if weights[0] == 0 else checks.check_positive("weights[0]", weights[0])
    return first, checks.check_positive("weights[1]", weights[1])


def _as_channel(choi: checks.Array) -> LowRankChannel:
    return LowRankChannel(trace_preserving(kraus_from_choi(choi)))


class _RobustCounts(CountSearch):
    """Robust fits of counts, with the interface of `RobustValues`."""

    @cached_property
    def sensing(self) -> Sensing:
        return Sensing.from_counts(self.likelihood.data, self.likelihood.model.readout)

    def search(self, rank: int | str, guide: LowRankChannel | None, restarts: int = 0) -> Estimate:
        return fit_robustly(self.likelihood, rank, guide, self._rng)

    def corruption(self, convex: LowRankChannel, least_noise: float) -> Corruption:
        data, probabilities = self.likelihood.data, self.likelihood.model.predict(convex)
        rows = np.flatnonzero(outlying_rows(data, probabilities, convex.rank))
        return corruption_at(rows, misplaced_shares(data, probabilities))
