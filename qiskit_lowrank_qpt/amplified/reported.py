"""The numbers that describe each gate: those that its blocks report, and those of the whole."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from qiskit.quantum_info import PTM, Choi
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ..inference.terms import CLEAR, WITHIN
from ..support.checks import Array
from .blocks.block import SHARED, Numbers
from .data import GATE
from .errors import GateSetErrors
from .parameters import Parameters
from .probes import signs_are_open
from .refine import GateSetFit
from .space import StateSpace
from .terms import ANGLE, Exponential, all_terms
from .together import AXES, MEAN_ERROR, axis_errors, mean_error

# A gate's likely distance from the truth is a mean over this many random errors.
_DRAWS = 16


def reported_numbers(fit: GateSetFit) -> tuple[Numbers, Parameters]:
    """Return the numbers of each gate and those that the gates share, and the parameters."""
    model, errors = fit.model, GateSetErrors(fit)
    found: Numbers = defaultdict(dict)
    for at, (block, values) in enumerate(zip(model.blocks, model.values(fit.point), strict=True)):

        def std(gradients: Array, at: int = at) -> Array:
            return np.sqrt(errors.variances(model.in_point(at, gradients)))

        for label, numbers in block.numbers(values, std).items():
            found[label] |= numbers
    shares = {name: share for block in model.blocks for name, share in block.shares.items()}
    draws = errors.draws(_DRAWS)
    unsigned = signs_are_open(fit)
    gates = {label: _Gate(fit, errors, label) for label in model.targets}
    if GATE not in gates:
        infidelities = {label: gate.infidelity() for label, gate in gates.items()}
        found[SHARED][MEAN_ERROR] = mean_error(fit, errors, infidelities)
        axes = {} if unsigned else axis_errors(fit, errors)
        found[SHARED] |= {f"{AXES} {' '.join(pair)}": own for pair, own in axes.items()}
    for label, gate in gates.items():
        found[label] |= gate.numbers(found[label]["rotations"], draws)
        found[label] |= _within_total(found[label], shares | {"coherent_infidelity": 1.0})
        if unsigned:
            found[label] |= _either_sign(found[label])
    return dict(found), errors.parameters()


class _Gate:
    """One use of a gate, averaged over shots, as a channel exp(L) on its qubits."""

    def __init__(self, fit: GateSetFit, errors: GateSetErrors, label: str) -> None:
        self._fit, self._errors = fit, errors
        self._qubits = StateSpace(fit.model.space.num_qubits)
        values, slopes = fit.model.one_use(label, fit.point)
        used = np.unique(slopes.indices)
        self._terms = all_terms(self._qubits.num_qubits)[used]
        self._values, self._slopes = values[used], csr_array(slopes[:, used])
        self._whole = self._exponential(self._values)

    def numbers(self, rotations: Array, draws: Array) -> dict[str, Array]:
        """Return what is not linear in the terms, given the values and errors of the angles."""
        z_rows = 3 * 4 ** np.arange(self._qubits.num_qubits) - 1
        z_angles = self._best_z_angles(rotations[0, z_rows])
        return {
            "z_angles": np.stack([z_angles, rotations[1, z_rows]]),
            "channel_error": np.array([self._channel_error(draws), 0.0]),
            **self._fidelities(z_angles, rotations),
        }

    def infidelity(self) -> tuple[float, Array]:
        """Return the infidelity and its gradient."""
        slope = np.eye(self._qubits.size)[None] / self._qubits.size
        gradient = self._whole.pull_back(slope) @ self._slopes.T
        return float(1 - np.vdot(slope, self._whole.matrix)), -gradient[0]

    def _exponential(self, values: Array) -> Exponential:
        return Exponential(self._terms.basis, values, np.eye(self._qubits.size))

    def _channel_error(self, draws: Array) -> float:
        """Return the trace distance by which the gate's Choi matrix is likely to be wrong."""
        changes = (Choi(PTM(self._terms.generator(one))).data for one in draws @ self._slopes)
        sizes = [np.abs(np.linalg.eigvalsh(one)).sum() for one in changes]
        return min(
            float(np.sqrt(np.mean(np.square(sizes)))) / 2 ** (self._qubits.num_qubits + 1), 1.0
        )

    def _fidelities(self, z_angles: Array, rotations: Array) -> dict[str, Array]:
        whole, size, unknown = self._whole, self._qubits.size, rotations[1] ** 2
        decays = self._terms.kind != ANGLE
        decay = self._exponential(self._values * decays)
        turned = self._qubits.turns(z_angles[None])[0]
        unital = np.pad(whole.matrix[1:, 1:], (1, 0)) / (size - 1)
        slopes = np.stack([np.eye(size) / size, turned / size, unital])
        fidelity, up_to_z, unitarity = np.tensordot(slopes, whole.matrix)
        by_fidelity, by_z, by_unitarity = whole.pull_back(slopes) @ self._slopes.T
        by_coherent = self._slopes @ (decay.pull_back(slopes[:1])[0] * decays) - by_fidelity
        # Noise in the angles passes for a rotation, and their squares scatter even about zero.
        noise = self._errors.noise_variances(self._slopes[:, ~decays].toarray().T)
        coherent = max(np.trace(decay.matrix) / size - fidelity - noise.sum() / 4, 0.0)
        curved = (unknown.sum() / 4) ** 2 + np.sum(unknown**2) / 8
        infidelity = max(1 - fidelity, np.sqrt(curved), np.finfo(float).eps)
        share = min(coherent / infidelity, 1.0)
        by_share = (by_coherent + share * by_fidelity) / infidelity
        quantities = {
            "infidelity": (1 - fidelity, by_fidelity, curved),
            "fidelity_up_to_z": (up_to_z, by_z, curved),
            "coherent_infidelity": (coherent, by_coherent, curved),
            "coherent_fraction": (share, by_share, curved / infidelity**2),
            "unitarity": (unitarity, 2 * by_unitarity, 0.0),
        }
        numbers, gradients, floors = map(np.array, zip(*quantities.values(), strict=True))
        # Where a true rate is zero, noise can only raise it. No bar is below what positivity added.
        lifts = gradients @ (self._fit.point - self._fit.unconstrained)
        errors = np.sqrt(np.maximum(self._errors.bounded_variances(gradients), lifts**2) + floors)
        # All of these lie between zero and one, so a wider bar would say nothing more.
        return dict(zip(quantities, np.column_stack([numbers, errors]).clip(0, 1), strict=True))

    def _best_z_angles(self, start: Array) -> Array:
        """Return the Z rotation of each qubit that is nearest to the error."""

        def distance(angles: Array) -> float:
            return -np.vdot(self._qubits.turns(angles[None])[0], self._whole.matrix)

        found = minimize(distance, start, tol=1e-7 * self._qubits.size).x
        return np.angle(np.exp(1j * found))


def _either_sign(numbers: Mapping[str, Array]) -> dict[str, Array]:
    """Return the angles with bars that reach their negatives, and the size of the gate's others."""
    usual, found = np.sqrt(np.mean(numbers["rotations"][0] ** 2)), {}
    for name in "rotations", "z_angles":
        values, errors = numbers[name]
        found[name] = np.stack([values, np.sqrt(errors**2 + values**2 + usual**2)])
    return found


def _within_total(numbers: Mapping[str, Array], shares: Mapping[str, float]) -> dict[str, Array]:
    """Return the parts of the infidelity, with bars no wider than the range that it leaves them."""
    ceiling, found = numbers["infidelity"] @ [1, CLEAR], {}
    for name in shares.keys() & numbers.keys():
        values, errors = numbers[name]
        reach = np.maximum(np.abs(values), ceiling / shares[name] - values)
        found[name] = np.stack([values, np.minimum(errors, reach / WITHIN)])
    return found
