"""How far positivity narrows the directions that the data leaves to the prior.

A faulty start can be traded for a faulty readout, and with that one Pauli rate for another. The
prior allows any such trade within its width, but no rate or chance can fall below zero.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..support.checks import Array

# Gibbs sampling in a few dimensions forgets its start within a few sweeps. The later sweeps of this
# many chains know a spread to 3%.
_CHAINS, _FIRST_SWEEPS, _LATER_SWEEPS = 160, 4, 5
# True rates are often zero, which is an edge of the allowed range. The edges of a flat range lie
# 1.7 standard deviations from its middle. Widening by this factor brings them to 1.3 error bars.
_AT_AN_EDGE = 1.3


def narrowed_directions(values: Array, noise: Array, spread: Array) -> tuple[Array, Array]:
    """Return the directions in which the prior outweighs the noise, and what positivity leaves.

    Args:
        values: Parameters (m,) that cannot be negative.
        noise: Their standard errors from the counts. They may fall that far below zero.
        spread: Their covariance (m, m) from the prior.

    Returns:
        The map (m, k) from their errors to k coordinates of unit variance, and the root (k, k) of
        the second moments of those coordinates where no parameter is negative.
    """
    variances, vectors = np.linalg.eigh(spread / np.outer(noise, noise))
    is_open = variances > 1
    directions, deviations = vectors[:, is_open], np.sqrt(variances[is_open])
    to_coordinates = directions / deviations / noise[:, None]

    samples = _gibbs_samples((directions * deviations).T, values / noise + 1)
    second_moments = _AT_AN_EDGE**2 * samples @ samples.T / samples.shape[1]
    moments, axes = np.linalg.eigh(second_moments)
    # Positivity can only narrow the prior.
    widths = np.sqrt(moments.clip(0, 1))
    return to_coordinates, (axes * widths) @ axes.T


def _gibbs_samples(moves: Array, room: Array) -> Array:
    """Return standard normal z (k, samples), given that room + z @ ``moves`` is not negative."""
    # The seed is fixed, so that equal counts give equal error bars.
    rng = np.random.default_rng(0)
    chains, kept = np.zeros((len(moves), _CHAINS)), []
    rooms = np.tile(room[:, None], _CHAINS)
    for _ in range(_FIRST_SWEEPS + _LATER_SWEEPS):
        for move, sample in zip(moves[:, :, None], chains, strict=True):
            rooms -= move * sample
            rising, falling = move[:, 0] > 0, move[:, 0] < 0
            low = ndtr(np.max(rooms[rising] / -move[rising], axis=0, initial=-8))
            high = ndtr(np.min(rooms[falling] / -move[falling], axis=0, initial=8))
            sample[:] = ndtri(low + (high - low) * rng.random(_CHAINS))
            rooms += move * sample
        kept.append(chains.copy())
    return np.hstack(kept[_FIRST_SWEEPS:])
