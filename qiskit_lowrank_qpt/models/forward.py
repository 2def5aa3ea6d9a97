"""The forward model: from a channel to outcome probabilities, and its adjoint.

    p(o|s) = R [ (1 - w) sum_k |<o| B_s K_k |psi_s>|^2 + w / d ]

R is the readout. One matrix product applies every K_k to every distinct input state, and the
gradient is the same road backwards. No sensing matrix or Choi matrix is ever built. The work goes
in blocks of settings, which bounds the memory and shares out among the cores. Many product states
go through a tree of their shared prefixes in place of that product, and small mixed states through
a table.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.bases import Bases, ProductBases
from ..data.readout import ReadoutModel
from ..data.states import States
from ..operators.linalg import dagger
from ..support.checks import Array
from ..support.lanes import LANES
from ..support.threads import map_blocks, single_threaded_blas
from . import kernels
from .model import Loss, Rows
from .prefixes import PrefixTree
from .table import Table

# A block holds about this many outcomes, so that its arrays stay in the processor's cache.
_BLOCK_OUTCOMES = 2**15
# It has at least this many settings, below which the matrix products lose speed.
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
        self._size, self._tree = len(states), PrefixTree.of(states, dtype)
        self._table = Table.of(states, bases)
        twigs = self._tree.twigs if self._tree else []
        self._blocks = [_Block(bases, one.rows, np.arange(len(one.rows)), dtype) for one in twigs]
        slices = [] if self._tree or self._table else setting_blocks(len(states), self.dim)
        self._dense = [_dense_block(states, bases, rows, dtype) for rows in slices]

    def predict(self, kraus: Array, white: float = 0.0) -> Array:
        """Return p (settings, d) for any operators ``kraus`` (r, d, d) and depolarising weight."""
        probabilities = np.empty((self._size, self.dim), np.finfo(self._dtype).dtype)

        def visit(block: _Block, images: Array) -> None:
            probabilities[block.rows] = self._seen(block.measure(images)[1], white)

        with single_threaded_blas():
            if self._table is not None:
                return self._seen(self._table.measure(kraus), white)
            self._through(kraus, visit)
        return probabilities

    def evaluate(self, kraus: Array, white: float, loss: Loss) -> Evaluation:
        """Return the sum of ``loss`` over all settings, with its gradient.

        The caller holds `single_threaded_blas`, once around its whole search.
        """
        values, by_white = [], []

        def slopes_of(coloured: Array, rows: Rows) -> Array:
            value, slopes = loss(self._seen(coloured, white), rows)
            if self._readout is not None:
                slopes = self._readout.apply_transpose(slopes)
            values.append(value)
            by_white.append(np.vdot(slopes, 1 / self.dim - coloured))
            return slopes

        def visit(block: _Block, images: Array) -> Array:
            amplitudes, coloured = block.measure(images)
            return block.pull_back(amplitudes, slopes_of(coloured, block.rows), images)

        if (table := self._table) is not None:
            gradient = table.pull_back(kraus, slopes_of(table.measure(kraus), slice(None)))
        else:
            gradient = self._through(kraus, visit)
        scaled = np.multiply(gradient, 2 * (1 - white), dtype=complex, order="C")
        # These sums are exact, so the order in which threads gave their terms does not matter.
        return Evaluation(math.fsum(values), scaled.reshape(kraus.shape), math.fsum(by_white))

    def by_group(self, kraus: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return p (settings, g, d) for groups of operators (g, r, d, d), and the way back.

        That leads from the slopes of a loss in p to its gradient in the operators.
        """
        if self._tree is not None or self._table is not None:
            return self._each_group(kraus)
        probabilities = np.empty((self._size, len(kraus), self.dim))
        stacked, kept = kraus.reshape(len(kraus), -1, self.dim), []
        for block, kets, bras in self._dense:
            for group, images in enumerate(kets @ stacked.swapaxes(1, 2)):
                amplitudes, probabilities[block.rows, group] = block.measure(images)
                kept.append((group, block, amplitudes, images, bras))

        def pull_back(slopes: Array) -> Array:
            slopes = slopes if self._readout is None else self._readout.apply_transpose(slopes)
            gradient = np.zeros_like(stacked)
            for group, block, amplitudes, images, bras in kept:
                own = block.pull_back(amplitudes, slopes[block.rows, group], images)
                gradient[group] += own.T @ bras
            return 2 * gradient.reshape(kraus.shape)

        return self._seen(probabilities, 0.0), pull_back

    def _each_group(self, kraus: Array) -> tuple[Array, Callable[[Array], Array]]:
        def gradient(operators: Array, slopes: Array) -> Array:
            return self.evaluate(operators, 0.0, lambda _, rows: (0.0, slopes[rows])).kraus_gradient

        def pull_back(slopes: Array) -> Array:
            return np.array(list(map(gradient, kraus, slopes.swapaxes(0, 1))))

        return np.stack(list(map(self.predict, kraus)), axis=1), pull_back

    def _through(self, kraus: Array, visit: Callable[["_Block", Array], Array | None]) -> Any:
        """Hand each block its images, and return the slope (r d, d) that ``visit`` pulls back."""
        if self._tree is not None:
            return self._tree.walk(
                kraus, lambda twig, images: visit(self._blocks[twig.number], images)
            )
        stacked = kraus.astype(self._dtype, copy=False).reshape(-1, self.dim)

        def densely(part: tuple[_Block, Array, Array]) -> Any:
            block, kets, bras = part
            slopes = visit(block, kets.dot(stacked.T))
            return None if slopes is None else slopes.T.dot(bras)

        parts = map_blocks(densely, self._dense)
        total = next(parts)
        for part in parts:
            total = None if total is None else np.add(total, part, out=total)
        return total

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


