"""The linear step of the convex solver: a trace-preserving matrix near given values."""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import LinearOperator, cg

from ..support.checks import Array
from .sensing import Sensing

# Up to this many values, factorising their Gram matrix is the quickest way, and takes 100 MB.
_MAX_GRAM = 2500
# Otherwise each step cuts the error of the last by this factor, and the outer loop does the rest.
_CG_REDUCTION, _CG_STEPS = 1e-2, 30


class Projection:
    """Minimises |J - guess|^2 + stiffness |Phi(J) - values|^2 over trace-preserving J.

    Preserving the trace fixes the part of the transfer matrix along the output's identity. The
    rest is free, and sees only the traceless part of each observable.
    """

    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        inputs, outputs = sensing.dims
        self._identity = np.eye(outputs).ravel() / np.sqrt(outputs)
        self._fixed = np.outer(np.eye(inputs).ravel() / np.sqrt(outputs), self._identity)
        self._traceless = self._free(sensing.observables)
        self._factor: tuple[float, Array] | None = None
        self._last = np.zeros(self._fixed.size)

    @property
    def gain(self) -> float:
        """The mean squared norm of a row of Phi, on the free part."""
        sensing = self._sensing
        states = np.sum(sensing.states**2, axis=1)[sensing.state_of]
        return float(np.mean(states * np.sum(self._traceless**2, axis=1)[sensing.observable_of]))

    def __call__(self, guess: Array, values: Array, stiffness: float) -> tuple[Array, Array]:
        """Return the minimiser and its values."""
        sensing = self._sensing
        transfer = self._free(sensing.transfer(guess)) + self._fixed
        residuals = values - sensing.apply_transfer(transfer)
        if len(sensing) <= _MAX_GRAM:
            # For one vector, this is several times as fast as LAPACK's Cholesky solver.
            factor = self._factorised(stiffness)
            slopes = dtrsv(factor, dtrsv(factor, residuals, trans=1))
            return sensing.choi(transfer + self._pull_back(slopes)), values - slopes / stiffness
        transfer += self._iterate(self._pull_back(residuals), stiffness)
        return sensing.choi(transfer), sensing.apply_transfer(transfer)

    def _free(self, rows: Array) -> Array:
        return rows - (rows @ self._identity)[:, None] * self._identity

    def _pull_back(self, slopes: Array) -> Array:
        return self._free(self._sensing.adjoint_transfer(slopes))

    def _factorised(self, stiffness: float) -> Array:
        """Return the Cholesky factor of Phi Phi^T + 1 / stiffness, which is a Hadamard product."""
        if self._factor is None or self._factor[0] != stiffness:
            sensing = self._sensing
            gram = (sensing.states @ sensing.states.T)[sensing.state_of][:, sensing.state_of]
            overlaps = self._traceless @ self._traceless.T
            gram *= overlaps[sensing.observable_of][:, sensing.observable_of]
            gram.flat[:: len(gram) + 1] += 1 / stiffness
            self._factor = stiffness, cholesky(gram.T, overwrite_a=True, check_finite=False)
        return self._factor[1]

    def _iterate(self, gradient: Array, stiffness: float) -> Array:
        """Solve (Phi^T Phi + 1 / stiffness) X = gradient, from the last solution."""
        shape, square = gradient.shape, (gradient.size,) * 2
        left, right, curvatures = self._kronecker

        def normal(flat: Array) -> Array:
            values = self._sensing.apply_transfer(flat.reshape(shape))
            return self._pull_back(values).ravel() + flat / stiffness

        def precondition(flat: Array) -> Array:
            scaled = left.T @ flat.reshape(shape) @ right / (curvatures + 1 / stiffness)
            return self._free(left @ scaled @ right.T).ravel()

        self._last += cg(
            LinearOperator(square, normal, dtype=float),
            gradient.ravel() - normal(self._last),
            rtol=_CG_REDUCTION,
            maxiter=_CG_STEPS,
            M=LinearOperator(square, precondition, dtype=float),
        )[0]
        return self._last.reshape(shape)

    @cached_property
    def _kronecker(self) -> tuple[Array, Array, Array]:
        """The eigensystem that Phi^T Phi would have if every state met every observable."""
        sensing = self._sensing
        (first, left), (second, right) = (
            np.linalg.eigh((rows.T * np.bincount(used, minlength=len(rows))) @ rows)
            for rows, used in (
                (sensing.states, sensing.state_of),
                (self._traceless, sensing.observable_of),
            )
        )
        return left, right, np.outer(first, second).clip(0) / len(sensing)
