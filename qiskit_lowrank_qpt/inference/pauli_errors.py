"""The chance of each Pauli error, free of the limits that a low rank puts on it.

A fit of low rank spreads the noise that it leaves out evenly over all Pauli errors. Its residuals
still hold that noise, so they are regressed on what each Pauli error would do to the data.
"""

import numpy as np

from ..models.model import Model
from ..models.readings import readings
from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..operators.paulis import pauli_coefficients, pauli_sum
from ..support.checks import Array

# The regression has a term for each Pauli operator, which is quick up to this dimension.
MAX_REGRESSED_DIM = 16
# This share of a uniform probability is added to each outcome in the weights. That limits the
# weight of rare outcomes, which the fit knows least well.
_RARE = 0.3
# A fit is not taken to have absorbed more than this share of the noise.
_MAX_ABSORBED = 0.75
_TINY = 1e-18


def pauli_errors(channel: LowRankChannel, applied: Array) -> Array:
    """Return the chances (4^n - 1,) of the Pauli errors that follow the unitary ``applied``."""
    amplitudes = pauli_coefficients(channel.lossless.kraus @ dagger(applied))[:, 1:]
    coloured = (1 - channel.depolarizing) * np.sum(np.abs(amplitudes) ** 2, axis=0)
    return coloured + channel.depolarizing / channel.dim**2


def regressed(model: Model[LowRankChannel], channel: LowRankChannel, most: float) -> Array:
    """Return what the residuals add to each of `pauli_errors`, and its error (2, 4^n - 1).

    No error can be larger than ``most``, which bounds those that the settings do not see.
    """
    data, seen = model.data, readings(model.data, model.readout)
    errors = pauli_sum(np.eye(data.dim**2)) @ channel.nearest_unitary()
    effects = np.stack(
        [model.predict(channel.after_loss(LowRankChannel(one))) for one in errors], -1
    )
    predicted = model.predict(channel).reshape(len(data), -1)
    scales, least = np.ones(predicted.shape), _TINY
    if predicted.shape[1] > 1:
        scales = np.sqrt(data.shots[:, None] / (predicted + _RARE / data.dim))
        least = _TINY if seen.shots is None else np.mean(predicted / (predicted + _RARE / data.dim))
    slopes = (effects[..., 1:] - effects[..., :1]).reshape(*scales.shape, -1) * scales[..., None]
    measured = len(data) * seen.per_setting
    left = 1 - min(model.count(channel) / measured, _MAX_ABSORBED)
    residuals = scales * (seen.observed.reshape(scales.shape) - predicted)
    noise = max(np.sum(residuals**2) / (measured * left), least)
    rows = slopes.reshape(scales.size, -1)
    covariance = np.linalg.inv(rows.T @ rows / noise + np.eye(rows.shape[1]) / most**2)
    terms = np.einsum("so,sop->sp", residuals, slopes) @ covariance / noise
    variances = np.maximum(np.diag(covariance), np.sum(terms**2, axis=0) / left)
    return np.stack([terms.sum(axis=0), np.sqrt(variances)])
