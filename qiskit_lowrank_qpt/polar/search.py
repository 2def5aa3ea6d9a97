"""Algorithm 1 of Lin, Huang and Lu: U <- polar(sum_i sigma_i U rho_i)."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.kraus import trace_defect
from ..operators.linalg import polar_factor
from ..support import remedies
from ..support.checks import Array, check_choice, check_flag, check_integer, finite_array
from ..support.notices import Notice, notices
from ..support.progress import advance
from ..support.threads import single_threaded_blas
from .checks import degeneracy_warning, non_unitary_warning, symmetry_warning
from .pairs import StatePairs

STARTS = ("spectral", "identity")
DEFAULT_MAX_ITERATIONS = 10_000
# The square of a few rounding errors.
_DEFAULT_TOLERANCE = 1e-29
# Objectives that differ by less than this share of the inputs' size belong to one minimum.
_ROUNDING = 1e-12
# A start only has to be near a unitary, since its polar factor is taken.
_START_DEFECT = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class UnitaryFit:
    """A unitary, and the search that found it.

    Attributes:
        unitary: The estimate (d, d). The largest entry of its first column is real and positive.
        objectives: The objective at the start and after each step. It never rises.
        steps: The Frobenius norm of each step.
        stop_reason: ``"tolerance"``, ``"stationary"`` where no step lowers the objective any
            further, or ``"max_iterations"``.
        warnings: Sentences, each with a remedy. Empty where all is well.
    """

    unitary: Array
    objectives: Array
    steps: Array
    stop_reason: str
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the search ended by its own criterion."""
        return self.stop_reason != "max_iterations"

    def __repr__(self) -> str:
        return (
            f"UnitaryFit(dim={len(self.unitary)}, objective={self.objectives[-1]:.3g}, "
            f"steps={len(self.steps)}, stop_reason={self.stop_reason!r}, warnings={self.warnings})"
        )


def fit_unitary(
    inputs: Any,
    outputs: Any,
    *,
    start: Any = "spectral",
    accelerate: bool = True,
    tolerance: float = _DEFAULT_TOLERANCE,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
) -> UnitaryFit:
    """Minimise g(U) = sum_i |sigma_i - U rho_i U^H|^2 / 2 over unitaries, by polar iteration.

    ``start="identity", accelerate=False`` gives the plain iteration of the paper.

    Args:
        inputs: The rho_i, as kets (m, d) or Hermitian matrices (m, d, d), in any dimension. For
            one pair, pass lists of one.
        outputs: The sigma_i, likewise. They need not be positive.
        start: ``"spectral"``, ``"identity"`` or a unitary.
        accelerate: Whether to add momentum, which is dropped wherever it would raise g.
        tolerance: The search stops when g is below this share of sum_i |rho_i|^2 / 2.
        max_iterations: The most steps to take.
    """
    pairs = StatePairs.checked(inputs, outputs)
    with single_threaded_blas():
        fit = iterate(pairs, start, accelerate, max_iterations, tolerance)
        if len(pairs.inputs) > 1:
            return with_warnings(fit, pairs, symmetry_warning(pairs.inputs))
        phases = Notice(
            "phases-open",
            "One pair fixes the unitary only up to a phase on each eigenvector of the input. Add "
            "more pairs, or use reconstruct_unitary.",
        )
        return with_warnings(fit, pairs, degeneracy_warning(pairs), phases)


def iterate(
    pairs: StatePairs,
    start: Any,
    accelerate: bool,
    max_iterations: int,
    tolerance: float = _DEFAULT_TOLERANCE,
) -> UnitaryFit:
    """Run the iteration, with the arguments of `fit_unitary`."""
    check_flag("accelerate", accelerate)
    check_integer("max_iterations", max_iterations)
    if not isinstance(tolerance, Real) or not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be a number from 0 to below 1, but got {tolerance!r}.")
    enough = tolerance * np.vdot(pairs.inputs, pairs.inputs).real / 2
    unitary = previous = _first_iterate(pairs, start)
    objectives, steps = [pairs.objective(unitary)], list[float]()
    streak, reason = 0, "tolerance"
    while objectives[-1] > enough:
        if len(steps) == max_iterations:
            reason = "max_iterations"
            break
        # Nesterov's schedule, which starts afresh after each step that fails.
        momentum = streak / (streak + 3) if accelerate else 0.0
        trial = polar_factor(pairs.pull(unitary + momentum * (unitary - previous)))
        if (value := pairs.objective(trial)) < objectives[-1]:
            objectives.append(value)
            steps.append(float(np.linalg.norm(trial - unitary)))
            previous, unitary, streak = unitary, trial, streak + 1
            advance()
        elif momentum:
            streak = 0
        else:
            reason = "stationary"
            break
    return UnitaryFit(with_fixed_phase(unitary), np.array(objectives), np.array(steps), reason)


def with_fixed_phase(unitary: Array) -> Array:
    """Return ``unitary`` with the global phase that every result of the package has."""
    return LowRankChannel(unitary).nearest_unitary()


def with_warnings(fit: UnitaryFit, pairs: StatePairs, *found: str | None) -> UnitaryFit:
    """Return ``fit`` with the warnings ``found``, and those that its residual calls for."""
    last: str | None = Notice(
        "not-converged",
        f"The iteration ran out of steps. {remedies.MORE_ITERATIONS}.",
        remedies.MORE_ITERATIONS,
    )
    if fit.converged and not (last := stuck_warning(fit, pairs)):
        last = non_unitary_warning(float(pairs.contractions(fit.unitary).mean()))
    return replace(fit, warnings=notices([*found, last]))


def stuck_warning(fit: UnitaryFit, pairs: StatePairs) -> Notice | None:
    """Return a warning if a search stopped higher than the spectral start begins."""
    if fit.stop_reason != "stationary":
        return None
    rounding = _ROUNDING * np.vdot(pairs.inputs, pairs.inputs).real
    if fit.objectives[-1] <= pairs.objective(pairs.spectral_start()) + rounding:
        return None
    return Notice(
        "false-minimum",
        f"The iteration stopped at a point that is not the minimum. Use {remedies.SPECTRAL_START}.",
        remedies.SPECTRAL_START,
    )


def _first_iterate(pairs: StatePairs, start: Any) -> Array:
    if isinstance(start, str):
        spectral = check_choice("start", start, STARTS) == "spectral"
        return pairs.spectral_start() if spectral else np.eye(pairs.dim, dtype=complex)
    matrix = finite_array("start", start, complex)
    if matrix.shape != (pairs.dim,) * 2 or trace_defect(matrix) > _START_DEFECT:
        raise ValueError(f"start must be 'spectral', 'identity' or a unitary of size {pairs.dim}.")
    return polar_factor(matrix)
