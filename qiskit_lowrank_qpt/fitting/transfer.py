"""Transfer matrices S (d^2, d^2), which act on stacked columns as Qiskit's ``SuperOp`` does."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..data.readout import ReadoutModel
from ..models.forward import Evaluation
from ..models.readings import Data, readings
from ..operators.channel import LowRankChannel
from ..operators.linalg import complex_normal, dagger
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory

# Settings that need more steps than this are so ill conditioned that shot noise would swamp S.
_MAX_STEPS = 1000
_RESIDUAL = 1e-10
# A random map that is recovered this well has no part that the settings miss.
_RECOVERED = 1e-5
# No outcome counts as rarer than this many counts, since the guide is only an estimate.
_PRIOR_COUNTS = 2.0


def stacked_columns(matrices: Array) -> Array:
    """Return each of ``matrices`` (..., d, d) as a vector (..., d^2)."""
    return matrices.swapaxes(-1, -2).reshape(*matrices.shape[:-2], -1)


def transfer_matrix(kraus: Array, white: float = 0.0) -> Array:
    """Return S of the channel with these operators and this depolarising weight."""
    flat = kraus.reshape(len(kraus), -1)
    return (1 - white) * _reshuffled(dagger(flat) @ flat) + white * _whitening(kraus.shape[-1])


def through_transfer(value: float, slope: Array, kraus: Array, white: float) -> Evaluation:
    """Return the gradient of a cost that a change dS changes by Re <slope, dS>."""
    flat, reshuffled = kraus.reshape(len(kraus), -1), _reshuffled(slope)
    gradient = flat @ (reshuffled + dagger(reshuffled))
    white_slope = np.vdot(slope, _whitening(kraus.shape[-1])) - np.vdot(gradient, flat) / 2
    return Evaluation(value, (1 - white) * gradient.reshape(kraus.shape), float(white_slope.real))


class LinearInversion:
    """The least-squares transfer matrix of some data, which need not be a physical one."""

    def __init__(self, data: Data, readout: ReadoutModel | None) -> None:
        seen = readings(data, readout)
        require_memory(
            COMPLEX_BYTES * data.dim**2 * (3 * (seen.observed.size + len(data)) + 16 * data.dim**2),
            f"Inverting {len(data)} settings in dimension {data.dim}",
            "Use cost='auto'.",
        )
        rows = slice(None) if seen.shots is None else seen.shots > 0
        self._shots = None if seen.shots is None else seen.shots[rows, None]
        states, effects, self._values = (part[rows] for part in seen.dense_rows())
        self._states, self._effects = stacked_columns(states), stacked_columns(effects)
        self._shape = (data.dim**2, data.dim**2)

    def is_determined(self) -> bool:
        """Return whether the settings fix every linear map. Any generic map will tell."""
        generic = complex_normal(np.random.default_rng(0), self._shape)
        return bool(np.abs(self._solve(self._predict(generic)) - generic).max() < _RECOVERED)

    def estimate(self, guide: LowRankChannel | Array) -> Array:
        """Return S, with each count weighted by the shot noise that ``guide`` expects of it.

        Rare outcomes have little noise, and it is they that fix a channel's small eigenvalues.
        ``guide`` is a channel, or the transfer matrix of an earlier estimate.
        """
        guess = guide
        if isinstance(guess, LowRankChannel):
            guess = transfer_matrix(guess.kraus, guess.depolarizing)
        predicted, weights = self._predict(guess), np.ones(1)
        if self._shots is not None:
            weights = self._shots / (predicted.real.clip(0) + _PRIOR_COUNTS / self._shots)
        return guess + self._solve(self._values - predicted, weights)

    def _predict(self, transfer: Array) -> Array:
        outputs = (self._states @ transfer.T).conj()
        return (self._effects @ outputs[:, :, None])[:, :, 0].conj()

    def _adjoint(self, values: Array) -> Array:
        return ((values[:, None, :] @ self._effects)[:, 0].T @ self._states.conj()).ravel()

    def _solve(self, values: Array, weights: Array | float = 1.0) -> Array:
        def normal(vector: Array) -> Array:
            return self._adjoint(weights * self._predict(vector.reshape(self._shape)))

        operator = LinearOperator((self._shape[0] ** 2,) * 2, normal, dtype=complex)
        solution = cg(operator, self._adjoint(weights * values), rtol=_RESIDUAL, maxiter=_MAX_STEPS)
        return solution[0].reshape(self._shape)


def _reshuffled(matrix: Array) -> Array:
    dim = round(len(matrix) ** 0.5)
    return matrix.reshape((dim,) * 4).swapaxes(1, 2).reshape(matrix.shape)


def _whitening(dim: int) -> Array:
    identity = np.eye(dim).ravel()
    return np.outer(identity, identity) / dim
