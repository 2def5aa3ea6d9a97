"""Error bars of a fitted generator, and a test of its constancy, from the Fisher information."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, expm, null_space
from scipy.special import chdtrc

from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_coefficients, pauli_sum
from ..support.checks import Array
from .model import GeneratorFit, GeneratorModel, pack, pack_gradient
from .propagation import Propagators, real_generator

# Mixing the jump operators changes nothing, so the information is singular. With this much added,
# relative to its largest entry, whatever the data leaves open gets a huge error bar.
_RIDGE = 1e-11
# A drift that the other parameters can mimic but for this share of its information is not tested.
_TESTABLE = 1e-6


class Linearised(NamedTuple):
    """Some real ``values`` (m,), with their gradients in H (m, d, d) and the J_k (m, k, d, d)."""

    values: Array
    by_hamiltonian: Array
    by_jumps: Array


class Drift(NamedTuple):
    """The chance of the apparent change over time of a constant generator, and its size.

    The size is the relative spread over the times that is left after two standard errors.
    """

    p_value: float
    size: float


class GeneratorErrors:
    """The uncertainty of ``fit``, for data that scatters ``dispersion`` times as shot noise does.

    Args:
        refused: The fit with one more jump. That jump may be real but weak, so what it would
            change is added to each error bar.
    """

    def __init__(
        self,
        model: GeneratorModel,
        fit: GeneratorFit,
        refused: GeneratorFit | None,
        dispersion: float,
    ) -> None:
        self._fit, self._refused, self._dispersion = fit, refused, dispersion
        # Scaling the parameters of H, or those of the J_k, gives the two drifts of each time.
        point, size = pack(fit), fit.generator.dim**2
        scalings = np.zeros((len(point), 2))
        scalings[:size, 0] = point[:size]
        jumps = slice(size, len(point) - fit.angles.size)
        scalings[jumps, 1] = point[jumps] / 2
        num_times = len(model.evolution.times)
        self._overlaps = np.zeros((num_times, 2, len(point)))
        self._scores = np.zeros((num_times, 2))
        information = np.diag(model.calibration_information(fit))
        for index, jacobian, residuals in model.whitened(fit):
            information += jacobian.T @ jacobian
            drifts = jacobian @ scalings
            self._overlaps[index] += drifts.T @ jacobian
            self._scores[index] += residuals @ drifts
        self._drift_information = np.einsum("tap,pa->ta", self._overlaps, scalings)
        information[np.diag_indices_from(information)] += _RIDGE * max(information.max(), _RIDGE)
        factor = cho_factor(information, overwrite_a=True)
        self._covariance = cho_solve(factor, np.eye(len(point)), overwrite_b=True)

    def of(self, quantity: Callable[[Lindbladian], Linearised]) -> tuple[Array, Array]:
        """Return the values of ``quantity`` with their standard errors."""
        values, by_hamiltonian, by_jumps = quantity(self._fit.generator)
        by_angles = np.zeros((len(values), self._fit.angles.size))
        gradients = pack_gradient(by_hamiltonian, by_jumps, by_angles)
        variances = self._dispersion * np.sum(gradients @ self._covariance * gradients, axis=1)
        if self._refused is not None:
            shifted = quantity(self._refused.generator).values[: len(values)]
            variances[: len(shifted)] += (shifted - values[: len(shifted)]) ** 2
        return values, np.sqrt(np.maximum(variances, 0))

    def drifts(self) -> list[Drift]:
        """Test whether H, and then the dissipator, keep their size over time, by Rao's score."""
        return [self._drift(part) for part in range(2)]

    def _drift(self, part: int) -> Drift:
        overlaps, own = self._overlaps[:, part], self._drift_information[:, part]
        # Changing the size at all times alike is no drift. Rounding alone would not remove it.
        contrasts = np.eye(len(own))[:, own > 0] @ null_space(np.ones((1, np.sum(own > 0))))
        information = np.diag(own) - overlaps @ self._covariance @ overlaps.T
        values, vectors = np.linalg.eigh(contrasts.T @ information @ contrasts)
        if not (testable := values > _TESTABLE * own.max()).any():
            return Drift(1.0, 0.0)
        values, vectors = values[testable], contrasts @ vectors[:, testable]
        scores = self._scores[:, part] @ vectors
        statistic = np.sum(scores**2 / values) / self._dispersion
        changes = (vectors @ (scores / values))[own > 0]
        margins = 2 * np.sqrt(self._dispersion * vectors**2 @ (1 / values))[own > 0]
        size = (changes - margins).max() - (changes + margins).min()
        return Drift(float(chdtrc(len(values), statistic)), max(float(size), 0.0))


def hamiltonian_components(generator: Lindbladian) -> Linearised:
    """Return the Pauli coefficients of H, or without qubits its components on a like basis."""
    dim = generator.dim
    if generator.num_qubits is None:
        units = np.eye(dim**2).reshape(-1, dim, dim) * (0.5 + 0.5j) * np.sqrt(dim)
        basis = units + units.conj().swapaxes(1, 2)
        basis -= np.trace(basis, axis1=1, axis2=2)[:, None, None] * np.eye(dim) / dim
    else:
        basis = pauli_sum(np.eye(dim**2))[1:]
    values = np.einsum("pab,ba->p", basis, generator.hamiltonian).real / dim
    return Linearised(values, basis / dim, np.zeros((len(basis), generator.num_jumps, dim, dim)))


def jump_rates(generator: Lindbladian) -> Linearised:
    """Return Tr(J_k^H J_k) for each jump."""
    count, dim = generator.num_jumps, generator.dim
    by_jumps = 2 * np.eye(count)[:, :, None, None] * generator.jump_operators
    return Linearised(generator.rates, np.zeros((count, dim, dim)), by_jumps)


def relaxation_rates(generator: Lindbladian) -> Linearised:
    """Return 1 / T1 of each qubit and then 1 / T2: how fast the jumps shrink <Z>, and <X> and <Y>.

    A Pauli operator decays at twice the weight of the jumps' terms that anticommute with it.
    """
    dim, jumps = generator.dim, generator.jump_operators
    letters = np.arange(dim**2) >> 2 * np.arange(generator.num_qubits or 0)[:, None] & 3
    weights = np.concatenate([np.array([0, 2, 2, 0])[letters], np.array([0, 1, 1, 2])[letters]])
    flat = np.zeros((len(weights), dim, dim))
    if not len(jumps) or not len(weights):
        return Linearised(np.zeros(len(flat)), flat, np.zeros((len(flat), *jumps.shape)))
    terms = pauli_coefficients(jumps)
    values = weights @ np.sum(np.abs(terms) ** 2, axis=0)
    return Linearised(values, flat, 2 * pauli_sum(weights[:, None] * terms) / dim)


def step_fidelity(generator: Lindbladian, target: Lindbladian, time: float) -> Linearised:
    """Return the process fidelity of exp(time L) to the evolution under the target's H alone."""
    jumps = generator.jump_operators
    ideal = expm(time * real_generator(target.hamiltonian, jumps[:0])) / generator.dim**2
    propagators = Propagators(generator.hamiltonian, jumps, np.array([time]))
    slopes = propagators.pull_back([ideal])
    value = np.vdot(ideal, propagators.matrices[0])
    return Linearised(np.array([value]), slopes.hamiltonian[None], slopes.jumps(jumps)[None])
