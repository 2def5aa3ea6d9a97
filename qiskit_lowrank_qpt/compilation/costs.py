"""The costs of Linh, Hai and Ho, each with its gradient. ``probes`` (m, d) are the kets W|0>."""

import numpy as np

from ..data.expectation_data import ExpectationData, as_matrices
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..fitting.deviance import Deviance, SquaredError
from ..fitting.transfer import stacked_columns, through_transfer, transfer_matrix
from ..models.forward import Evaluation, ForwardModel, Loss
from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..optimize.descent import Cost
from ..support.checks import Array

# No direction of the output weighs more than 1 / this in the Choi cost. Directions that the
# channel shrinks to less than its square root count as lost.
_DAMPING = 0.03
# Probes are taken in blocks of this many, so that their images stay in the processor's cache.
_BLOCK_PROBES = 256


class KrausCost:
    """Eq. 2: one less the mean square of the chance that a probe returns, as a `Cost`.

    In the forward order that chance is Tr[K(psi) E(psi)] for the ``process`` E. In the ``inverse``
    order it is <psi| G(K(psi)) |psi> for the ``process`` G. K has no white part.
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
        inverse = np.linalg.pinv(transfer_matrix(kraus, white))
        finals = outputs @ inverse.T
        misses = 1 - np.sum(states.conj() * finals, axis=1).real
        slope = 2 * dagger(inverse) @ ((states.T * misses) @ finals.conj()) / len(states)
        return through_transfer(float(np.mean(misses**2)), slope, kraus, white)

    return cost


def measurement_cost(data: ProcessData | ExpectationData, readout: ReadoutModel | None) -> Cost:
    """Return Eq. 14, the squared distance from predicted to measured values, for each setting."""
    if isinstance(data, ExpectationData):
        return _expectation_cost(data)
    return _count_cost(data, readout, SquaredError(data), len(data) * data.dim)


def likelihood_cost(data: ProcessData, readout: ReadoutModel | None) -> Cost:
    """Return the deviance for each shot."""
    return _count_cost(data, readout, Deviance(data), float(data.shots.sum()))


def _count_cost(data: ProcessData, readout: ReadoutModel | None, loss: Loss, scale: float) -> Cost:
    model = ForwardModel(data.states, data.bases, readout)

    def cost(kraus: Array, white: float) -> Evaluation:
        value, gradient, white_gradient = model.evaluate(kraus, white, loss)
        return Evaluation(value / scale, gradient / scale, white_gradient / scale)

    return cost


def _expectation_cost(data: ExpectationData) -> Cost:
    states, observables = as_matrices(data.states), as_matrices(data.observables)
    whitened = (np.einsum("sii->s", states) * np.einsum("sii->s", observables)).real / data.dim
    # Observables come in any units, and the cost must not.
    scale = float(data.values @ data.values) or 1.0

    def cost(kraus: Array, white: float) -> Evaluation:
        pulled = (observables @ kraus[:, None] @ states).reshape(len(kraus), len(states), -1)
        coloured = (pulled @ kraus.conj().reshape(len(kraus), -1, 1)).real.sum(axis=(0, 2))
        residuals = (1 - white) * coloured + white * whitened - data.values
        slopes = 2 * residuals / scale
        gradient = 2 * (1 - white) * (slopes @ pulled).reshape(kraus.shape)
        value, white_gradient = slopes @ residuals / 2, slopes @ (whitened - coloured)
        return Evaluation(float(value), gradient, float(white_gradient))

    return cost
