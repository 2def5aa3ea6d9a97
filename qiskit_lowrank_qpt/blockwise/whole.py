"""Sensing of a whole Choi matrix by any states and observables, for ALS-N^2."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.expectation_data import ExpectationData, as_matrices
from ..models.forward import Evaluation, Loss
from ..operators.kraus import choi_vectors
from ..operators.linalg import complex_normal, dagger
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .iteration import Sweep, descend, least_squares

# Up to this many unknowns in a factor, an exact solve costs less than the sweeps that it saves.
_EXACT_UNKNOWNS = 96
# Each solve starts from the last one, so these few steps keep up with the alternation.
_DESCENT_STEPS = 6
# A start needs only the rough directions.
_POWER_STEPS = 6


class _Linear(NamedTuple):
    """The map from X (d^2, r) to Tr[S_m X F^H] for a fixed F, and its adjoint."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class WholeSensing:
    """Real values b_m = Tr[S_m U V^H], where S_m = conj(rho_m) (x) O_m is never built.

    Since S_m is Hermitian and b_m real, the equations for U and for V have the same form.
    """

    def __init__(self, data: ExpectationData) -> None:
        self._data, self._dim = data, data.dim
        self._norm = float(np.linalg.norm(data.values)) or 1.0
        self._pure = data.states.ndim == data.observables.ndim == 2
        self.num_rows = data.dim**2

    def spectral_start(self, rank: int, rng: np.random.Generator) -> Array:
        """Return the leading eigenvectors of sum_m b_m S_m, by subspace iteration."""
        vectors = complex_normal(rng, (self.num_rows, rank))
        for _ in range(_POWER_STEPS):
            vectors = np.linalg.qr(self._linear(vectors).adjoint(self._data.values))[0]
        return vectors

    def sweep(self, left: Array, right: Array | None) -> Sweep:
        """Solve for V given ``left``, and then for U."""
        right, _ = self._solve(left, np.zeros_like(left) if right is None else right)
        left, residual = self._solve(right, left)
        return Sweep(left, right, float(np.linalg.norm(residual)) / self._norm)

    def predict(self, operators: Array, weights: Array) -> Array:
        """Return the values of the map sum_k w_k A_k rho A_k^H."""
        vectors = choi_vectors(operators)
        return self._linear(vectors).forward(vectors * weights).real

    def evaluate(self, kraus: Array, white: float, loss: Loss) -> Evaluation:
        """Return ``loss`` of the values of a channel with its gradient, as `ForwardModel` does."""
        vectors = choi_vectors(kraus)
        linear = self._linear(vectors)
        coloured = linear.forward(vectors).real
        whitening = _traces(self._data.states) * _traces(self._data.observables) / self._dim
        value, slopes = loss(coloured + white * (whitening - coloured), slice(None))
        gradient = 2 * (1 - white) * linear.adjoint(slopes).T.reshape(kraus.shape).swapaxes(1, 2)
        return Evaluation(value, gradient, float(slopes @ (whitening - coloured)))

    def _solve(self, fixed: Array, guess: Array) -> tuple[Array, Array]:
        values = self._data.values
        if fixed.size <= _EXACT_UNKNOWNS:
            design = self._design(fixed)
            solution = least_squares(design, values)
            return solution.conj().reshape(fixed.shape), values - design @ solution
        linear = self._linear(fixed)
        step, residual = descend(*linear, values - linear.forward(guess), fixed, _DESCENT_STEPS)
        return guess + step, residual

    def _design(self, fixed: Array) -> Array:
        """Return S_m F, one to a row: (M, d^2 x r)."""
        size, dim = len(self._data), self._dim
        require_memory(
            3 * COMPLEX_BYTES * size * fixed.size,
            f"ALS on the whole map, with {size} values in dimension {dim},",
            "Use a blockwise design, or give the states and observables as kets.",
        )
        states, observables = as_matrices(self._data.states), as_matrices(self._data.observables)
        mixed = states.reshape(-1, dim) @ fixed.conj().reshape(dim, -1)
        np.conjugate(mixed, out=mixed)
        return (observables[:, None] @ mixed.reshape(size, dim, dim, -1)).reshape(size, -1)

    def _linear(self, fixed: Array) -> _Linear:
        if self._pure:
            amplitudes = self._amplitudes(fixed)
            return _Linear(
                lambda factor: np.sum(self._amplitudes(factor) * amplitudes.conj(), axis=1),
                lambda weights: self._pull_back(weights[:, None] * amplitudes),
            )
        design = self._design(fixed)
        return _Linear(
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
        return pulled.reshape(self.num_rows, -1)


def _traces(operators: Array) -> Array:
    if operators.ndim == 2:
        return np.sum(np.abs(operators) ** 2, axis=1)
    return np.trace(operators, axis1=1, axis2=2).real
