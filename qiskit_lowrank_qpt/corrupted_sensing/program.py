"""The convex problem of corrupted sensing, and its solution by cvxpy.

    minimise  |y - Phi(J) - v|^2 / 2 + mu_1 |chi(J)|_1 + mu_2 |v|_1

over corruptions v and the Choi matrices J of channels. This is Eq. 24 of Ma and Shang. Their Eq. 14
has the trace norm in place of |chi|_1. That is constant on channels, so it is the case mu_1 = 0.
The best v is the residual shrunk by mu_2, which leaves a Huber loss in J alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import huber

from ..operators.linalg import dagger, hermitian_matrices, real_vectors
from ..support import remedies
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.notices import Advice
from .sensing import Sensing

# A change of basis with no more than this share of entries is faster as a sparse matrix.
_SPARSE_SHARE = 1 / 16
# The weight of depolarising noise that makes any positive matrix safe to normalise.
_REGULARISER = 1e-14
# SCS stops on residuals, which must be this much smaller than the error allowed in the objective.
_SCS_MARGIN = 1e-2
# What cvxpy takes, roughly, for each entry of the sensing matrix, as it reformulates the problem.
_CVXPY_BYTES_PER_ENTRY = 400


@dataclass(frozen=True, eq=False)
class Program:
    """One instance of the problem.

    Attributes:
        sensing: Phi.
        values: y (m,).
        corruption_weight: mu_2.
        sparsity_weight: mu_1.
        dual_basis: D with chi = D^H J D, where mu_1 is not zero or chi must be real.
        real: Whether chi is restricted to be real, or J where there is no ``dual_basis``.
    """

    sensing: Sensing
    values: Array
    corruption_weight: float
    sparsity_weight: float = 0.0
    dual_basis: Any = None
    real: bool = False

    def objective(self, choi: Array) -> float:
        """Return the objective at ``choi``, with the best corruption."""
        loss = huber(self.corruption_weight, self.values - self.sensing.apply(choi)).sum()
        if self.sparsity_weight:
            loss += self.entry_weight * np.abs(self.to_basis(choi)).sum()
        return float(loss)

    def corruption(self, choi: Array) -> Array:
        """Return the best corruption for ``choi``."""
        residuals = self.values - self.sensing.apply(choi)
        return residuals - residuals.clip(-self.corruption_weight, self.corruption_weight)

    def restricted(self, choi: Array) -> Array:
        """Return the nearest matrix that is as real as the problem asks."""
        return self.from_basis(self.to_basis(choi).real + 0j) if self.real else choi

    @cached_property
    def entry_weight(self) -> float:
        """The weight of each entry of `to_basis`, which is mu_1 where chi has trace d."""
        return float(self.sparsity_weight * np.linalg.norm(self.dual_basis[:, 0]) ** 2)

    def to_basis(self, choi: Array) -> Array:
        """Return chi, scaled to the norm of ``choi``."""
        if self.dual_basis is None:
            return choi
        return self._rotations[1] @ dagger(self._rotations[1] @ choi)

    def from_basis(self, matrix: Array) -> Array:
        """Return the inverse of `to_basis`."""
        if self.dual_basis is None:
            return matrix
        return self._rotations[0] @ dagger(self._rotations[0] @ matrix)

    @cached_property
    def _rotations(self) -> tuple[Any, Any]:
        unitary = self.dual_basis / np.linalg.norm(self.dual_basis[:, 0])
        sparse = np.count_nonzero(unitary) <= _SPARSE_SHARE * unitary.size
        store = csr_array if sparse else np.ascontiguousarray
        return store(unitary), store(dagger(unitary))


@dataclass(frozen=True, eq=False)
class Solution:
    """The Choi matrix of a channel, with the objective along the way to it."""

    choi: Array
    history: list[float]
    converged: bool


def output_trace(choi: Array, dims: tuple[int, int]) -> Array:
    """Return the partial trace over the output, which is the identity for a channel."""
    return np.einsum("iaja->ij", choi.reshape(dims * 2))


def normalised(positive: Array, dims: tuple[int, int]) -> Array:
    """Return the Choi matrix of a channel, near a positive matrix that almost is one."""
    choi = positive + _REGULARISER * np.eye(len(positive))
    weights, vectors = np.linalg.eigh(output_trace(choi, dims))
    inverse_root = (vectors / np.sqrt(weights)) @ dagger(vectors)
    for _ in range(2):
        choi = dagger((inverse_root @ choi.reshape(dims[0], -1)).reshape(choi.shape))
    return choi


def solve_with_cvxpy(program: Program, tolerance: float, max_iterations: int) -> Solution:
    """Hand the problem, as it is written, to SCS."""
    import cvxpy as cp

    sensing = program.sensing
    size = sensing.dims[0] * sensing.dims[1]
    # The variable is J, or chi where its entries have a weight, which keeps the l1 norm sparse.
    choi = cp.Variable((size, size), hermitian=True)
    corruption = cp.Variable(len(sensing))
    coordinates = cp.vec(cp.real(choi) - cp.imag(choi), order="C")
    rows, traces = _dense_rows(program)
    objective = cp.sum_squares(program.values - rows @ coordinates - corruption) / 2
    objective += program.corruption_weight * cp.norm1(corruption)
    if program.sparsity_weight:
        objective += program.entry_weight * cp.sum(cp.abs(choi))
    constraints = [choi >> 0, traces @ coordinates == np.eye(sensing.dims[0]).ravel()]
    constraints += [cp.imag(choi) == 0] * program.real
    # In units of mu_2 the objective is of order one, which the solver's tolerances assume.
    problem = cp.Problem(cp.Minimize(objective / program.corruption_weight), constraints)
    problem.solve(cp.SCS, eps=_SCS_MARGIN * tolerance, max_iters=max_iterations)
    if choi.value is None:
        raise ValueError(
            Advice(
                f"cvxpy found no solution ({problem.status}). {remedies.MORE_ITERATIONS}, or use "
                "solver='admm'.",
                remedies.MORE_ITERATIONS,
            )
        )
    weights, vectors = np.linalg.eigh(choi.value)
    positive = (vectors * weights.clip(0)) @ dagger(vectors)
    found = normalised(program.from_basis(positive), sensing.dims)
    return Solution(found, [program.objective(found)], problem.status == cp.OPTIMAL)


def _dense_rows(program: Program) -> tuple[Any, Any]:
    """Return Phi and the output trace as matrices, which act on the variable's real vector."""
    sensing = program.sensing
    inputs, outputs = sensing.dims
    require_memory(
        _CVXPY_BYTES_PER_ENTRY * len(sensing) * (inputs * outputs) ** 2,
        f"cvxpy's sensing matrix for {len(sensing)} values",
        "Use solver='admm', which builds none.",
    )

    def rows(lefts: Array, rights: Array) -> Any:
        products = (np.kron(*pair) for pair in zip(lefts, rights, strict=True))
        dense = np.array([real_vectors(program.to_basis(matrix)) for matrix in products])
        return csr_array(np.where(np.abs(dense) > _REGULARISER * np.abs(dense).max(), dense, 0))

    states, observables = (
        hermitian_matrices(sensing.states),
        hermitian_matrices(sensing.observables),
    )
    identities = np.broadcast_to(np.eye(outputs), (inputs**2, outputs, outputs))
    return (
        rows(states[sensing.state_of], observables[sensing.observable_of]),
        rows(hermitian_matrices(np.eye(inputs**2)), identities),
    )
