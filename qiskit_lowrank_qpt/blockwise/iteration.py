"""Alternating least squares for X = U V^H, whatever the sensing (Algorithms 1 and 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from ..fitting.value_search import EXACT
from ..operators.linalg import complex_normal, dagger
from ..support.checks import Array, check_choice, check_integer
from ..support.serial import JsonFields

# The published rule: a step that raises the loss by this factor is taken back.
_RESTART_RATIO = 1.2
# A step this much smaller than the misfit changes nothing that the data can resolve.
_BELOW_MISFIT = 1e-3
# Keeps the normal equations solvable where the data has a lower rank than the factors.
_RIDGE = 1e-13


@dataclass(frozen=True, kw_only=True)
class Schedule(JsonFields):
    """How the alternation starts, speeds up and ends.

    Attributes:
        start: ``"spectral"`` takes the leading directions of the back-projected data, and
            ``"random"`` is the published start.
        acceleration: ``"none"`` is Algorithm 1. ``"nesterov"`` is Algorithm 2, with a momentum of
            one. ``"adaptive"`` lets the momentum grow from zero, and resets it when it overshoots.
        tolerance: The relative change of the estimate at which to stop.
        max_iterations: The most sweeps of one search.
        restarts: The further random starts to try while the fit is not exact. The best is kept.
    """

    start: str = "spectral"
    acceleration: str = "adaptive"
    tolerance: float = 1e-9
    max_iterations: int = 500
    restarts: int = 0

    def __post_init__(self) -> None:
        check_choice("start", self.start, ("spectral", "random"))
        check_choice("acceleration", self.acceleration, ("adaptive", "nesterov", "none"))
        if not isinstance(self.tolerance, int | float) or not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance must be between 0 and 1, but got {self.tolerance!r}.")
        check_integer("max_iterations", self.max_iterations)
        check_integer("restarts", self.restarts, minimum=0)


class Sweep(NamedTuple):
    """Factors U (rows, r) and V (columns, r), and the norm of their residual over the data's."""

    left: Array
    right: Array
    residual: float


class Factors(NamedTuple):
    """The end of a search, with the relative residual after each sweep."""

    left: Array
    right: Array
    history: list[float]
    converged: bool


class Sensing(Protocol):
    """Linear measurements of a matrix with ``num_rows`` rows."""

    num_rows: int

    def spectral_start(self, rank: int, rng: np.random.Generator) -> Array:
        """Return a first U."""

    def sweep(self, left: Array, right: Array | None) -> Sweep:
        """Solve for V given ``left``, and then for U. ``right`` is a guess of V."""


def factorise(
    sensing: Sensing,
    rank: int,
    schedule: Schedule,
    rng: np.random.Generator,
    start: Array | None = None,
) -> Factors:
    """Return the best factors from the first start, which may be given, and from the restarts."""
    shape = (sensing.num_rows, rank)
    if start is None:
        spectral = schedule.start == "spectral"
        start = sensing.spectral_start(rank, rng) if spectral else complex_normal(rng, shape)
    best = _alternate(sensing, start, schedule)
    for _ in range(schedule.restarts):
        if best.history[-1] < EXACT:
            break
        other = _alternate(sensing, complex_normal(rng, shape), schedule)
        best = min(best, other, key=lambda factors: factors.history[-1])
    return best


def least_squares(design: Array, values: Array) -> Array:
    """Return the X that minimises |design X - values|, from one Cholesky factorisation."""
    # The transpose is in Fortran's order, so nothing is copied. It gives the conjugate equations.
    gram = _with_ridge(blas.zherk(1.0, design.T))
    factor = cho_factor(gram, overwrite_a=True, check_finite=False)
    return np.conj(cho_solve(factor, design.T @ values.conj(), check_finite=False))


def descend(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    residual: Array,
    fixed: Array,
    num_steps: int,
) -> tuple[Array, Array]:
    """Return the X (rows, r) that conjugate gradients find for forward(X) = residual, and the rest.

    The curvature follows the Gram matrix of the ``fixed`` factor, so that is the preconditioner.
    """
    metric = np.linalg.inv(_with_ridge(dagger(fixed) @ fixed))
    solution = direction = np.zeros(())
    previous = 1.0
    for _ in range(num_steps):
        gradient = adjoint(residual)
        scaled = gradient @ metric
        slope = float(np.vdot(gradient, scaled).real)
        direction = scaled + slope / previous * direction
        image = forward(direction)
        if not slope > 0 or not (curvature := np.vdot(image, image).real) > 0:
            return solution + np.zeros_like(gradient), residual
        solution = solution + slope / curvature * direction
        residual, previous = residual - slope / curvature * image, slope
    return solution, residual


def _alternate(sensing: Sensing, start: Array, schedule: Schedule) -> Factors:
    before = now = sensing.sweep(start, None)
    history, run = [now.residual], 0
    while len(history) < schedule.max_iterations:
        momentum = _momentum(schedule.acceleration, run)
        ahead = now.left + momentum * (now.left - before.left)
        new = sensing.sweep(ahead, now.right + momentum * (now.right - before.right))
        if momentum and new.residual**2 >= _RESTART_RATIO * now.residual**2:
            history.append(now.residual)
            run = 0
            continue
        overshot = np.vdot(new.left - ahead, new.left - now.left).real < 0
        run = 0 if overshot and schedule.acceleration == "adaptive" else run + 1
        before, now = now, new
        history.append(now.residual)
        if _change(before, now) <= max(schedule.tolerance, _BELOW_MISFIT * now.residual):
            return Factors(now.left, now.right, history, True)
    return Factors(now.left, now.right, history, False)


def _momentum(acceleration: str, run: int) -> float:
    """Return the momentum, ``run`` sweeps after it was last reset."""
    return {"none": 0.0, "nesterov": min(run, 1), "adaptive": run / (run + 3)}[acceleration]


def _change(before: Sweep, now: Sweep) -> float:
    """Return |X - X'| / |X| from the changes of the factors, so that no digits cancel."""
    left = np.hstack([now.left - before.left, before.left])
    right = np.hstack([now.right, now.right - before.right])
    size = _product_norm(now.left, now.right)
    return _product_norm(left, right) / size if size else 0.0


def _product_norm(left: Array, right: Array) -> float:
    return float(np.sqrt(abs(np.vdot(dagger(left) @ left, dagger(right) @ right))))


def _with_ridge(gram: Array) -> Array:
    gram.flat[:: len(gram) + 1] += _RIDGE * gram.trace().real or 1.0
    return gram
