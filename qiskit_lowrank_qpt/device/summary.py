"""The lines of a map's summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..amplified.summary import Rows
from ..inference.result import with_error, with_std
from ..inference.terms import bounded
from .groups import Site

_WORST, _LISTED, _FAULTS = 5, 8, 10
# The qubits' columns that are summed up: the title, the scale and unit, and whether more is better.
_QUBIT_ROWS = {
    "t1": ("T1", 1e6, " us", True),
    "t2": ("Echo T2", 1e6, " us", True),
    "t2_star": ("T2*", 1e6, " us", True),
    "sx_infidelity": ("sx infidelity", 1, "", False),
    "x_infidelity": ("x infidelity", 1, "", False),
    "readout_0_as_1": ("0 read as 1", 1, "", False),
    "readout_1_as_0": ("1 read as 0", 1, "", False),
}


def rows(result: Any) -> Rows:
    """Return what is worth mending, and then the couplers and the qubits."""
    faults = [f"{listed([one.where])}: {one.text}" for one in result._faults]
    more = [f"and {len(faults) - _FAULTS} more, which the report lists"] * (len(faults) > _FAULTS)
    found = _block("Worth mending", faults[:_FAULTS] + more or ["nothing stands out"])
    found += _coupler_rows(result) + _qubit_rows(result._qubit_records)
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


def _block(title: str, texts: Sequence[str]) -> Rows:
    return [("" if place else title, text) for place, text in enumerate(texts)]


def _coupler_rows(result: Any) -> Rows:
    records, worst = result._records, []
    found = [("Couplers", f"{len(records)} measured on {result.data.chip.name}")]
    if records:
        low, median, high = np.quantile([one["infidelity"] for one in records], [0, 0.5, 1])
        found.append(("Process infidelity", f"median {median:.3g}, from {low:.3g} to {high:.3g}"))
    for record in records[:_WORST]:
        text = with_error(1 - result.gates[record["coupler"]].process_fidelity)
        if reported := record["reported_infidelity"]:
            text += f" (backend: {reported:.3g})"
        if leading := record["leading_term"]:
            text += f", largest part: {leading}"
        worst.append(f"{record['coupler']}: {text}")
    return found + _block("Worst couplers", worst)


def _qubit_rows(records: list[dict[str, Any]]) -> Rows:
    found = []
    for name, (title, scale, unit, more_is_better) in _QUBIT_ROWS.items():
        values = {
            one["qubit"]: scale * with_std(one[name], one[f"{name}_std"])
            for one in records
            if np.isfinite(one[name])
        }
        if values:
            worst = (min if more_is_better else max)(values, key=lambda qubit: values[qubit].n)
            median = sorted(values.values(), key=lambda one: one.n)[len(values) // 2]
            text = f"median {bounded(median)}{unit}, worst {bounded(values[worst])}{unit}"
            some = f" (known on {len(values)})" * (len(values) < len(records))
            found.append((title, f"{text} on qubit {worst}{some}"))
        elif name in ("t1", "t2"):
            found.append((title, "not measured or not resolved"))
    return [("Qubits", f"{len(records)} measured"), *found] if records else []
