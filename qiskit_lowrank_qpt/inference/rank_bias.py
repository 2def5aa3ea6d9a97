"""How far too low a rank may have moved a fitted channel's own fidelity.

A bootstrap draws from the fit, so it cannot see what the fit left out. Two probes can.
"""

import math
from typing import Any

import numpy as np

from ..fitting.deviance import row_deviances
from ..fitting.likelihood import Likelihood
from ..fitting.validation import Validation
from ..models.model import Model
from ..operators.channel import LowRankChannel, mixture
from ..operators.distances import as_unitary, process_fidelity
from .misfit import overfitted

_TARGET_SHARES = np.linspace(0, 1, 11)


def rank_bias(
    likelihood: Likelihood,
    channel: LowRankChannel,
    target: LowRankChannel,
    validation: Validation | None,
    rng: np.random.Generator,
) -> float:
    """Return the size of the bias in the fidelity of ``channel`` to ``target``."""
    own = process_fidelity(channel, target)
    higher = overfitted(likelihood, channel, rng)
    # The truth lies between a fit that leaves noise out and one that takes shot noise in. Anywhere
    # in that range, its root mean square distance from one end is this.
    shift = 0.0 if higher is None else (process_fidelity(higher.process, target) - own) / 3**0.5
    if validation is None or as_unitary(target) is not None:
        return abs(shift)
    share = _predictive_share(likelihood.model, target, validation)
    gain = process_fidelity(channel.after_loss(mixture(target, channel, share)), target)
    return math.hypot(shift, gain - own)


def _predictive_share(model: Model[Any], target: LowRankChannel, validation: Validation) -> float:
    """Return how much of the target, mixed into the fits, predicts their held-out rows best.

    A noisy target has weak operators that the data is too thin to fit, but may well have.
    """
    deviances = np.zeros(len(_TARGET_SHARES))
    for channel, rows in zip(validation.channels, validation.rows, strict=True):
        held_out = model.data[rows]
        ideal, fitted = held_out.predict(target, model.readout), model.on(held_out).predict(channel)
        for index, share in enumerate(_TARGET_SHARES):
            deviances[index] += row_deviances(held_out, share * ideal + (1 - share) * fitted).sum()
    return float(_TARGET_SHARES[deviances.argmin()])
