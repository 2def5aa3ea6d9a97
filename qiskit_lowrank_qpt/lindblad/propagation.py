"""The forward model of an evolution: from a generator to probabilities, and its derivatives.

    p(o|s) = <o| B_s exp(t_s L)(rho_s) B_s^H |o>

exp(t L) has full Kraus rank, so unlike a low-rank channel it is applied as a matrix. A Hermitian
operator is held as the real vector of Re M + Im M, which keeps inner products and makes L real.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, expm_frechet

from ..data.states import density_matrices
from ..data.time_series import TimeSeriesData
from ..models.readings import effects
from ..operators.linalg import dagger, hermitian_matrices, hermitian_part, real_vectors, traceless
from ..operators.lindbladian import generator_matrix
from ..support.checks import Array

# Steps between times that agree to this many decimals of the longest share one exponential.
_STEP_DECIMALS = 13
# Gauss-Legendre quadrature needs a node for every two radians, and a few more to converge.
_NODES_PER_RADIAN, _SPARE_NODES, _MAX_NODES = 0.6, 4, 400


class Slopes(NamedTuple):
    """A gradient: df = <hamiltonian, dH> + <rates, d sum_k j_k j_k^H>, for j_k = J_k.ravel()."""

    hamiltonian: Array
    rates: Array

    def jumps(self, jumps: Array) -> Array:
        """Return the gradient G_k (k, d, d), with df = Re <G_k, dJ_k>."""
        return 2 * (jumps.reshape(-1, len(self.rates)) @ self.rates.T).reshape(jumps.shape)


class Propagators:
    """exp(t L) at each of the increasing ``times``, as real ``matrices`` (times, d^2, d^2)."""

    def __init__(self, hamiltonian: Array, jumps: Array, times: Array) -> None:
        self._generator = real_generator(hamiltonian, jumps)
        steps = np.diff(times, prepend=0)
        _, first, self._step_of = np.unique(
            np.round(steps / times[-1], _STEP_DECIMALS), return_index=True, return_inverse=True
        )
        self._steps = steps[first]
        self._factors = [expm(step * self._generator) for step in self._steps]
        self.matrices = [self._factors[self._step_of[0]]]
        for step in self._step_of[1:]:
            self.matrices.append(self._factors[step] @ self.matrices[-1])

    def pull_back(self, slopes: list[Array]) -> Slopes:
        """Return the gradient of a function whose slope in each of ``matrices`` is given."""
        factor_slopes = np.zeros((len(self._steps), *self._generator.shape))
        carried = slopes[-1]
        for index in range(len(slopes) - 1, 0, -1):
            step = self._step_of[index]
            factor_slopes[step] += carried @ self.matrices[index - 1].T
            carried = slopes[index - 1] + self._factors[step].T @ carried
        factor_slopes[self._step_of[0]] += carried
        total = sum(
            step * expm_frechet(step * self._generator.T, slope, compute_expm=False)
            for step, slope in zip(self._steps, factor_slopes, strict=True)
        )
        return _operator_slopes(np.asarray(total))


class EvolutionModel:
    """The probabilities of the settings of ``data``, as a function of H and the J_k.

    Attributes:
        times: The distinct times, in increasing order.
        rows: The rows of the data at each of them.
    """

    def __init__(self, data: TimeSeriesData) -> None:
        self.times = np.unique(data.times)
        self.rows = [np.flatnonzero(data.times == time) for time in self.times]
        self._inputs = real_vectors(density_matrices(data.process_data.states))
        self._settings = data.process_data.bases
        self._bases, self._basis_of = self._settings.matrices, self._settings.identities()

    def probabilities(self, propagators: Propagators) -> Array:
        """Return p (settings, d), before any readout error."""
        outputs = np.empty_like(self._inputs)
        for rows, matrix in zip(self.rows, propagators.matrices, strict=True):
            outputs[rows] = self._inputs[rows] @ matrix.T
        return self._measure(outputs)

    def trajectory(self, step: Array, length: int) -> Iterator[Array]:
        """Yield p (settings, d) after the propagator ``step`` has acted 0, 1, 2, ... times."""
        states = self._inputs
        for _ in range(length):
            yield self._measure(states)
            states = states @ step.T

    def pull_back(self, propagators: Propagators, slopes: Array) -> Slopes:
        """Return the gradient of a function whose slope in each probability is given."""
        observables = real_vectors(dagger(self._bases) @ (slopes[:, :, None] * self._bases))
        return propagators.pull_back([observables[at].T @ self._inputs[at] for at in self.rows])

    def sensitivities(
        self, hamiltonian: Array, jumps: Array, index: int, assignment: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield rows at ``times[index]``, with the gradients (rows, d, 1 + k, d, d) of each p.

        Entry 0 of the third axis is the gradient in H, and the others are those in the J_k. The
        outcomes are those seen through the readout's ``assignment`` matrix (d, d). They come from

            dp = int_0^t Tr[ E(t - s) dL(rho(s)) ] ds,

        where the effect E evolves backwards, so that only d x d matrices are multiplied.
        """
        dim, rows = len(hamiltonian), self.rows[index]
        weights, propagators = _quadrature(hamiltonian, jumps, self.times[index])
        factors = np.concatenate([np.eye(dim)[None], jumps])
        states = hermitian_matrices(self._inputs[rows] @ propagators.swapaxes(1, 2))
        states *= weights[:, None, None, None]
        for basis in np.unique(self._basis_of[rows]):
            among = self._basis_of[rows] == basis
            seen = assignment @ real_vectors(effects(self._settings[rows[among][:1]])[0])
            # The nodes are symmetric, so in reverse order they are at t - s.
            evolved = hermitian_matrices((seen @ propagators)[::-1])
            integrals = np.tensordot(evolved, factors @ states[:, among, None], ((0, 3), (0, 3)))
            gradients = 2 * integrals.transpose(2, 0, 3, 1, 4)
            plain = gradients[:, :, :1]
            gradients[:, :, 1:] = traceless(gradients[:, :, 1:] - jumps @ hermitian_part(plain))
            gradients[:, :, :1] = hermitian_part(1j * plain)
            yield rows[among], gradients

    def _measure(self, states: Array) -> Array:
        rotated = self._bases @ hermitian_matrices(states)
        return np.einsum("sob,sob->so", rotated, self._bases.conj()).real


