"""Counts of one coupler's circuits on a simulator whose noise does not join the pairs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..amplified.design import layers
from ..support.checks import Array

# The eigenvalue of Z on each of two qubits, in each basis state.
_SIGNS = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])


class NoisyPair(NamedTuple):
    """The superoperators (16, 16) of the gate and of a pulse on both qubits, and the readout."""

    gate: Array
    pulse: Array
    readout: Array

    def probabilities(self, record: Mapping[str, Any]) -> Array:
        """Return the chances of the outcomes of the circuit that ``record`` describes."""
        first, layer, last = map(self._layer, layers(record))
        step = layer @ self.gate if record["with_gate"] else layer
        state = last @ (np.linalg.matrix_power(step, record["depth"]) @ first[:, 0])
        chances = self.readout @ state[::5].real.clip(0)
        return chances / chances.sum()

    def _layer(self, angles: Array) -> Array:
        phases = np.exp(-0.5j * angles @ _SIGNS.T)
        turns = (phases.conj()[:, :, None] * phases[:, None, :]).reshape(-1, 16)
        layer = np.diag(turns[0])
        for turn in turns[1:]:
            layer = turn[:, None] * (self.pulse @ layer)
        return layer
