"""Kraus operators applied to product states, through a tree of the qubits that the states share.

The states are sorted by their highest qubits. Each shared prefix is contracted with the operators
once, and each leaf finishes its states with a product that is 2^depth times smaller than the dense
one. The gradient is the same tree backwards.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..data.states import ProductStates, States, number_rows
from ..operators.linalg import tensor_vectors
from ..support.checks import Array
from ..support.threads import map_blocks

# The root takes up to this many qubits at once. Its children are what the cores share.
_ROOT_QUBITS = 2
# A leaf has at least this many states on average, below which its product loses speed.
_LEAF_STATES = 40
# In a smaller dimension the dense product is as quick.
_LEAST_DIM = 128


class Twig(NamedTuple):
    """Settings that differ in only one qubit of their prefix, and are measured together.

    Attributes:
        number: Its place among the tree's twigs.
        rows: The settings, leaf after leaf.
        kets: The state (leaves, 2) of that qubit in each leaf.
        rests: The states (settings of the leaf, d / 2^depth) of the lower qubits, for each leaf.
    """

    number: int
    rows: Array
    kets: Array
    rests: list[Array]


class _Branch(NamedTuple):
    kets: Array
    children: list[Any]


Visit = Callable[[Twig, Array], Array | None]
"""From a twig and its images (settings, r d), to the slope in those images if one is wanted."""


class PrefixTree:
    """The tree of ``states`` over their ``depth`` highest qubits."""

    def __init__(self, states: ProductStates, depth: int, dtype: Any) -> None:
        self._kets, self._dtype = states.kets, dtype
        self._lowest = states.kets.shape[1] - depth
        self.twigs: list[Twig] = []
        width = min(_ROOT_QUBITS, depth - 1)
        self._root = self._node(np.arange(len(states)), states.kets.shape[1], width)

    @classmethod
    def of(cls, states: States, dtype: Any) -> "PrefixTree | None":
        """Return the tree, or None where the states share too little for one to pay."""
        if not isinstance(states, ProductStates) or states.dim < _LEAST_DIM:
            return None
        most, depth = (states.identities().max() + 1) / _LEAF_STATES, 1
        while number_rows(states.kets[:, -depth - 1 :]).max() < most:
            depth += 1
        return cls(states, depth, dtype) if depth > 1 else None

    def walk(self, kraus: Array, visit: Visit) -> Any:
        """Call ``visit`` for each twig, and return the slope (r d, d) in the stacked operators."""
        tensor = np.ascontiguousarray(kraus.reshape(-1, kraus.shape[-1]).T, self._dtype)
        slope = _walk(self._root, tensor, visit, map_blocks)
        return None if slope is None else slope.reshape(tensor.shape).T

    def _node(self, rows: Array, top: int, width: int) -> Any:
        """Return the node of ``rows``, which takes ``width`` qubits from below ``top``."""
        own = self._kets[rows, top - width : top]
        _, first, group = np.unique(number_rows(own), return_index=True, return_inverse=True)
        kets = tensor_vectors(own[first]).astype(self._dtype)
        parts = [rows[group == at] for at in range(len(first))]
        if top - width > self._lowest:
            return _Branch(kets, [self._node(part, top - width, 1) for part in parts])
        rests = [
            tensor_vectors(self._kets[one, : self._lowest]).astype(self._dtype) for one in parts
        ]
        self.twigs.append(Twig(len(self.twigs), np.concatenate(parts), kets, rests))
        return self.twigs[-1]


def _walk(node: Any, tensor: Array, visit: Visit, each: Callable[..., Iterator[Any]] = map) -> Any:
    # Each child's share is overwritten by its slope, which spares the cache a second array.
    shares = node.kets @ tensor.reshape(node.kets.shape[1], -1)
    if isinstance(node, Twig):
        wanted = _leaves(node, shares.reshape(len(shares), node.rests[0].shape[1], -1), visit)
    else:

        def descend(at: int) -> bool:
            if (slope := _walk(node.children[at], shares[at], visit)) is not None:
                shares[at] = slope.ravel()
            return slope is not None

        wanted = all(list(each(descend, range(len(shares)))))
    return node.kets.conj().T @ shares if wanted else None


def _leaves(twig: Twig, shares: Array, visit: Visit) -> bool:
    edges = np.cumsum([len(rest) for rest in twig.rests])[:-1]
    images = np.empty((len(twig.rows), shares.shape[2]), shares.dtype)
    for rest, share, own in zip(twig.rests, shares, np.split(images, edges), strict=True):
        np.matmul(rest, share, out=own)
    if (slopes := visit(twig, images)) is None:
        return False
    for rest, share, own in zip(twig.rests, shares, np.split(slopes, edges), strict=True):
        np.matmul(rest.conj().T, own, out=share)
    return True
