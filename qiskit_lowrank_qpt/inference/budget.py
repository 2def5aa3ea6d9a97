"""Where the infidelity comes from."""

from dataclasses import dataclass

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity, unitarity
from ..operators.linalg import dagger
from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_coefficients, pauli_label
from ..support.checks import Array


@dataclass(frozen=True)
class ErrorBudget:
    """The fitted channel as the target, then a unitary error, then an incoherent one.

    Pauli labels have qubit 0 rightmost. The terms describe the fit, so they have its bias and
    its noise: `Reconstruction.bootstrap` gives their error bars.

    Attributes:
        infidelity: One minus the fitted channel's own process fidelity.
        unresolved_infidelity: What the reported infidelity has beyond that: noise which the
            rank leaves out.
        coherent_infidelity: The part that a unitary correction would remove.
        rotations: The largest angles a_P, in radians, of the error exp(-i sum_P a_P P / 2).
        pauli_errors: The largest probabilities of Pauli errors, with that rotation undone. At
            rank 1 they are all the same share of the white part.
        unitarity: One for a unitary channel, whatever its error, and less with decoherence.
    """

    infidelity: float
    unresolved_infidelity: float
    coherent_infidelity: float
    rotations: dict[str, float]
    pauli_errors: dict[str, float]
    unitarity: float

    @property
    def coherent_fraction(self) -> float:
        """The share of the whole infidelity that is coherent."""
        total = self.infidelity + self.unresolved_infidelity
        return self.coherent_infidelity / total if total > 0 else 0.0


def error_budget(
    channel: LowRankChannel, target: Array, reported: float, num_terms: int
) -> ErrorBudget:
    """Return the budget against the unitary ``target``, given the ``reported`` fidelity."""
    applied = channel.nearest_unitary()
    fidelity = process_fidelity(channel, LowRankChannel(target))
    corrected = process_fidelity(channel, LowRankChannel(applied))
    rotations, errors = {}, {}
    if channel.num_qubits is not None:
        rotations = largest_terms(rotation_angles(applied @ dagger(target)), num_terms)
        amplitudes = pauli_coefficients(channel.kraus @ dagger(applied))
        coloured = (1 - channel.depolarizing) * np.sum(np.abs(amplitudes) ** 2, axis=0)
        errors = largest_terms(coloured + channel.depolarizing / channel.dim**2, num_terms)
    coherent = max(corrected - fidelity, 0.0)
    unresolved = max(fidelity - reported, 0.0)
    return ErrorBudget(1 - fidelity, unresolved, coherent, rotations, errors, unitarity(channel))


def rotation_angles(unitary: Array) -> Array:
    """Return a_P (4^n,) with ``unitary`` = exp(-i sum_P a_P P / 2), up to a global phase."""
    return 2 * pauli_coefficients(Lindbladian.from_unitary(unitary, 1.0).hamiltonian).real


def largest_terms(coefficients: Array, num_terms: int) -> dict[str, float]:
    """Return the largest of the Pauli ``coefficients`` (4^n,) by label, without the identity."""
    num_qubits = (len(coefficients).bit_length() - 1) // 2
    order = 1 + np.argsort(-np.abs(coefficients[1:]), kind="stable")[:num_terms]
    return {pauli_label(int(index), num_qubits): float(coefficients[index]) for index in order}
