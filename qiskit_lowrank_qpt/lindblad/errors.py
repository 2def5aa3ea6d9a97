"""Error bars of a fitted generator, and a test of its constancy.

A bar starts from the Fisher information, which is the curvature of the likelihood at the fit.
Refits of simulated counts add what the likelihood does further out, and larger fits add the jumps
that were left out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space
from scipy.special import chdtrc

from ..inference.bootstrap import draw_counts
from ..inference.goodness import GoodnessOfFit, dispersion
from ..models.model import fit_model
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from .jump_search import JumpSearch
from .model import GeneratorModel
from .parameters import RATE_STEP, GeneratorFit, pack, pack_gradient, with_pauli_errors
from .quantities import Linearised

# Mixing the jump operators changes nothing, so the information is singular. This share of each
# diagonal entry is added. Whatever the data leaves open then gets a huge error bar.
_RIDGE = 1e-11
# This share of the largest diagonal entry is added too.
_LEAST_RIDGE = 1e-15
# The refits only have to show what is not linear, so few will do, with a rough tolerance.
_REFITS, _REFIT_TOLERANCE, _REFIT_STEPS = 8, 1e-4, 30
# A Pauli error that the jumps leave out is taken to be about this share of their total rate.
_LEFT_OUT = 0.3
# A drift is tested only if this share of its information remains once the other parameters adapt.
_TESTABLE = 1e-6
# Its standard error must also be below 100%, or the test would rest on single counts.
_LEAST_INFORMATION = 1.0


class Drift(NamedTuple):
    """The chance of the apparent change over time of a constant generator, and its size.

    The size is the relative spread over the times that is left after two standard errors.
    """

    p_value: float
    size: float


class GeneratorErrors:
    """The uncertainty of the fit that a ``search`` chose, whose misfit is ``goodness``.

    Where the data chose the number of jumps, it may have missed weak ones. A depolarising rate
    and the rate of each Pauli error then count as free, and what they would change as error.
    """

    def __init__(
        self,
        model: GeneratorModel,
        search: JumpSearch,
        goodness: GoodnessOfFit,
        rng: np.random.Generator,
    ) -> None:
        self._fit, self._refused, fit = search.fit, search.refused, search.fit
        self._dispersion = dispersion(model.data, goodness, model.count(fit))
        pauli_errors = bool(self._refused and fit.generator.num_qubits)
        self._others = with_pauli_errors(fit) if pauli_errors else []
        information, own = self._gather(model), len(pack(fit))
        curvature = model.curvature(fit, information[:own, :own].copy())
        factor = cho_factor(curvature, overwrite_a=True, check_finite=False)
        self._refits = [_refit(model, fit, factor, goodness, rng) for _ in range(_REFITS)]
        information[np.diag_indices_from(information)] += self._ridge(np.diag(information))
        self._factor = cho_factor(information, overwrite_a=True)
        # The refits vary only what the fit did, so they are compared with that much. Those
        # parameters come first, and so does their factor.
        varied = own if fit.white else own - 1
        own_factor = self._factor[0][:varied, :varied], self._factor[1]
        scores = np.transpose([score[:varied] for _, score in self._refits])
        self._linear_steps = cho_solve(own_factor, scores)

    def _gather(self, model: GeneratorModel) -> Array:
        """Return the Fisher information, and keep the scores of the fit and of its drifts."""
        fit, further = self._fit, (0, len(self._others))
        scalings = np.pad(_scalings(fit), (further, (0, 0)))
        num_times = len(model.evolution.times)
        self._overlaps = np.zeros((num_times, 2, len(scalings)))
        self._scores = np.zeros((num_times, 2))
        self._score = np.pad(model.calibration_score(fit), further)
        information = np.pad(model.calibration_information(fit), further)
        for index, jacobian, residuals in model.whitened(fit, bool(self._others)):
            information += jacobian.T @ jacobian
            self._score += residuals @ jacobian
            drifts = jacobian @ scalings
            self._overlaps[index] += drifts.T @ jacobian
            self._scores[index] += residuals @ drifts
        self._drift_information = np.einsum("tap,pa->ta", self._overlaps, scalings)
        return information

    def _ridge(self, diagonal: Array) -> Array:
        """Return what is added to the ``diagonal`` of the information."""
        fit, white = self._fit, len(pack(self._fit)) - 1
        ridge = _RIDGE * diagonal + _LEAST_RIDGE * max(diagonal.max(), _RIDGE)
        if not self._refused and not fit.white:
            # The number of jumps was given, so the depolarising rate is held at zero.
            ridge[white] += diagonal[white] / _RIDGE
        pauli_rate = _LEFT_OUT * fit.whole.rates.sum() + RATE_STEP
        ridge[white + 1 :] += self._dispersion / pauli_rate**2
        return ridge

    def _times_covariance(self, rows: Array) -> Array:
        return cho_solve(self._factor, rows.T, check_finite=False).T

    def of(self, quantity: Callable[[Lindbladian], Linearised]) -> tuple[Array, Array]:
        """Return the values of ``quantity`` with their standard errors."""
        fit = self._fit
        values = quantity(fit.whole).values

        def shift(other: GeneratorFit) -> Array:
            moved = quantity(other.whole).values[: len(values)]
            return np.pad(moved, (0, len(values) - len(moved))) - values

        _, by_hamiltonian, by_jumps = quantity(fit.generator)
        gradients = pack_gradient(
            by_hamiltonian, by_jumps, np.zeros((len(by_jumps), fit.ends.size))
        )
        gradients = np.pad(gradients, [(0, len(values) - len(gradients)), (0, 0)])
        stepped = replace(fit, white=fit.white + RATE_STEP), *self._others
        by_rates = np.transpose([shift(one) / RATE_STEP for one in stepped])
        by_rates[len(by_jumps) :, 1:] = 0
        gradients = np.hstack([gradients, by_rates])
        influences = self._times_covariance(gradients)
        variances = self._dispersion * np.sum(influences * gradients, axis=1)
        linear = gradients[:, : len(self._linear_steps)] @ self._linear_steps
        squares = np.square([shift(refit) for refit, _ in self._refits]) - linear.T**2
        variances += np.maximum(np.mean(squares, axis=0), 0)
        # Each further jump that is missing is taken to change half as much as the one before.
        series = 2 - 0.5 ** (fit.generator.dim**2 - 2 - fit.generator.num_jumps)
        left_out = [
            shift(one) * series ** (one.generator.num_jumps > fit.generator.num_jumps)
            for one in self._refused
        ]
        variances += np.max(np.square([influences @ self._score, *left_out]), axis=0)
        # The rates that the depolarising one stands for are known only as a whole.
        variances[len(by_jumps) :] += values[len(by_jumps) :] ** 2
        return values, np.sqrt(np.maximum(variances, 0))

    def of_offset(self) -> float:
        """Return the standard error of the time offset, which is the last of the ends."""
        fit, place = self._fit, len(pack(self._fit)) - 2
        covariances = self._times_covariance(np.eye(1, len(self._score), place)[0])
        shifts = [covariances @ self._score]
        shifts += [one.ends[-1] - fit.ends[-1] for one in self._refused]
        variance = self._dispersion * covariances[place]
        return float(np.sqrt(variance + np.max(np.square(shifts))))

    def drifts(self) -> list[Drift]:
        """Test whether H, and then the dissipator, keep their size over time, by Rao's score."""
        return [self._drift(part) for part in range(2)]

    def _drift(self, part: int) -> Drift:
        overlaps, own = self._overlaps[:, part], self._drift_information[:, part]
        # Changing the size at all times alike is no drift. Rounding alone would not remove it.
        contrasts = np.eye(len(own))[:, own > 0] @ null_space(np.ones((1, np.sum(own > 0))))
        adapted = self._times_covariance(overlaps)
        information = np.diag(own) - adapted @ overlaps.T
        values, vectors = np.linalg.eigh(contrasts.T @ information @ contrasts)
        if not (testable := values > max(_TESTABLE * own.max(), _LEAST_INFORMATION)).any():
            return Drift(1.0, 0.0)
        values, vectors = values[testable], contrasts @ vectors[:, testable]
        scores = (self._scores[:, part] - adapted @ self._score) @ vectors
        statistic = np.sum(scores**2 / values) / self._dispersion
        changes = (vectors @ (scores / values))[own > 0]
        margins = 2 * np.sqrt(self._dispersion * vectors**2 @ (1 / values))[own > 0]
        size = (changes - margins).max() - (changes + margins).min()
        return Drift(float(chdtrc(len(values), statistic)), max(float(size), 0.0))


