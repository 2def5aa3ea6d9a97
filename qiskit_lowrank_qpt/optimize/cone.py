"""The likeliest point of a Gaussian within a convex cone, by cutting planes."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import nnls

from ..support.checks import Array
from ..support.threads import shared_product

_MAX_ROUNDS = 25
# A long step may leave this share of its gain to the next.
LEFT_SHARE = 0.03
# A cut whose squared distance from the span of others is below this depends on them.
_DEPENDENT = 1e-12


class Cone:
    """A convex cone. It remembers the cuts that bound its last point, since they may bind again.

    Args:
        cuts: Gives rows g (m, size) with g . x >= 0 all over the cone, which its argument violates.
        mended: Gives a point of the cone near its argument.
    """

    def __init__(self, cuts: Callable[[Array], Array], mended: Callable[[Array], Array]) -> None:
        self._cuts, self._mended = cuts, mended
        self._binding: list[Array] = []

    def nearest(self, mean: Array, root: Array, inside: Array, tolerance: float) -> Array:
        """Return the likeliest point of a Gaussian whose covariance is R R^T.

        The ``root`` R is upper triangular. Each round solves the dual problem on the cuts so far.
        That bounds the best squared distance from below, and mending its point bounds it from
        above. The rounds end when the two are within ``tolerance``, or close beside what has been
        gained over the point ``inside`` the cone.
        """

        def distance(point: Array) -> float:
            return float(np.sum(solve_triangular(root, point - mean, check_finite=False) ** 2))

        point, lower, best, first = mean, 0.0, inside, distance(inside)
        upper = first
        # The cuts, and the same in coordinates where the Gaussian is round.
        cuts, white = np.zeros((2, 0, len(mean)))
        for _ in range(_MAX_ROUNDS):
            mended = self._mended(point)
            if (reached := distance(mended)) < upper:
                best, upper = mended, reached
            if upper - lower < tolerance + LEFT_SHARE * (first - upper):
                break
            new, self._binding = np.vstack([self._cuts(point), *self._binding]), []
            new = new[new.any(axis=1)]
            if not len(new):
                break
            rounded = shared_product(new, root)
            deviations = np.linalg.norm(rounded, axis=1, keepdims=True)
            cuts, white = (
                np.vstack([cuts, new / deviations]),
                np.vstack([white, rounded / deviations]),
            )
            forces = _forces(white, cuts @ mean)
            move = forces @ white
            point, lower = mean + root @ move, float(move @ move)
            cuts, white = cuts[forces > 0], white[forces > 0]
        self._binding = self._binding or [cuts]
        return best


def orthant(nonnegative: Array) -> Cone:
    """Return the cone in which some coordinates cannot be negative."""
    axes = np.eye(len(nonnegative))[nonnegative]
    return Cone(
        lambda point: axes[point[nonnegative] < 0],
        lambda point: np.where(nonnegative, point.clip(0), point),
    )


def _forces(normals: Array, room: Array) -> Array:
    """Return the multipliers of cuts with unit ``normals``, within which the mean has ``room``."""
    # A factor of the least rank. Then no more cuts bind than there are directions, and so cuts that
    # say the same do not pile up from round to round.
    factor, pivots, rank, _ = lapack.dpstrf(normals @ normals.T, _DEPENDENT)
    factor, order, forces = np.triu(factor[:rank]), pivots - 1, np.zeros(len(room))
    wanted = solve_triangular(factor[:, :rank], -room[order[:rank]], "T", check_finite=False)
    forces[order] = nnls(factor, wanted, maxiter=50 * len(room))[0]
    return forces
