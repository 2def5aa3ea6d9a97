"""The forward model of an evolution: from propagators to probabilities, and its derivatives.

p(o|s) = <o| B_s exp(t_s L)(rho_s) B_s^H |o>
"""

from collections.abc import Iterator
from copy import copy
from functools import reduce
from itertools import accumulate, pairwise, starmap
from typing import Self

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from ..data.bases import Bases
from ..data.states import density_matrices
from ..data.time_series import TimeSeriesData
from ..models.readings import effects
from ..operators.linalg import hermitian_matrices, hermitian_part, real_vectors
from ..operators.paulis import pauli_sum
from ..support.checks import Array
from .ends import Parts
from .propagation import Propagators, Slopes

# Gauss-Legendre quadrature needs a node for every two radians, and a few more to converge.
_NODES_PER_RADIAN, _SPARE_NODES, _MAX_NODES = 0.6, 4, 100
# Whether I, X, Y and Z commute (1) or anticommute (-1).
_COMMUTING = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# A sample takes this many runs of rows at each time, so that it sees bases of every kind.
_SAMPLED_BATCHES = 11


class EvolutionModel:
    """The probabilities of the settings of ``data``, as a function of H and the J_k.

    Attributes:
        times: The distinct times, in increasing order.
        rows: The rows of the data at each of them.
    """

    def __init__(self, data: TimeSeriesData) -> None:
        self.times = np.unique(data.times)
        self.rows = [np.flatnonzero(data.times == time) for time in self.times]
        # Each time holds its distinct states once, in one slice.
        states = data.process_data.states
        pairs = np.searchsorted(self.times, data.times) * len(data) + states.identities()
        _, first, self._place_of = np.unique(pairs, return_index=True, return_inverse=True)
        edges = [*np.searchsorted(data.times[first], self.times), len(first)]
        self._slices = list(starmap(slice, pairwise(edges)))
        self._inputs = real_vectors(density_matrices(states[first]))
        self._settings = data.process_data.bases
        self._basis_of = self._settings.identities()
        self._measure = _Measurement(self._settings, self._basis_of, self._place_of)

    def moved(self, ends: Parts) -> Self:
        """Return the model with the preparation errors and the time offset of ``ends``."""
        if not ends.preparation.size and not ends.offset.size:
            return self
        other = copy(self)
        other.times = self.times + ends.offset.sum() * (self.times > 0)
        other._inputs = _flipped(self._inputs, np.sin(ends.preparation) ** 2)
        return other

    def probabilities(self, propagators: Propagators) -> Array:
        """Return p (settings, d), before any readout error."""
        return self._measure(self._outputs(propagators, self._inputs))

    def changes(self, propagators: Propagators, ends: Parts) -> Array:
        """Return the slopes (k, settings, d) of `moved` in the preparation and the offset."""
        flips, found = np.sin(ends.preparation) ** 2, []
        for unit, angle in zip(np.eye(len(flips)), ends.preparation, strict=True):
            change = _flipped(self._inputs, flips + unit) - _flipped(self._inputs, flips)
            found.append(np.sin(2 * angle) * self._outputs(propagators, change))
        if ends.offset.size:
            outputs = self._outputs(propagators, _flipped(self._inputs, flips))
            outputs[self._slices[0]] *= self.times[0] > 0
            found.append(outputs @ propagators.generator.T)
        shape = (len(found), len(self._settings), self._settings.dim)
        return np.reshape(list(map(self._measure, found)), shape)

    def trajectory(self, step: Array, length: int, first: Array) -> Iterator[Array]:
        """Yield p (settings, d) after the propagator ``first`` and 0, 1, 2, ... times ``step``."""
        states = self._inputs @ first.T
        for _ in range(length):
            yield self._measure(states)
            states = states @ step.T

    def pull_back(self, propagators: Propagators, slopes: Array) -> Slopes:
        """Return the gradient of a function whose slope in each probability is given."""
        dtype = propagators.matrices[0].dtype
        observables = self._measure.pull_back(slopes.astype(dtype, copy=False))
        inputs = self._inputs.astype(dtype, copy=False)
        return propagators.pull_back([observables[at].T @ inputs[at] for at in self._slices])

    def sensitivities(
        self, propagators: Propagators, index: int, assignment: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield rows at ``times[index]``, with the gradients (rows, d, 1 + k, d, d) of each p.

        Entry 0 of the third axis is the gradient in H, and the others are those in the J_k. The
        outcomes are those seen through the readout's ``assignment`` matrix (d, d). They come from

            dp = int_0^t Tr[ E(t - s) dL(rho(s)) ] ds,

        where the effect E evolves backwards, so that only d x d matrices are multiplied. A time
        of very many turns would need too many nodes, and is reached by doubling a short one.
        """
        dim, rows, jumps = len(assignment), self.rows[index], propagators.jumps
        if (nodes := _nodes(propagators, self.times[index])) is None:
            yield rows, self._through(propagators.changes(self.times[index]), rows, assignment)
            return
        weights, before, after = nodes
        inputs = self._inputs[self._place_of[rows]].astype(before.dtype)
        states = hermitian_matrices(inputs @ before.swapaxes(1, 2))
        factors = np.concatenate([np.eye(dim)[None], jumps], dtype=states.dtype)
        jumps, levels = factors[1:], np.arange(dim)
        states *= weights[:, None, None, None]
        for basis in np.unique(self._basis_of[rows]):
            among = self._basis_of[rows] == basis
            seen = assignment @ real_vectors(effects(self._settings[rows[among][:1]])[0])
            evolved = hermitian_matrices(seen.astype(after.dtype) @ after)
            integrals = np.tensordot(evolved, factors @ states[:, among, None], ((0, 3), (0, 3)))
            gradients = 2 * integrals.transpose(2, 0, 3, 1, 4)
            plain = gradients[:, :, :1]
            by_jumps = gradients[:, :, 1:]
            by_jumps -= jumps @ hermitian_part(plain)
            by_jumps[..., levels, levels] -= np.trace(by_jumps, axis1=3, axis2=4)[..., None] / dim
            gradients[:, :, :1] = propagators.within_step(hermitian_part(1j * plain))
            yield rows[among], gradients

    def pauli_slopes(self, propagators: Propagators, index: int, assignment: Array) -> Array | None:
        """Return the slopes (rows, d, d^2 - 1) of each p at ``times[index]`` in the Pauli errors.

        The jump P / sqrt(d) shrinks each Pauli component that anticommutes with P at the rate
        2 / d. So one integral for each component gives them all. None for very many turns.
        """
        if (nodes := _nodes(propagators, self.times[index])) is None:
            return None
        (weights, before, after), rows, dim = nodes, self.rows[index], len(assignment)
        paulis = real_vectors(pauli_sum(np.eye(dim**2))) / np.sqrt(dim)
        states = self._inputs[self._place_of[rows]] @ (paulis @ before).swapaxes(1, 2)
        _, first, basis_of = np.unique(self._basis_of[rows], return_index=True, return_inverse=True)
        seen = assignment @ real_vectors(effects(self._settings[rows[first]]))
        integrals = np.zeros((len(rows), dim, dim**2))
        for weight, state, onwards in zip(weights, states, after @ paulis.T, strict=True):
            evolved = (seen.reshape(-1, dim**2) @ onwards).reshape(seen.shape)
            integrals += evolved[basis_of] * (weight * state[:, None])
        signs = reduce(np.kron, [_COMMUTING] * (dim.bit_length() - 1))
        return np.tensordot(integrals, (signs[:, 1:] - 1) / dim, 1)

    def sample(self, stride: int) -> Array:
        """Return about one row in ``stride``. Rows of one basis share work, so they go together."""
        chosen = []
        for index, rows in enumerate(self.rows):
            ordered = rows[np.argsort(self._basis_of[rows], kind="stable")]
            batches = np.array_split(ordered, stride * _SAMPLED_BATCHES)
            chosen += batches[index % stride :: stride]
        return np.concatenate(chosen)

    def _through(self, changes: Array, rows: Array, assignment: Array) -> Array:
        """Return `sensitivities`, given the ``changes`` of the propagator in each parameter."""
        dim = len(assignment)
        seen = assignment @ real_vectors(effects(self._settings[rows]))
        slopes = seen @ (changes @ self._inputs[self._place_of[rows]].T).T
        by_jumps = np.ascontiguousarray(slopes[:, :, dim**2 :]).view(complex)
        by_hamiltonian = hermitian_matrices(slopes[:, :, None, : dim**2])
        return (
            np.concatenate([by_hamiltonian, by_jumps.reshape(len(rows), dim, -1, dim, dim)], 2)
            if by_jumps.size
            else by_hamiltonian
        )

    def _outputs(self, propagators: Propagators, inputs: Array) -> Array:
        inputs = inputs.astype(propagators.matrices[0].dtype, copy=False)
        outputs = np.empty_like(inputs)
        for at, matrix in zip(self._slices, propagators.matrices, strict=True):
            np.matmul(inputs[at], matrix.T, out=outputs[at])
        return outputs


class _Measurement:
    """From each row's state to its probabilities. Rows of one basis share a matrix product.

    The state of a row stands at its ``place_of`` among the states.
    """

    def __init__(self, bases: Bases, basis_of: Array, place_of: Array) -> None:
        sizes, order = np.bincount(basis_of), np.argsort(basis_of, kind="stable")
        width = -(-len(order) // len(sizes))
        batches = [
            rows[first : first + width]
            for rows in np.split(order, np.cumsum(sizes)[:-1])
            for first in range(0, len(rows), width)
        ]
        self._rows = np.array([np.resize(batch, width) for batch in batches])
        self._states = place_of[self._rows]
        self._by_row = np.unique(self._rows, return_index=True)[1]
        entries = np.ones(len(place_of), np.float32), (place_of, self._by_row)
        self._by_state = csr_array(entries, shape=(place_of.max() + 1, self._rows.size))
        double = real_vectors(effects(bases[self._rows[:, 0]]))
        self._effects = {one.dtype: one for one in (double, double.astype(np.float32))}

    def __call__(self, states: Array) -> Array:
        batched = states.take(self._states, axis=0) @ self._effects[states.dtype].swapaxes(1, 2)
        return batched.reshape(self._rows.size, -1).take(self._by_row, axis=0)

    def pull_back(self, slopes: Array) -> Array:
        batched = slopes.take(self._rows, axis=0) @ self._effects[slopes.dtype]
        return self._by_state @ batched.reshape(self._rows.size, -1)


def _flipped(states: Array, chances: Array) -> Array:
    """Replace the state of each qubit by the opposite one, with its chance."""
    for qubit, chance in enumerate(chances):
        above = 2 ** (len(chances) - 1 - qubit)
        split = states.reshape(-1, above, 2, 2**qubit, above, 2, 2**qubit)
        traced = np.einsum("sabcdbf,xy->saxcdyf", split, np.eye(2))
        states = ((1 - 2 * chance) * split + chance * traced).reshape(states.shape)
    return states


def _nodes(propagators: Propagators, time: float) -> tuple[Array, Array, Array] | None:
    """Return weights, and the propagators up to each node and on from it. None if they are many."""
    generator, step = propagators.generator, propagators.step
    if step is None:
        radians = propagators.speed * abs(time)
        if (size := int(_NODES_PER_RADIAN * radians) + _SPARE_NODES) > _MAX_NODES:
            return None
        nodes, weights = np.polynomial.legendre.leggauss(size)
        moments = ((nodes + 1) * time / 2).astype(generator.dtype)
        before = expm(moments[:, None, None] * generator)
        return weights * time / 2, before, before[::-1]
    if (size := max(round(time / step), 1)) > _MAX_NODES:
        return None
    # A node lies in the middle of each step's decay, which is exact while that decay is small.
    powers = np.array(
        list(accumulate([propagators.gate] * (size - 1), np.matmul, initial=np.eye(len(generator))))
    )
    half = expm(step / 2 * generator)
    return np.full(size, time / size), half @ propagators.turn @ powers, powers[::-1] @ half
