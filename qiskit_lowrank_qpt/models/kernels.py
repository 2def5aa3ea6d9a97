"""The compiled inner loops of the forward model, for product bases.

A product basis is applied one qubit at a time, in O(n d) steps. Settings lie side by side in
*lanes*, with real and imaginary parts apart, so that every step is a vector instruction whatever
the number of qubits.

Shapes: ``images`` (states, k, d) complex; ``gates`` (groups, qubits, 8, lanes);
``amplitudes`` (groups, k, d, 2, lanes); ``probabilities`` and ``slopes`` (settings, d).
"""

from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.lanes import LANES, compiled, load, store


def lane_gates(rotations: Array, dtype: Any) -> Array:
    """Arrange one-qubit matrices (settings, qubits, 2, 2) as ``gates``."""
    num_settings, num_qubits = rotations.shape[:2]
    parts = np.zeros((-(-num_settings // LANES) * LANES, num_qubits, 8), dtype)
    parts[:num_settings] = np.ascontiguousarray(rotations).view(float).reshape(-1, num_qubits, 8)
    return np.ascontiguousarray(parts.reshape(-1, LANES, num_qubits, 8).transpose(0, 2, 3, 1))


@compiled
def _rotate(state: Array, gates: Array) -> None:
    for qubit in range(len(gates)):
        at, step = 8 * qubit, 2 << qubit
        g0, g1, g2, g3 = (
            load(gates, at),
            load(gates, at + 1),
            load(gates, at + 2),
            load(gates, at + 3),
        )
        at += 4
        g4, g5, g6, g7 = (
            load(gates, at),
            load(gates, at + 1),
            load(gates, at + 2),
            load(gates, at + 3),
        )
        for first in range(0, 2 * len(state), 2 * step):
            for low in range(first, first + step, 2):
                high = low + step
                ar, ai = load(state, low), load(state, low + 1)
                br, bi = load(state, high), load(state, high + 1)
                store(state, low, g0 * ar - g1 * ai + g2 * br - g3 * bi)
                store(state, low + 1, g0 * ai + g1 * ar + g2 * bi + g3 * br)
                store(state, high, g4 * ar - g5 * ai + g6 * br - g7 * bi)
                store(state, high + 1, g4 * ai + g5 * ar + g6 * bi + g7 * br)


@compiled
def measure(
    images: Array, state_of: Array, gates: Array, amplitudes: Array, probabilities: Array
) -> None:
    """Fill ``amplitudes`` with <o|B_s|image_k>, and ``probabilities`` with their squares' sum."""
    num_groups, num_images, dim = amplitudes.shape[:3]
    total = np.empty((dim, LANES), amplitudes.dtype)
    for group in range(num_groups):
        first = group * LANES
        width = min(LANES, len(state_of) - first)
        total.fill(0)
        for k in range(num_images):
            state = amplitudes[group, k]
            for lane in range(LANES):
                image = images[state_of[first + min(lane, width - 1)], k]
                for outcome in range(dim):
                    state[outcome, 0, lane] = image[outcome].real
                    state[outcome, 1, lane] = image[outcome].imag
            _rotate(state, gates[group])
            for outcome in range(dim):
                real, imag = load(state, 2 * outcome), load(state, 2 * outcome + 1)
                store(total, outcome, load(total, outcome) + real * real + imag * imag)
        for lane in range(width):
            row = probabilities[first + lane]
            for outcome in range(dim):
                row[outcome] = total[outcome, lane]


@compiled
def pull_back(
    amplitudes: Array, slopes: Array, state_of: Array, inverse_gates: Array, images: Array
) -> None:
    """Add B_s^H (slopes * amplitudes) to ``images``. It overwrites ``amplitudes``."""
    num_groups, num_images, dim = amplitudes.shape[:3]
    scale = np.zeros((dim, LANES), amplitudes.dtype)
    for group in range(num_groups):
        first = group * LANES
        width = min(LANES, len(state_of) - first)
        for lane in range(width):
            row = slopes[first + lane]
            for outcome in range(dim):
                scale[outcome, lane] = row[outcome]
        for k in range(num_images):
            state = amplitudes[group, k]
            for part in range(2 * dim):
                store(state, part, load(state, part) * load(scale, part >> 1))
            _rotate(state, inverse_gates[group])
            for lane in range(width):
                image = images[state_of[first + lane], k]
                for outcome in range(dim):
                    image[outcome] += complex(state[outcome, 0, lane], state[outcome, 1, lane])
