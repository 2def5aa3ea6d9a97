"""Numbers of an instrument, free of the bias that a low rank and positivity give a fit.

    estimate = value of the fit + sum over settings s and outcomes of v (frequency - prediction)

The weights v are such that this holds exactly for any change of the instrument, to first order in
the number. So the fit is only a control variate, as in `inference.fidelity`.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import block_diag, pinvh

from ..data.states import density_matrices
from ..designs.ensemble import Ensemble, find_ensemble
from ..fitting.likelihood import Likelihood
from ..fitting.validation import CrossValidation
from ..models.readings import effects
from ..operators.instrument import Instrument
from ..operators.linalg import tensor_vectors
from ..operators.paulis import pauli_coefficients
from ..support.checks import Array
from .model import InstrumentModel

# Least squares solves for at most this many entries of the transfer matrices.
_MOST_UNKNOWNS = 2048
# In the weights, no outcome counts as rarer than this many shots.
_LEAST_COUNTS = 2.0
# For its shot noise, each row gets this many further counts from the fit.
_PRIOR_SHOTS = 20.0
# A number is determined if the settings reach all but this share of its gradient.
_UNREACHED = 1e-4
_ROUNDING = 1e-12


class Estimator(ABC):
    """Corrects the numbers of a ``fit``, whose counts have this multiple of shot ``noise``."""

    def __init__(self, model: InstrumentModel, fit: Instrument, noise: float) -> None:
        self._model, self._data, self._fit = model, model.data, fit
        self._shots = self._data.shots[:, None] / noise
        self._predicted = model.predict(fit)

    @abstractmethod
    def correction(self, gradient: Array) -> tuple[float, float] | None:
        """Return what to add to a number of the fit, and its error. None if it is undetermined."""

    def _shot_variances(self, weights: Array) -> Array:
        """Return the variance that each row gives its weighted frequencies."""
        seen = self._shots * self._data.frequencies
        chances = (seen + _PRIOR_SHOTS * self._predicted) / (self._shots + _PRIOR_SHOTS)
        centred = weights - np.sum(weights * chances, axis=1, keepdims=True)
        variances = np.sum(chances * centred**2 / self._shots, axis=1)
        # An error that was never seen still has a bar: that of one count where it weighs most.
        rarest = np.max(np.abs(centred) / self._shots) ** 2
        return np.asarray(variances + rarest / len(variances))

    def _calibration_variance(self, weights: Array) -> float:
        if (readout := self._model.readout) is None:
            return 0.0
        weights, seen = (one.reshape(-1, self._data.dim) for one in (weights, self._predicted))
        return readout.variance_of(readout.apply_transpose(weights), readout.undo(seen))


class LeastSquares(Estimator):
    """The weights of least variance, for any settings. It needs few qubits, or few bases."""

    def __init__(self, model: InstrumentModel, fit: Instrument, noise: float) -> None:
        super().__init__(model, fit, noise)
        data = self._data
        inputs = data.dim * pauli_coefficients(density_matrices(data.states)).real
        outputs = pauli_coefficients(effects(data.bases, model.readout)).real
        used = [
            np.abs(one).reshape(-1, data.dim**2).max(0) > _ROUNDING for one in (inputs, outputs)
        ]
        self._reached = np.outer(*used)
        self._inverse = None
        if data.num_outcomes * self._reached.sum() > _MOST_UNKNOWNS:
            return
        rows = np.einsum("sq,sop->soqp", inputs[:, used[0]], outputs[..., used[1]])
        self._rows = rows.reshape(len(data) * data.dim, -1)
        precisions = self._shots / (self._predicted + _LEAST_COUNTS / self._shots)
        by_outcome = precisions.reshape(len(data), -1, data.dim).swapaxes(0, 1)
        self._precisions = by_outcome.reshape(data.num_outcomes, -1)
        information = block_diag(*((self._rows.T * one) @ self._rows for one in self._precisions))
        # The trace is known exactly, so it joins the data as rows without noise.
        traces = np.kron(np.eye(used[0].sum()), np.eye(1, used[1].sum()))
        traces = np.tile(traces, data.num_outcomes)
        self._information = information + information.max() * traces.T @ traces
        self._inverse = pinvh(self._information, rtol=_ROUNDING)

    def correction(self, gradient: Array) -> tuple[float, float] | None:
        """Return the correction and its error, if the settings determine the number."""
        if self._inverse is None:
            return None
        wanted = gradient[:, self._reached].ravel()
        solution = self._inverse @ wanted
        missed = [self._information @ solution - wanted, gradient[:, ~self._reached].ravel()]
        if np.linalg.norm(np.concatenate(missed)) > _UNREACHED * np.linalg.norm(gradient):
            return None
        data = self._data
        weights = self._precisions * (solution.reshape(data.num_outcomes, -1) @ self._rows.T)
        weights = weights.reshape(-1, len(data), data.dim).swapaxes(0, 1).reshape(len(data), -1)
        variance = self._shot_variances(weights).sum() + self._calibration_variance(weights)
        return float(np.vdot(weights, data.frequencies - self._predicted)), float(variance**0.5)


class DualFrames(Estimator):
    """Weights for all of a product ensemble, or for a uniform sample of one.

    In a sample, each setting is compared with a fit that did not see it.
    """

    def __init__(
        self,
        model: InstrumentModel,
        fit: Instrument,
        noise: float,
        ensemble: Ensemble,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(model, fit, noise)
        data, self._fraction = self._data, ensemble.fraction
        self._inputs = tensor_vectors(pauli_coefficients(ensemble.duals).real)
        # Each qubit on which a Pauli operator acts is measured along it in a third of the settings.
        chances = tensor_vectors(np.tile([1.0, 3, 3, 3], (1, data.num_qubits, 1)))
        self._outputs = data.dim * chances * pauli_coefficients(effects(data.bases)).real
        # The mean square of each Pauli operator's weight, over the whole ensemble.
        by_qubit = np.mean(pauli_coefficients(ensemble.duals).real ** 2, axis=0)
        self._squares = np.outer(tensor_vectors(by_qubit[None]), chances)
        self._shares = data.shots / np.bincount(data.setting_ids, data.shots)[data.setting_ids]
        self._folds, self._held_out = [], self._predicted.copy()
        if not ensemble.complete:
            folds: Any = CrossValidation(Likelihood(model), rng)
            validation, whole = folds.at_rank(fit.rank, fit), fit.transfer()
            for other, rows in zip(validation.channels, validation.rows, strict=True):
                self._held_out[rows] = model.on(data[rows]).predict(other)
                self._folds.append((rows, other.transfer() - whole))

    def correction(self, gradient: Array) -> tuple[float, float]:
        """Return the correction and its error."""
        data, readout, weights = self._data, self._model.readout, self._weights(gradient)
        # A sample that has few of the settings which matter shows too little of their noise.
        usual = np.sum(gradient**2 * self._squares) * data.dim * len(data)
        scarcity = max(usual / (np.sum(weights**2) + _ROUNDING), 1.0) if self._folds else 1.0
        weights = weights if readout is None else readout.undo_transpose(weights)
        weights = weights.reshape(len(data), -1)
        terms = np.sum(weights * (data.frequencies - self._held_out), axis=1)
        for rows, change in self._folds:
            terms[rows] += np.vdot(gradient, change)
        in_sample = np.sum(weights * (data.frequencies - self._predicted), axis=1)
        terms, in_sample = (
            np.bincount(data.setting_ids, self._shares * one) for one in (terms, in_sample)
        )
        weights = weights * self._shares[:, None] / len(terms)
        shot_noise = self._shot_variances(weights).sum()
        # The spread that comes from sampling shrinks as the ensemble runs out, and the rest stays.
        spread = max(terms.var(ddof=1) / len(terms), shot_noise)
        lasting = min(shot_noise + np.var(terms - in_sample) / len(terms), spread)
        variance = (1 - self._fraction) * scarcity * spread + self._fraction * lasting
        return float(terms.mean()), float(np.sqrt(variance + self._calibration_variance(weights)))

    def _weights(self, gradient: Array) -> Array:
        """Return the weights (settings, M, d) of the true probabilities."""
        data = self._data
        weights = np.zeros((len(data), data.num_outcomes, data.dim))
        for outcome in np.flatnonzero(gradient.any(axis=(1, 2))):
            by_output = self._inputs @ gradient[outcome]
            weights[:, outcome] = np.einsum("sop,sp->so", self._outputs, by_output)
        return weights


def estimator(
    model: InstrumentModel, fit: Instrument, noise: float, rng: np.random.Generator
) -> Estimator:
    """Return the estimator that suits the settings."""
    data = model.data
    ensemble = find_ensemble(data)
    small = data.num_outcomes * data.dim**4 <= _MOST_UNKNOWNS
    if ensemble is None or (ensemble.complete and small):
        return LeastSquares(model, fit, noise)
    return DualFrames(model, fit, noise, ensemble, rng)
