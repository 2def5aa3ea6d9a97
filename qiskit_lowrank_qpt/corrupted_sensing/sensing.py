"""The linear map Phi from a Choi matrix J to values Tr[J (rho_i^T (x) O_i)], and its adjoint.

The convex estimators need it for matrices of any rank and sign, where Kraus operators do not
serve. Its m x d^4 matrix is never built: Phi is a selection from the products of the distinct
states with the distinct observables, so it is applied one factor at a time.
"""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ..data.expectation_data import as_matrices
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import density_matrices, distinct_operators
from ..models.readings import effects
from ..operators.linalg import hermitian_matrices, real_vectors
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice

# A matrix product is so much faster than a gather that it may compute this many unused values.
_TABLE_EXCESS = 40
# The solver's memory and work space, in copies of the Choi matrix.
_WORKING_COPIES = 48


class Sensing:
    """Phi, for value i taken on ``states[state_of[i]]`` with ``observables[observable_of[i]]``.

    Attributes:
        dims: The input and output dimensions. A state is a channel with input dimension 1.
        states: The real coordinates of each distinct rho^T.
        observables: Those of each distinct observable.
    """

    def __init__(
        self, states: Array, observables: Array, state_of: Array, observable_of: Array
    ) -> None:
        self.dims = states.shape[-1], observables.shape[-1]
        self.state_of, self.observable_of = state_of, observable_of
        self.states, self.observables = real_vectors(states.conj()), real_vectors(observables)
        self._order = np.argsort(state_of, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(state_of, minlength=len(states)))])
        self._table = csr_array(
            (np.zeros(len(self)), observable_of[self._order], starts),
            shape=(len(states), len(observables)),
        )

    @classmethod
    def from_operators(cls, states: Array, observables: Array) -> Self:
        """Build from a ket or a Hermitian matrix on each side, for each value."""
        require_sensing_memory(len(states), states.shape[-1] * observables.shape[-1])
        (inputs, state_of), (outputs, observable_of) = map(
            distinct_operators, (states, observables)
        )
        return cls(as_matrices(inputs), as_matrices(outputs), state_of, observable_of)

    @classmethod
    def from_counts(cls, data: ProcessData, readout: ReadoutModel | None = None) -> Self:
        """Build for the frequencies of ``data``, row after row."""
        dim = data.dim
        require_sensing_memory(len(data) * dim, dim**2)
        inputs, state_of = np.unique(data.states.identities(), True, True)[1:]
        bases, basis_of = np.unique(data.bases.identities(), True, True)[1:]
        outcomes = effects(data.bases[bases], readout).reshape(-1, dim, dim)
        outcome_of = (dim * basis_of[:, None] + np.arange(dim)).ravel()
        return cls(
            density_matrices(data.states[inputs]), outcomes, state_of.repeat(dim), outcome_of
        )

    def __len__(self) -> int:
        return len(self.state_of)

    def apply(self, choi: Array) -> Array:
        """Return the values (m,) of a Hermitian matrix."""
        return self.apply_transfer(self.transfer(choi))

    def adjoint(self, slopes: Array) -> Array:
        """Return sum_i slopes_i rho_i^T (x) O_i."""
        return self.choi(self.adjoint_transfer(slopes))

    def transfer(self, choi: Array) -> Array:
        """Return the real matrix that takes the coordinates of a state to those of its image.

        This is `real_vectors` on both factors of the Choi matrix, and keeps the Frobenius norm.
        """
        split = choi.reshape(self.dims * 2)
        transfer = split.real.transpose(2, 0, 1, 3) - split.imag.transpose(0, 2, 1, 3)
        return transfer.reshape(self.dims[0] ** 2, -1)

    def choi(self, transfer: Array) -> Array:
        """Return the inverse of `transfer`."""
        inputs, outputs = self.dims
        split = transfer.reshape(inputs, inputs, outputs, outputs) / 2
        choi = np.empty(self.dims * 2, complex)
        choi.real = split.transpose(1, 2, 0, 3) + split.transpose(0, 3, 1, 2)
        choi.imag = split.transpose(1, 3, 0, 2) - split.transpose(0, 2, 1, 3)
        return choi.reshape(inputs * outputs, -1)

    def apply_transfer(self, transfer: Array) -> Array:
        """Return the values (m,) of a transfer matrix."""
        images = self.states @ transfer
        if len(images) * len(self.observables) <= _TABLE_EXCESS * len(self):
            return (images @ self.observables.T)[self.state_of, self.observable_of]
        return np.einsum("mk,mk->m", images[self.state_of], self.observables[self.observable_of])

    def adjoint_transfer(self, slopes: Array) -> Array:
        """Return the adjoint of `apply_transfer`."""
        self._table.data = slopes[self._order]
        return self.states.T @ (self._table @ self.observables)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest value (m,) that any channel can give."""
        weights = np.linalg.eigvalsh(hermitian_matrices(self.states))
        above, below = (weights.clip(*side).sum(1)[self.state_of] for side in ((0,), (None, 0)))
        low, high = np.linalg.eigvalsh(hermitian_matrices(self.observables))[self.observable_of][
            :, [0, -1]
        ].T
        return above * low + below * high, above * high + below * low

    @cached_property
    def span(self) -> float:
        """The typical distance between those bounds: 1 for probabilities, 2 for Paulis."""
        widths = self.bounds[1] - self.bounds[0]
        if widths.max() <= np.finfo(float).resolution * np.abs(self.bounds).max():
            raise ValueError(
                "No value depends on the process, since each observable is a multiple of the "
                "identity or its state is zero. Add other observables."
            )
        return float(np.sum(widths**2) / widths.sum())


def require_sensing_memory(num_values: int, size: int) -> None:
    """Refuse a convex problem on a ``size`` x ``size`` matrix that cannot be held in memory."""
    require_memory(
        COMPLEX_BYTES * (_WORKING_COPIES * size**2 + num_values * size),
        f"Corrupted sensing of {num_values} values with a {size} x {size} matrix",
        Advice(
            f"Use fewer qubits, or on counts {remedies.ROBUST}, which needs none.", remedies.ROBUST
        ),
    )
