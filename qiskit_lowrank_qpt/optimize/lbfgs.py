"""Limited-memory BFGS on a manifold that lies in a real vector space."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.blas import daxpy, ddot

from ..support.checks import Array
from ..support.progress import advance

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]
"""From a point to the value and the Euclidean gradient there."""

_MEMORY = 10
# The usual constants of the Wolfe conditions.
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
_MAX_TRIALS = 20
# Progress is judged over this many steps, because one short step says little.
_WINDOW = 5
# A failed step is not shortened once it could gain only this share of the tolerance. In single
# precision, rounding would otherwise use up every trial.
_NEGLIGIBLE = 1e-2
# Steps creep if they gain less than this share of the descent so far, and of that still needed.
_CREEPING = 3e-3


class Geometry(Protocol):
    """What the optimiser needs to know of a manifold. Points and vectors are flat and real."""

    first_step: float
    """The length of a step that is modest on this manifold."""

    def project(self, point: Array, vector: Array) -> Array:
        """Return the tangent part of ``vector``."""

    def precondition(self, point: Array, vector: Array) -> Array:
        """Return a new vector: ``vector`` times a guess at the inverse Hessian, up to scale."""

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        """Return the point that a step along ``tangent_vector`` reaches."""


@dataclass(frozen=True)
class Minimum:
    """Where a search ended, with the value at each step."""

    point: Array
    history: list[float]
    converged: bool


class State(NamedTuple):
    """A point, with the value and the Riemannian gradient there."""

    point: Array
    value: float
    gradient: Array


def minimize(
    objective: Objective,
    geometry: Geometry,
    start: Array,
    *,
    tolerance: float,
    max_iterations: int,
    floor: float = 0.0,
    least: float = np.inf,
) -> Minimum:
    """Minimise until five steps gain less than ``tolerance * abs(value) + floor``.

    With ``least``, the value that a good minimum would have, the search is not followed to the end
    of a poor one: it also stops when it creeps, after a long descent that left it far above that.
    """
    evaluate = partial(state_at, objective, geometry)
    state = evaluate(start)
    history = [state.value]
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for _ in range(max_iterations):
        direction = _direction(geometry, state, memory)
        negligible = _NEGLIGIBLE * tolerance * abs(state.value)
        found = _line_search(evaluate, geometry, state, direction, negligible)
        if found is None:
            if not memory:  # Not even the gradient leads down: this is the minimum, to rounding.
                return Minimum(state.point, history, bool(np.isfinite(state.value)))
            memory.clear()
            continue
        step, change = found.point - state.point, found.gradient - state.gradient
        if (curvature := ddot(step, change)) > 0:
            memory.append((step, change, curvature))
        state = found
        history.append(state.value)
        if len(history) > _WINDOW:
            creeping = _CREEPING * min(history[_WINDOW] - state.value, state.value - least)
            enough = max(tolerance * abs(state.value) + floor, creeping)
            if history[-1 - _WINDOW] - state.value <= enough:
                return Minimum(state.point, history, True)
    return Minimum(state.point, history, False)


def state_at(objective: Objective, geometry: Geometry, point: Array) -> State:
    """Evaluate ``objective``, and count that as a step on the progress bar."""
    value, gradient = objective(point)
    advance()
    return State(point, value, geometry.project(point, gradient))


def _direction(
    geometry: Geometry, state: State, memory: deque[tuple[Array, Array, float]]
) -> Array:
    vector = -state.gradient
    weights = []
    for step, change, curvature in reversed(memory):
        weights.append(ddot(step, vector) / curvature)
        vector = daxpy(change, vector, a=-weights[-1])
    vector = geometry.precondition(state.point, vector)
    if memory:
        _, change, curvature = memory[-1]
        vector *= curvature / ddot(change, geometry.precondition(state.point, change))
    elif (length := np.linalg.norm(vector)) > 0:
        vector *= geometry.first_step / length
    for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
        vector = daxpy(step, vector, a=weight - ddot(change, vector) / curvature)
    return geometry.project(state.point, vector)


def _line_search(
    evaluate: Callable[[Array], State],
    geometry: Geometry,
    state: State,
    direction: Array,
    negligible: float,
) -> State | None:
    slope = ddot(state.gradient, direction)
    if not slope < 0:
        return None
    length, best, shortened = 1.0, None, False
    for _ in range(_MAX_TRIALS):
        trial = evaluate(geometry.retract(state.point, length * direction))
        gain = trial.value - state.value
        if gain < _SUFFICIENT_DECREASE * length * slope and (not best or trial.value < best.value):
            best = trial
            if shortened or ddot(trial.gradient, direction) > _CURVATURE * slope:
                break
            length *= 3
        elif best or -slope * length < negligible:
            break
        else:
            parabola = -slope * length / (2 * (gain - slope * length)) if np.isfinite(gain) else 0
            length *= min(max(parabola, 0.1), 0.5)
            shortened = True
    return best


@dataclass
class FlatGeometry:
    """A vector space, with the Cholesky ``factor`` of a Hessian where one is known."""

    first_step: float
    factor: tuple[Array, bool] | None = None

    def project(self, point: Array, vector: Array) -> Array:
        return vector

    def precondition(self, point: Array, vector: Array) -> Array:
        if self.factor is None:
            return vector.copy()
        return cho_solve(self.factor, vector, check_finite=False)

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        # In an angle, a longer step turns by over a radian, and may land in another valley.
        return point + tangent_vector / max(1.0, float(np.linalg.norm(tangent_vector)))
