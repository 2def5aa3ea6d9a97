"""The propagators of a generator, and their derivatives.

exp(t L) has full Kraus rank, so unlike a low-rank channel it is applied as a matrix. A Hermitian
operator is held as the real vector of Re M + Im M, which keeps inner products and makes L real.

A gate that is repeated has the propagator (exp(s D) exp(-i s [H, .]))^(t / s), where D is the
dissipator and s the time of one step.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..operators.linalg import dagger, hermitian_matrices, hermitian_part, traceless
from ..operators.lindbladian import generator_matrix
from ..operators.matrix_functions import exponential_derivatives, power_derivatives
from ..support.checks import Array

# Steps between times that agree to this many decimals of the longest share one exponential.
_STEP_DECIMALS = 13


class Slopes(NamedTuple):
    """A gradient: df = <hamiltonian, dH> + <rates, d sum_k j_k j_k^H>, for j_k = J_k.ravel()."""

    hamiltonian: Array
    rates: Array

    def jumps(self, jumps: Array) -> Array:
        """Return the gradient G_k (k, d, d), with df = Re <G_k, dJ_k>."""
        return 2 * (jumps.reshape(-1, len(self.rates)) @ self.rates.T).reshape(jumps.shape)


class Propagators:
    """The real ``matrices`` (times, d^2, d^2) that evolve up to each of the increasing ``times``.

    Args:
        white: The rate of a further jump along every traceless operator, which depolarises.
        step: The time of one use of a gate, or None for a continuous evolution.
        dtype: The precision of the matrices.
    """

    def __init__(
        self,
        hamiltonian: Array,
        jumps: Array,
        times: Array,
        white: float = 0.0,
        step: float | None = None,
        dtype: type = np.float64,
    ) -> None:
        self.hamiltonian, self.jumps, self.step = hamiltonian, jumps, step
        gaps = np.diff(times, prepend=0)
        _, first, self._gap_of = np.unique(
            np.round(gaps / times[-1], _STEP_DECIMALS), return_index=True, return_inverse=True
        )
        self._gaps = gaps[first].tolist()
        if step is None:
            self.generator: Array = real_generator(hamiltonian, jumps, white).astype(
                dtype, copy=False
            )
            self._factors = [expm(gap * self.generator) for gap in self._gaps]
        else:
            self.generator = real_generator(0 * hamiltonian, jumps, white)
            self.turn, self._decay = real_turn(hamiltonian, step), expm(step * self.generator)
            self.gate = self._decay @ self.turn
            self._factors = [
                np.linalg.matrix_power(self.gate, round(gap / step)).astype(dtype)
                for gap in self._gaps
            ]
        self.matrices = [self._factors[self._gap_of[0]]]
        for gap in self._gap_of[1:]:
            self.matrices.append(self._factors[gap] @ self.matrices[-1])

    def pull_back(self, slopes: list[Array]) -> Slopes:
        """Return the gradient of a function whose slope in each of ``matrices`` is given."""
        by_factor = np.zeros((len(self._gaps), *self.generator.shape), self.generator.dtype)
        carried = slopes[-1]
        for index in range(len(slopes) - 1, 0, -1):
            gap = self._gap_of[index]
            by_factor[gap] += carried @ self.matrices[index - 1].T
            carried = slopes[index - 1] + self._factors[gap].T @ carried
        by_factor[self._gap_of[0]] += carried
        pairs, step = zip(self._gaps, by_factor, strict=True), self.step
        if step is None:
            return _operator_slopes(
                np.sum([_pulled(self.generator, *pair) for pair in pairs], axis=0)
            )
        by_gate = sum(
            power_derivatives(self.gate.T, slope, round(gap / step)) for gap, slope in pairs
        )
        by_decay = by_gate @ self.turn.T
        after_turn = _operator_slopes(step * self._decay.T @ by_decay).hamiltonian
        by_rates = _operator_slopes(_pulled(self.generator, step, by_decay)).rates
        return Slopes(self.within_step(after_turn), by_rates)

    def within_step(self, slopes: Array) -> Array:
        """Return the slopes in H, given those in a Hamiltonian that acts after each step's turn."""
        if self.step is None:
            return slopes
        levels, vectors = self._levels
        gaps = self.step * (levels[:, None] - levels)
        means = np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        return _sandwich(means * _sandwich(slopes, vectors), dagger(vectors))

    def changes(self, time: float) -> Array:
        """Return the derivative of the propagator in each real parameter of H, then of the J_k."""
        if self.step is None:
            return _of_exponential(self.generator, self._directions, time)
        by_hamiltonian, by_jumps = np.split(self._directions, [len(self.generator)])
        turning = real_generator(self.hamiltonian, self.jumps[:0])
        by_turn = self._decay @ _of_exponential(turning, by_hamiltonian, self.step)
        by_decay = _of_exponential(self.generator, by_jumps, self.step) @ self.turn
        return power_derivatives(
            self.gate, np.concatenate([by_turn, by_decay]), round(time / self.step)
        )

    @cached_property
    def speed(self) -> float:
        """The most radians, or lifetimes, that a state goes through in a unit of time."""
        return float(np.linalg.norm(self.generator, 2))

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.hamiltonian)

    @cached_property
    def _directions(self) -> Array:
        dim, zero = len(self.hamiltonian), 0 * self.hamiltonian
        found = [real_generator(one, self.jumps[:0]) for one in hermitian_matrices(np.eye(dim**2))]
        units = traceless(np.eye(2 * dim**2).view(complex).reshape(-1, dim, dim))
        for jump, unit in product(self.jumps[:, None], units):
            # L is quadratic in a jump, so a central difference is exact.
            found.append(
                (real_generator(zero, jump + unit) - real_generator(zero, jump - unit)) / 2
            )
        return np.array(found)


