"""The starting state and the effects of the outcomes, from the ends that the blocks give."""

from collections.abc import Callable, Sequence

import numpy as np

from ..operators.linalg import tensor_matrices
from ..support.checks import Array
from .blocks.block import Block, Ends
from .space import StateSpace

# A complex step gives a derivative without cancellation, so it can be as small as this.
_COMPLEX_STEP = 1e-20


class Measurement:
    """The ends of sequences whose counts have the usual outcomes, and then ``leaked_outcomes``."""

    def __init__(
        self, space: StateSpace, blocks: Sequence[Block], leaked_outcomes: Sequence[str]
    ) -> None:
        self._space, self._blocks = space, blocks
        self._levels, width = 2 + space.leaky, space.num_qubits
        seen = [np.base_repr(at, self._levels).zfill(width) for at in range(self._levels**width)]
        columns = [[one == f"{at:0{width}b}" for one in seen] for at in range(2**width)]
        for name in leaked_outcomes:
            columns.append([one == name or (name == "lost" and "2" in one) for one in seen])
        self._to_columns = np.array(columns, float)

    def moved_by(self, slices: Sequence[slice]) -> Array:
        """Return the places in a point of the blocks that shape the ends."""
        pairs = zip(self._blocks, slices, strict=True)
        parts = [part for block, part in pairs if type(block).on_ends is not Block.on_ends]
        return np.r_[tuple(parts)]

    def at(self, values: Sequence[Array]) -> tuple[Array, Array]:
        """Return the state (size,) and the effects (outcomes, size) for each block's values."""
        states, effects = self._many([own[None] for own in values])
        return states[0], effects[0]

    def derivatives(
        self, values: Callable[[Array], list[Array]], point: Array, places: Array
    ) -> tuple[Array, Array]:
        """Return the derivatives of the state and of the effects in some ``places`` of a point."""
        stepped = point + 1j * _COMPLEX_STEP * (places[:, None] == np.arange(len(point)))
        states, effects = self._many(values(stepped))
        return states.imag / _COMPLEX_STEP, effects.imag / _COMPLEX_STEP

    def _many(self, values: Sequence[Array]) -> tuple[Array, Array]:
        space, many, dtype = self._space, len(values[0]), values[0].dtype
        dim, shape = 2**space.num_qubits, (many, space.num_qubits)
        starts = np.zeros((*shape, space.components), dtype)
        starts[..., 0] = 1
        readouts = np.zeros((*shape, self._levels, space.components), dtype)
        ends = Ends(starts, readouts, np.zeros((many, dim, dim**2), dtype))
        for block, own in zip(self._blocks, values, strict=True):
            ends = block.on_ends(own, ends)
        effects = self._to_columns @ tensor_matrices(ends.readouts)
        effects[:, :dim, space.unleaked] += ends.joint
        return tensor_matrices(ends.starts[:, :, None])[:, 0], effects
