"""The space in which the states of a gate set live: Pauli components, and perhaps a leaked level.

A state is the vector of Tr(P rho) over products of I, X, Y and Z. A qubit that can leak has a fifth
component, the population of its leaked level, which has no coherence with the other two. Qubit 0
is the least significant digit of an index.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..operators.linalg import tensor_matrices
from ..support.checks import Array
from .terms import Terms, pauli_transfer, z_factors

# The component of one qubit that holds its leaked population.
LEAKED = 4


@dataclass(frozen=True)
class StateSpace:
    """The states of ``num_qubits`` qubits, each of which has a leaked level if it is ``leaky``."""

    num_qubits: int
    leaky: bool = False

    @property
    def components(self) -> int:
        """The number of components of one qubit."""
        return 4 + self.leaky

    @property
    def size(self) -> int:
        """The number of components of a state."""
        return int(self.components**self.num_qubits)

    @cached_property
    def digits(self) -> Array:
        """The component (size, qubits) that each qubit has in each component of a state."""
        places = self.components ** np.arange(self.num_qubits)
        return np.arange(self.size)[:, None] // places % self.components

    @property
    def unleaked(self) -> Array:
        """Where the 4^n Pauli components stand, in which no qubit has leaked."""
        return self._sectors[0][1]

    def gate(self, unitary: Array) -> Array:
        """Return the transfer matrix of an ideal gate.

        Beside a leaked qubit, a gate that would entangle it does nothing to the others.
        """
        transfer, whole = pauli_transfer(unitary), np.eye(self.size)
        for _, places, paulis in self._sectors:
            part = transfer[np.ix_(paulis, paulis)]
            if np.allclose(part @ part.T, np.eye(len(part))):
                whole[np.ix_(places, places)] = part
        return whole

    def turns(self, angles: Array) -> Array:
        """Return the transfer matrices (m, size, size) of Z rotations by ``angles`` (m, qubits)."""
        return tensor_matrices(z_factors(angles, self.components))

    def generators(self, terms: Terms) -> csr_array:
        """Return the flattened transfer matrices (terms, size^2) of some terms.

        A term goes on acting beside a leaked qubit, unless it involves that qubit.
        """
        whole = csr_array((len(terms), self.size**2))
        for leaked, places, paulis in self._sectors:
            acting = ((terms.first | terms.second) & leaked) == 0
            sources = (paulis[:, None] * 4**self.num_qubits + paulis).ravel()
            goals = (places[:, None] * self.size + places).ravel()
            shape = terms.basis.shape[1], self.size**2
            placing = csr_array((np.ones(len(goals)), (sources, goals)), shape=shape)
            whole += (terms.basis @ placing).multiply(acting[:, None])
        return csr_array(whole)

    @cached_property
    def _sectors(self) -> list[tuple[int, Array, Array]]:
        """For each set of leaked qubits: their bits in a Pauli index, and its components.

        The components come as places in a state, and as Pauli indices with I on the leaked qubits.
        """
        fours, is_leaked = 4 ** np.arange(self.num_qubits), self.digits == LEAKED
        masks, paulis = 3 * is_leaked @ fours, np.where(is_leaked, 0, self.digits) @ fours
        return [
            (mask, np.flatnonzero(masks == mask), paulis[masks == mask])
            for mask in np.unique(masks).tolist()
        ]
