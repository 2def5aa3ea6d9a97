"""Time derivatives from counts, which Lang and Lu take as given, and a generator from them."""

import numpy as np

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData, check_series, require_several_times
from ..models.readings import readings
from ..operators.channel import LowRankChannel
from ..support.checks import Array, check_integer

# Beyond this degree, a polynomial amplifies more shot noise than it removes curvature.
_MAX_DEGREE = 4
# A further degree must gain this many times what it would gain from shot noise alone.
_WORTHWHILE = 2.0


def time_derivatives(
    data: TimeSeriesData, readout: ReadoutModel | None = None, degree: int | None = None
) -> ExpectationData:
    """Return Tr[O L(rho)] for every outcome O of every setting, in the unit of the data's times.

    Each is the slope at zero of a polynomial in time, fitted with the shots as weights. It goes
    through the value at zero, which the setting itself gives.

    Args:
        data: The counts. A setting should recur at several times.
        readout: Readout errors to undo.
        degree: That of the polynomial. By default, it grows while that clearly helps the fit. A
            setting with fewer times gets a lower one.
    """
    check_series(data)
    require_several_times(data.times)
    later = data[(data.times > 0) & (data.process_data.shots > 0)]
    fitter = _Polynomials(later, readout)
    degree = fitter.best_degree() if degree is None else check_integer("degree", degree)
    settings = readings(fitter.settings).as_values()
    return ExpectationData(settings.states, settings.observables, fitter.fit(degree)[0].ravel())


class _Polynomials:
    """The change of each distinct setting's probabilities since time zero, on a grid of times."""

    def __init__(self, data: TimeSeriesData, readout: ReadoutModel | None) -> None:
        counts = data.process_data
        self._times, time_of = np.unique(data.times, return_inverse=True)
        # In the order of the data, so that a blockwise design keeps its levels.
        _, first, setting_of = np.unique(counts.setting_ids, return_index=True, return_inverse=True)
        cells = np.argsort(np.argsort(first))[setting_of], time_of
        self.settings: ProcessData = counts[np.sort(first)]
        initial = counts.predict(LowRankChannel(np.eye(data.dim)))
        changes = counts.mitigated_frequencies(readout) - initial
        shots = np.zeros((len(first), len(self._times), 1))
        sums = np.zeros((len(first), len(self._times), data.dim))
        np.add.at(shots, cells, counts.shots[:, None])
        np.add.at(sums, cells, counts.shots[:, None] * changes)
        self._weights = np.sqrt(shots)
        self._values = sums / np.where(shots > 0, self._weights, 1)
        self._num_times = np.count_nonzero(shots, axis=(1, 2))
        # The variances of a row's frequencies sum to about this, over its shots.
        noise = np.mean(1 - np.sum(counts.frequencies**2, axis=1))
        self._noise = float(noise) if counts.has_shots else 0.0

    def fit(self, degree: int) -> tuple[Array, float]:
        """Return the slopes (settings, d), and the weighted sum of the squared residuals."""
        powers = np.arange(1, degree + 1)
        design = self._weights * (self._times[:, None] / self._times[-1]) ** powers
        design *= powers <= self._num_times[:, None, None]
        coefficients = np.linalg.pinv(design) @ self._values
        residuals = self._values - design @ coefficients
        return coefficients[:, 0] / self._times[-1], float(np.sum(residuals**2))

    def best_degree(self) -> int:
        degrees = range(1, min(_MAX_DEGREE, self._num_times.max()) + 1)
        price = _WORTHWHILE * self._noise
        scores = [self.fit(k)[1] + price * np.minimum(self._num_times, k).sum() for k in degrees]
        return degrees[int(np.argmin(scores))]
