"""The fit of a gate set: ever longer sequences, then the prior, all terms and positivity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from ..optimize.gauss_newton import (
    gauss_newton,
    nearest_in_cone,
    penalised,
    shortened,
)
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.progress import announce
from ..support.threads import shared_gram
from .data import PULSE, SequenceData
from .model import GateSetModel
from .prior import Prior
from .terms import RATE, all_terms

# In the weights of the fit, an outcome's expected count is at least this.
_LEAST_COUNT = 0.5
# A stage only has to reach the right valley. The last steps go on to a small part of an error bar.
_STAGE_GAIN, _STAGE_STEPS, _FINAL_GAIN, _FINAL_STEPS = 30.0, 25, 2.0, 30
# The most updates of the prior's widths while the fit has few terms.
_FIRST_ROUNDS = 12
# The most updates in each of the first steps with all terms.
_LATER_ROUNDS = (3, 1)
# Beyond this many parameters, the gates keep only the terms that the search uses.
_MOST_PARAMETERS = 4500


@dataclass(frozen=True)
class GateSetFit:
    """A physical gate set, with the linear model about it from which error bars come.

    Attributes:
        model: The model.
        point: Its parameters.
        unconstrained: The parameters that the fit would have, were negative rates allowed.
        widths: The widths of the prior.
        covariance: That of the posterior, were the noise shot noise.
        jacobian: The gradients (sequences, d - 1, parameters), in units of shot noise.
        residuals: The residuals (sequences, d - 1), likewise.
        information: The Fisher information.
        converged: Whether the search ended by its own criterion.
    """

    model: GateSetModel
    point: Array
    unconstrained: Array
    widths: Array
    covariance: Array
    jacobian: Array
    residuals: Array
    information: Array
    converged: bool


class Scoring:
    """The deviance of a gate set's counts, with the linear model for Fisher's method of scoring.

    A search may pass through negative probabilities. So below half a count, the deviance goes on as
    a parabola.
    """

    def __init__(self, model: GateSetModel) -> None:
        self._model, self._rows = model, np.sort(model.rows)
        self._shots = model.data.shots[self._rows, None]
        self._seen = model.data.frequencies[self._rows]
        self._last: tuple[Array | None, Array] = None, self._seen

    def deviance(self, point: Array) -> float:
        """Return the deviance. It is infinite where a negative rate has overflowed."""
        with np.errstate(all="ignore"):
            predicted, seen = self._predicted(point), self._seen
            floored = np.maximum(predicted, _LEAST_COUNT / self._shots)
            terms = 2 * (xlogy(seen, seen / floored) - seen + floored)
            terms += ((predicted - seen) ** 2 - (floored - seen) ** 2) / floored
            return float(np.nan_to_num(np.sum(self._shots * terms), nan=np.inf))

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Return the Jacobian and the residuals, as d - 1 numbers of unit variance a sequence."""
        predicted = self._predicted(point)
        roots = np.sqrt(np.maximum(predicted, _LEAST_COUNT / self._shots))
        # Probabilities keep their sum. A Householder reflection takes that direction out.
        normal = roots / np.linalg.norm(roots, axis=1, keepdims=True) + np.eye(1, roots.shape[1])
        others = (
            np.eye(roots.shape[1])[1:] - normal[:, 1:, None] * (normal / normal[:, :1])[:, None]
        )
        mixtures = np.zeros((len(self._model.data), *others.shape[1:]))
        mixtures[self._rows] = others * (np.sqrt(self._shots) / roots)[:, None]
        residuals = mixtures[self._rows] @ (self._seen - predicted)[:, :, None]
        jacobian = self._model.jacobian(point, mixtures)
        whole = len(self._rows) == len(jacobian)
        return jacobian if whole else jacobian[self._rows], residuals[:, :, 0]

    def quadratic(self, point: Array) -> tuple[Array, Array]:
        """Return the Fisher information, and half the descent direction of the deviance."""
        return _normal_equations(*self.linearised(point))

    def _predicted(self, point: Array) -> Array:
        if self._last[0] is None or not np.array_equal(point, self._last[0]):
            self._last = point, self._model.predict(point)[self._rows]
        return self._last[1]


