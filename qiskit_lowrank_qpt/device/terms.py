"""The errors of one coupler that stand out, allowing for how many couplers were looked at."""

from typing import NamedTuple

from ..amplified.budget import QUBIT_SHARES
from ..amplified.data import GATE
from ..amplified.result import GateReconstruction
from ..inference.result import with_error, with_std
from ..operators.paulis import pauli_label
from ..support.significance import standing_out

# The terms that are looked at on each coupler: rotations, Pauli errors, both qubits' decay, slow
# noise and leakage.
_TERMS = 15 + 15 + 4 + 3 + 1


class Term(NamedTuple):
    """One error: the infidelity that it costs, its name and its size."""

    cost: float
    name: str
    size: str


def named_terms(fit: GateReconstruction, num_couplers: int) -> list[Term]:
    """Return each such error, the greatest infidelity first.

    Pauli labels have the coupler's first qubit rightmost.
    """
    numbers, clear = fit.numbers[GATE], standing_out(_TERMS * num_couplers)
    found: list[tuple[float, str, str]] = []

    def add(name: str, value: float, error: float, infidelity: float, unit: str = "") -> bool:
        if stands_out := infidelity > 0 and abs(value) > clear * error:
            found.append((infidelity, name, with_error(with_std(value, error)) + unit))
        return stands_out

    for at, (angle, error) in enumerate(numbers["rotations"].T, 1):
        add(f"{pauli_label(at, 2)} rotation", angle, error, angle**2 / 4, " rad")
    for name, share in QUBIT_SHARES.items():
        for qubit, (rate, error) in zip(fit.data.qubits, numbers[name].T, strict=True):
            add(f"{name} of qubit {qubit}", rate, error, share * rate)
    if "leakage" in numbers:
        leakage, error = numbers["leakage"]
        add("leakage", leakage, error, leakage)
        pairs = zip(numbers["slow_noise"].T, numbers["slow_variances"].T, strict=True)
        for at, (deviation, (variance, error)) in enumerate(pairs, 1):
            if variance > clear * error:
                size = f"{with_error(with_std(*deviation))} rad"
                found.append((variance / 4, f"slow {pauli_label(at, 2)} noise", size))
    total, total_error = numbers["other_total"]
    rest = total
    for at, (rate, error) in enumerate(numbers["other_errors"].T, 1):
        # Only what exceeds an even share tells a Pauli error from depolarising noise.
        if rate - total / 15 > clear * error and add(
            f"{pauli_label(at, 2)} error", rate, error, rate
        ):
            rest -= rate
            total_error = (total_error**2 + error**2) ** 0.5
    add("depolarising", rest, total_error, rest)
    return [Term(*one) for one in sorted(found, reverse=True)]
