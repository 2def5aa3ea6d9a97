"""Counts of one site's circuits on a simulator whose noise does not join the sites."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..amplified.design import layers
from ..support.checks import Array


class NoisySite(NamedTuple):
    """The superoperators of the operation and of a pulse on all its qubits, and the readout."""

    gate: Array
    pulse: Array
    readout: Array

    def probabilities(self, record: Mapping[str, Any]) -> Array:
        """Return the chances of the outcomes of the circuit that ``record`` describes."""
        first, layer, last = map(self._layer, layers(record))
        step = layer @ self.gate if record["with_gate"] else layer
        state = last @ (np.linalg.matrix_power(step, record["depth"]) @ first[:, 0])
        chances = self.readout @ state[:: len(self.readout) + 1].real.clip(0)
        return chances / chances.sum()

    def _layer(self, angles: Array) -> Array:
        bits = np.arange(len(self.readout)) >> np.arange(angles.shape[1])[:, None] & 1
        phases = np.exp(-0.5j * angles @ (1 - 2 * bits))
        turns = (phases.conj()[:, :, None] * phases[:, None, :]).reshape(len(angles), -1)
        layer = np.diag(turns[0])
        for turn in turns[1:]:
            layer = turn[:, None] * (self.pulse @ layer)
        return layer
