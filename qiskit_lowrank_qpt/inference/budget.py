"""Where the infidelity comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from uncertainties import UFloat

from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity, unitarity
from ..operators.linalg import dagger
from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_coefficients
from ..support.checks import Array
from .pauli_errors import pauli_errors
from .terms import by_label

_LABELLED = ("rotations", "pauli_errors", "other_errors", "slow_noise")
# An infidelity is divided into shares only from this many error bars above zero.
_SHARED_OUT = 4.0


@dataclass(frozen=True)
class ErrorBudget:
    """The process as the target, then a unitary error, then an incoherent one.

    Pauli labels have qubit 0 rightmost. The largest of many terms is often two or three error bars
    from zero by chance, so the summary names a term only well beyond that.

    Attributes:
        infidelity: One minus the fitted channel's own process fidelity.
        unresolved_infidelity: What the reported infidelity has beyond that: noise which the
            rank leaves out.
        coherent_infidelity: The part that a unitary correction would remove, less what the noise
            of the angles adds to it.
        rotations: The largest angles a_P, in radians, of the error exp(-i sum_P a_P P / 2).
        pauli_errors: The largest probabilities of Pauli errors, with that rotation undone.
        unitarity: One for a unitary channel, whatever its error, and less with decoherence.
        coherent_fraction: The share of the whole infidelity that is coherent. Where the infidelity
            is not well resolved, its standard error is one.
        std: The standard errors, under the same names and keys. They are NaN without error bars.
    """

    infidelity: float
    unresolved_infidelity: float
    coherent_infidelity: float
    rotations: dict[str, float]
    pauli_errors: dict[str, float]
    unitarity: float
    coherent_fraction: float = 0.0
    std: Any = None

    @classmethod
    def of(cls, numbers: Mapping[str, Array], num_terms: int | None) -> Self:
        """Return the budget behind values and errors (2, ...), with ``num_terms`` of each kind."""
        values: dict[str, Any] = {"unresolved_infidelity": 0.0}
        errors = dict(values)
        for name in numbers.keys() & {one.name for one in fields(cls)}:
            if name in _LABELLED:
                terms = by_label(numbers[name], num_terms)
                values[name] = {label: term.n for label, term in terms.items()}
                errors[name] = {label: term.s for label, term in terms.items()}
            else:
                values[name], errors[name] = numbers[name].tolist()
        return cls(**values, std=cls(**errors))


def budget_numbers(
    channel: LowRankChannel, target: Array, reported: UFloat, errors: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the values and errors (2, ...) of the budget against the unitary ``target``.

    ``errors`` come from `channel_errors`, and ``reported`` is the best estimate of the fidelity.
    """
    applied, size = channel.nearest_unitary(), channel.dim**2
    own = process_fidelity(channel, LowRankChannel(target))
    corrected = process_fidelity(channel, LowRankChannel(applied))
    # Noise in the angles passes for a rotation, and their squares scatter even about zero.
    noise, variance = corrected * errors.get("turn", np.array([0.0, np.nan])) / 4
    coherent = max(corrected - own - noise, 0.0)
    numbers = dict.fromkeys(["rotations", "pauli_errors"], np.zeros((2, 0)))
    along = 4 * variance * max(corrected - own, 0.0)
    if channel.num_qubits is not None:
        terms = {
            "rotations": rotation_angles(applied @ dagger(target)),
            "pauli_errors": (pauli_errors(channel, applied) + errors.get("pauli_shifts", 0.0)).clip(
                0
            ),
        }
        for name, values in terms.items():
            numbers[name] = np.stack([values, errors.get(name, np.full(size - 1, np.nan))])
        along = corrected**2 * np.sum(np.prod(numbers["rotations"], axis=0) ** 2) / 4
    spread = np.sqrt(along + 2 * noise * variance)
    infidelity = max(1 - reported.n, coherent, np.finfo(float).eps)
    share = coherent / np.fmax(infidelity, reported.s)
    by_share = 1.0
    if not infidelity < _SHARED_OUT * reported.s:
        # A ratio errs most where its denominator is too low.
        by_share = np.minimum(np.hypot(spread, share * reported.s) / (infidelity - reported.s), 1)
    # The square root of the unitarity follows the fidelity that is left after the correction.
    slope = size / (size - 1)
    root = np.clip(unitarity(channel) ** 0.5 + slope * (reported.n + coherent - corrected), 0, 1)
    by_root = slope * np.hypot(reported.s, spread)
    scalars = {
        "infidelity": (1 - own, np.hypot(reported.s, reported.n - own)),
        "unresolved_infidelity": (max(own - reported.n, 0.0), reported.s),
        "coherent_infidelity": (coherent, spread),
        "coherent_fraction": (share, by_share),
        "unitarity": (root**2, (2 * root + by_root) * by_root),
    }
    return numbers | {name: np.array(pair, float) for name, pair in scalars.items()}


def rotation_angles(unitary: Array) -> Array:
    """Return a_P (4^n - 1,) with ``unitary`` = exp(-i sum_P a_P P / 2), up to a global phase."""
    return 2 * pauli_coefficients(Lindbladian.from_unitary(unitary, 1.0).hamiltonian).real[1:]
