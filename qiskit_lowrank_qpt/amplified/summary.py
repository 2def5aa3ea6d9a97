"""The lines of a summary that describe the error of one gate."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from uncertainties import UFloat

from ..inference.result import with_error, with_std
from ..inference.shares import Rows
from ..inference.terms import (
    CLEAR,
    bounded,
    by_label,
    coherent_row,
    recalibration,
    resolved,
    term_rows,
    upper_bound,
)
from ..support import remedies
from ..support.checks import Array
from ..support.notices import advice
from ..support.significance import standing_out
from .budget import QUBIT_SHARES
from .lifetimes import Rate, unsteady_angles

# An error is worth mending from this share of its operation's infidelity.
WORTH_MENDING = 0.05
_SHOWN_TERMS = 8
# An infidelity with a wider error bar than this is no result.
_WIDEST_BAR = 0.1
# From this infidelity, the angles are too large for it to bound each of them.
_SMALL = 0.25
_QUBIT_RATES = {
    "relaxation": "Relaxation (duration / T1)",
    "heating": "Heating (jumps to 1)",
    "dephasing": "Dephasing (Z errors)",
}
_TIMES = {"t1": "T1", "t2": "Echo T2", "t2_star": "T2* (slow noise alone)"}


def is_determined(numbers: Mapping[str, Array]) -> bool:
    """Return whether a gate's numbers are worth showing."""
    return bool(numbers["infidelity"][1] < _WIDEST_BAR)


def error_rows(numbers: Mapping[str, Array], qubits: Sequence[str]) -> Rows:
    """Return the infidelity and its parts. No upper limit exceeds what that of the whole allows."""
    if not is_determined(numbers):
        return [("Process infidelity", "not determined by these counts")]
    most = float(numbers["infidelity"] @ [1, CLEAR])
    widest_angle = 2 * np.arcsin(np.sqrt(most)) if most < _SMALL else np.inf
    rows = [
        ("Process infidelity", with_error(with_std(*numbers["infidelity"]))),
        coherent_row(numbers, most),
        *term_rows("Rotation", numbers["rotations"], " rad", _SHOWN_TERMS, widest_angle),
    ]
    for name, title in _QUBIT_RATES.items():
        texts = (bounded(with_std(*pair), most / QUBIT_SHARES[name]) for pair in numbers[name].T)
        rows.append((title, for_each(qubits, texts)))
    return [
        *rows,
        *_slow_rows(numbers, widest_angle),
        *_leakage_rows(numbers, most),
        ("Other Pauli errors, in all", bounded(with_std(*numbers["other_total"]), most)),
        *term_rows("  Single error", numbers["other_errors"], "", _SHOWN_TERMS, most),
    ]


def time_rows(rates: Mapping[str, Sequence[Rate]], qubits: Sequence[str]) -> Rows:
    """Return the lines for `decay_rates`, as times."""
    return [(_TIMES[name], for_each(qubits, map(_time, own))) for name, own in rates.items()]


def next_steps(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[str]:
    """Return what would help, in a sentence or two for each kind of error that is resolved."""
    steps = ["No rotation of the gate is resolved, so its recalibration is unlikely to help."]
    if resolved(numbers["rotations"]):
        steps = [recalibration(numbers), *_correcting(numbers, qubits)]
    if leaks(numbers):
        share = numbers["leakage"][0] / numbers["infidelity"][0]
        steps.append(
            f"Leakage is {share:.0%} of the error. A smoother or longer pulse shape helps."
        )
    if slow_terms(numbers):
        steps.append("Slow noise grows as the square of the depth. Echoes cancel it.")
    return steps


def pulse_steps(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[str]:
    """Name each qubit whose ``sx`` has a wrong angle that is worth mending."""
    found = []
    for at, qubit in enumerate(qubits):
        angle = with_std(*numbers["rotations"][:, 4**at - 1])
        matters = angle.n**2 / 4 > WORTH_MENDING * numbers["infidelity"][0] / len(qubits)
        if matters and abs(angle.n) > standing_out(len(qubits)) * angle.s:
            found.append(f"The sx of {qubit} {overturning(angle)}. Recalibrate its amplitude.")
    return found


def overturning(angle: UFloat) -> str:
    """Say by how much a pulse misses its angle."""
    size = with_error(with_std(abs(angle.n), angle.s))
    return f"turns {size} rad too {'far' if angle.n > 0 else 'little'}"


def leaks(numbers: Mapping[str, Array]) -> bool:
    """Return whether a gate's leakage stands out from its noise."""
    value, error = numbers.get("leakage", (0.0, 0.0))
    return bool(value > standing_out(1) * error)


def slow_terms(numbers: Mapping[str, Array]) -> dict[str, str]:
    """Return the deviation of each angle whose slow noise stands out, by its Pauli label."""
    if "slow_noise" not in numbers:
        return {}
    clear = by_label(np.where(unsteady_angles(numbers), numbers["slow_noise"], np.nan))
    return {label: f"{with_error(deviation)} rad" for label, deviation in clear.items()}


def for_each(qubits: Sequence[str], texts: Iterable[str]) -> str:
    """Return one text for each qubit, in one line."""
    return "; ".join(f"{qubit}: {text}" for qubit, text in zip(qubits, texts, strict=True))


def _correcting(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[str]:
    """Say which Z rotations to append, if any stands out, and how to see what they gain."""
    clear = standing_out(numbers["rotations"].shape[1])
    turns = [
        f"rz({-angle:+.3g}) on {qubit}"
        for qubit, (angle, error) in zip(qubits, numbers["z_angles"].T, strict=True)
        if abs(angle) > clear * error
    ]
    if not turns:
        return []
    left = f"{1 - numbers['fidelity_up_to_z'][0]:.3g}"
    return [
        advice("Follow the gate with {} ({}).", " and ".join(turns), remedies.CORRECTION),
        advice("That leaves {}. Measure the corrected gate with {}.", left, remedies.PLAIN_TARGET),
    ]


def _slow_rows(numbers: Mapping[str, Array], ceiling: float) -> Rows:
    clear = slow_terms(numbers)
    rows = [(f"Slow noise {label}", f"{text} from shot to shot") for label, text in clear.items()]
    fitted = by_label(numbers["slow_noise"]) if "slow_noise" in numbers else {}
    if others := [deviation for label, deviation in fitted.items() if label not in clear]:
        limit = upper_bound(max(others, key=lambda one: one.n + CLEAR * one.s), ceiling)
        name, opening = ("Slow noise not listed", "") if rows else ("Slow noise", "not resolved: ")
        rows.append((name, f"{opening}each {limit} rad"))
    return rows


def _leakage_rows(numbers: Mapping[str, Array], ceiling: float) -> Rows:
    if "leakage" not in numbers:
        return []
    leakage, seepage = with_std(*numbers["leakage"]), with_std(*numbers["seepage"])
    rows = [("Leakage", f"not resolved: {upper_bound(leakage, ceiling)}")]
    if leaks(numbers):
        rows = [("Leakage", with_error(leakage)), ("Seepage (return)", bounded(seepage, 1))]
    if "layer_leakage" in numbers:
        mean = bounded(with_std(*numbers["layer_leakage"]))
        rows.append(("Leakage of all gates", f"{mean} for each two-qubit gate"))
    return rows


def _time(rate: Rate) -> str:
    if rate.time is None and not rate.shortest:
        return "not resolved"
    if rate.time is None:
        return f"above {float(f'{1e6 * rate.shortest:.2g}'):g} us"
    return f"{with_error(1e6 * rate.time)} us"
