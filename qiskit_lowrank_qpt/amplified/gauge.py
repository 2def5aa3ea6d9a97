"""How far positivity narrows the directions that the data leaves to the prior.

A faulty start can be traded for a faulty readout, and with that one Pauli rate for another. The
prior allows any such trade within its width, but no rate or chance can fall below zero.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..support.checks import Array

# Gibbs sampling in a few dimensions forgets its start within a few sweeps. This many chains know a
# spread to 2%.
_CHAINS, _SWEEPS = 1000, 8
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
        The map (m, k) from their errors to k coordinates of unit variance, and the second moments
        (k, k) of those coordinates where no parameter is negative.
    """
    variances, vectors = np.linalg.eigh(spread / np.outer(noise, noise))
    vectors, deviations = vectors[:, variances > 1], np.sqrt(variances[variances > 1])
    moves, room = (vectors * deviations).T, np.tile(values / noise + 1, (_CHAINS, 1))
    # The seed is fixed, so that equal counts give equal error bars.
    rng, samples = np.random.default_rng(0), np.zeros((len(moves), _CHAINS))
    for _ in range(_SWEEPS):
        for move, sample in zip(moves, samples, strict=True):
            room -= sample[:, None] * move
            low = ndtr(np.max(-room[:, move > 0] / move[move > 0], axis=1, initial=-8))
            high = ndtr(np.min(-room[:, move < 0] / move[move < 0], axis=1, initial=8))
            sample[:] = ndtri(low + (high - low) * rng.random(_CHAINS))
            room += sample[:, None] * move
    moments, axes = np.linalg.eigh(_AT_AN_EDGE**2 * samples @ samples.T / _CHAINS)
    return vectors / deviations / noise[:, None], axes * moments.clip(max=1) @ axes.T
