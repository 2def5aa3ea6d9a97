"""What sequences resolve of several gates together, even where they cannot tell them apart."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from ..operators.paulis import pauli_label
from ..support.checks import Array
from .errors import GateSetErrors
from .gates import is_local, own_transfer
from .refine import GateSetFit
from .terms import ANGLE, all_terms

# The names of these numbers in a result. That of two axes goes on with their labels.
MEAN_ERROR, AXES = "mean_error", "axes"
# The axes of this many gates of each qubit, the most used, are compared.
_COMPARED = 6
# Axes that should be nearer to parallel than this have no signed angle between them.
_PARALLEL = 0.1
_STEP = 1e-6


def entangling_labels(targets: Mapping[str, Array]) -> list[str]:
    """Return the gates on several qubits. One that stands for many angles shows it by its name."""

    def entangles(label: str, unitary: Array) -> bool:
        qubits = range(len(unitary).bit_length() - 1)
        names_several = label[:1] != "[" and label.count(":") > 1 and not label.startswith("Gi")
        return names_several or not all(is_local(unitary, qubit) for qubit in qubits)

    return [label for label, unitary in targets.items() if entangles(label, unitary)]


def mean_error(
    fit: GateSetFit, errors: GateSetErrors, infidelities: Mapping[str, tuple[float, Array]]
) -> Array:
    """Return the infidelity of all gates for each two-qubit gate, or else for each gate.

    ``infidelities`` has the value and the gradient of each. The standard error comes second.
    """
    totals = {label: uses.sum() for label, uses in fit.model.data.uses().items()}
    counted = sum(totals[label] for label in entangling_labels(fit.model.targets) or totals)
    value, gradient = (
        sum(totals[label] / counted * own[part] for label, own in infidelities.items())
        for part in (0, 1)
    )
    value -= _cancelled(fit, totals) / counted
    return np.array([value, np.sqrt(errors.variances(np.atleast_2d(gradient))[0])])


def _cancelled(fit: GateSetFit, totals: Mapping[str, float]) -> float:
    """Return the infidelity of the rotations that undo each other, summed over all sequences.

    No count limits those, so the fit has some that are not there.
    """
    model = fit.model
    is_angle = all_terms(model.space.num_qubits).kind == ANGLE
    angles = {label: model.one_use(label, fit.point)[0][is_angle] for label in totals}
    apart = sum(totals[label] * np.sum(own**2) for label, own in angles.items())
    return max(float(apart - np.sum(model.accumulated(angles) ** 2)) / 4, 0.0)


def axis_errors(fit: GateSetFit, errors: GateSetErrors) -> dict[tuple[str, str], Array]:
    """Return by how much the angle between the axes of two one-qubit gates is off, with its error.

    No gauge changes that angle, although each can tilt one of the axes.
    """
    model, width, found = fit.model, fit.model.space.num_qubits, {}
    by_use = sorted(model.targets, key=lambda label: -model.data.uses()[label].sum())
    for qubit in range(width):
        ideals = {one: _turn(model.targets[one], qubit) for one in by_use}
        turning = [(label, turn) for label, turn in ideals.items() if turn is not None]
        for (first, one), (second, other) in combinations(turning[:_COMPARED], 2):
            if not _PARALLEL < (ideal := _between([one, other], np.zeros(6))) < np.pi - _PARALLEL:
                continue
            places = [
                model.places[f"{label} rotation {pauli_label(axis * 4**qubit, width)}"]
                for label in (first, second)
                for axis in (1, 2, 3)
            ]
            angles, gradient = fit.point[places], np.zeros((1, len(fit.point)))
            value = _between([one, other], angles)
            moved = [_between([one, other], angles + step) for step in _STEP * np.eye(6)]
            gradient[0, places] = (np.array(moved) - value) / _STEP
            found[first, second] = np.array([value - ideal, errors.variances(gradient)[0] ** 0.5])
    return found


def _turn(unitary: Array, qubit: int) -> Rotation | None:
    """Return the rotation of a gate that turns this qubit, and no other."""
    blocks = [own_transfer(unitary, one) for one in range(len(unitary).bit_length() - 1)]
    turned = [at for at, block in enumerate(blocks) if not np.allclose(block, np.eye(3))]
    return Rotation.from_matrix(blocks[qubit]) if turned == [qubit] else None


def _between(ideals: list[Rotation], angles: Array) -> float:
    """Return the angle between the axes of two gates, whose errors have the ``angles`` (6,)."""
    axes = []
    for ideal, error in zip(ideals, angles.reshape(2, 3), strict=True):
        axis = (Rotation.from_rotvec(error) * ideal).as_rotvec()
        axes.append(axis / np.linalg.norm(axis) * np.sign(axis @ ideal.as_rotvec()))
    return float(np.arccos(np.clip(axes[0] @ axes[1], -1, 1)))
