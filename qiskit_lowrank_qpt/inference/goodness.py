"""How well a channel explains the counts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, pdtrc

from ..data.counts import Counted
from ..fitting.deviance import row_deviances, shot_noise_deviance
from ..fitting.validation import Validation
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice
from ..support.serial import JsonFields
from ..support.significance import CHECKS, MOST_SHOTS, is_significant, overdispersion

# Parameters at a bound absorb no noise, so a fit is never expected to remove more than this share.
_MAX_ABSORBED = 0.75
# From this size, physics that a model lacks moves the reported numbers by about an error bar.
_MOVING = 1.2
# A fit that leaves weak operators out on purpose may misfit this much more. Its bars cover that.
_OF_LOW_RANK = 0.3
# Zeros are suspect if they are this many times more common than expected.
_TOO_MANY_ZEROS = 1.5
# Weights have no shot noise to compare with. They warn if they scatter like this few shots.
_IMPLAUSIBLE_SHOTS = 30
# An outcome of weights is rare below this share of an even one.
_RARE = 0.2
_PART_OF_A_COUNT = 0.3
CAUSES = "drift, loss, leakage, noisy one-qubit gates, faulty preparation or readout, or bad labels"


@dataclass(frozen=True)
class GoodnessOfFit(JsonFields):
    """The misfit of a channel, beside what shot noise alone would give.

    Entries that need shots are None for data that holds weights, and the held-out ones are None
    where no fit left data out.

    Attributes:
        deviance: Twice the log-likelihood by which the fit falls short of the frequencies.
        expected_deviance: Its mean, were the model right. This holds for few counts too.
        p_value: The chance of a deviance this large, were the model right.
        kl: The mean Kullback-Leibler divergence from measured to fitted frequencies.
        held_out_kl: The same for data that the fit did not see.
        shot_noise_kl: The ``held_out_kl`` that the true channel would have.
    """

    deviance: float
    expected_deviance: float | None
    p_value: float | None
    kl: float
    held_out_kl: float | None = None
    shot_noise_kl: float | None = None

    @property
    def ratio(self) -> float | None:
        """The size of the misfit: the deviance over its expected value, about 1 for a good fit."""
        return None if self.expected_deviance is None else self.deviance / self.expected_deviance

    @property
    def ratio_std(self) -> float | None:
        """The standard error of `ratio`, from the number of values that the fit leaves free."""
        if self.ratio is None or self.expected_deviance is None:
            return None
        return max(self.ratio, 1.0) * (2 / self.expected_deviance) ** 0.5

    @property
    def is_certain(self) -> bool:
        """Whether the misfit is more than shot noise could give, however small it is."""
        return self.p_value is not None and is_significant(self.p_value, CHECKS)

    @property
    def dispersion(self) -> float:
        """The variance of counts about the fit over shot noise, or 1 where that is only chance."""
        free = self.expected_deviance
        return 1.0 if free is None else overdispersion(self.deviance, free, p_value=self.p_value)

    def describe(self) -> str:
        """Return the size of the misfit in words."""
        if self.ratio is None:
            return f"a KL divergence of {self.kl:.2g}; the error bars come from this scatter"
        digits = max(2, -int(np.floor(np.log10(self.ratio_std or 1.0))))
        size = f"{self.ratio:.{digits}f} +/- {self.ratio_std:.{digits}f} times shot noise"
        return f"{size} (1 is ideal)" + ", which is more than chance" * self.is_certain


def goodness_of_fit(
    data: Counted, probabilities: Array, num_parameters: float, validation: Validation | None
) -> GoodnessOfFit:
    """Assess a fit with this many parameters, which predicts ``probabilities`` for ``data``."""
    deviance = max(float(row_deviances(data, probabilities).sum()), 0.0)
    kl = deviance / (2 * float(data.shots.sum()))
    held_out = None if validation is None else validation.kl
    if not data.has_shots:
        return GoodnessOfFit(deviance, None, None, kl, held_out)
    mean, variance = (part.sum() for part in shot_noise_deviance(data.shots, probabilities))
    expected = max(mean - num_parameters, (1 - _MAX_ABSORBED) * mean, 1.0)
    # The chi-squared distribution, scaled to the right mean and variance.
    scale = max(variance, 1.0) / (2 * max(mean, 1.0))
    p_value = float(chdtrc(expected / scale, deviance / scale))
    floor = None
    if validation is not None:
        floor = float(validation.shot_noise.sum() / (2 * validation.shots.sum()))
    return GoodnessOfFit(deviance, float(expected), p_value, kl, held_out, floor)


def dispersion(data: Counted, goodness: GoodnessOfFit, num_parameters: int) -> float:
    """Return the variance of the data about the fit, as a multiple of shot noise."""
    if goodness.ratio is not None:
        return goodness.dispersion
    measured = len(data) * (data.counts.shape[1] - 1)
    free = max(measured - num_parameters, (1 - _MAX_ABSORBED) * measured)
    return overdispersion(goodness.deviance, free, weight=np.max(data.shots))


def large_misfit(goodness: GoodnessOfFit, dim: int, *, low_rank: bool = False) -> str | None:
    """Return the size of a misfit in words, if it is certain and can move the reported numbers."""
    if goodness.ratio is None or goodness.p_value is None:
        if 2 * goodness.kl * _IMPLAUSIBLE_SHOTS < dim - 1:
            return None
        shots = (dim - 1) / (2 * goodness.kl)
        return f"the data scatters about the fit as if each setting had {shots:.2g} shots"
    if goodness.ratio < _MOVING + _OF_LOW_RANK * low_rank or not goodness.is_certain:
        return None
    return f"the misfit is {goodness.ratio:.3g} times that of shot noise"


def clipped(data: Counted, probabilities: Array) -> Notice | None:
    """Warn where weights are exactly zero far more often than counts with their scatter would be.

    The scatter is taken from the common outcomes, which no clipping reaches.
    """
    rare = probabilities < _RARE / probabilities.shape[1]
    if data.has_shots or not (zeros := np.count_nonzero(data.counts[rare] == 0)):
        return None
    common, seen = probabilities[~rare], data.frequencies[~rare]
    shots = np.sum(1 - common) / (np.sum((seen - common) ** 2 / common) + 1 / MOST_SHOTS)
    expected = np.exp(-shots * probabilities[rare]).sum()
    # Counts that were only rescaled have no value between zero and one count.
    between = shots * data.frequencies[data.counts > 0].min() < _PART_OF_A_COUNT
    too_many = zeros >= _TOO_MANY_ZEROS * expected
    if not (between and too_many and is_significant(pdtrc(zeros - 1, expected), CHECKS)):
        return None
    return Notice(
        "clipped-values",
        f"{zeros} values are exactly zero, where their scatter would make {expected:.0f} so. They "
        "seem to have been clipped, as after readout mitigation or the subtraction of a "
        "background. Clipping adds errors that are not there, and the error bar does not cover "
        "that. Fit the raw counts, or the values before they were clipped, with "
        f"{remedies.MITIGATED}.",
        remedies.MITIGATED,
    )
