"""Tests for physics that a fitted model lacks: would a further parameter fit the residuals?"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

from ..fitting.deviance import row_deviances
from ..operators.paulis import pauli_label
from ..support.checks import Array
from ..support.significance import is_significant
from .blocks.drift import Angle, Timeline
from .data import PULSE, most_used
from .refine import MOST_LEVERAGE, GateSetFit
from .scoring import Scoring

# The most angles that are taken to move, besides the Z and ZZ angles.
_MOST_MOVING = 3
# A direction that the fit absorbs to this share of the best one is left out of a test.
_ABSORBED = 1e-6
# The counts are even in the angles if reversing them costs under this share of the linear cost.
_EVEN = 0.1


def drifting_angles(fit: GateSetFit, timeline: Timeline, at_least: int = 0) -> list[Angle]:
    """Return the angles that depend on the circuits' order or on their jobs, the clearest first."""
    model, width = fit.model, fit.model.space.num_qubits
    courses = [one for one in (timeline.ramp, timeline.jobs) if one.size]
    chances, tests = {}, 0
    for label in most_used(model.data.uses()) if courses else ():
        for pauli in range(1, 4**width):
            if (
                at := model.places.get(f"{label} rotation {pauli_label(pauli, width)}")
            ) is not None:
                slopes = fit.linear.jacobian[:, :, at, None]
                found = [_p_value(fit, slopes * course[:, None]) for course in courses]
                chances[Angle(label, pauli)], tests = min(found), tests + len(found)
    clear = sum(is_significant(chance, tests) for chance in chances.values())
    return sorted(chances, key=chances.__getitem__)[: np.clip(clear, at_least, _MOST_MOVING)]


def leaking_qubits(fit: GateSetFit) -> list[int]:
    """Return the qubits that lean to one outcome ever more with depth, whatever the basis."""
    probabilities, width = fit.probabilities, fit.model.space.num_qubits
    depths = sum(uses for label, uses in fit.model.data.uses().items() if label != PULSE)
    found = []
    for qubit in range(width):
        bits = np.arange(2**width) >> qubit & 1
        others = probabilities + probabilities[:, np.arange(2**width) ^ 1 << qubit]
        leaning = np.reshape(depths, (-1, 1)) * others * (bits - 0.5)
        if is_significant(_p_value(fit, fit.linear.mixtures @ leaning[:, :, None]), width):
            found.append(qubit)
    return found


def _p_value(fit: GateSetFit, slopes: Array) -> float:
    """Return that of a score test of further parameters with the gradients (sequences, m, k).

    It allows for what the fit would absorb, and for sequences that scatter more than shot noise.
    """
    jacobian = fit.linear.jacobian
    flat, rows = slopes.reshape(fit.residuals.size, -1), jacobian.reshape(fit.residuals.size, -1)
    left = flat - rows @ (fit.root @ (fit.root.T @ (rows.T @ flat)))
    sizes, axes = np.linalg.eigh(flat.T @ left)
    if not (seen := sizes > max(_ABSORBED * sizes[-1], 0.0)).any():
        return 1.0
    white = axes[:, seen] / np.sqrt(sizes[seen])
    residuals = fit.residuals - jacobian @ (fit.unconstrained - fit.point)
    scores = residuals.ravel() @ flat @ white
    directions = (left @ white).reshape(*residuals.shape, -1)
    # What each residual would be, had the wider fit not seen it.
    leverages = (fit.leverages + np.sum(directions**2, axis=2)).clip(0, MOST_LEVERAGE)
    held_out = (residuals - directions @ scores) / (1 - leverages)
    by_sequence = np.einsum("so,sok->sk", held_out, directions)
    scatter = max(np.sum(by_sequence**2) / len(scores), 1.0)
    return float(chdtrc(len(scores), scores @ scores / scatter))


def signs_are_open(fit: GateSetFit) -> bool:
    """Return whether the counts see the angles mostly by their squares, as in benchmarking.

    Reversing all of them then fits nearly as well, although the linear model rules that out.
    """
    is_angle = np.array([" rotation " in one.name for one in fit.model.parameters])
    move, scoring = -2 * fit.point * is_angle, Scoring(fit.model)
    loss = scoring.deviance(fit.point + move) - scoring.deviance(fit.point)
    return bool(loss < min(fit.residuals.size, _EVEN * np.sum((fit.linear.jacobian @ move) ** 2)))


def unexplained_error(fit: GateSetFit) -> float:
    """Return the least error for each gate that would bring the misfit down to shot noise.

    A sequence of k gates may then move k times that much probability towards what was seen
    (Blume-Kohout and co-authors, "Wildcard error"). Pulses between our own gate's uses are free.
    """
    data, predicted = fit.model.data, fit.probabilities
    gates = sum(uses for label, uses in data.uses().items() if label != PULSE)
    # The start and the readout count as one more.
    reach = (gates + 1) / np.maximum(np.abs(data.frequencies - predicted).sum(axis=1) / 2, 1e-12)

    def excess(error: float) -> float:
        shares = np.minimum(error * reach, 1)[:, None]
        moved = predicted + shares * (data.frequencies - predicted)
        return float(row_deviances(data, moved).sum() - (fit.goodness.expected_deviance or 0.0))

    return float(brentq(excess, 0, 1, xtol=1e-12, rtol=1e-3)) if excess(0) > 0 else 0.0
