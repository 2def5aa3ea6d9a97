"""Where the infidelity of an amplified gate comes from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..inference.budget import ErrorBudget
from ..support.checks import Array


@dataclass(frozen=True, kw_only=True)
class GateBudget(ErrorBudget):
    """The gate as its target, followed by exp(L). All rates are for one use of the gate.

    Pauli labels have qubit 0 rightmost. Lists have an entry for each qubit. The coherent
    infidelity and the shares of the rates below add up to the infidelity, while those are small.

    Attributes:
        infidelity: One minus the process fidelity.
        unresolved_infidelity: Zero, since the fit has full rank.
        coherent_infidelity: The part that a recalibration would remove, less what noise adds to it.
        coherent_fraction: Its share of the infidelity.
        rotations: The largest angles a_P, in radians, of the error exp(-i sum_P a_P P / 2).
        pauli_errors: The largest rates of Pauli errors. While small, they are probabilities.
        relaxation: The rate of a qubit's jump from |1> to |0>: the gate's duration over T1. Half of
            it is infidelity.
        heating: The same for the jump from |0> to |1>. Jumps that go both ways alike are X and Y
            errors, so only one of the two rates is above zero.
        dephasing: The rate of Z errors on that qubit alone, all of which is infidelity.
        other_errors: The largest rates that are left without relaxation, heating and dephasing.
        other_total: The sum of all such rates, which is known far better than each.
        slow_noise: The deviation of some angles from shot to shot, in radians. A quarter of each
            square is infidelity.
        leakage: The chance that one use leaks, as a mean over inputs. All of it is infidelity. It
            is None where it was not fitted, as on three qubits.
        seepage: The chance that a leaked qubit returns in one use. It means little without leakage.
        unitarity: One for a unitary channel, whatever its error, and less with decoherence.
        std: The standard errors, under the same names and keys.
    """

    relaxation: list[float]
    dephasing: list[float]
    other_errors: dict[str, float]
    other_total: float
    heating: list[float] = field(default_factory=list)
    slow_noise: dict[str, float] = field(default_factory=dict)
    leakage: float | None = None
    seepage: float | None = None


# The infidelity for each unit of these rates, of which each qubit has its own.
QUBIT_SHARES = {"relaxation": 0.5, "heating": 0.5, "dephasing": 1.0}
# The other parts of the infidelity that no rotation causes, with their titles.
_TOTALS = {
    "slow_infidelity": "Slow noise",
    "leakage": "Leakage",
    "other_total": "Other Pauli errors",
}


class Part(NamedTuple):
    """A part of the infidelity, which stands under ``name`` among a gate's numbers."""

    name: str
    title: str
    size: float
    error: float


def decay_parts(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[Part]:
    """Return the parts that add up to the infidelity, together with the coherent one."""
    parts = [
        Part(name, f"{name.capitalize()}, {qubit}", share * rate, share * error)
        for name, share in QUBIT_SHARES.items()
        for qubit, (rate, error) in zip(qubits, numbers[name].T, strict=True)
        if name != "heating" or rate
    ]
    parts += [
        Part(name, title, *numbers[name]) for name, title in _TOTALS.items() if name in numbers
    ]
    # Large rates cost a little less than their sum.
    decay = numbers["infidelity"][0] - numbers["coherent_infidelity"][0]
    scale = max(decay, 0.0) / (sum(part.size for part in parts) or 1.0)
    return [part._replace(size=scale * part.size) for part in parts]


def with_heating(numbers: Mapping[str, Array]) -> Mapping[str, Array]:
    """Return a gate's numbers from format version 2, in which heating was negative relaxation."""
    if "heating" in numbers:
        return numbers
    falls, errors = numbers["relaxation"]
    heating, others, total = (
        (-falls).clip(0),
        numbers["other_errors"].copy(),
        numbers["other_total"],
    )
    for pauli in 1, 2:
        others[0, pauli * 4 ** np.arange(len(falls)) - 1] -= heating / 2
    return {
        **numbers,
        "relaxation": np.stack([falls.clip(0), errors]),
        "heating": np.stack([heating, errors]),
        "other_errors": others,
        "other_total": total - [heating.sum(), 0],
    }
