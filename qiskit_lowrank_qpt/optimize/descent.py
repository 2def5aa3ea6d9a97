"""Riemannian gradient descent over channels, with step lengths that need no tuning.

The lengths are those of Barzilai and Borwein: each is the inverse of the curvature that the last
step met. They owe their speed to an occasional rise of the cost, so a step is only shortened when
it is worse than all of the last few.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..models.forward import Evaluation
from ..models.kraus import ChannelSpace, Fit
from ..operators.channel import LowRankChannel
from ..support.checks import Array
from ..support.progress import advance
from ..support.threads import single_threaded_blas
from .stiefel import RETRACTIONS

Cost: TypeAlias = Callable[[Array, float], Evaluation]
"""From Kraus operators and a white weight to a value of order one at most, and its gradient."""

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


class _Space(ChannelSpace):
    """The channels of one rank, with a choice of retraction."""

    def __init__(self, rank: int, dim: int, retraction: str) -> None:
        super().__init__(rank, dim)
        self._retraction = RETRACTIONS[retraction]

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        moved = self._retraction(self._stacked(point), self._stacked(tangent_vector))
        return self._join(moved, point[-1] + tangent_vector[-1])


class _State(NamedTuple):
    point: Array
    value: float
    gradient: Array


def descend(
    cost: Cost,
    start: LowRankChannel,
    *,
    retraction: str = "cayley",
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    fit_white: bool = False,
    balanced: bool = False,
) -> Fit:
    """Minimise ``cost`` from ``start``. The history is the least cost so far, step by step.

    Args:
        fit_white: Whether the channel has a white part.
        balanced: Whether light Kraus operators take longer steps. That suits a cost which is a
            squared distance between channels, and so is nearly flat in those operators.
    """
    space = _Space(start.rank, start.dim, retraction)

    def evaluate(point: Array) -> _State:
        value, kraus_gradient, white_gradient = cost(*space.parameters(point))
        advance()
        gradient = space.gradient(point, kraus_gradient, white_gradient)
        return _State(point, value, space.project(point, gradient))

    def scaled(point: Array, vector: Array) -> Array:
        return space.project(point, space.precondition(point, vector)) if balanced else vector

    point = space.point(start)
    point[-1] *= fit_white  # At zero the angle has no slope, and stays there.
    with single_threaded_blas():
        best, history, converged = _search(evaluate, scaled, space, point, max_iterations)
        kraus, white = space.parameters(best)
        return Fit(LowRankChannel(kraus, white * fit_white), history, converged)


def _search(
    evaluate: Callable[[Array], _State],
    scaled: Callable[[Array, Array], Array],
    space: _Space,
    start: Array,
    max_iterations: int,
) -> tuple[Array, list[float], bool]:
    best = state = evaluate(start)
    values, history = [state.value], [state.value]
    rate = None
    while not _has_settled(history):
        if len(history) > max_iterations:
            return best.point, history, False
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
    return best.point, history, bool(np.isfinite(best.value))


def _backtrack(
    evaluate: Callable[[Array], _State], space: _Space, state: _State, step: Array, ceiling: float
) -> _State | None:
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
