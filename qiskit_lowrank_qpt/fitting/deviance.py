"""Losses on counts, and the deviance that shot noise alone would give."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import comb, gammaln, xlogy

from ..data.counts import Counted
from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..models.forward import setting_blocks
from ..models.model import Rows
from ..support.checks import Array
from ..support.threads import map_blocks

# Keeps logarithms finite where a channel without a depolarising part forbids an outcome.
_MIN_PROBABILITY = 1e-30
# In a row with no more shots than this, the total matters too much for Poisson counts to stand in.
_FEW_SHOTS = 16
# The Poisson means at which the moments of the deviance are tabulated. They are flat beyond.
_LOG_MEANS = np.linspace(np.log(1e-9), np.log(200), 400)


class Deviance:
    """The multinomial deviance 2 sum n log(f / p), as a `Loss`."""

    def __init__(self, data: Counted) -> None:
        self._data = data
        self._arrays: dict[Any, list[Array]] = {}

    def _in(self, dtype: Any) -> list[Array]:
        """Return the counts, their frequencies and the shots, in the precision of the model."""
        if dtype not in self._arrays:
            data = self._data
            # An outcome that was never seen adds nothing, whatever stands in its logarithm.
            parts = (
                data.counts,
                np.where(data.counts > 0, data.frequencies, 1.0),
                data.shots[:, None],
            )
            self._arrays[dtype] = [part.astype(dtype, copy=False) for part in parts]
        return self._arrays[dtype]

    def __call__(self, probabilities: Array, rows: Rows) -> tuple[float, Array]:
        """Return the deviance of ``rows``, and its slope less a constant in each row."""
        counts, frequencies, shots = (part[rows] for part in self._in(probabilities.dtype))
        inverse = 1 / probabilities
        value = 2 * np.vdot(counts, np.log(frequencies * inverse))
        # The constant changes nothing along the manifold, and makes the slope vanish at a fit.
        inverse *= counts
        slopes = np.subtract(shots, inverse, out=inverse)
        slopes *= 2
        return float(value), slopes


class SquaredError:
    """The sum of (p - f)^2, weighted by shots, as a `Loss`. It has fewer false minima."""

    def __init__(self, data: ProcessData, dtype: type = float) -> None:
        self._frequencies: Array = data.frequencies.astype(dtype)
        self._weights: Array = (data.dim * data.shots / data.shots.mean())[:, None].astype(dtype)

    def __call__(self, probabilities: Array, rows: Rows) -> tuple[float, Array]:
        """Return the loss of ``rows`` and its slope."""
        residuals = probabilities - self._frequencies[rows]
        slopes = 2 * self._weights[rows] * residuals
        return float(np.vdot(slopes, residuals)) / 2, slopes


class SquaredResiduals:
    """The sum of the squared errors of expectation values, as a `Loss`."""

    def __init__(self, data: ExpectationData) -> None:
        self._values = data.values

    def __call__(self, predicted: Array, rows: Rows) -> tuple[float, Array]:
        """Return the loss of ``rows`` and its slope."""
        residuals = predicted - self._values[rows]
        return float(residuals @ residuals), 2 * residuals


def row_deviances(data: Counted, probabilities: Array) -> Array:
    """Return the deviance of each row."""
    ratios = data.frequencies / np.maximum(probabilities, _MIN_PROBABILITY)
    return 2 * xlogy(data.counts, ratios).sum(axis=1)


def shot_noise_deviance(shots: Array, probabilities: Array) -> tuple[Array, Array]:
    """Return the mean and variance of each row's deviance, were ``probabilities`` the truth.

    The chi-squared values d - 1 and 2 (d - 1) fail where outcomes have few counts. So each outcome
    gets the exact moments of a Poisson count, and the share of the row's fixed total is removed.
    """

    def summed(rows: slice) -> Array:
        return np.sum(_poisson_moments(shots[rows, None] * probabilities[rows]), axis=2)

    means, variances = np.hstack(list(map_blocks(summed, setting_blocks(*probabilities.shape))))
    total_mean, total_variance = _poisson_moments(shots)
    mean = np.maximum(means - total_mean, 0)
    if (few := (shots <= _FEW_SHOTS) & (shots == np.round(shots))).any():
        mean[few] = _binomial_mean(shots[few], probabilities[few])
    return mean, np.maximum(variances - total_variance, mean)


def _binomial_mean(shots: Array, probabilities: Array) -> Array:
    chances = np.clip(probabilities, _MIN_PROBABILITY, 1)
    mean = np.zeros(len(shots))
    for count in range(1, int(shots.max(initial=0)) + 1):
        rest = np.maximum(shots - count, 0)[:, None]
        weights = comb(shots, count)[:, None] * chances**count * (1 - chances) ** rest
        mean += 2 * count * np.sum(weights * np.log(count / ((rest + count) * chances)), axis=1)
    return mean


def _poisson_moments(means: Array) -> tuple[Array, Array]:
    # The grid is even, which spares `np.interp`'s search.
    places = np.log(np.clip(means, *np.exp(_LOG_MEANS[[0, -1]])))
    places -= _LOG_MEANS[0]
    places /= _LOG_MEANS[1] - _LOG_MEANS[0]
    below = np.minimum(places.astype(np.intp), len(_LOG_MEANS) - 2)
    places -= below
    first, second = (one[below] + places * np.diff(one)[below] for one in _poisson_table())
    return first, second


@cache
def _poisson_table() -> tuple[Array, Array]:
    means, counts = np.exp(_LOG_MEANS)[:, None], np.arange(400.0)
    weights = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    deviances = 2 * (xlogy(counts, counts / means) - counts + means)
    first = np.sum(weights * deviances, axis=1)
    return first, np.sum(weights * deviances**2, axis=1) - first**2