def fit_gate_set(data: SequenceData, targets: Mapping[str, Array]) -> GateSetFit:
    """Return the most probable physical gate set near ``targets``."""
    every = all_terms(data.dim.bit_length() - 1)
    usual = (every.kind <= RATE) | (every.weight == 1)
    few = [usual & (every.weight <= 2) if label == PULSE else usual for label in targets]
    many = [own | (label != PULSE) for own, label in zip(few, targets, strict=True)]
    many = many if np.sum(many) <= _MOST_PARAMETERS else few
    size = int(np.sum(many))
    require_memory(
        8 * size * (6 * size + 3 * data.counts.size),
        f"A fit of {len(targets)} gates to {len(data)} sequences",
        "Use fewer sequences, or fewer distinct gates and layers.",
    )
    model = GateSetModel(data, targets, [every[chosen] for chosen in many])
    point = np.zeros(model.slices[-1].stop)
    searched = [own[chosen] for own, chosen in zip(few, many, strict=True)]
    searched.append(np.ones(len(point) - size, bool))
    small, shared = model.with_terms([every[chosen] for chosen in few]), np.concatenate(searched)
    point[shared] = _follow(small)
    # The widths settle far faster without the many terms that only the last steps need.
    prior, widths = Prior(small), np.full(len(point), np.nan)
    prior.settle(*Scoring(small).quadratic(point[shared]), point[shared], _FIRST_ROUNDS)
    widths[shared] = prior.widths
    announce("Fitting all terms")
    return _polish(model, point, Prior(model, widths))


def _follow(model: GateSetModel) -> Array:
    """Add ever longer sequences, so that no phase is ever wrong by a turn."""
    widths = Prior(model).widest
    point = np.zeros(len(widths))
    # A little noise at the start keeps every outcome possible.
    point[model.chances] = 0.01
    for stage in np.unique(model.stages):
        announce(f"Fitting {np.sum(model.stages <= stage)} of {len(model.stages)} sequences")
        staged = model.with_terms(model.terms, stage)
        scoring, physical = Scoring(staged), staged.physical(point)
        # Negative rates that short sequences allow may blow up in longer ones.
        point = min(point, physical, key=scoring.deviance)
        limits: Any = {"tolerance": _STAGE_GAIN, "max_iterations": _STAGE_STEPS}
        point = gauss_newton(scoring.deviance, scoring.quadratic, point, widths, **limits).point
    return point


def _polish(model: GateSetModel, point: Array, prior: Prior) -> GateSetFit:
    """Step to the best physical point of the linear model, until that gains nothing."""
    scoring, converged = Scoring(model), False
    for step in range(_FINAL_STEPS):
        jacobian, residuals = scoring.linearised(point)
        information, pull = _normal_equations(jacobian, residuals)
        rounds = _LATER_ROUNDS[step] if step < len(_LATER_ROUNDS) else 0
        mean, root = prior.settle(information, pull, point, rounds)
        goal, widths = model.physical(nearest_in_cone(mean, root, model.cuts)), prior.widths
        if not step:  # The search so far was not held to physical points.
            point = goal
            continue
        before = penalised(scoring.deviance, point, widths)
        move = goal - point
        promised = np.sum((goal / widths) ** 2) + move @ (information @ move - 2 * pull)
        promised += scoring.deviance(point)
        point, after = shortened(scoring.deviance, point, move, widths, before)
        # A step that gains as the linear model promised leaves little for the next.
        left = min(before - after, abs(after - promised))
        if converged := left < _FINAL_GAIN * max(np.mean(residuals**2), 1):
            break
    linear = (shared_gram(root.T), jacobian, residuals, information)
    return GateSetFit(model, point, mean, widths, *linear, bool(converged))


def _normal_equations(jacobian: Array, residuals: Array) -> tuple[Array, Array]:
    rows = jacobian.reshape(residuals.size, -1)
    return shared_gram(rows), residuals.ravel() @ rows
