"""The map from operators to expectation values Tr[S_m J], where S_m = conj(rho_m) (x) O_m.

The Choi matrix J is held in factors, and S_m is never built.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.expectation_data import ExpectationData, as_matrices
from ..operators.kraus import choi_vectors
from ..operators.linalg import dagger
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .forward import Evaluation
from .model import Loss


class Linear(NamedTuple):
    """A linear map and its adjoint."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class ValueMap:
    """The values of the settings of ``data``, as `ForwardModel` gives the chances of counts."""

    def __init__(self, data: ExpectationData) -> None:
        self._data, self._dim = data, data.dim
        self._pure = data.states.ndim == data.observables.ndim == 2
        self._whitened = traces(data.states) * traces(data.observables) / data.dim

    def predict(self, kraus: Array, white: float = 0.0, weights: Array | float = 1.0) -> Array:
        """Return the values (m,) of a channel, whose operators may have ``weights`` of any sign."""
        vectors = choi_vectors(kraus)
        coloured = self.linear(vectors).forward(vectors * weights).real
        return coloured + white * (self._whitened - coloured)

    def evaluate(self, kraus: Array, white: float, loss: Loss) -> Evaluation:
        """Return ``loss`` of the values of a channel, with its gradient."""
        vectors = choi_vectors(kraus)
        linear = self.linear(vectors)
        coloured = linear.forward(vectors).real
        value, slopes = loss(coloured + white * (self._whitened - coloured), slice(None))
        gradient = 2 * (1 - white) * linear.adjoint(slopes).T.reshape(kraus.shape).swapaxes(1, 2)
        return Evaluation(value, gradient, float(slopes @ (self._whitened - coloured)))

    def design(self, fixed: Array) -> Array:
        """Return S_m F, one to a row: (M, d^2 x r)."""
        size, dim = len(self._data), self._dim
        require_memory(
            3 * COMPLEX_BYTES * size * fixed.size,
            f"A fit of {size} expectation values in dimension {dim}",
            "Give the states and observables as kets, or use a blockwise design.",
        )
        states, observables = self._matrices
        mixed = states.reshape(-1, dim) @ fixed.conj().reshape(dim, -1)
        np.conjugate(mixed, out=mixed)
        return (observables[:, None] @ mixed.reshape(size, dim, dim, -1)).reshape(size, -1)

    def linear(self, fixed: Array) -> Linear:
        """Return the map from X (d^2, r) to Tr[S_m X F^H], for the ``fixed`` F."""
        if self._pure:
            amplitudes = self._amplitudes(fixed)
            return Linear(
                lambda factor: np.sum(self._amplitudes(factor) * amplitudes.conj(), axis=1),
                lambda weights: self._pull_back(weights[:, None] * amplitudes),
            )
        design = self.design(fixed)
        return Linear(
            lambda factor: (design @ factor.conj().ravel()).conj(),
            lambda weights: (weights @ design).reshape(fixed.shape),
        )

    def _amplitudes(self, factor: Array) -> Array:
        """Return <o_m| A_k |psi_m> (M, r)."""
        images = self._data.states @ factor.reshape(self._dim, -1)
        bras = self._data.observables.conj()
        return np.einsum("mo,mok->mk", bras, images.reshape(*bras.shape, -1))

    def _pull_back(self, weights: Array) -> Array:
        outputs = self._data.observables[:, :, None] * weights[:, None]
        pulled = dagger(self._data.states) @ outputs.reshape(len(weights), -1)
        return pulled.reshape(self._dim**2, -1)

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        return as_matrices(self._data.states), as_matrices(self._data.observables)


def traces(operators: Array) -> Array:
    """Return the trace of each of some matrices (m, d, d), or of the projectors on kets (m, d)."""
    if operators.ndim == 2:
        return np.sum(np.abs(operators) ** 2, axis=1)
    return np.trace(operators, axis1=1, axis2=2).real
