"""From a point in the right valley to the most probable physical gate set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inference.goodness import GoodnessOfFit, goodness_of_fit
from ..optimize.cone import Cone
from ..optimize.gauss_newton import Objective
from ..support.checks import Array
from ..support.threads import shared_gram, shared_product
from .model import GateSetModel
from .prior import Prior
from .scoring import Linearised, Scoring

# The steps go on until this much of the deviance is left to gain, in units of the misfit.
_GAIN, _MOST_STEPS = 1.0, 40
# However well a step keeps its promise, this share of its gain is taken to be left.
_HIDDEN_GAIN = 0.1
# The most updates of the prior's widths in each of the first steps. Later steps keep them.
_ROUNDS = (12, 3, 3, 3, 3, 3)
# The same for a fit that only adds parameters to one that has converged.
_FURTHER_ROUNDS = (3, 1)
# Where a leverage is above this, the residual says little about the scatter.
MOST_LEVERAGE = 0.9
# Correlated readout errors may take a probability a little below zero.
_LEAST_PROBABILITY = 1e-9


@dataclass(frozen=True, eq=False)
class GateSetFit:
    """A physical gate set, with the linear model about it from which error bars come.

    Attributes:
        model: The model.
        point: Its parameters.
        unconstrained: The parameters that the fit would have, were negative rates allowed.
        widths: The widths of the prior.
        root: A root of the posterior's covariance, were the noise shot noise.
        linear: The linear model of the last step.
        residuals: Its residuals at ``point``.
        converged: Whether nothing was left to gain.
    """

    model: GateSetModel
    point: Array
    unconstrained: Array
    widths: Array
    root: Array
    linear: Linearised
    residuals: Array
    converged: bool

    @cached_property
    def covariance(self) -> Array:
        """That of the posterior."""
        return shared_gram(self.root.T)

    @cached_property
    def influences(self) -> Array:
        """How far each residual moves each parameter (sequences, m, parameters)."""
        rows = self.linear.jacobian.reshape(self.residuals.size, -1)
        return shared_product(rows, self.covariance).reshape(self.linear.jacobian.shape)

    @cached_property
    def leverages(self) -> Array:
        """The share (sequences, m) of each residual's noise that the fit absorbs."""
        return np.einsum("sop,sop->so", self.influences, self.linear.jacobian)

    @cached_property
    def probabilities(self) -> Array:
        """What the fit predicts (sequences, outcomes)."""
        return self.model.predict(self.point).clip(_LEAST_PROBABILITY)

    @cached_property
    def goodness(self) -> GoodnessOfFit:
        """The misfit, allowing for the parameters that the counts determine."""
        return goodness_of_fit(self.model.data, self.probabilities, self.leverages.sum(), None)


def refine(model: GateSetModel, start: Array, widths: Array | None = None) -> GateSetFit:
    """Step towards the best physical point of the linear model, until nothing is left to gain.

    ``widths`` are those of an earlier fit's prior, with NaN for parameters that it lacked.
    """
    prior, cone = Prior(model.parameters, widths), Cone(model.cuts, model.physical)
    schedule = iter(_ROUNDS if widths is None else _FURTHER_ROUNDS)
    point, damping = model.physical(start), 0.0
    for _ in range(_MOST_STEPS):
        if rounds := next(schedule, 0):
            model = model.framed_at(point)
            scoring = Scoring(model)
        linear = scoring.linearised(point)
        mean, root = prior.settle(linear.quadratic, point, rounds)
        objective = Objective(scoring.deviance, prior.widths, cone)
        tolerance = _GAIN * max(np.mean(linear.residuals**2), 1)
        before, value = point, objective(point)
        point, after, left, damping = objective.step(
            point, linear.quadratic, tolerance, damping, root
        )
        # A long step may bring new parameters into view, as leakage does the rate of return.
        left = max(left, _HIDDEN_GAIN * (value - after))
        if left < tolerance or np.isinf(left):
            break
    residuals = linear.residuals - linear.jacobian @ (point - before)
    converged = bool(left < tolerance)
    return GateSetFit(model, point, mean, prior.widths, root, linear, residuals, converged)
