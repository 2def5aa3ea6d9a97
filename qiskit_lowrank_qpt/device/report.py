"""The tables of a map's report."""

import html
from typing import Any

import numpy as np

from ..inference.result import with_error, with_std
from ..inference.terms import bounded, percentage
from ..operators.paulis import with_sparse_labels
from .result import DeviceReconstruction
from .summary import listed

# The columns of the report's table of qubits, each with its scale.
_QUBIT_COLUMNS = {
    "t1": ("T1, us", 1e6),
    "t2": ("Echo T2, us", 1e6),
    "t2_star": ("T2*, us", 1e6),
    "detuning": ("Detuning, kHz", 1e-3),
    "sx_infidelity": ("sx error, 1e-3", 1e3),
    "sx_angle": ("sx angle, mrad", 1e3),
    "x_infidelity": ("x error, 1e-3", 1e3),
    "x_angle": ("x angle, mrad", 1e3),
    "readout_0_as_1": ("0 read as 1, %", 100),
    "readout_1_as_0": ("1 read as 0, %", 100),
}


def section(result: DeviceReconstruction) -> str:
    """Return the report's tables of faults, couplers and qubits, which sort by any heading."""
    faults = [[listed([one.where]), one.text] for one in result._faults]
    couplers = ["Coupler", "Infidelity", "Reported", "Leakage", "Static ZZ, kHz"]
    titles = [title for title, _ in _QUBIT_COLUMNS.values()]
    return "\n".join(
        [
            _table("Worth mending, the costliest first", ["Where", "What"], faults),
            _table(
                "Couplers, the worst first",
                [*couplers, "Coherent", "Errors that stand out, as angles or chances", "Warnings"],
                list(map(_coupler_cells, result._records)),
            ),
            _table(
                "Qubits, with the backend's figures in brackets",
                ["Qubit", *titles, "Warnings"],
                list(map(_qubit_cells, result._qubit_records)),
            ),
        ]
    )


def _table(title: str, names: list[str], rows: list[list[str]]) -> str:
    if not rows:
        return ""
    head, lines = "".join(f"<th><button>{name}</button></th>" for name in names), []
    for cells in rows:
        texts = (html.escape(one).replace("\n", "<br>").replace("+/-", "&plusmn;") for one in cells)
        lines.append("".join(f"<td>{text}</td>" for text in texts))
    table = "\n".join(f"<tr>{line}</tr>" for line in lines)
    table = f"<table><thead><tr>{head}</tr></thead>{table}</table>"
    return f'<h2>{title}</h2>\n<div class="wide">{table}</div>'


def _number(record: dict[str, Any], name: str, scale: float = 1.0, show: Any = with_error) -> str:
    number = scale * with_std(record[name], record[f"{name}_std"])
    return "" if np.isnan(record[name]) else show(number)


def _coupler_cells(record: dict[str, Any]) -> list[str]:
    share, error = record["coherent_fraction"], record["coherent_fraction_std"]
    terms = "\n".join(f"{name}: {size}" for name, size in record["terms"].items())
    return [
        f"{record['gate']} {record['coupler']}",
        _number(record, "infidelity"),
        f"{reported:.3g}" if (reported := record["reported_infidelity"]) else "",
        _number(record, "leakage", show=bounded),
        _number(record, "static_zz", 1e-3),
        percentage(with_std(share, error)) if error < 1 else "not resolved",
        with_sparse_labels(terms, record["coupler"]),
        "\n".join(record["warnings"]),
    ]


def _qubit_cells(record: dict[str, Any]) -> list[str]:
    cells = [str(record["qubit"])]
    for name, (_, scale) in _QUBIT_COLUMNS.items():
        reported = scale * record.get(f"reported_{name}", np.nan)
        if name == "readout_1_as_0" and not np.isnan(record["reported_readout_error"]):
            beside = f"\n(mean {scale * record['reported_readout_error']:.3g})"
        else:
            beside = "" if np.isnan(reported) else f"\n({reported:.3g})"
        cells.append(_number(record, name, scale) + beside)
    return [*cells, "\n".join(record["warnings"])]
