"""What replaces the formulas for a gate, where the target is not unitary."""

from collections.abc import Sequence

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.linalg import complex_normal, dagger
from ..support.checks import Array

# The average runs over about this many input states, and at least over one basis.
_INPUTS, _MOST_AMPLITUDES = 2048, 2**16
_ROUNDING = 1e-9


def output_fidelity(channel: LowRankChannel, target: LowRankChannel) -> tuple[float, float]:
    """Return the fidelity of the two outputs, on average over pure inputs, and that mean's error.

    The inputs are fixed random bases, over each of which whatever is linear averages exactly.
    """
    dim = channel.dim
    num_bases = max(min(_INPUTS, _MOST_AMPLITUDES // dim**2) // dim, 2)
    bases = np.linalg.qr(complex_normal(np.random.default_rng(0), (num_bases, dim, dim)))[0]
    means = [np.mean(_fidelities(channel, target, basis.T)) for basis in bases]
    return float(np.mean(means)), float(np.std(means, ddof=1) / np.sqrt(len(means)))


def _fidelities(channel: LowRankChannel, target: LowRankChannel, kets: Array) -> Array:
    """Return the fidelity of the outputs for each input (m, d)."""
    ideal, own = (np.einsum("kab,mb->mak", one.kraus, kets) for one in (target, channel))
    dim, unspanned = channel.dim, 0
    if target.depolarizing:
        # Both outputs are white outside the span of these kets, so no d x d matrix is needed.
        spanned = np.linalg.qr(np.concatenate([ideal, own], axis=2), mode="r")
        ideal, own = np.split(spanned, [ideal.shape[2]], axis=2)
        unspanned = dim - (size := ideal.shape[1])
        white = np.tile(np.sqrt(target.depolarizing / dim) * np.eye(size), (len(kets), 1, 1))
        ideal = np.concatenate([np.sqrt(1 - target.depolarizing) * ideal, white], axis=2)
    overlaps = dagger(ideal) @ own
    survival = np.sum(np.abs(own) ** 2, axis=(1, 2))[:, None, None]
    inner = (1 - channel.depolarizing) * overlaps @ dagger(overlaps)
    inner += channel.depolarizing / dim * survival * dagger(ideal) @ ideal
    inside = np.sqrt(np.linalg.eigvalsh(inner).clip(0)).sum(axis=1)
    both_white = np.sqrt(target.depolarizing * channel.depolarizing * survival.ravel())
    return np.asarray((inside + unspanned / dim * both_white) ** 2)


def excited_populations(channel: LowRankChannel) -> Array:
    """Return the chance (qubits,) that each qubit ends in 1, on average over all inputs."""
    width = channel.num_qubits or 0
    bits = np.arange(channel.dim)[:, None] >> np.arange(width) & 1
    ends = np.sum(np.abs(channel.kraus) ** 2, axis=(0, 2)) / channel.dim
    return np.asarray(
        (1 - channel.depolarizing) * ends @ bits + channel.depolarizing / 2 * ends.sum()
    )


def reset_qubits(target: LowRankChannel | None) -> list[int]:
    """Return the qubits that the target leaves in 0, whatever the input."""
    if target is None:
        return []
    return list(np.flatnonzero(excited_populations(target) < _ROUNDING).tolist())


def population_errors(
    channel: LowRankChannel, refits: Sequence[LowRankChannel], scale: float, least: float
) -> Array:
    """Return the standard errors (qubits,) of `excited_populations`.

    Refits do not show what the rank leaves out, so each is at ``least`` that of the fidelity.
    """
    changes = [excited_populations(one) - excited_populations(channel) for one in refits]
    return np.maximum(scale * np.sqrt(np.mean(np.square(changes), axis=0)), least)