def real_generator(hamiltonian: Array, jumps: Array, white: float = 0.0) -> Array:
    """Return the real matrix (d^2, d^2) by which L acts on `real_vectors`.

    ``white`` is the rate of a further jump along every traceless operator, which depolarises.
    """
    matrix, identity = generator_matrix(hamiltonian, jumps), np.eye(len(hamiltonian)).ravel()
    real = matrix.real + _on_transposed(matrix.imag)
    if white:
        real += white * (np.outer(identity, identity) - len(hamiltonian) * np.eye(len(real)))
    return real


def real_turn(hamiltonian: Array, time: float) -> Array:
    """Return the real matrix by which exp(-i time H) acts on `real_vectors`."""
    levels, vectors = np.linalg.eigh(hamiltonian)
    unitary = vectors * np.exp(-1j * time * levels) @ dagger(vectors)
    matrix = np.kron(unitary.conj(), unitary)
    return matrix.real + _on_transposed(matrix.imag)


def _sandwich(matrices: Array, right: Array) -> Array:
    """Return right^H M right for Hermitian M (..., d, d), in two products however many they are."""
    for _ in range(2):
        matrices = dagger((matrices.reshape(-1, len(right)) @ right).reshape(matrices.shape))
    return matrices


def _on_transposed(matrix: Array) -> Array:
    """Return the superoperator that transposes its input, and then acts as ``matrix``."""
    dim = round(len(matrix) ** 0.5)
    return matrix.reshape(-1, dim, dim).swapaxes(1, 2).reshape(matrix.shape)


def _operator_slopes(slope: Array) -> Slopes:
    """Return the adjoint of `real_generator`, on traceless operators."""
    dim, slope = round(len(slope) ** 0.5), slope.astype(float, copy=False)
    tensor = (slope + 1j * _on_transposed(slope)).reshape((dim,) * 4)
    choi = hermitian_part(tensor.transpose(1, 3, 0, 2).reshape(slope.shape))
    identity = np.eye(dim).ravel()
    drift = (choi @ identity).reshape(dim, dim)
    rates = choi - np.kron(np.eye(dim), hermitian_part(drift).T)
    rates -= np.outer(identity / dim, identity @ rates)
    rates -= np.outer(rates @ identity, identity / dim)
    return Slopes(hermitian_part(2j * drift), rates)


def _pulled(generator: Array, time: float, slope: Array) -> Array:
    """Return the slope in L, given that in exp(time L)."""
    return _of_exponential(generator.T, slope, time)


def _of_exponential(generator: Array, directions: Array, time: float) -> Array:
    """Return the derivatives of exp(time L) along the ``directions`` of L."""
    return exponential_derivatives(float(time) * generator, float(time) * directions)
