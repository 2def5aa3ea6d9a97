"""Sensing of a whole Choi matrix by any states and observables, for ALS-N^2."""

import numpy as np

from ..data.expectation_data import ExpectationData
from ..models.values import ValueMap
from ..operators.linalg import complex_normal
from ..support.checks import Array
from .iteration import Sweep, descend, least_squares

# Up to this many unknowns in a factor, an exact solve costs less than the sweeps that it saves.
_EXACT_UNKNOWNS = 96
# Each solve starts from the last one, so these few steps keep up with the alternation.
_DESCENT_STEPS = 6
# A start needs only the rough directions.
_POWER_STEPS = 6


class WholeSensing(ValueMap):
    """Real values b_m = Tr[S_m U V^H].

    Since S_m is Hermitian and b_m real, the equations for U and for V have the same form.
    """

    def __init__(self, data: ExpectationData) -> None:
        super().__init__(data)
        self._norm = float(np.linalg.norm(data.values)) or 1.0
        self.num_rows = data.dim**2

    def spectral_start(self, rank: int, rng: np.random.Generator) -> Array:
        """Return the leading eigenvectors of sum_m b_m S_m, by subspace iteration."""
        vectors = complex_normal(rng, (self.num_rows, rank))
        for _ in range(_POWER_STEPS):
            vectors = np.linalg.qr(self.linear(vectors).adjoint(self._data.values))[0]
        return vectors

    def sweep(self, left: Array, right: Array | None) -> Sweep:
        """Solve for V given ``left``, and then for U."""
        right, _ = self._solve(left, np.zeros_like(left) if right is None else right)
        left, residual = self._solve(right, left)
        return Sweep(left, right, float(np.linalg.norm(residual)) / self._norm)

    def _solve(self, fixed: Array, guess: Array) -> tuple[Array, Array]:
        values = self._data.values
        if fixed.size <= _EXACT_UNKNOWNS:
            design = self.design(fixed)
            solution = least_squares(design, values)
            return solution.conj().reshape(fixed.shape), values - design @ solution
        linear = self.linear(fixed)
        step, residual = descend(*linear, values - linear.forward(guess), fixed, _DESCENT_STEPS)
        return guess + step, residual
