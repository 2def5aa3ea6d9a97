"""Numbers with error bars: which of them stand out, and how the others are shown."""

from typing import Any

import numpy as np
from uncertainties import UFloat

from ..operators.paulis import pauli_label
from ..support.checks import Array
from ..support.significance import standing_out
from .result import with_error, with_std

# A single number is shown as a value from this many error bars, and as an upper limit below.
CLEAR = 2.0
# A range that is this many error bars wide on either side lies within a 95% interval.
WITHIN = 1.95


def by_label(terms: Array, most: int | None = None) -> dict[str, UFloat]:
    """Return the ``most`` largest of values and errors (2, 4^n - 1), by their Pauli label.

    A term that was not fitted has the value NaN, and is left out.
    """
    largest = np.argsort(-np.abs(terms[0]), kind="stable")
    return _labelled(terms, largest[~np.isnan(terms[0, largest])][:most])


def resolved(terms: Array, most: int | None = None) -> dict[str, UFloat]:
    """Return those of `by_label` that stand out, allowing for how many were looked at."""
    return _labelled(terms, _clear(terms)[:most])


def upper_limit(terms: Array, most: int | None = None) -> float:
    """Return a size that no term exceeds, except those that `resolved` returns."""
    others = np.delete(terms, _clear(terms)[:most], axis=1)
    return float(np.max(np.abs(others[0]) + CLEAR * others[1], initial=0.0))


def term_rows(
    kind: str, terms: Array, unit: str, most: int, ceiling: float = np.inf
) -> list[tuple[str, str]]:
    """Return the lines of a summary for the terms that stand out, and one for all the others.

    No term can exceed the ``ceiling``.
    """
    clear = resolved(terms, most)
    rows = [(f"{kind} {label}", with_error(term) + unit) for label, term in clear.items()]
    if limit := min(upper_limit(terms, most), ceiling):
        name, opening = (f"{kind}s not listed", "") if rows else (f"{kind}s", "not resolved: ")
        rows.append((name, f"{opening}each below {limit:.2g}{unit}"))
    return rows


def bounded(number: UFloat, ceiling: float = np.inf) -> str:
    """Return a number that cannot be negative, or its upper limit where it is not resolved."""
    if number.s != number.s or number.n > CLEAR * number.s:
        return with_error(number)
    return upper_bound(number, ceiling)


def upper_bound(number: UFloat, ceiling: float = np.inf) -> str:
    """Return the upper limit of a number that is not negative, and cannot exceed ``ceiling``."""
    return f"below {min(max(number.n, 0) + CLEAR * number.s, ceiling):.2g}"


def percentage(share: UFloat) -> str:
    """Return a share with its error bar, in percent."""
    return with_error(100 * share).replace(" +/-", "% +/-") + "%"


def _clear(terms: Array) -> Array:
    clear = np.flatnonzero(np.abs(terms[0]) > standing_out(terms.shape[1]) * terms[1])
    return clear[np.argsort(-np.abs(terms[0, clear]), kind="stable")]


def _labelled(terms: Array, chosen: Array) -> dict[str, UFloat]:
    num_qubits = terms.shape[1].bit_length() // 2
    return {pauli_label(int(at) + 1, num_qubits): with_std(*terms[:, at]) for at in chosen}


def coherent_part(numbers: Any) -> bool:
    """Return whether a budget's ``numbers`` show a rotation, in one term or in all together."""
    value, error = numbers["coherent_infidelity"]
    return bool(resolved(numbers["rotations"], 1) or value > CLEAR * error)


def coherent_row(numbers: Any, ceiling: float = np.inf) -> tuple[str, str]:
    """Return the line of a summary for the coherent infidelity among a budget's ``numbers``."""
    coherent, share = (
        with_std(*numbers[f"coherent_{name}"]) for name in ("infidelity", "fraction")
    )
    if not coherent_part(numbers):
        return "Coherent error", f"not resolved: {upper_bound(coherent, ceiling)}"
    of_all = f", or {percentage(share)} of the infidelity" * (share.s < 1)
    return "Coherent error", with_error(coherent) + of_all


def recalibration(numbers: Any) -> str:
    """Return the advice for a budget that has a coherent part."""
    share, error = numbers["coherent_fraction"]
    if not error < 1:
        return "A recalibration can remove the rotations."
    size = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    return f"A recalibration can remove the rotations, which are {size} of the error."