def _dense_block(
    states: States, bases: Bases, rows: slice, dtype: Any
) -> tuple["_Block", Array, Array]:
    """Return a block, and the kets that make up its distinct states, with their conjugates."""
    own = states[rows]
    _, first, state_of = np.unique(own.identities(), return_index=True, return_inverse=True)
    kets = own[first].factors.reshape(-1, states.dim).astype(dtype)
    return _Block(bases, rows, state_of, dtype), kets, kets.conj()


class _Block:
    """The bases of some settings. Each setting sees the images of the state ``state_of`` it."""

    def __init__(self, bases: Bases, rows: Rows, state_of: Array, dtype: Any) -> None:
        self.rows, self._state_of, own = rows, state_of, bases[rows]
        self._shape = (state_of.max() + 1, -1, own.dim)
        self._real = np.finfo(dtype).dtype
        self._matrices = None if isinstance(own, ProductBases) else own.matrices
        if isinstance(own, ProductBases):
            self._gates = kernels.lane_gates(own.rotations, self._real)
            self._inverse_gates = kernels.lane_gates(dagger(own.rotations), self._real)

    def measure(self, images: Array) -> tuple[Array, Array]:
        images = images.reshape(self._shape)
        if self._matrices is not None:
            amplitudes = images[self._state_of] @ self._matrices.swapaxes(1, 2)
            return amplitudes, np.sum(amplitudes.real**2 + amplitudes.imag**2, axis=1)
        dim = images.shape[2]
        amplitudes = np.empty((len(self._gates), images.shape[1], dim, 2, LANES), self._real)
        probabilities = np.empty((len(self._state_of), dim), self._real)
        kernels.measure(images, self._state_of, self._gates, amplitudes, probabilities)
        return amplitudes, probabilities

    def pull_back(self, amplitudes: Array, slopes: Array, images: Array) -> Array:
        """Return the slope in ``images``, which it overwrites."""
        images.fill(0)
        split = images.reshape(self._shape)
        if self._matrices is not None:
            pulled = ((amplitudes.conj() * slopes[:, None, :]) @ self._matrices).conj()
            np.add.at(split, self._state_of, pulled)
        else:
            slopes = np.ascontiguousarray(slopes, self._real)
            kernels.pull_back(amplitudes, slopes, self._state_of, self._inverse_gates, split)
        return images
