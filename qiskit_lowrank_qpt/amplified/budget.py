"""Where the infidelity of an amplified gate comes from."""

from dataclasses import dataclass

from ..inference.budget import ErrorBudget


@dataclass(frozen=True, kw_only=True)
class GateBudget(ErrorBudget):
    """The gate as its target, followed by exp(L). All rates are for one use of the gate.

    Pauli labels have qubit 0 rightmost. Lists have an entry for each qubit.

    Attributes:
        infidelity: One minus the process fidelity.
        unresolved_infidelity: Zero, since the fit has full rank.
        coherent_infidelity: The part that a recalibration would remove, less what noise adds to it.
        coherent_fraction: Its share of the infidelity.
        rotations: The largest angles a_P, in radians, of the error exp(-i sum_P a_P P / 2).
        pauli_errors: The largest rates of Pauli errors. While small, they are probabilities.
        relaxation: The rate at which a qubit falls to |0>: the gate's duration over T1. Half of it
            is infidelity.
        dephasing: The rate of Z errors on that qubit alone, all of which is infidelity.
        other_errors: The largest rates that are left without relaxation and dephasing.
        other_total: The sum of all such rates, which is known far better than each.
        unitarity: One for a unitary channel, whatever its error, and less with decoherence.
        std: The standard errors, under the same names and keys.
    """

    relaxation: list[float]
    dephasing: list[float]
    other_errors: dict[str, float]
    other_total: float
