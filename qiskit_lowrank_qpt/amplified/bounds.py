"""How the bounds on slow noise and leakage change the error of the other numbers.

Slow noise can be traded for decay, so its uncertainty widens the bar of the infidelity. But where a
variance is near zero, the fit cannot err below it, and a part of that uncertainty falls away.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ..support.checks import Array
from .blocks.block import Rule
from .refine import GateSetFit

# This many pairs of opposite errors know a spread to 3%.
_PAIRS = 250


class Bounds:
    """The errors that the bounded parameters of ``fit`` would have, were its point the truth."""

    def __init__(self, fit: GateSetFit) -> None:
        bounded = [one.nonnegative and one.group.rule is Rule.FREE for one in fit.model.parameters]
        self._places = places = np.flatnonzero(bounded)
        self._covariance = fit.covariance[places]
        # The change of the gradient in these parameters, for each unit of covariance with them.
        self._change = np.zeros((len(places), len(places)))
        if len(places):
            root = np.transpose(np.linalg.qr(fit.root[places].T, "r"))
            whiten = solve_triangular(root, np.eye(len(places)), lower=True)
            spread = _spread_within_bounds(whiten, fit.point[places])
            self._change = whiten.T @ (spread - np.eye(len(places))) @ whiten

    def felt(self, gradients: Array) -> Array:
        """Return gradients (m, parameters) whose variances without bounds are those with them."""
        changed = gradients.copy()
        changed[:, self._places] += gradients @ self._covariance.T @ self._change
        return changed


def _spread_within_bounds(whiten: Array, values: Array) -> Array:
    """Return the root of the second moments of whitened errors, where no value may be negative."""
    # The seed is fixed, so that equal counts give equal error bars.
    noise = np.random.default_rng(0).normal(size=(_PAIRS, len(values)))
    # The draws get exactly unit covariance, so that a bound which is far away changes nothing.
    noise = np.linalg.qr(noise)[0] * np.sqrt(_PAIRS) if len(values) < _PAIRS else noise
    centre, scaled = whiten @ values, whiten / np.linalg.norm(whiten, axis=0)
    errors = np.array(
        [scaled @ nnls(scaled, centre + one)[0] - centre for one in (*noise, *-noise)]
    )
    moments, axes = np.linalg.eigh(errors.T @ errors / len(errors))
    return np.asarray(axes * np.sqrt(moments.clip(0)) @ axes.T)
