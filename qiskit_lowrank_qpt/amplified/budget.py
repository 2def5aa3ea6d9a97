"""Where the infidelity of an amplified gate comes from, and which parts of it are resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from uncertainties import UFloat

from ..inference.result import with_std
from ..operators.paulis import pauli_label
from ..support.checks import Array

# The chance that noise alone gets any term of one kind named.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class GateBudget:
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

    infidelity: float
    unresolved_infidelity: float
    coherent_infidelity: float
    coherent_fraction: float
    rotations: dict[str, float]
    pauli_errors: dict[str, float]
    relaxation: list[float]
    dephasing: list[float]
    other_errors: dict[str, float]
    other_total: float
    unitarity: float
    std: "GateBudget | None" = None


def gate_budget(numbers: Mapping[str, Array], num_terms: int | None) -> GateBudget:
    """Return the budget behind some values and errors, with ``num_terms`` of each kind."""
    values: dict[str, Any] = {"unresolved_infidelity": 0.0}
    errors = dict(values)
    for name in numbers.keys() & GateBudget.__dataclass_fields__.keys():
        values[name], errors[name] = numbers[name].tolist()
        if name in ("rotations", "pauli_errors", "other_errors"):
            terms = list(by_label(numbers[name]).items())[:num_terms]
            values[name] = {label: term.n for label, term in terms}
            errors[name] = {label: term.s for label, term in terms}
    return GateBudget(**values, std=GateBudget(**errors))


def by_label(terms: Array) -> dict[str, UFloat]:
    """Return values and errors (2, 4^n - 1) by their Pauli label, the largest first."""
    num_qubits, order = (
        terms.shape[1].bit_length() // 2,
        np.argsort(-np.abs(terms[0]), kind="stable"),
    )
    return {pauli_label(int(at) + 1, num_qubits): with_std(*terms[:, at]) for at in order}


def resolved(terms: Array) -> dict[str, UFloat]:
    """Return those of `by_label` that stand out, allowing for how many were looked at."""
    bars = -ndtri(_FALSE_ALARM / (2 * terms.shape[1]))
    return {label: term for label, term in by_label(terms).items() if abs(term.n) > bars * term.s}


def upper_limit(terms: Array) -> float:
    """Return the size, with two error bars, of the largest term that is not `resolved`."""
    clear = resolved(terms)
    others = (term for label, term in by_label(terms).items() if label not in clear)
    return max((abs(term.n) + 2 * term.s for term in others), default=0.0)
