"""How well a fitted channel is known: from refits of simulated data, and a fit of higher rank.

The refits show what shot noise does at the chosen rank. They cannot show what that rank leaves out.
The fit of higher rank can, but has more noise of its own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from uncertainties import UFloat

from ..models.model import Model
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity, trace_distance
from ..operators.linalg import dagger, hermitian_part
from ..operators.paulis import pauli_coefficients
from ..support.checks import Array
from .pauli_errors import MAX_REGRESSED_DIM, pauli_errors, regressed

# No search is more exact than this, even on data without noise.
_ROUNDING = 1e-8
# The truth lies between a fit that leaves noise out and one that takes shot noise in. So the whole
# way to the richer fit counts as two error bars.
_SHARE = 0.5


def num_refits(dim: int) -> int:
    """Return the refits that suffice. A large channel has many terms, which share their errors."""
    return int(np.clip(256 // dim, 4, 16))


def channel_errors(
    model: Model[LowRankChannel],
    channel: LowRankChannel,
    refits: Sequence[LowRankChannel],
    richer: LowRankChannel | None,
    fidelity_error: float,
) -> dict[str, Array]:
    """Return standard errors by name.

    Args:
        model: The model, with its data.
        channel: The fit.
        refits: Fits of its rank to data that was drawn from it.
        richer: A fit of a much higher rank to the same data. None where that would take too long.
        fidelity_error: How far the fit's own fidelity may be from the truth.

    Returns:
        ``channel``, the trace distance of the refits; ``weights`` (rank + 1,), with the white part
        last; ``turn``, the sum and the mean of the variances of the angles; and on qubits,
        ``rotations`` and ``pauli_errors`` (4^n - 1,). ``pauli_shifts`` correct the last.
    """
    applied, size = channel.nearest_unitary(), channel.dim**2
    unitaries = [one.nearest_unitary() for one in refits]
    turns = [_small_generator(one @ dagger(applied)) for one in unitaries]
    turned = 4 * np.mean([np.sum(np.abs(turn) ** 2) for turn in turns]) / channel.dim
    weights = _weights(channel, channel.rank)
    by_weight = _rms([_weights(one, channel.rank) - weights for one in refits])
    # Without the richer fit, all that is known of what the rank leaves out is the white part.
    hidden = np.hypot(channel.depolarizing / 2, fidelity_error)
    shifts = hidden if richer is None else _SHARE * (_weights(richer, channel.rank) - weights)
    errors = {
        "channel": _rms([trace_distance(one, channel) for one in refits]),
        "weights": np.hypot(by_weight, shifts),
        "turn": np.array([turned, turned / (size - 1)]),
    }
    corrections = {}
    if channel.num_qubits is not None:
        chances = pauli_errors(channel, applied)
        scatter = _rms(
            [pauli_errors(*pair) - chances for pair in zip(refits, unitaries, strict=True)]
        )
        if channel.dim <= MAX_REGRESSED_DIM:
            most = chances.sum() + 2 * np.hypot(fidelity_error, errors["weights"][0]) + _ROUNDING
            corrections["pauli_shifts"], hidden = regressed(model, channel, most)
        angles = _rms([2 * pauli_coefficients(turn).real[1:] for turn in turns])
        errors["rotations"] = _pooled(angles, channel.num_qubits)
        errors["pauli_errors"] = np.hypot(scatter, hidden)
    return corrections | {
        name: np.maximum(one, _ROUNDING * (name != "turn")) for name, one in errors.items()
    }


def own_fidelity_error(
    channel: LowRankChannel, target: LowRankChannel | None, reported: UFloat | None
) -> float:
    """Return how far the fitted channel's own fidelity may be from the truth."""
    if target is None or reported is None:
        return 0.0
    return float(np.hypot(reported.s, reported.n - process_fidelity(channel, target)))


def _small_generator(unitary: Array) -> Array:
    """Return H with ``unitary`` near exp(-i H), up to a global phase."""
    return hermitian_part(1j * unitary * np.exp(-1j * np.angle(np.trace(unitary))))


def _weights(channel: LowRankChannel, rank: int) -> Array:
    """Return the weights of this many operators, and last a white part for all that is left."""
    size, white = channel.dim**2, channel.depolarizing
    weights = np.pad(channel.weights, (0, max(rank - channel.rank, 0)))
    rest = weights[rank:].sum() / max(size - rank, 1)
    return np.append(weights[:rank] - rest, white + size * rest)


def _rms(samples: Any) -> Array:
    return np.asarray(np.sqrt(np.mean(np.square(samples), axis=0)))


def _pooled(errors: Array, num_qubits: int) -> Array:
    """Raise each error to the usual one of terms on as many qubits. Few refits leave it rough."""
    letters = np.arange(1, 4**num_qubits)[:, None] >> 2 * np.arange(num_qubits) & 3
    kinds = np.count_nonzero(letters, axis=1) - 1
    return np.maximum(errors, np.sqrt(np.bincount(kinds, errors**2) / np.bincount(kinds))[kinds])
