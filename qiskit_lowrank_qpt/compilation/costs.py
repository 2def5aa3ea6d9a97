"""The costs of Linh, Hai and Ho, each with its gradient. ``probes`` (m, d) are the kets W|0>."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ..data.expectation_data import as_matrices
from ..data.readout import ReadoutModel
from ..fitting.deviance import SquaredError, SquaredResiduals
from ..fitting.transfer import stacked_columns, through_transfer, transfer_matrix
from ..models.forward import Evaluation
from ..models.kraus import ChannelSpace
from ..models.model import Fit, Loss
from ..models.readings import Data, of_kind, readings
from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..optimize.descent import DEFAULT_MAX_ITERATIONS, descend
from ..optimize.lbfgs import minimize
from ..support.checks import Array
from ..support.threads import single_threaded_blas

Cost: TypeAlias = Callable[[Array, float], Evaluation]
"""From Kraus operators and a depolarising weight to a value of order one, and its gradient."""

# No direction of the output weighs more than 1 / this in the Choi cost. Directions that the
# channel shrinks to less than its square root count as lost.
_DAMPING = 0.03
# With this much damping the Choi cost is all but a plain distance, which has no false minima.
_WARM_UP_DAMPING, _WARM_UP_STEPS = 100.0, 30
# Probes are taken in blocks of this many, so that their images stay in the processor's cache.
_BLOCK_PROBES = 256
# An inverse with a larger entry may hold amplified rounding, which a pseudoinverse leaves out.
_LARGEST_INVERSE = 1e10
# A quasi-Newton search ends when five steps gain less than this share of the cost, or this much,
# which is rounding. A plain descent settles for about as much.
_TOLERANCE, _ROUNDING = 1e-5, 1e-14


class KrausCost:
    """Eq. 2: one less the mean square of the chance that a probe returns, as a `Cost`.

    In the forward order that chance is Tr[K(psi) E(psi)] for the ``process`` E. In the ``inverse``
    order it is <psi| G(K(psi)) |psi> for the ``process`` G. K has no depolarising part.
    """

    def __init__(self, process: LowRankChannel, probes: Array, *, inverse: bool = False) -> None:
        operators = dagger(process.kraus) if inverse else process.kraus
        coloured = np.sqrt(1 - process.depolarizing)
        self._images = coloured * np.einsum("kij,mj->mki", operators, probes)
        self._probes, self._white = probes, process.depolarizing / process.dim

    def returns(self, kraus: Array) -> Array:
        """Return the chance (m,) that each probe returns."""
        return self._overlaps(kraus, slice(None))[1]

    def __call__(self, kraus: Array, white: float = 0.0) -> Evaluation:
        """Return the cost and its gradient."""
        total, size, dim = 0.0, len(self._probes), kraus.shape[-1]
        gradient = np.zeros((len(kraus) * dim, dim), complex)
        for first in range(0, size, _BLOCK_PROBES):
            rows = slice(first, first + _BLOCK_PROBES)
            overlaps, returns = self._overlaps(kraus, rows)
            pulled = (returns[:, None, None] * overlaps) @ self._images[rows]
            gradient += pulled.reshape(len(returns), -1).T @ self._probes[rows].conj()
            total += np.sum(1 - returns**2)
        return Evaluation(total / size, -4 / size * gradient.reshape(kraus.shape), 0.0)

    def _overlaps(self, kraus: Array, rows: slice) -> tuple[Array, Array]:
        dim = kraus.shape[-1]
        outputs = (self._probes[rows] @ kraus.reshape(-1, dim).T).reshape(-1, len(kraus), dim)
        overlaps = outputs @ dagger(self._images[rows])
        return overlaps, np.sum(np.abs(overlaps) ** 2, axis=(1, 2)) + self._white


def measured_returns(measured: Array, probes: Array, kraus: Array) -> Array:
    """Return the chance (m,) that each probe returns, for the ``measured`` transfer matrix."""
    states = stacked_columns(as_matrices(probes))
    return np.sum((states @ measured.T).conj() * (states @ transfer_matrix(kraus).T), axis=1).real


def return_cost(measured: Array, probes: Array) -> Cost:
    """Return `KrausCost` for a ``measured`` transfer matrix, which need not be a channel's."""
    states = stacked_columns(as_matrices(probes))
    outputs = states @ measured.T

    def cost(kraus: Array, white: float) -> Evaluation:
        returns = np.sum(outputs.conj() * (states @ transfer_matrix(kraus).T), axis=1).real
        slope = -2 * (outputs.T * returns) @ states.conj() / len(states)
        # Noise can take a chance beyond one. The descent needs a positive cost, so one is added.
        return through_transfer(float(np.mean(2 - returns**2)), slope, kraus, 0.0)

    return cost


