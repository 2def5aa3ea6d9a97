"""How well a fitted channel is known.

Refits of simulated data show what shot noise does at the chosen rank. They cannot show what that
rank leaves out, which is taken from the residuals and from the bias of the fit's own fidelity.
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


def num_refits(dim: int) -> int:
    """Return the refits that suffice. A large channel has many terms, which share their errors."""
    return int(max(64 // dim, 4))


def channel_errors(
    model: Model[LowRankChannel],
    channel: LowRankChannel,
    refits: Sequence[LowRankChannel],
    fidelity_error: float,
    scale: float = 1.0,
) -> dict[str, Array]:
    """Return standard errors by name.

    Args:
        model: The model, with its data.
        channel: The fit.
        refits: Fits of its rank to data that was drawn from it, or to parts of its own data.
        fidelity_error: How far the fit's own fidelity may be from the truth.
        scale: The error of the fit, over the distance of a refit from it.

    Returns:
        ``channel``, the trace distance of the refits; ``weights`` (rank + 1,), with the
        depolarising part last; ``turn``, the sum and the mean of the variances of the angles; and
        on qubits, ``rotations`` and ``pauli_errors`` (4^n - 1,). ``pauli_shifts`` correct the last.
    """
    applied, size = channel.nearest_unitary(), channel.dim**2
    unitaries = [one.nearest_unitary() for one in refits]
    turns = [scale * _small_generator(one @ dagger(applied)) for one in unitaries]
    turned = 4 * np.mean([np.sum(np.abs(turn) ** 2) for turn in turns]) / channel.dim
    weights = _weights(channel, channel.rank)
    by_weight = scale * _rms([_weights(one, channel.rank) - weights for one in refits])
    errors = {
        "channel": scale * _rms([trace_distance(one, channel) for one in refits]),
        "turn": np.array([turned, turned / (size - 1)]),
    }
    # Without the regression, all that is known of what the rank leaves out is the depolarising
    # part.
    left_out, corrections = np.hypot(channel.depolarizing / 2, fidelity_error), {}
    if channel.num_qubits is not None:
        chances, by_term = pauli_errors(channel, applied), left_out
        if channel.dim <= MAX_REGRESSED_DIM:
            most = chances.sum() + 2 * np.hypot(fidelity_error, by_weight[0]) + _ROUNDING
            corrections["pauli_shifts"], by_term = regressed(model, channel, most)
            left_out = max(fidelity_error, abs(corrections["pauli_shifts"].sum()), _rms(by_term))
        scatter = scale * _rms(
            [pauli_errors(*pair) - chances for pair in zip(refits, unitaries, strict=True)]
        )
        angles = _rms([2 * pauli_coefficients(turn).real[1:] for turn in turns])
        errors["rotations"] = _pooled(angles, channel.num_qubits)
        errors["pauli_errors"] = np.hypot(scatter, by_term)
    # A weak operator takes in noise from the depolarising part, up to about its own weight.
    taken = np.minimum(weights[1:-1], left_out)
    errors["weights"] = np.hypot(
        np.hypot(by_weight, left_out), np.pad([np.linalg.norm(taken)], (channel.rank, 0))
    )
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
    """Return the weights of this many operators, and last a depolarising part for the rest."""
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
