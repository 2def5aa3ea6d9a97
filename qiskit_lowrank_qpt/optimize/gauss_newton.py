"""Gauss-Newton descent with a Gaussian prior, optionally within a convex cone."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import nnls

from ..support.checks import Array
from ..support.progress import advance
from ..support.threads import shared_product
from .lbfgs import Minimum

Quadratic: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a point to J^T J and J^T r, for the residuals r and the Jacobian J of their predictions."""

_HALVINGS = 8
# A cut that is violated by less than this many standard deviations is left alone.
_SLIGHT = 0.03
_MAX_CUT_ROUNDS = 25
# Keeps nearly parallel cuts apart.
_CUT_RIDGE = 1e-9


def gauss_newton(
    loss: Callable[[Array], float],
    quadratic: Quadratic,
    start: Array,
    widths: Array,
    *,
    tolerance: float,
    max_iterations: int,
) -> Minimum:
    """Minimise loss + |point / widths|^2, until a step gains as predicted, to ``tolerance``.

    The linear model then holds, and another step would gain little.
    """
    point, history = start, [penalised(loss, start, widths)]
    for _ in range(max_iterations):
        information, pull = quadratic(point)
        advance()
        scaled = widths[:, None] * information * widths + np.eye(len(point))
        step = widths * cho_solve(cho_factor(scaled), widths * pull - point / widths)
        promised = history[-1] - step @ (pull - point / widths**2)
        point, value = shortened(loss, point, step, widths, history[-1])
        history.append(value)
        if min(history[-2] - value, abs(value - promised)) < tolerance:
            return Minimum(point, history, True)
    return Minimum(point, history, False)


def penalised(loss: Callable[[Array], float], point: Array, widths: Array) -> float:
    """Return the loss with the prior's penalty."""
    return loss(point) + float(np.sum((point / widths) ** 2))


def shortened(
    loss: Callable[[Array], float], point: Array, step: Array, widths: Array, ceiling: float
) -> tuple[Array, float]:
    """Halve ``step`` until it ends below ``ceiling``. Return where it ends, and the value there."""
    for length in 0.5 ** np.arange(_HALVINGS):
        if (value := penalised(loss, point + length * step, widths)) < ceiling:
            return point + length * step, value
    return point, ceiling


def posterior_root(information: Array, widths: Array) -> Array:
    """Return a triangular R for which R R^T is the inverse of information + 1 / widths^2."""
    scaled = information * widths
    scaled *= widths[:, None]
    scaled.flat[:: len(scaled) + 1] += 1
    # The transpose is in Fortran's order, so nothing is copied.
    factor = cholesky(scaled.T, overwrite_a=True, check_finite=False)
    root = lapack.dtrtri(factor, overwrite_c=True)[0]
    root *= widths[:, None]
    return np.asarray(root)


def nearest_in_cone(mean: Array, root: Array, cuts: Callable[[Array], Array]) -> Array:
    """Return the likeliest point of a Gaussian within a convex cone, to a slight violation.

    Its covariance is R R^T for the ``root`` R.
    ``cuts`` gives rows g (m, size) with g . x >= 0 all over the cone, which its argument violates.
    The rows that bind are gathered, and each round solves the dual problem on them.
    """
    point, gram = mean, np.zeros((0, 0))
    # The cuts in coordinates where the Gaussian is round, and how far the mean lies within each.
    rows, room = np.zeros((0, len(mean))), np.zeros(0)
    for _ in range(_MAX_CUT_ROUNDS):
        new = cuts(point)
        white = shared_product(new, root)
        deviations = np.linalg.norm(white, axis=1)
        if not (violated := new @ point < -_SLIGHT * deviations).any():
            break
        new, white = (part[violated] / deviations[violated, None] for part in (new, white))
        across = rows @ white.T
        gram = np.block([[gram, across], [across.T, white @ white.T]])
        rows, room = np.vstack([rows, white]), np.append(room, new @ mean)
        factor = np.linalg.cholesky(gram + _CUT_RIDGE * np.eye(len(rows)))
        wanted = solve_triangular(factor, -room, lower=True)
        forces = nnls(factor.T, wanted, maxiter=50 * len(rows))[0]
        point = mean + root @ (forces @ rows)
        binding = forces > 0
        rows, room, gram = rows[binding], room[binding], gram[binding][:, binding]
    return point
