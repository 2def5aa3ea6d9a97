"""A detuning with a 1/f spectrum, from 1 Hz to 30 MHz.

The whole phase that a qubit gathers in a circuit is left to the quadrature. How it is spread over
the circuit is drawn by Monte Carlo, from the exact Gaussian distribution given that whole.
"""

from functools import cache

import numba
import numpy as np

# One periodic record of 4 ms holds the upper band. The band below it is constant within a shot.
_TICK, _TICKS = 16e-9, 2**18
_LOWEST_HERTZ = 1.0
# The variance of the lower band, where each factor of e in frequency has a variance of 1.
_SLOW_VARIANCE = np.log(0.5 / (_TICK * _TICKS) / _LOWEST_HERTZ)
# Pairs of opposite trajectories that the nodes share by weight. Each has at least one pair.
_PAIRS = 24


@cache
def _record():
    """Return the phase at each tick, and the variance of its change over each number of ticks."""
    lines = np.arange(1, _TICKS // 2)
    powers = np.pad(1 / lines / (2 * np.pi * lines / (_TICK * _TICKS)) ** 2, 1)
    # Fixed amplitudes make the covariance over all starting times exact, whatever the phases.
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(powers)))
    record = np.fft.irfft(np.sqrt(powers / 2) * phases, norm="forward")
    covariance = np.fft.irfft(powers / 2, norm="forward")
    return record, 2 * (covariance[0] - covariance)


def _variance(times):
    ticks = np.asarray(times) / _TICK
    return _between(_record()[1], ticks) + _SLOW_VARIANCE * np.square(times)


def _between(values, places):
    whole = places.astype(int)
    return values[whole] + (places - whole) * (values[whole + 1] - values[whole])


def phase_deviation(ramsey_time, duration):
    """Return the deviation of the phase after ``duration``. It is sqrt(2) at the Ramsey time."""
    return float(np.sqrt(2 * _variance(duration) / _variance(ramsey_time)))


def trajectories(nodes, weights):
    """Return a rule in which each node stands for some pairs of neighbouring trajectories."""
    copies = 2 * np.ceil(_PAIRS * weights).astype(int)
    return nodes.repeat(copies, axis=1), (weights / copies).repeat(copies)


def phases(ramsey_time, durations, normals, rng):
    """Return the phase of each step in each trajectory, with shape (steps, trajectories).

    ``normals`` is the whole phase of each trajectory, in units of its deviation.
    """
    times = np.concatenate([[0], np.cumsum(durations)])
    whole, pairs = _variance(times[-1]), -(-len(normals) // 2)
    shares = np.diff(_variance(times) - _variance(times[-1] - times)) / (2 * whole)
    starts, slow = rng.integers(_TICKS, size=pairs), rng.normal(0, _SLOW_VARIANCE**0.5, pairs)
    drawn = _windows(_record()[0], starts, times / _TICK) + np.outer(durations, slow)
    scale = np.sqrt(2 / _variance(ramsey_time))
    rest = scale * (drawn - np.outer(shares, drawn.sum(axis=0)))
    total = np.outer(shares, scale * np.sqrt(whole) * normals)
    total[:, ::2] += rest
    total[:, 1::2] -= rest[:, : len(normals) // 2]
    return total


@numba.njit(cache=True)
def _windows(record, starts, ticks):
    """Return the changes of the record between ``ticks``, counted from each start."""
    changes = np.empty((len(ticks) - 1, len(starts)))
    for column, start in enumerate(starts):
        before = record[start]
        for step in range(1, len(ticks)):
            whole = int(ticks[step])
            low, high = record[(start + whole) % _TICKS], record[(start + whole + 1) % _TICKS]
            after = low + (ticks[step] - whole) * (high - low)
            changes[step - 1, column], before = after - before, after
    return changes
