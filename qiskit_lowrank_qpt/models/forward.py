"""The forward model: from a channel to outcome probabilities, and its adjoint.

    p(o|s) = R [ (1 - w) sum_k |<o| B_s K_k |psi_s>|^2 + w / d ]

R is the readout. One matrix product applies every K_k to every distinct input state, and the
gradient is the same road backwards. No sensing matrix or Choi matrix is ever built. The work goes
in blocks of settings, which bounds the memory and shares out among the cores.
"""

from typing import Any, NamedTuple

import numpy as np

from ..data.bases import Bases, ProductBases
from ..data.readout import ReadoutModel
from ..data.states import States
from ..operators.linalg import dagger
from ..support.checks import Array
from ..support.threads import map_blocks, single_threaded_blas
from . import kernels
from .model import Loss

# A block holds about this many outcomes, so that its arrays stay in the processor's cache,
_BLOCK_OUTCOMES = 2**15
# but at least this many settings, below which the matrix products lose speed.
_MIN_BLOCK_SETTINGS = 256


class Evaluation(NamedTuple):
    """A loss and its gradient. A change dK changes the value by Re <kraus_gradient, dK>."""

    value: float
    kraus_gradient: Array
    white_gradient: float


class ForwardModel:
    """The probabilities of a fixed list of settings, as a function of the channel.

    Args:
        states: The input state of each setting.
        bases: The measurement basis of each setting.
        readout: The readout errors, if any.
        dtype: ``numpy.complex64`` trades accuracy for speed.
    """

    def __init__(
        self,
        states: States,
        bases: Bases,
        readout: ReadoutModel | None = None,
        dtype: Any = np.complex128,
    ) -> None:
        self.dim = states.dim
        if readout is not None:
            readout.require_dimension(self.dim)
        self._readout = readout
        self._dtype = dtype
        self._blocks = [
            _Block(states[rows], bases[rows], rows, dtype)
            for rows in setting_blocks(len(states), self.dim)
        ]

    def predict(self, kraus: Array, white: float = 0.0) -> Array:
        """Return p (settings, d) for any operators ``kraus`` (r, d, d) and white weight."""
        operators = kraus.astype(self._dtype, copy=False)

        def of_block(block: _Block) -> Array:
            return self._seen(block.measure(operators)[1], white)

        with single_threaded_blas():
            return np.concatenate(list(map_blocks(of_block, self._blocks)))

    def evaluate(self, kraus: Array, white: float, loss: Loss) -> Evaluation:
        """Return the sum of ``loss`` over all settings, with its gradient.

        The caller holds `single_threaded_blas`, once around its whole search.
        """
        operators = kraus.astype(self._dtype, copy=False)

        def evaluate_block(block: _Block) -> tuple[float, Array, float]:
            amplitudes, coloured = block.measure(operators)
            value, slopes = loss(self._seen(coloured, white), block.rows)
            if self._readout is not None:
                slopes = self._readout.apply_transpose(slopes)
            white_slope = slopes.sum() / self.dim - np.vdot(slopes, coloured)
            return value, block.pull_back(amplitudes, slopes), float(white_slope)

        parts = map_blocks(evaluate_block, self._blocks)
        value, gradient, white_gradient = next(parts)
        for part in parts:
            value += part[0]
            gradient += part[1]
            white_gradient += part[2]
        scaled = np.multiply(gradient, 2 * (1 - white), dtype=complex)
        return Evaluation(float(value), scaled.reshape(kraus.shape), white_gradient)

    def _seen(self, coloured: Array, white: float) -> Array:
        probabilities = coloured * (1 - float(white))
        probabilities += float(white) / self.dim
        return probabilities if self._readout is None else self._readout.apply(probabilities)


def setting_blocks(num_settings: int, dim: int) -> list[slice]:
    """Return the blocks of rows. Where there are several, the cores share them."""
    size = max(_MIN_BLOCK_SETTINGS, _BLOCK_OUTCOMES // dim)
    num_blocks = max(1, num_settings // size)
    num_blocks += num_blocks % 2 if num_blocks > 1 else 0
    edges = np.linspace(0, num_settings, num_blocks + 1).astype(int).tolist()
    return [slice(*edges[index : index + 2]) for index in range(num_blocks)]


class _Block:
    """Some settings, with their distinct states (states, c, d) and their bases."""

    def __init__(self, states: States, bases: Bases, rows: slice, dtype: Any) -> None:
        self.rows = rows
        _, first, self._state_of = np.unique(
            states.identities(), return_index=True, return_inverse=True
        )
        self._kets = states[first].factors.reshape(-1, states.dim).astype(dtype)
        self._num_states = len(first)
        self._real = self._kets.real.dtype
        self._matrices = None if isinstance(bases, ProductBases) else bases.matrices
        if isinstance(bases, ProductBases):
            self._gates = kernels.lane_gates(bases.rotations, self._real)
            self._inverse_gates = kernels.lane_gates(dagger(bases.rotations), self._real)

    def measure(self, kraus: Array) -> tuple[Array, Array]:
        dim = kraus.shape[-1]
        images = (self._kets @ kraus.reshape(-1, dim).T).reshape(self._num_states, -1, dim)
        if self._matrices is not None:
            amplitudes = images[self._state_of] @ self._matrices.swapaxes(1, 2)
            return amplitudes, np.sum(amplitudes.real**2 + amplitudes.imag**2, axis=1)
        shape = (len(self._gates), images.shape[1], 2, dim, kernels.LANES)
        amplitudes = np.empty(shape, self._real)
        probabilities = np.empty((len(self._state_of), dim), self._real)
        kernels.measure(images, self._state_of, self._gates, amplitudes, probabilities)
        return amplitudes, probabilities

    def pull_back(self, amplitudes: Array, slopes: Array) -> Array:
        shape = (self._num_states, amplitudes.shape[1], slopes.shape[1])
        images = np.zeros(shape, self._kets.dtype)
        if self._matrices is not None:
            pulled = ((amplitudes.conj() * slopes[:, None, :]) @ self._matrices).conj()
            np.add.at(images, self._state_of, pulled)
        else:
            slopes = np.ascontiguousarray(slopes, self._real)
            kernels.pull_back(amplitudes, slopes, self._state_of, self._inverse_gates, images)
        return images.reshape(len(self._kets), -1).T @ self._kets.conj()
