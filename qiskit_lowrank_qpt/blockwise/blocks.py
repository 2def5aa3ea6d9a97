"""The values of shared observables on blocks of a Choi matrix, found from the states alone."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..data.expectation_data import as_matrices, hermitian_operators
from ..data.states import INPUT_TOLERANCE, operator_array
from ..operators.linalg import dagger
from ..support.checks import Array, finite_array
from .superoperator import SignedSuperoperator

# Two superpositions whose phases are nearer than this to one line do not give a complex block.
_MIN_PHASE_SPREAD = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class BlockData:
    """Values Tr[O_m E(F |k><l| F^H)] on all diagonal blocks and some others. Use `from_states`.

    Attributes:
        observables: The Hermitian O_m (M, d, d).
        frame: The unitary F (d, d), whose columns are the basis states.
        diagonal: The real values (d, M) for k = l.
        pairs: The levels (pairs, 2) of the other blocks, with k < l.
        off_diagonal: Their complex values (pairs, M).
        noise: The standard deviation of one measured value, if it is known.
    """

    observables: Array
    frame: Array
    diagonal: Array
    pairs: Array
    off_diagonal: Array
    noise: float | None = None

    @classmethod
    def from_states(
        cls, kets: Any, observables: Any, values: Any, noise: float | None = None
    ) -> Self:
        """Build from the value of every observable on the image of every state.

        Args:
            kets: Distinct states (states, d) in any order and any frame: an orthonormal basis, and
                two equal superpositions for each pair of levels, as from `probe_kets`.
            observables: Hermitian matrices (M, d, d), or kets (M, d) for their projectors.
            values: Real numbers (states, M): expectation values, or their time derivatives.
            noise: The standard deviation of one value. By default, it is judged from the fit.
        """
        states = operator_array("kets", kets)
        matrices = as_matrices(hermitian_operators("observables", observables))
        table = finite_array("values", np.real_if_close(values, tol=1e6), float)
        if (states.shape[1:], table.shape) != (matrices.shape[2:], (len(states), len(matrices))):
            raise ValueError(
                f"kets {states.shape}, observables {matrices.shape} and values {table.shape} do "
                "not match. Their shapes must be (states, d), (M, d, d) and (states, M)."
            )
        if noise is not None and not 0 <= noise < np.inf:
            raise ValueError(f"noise must be a standard deviation or None, but got {noise!r}.")
        if (found := find_blocks(states)) is None:
            raise ValueError(
                "kets are not a blockwise design. It needs an orthonormal basis, and two equal "
                "superpositions of different phases for enough pairs of levels to link them all."
            )
        levels, pairs, combinations = found
        return cls(matrices, states[levels].T, table[levels], pairs, combinations @ table, noise)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return len(self.frame)

    @property
    def rows(self) -> list[int]:
        """The block rows that were measured in full."""
        partners = np.bincount(self.pairs.ravel(), minlength=self.dim)
        return list(np.flatnonzero(partners == self.dim - 1).tolist())

    def row_values(self, rows: list[int]) -> Array:
        """Return the values (rows, d, M) of some full block rows."""
        values = np.zeros((len(rows), *self.diagonal.shape), complex)
        for row, level in zip(values, rows, strict=True):
            first, second = (self.pairs == level).T
            row[level] = self.diagonal[level]
            row[self.pairs[first, 1]] = self.off_diagonal[first]
            row[self.pairs[second, 0]] = self.off_diagonal[second].conj()
        return values

    def residuals(self, estimate: SignedSuperoperator) -> tuple[Array, Array]:
        """Return ``diagonal`` and ``off_diagonal``, less what ``estimate`` predicts for them."""
        images = (estimate.operators @ self.frame).T
        first, second = np.vstack([np.arange(self.dim).repeat(2).reshape(-1, 2), self.pairs]).T
        blocks = (images[first] * estimate.weights) @ dagger(images[second])
        flat = self.observables.reshape(len(self.observables), -1)
        values = blocks.swapaxes(1, 2).reshape(len(blocks), -1) @ flat.T
        return self.diagonal - values[: self.dim].real, self.off_diagonal - values[self.dim :]

    def __repr__(self) -> str:
        return (
            f"BlockData(dim={self.dim}, pairs={len(self.pairs)}, "
            f"observables={len(self.observables)})"
        )


def find_blocks(kets: Array) -> tuple[Array, Array, Array] | None:
    """Recognise a blockwise design in distinct ``kets`` (states, d), or return None.

    The result is the position of each basis state, the pairs (k, l) of levels, and the
    combinations (pairs, states) of the states' projectors that equal |k><l|.
    """
    dim = kets.shape[1]
    if not 3 * dim - 2 <= len(kets) <= 2 * dim**2 or (levels := _basis_states(kets)) is None:
        return None
    amplitudes = kets @ dagger(kets[levels])
    members = defaultdict(list)
    for state in np.setdiff1d(np.arange(len(kets)), levels):
        halves = np.abs(np.abs(amplitudes[state]) ** 2 - 0.5) < INPUT_TOLERANCE
        members[tuple(np.flatnonzero(halves))].append(state)
    if any(len(pair) != 2 for pair in members):
        return None
    combinations = np.zeros((len(members), len(kets)), complex)
    for combination, ((first, second), states) in zip(combinations, members.items(), strict=True):
        coherences = amplitudes[states, first] * amplitudes[states, second].conj()
        equations = np.column_stack([coherences, coherences.conj()])
        if np.linalg.matrix_rank(equations, tol=_MIN_PHASE_SPREAD) < 2:
            return None
        combination[states] = np.linalg.pinv(equations)[0]
        combination[levels[[first, second]]] = -combination.sum() / 2
    pairs = np.array(list(members))
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(dim, dim))
    return (levels, pairs, combinations) if connected_components(links)[0] == 1 else None


def _basis_states(kets: Array) -> Array | None:
    """Only superpositions overlap by 1/4. A qubit has no such overlap, and one orthogonal pair."""
    dim = kets.shape[1]
    products = kets @ dagger(kets)
    overlaps = np.abs(products) ** 2
    if dim == 2:
        levels = np.sort(np.unravel_index(overlaps.argmin(), overlaps.shape))
    else:
        levels = np.flatnonzero(np.abs(overlaps - 0.25).min(axis=1) > INPUT_TOLERANCE)
    gram = products[np.ix_(levels, levels)]
    orthonormal = len(levels) == dim and np.allclose(gram, np.eye(dim), atol=INPUT_TOLERANCE)
    return levels if orthonormal else None
