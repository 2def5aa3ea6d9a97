"""How many shots of each row survive, as a function of the transmission operator M."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ..data.counts import Counted
from ..data.process_data import ProcessData
from ..operators.linalg import dagger, hermitian_matrices, hermitian_part, real_vectors
from ..optimize.lbfgs import FlatGeometry, minimize
from ..support.checks import Array
from ..support.significance import overdispersion

# No input is quite certain to survive or to be lost, which keeps logarithms finite.
_LEAST = 1e-12
# Post-selected shots are taken to survive this rarely, which makes their number Poisson.
_RARELY = 1e-4
# A search starts with at least this share of the mean loss on every input, since the slope in an
# angle vanishes at zero.
_START_SHARE = 1e-3
_FIRST_STEP, _TOLERANCE, _MAX_STEPS = 0.01, 1e-5, 500


class Survival(Counted):
    """Two outcomes for each row of ``data``: a shot survives, or it is lost.

    M is held as a Hermitian A, with M = cos^2 A. Post-selection leaves the scale of M open, and
    then M = A^2. In both cases, shot noise is alike for all A.
    """

    def __init__(self, data: ProcessData) -> None:
        self._data, self._factors = data, data.states.factors
        self.postselected, lost = data.exposures is not None, data.lost
        if data.exposures is not None:
            attempts = data.exposures * data.shots.sum() / data.exposures.sum() / _RARELY
            lost = (attempts.round() if data.has_shots else attempts) - data.shots
        self.counts = np.column_stack([data.shots, lost])  # type: ignore[list-item]
        self._unit = _RARELY if self.postselected else 1.0

    def transmitted(self, transmission: Array) -> Array:
        """Return Tr(M rho) for each row."""
        images = self._factors @ transmission.T
        return np.einsum("sci,sci->s", self._factors.conj(), images).real

    def probabilities(self, transmission: Array) -> Array:
        """Return the chances (settings, 2) of the two outcomes, for an M of any open scale."""
        return self._chances(self.transmitted(transmission * self.scale(transmission)))

    def scale(self, transmission: Array) -> float:
        """Return the factor that gives M the totals of post-selected rows. Otherwise it is one."""
        if not self.postselected:
            return 1.0
        return float(
            self.counts[:, 0].sum() / (self.shots @ self.transmitted(transmission)) / _RARELY
        )

    def observed(self, transmission: Array) -> tuple[Array, Array]:
        """Return each row's measured Tr(M rho) on the scale of this M, and its variance."""
        unit = self._unit * self.scale(transmission)
        shots = self.shots / self.dispersion
        # A count of each kind is shared out, so that a run with no loss claims no certainty.
        chances = self.probabilities(transmission)
        variances = (chances.prod(axis=1) + 1 / shots.sum()) / shots
        return self.frequencies[:, 0] / unit, variances / unit**2

    def point(self, transmission: Array) -> Array:
        """Return the real vector of A."""
        values, vectors = np.linalg.eigh(transmission * self.scale(transmission))
        values = np.maximum(values, _START_SHARE * values.mean())
        if self.postselected:
            angles = np.sqrt(values)
        else:
            losses = (1 - values).clip(_LEAST)
            angles = np.arcsin(np.sqrt(np.maximum(losses, _START_SHARE * losses.mean())))
        return real_vectors(vectors * angles @ dagger(vectors))

    def root(self, point: Array) -> Array:
        """Return sqrt(M)."""
        angles, vectors = np.linalg.eigh(hermitian_matrices(point))
        return vectors * self._roots(angles)[0] @ dagger(vectors)

    def transmission(self, point: Array) -> Array:
        """Return M. Where its scale is open, its largest eigenvalue is one."""
        matrix = np.linalg.matrix_power(self.root(point), 2)
        return matrix / np.linalg.norm(matrix, 2) if self.postselected else matrix

    def evaluate(self, point: Array, by_root: Array | float, weight: float) -> tuple[float, Array]:
        """Return ``weight`` times the deviance, and its gradient with that of a further term.

        That term has the gradient ``by_root`` in sqrt(M).
        """
        angles, vectors = np.linalg.eigh(hermitian_matrices(point))
        roots, slopes = self._roots(angles)
        root = vectors * roots @ dagger(vectors)
        chances = self._chances(self.transmitted(root @ root))
        by_row = 2 * self._unit * (self.counts / chances) @ [-weight, weight]
        weighted = (self._factors * by_row[:, None, None]).reshape(-1, len(root))
        by_matrix = weighted.T @ self._factors.reshape(-1, len(root)).conj()
        gaps = angles[:, None] - angles
        close = np.abs(gaps) < 1e-7
        ratios = np.where(close, slopes, (roots[:, None] - roots) / np.where(close, 1, gaps))
        turned = dagger(vectors) @ hermitian_part(by_root + 2 * by_matrix @ root) @ vectors
        gradient = hermitian_part(vectors @ (ratios * turned) @ dagger(vectors))
        return weight * self._deviance(chances), real_vectors(gradient)

    @cached_property
    def best(self) -> Array:
        """The point that the totals alone give."""
        mean = self.counts[:, 0].sum() / self.shots.sum() / self._unit
        found = minimize(
            lambda point: self.evaluate(point, 0.0, 1.0),
            FlatGeometry(_FIRST_STEP),
            self.point(mean * np.eye(self._data.dim)),
            tolerance=_TOLERANCE,
            max_iterations=_MAX_STEPS,
            floor=_LEAST * self.counts[:, 0].sum(),
        )
        return found.point

    @cached_property
    def least_deviance(self) -> float:
        """The deviance at `best`."""
        return self.evaluate(self.best, 0.0, 1.0)[0]

    @cached_property
    def num_parameters(self) -> int:
        """How many parameters of M the totals can fix."""
        return int(min(self._data.dim**2, self._data.states.identities().max() + 1))

    @cached_property
    def dispersion(self) -> float:
        """The variance of the totals about any M, as a multiple of shot noise."""
        free = max(len(self) - self.num_parameters, len(self) / 4)
        weight = None if self._data.has_shots else self.counts[:, 0].max()
        return overdispersion(self.least_deviance, free, weight=weight)

    def redrawn(self, transmission: Array, rng: np.random.Generator) -> ProcessData:
        """Return the settings with totals that are drawn from M. The outcomes mean nothing."""
        attempts = np.maximum(np.round(self.shots / self.dispersion), 1).astype(np.int64)
        shares = rng.binomial(attempts, self.probabilities(transmission)[:, 0]) / attempts
        counts = np.zeros(self._data.counts.shape)
        counts[:, 0] = np.round(shares * self.shots, 0 if self._data.has_shots else 15)
        lost = None if self.postselected else self.shots - counts[:, 0]
        return replace(self._data, counts=counts, lost=lost)

    def _chances(self, transmitted: Array) -> Array:
        survived = (self._unit * transmitted).clip(_LEAST**2, 1 - _LEAST / 2)
        return np.column_stack([survived, 1 - survived])

    def _deviance(self, chances: Array) -> float:
        return float(2 * xlogy(self.counts, self.frequencies / chances).sum())

    def _roots(self, angles: Array) -> tuple[Array, Array]:
        """Return the eigenvalues of sqrt(M), and their slopes."""
        plain, slopes = (angles, 1.0) if self.postselected else (np.cos(angles), -np.sin(angles))
        roots = np.sqrt((1 - 2 * _LEAST) * plain**2 + _LEAST)
        return roots, plain * slopes / roots
