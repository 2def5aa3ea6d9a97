"""Gauss-Newton descent with a Gaussian prior, optionally within a convex cone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ..support.checks import Array
from .cone import LEFT_SHARE, Cone

# A step is taken if it gains at least this share of what the linear model promised.
_SUFFICIENT = 0.1
_HALVINGS = 2
# Each damping is this many times the last, and a search gives up after this many.
_DAMPING_FACTOR, _DAMPINGS = 10.0, 10
# A goal within the cone may miss the best by this share of the tolerance.
_CONE_SHARE = 0.25
_ROUNDING = 1e-13


class Step(NamedTuple):
    """Where one step ends, with the objective there.

    Attributes:
        left: What further steps may still gain. It is infinite after a stall.
        damping: The damping with which the next step should begin.
    """

    point: Array
    value: float
    left: float
    damping: float


@dataclass(frozen=True)
class Objective:
    """loss + |point / widths|^2, within ``cone`` if there is one."""

    loss: Callable[[Array], float]
    widths: Array
    cone: Cone | None = None

    def __call__(self, point: Array) -> float:
        """Return the loss with the prior's penalty."""
        return self.loss(point) + float(np.sum((point / self.widths) ** 2))

    def step(
        self,
        point: Array,
        quadratic: tuple[Array, Array],
        tolerance: float,
        damping: float = 0.0,
        root: Array | None = None,
    ) -> Step:
        """Take one step from a point of the cone, which never raises the objective.

        A step that falls short of its promise is halved, and then damped (Levenberg's method).
        That holds back the directions which the data hardly sees, and along which valleys bend.
        ``quadratic`` holds J^T J and J^T r, for the residuals r and their Jacobian J at ``point``.
        ``root`` is the `posterior_root`, if it is at hand.
        """
        information, before = quadratic[0], self(point)
        pull = quadratic[1] - point / self.widths**2

        def promised(move: Array) -> float:
            return float(move @ (2 * pull - information @ move - move / self.widths**2))

        def proposed(damping: float) -> Array:
            own = root
            if damping or own is None:
                own = posterior_root(information, self.widths / np.sqrt(1 + damping))
            goal = point + own @ (pull @ own)
            if self.cone is not None:
                goal = self.cone.nearest(goal, own, point, _CONE_SHARE * tolerance)
            return goal - point

        whole = proposed(0.0)
        if (most := promised(whole)) < tolerance:  # This is the only way to be sure of a minimum.
            after = self(point + whole)
            return (
                Step(point + whole, after, 0.0, 0.0)
                if after < before
                else Step(point, before, 0.0, 0.0)
            )
        for _ in range(_DAMPINGS):
            move = proposed(damping) if damping else whole
            for length in 0.5 ** np.arange(_HALVINGS + 1):
                after, expected = self(point + length * move), promised(length * move)
                if before - after > _SUFFICIENT * expected > 0:
                    # Where a whole step gains as promised, the linear model holds at its end.
                    left = abs(most - (before - after))
                    if self.cone is not None:  # Its goal may itself have fallen short.
                        left += LEFT_SHARE * most
                    eased = damping / _DAMPING_FACTOR if damping > _DAMPING_FACTOR else 0.0
                    return Step(
                        point + length * move, after, left, eased if length == 1 else damping
                    )
            damping = _DAMPING_FACTOR * max(damping, 1.0)
        return Step(point, before, np.inf, 0.0)


def posterior_root(information: Array, widths: Array) -> Array:
    """Return an upper triangular R for which R R^T is the inverse of information + 1 / widths^2."""
    scaled = information * widths
    scaled *= widths[:, None]
    # Where the information is huge, its rounding errors would outweigh the prior.
    scaled.flat[:: len(scaled) + 1] = 1 + np.diagonal(scaled) * (1 + _ROUNDING)
    # The transpose is in Fortran's order, so nothing is copied.
    factor = cholesky(scaled.T, overwrite_a=True, check_finite=False)
    root = lapack.dtrtri(factor, overwrite_c=True)[0]
    root *= widths[:, None]
    return np.asarray(root)
