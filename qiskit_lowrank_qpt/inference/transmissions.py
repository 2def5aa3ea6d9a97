"""The inputs whose survival a result shows, and what is left of a fidelity without the loss."""

from typing import Any

import numpy as np

from ..data.labels import PREPARATION_LABELS
from ..data.process_data import ProcessData
from ..data.states import ProductStates
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..support.checks import Array
from .result import with_std


def probed_inputs(data: ProcessData) -> tuple[list[str], Array]:
    """Return the names and the factors (inputs, c, d) of the inputs whose survival is shown.

    For Pauli states, they are the computational basis and then all that were prepared. Other
    states are named by their first row.
    """
    if (labels := data.preparations) is None:
        rows = np.sort(np.unique(data.states.identities(), return_index=True)[1])
        return [f"row {row}" for row in rows], data.states[rows].factors
    bits = np.arange(data.dim)[:, None] >> np.arange(labels.shape[1]) & 1
    rows = np.concatenate([np.array(PREPARATION_LABELS)[bits], labels])
    named = {"".join(row[::-1]): row for row in rows.tolist()}
    return list(named), ProductStates.from_labels(list(named.values())).factors


def transmitted(channel: Any, factors: Array) -> Array:
    """Return the chance that each of these inputs survives a `LossyChannel`."""
    chances = np.einsum("sci,sci->s", factors.conj(), factors @ channel.transmission.T)
    return chances.real.clip(0, 1)


def lossless_fidelity(channel: LowRankChannel, target: LowRankChannel | None, given: Any) -> Any:
    """Return the fidelity of the channel that follows the loss, from that ``given`` survival."""
    if target is None or given is None:
        return None
    uneven = process_fidelity(channel.lossless, target)
    uneven -= process_fidelity(channel, target) / channel.survival
    return with_std(min(max(given.n + uneven, 0.0), 1.0), given.s)
