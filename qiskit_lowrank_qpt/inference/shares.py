"""The main errors of a process, as shares of its infidelity."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from ..support.checks import Array
from .result import block, with_error
from .terms import CLEAR, resolved

Rows: TypeAlias = list[tuple[str, str]]
# What is left without a name is worth a line from this share.
_LEAST_REST = 0.005


class Share(NamedTuple):
    """One error in words, with the infidelity that it causes."""

    text: str
    size: float


def pauli_words(label: str, qubits: Sequence[str]) -> str:
    """Return a Pauli operator with the name of each qubit, such as "X on qubit 4"."""
    acting = [pair for pair in zip(label[::-1], qubits, strict=True) if pair[0] != "I"]
    letters, names = zip(*acting, strict=True)
    if len(acting) > 1 and len(set(letters)) == 1:
        kind = names[0].rpartition(" ")[0]
        numbers = [name.rpartition(" ")[2] for name in names]
        return f"{''.join(letters)} on {kind}s {', '.join(numbers[:-1])} and {numbers[-1]}"
    return " with ".join(f"{letter} on {name}" for letter, name in acting)


def rotation_shares(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[Share]:
    """Return the rotations that stand out. A small one by the angle a costs a^2 / 4.

    Large ones cost less, so together they get no more than the coherent infidelity.
    """
    angles, (coherent, error) = resolved(numbers["rotations"]), numbers["coherent_infidelity"]
    total = sum(angle.n**2 / 4 for angle in angles.values())
    scale = coherent / total if total > coherent > CLEAR * error else 1.0
    return [
        Share(
            f"a rotation about {pauli_words(label, qubits)}, by {with_error(angle)} rad",
            scale * angle.n**2 / 4,
        )
        for label, angle in angles.items()
    ]


def pauli_shares(rates: Array, qubits: Sequence[str]) -> list[Share]:
    """Return the random Pauli errors that stand out."""
    return [
        Share(
            f"random errors {pauli_words(label, qubits)}, with the chance {with_error(rate)}",
            rate.n,
        )
        for label, rate in resolved(rates).items()
        if rate.n > 0
    ]


def share_rows(shares: Sequence[Share], infidelity: float, most: int) -> Rows:
    """Return a line for each of the ``most`` largest errors, and one for the rest."""
    shown = sorted(shares, key=lambda one: -one.size)[:most]
    if not shown or infidelity <= 0:
        return [("Main errors", "no single error is resolved")]
    total = max(infidelity, sum(one.size for one in shown))
    lines = [f"{one.size / total:<5.0%}{one.text}" for one in shown]
    if (rest := 1 - sum(one.size for one in shown) / total) >= _LEAST_REST:
        lines.append(f"{rest:<5.0%}all other errors")
    return block("Shares of the infidelity", lines)
