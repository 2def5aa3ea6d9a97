"""The fidelity and the survival of a process that loses shots, and what they mean together.

The process fidelity F and the mean survival T are both linear in the map, so both have unbiased
estimates. The fidelity given survival is F / T.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import orth

from ..data.states import density_matrices
from ..designs.ensemble import Ensemble
from ..models.loss import LossModel
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary, process_fidelity
from ..operators.linalg import real_vectors
from ..support.checks import Array
from ..support.notices import Notice
from .assessment import CountAssessment
from .fidelity import FidelityEstimator
from .goodness import dispersion, goodness_of_fit, large_misfit
from .result import with_std
from .transmissions import lossless_fidelity, probed_inputs, transmitted

# This is added to the variance of each input's survival, so that a survival of 0 or 1 has a bar.
_FLAT = 1e-3
# With fewer rows for each parameter of M, smoothing their totals gains nothing.
_SPARE = 1.5


class LossEstimator(FidelityEstimator):
    """The combination a F + b T, for ``mix`` = (a, b). `FidelityEstimator` has the rest."""

    _model: LossModel

    def __init__(self, mix: tuple[float, float], *arguments: Any) -> None:
        self._mix = mix
        super().__init__(*arguments)
        transmission = self._channel.transmission  # type: ignore[attr-defined]
        survived, self._by_survival = self._model.survival.observed(transmission)
        self._expected = self._model.survival.transmitted(transmission)
        self._means, self._shared = np.sum(self._weights * self._predicted, axis=1), 0.0
        if (design := self._survival_design()) is not None:
            # Tr(M rho) is linear in M, so the totals can be smoothed without any bias.
            scales = self._by_survival**-0.5
            basis = orth(design * scales[:, None])
            misses = basis @ (basis.T @ (scales * (survived - self._expected))) / scales
            slopes = self._means * self._shares / (self._data.setting_ids.max() + 1) / scales
            # A sample of the settings also sees the errors of M unevenly.
            uneven = 1 + (1 - self._fraction) * basis.shape[1] / len(basis)
            survived, self._by_survival = self._expected + misses, 0 * survived
            self._shared = float(uneven * np.sum((slopes @ basis) ** 2))
        self._observed = np.where(self._data.shots[:, None] > 0, self._observed, self._predicted)
        self._observed = self._observed * survived[:, None]

    def _survival_design(self) -> Array | None:
        """Return the inputs as real vectors, if there are clearly more than M has parameters."""
        if len(self._data) < _SPARE * self._data.dim**2:
            return None
        return real_vectors(density_matrices(self._data.states))

    def _calibration_variance(self) -> float:
        return super()._calibration_variance() + self._shared

    def _attempts(self) -> Array:
        return self._model.survival.shots

    def _linear_weights(self, ensemble: Ensemble) -> Array:
        traces = np.trace(ensemble.duals, axis1=2, axis2=3).real.prod(axis=1) / self._data.dim
        weights = np.outer(self._mix[1] * traces, np.ones(self._data.dim))
        return (
            weights + self._mix[0] * super()._linear_weights(ensemble) if self._mix[0] else weights
        )

    def _of(self, channel: LowRankChannel) -> float:
        return self._mix[0] * super()._of(channel) + self._mix[1] * channel.survival

    def _terms(self, channel: LowRankChannel, rows: Array | slice) -> Array:
        # Post-selection leaves each fit with a scale of its own.
        scale = (
            self._channel.survival / channel.survival if self._model.survival.postselected else 1
        )
        predicted = scale * self._data[rows].predict(channel, self._readout)
        residuals = self._observed[rows] - predicted
        return scale * self._of(channel) + np.sum(self._weights[rows] * residuals, axis=1)

    def _row_variances(self) -> Array:
        return self._expected**2 * super()._row_variances() + self._means**2 * self._by_survival


class LossAssessment(CountAssessment):
    """What lost shots add: the survival of each input, and the fidelity given survival."""

    _model: LossModel

    def fidelity(self) -> tuple[Any, str | None]:
        """Return the fidelity with loss as error. With post-selection, it is given survival."""
        channel, target = self._estimate.channel, self._problem.target
        postselected = self._model.survival.postselected
        (whole, name), self._loss = super().fidelity(), {}
        if not postselected:
            survival = self._value((0.0, 1.0), lambda one: one.survival)
            self._loss["mean_loss"] = with_std(min(max(1 - survival.n, 0.0), 1.0), survival.s)
        if target is None:
            return None, None
        given = with_std(process_fidelity(channel, target) / channel.survival, whole.s)
        if name == "undetermined":
            given = with_std(given.n, max(given.n, 1 - given.n))
        elif name == "bootstrap":
            scatter = self._scatter(lambda one: process_fidelity(one, target) / one.survival)
            given = with_std(given.n, math.hypot(scatter, self._bias / channel.survival))
        elif name != "fit":
            # To first order, F / T errs as (F - T F / T) / T does.
            rest, mean = self._linear((1.0, -given.n))[:2], self._linear((0.0, 1.0))[0]
            given = with_std(min(max(given.n + rest[0] / mean, 0.0), 1.0), rest[1] / mean)
        self._loss["fidelity_given_survival"] = given
        return given if postselected else whole, name

    def fields(self, fidelity: Any) -> dict[str, Any]:
        """Return the further fields of the result."""
        channel, given = self._estimate.channel, self._loss.get("fidelity_given_survival")
        errors = self._errors(lossless_fidelity(channel, self._problem.target, given))
        if errors:
            inputs = probed_inputs(self._data)[1]
            errors["transmissions"] = self._input_errors(inputs)
        return {"errors": errors, **self._loss}

    def _with_error(self, own: float, target: LowRankChannel) -> tuple[float, float, str]:
        if self._ensemble is None or as_unitary(target) is None:
            return super()._with_error(own, target)
        return self._linear((1.0, 0.0))

    def _rank_bias(self, target: LowRankChannel) -> float:
        self._bias = super()._rank_bias(target)
        return self._bias

    def _value(self, mix: tuple[float, float], function: Any) -> Any:
        own = function(self._estimate.channel)
        if self._open or not self._bars:
            return with_std(own, max(own, 1 - own) if self._open else math.nan)
        if self._ensemble is None:
            return with_std(own, self._scatter(function))
        return with_std(*self._linear(mix)[:2])

    def _linear(self, mix: tuple[float, float]) -> tuple[float, float, str]:
        target = self._problem.target
        unitary = as_unitary(target) if mix[0] and target else np.eye(self._data.dim)
        noise = 1.0 if self._data.has_shots else dispersion(self._data, self.goodness, self._size)
        channel = self._estimate.channel
        return self._unbiased(
            LossEstimator(mix, self._model, self._ensemble, unitary, channel, noise)
        )

    def _scatter(self, function: Any) -> Any:
        shifts = [function(one) - function(self._estimate.channel) for one in self._full_refits()]
        return np.sqrt(np.mean(np.square(shifts), axis=0))

    def _input_errors(self, inputs: Array) -> Array:
        """Return the scatter of each input's survival, raised to the usual one. Refits are few."""
        own = transmitted(self._estimate.channel, inputs)
        shifts = np.array([transmitted(one, inputs) - own for one in self._some_refits()])
        shapes = np.sqrt(own * (1 if self._model.survival.postselected else 1 - own) + _FLAT)
        usual = shapes * np.sqrt(np.mean((shifts / shapes) ** 2))
        return np.maximum(np.sqrt(np.mean(shifts**2, axis=0)), usual)

    def _misfits(self) -> list[Notice | None]:
        survival = self._model.survival
        chances = survival.probabilities(survival.transmission(survival.best))
        goodness = goodness_of_fit(survival, chances, survival.num_parameters, None)
        if not self._data.has_shots or (size := large_misfit(goodness, 2)) is None:
            return super()._misfits()
        uneven = Notice(
            "loss-misfit",
            f"The loss depends on more than the input: for the totals of the rows, {size}. The "
            "usual causes are a source that drifts, and detectors that lose more in some bases or "
            "outcomes. The error bars allow for that scatter, but not for a bias. Check those.",
        )
        return [uneven, *super()._misfits()]