def choi_cost(measured: Array, probes: Array | None = None, damping: float = _DAMPING) -> Cost:
    """Return Eq. 5 as a distance, for the ``measured`` transfer matrix E and the trainable S.

    Where S is invertible, rho_f - rho_in = S^-1 (E - S) rho_in. The cost is the mean square of that
    with (S S^H + damping)^-1 in place of (S S^H)^-1. A pseudoinverse would ignore whatever S
    erases, and so could not learn a singular channel. This cost is zero only at S = E.

    Without ``probes``, the mean is over all pure states.
    """
    identity = np.eye(len(measured))
    if probes is None:
        dim = round(len(measured) ** 0.5)
        trace = np.eye(dim).ravel()
        moment = (identity + np.outer(trace, trace)) / (dim * (dim + 1))
    else:
        states = stacked_columns(as_matrices(probes))
        moment = states.T @ states.conj() / len(states)

    def cost(kraus: Array, white: float) -> Evaluation:
        transfer = transfer_matrix(kraus, white)
        error = measured - transfer
        weighted = np.linalg.solve(transfer @ dagger(transfer) + damping * identity, error)
        pull = weighted @ moment
        slope = -2 * (pull + pull @ (dagger(weighted) @ transfer))
        return through_transfer(float(np.vdot(error, pull).real), slope, kraus, white)

    return cost


def scalar_cost(measured: Array, probes: Array) -> Cost:
    """Return the mean of (1 - p)^2, where p = Tr[rho_in S^+ E(rho_in)] is the scalar of Eq. 6.

    The paper's 1 - p^2 has no lower bound, since p is no probability. Both vanish at p = 1.
    """
    states = stacked_columns(as_matrices(probes))
    outputs = states @ measured.T

    def cost(kraus: Array, white: float) -> Evaluation:
        inverse = _pseudoinverse(transfer_matrix(kraus, white))
        finals = outputs @ inverse.T
        misses = 1 - np.vecdot(states, finals).real
        pull = states.T @ (misses[:, None] * finals.conj())
        slope = 2 / len(states) * dagger(inverse) @ pull
        return through_transfer(float(misses @ misses) / len(states), slope, kraus, white)

    return cost


def _pseudoinverse(matrix: Array) -> Array:
    """Return the pseudoinverse. Most channels have a plain inverse, which is far cheaper."""
    with suppress(np.linalg.LinAlgError):
        if np.abs(inverse := np.linalg.inv(matrix)).max() < _LARGEST_INVERSE:
            return inverse
    return np.linalg.pinv(matrix)


def measurement_cost(data: Data, readout: ReadoutModel | None) -> Cost:
    """Return Eq. 14, the squared distance from predicted to measured values, for each setting."""
    # Observables come in any units, and the cost must not.
    scale = of_kind(data, len(data) * data.dim, float(np.sum(readings(data).observed ** 2)) or 1.0)
    return scaled_cost(data, readout, of_kind(data, SquaredError, SquaredResiduals)(data), scale)


def scaled_cost(data: Data, readout: ReadoutModel | None, loss: Loss, scale: float) -> Cost:
    """Return ``loss`` of the predictions for ``data``, divided by ``scale``."""
    model = readings(data, readout).forward

    def cost(kraus: Array, white: float) -> Evaluation:
        value, gradient, white_gradient = model.evaluate(kraus, white, loss)
        return Evaluation(value / scale, gradient / scale, white_gradient / scale)

    return cost


def warmed_up(
    start: LowRankChannel, measured: Array, probes: Array | None, retraction: str
) -> LowRankChannel:
    """Return a start that no singular channel parts from the truth: the Choi cost peaks there."""
    cost = choi_cost(measured, probes, _WARM_UP_DAMPING)
    return train(cost, start, retraction, _WARM_UP_STEPS, balanced=True).process


def train(
    cost: Cost,
    start: LowRankChannel,
    retraction: str = "cayley",
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    *,
    fit_white: bool = False,
    balanced: bool = False,
    quasi_newton: bool = False,
) -> Fit:
    """Minimise ``cost`` by Riemannian descent from ``start``.

    Args:
        fit_white: Whether the channel has a depolarising part.
        balanced: Whether weak Kraus operators take longer steps. That suits a cost which is a
            squared distance between channels, and so is nearly flat in those operators.
        quasi_newton: Whether to take L-BFGS steps, which are always balanced. That suits the scalar
            cost, along whose nearly flat valleys a plain descent creeps for thousands of steps.
    """
    space = ChannelSpace(start.rank, start.dim, retraction)

    def objective(point: Array) -> tuple[float, Array]:
        value, by_kraus, by_white = cost(*space.parameters(point))
        return value, space.gradient(point, by_kraus, by_white)

    point = space.point(start)
    point[-1] *= fit_white  # At zero the angle has no slope, and stays there.
    with single_threaded_blas():
        if quasi_newton:
            found = minimize(
                objective,
                space,
                point,
                tolerance=_TOLERANCE,
                max_iterations=max_iterations,
                floor=_ROUNDING,
            )
        else:
            found = descend(objective, space, point, max_iterations, balanced)
        kraus, white = space.parameters(found.point)
        return Fit(LowRankChannel(kraus, white * fit_white), found.history, found.converged)


def with_lost_probes(fit: Fit, returns: Array) -> Fit:
    """Return ``fit`` with the probes that noise takes away as its depolarising part.

    No choice of operators brings them back, and the result must claim no more purity than that.
    """
    dim = fit.process.dim
    white = float(np.clip((1 - returns.mean()) * dim / (dim - 1), 0, 1))
    return Fit(LowRankChannel(fit.process.kraus, white), fit.history, fit.converged)
