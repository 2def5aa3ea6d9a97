"""The numbers that describe each gate's error, with bars from the scatter of the sequences."""

from collections.abc import Mapping

import numpy as np
from qiskit.quantum_info import PTM, Choi
from scipy.linalg import sqrtm
from scipy.optimize import minimize

from ..support.checks import Array
from ..support.threads import shared_product
from .gauge import narrowed_directions
from .search import GateSetFit
from .terms import ANGLE, RATE, Exponential, Terms, z_transfers

# A sequence's leverage is capped here. Beyond it, the residual says little about the scatter.
_MOST_LEVERAGE = 0.9
_ROUNDING = 1e-12
# A gate's likely distance from the truth is a mean over this many random errors.
_DRAWS = 16


class GateSetErrors:
    """The uncertainty of ``fit``.

    An estimate errs through the noise of the counts, and through the prior, which alone decides the
    gauge. The first part is the larger of shot noise and a sandwich estimate from the residuals.

    Attributes:
        num_parameters: The effective number of parameters that the data determines.
    """

    def __init__(self, fit: GateSetFit) -> None:
        self._fit = fit
        rows = fit.jacobian.reshape(fit.residuals.size, -1)
        self._influences = shared_product(rows, fit.covariance).reshape(fit.jacobian.shape)
        leverages = np.einsum("sop,sop->so", self._influences, fit.jacobian)
        self.num_parameters = float(leverages.sum())
        self._residuals = fit.residuals / np.sqrt(1 - leverages.clip(0, _MOST_LEVERAGE))
        model = fit.model
        rates = [
            part.start + np.flatnonzero(terms.kind == RATE)
            for terms, part in zip(model.terms, model.slices, strict=False)
        ]
        positive = np.concatenate([*rates, model.chances.ravel()])
        # The error that the prior leaves in each parameter, as a sum of independent unit errors.
        pulls = fit.covariance[positive] / fit.widths
        noise = np.linalg.norm(self._influences[:, :, positive], axis=(0, 1)) + _ROUNDING
        to_coordinates, moments = narrowed_directions(fit.point[positive], noise, pulls @ pulls.T)
        self._open, self._narrowing = pulls.T @ to_coordinates, moments - np.eye(len(moments))

    def variances(self, gradients: Array, part: slice | Array) -> Array:
        """Return the variances (m,) of functions with ``gradients`` in a ``part`` of the point."""
        influences = self._influences[:, :, part] @ gradients.T
        shot_noise = np.sum(influences**2, axis=(0, 1))
        scatter = np.sum(np.einsum("so,som->sm", self._residuals, influences) ** 2, axis=0)
        pulls = gradients @ self._fit.covariance[part] / self._fit.widths
        along = pulls @ self._open
        prior = np.sum(pulls**2, axis=1) + np.sum(along @ self._narrowing * along, axis=1)
        return np.maximum(shot_noise, scatter) + prior.clip(0)

    def of_ends(self) -> Array:
        """Return the values and errors (2, qubits, 3) of each qubit's three chances."""
        chances = self._fit.model.chances
        variances = self.variances(np.eye(chances.size), chances.ravel())
        return np.stack([self._fit.point[chances], np.sqrt(variances).reshape(chances.shape)])

    def of_gate(self, gate: int) -> Mapping[str, Array]:
        """Return the numbers of one gate by name, each as its values and errors (2, ...)."""
        terms, part = self._fit.model.terms[gate], self._fit.model.slices[gate]
        values, size, is_angle = self._fit.point[part], 4**terms.num_qubits, terms.kind == ANGLE
        by_pauli = np.arange(1, size)[:, None] == terms.first
        angles, rates = 1.0 * (by_pauli & is_angle), 1.0 * (by_pauli & (terms.kind == RATE))
        z_rows, relaxation = 3 * 4 ** np.arange(terms.num_qubits) - 1, terms.relaxation
        # What relaxation and dephasing leave. X and Y each take a quarter of the first.
        others = rates.copy()
        others[z_rows] = 0
        for row, own in zip(z_rows + 1, relaxation, strict=True):
            others[[row // 3 - 1, 2 * row // 3 - 1]] -= own / 4
        linear = {
            "rotations": angles,
            "pauli_errors": rates,
            "relaxation": relaxation,
            "dephasing": rates[z_rows],
            "other_errors": others,
            "other_total": others.sum(axis=0, keepdims=True),
        }
        found = {
            name: np.stack([rows @ values, np.sqrt(self.variances(rows, part))])
            for name, rows in linear.items()
        }
        found["other_total"] = found["other_total"][:, 0]
        z_angles = _best_z_angles(
            Exponential(terms, values, np.eye(size)).matrix, angles[z_rows] @ values
        )
        found["z_angles"] = np.stack([z_angles, found["rotations"][1, z_rows]])
        found["channel_error"] = np.array([self._channel_error(terms, part), 0.0])
        return found | self._fidelities(terms, part, z_angles, found["rotations"][1] ** 2)

    def _channel_error(self, terms: Terms, part: slice) -> float:
        """Return the trace distance by which the gate's Choi matrix is likely to be wrong."""
        # The seed is fixed, so that equal counts give equal errors.
        rng, covariance = np.random.default_rng(0), self._fit.covariance[part]
        residuals = self._residuals * rng.choice([-1, 1], (_DRAWS, len(self._residuals), 1))
        noise = np.tensordot(residuals, self._influences[:, :, part])
        prior = rng.normal(size=(_DRAWS, len(self._fit.widths)))
        along = prior @ self._open
        narrowed = (
            along @ (sqrtm(self._narrowing + np.eye(along.shape[1])).real - np.eye(along.shape[1]))
            if along.size
            else along
        )
        prior += narrowed @ self._open.T
        changes = (
            Choi(PTM(terms.generator(one))).data
            for one in noise + prior / self._fit.widths @ covariance.T
        )
        sizes = [np.abs(np.linalg.eigvalsh(one)).sum() for one in changes]
        return float(np.sqrt(np.mean(np.square(sizes)))) / 2 ** (terms.num_qubits + 1)

    def _fidelities(
        self, terms: Terms, part: slice, z_angles: Array, noise: Array
    ) -> dict[str, Array]:
        """Return what is not linear in the terms. ``noise`` is the variance of each angle."""
        values, identity = self._fit.point[part], np.eye(4**terms.num_qubits)
        whole = Exponential(terms, values, identity)
        decay = Exponential(terms, values * (terms.kind != ANGLE), identity)
        turned = z_transfers(z_angles[None])[0]
        unital = np.pad(whole.matrix[1:, 1:], (1, 0)) / (len(identity) - 1)
        slopes = np.stack([identity / len(identity), turned / len(identity), unital])
        fidelity, up_to_z, unitarity = np.tensordot(slopes, whole.matrix)
        by_fidelity, by_z, by_unitarity = whole.pull_back(slopes)
        by_coherent = decay.pull_back(slopes[:1])[0] * (terms.kind != ANGLE) - by_fidelity
        # Noise in the angles passes for a rotation, and their squares scatter even about zero.
        coherent = max(np.trace(decay.matrix) / len(identity) - fidelity - noise.sum() / 4, 0.0)
        curved = (noise.sum() / 4) ** 2 + np.sum(noise**2) / 8
        infidelity = max(1 - fidelity, np.sqrt(curved), np.finfo(float).eps)
        share = min(coherent / infidelity, 1.0)
        # Where a true rate is zero, noise can only raise it. What positivity added counts as error.
        lifted = curved + (by_fidelity @ (values - self._fit.unconstrained[part])) ** 2
        quantities = {
            "infidelity": (1 - fidelity, by_fidelity, lifted),
            "fidelity_up_to_z": (up_to_z, by_z, lifted),
            "coherent_infidelity": (coherent, by_coherent, curved),
            "coherent_fraction": (
                share,
                (by_coherent + share * by_fidelity) / infidelity,
                curved / infidelity**2,
            ),
            "unitarity": (unitarity, 2 * by_unitarity, 0.0),
        }
        numbers, gradients, floors = map(np.array, zip(*quantities.values(), strict=True))
        errors = np.sqrt(self.variances(gradients, part) + floors)
        return dict(zip(quantities, np.column_stack([numbers.clip(0, 1), errors]), strict=True))


def _best_z_angles(error: Array, start: Array) -> Array:
    """Return the Z rotation of each qubit that is nearest to a transfer matrix."""

    def distance(angles: Array) -> float:
        return -np.vdot(z_transfers(angles[None])[0], error) / len(error)

    return np.asarray(minimize(distance, start, tol=1e-7).x)
