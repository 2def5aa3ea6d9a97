"""Reading tables of counts."""

import csv
from pathlib import Path

import numpy as np

from ..data.process_data import ProcessData
from ..support.checks import check_choice


def read_counts(path: str | Path, *, bit_order: str | None = None) -> ProcessData:
    """Read a CSV table with the columns ``prep_qK``, ``meas_qK`` and ``count_<bits>``.

    Args:
        path: The file.
        bit_order: ``"q0-left"`` or ``"q0-right"``: where qubit 0 stands in ``<bits>``.
    """
    with open(path, newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    qubits = range(sum(name.startswith("prep_q") for name in rows[0]))
    if len(qubits) > 1:
        check_choice("bit_order", bit_order, ("q0-left", "q0-right"))
    step = -1 if bit_order == "q0-left" else 1
    outcomes = [f"{index:0{len(qubits)}b}"[::step] for index in range(2 ** len(qubits))]
    return ProcessData.from_labels(
        [[row[f"prep_q{qubit}"] for qubit in qubits] for row in rows],
        [[row[f"meas_q{qubit}"] for qubit in qubits] for row in rows],
        np.array([[float(row[f"count_{bits}"]) for bits in outcomes] for row in rows]),
    )
