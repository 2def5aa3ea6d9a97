"""The noise of expectation values: most have a small error, and a few have any error at all.

A valid value between the bounds l and h has a variance that follows (h - p)(p - l), as shot noise
does, above a floor. Its size and its floor are read from the residuals, so that neither the shots
nor the kind of noise need be known.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..models.model import Rows
from ..support.checks import Array
from .sensing import Sensing

# The floors that are tried, as shares of the greatest variance. The first is one count in a
# thousand shots, and the last is noise of one size everywhere.
_FLOORS = np.array([0.004, 0.04, 0.3, 1.0])[:, None]
# No noise is taken to be smaller than this share of the span, which is the accuracy of a fit.
_MIN_NOISE = 1e-6
# More corruption than this cannot be told from a poor fit.
_MAX_SHARE = 0.4
# Rounds of expectation maximisation, which starts from the median and so has little way to go.
_ROUNDS = 8
_MEDIAN_SQUARED_NORMAL = 0.455


@dataclass(frozen=True, eq=False)
class CauchyLoss:
    """The sum of log(1 + (residual / scale)^2), as a `Loss`. A large residual hardly pulls.

    The row ``trusted``, if there is one, counts with its plain square, so the fit must follow it.
    The row ``ignored`` does not count at all.
    """

    values: Array
    scale: float
    trusted: int | None = None
    ignored: int | None = None

    def __call__(self, predicted: Array, rows: Rows) -> tuple[float, Array]:
        """Return the loss and its slope."""
        scaled = (predicted - self.values) / self.scale
        squares = scaled**2
        terms, slopes = np.log1p(squares), scaled / (1 + squares)
        if (row := self.trusted) is not None:
            terms[row], slopes[row] = squares[row], scaled[row]
        if (row := self.ignored) is not None:
            terms[row] = slopes[row] = 0
        return float(terms.sum()), (2 / self.scale) * slopes


@dataclass(frozen=True, eq=False)
class ValueNoise:
    """A mixture of Gaussian noise and corruption, whose negative log-likelihood is a `Loss`.

    Attributes:
        values: What was measured (m,).
        variances: The variance of each value, were it sound.
        odds: The density of corruption at each value, over the peak density of sound noise.
        scale: The standard deviation of a value midway between its bounds.
        score: The negative log-likelihood of the residuals that the noise was read from.
    """

    values: Array
    variances: Array
    odds: Array
    scale: float
    score: float

    def __call__(self, predicted: Array, rows: Rows) -> tuple[float, Array]:
        """Return the loss, which is zero without residuals, and its slope."""
        residuals = predicted - self.values
        pulls = residuals / self.variances
        sound = np.exp(-pulls * residuals / 2)
        total = sound + self.odds
        return float(np.log((1 + self.odds) / total).sum()), pulls * sound / total

    def scaled(self, factor: float) -> "ValueNoise":
        """Return the mixture whose sound noise is ``factor`` times as wide."""
        variances, odds, scale = self.variances * factor**2, self.odds * factor, self.scale * factor
        return replace(self, variances=variances, odds=odds, scale=scale)

    def corrupted(self, predicted: Array) -> Array:
        """Return the rows that are more likely corrupted than sound."""
        squares = (predicted - self.values) ** 2 / self.variances
        return np.flatnonzero(squares > -2 * np.log(self.odds))


def fit_noise(
    sensing: Sensing, values: Array, predicted: Array, parameters: int, min_scale: float = 0.0
) -> ValueNoise:
    """Return the likeliest noise about a fit that had this many ``parameters`` to absorb it.

    A convex fit can pass through most values, and then ``min_scale`` stands in for their noise.
    """
    (low, high), half = sensing.bounds, sensing.span / 2
    shapes = (1 - _FLOORS) * ((high - predicted) * (predicted - low)).clip(0) / half**2 + _FLOORS
    squares = (values - predicted) ** 2 / shapes
    # Corruption is as broad as the values themselves, with the long tails of Cauchy's distribution.
    broad = 1 / (np.pi * half * (1 + ((values - predicted) / half) ** 2))
    least, size = max(_MIN_NOISE * sensing.span, min_scale) ** 2, len(values)
    # Values at a bound have no noise at all, so they count neither here nor as `noisy` below.
    median = np.quantile(squares, 0.5, 1, keepdims=True, weights=shapes, method="inverted_cdf")
    variance = median / _MEDIAN_SQUARED_NORMAL + least
    noisy = np.minimum(np.abs(values - low), np.abs(high - values)) > _MIN_NOISE * sensing.span
    share = np.full_like(variance, _MAX_SHARE / 4)
    for _ in range(_ROUNDS):
        peaks = (1 - share) / np.sqrt(2 * np.pi * variance * shapes)
        sound = peaks * np.exp(-squares / (2 * variance))
        sound /= sound + share * broad
        informative = (sound * noisy).sum(axis=1, keepdims=True)
        free = np.maximum(informative - parameters, informative / 4 + 1)
        variance = (sound * squares).sum(axis=1, keepdims=True) / free + least
        share = np.minimum(((1 - sound).sum(axis=1, keepdims=True) + 0.5) / (size + 1), _MAX_SHARE)
    peaks = (1 - share) / np.sqrt(2 * np.pi * variance * shapes)
    scores = -np.log(peaks * np.exp(-squares / (2 * variance)) + share * broad).sum(axis=1)
    best = int(scores.argmin())
    # Nor may they reward a fit for making the noise look small.
    score = scores[best] - np.sum(~noisy) * np.log(variance[best, 0] / half**2) / 2
    odds = (share * broad / peaks)[best]
    scale = float(np.sqrt(variance[best, 0]))
    return ValueNoise(values, (variance * shapes)[best], odds, scale, float(score))
