"""Averages over noise that is fixed within a shot.

A probability is a sum of waves exp(i w x) in a standard normal variable x. No frequency w exceeds
the circuit's *reach*: the deviation of the phase that it would gather if nothing were echoed.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

# The error of any wave's mean. Waves in a probability have at most half this amplitude.
TOLERANCE = 4e-5
# Reaches are rounded up to powers of this, so that circuits share their rules.
_RUNG = 1.05
# Even nodes are always fewer than this many of Gauss and Hermite's.
_MOST_HERMITE = 16


def normal_grid(reaches):
    """Return nodes (variables, nodes) and weights for independent standard normal variables."""
    rungs = (_RUNG ** np.ceil(np.log(one) / np.log(_RUNG)) if one else 0.0 for one in reaches)
    return _grid(tuple(rungs))


def product_rule(first, second):
    """Return the rule for the variables of two independent rules."""
    (ours, our_weights), (theirs, their_weights) = first, second
    nodes = np.vstack([ours.repeat(len(their_weights), 1), np.tile(theirs, len(our_weights))])
    return nodes, np.outer(our_weights, their_weights).ravel()


def sign_grid(size):
    """Return the rule for independent variables that are -1 or 1."""
    signs = 1.0 - 2 * (np.arange(2**size) >> np.arange(size)[:, None] & 1)
    return signs, np.full(2**size, 0.5**size)


@lru_cache(maxsize=1024)
def _grid(reaches):
    nodes, weights = np.zeros((0, 1)), np.ones(1)
    for reach in reaches:
        nodes, weights = product_rule((nodes, weights), _rule(reach))
    lightest = np.argsort(weights)
    kept = lightest[np.cumsum(weights[lightest]) > TOLERANCE / 2]
    return nodes[:, kept], weights[kept] / weights[kept].sum()


@cache
def _rule(reach):
    """Return Gauss-Hermite nodes or, where the reach is long and they are fewer, even ones."""
    margin = np.sqrt(-2 * np.log(TOLERANCE / 2))
    spacing = 2 * np.pi / (reach + margin)
    even = spacing * np.arange(-int(margin / spacing), int(margin / spacing) + 1)
    frequencies = np.linspace(0, reach, 64)
    for nodes, weights in map(hermegauss, range(1, min(len(even), _MOST_HERMITE))):
        means = np.cos(np.outer(frequencies, nodes)) @ weights / weights.sum()
        if np.abs(means - np.exp(-(frequencies**2) / 2)).max() < TOLERANCE:
            return nodes[None], weights / weights.sum()
    weights = np.exp(-(even**2) / 2)
    return even[None], weights / weights.sum()
