"""The uncertainty of a fitted gate set, and so of any function of its parameters."""

import numpy as np

from ..support.checks import Array
from .blocks.block import Rule, Tier
from .bounds import Bounds
from .gauge import narrowed_directions
from .parameters import Parameters
from .refine import MOST_LEVERAGE, GateSetFit

_ROUNDING = 1e-12


class GateSetErrors:
    """The errors of ``fit``, each as a sum of independent parts of unit variance.

    An estimate errs through the noise of the counts, and through the prior, which alone decides the
    gauge. The first part is the larger of shot noise and a sandwich estimate from the residuals.
    """

    def __init__(self, fit: GateSetFit) -> None:
        self._fit, self._bounds = fit, Bounds(fit)
        self._residuals = fit.residuals / np.sqrt(1 - fit.leverages.clip(0, MOST_LEVERAGE))
        positive = np.flatnonzero([one.nonnegative for one in fit.model.parameters])
        pulls = fit.covariance[positive] / fit.widths
        noise = np.linalg.norm(fit.influences[:, :, positive], axis=(0, 1)) + _ROUNDING
        to_coordinates, spreads = narrowed_directions(fit.point[positive], noise, pulls @ pulls.T)
        self._open, self._narrowing = pulls.T @ to_coordinates, spreads - np.eye(len(spreads))

    def variances(self, gradients: Array) -> Array:
        """Return the variances (m,) of functions with the ``gradients`` (m, parameters)."""
        shot_noise, scatter, prior = (np.sum(part**2, axis=0) for part in self._parts(gradients))
        return np.maximum(shot_noise, scatter) + prior

    def bounded_variances(self, gradients: Array) -> Array:
        """Return them with what `Bounds` changes, for numbers that are not near those bounds."""
        return self.variances(self._bounds.felt(gradients))

    def noise_variances(self, gradients: Array) -> Array:
        """Return the part of those variances that comes from the counts."""
        shot_noise, scatter, _ = (np.sum(part**2, axis=0) for part in self._parts(gradients))
        return np.maximum(shot_noise, scatter)

    def draws(self, count: int) -> Array:
        """Return likely errors (count, parameters) of the whole point."""
        # The seed is fixed, so that equal counts give equal errors.
        fit, rng = self._fit, np.random.default_rng(0)
        residuals = self._residuals * rng.choice([-1, 1], (count, len(self._residuals), 1))
        prior = self._narrowed(rng.normal(size=(count, len(fit.point))))
        return np.tensordot(residuals, fit.influences) + prior / fit.widths @ fit.covariance

    def parameters(self) -> Parameters:
        """Return the parameters but the rare and sparse ones, with factors of their covariance."""
        every = self._fit.model.parameters
        kept = np.flatnonzero(
            [one.tier < Tier.RARE or one.group.rule is not Rule.SPARSE for one in every]
        )
        *noises, prior = self._parts(np.equal.outer(kept, np.arange(len(every))))
        factors = [np.linalg.qr(np.vstack([noise, prior]), "r") for noise in noises]
        names = [every[at].name for at in kept]
        return Parameters(names, self._fit.point[kept], np.array(factors, np.float32))

    def _parts(self, gradients: Array) -> tuple[Array, Array, Array]:
        """Return the parts (..., m) of the error: by shot noise, by scatter, and by the prior."""
        fit, used = self._fit, np.flatnonzero(gradients.any(axis=0))
        gradients = gradients[:, used].astype(float)
        influences = fit.influences[:, :, used] @ gradients.T
        scatter = np.einsum("so,som->sm", self._residuals, influences)
        prior = self._narrowed(gradients @ fit.covariance[used] / fit.widths)
        return influences.reshape(-1, len(gradients)), scatter, prior.T

    def _narrowed(self, pulls: Array) -> Array:
        """Return the prior's parts (m, parameters), less what positivity rules out."""
        return np.asarray(pulls + pulls @ self._open @ self._narrowing @ self._open.T)
