"""The compiled inner loops of the forward model, for product bases.

A product basis is applied one qubit at a time, in O(n d) steps. Settings lie side by side in
*lanes*, with real and imaginary parts apart, so that every inner loop compiles to vector
instructions whatever the number of qubits.

Shapes: ``images`` (states, k, d) complex; ``gates`` (groups, qubits, 8, lanes);
``amplitudes`` (groups, k, 2, d, lanes); ``probabilities`` and ``slopes`` (settings, d).
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..support.checks import Array

LANES = 32


def _compiled(function: Callable[..., None]) -> Any:
    options = {"nogil": True, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no writable folder for its cache
        return numba.njit(**options)(function)


def lane_gates(rotations: Array, dtype: Any) -> Array:
    """Arrange one-qubit matrices (settings, qubits, 2, 2) as ``gates``."""
    num_settings, num_qubits = rotations.shape[:2]
    parts = np.zeros((-(-num_settings // LANES) * LANES, num_qubits, 8), dtype)
    parts[:num_settings] = np.ascontiguousarray(rotations).view(float).reshape(-1, num_qubits, 8)
    return np.ascontiguousarray(parts.reshape(-1, LANES, num_qubits, 8).transpose(0, 2, 3, 1))


@_compiled
def _rotate(real: Array, imag: Array, gates: Array) -> None:
    dim, lanes = real.shape
    for qubit in range(len(gates)):
        gate = gates[qubit]
        step = 1 << qubit
        for pair in range(dim // 2):
            low = np.uint64(((pair >> qubit) << (qubit + 1)) | (pair & (step - 1)))
            high = np.uint64(low + np.uint64(step))
            for lane in range(lanes):
                ar, ai = real[low, lane], imag[low, lane]
                br, bi = real[high, lane], imag[high, lane]
                g0, g1, g2, g3 = gate[0, lane], gate[1, lane], gate[2, lane], gate[3, lane]
                g4, g5, g6, g7 = gate[4, lane], gate[5, lane], gate[6, lane], gate[7, lane]
                real[low, lane] = g0 * ar - g1 * ai + g2 * br - g3 * bi
                imag[low, lane] = g0 * ai + g1 * ar + g2 * bi + g3 * br
                real[high, lane] = g4 * ar - g5 * ai + g6 * br - g7 * bi
                imag[high, lane] = g4 * ai + g5 * ar + g6 * bi + g7 * br


@_compiled
def measure(
    images: Array, state_of: Array, gates: Array, amplitudes: Array, probabilities: Array
) -> None:
    """Fill ``amplitudes`` with <o|B_s|image_k>, and ``probabilities`` with their squares' sum."""
    num_groups, num_images, _, dim, lanes = amplitudes.shape
    total = np.empty((dim, lanes), amplitudes.dtype)
    for group in range(num_groups):
        first = group * lanes
        width = min(lanes, len(state_of) - first)
        total[:] = 0
        for k in range(num_images):
            real, imag = amplitudes[group, k, 0], amplitudes[group, k, 1]
            for lane in range(lanes):
                image = images[state_of[first + min(lane, width - 1)], k]
                for outcome in range(dim):
                    real[outcome, lane] = image[outcome].real
                    imag[outcome, lane] = image[outcome].imag
            _rotate(real, imag, gates[group])
            for outcome in range(dim):
                for lane in range(lanes):
                    re, im = real[outcome, lane], imag[outcome, lane]
                    total[outcome, lane] += re * re + im * im
        for lane in range(width):
            row = probabilities[first + lane]
            for outcome in range(dim):
                row[outcome] = total[outcome, lane]


@_compiled
def pull_back(
    amplitudes: Array, slopes: Array, state_of: Array, inverse_gates: Array, images: Array
) -> None:
    """Add B_s^H (slopes * amplitudes) to ``images``. It overwrites ``amplitudes``."""
    num_groups, num_images, _, dim, lanes = amplitudes.shape
    scale = np.zeros((dim, lanes), amplitudes.dtype)
    for group in range(num_groups):
        first = group * lanes
        width = min(lanes, len(state_of) - first)
        for lane in range(width):
            row = slopes[first + lane]
            for outcome in range(dim):
                scale[outcome, lane] = row[outcome]
        for k in range(num_images):
            real, imag = amplitudes[group, k, 0], amplitudes[group, k, 1]
            for outcome in range(dim):
                for lane in range(lanes):
                    real[outcome, lane] *= scale[outcome, lane]
                    imag[outcome, lane] *= scale[outcome, lane]
            _rotate(real, imag, inverse_gates[group])
            for lane in range(width):
                image = images[state_of[first + lane], k]
                for outcome in range(dim):
                    image[outcome] += complex(real[outcome, lane], imag[outcome, lane])
