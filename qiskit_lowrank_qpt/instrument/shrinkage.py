"""Shrinking the coherences of an instrument that its counts cannot tell from zero.

A measurement in Z leaves most entries of its Choi matrices empty, and the most likely maps fill
them with noise. Each entry J off the diagonal is scaled by |J|^2 / (|J|^2 + v), as in a Wiener
filter, where v follows the shot noise of the two diagonal entries that it links. The target plays
no part. The strongest filter is taken that still fits the counts as well as the truth would.
"""

import numpy as np

from ..fitting.deviance import row_deviances
from ..fitting.likelihood import Likelihood
from ..operators.instrument import Instrument
from ..operators.kraus import choi_matrix, kraus_from_choi, padded_stack, trace_preserving
from ..support.checks import Array

# The multiples of d^2 / shots that are tried for v, strongest first.
_STRENGTHS = (4.0, 1.0, 0.25)
# Readout errors give even the entries between two empty ones the noise of this weight.
_BACKGROUND = 0.02


def shrunk(likelihood: Likelihood, fit: Instrument) -> Instrument:
    """Return the filtered instrument, or ``fit`` where every filter would fit the counts worse."""
    data, model = likelihood.data, likelihood.model
    chois, scale = list(map(choi_matrix, fit.kraus)), fit.dim**2 / data.shots.sum()
    # Where most entries stand clear of the noise, there is nothing to gain.
    if not data.has_shots or np.median([_kept(choi, scale) for choi in chois]) > 1 / 2:
        return fit

    def deviance(instrument: Instrument) -> float:
        return float(row_deviances(data, model.predict(instrument)).sum())

    allowed = min(likelihood.shot_noise(fit), deviance(fit) + model.count(fit))
    for strength in _STRENGTHS:
        filtered = _filtered(fit, chois, strength * scale)
        if deviance(filtered) <= allowed:
            return filtered
    return fit


def _kept(choi: Array, scale: float) -> Array:
    """Return the share of each entry that the filter keeps."""
    diagonal, sizes = np.diagonal(choi).real, np.abs(choi) ** 2
    kept = sizes / (sizes + scale * (np.add.outer(diagonal, diagonal) + _BACKGROUND))
    np.fill_diagonal(kept, 1.0)
    return np.asarray(kept)


def _filtered(fit: Instrument, chois: list[Array], scale: float) -> Instrument:
    stacks = [
        kraus_from_choi(_kept(choi, scale) * choi)[: fit.rank] if choi.any() else 0 * fit.kraus[0]
        for choi in chois
    ]
    return Instrument(trace_preserving(padded_stack(stacks)), fit.depolarizing)
