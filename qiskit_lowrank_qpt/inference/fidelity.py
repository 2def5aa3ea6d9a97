"""The fidelity to a unitary, free of the bias that a low-rank fit has on a real device.

    F = mean over settings s of [ F(model) + sum_o v(s, o) (frequency(s, o) - p_model(o|s)) ]

The model is only a control variate: the estimate is unbiased whatever the true rank, provided that
the model for a setting was fitted without it.
"""

import numpy as np

from ..designs.ensemble import Ensemble
from ..fitting.validation import Validation
from ..models.model import Model
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..support.checks import Array
from .weights import fidelity_weights

# For its shot noise, each row gets this many further counts from the model. The whole data set gets
# as many uniform counts. So a run without a single error still has an error bar.
_PRIOR_SHOTS = 2.0
# A control whose variance is below this is constant but for rounding, and explains nothing.
_CONSTANT = 1e-9
# A fit is taken to leave at least this share of the noise in its residuals.
_LEAST_LEFT = 0.25


class FidelityEstimator:
    """The fidelity of the process behind some counts to ``unitary``.

    Args:
        model: The fitted model, whose data are settings from ``ensemble`` with their counts.
        ensemble: What `find_ensemble` returned for them.
        unitary: The target (d, d).
        channel: The fit to all of the data.
        dispersion: The variance of the counts, as a multiple of shot noise.
    """

    def __init__(
        self,
        model: Model[LowRankChannel],
        ensemble: Ensemble,
        unitary: Array,
        channel: LowRankChannel,
        dispersion: float = 1.0,
    ) -> None:
        self._model, data, readout = model, model.data, model.readout
        self._data, self._channel, self._readout = data, channel, readout
        self._fraction, self._dispersion = ensemble.fraction, dispersion
        self._target = LowRankChannel(unitary)
        self._true_weights = self._weights = self._linear_weights(ensemble)
        if readout is not None:
            self._weights = readout.undo_transpose(self._weights)
        self._predicted, self._observed = model.predict(channel), data.frequencies
        # The repeats of a setting are pooled by their shots.
        shots = self._attempts()
        self._shares = shots / np.bincount(data.setting_ids, shots)[data.setting_ids]

    def complete(self) -> tuple[float, float]:
        """Return the fidelity and its standard error, where every setting was measured."""
        terms = self._pooled(np.sum(self._weights * self._observed, axis=1))
        variance = self._shot_variance() / len(terms) + self._calibration_variance()
        return float(terms.mean()), float(np.sqrt(variance))

    def cross_fitted(self, validation: Validation) -> tuple[float, float]:
        """Return the fidelity and its standard error, from fits that each left some rows out."""
        data = self._data
        terms = np.full(len(data), np.nan)
        for channel, rows in zip(validation.channels, validation.rows, strict=True):
            terms[rows] = self._terms(channel, rows)
        in_sample = self._terms(self._channel, slice(None))
        # The fit's depolarising part is set for the likelihood, and mostly too light for the
        # fidelity. What that adds to a term follows the target's own term, whose mean is known to
        # be one.
        ideal = np.sum(self._true_weights * data.predict(self._target), axis=1)
        ideal -= self._of(self._target)
        slopes = np.zeros(len(data))
        for rows in validation.rows:
            slopes[rows] = _slope(np.delete(ideal, rows), np.delete(terms, rows))
        in_sample = self._pooled(in_sample - _slope(ideal, terms) * ideal)
        terms = self._pooled(terms - slopes * ideal)
        # The share of the spread that comes from sampling shrinks as the ensemble runs out. Shot
        # noise stays, and so do the differences between the folds' fits.
        shot_variance = self._shot_variance()
        spread = max(terms.var(ddof=1), shot_variance)
        lasting = min(shot_variance + np.var(terms - in_sample), spread)
        variance = ((1 - self._fraction) * spread + self._fraction * lasting) / len(terms)
        return float(terms.mean()), float(np.sqrt(variance + self._calibration_variance()))

    def _attempts(self) -> Array:
        return self._data.shots

    def _linear_weights(self, ensemble: Ensemble) -> Array:
        return fidelity_weights(self._target.kraus[0], ensemble.duals, self._data.bases)

    def _of(self, channel: LowRankChannel) -> float:
        """Return the value that the weights give for the exact probabilities of ``channel``."""
        return process_fidelity(channel, self._target)

    def _terms(self, channel: LowRankChannel, rows: Array | slice) -> Array:
        predicted = self._predicted
        if not isinstance(rows, slice):
            predicted = self._model.on(self._data[rows]).predict(channel)
        residuals = self._observed[rows] - predicted
        return self._of(channel) + np.sum(self._weights[rows] * residuals, axis=1)

    def _pooled(self, terms: Array) -> Array:
        return np.bincount(self._data.setting_ids, self._shares * terms)

    def _shot_variance(self) -> float:
        """Return the variance that shot noise gives one setting's term, on average."""
        variance = float(self._pooled(self._shares * self._row_variances()).mean())
        if not self._data.mitigated:
            return variance
        # Mitigation has moved noise between the outcomes, so only the residuals can show it.
        residuals = self._terms(self._channel, slice(None)) - self._of(self._channel)
        return max(variance, float(np.mean(self._pooled(residuals) ** 2)) / self._left)

    @property
    def _left(self) -> float:
        measured = len(self._data) * (self._data.dim - 1)
        return max(1 - self._model.count(self._channel) / measured, _LEAST_LEFT)

    def _row_variances(self) -> Array:
        data = self._data
        shots = data.shots[:, None] / self._dispersion
        smoothed = (shots * data.frequencies + _PRIOR_SHOTS * self._predicted) / (
            shots + _PRIOR_SHOTS
        )
        white = _PRIOR_SHOTS / (shots.sum() + _PRIOR_SHOTS)
        smoothed = (1 - white) * smoothed + white / data.dim
        centred = self._weights - np.sum(self._weights * smoothed, axis=1, keepdims=True)
        return np.sum(smoothed * centred**2, axis=1) / np.where(shots[:, 0] > 0, shots[:, 0], 1)

    def _calibration_variance(self) -> float:
        """Return the variance that the calibration's shot noise adds, to first order."""
        if self._readout is None or self._readout.shots is None:
            return 0.0
        true = self._data.predict(self._channel)
        weights = self._true_weights * self._shares[:, None] / (self._data.setting_ids.max() + 1)
        return self._readout.variance_of(weights, true)


def _slope(control: Array, terms: Array) -> float:
    """Return the least-squares slope of ``terms`` against ``control``."""
    return float(np.mean((control - control.mean()) * terms) / (control.var() + _CONSTANT))
