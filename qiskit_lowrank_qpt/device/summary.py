"""The lines of a map's summary."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..inference.result import block, with_error, with_std
from ..inference.shares import Rows
from ..inference.terms import bounded
from ..operators.paulis import with_sparse_labels
from ..support.notices import Notice
from .groups import Site
from .qubits import QubitNumbers

_WORST, _LISTED, _FAULTS = 5, 8, 11
_BRIEF_FAULTS, _BRIEF_LINES = 5, 3
_LIFETIMES = {"t1": "T1", "t2": "Echo T2"}
_BRIEF_QUBIT_ROWS = ("sx_infidelity", "readout_0_as_1", "readout_1_as_0")
# The qubits' columns that are summed up: the title, the scale and unit, and whether more is better.
_QUBIT_ROWS = {
    "t2_star": ("T2*", 1e6, " us", True),
    "sx_infidelity": ("sx infidelity", 1, "", False),
    "x_infidelity": ("x infidelity", 1, "", False),
    "readout_0_as_1": ("0 read as 1", 1, "", False),
    "readout_1_as_0": ("1 read as 0", 1, "", False),
}


def rows(result: Any) -> Rows:
    """Return what is worth mending, and then the couplers and the qubits."""
    found = _fault_rows(result, _FAULTS) + _coupler_rows(result, _WORST)
    found += [("Qubits", f"{len(result._qubits)} measured")] * bool(result._qubits)
    found += _lifetime_rows(result._qubits) + _qubit_rows(result._qubit_records, _QUBIT_ROWS)
    return found + _left_out(result)


def brief_rows(result: Any) -> Rows:
    """Return the same with fewer entries, so that any device fits on one screen."""
    found = _fault_rows(result, _BRIEF_FAULTS) + _coupler_rows(result, _BRIEF_LINES)
    found += _lifetime_rows(result._qubits) + _qubit_rows(result._qubit_records, _BRIEF_QUBIT_ROWS)
    kinds = list(map(_headline, result.warnings))
    left_out = [text for _, text in _left_out(result)]
    return (
        found
        + block("Left out", _first(left_out, _BRIEF_LINES))
        + block("Warnings", _first(kinds, _BRIEF_LINES + 1))
    )


def _headline(warning: Notice) -> str:
    """Return the code of a warning and its first sentence."""
    sentence = warning.partition(". ")[0]
    return f"{warning.code}: {sentence[0].lower()}{sentence[1:]}"


def _first(lines: list[str], most: int) -> list[str]:
    """Return at most so many lines, the last of which counts any that are left."""
    if len(lines) <= most:
        return lines
    return [*lines[: most - 1], f"and {len(lines) - most + 1} more, which the report lists"]


def _fault_rows(result: Any, most: int) -> Rows:
    faults = [f"{listed([one.where])}: {one.text}" for one in result._faults]
    return block("Worth mending", _first(faults, most) or ["nothing stands out"])


def _left_out(result: Any) -> Rows:
    found = []
    for reason in dict.fromkeys(result.left_out.values()):
        pairs = [pair for pair, own in result.left_out.items() if own == reason]
        found.append(("Left out", f"{listed(pairs)}: {reason}"))
    if dead := [(one.index,) for one in result.data.chip.qubits if not one.live]:
        found.append(("Left out", f"{listed(dead)}: the backend reports it as dead"))
    return found


def listed(sites: Sequence[Site]) -> str:
    """Return the first few couplers or qubits, and how many more there are."""
    more = f" and {len(sites) - _LISTED} more" if len(sites) > _LISTED else ""
    names = (str(site) if len(site) > 1 else f"qubit {site[0]}" for site in sites[:_LISTED])
    return ", ".join(names) + more


def _coupler_rows(result: Any, most: int) -> Rows:
    records, worst = result._records, []
    found = [("Couplers", f"{len(records)} measured on {result.data.chip.name}")]
    if records:
        low, median, high = np.quantile([one["infidelity"] for one in records], [0, 0.5, 1])
        found.append(("Process infidelity", f"median {median:.3g}, from {low:.3g} to {high:.3g}"))
    for record in records[:most]:
        text = with_error(1 - result.gates[record["coupler"]].process_fidelity)
        if reported := record["reported_infidelity"]:
            text += f" (backend: {reported:.3g})"
        if leading := record["leading_term"]:
            text += f", largest part: {with_sparse_labels(leading, record['coupler'])}"
        worst.append(f"{record['coupler']}: {text}")
    return found + block("Worst couplers", worst)


def _lifetime_rows(qubits: Mapping[int, QubitNumbers]) -> Rows:
    return [(title, _lifetimes(qubits, name)) for name, title in _LIFETIMES.items() if qubits]


def _lifetimes(qubits: Mapping[int, QubitNumbers], name: str) -> str:
    """Return the median and the worst of the resolved times, and how many others may be worse."""
    times = {qubit: time for qubit, own in qubits.items() if (time := own.time(name)) is not None}
    if not times:
        return "not measured or not resolved"
    ranked = sorted(times, key=lambda qubit: times[qubit].n)
    median, worst = times[ranked[len(ranked) // 2]], times[ranked[0]]
    text = f"median {with_error(1e6 * median)} us, worst {with_error(1e6 * worst)} us"
    text += f" on qubit {ranked[0]}"
    if not (others := [qubits[qubit].rate(name) for qubit in qubits.keys() - times]):
        return text
    doubtful = sum(rate is None or rate.shortest < worst.n for rate in others)
    rest = f"; {doubtful} of the rest may be worse" * bool(doubtful)
    return f"{text} (resolved on {len(times)} of {len(qubits)}{rest})"


def _qubit_rows(records: list[dict[str, Any]], names: Collection[str]) -> Rows:
    found = []
    for name in names:
        title, scale, unit, more_is_better = _QUBIT_ROWS[name]
        values = {
            one["qubit"]: scale * with_std(one[name], one[f"{name}_std"])
            for one in records
            if np.isfinite(one[name])
        }
        if values:
            worst = (min if more_is_better else max)(values, key=lambda qubit: values[qubit].n)
            median = sorted(values.values(), key=lambda one: one.n)[len(values) // 2]
            # A time is listed only where it is resolved, and an upper limit on it would mislead.
            shown = with_error if more_is_better else bounded
            text = f"median {shown(median)}{unit}, worst {shown(values[worst])}{unit}"
            some = f" (resolved on {len(values)} of {len(records)})" * (len(values) < len(records))
            found.append((title, f"{text} on qubit {worst}{some}"))
    return found
