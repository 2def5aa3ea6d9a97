"""Riemannian gradient descent, with step lengths that need no tuning.

The lengths are those of Barzilai and Borwein: each is the inverse of the curvature that the last
step met. They owe their speed to an occasional rise of the cost, so a step is only shortened when
it is worse than all of the last few.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..support.checks import Array
from .lbfgs import Geometry, Minimum, Objective, State, state_at

DEFAULT_MAX_ITERATIONS = 5000

# A search ends when this many steps gain less than this share of the cost,
_WINDOW, _TOLERANCE = 25, 1e-5
# or when the cost is zero to rounding.
_ROUNDING = 1e-14
# Armijo's condition, against the worst of this many steps.
_SUFFICIENT_DECREASE, _MEMORY = 1e-4, 10
_SHORTENING, _MAX_TRIALS = 0.25, 25
# In units of a modest step. Longer ones would go round the manifold.
_LONGEST_STEP = 20


def descend(
    objective: Objective, space: Geometry, start: Array, max_iterations: int, balanced: bool
) -> Minimum:
    """Minimise a value of order one at most. The history is the least so far, step by step.

    A ``balanced`` descent scales its steps by the geometry's preconditioner.
    """

    def scaled(point: Array, vector: Array) -> Array:
        return space.project(point, space.precondition(point, vector)) if balanced else vector

    evaluate = partial(state_at, objective, space)
    best = state = evaluate(start)
    values, history = [state.value], [state.value]
    rate = None
    while not _has_settled(history):
        if len(history) > max_iterations:
            return Minimum(best.point, history, False)
        direction = -scaled(state.point, state.gradient)
        if not (length := np.linalg.norm(direction)) > 0:
            break
        modest = space.first_step / length
        direction *= modest if rate is None else min(rate, _LONGEST_STEP * modest)
        found = _backtrack(evaluate, space, state, direction, max(values[-_MEMORY:]))
        if found is None:  # Not even a tiny step leads down: this is the minimum, to rounding.
            break
        step, change = found.point - state.point, found.gradient - state.gradient
        curvature = change @ scaled(found.point, change)
        rate = abs(step @ change) / curvature if curvature > 0 else None
        state = found
        best = min(best, state, key=lambda visited: visited.value)
        values.append(state.value)
        history.append(best.value)
    return Minimum(best.point, history, bool(np.isfinite(best.value)))


def _backtrack(
    evaluate: Callable[[Array], State], space: Geometry, state: State, step: Array, ceiling: float
) -> State | None:
    for _ in range(_MAX_TRIALS):
        trial = evaluate(space.retract(state.point, step))
        if trial.value < ceiling + _SUFFICIENT_DECREASE * (state.gradient @ step):
            return trial
        step = _SHORTENING * step
    return None


def _has_settled(history: list[float]) -> bool:
    if history[-1] < _ROUNDING:
        return True
    enough = _TOLERANCE * history[-1] + _ROUNDING
    return len(history) > _WINDOW and history[-1 - _WINDOW] - history[-1] <= enough