def _scalings(fit: GeneratorFit) -> Array:
    """Return the changes (parameters, 2) that scale H, and the rates. They are the two drifts."""
    point, size = pack(fit), fit.generator.dim**2
    jumps = slice(size, len(point) - 1 - fit.ends.size)
    scalings = np.zeros((len(point), 2))
    scalings[:size, 0] = point[:size]
    scalings[jumps, 1] = point[jumps] / 2
    scalings[-1, 1] = fit.white
    return scalings


def _refit(
    model: GeneratorModel,
    fit: GeneratorFit,
    curvature: Any,
    goodness: GoodnessOfFit,
    rng: np.random.Generator,
) -> tuple[GeneratorFit, Array]:
    """Return the fit to counts that are drawn from ``fit``, and their score at ``fit``."""
    counts = draw_counts(model.data, model.predict(fit), model.count(fit), goodness, rng)
    if (scale := model.data.shots.sum() / counts.shots.sum()) != 1:
        counts = counts.with_counts(scale * counts.counts)
    # A full assignment matrix is no parameter of the fit, so its noise enters only here.
    readout = model.readout
    readout = readout.resample(rng) if readout and readout.correlated else readout
    other = GeneratorModel(replace(model.series, process_data=counts), readout, model.offset)
    calibrated = other
    if readout is not model.readout:
        calibrated = GeneratorModel(other.series, model.readout, model.offset)
    score = -calibrated.evaluate(pack(fit), other.loss)[1] / 2
    score[-1] = -np.trace(other.slopes(fit).rates).real / 2
    limits: Any = {"tolerance": _REFIT_TOLERANCE, "max_iterations": _REFIT_STEPS}
    return fit_model(other, other.loss, fit, other.newton(fit, curvature), **limits).process, score
