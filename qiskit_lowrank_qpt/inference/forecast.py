"""The error bar that a run of the default design will have, before any count exists."""

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..designs.ensemble import Ensemble
from ..designs.random_pauli import random_settings
from ..models.kraus import KrausModel
from ..operators.channel import LowRankChannel
from ..support.checks import Array
from ..support.threads import single_threaded_blas
from .fidelity import FidelityEstimator

# So many settings show the variance of one. Rare ones carry much of it for a Clifford gate.
_SAMPLE, _SAMPLE_ENTRIES = 512, 2**24
# Real noise is not depolarising. The settings' terms vary by about this share of the infidelity.
_UNEVEN = 0.5


def expected_error(
    unitary: Array, infidelity: float, readout: ReadoutModel | None, num_settings: int, shots: int
) -> float:
    """Return the standard error of the fidelity, for depolarising noise of this ``infidelity``."""
    dim, width = len(unitary), len(unitary).bit_length() - 1
    size = min(_SAMPLE, 18**width, max(_SAMPLE_ENTRIES // dim**2, 16))
    states, bases = random_settings(width, size, np.random.default_rng(0))
    channel = LowRankChannel(unitary, min(infidelity / (1 - dim**-2), 1.0))
    # The sample gets as many shots in all as the run will have.
    blank = ProcessData(states, bases, np.zeros((size, dim)))
    data = blank.with_counts(blank.predict(channel, readout) * (shots * num_settings / size))
    # The state that is dual to a Pauli eigenstate rho is 2 (3 rho - I).
    duals = 6 * states.kets[..., None] * states.kets[..., None, :].conj() - 2 * np.eye(2)
    with single_threaded_blas():
        model, ensemble = KrausModel(data, readout), Ensemble(duals, 1.0)
        noise = FidelityEstimator(model, ensemble, unitary, channel).complete()[1]
    unsampled = max(1 - num_settings / 18**width, 0.0)
    return float(np.hypot(noise, _UNEVEN * infidelity * np.sqrt(unsampled / num_settings)))