def real_generator(hamiltonian: Array, jumps: Array) -> Array:
    """Return the real matrix (d^2, d^2) by which L acts on `real_vectors`."""
    matrix = generator_matrix(hamiltonian, jumps)
    return matrix.real + _on_transposed(matrix.imag)


def _on_transposed(matrix: Array) -> Array:
    """Return the superoperator that transposes its input, and then acts as ``matrix``."""
    dim = round(len(matrix) ** 0.5)
    return matrix.reshape(-1, dim, dim).swapaxes(1, 2).reshape(matrix.shape)


def _operator_slopes(slope: Array) -> Slopes:
    """Return the adjoint of `real_generator`, on traceless operators."""
    dim = round(len(slope) ** 0.5)
    tensor = (slope + 1j * _on_transposed(slope)).reshape((dim,) * 4)
    choi = hermitian_part(tensor.transpose(1, 3, 0, 2).reshape(slope.shape))
    identity = np.eye(dim).ravel()
    drift = (choi @ identity).reshape(dim, dim)
    rates = choi - np.kron(np.eye(dim), hermitian_part(drift).T)
    rates -= np.outer(identity / dim, identity @ rates)
    rates -= np.outer(rates @ identity, identity / dim)
    return Slopes(hermitian_part(2j * drift), rates)


def _quadrature(hamiltonian: Array, jumps: Array, time: float) -> tuple[Array, Array]:
    """Return the weights of nodes from 0 to ``time``, and exp(s L) at each node s."""
    decay = np.linalg.norm(jumps.reshape(-1, len(hamiltonian)), 2) ** 2 if len(jumps) else 0.0
    radians = (np.ptp(np.linalg.eigvalsh(hamiltonian)) + decay) * time
    size = min(int(_NODES_PER_RADIAN * radians) + _SPARE_NODES, _MAX_NODES)
    nodes, weights = np.polynomial.legendre.leggauss(size)
    generator = real_generator(hamiltonian, jumps)
    return weights * time / 2, expm((nodes[:, None, None] + 1) * (time / 2 * generator))
