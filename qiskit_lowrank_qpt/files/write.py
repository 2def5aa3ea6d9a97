"""Writing wide tables, which state their bit order and survive a spreadsheet."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..data.process_data import ProcessData
from ..support.checks import Array
from .atomic import write_atomically
from .source import FilePath, require_qubits, require_size
from .tables.headers import BIT_ORDER, DURATION, LOST
from .tables.options import Q0_RIGHT
from .tables.sheets import WORKBOOK_COLUMNS, WORKBOOK_ROWS


def write_counts(data: ProcessData, path: FilePath) -> None:
    """Write counts of Pauli settings as a table that `read_counts` reads back.

    A name that ends in ``.xlsx`` gives a workbook, ``.tsv`` gives tabs, and any other gives CSV.
    """
    if not isinstance(data, ProcessData):
        raise TypeError(f"data must be ProcessData, not {type(data).__name__}. Use save.")
    preparations, measurements = data.preparations, data.measurements
    if preparations is None or measurements is None:
        raise ValueError("data has states or bases without Pauli labels. Use save.")
    write_atomically(path, table_bytes(path, preparations, measurements, data))


def table_bytes(
    path: FilePath, preparations: Array, measurements: Array, data: ProcessData | None = None
) -> bytes:
    """Return the table of these labels in the format of ``path``. Without data, it is blank."""
    require_table_size(path, *preparations.shape)
    rows, suffix = _rows(preparations, measurements, data), Path(path).suffix.lower()
    if suffix == ".xlsx":
        return _workbook(rows)
    text = io.StringIO()
    csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",", lineterminator="\n").writerows(
        rows
    )
    return text.getvalue().encode()


def require_table_size(path: FilePath, num_settings: int, num_qubits: int) -> None:
    """Refuse a table that could not be read back."""
    require_qubits("The table", num_qubits)
    # Once it is filled in, a cell takes at least a character and a separator.
    num_columns = 2**num_qubits + 2 * num_qubits + 1
    require_size("The table", 2 * num_settings * num_columns)
    fits_workbook = num_settings < WORKBOOK_ROWS and num_columns <= WORKBOOK_COLUMNS
    if Path(path).suffix.lower() == ".xlsx" and not fits_workbook:
        raise ValueError(f"The table is too large for the workbook {path}. Write it as CSV.")


def _rows(
    preparations: Array, measurements: Array, data: ProcessData | None
) -> Iterator[list[Any]]:
    qubits = range(preparations.shape[1])
    outcomes = range(2 ** len(qubits))
    # Weights under the header of counts could be taken for probabilities that lack their shots.
    stem = "count" if data is None or data.has_shots else "intensity"
    columns = {} if data is None else {LOST: data.lost, DURATION: data.exposures}
    further = {name: column.tolist() for name, column in columns.items() if column is not None}
    yield [
        *(f"{end}_q{qubit}" for end in ("prep", "meas") for qubit in qubits),
        BIT_ORDER,
        *(f"{stem}_{outcome:0{len(qubits)}b}" for outcome in outcomes),
        *further,
    ]
    for row, labels in enumerate(zip(preparations.tolist(), measurements.tolist(), strict=True)):
        counts = [None] * len(outcomes) if data is None else map(_cell, data.counts[row].tolist())
        yield [
            *labels[0],
            *labels[1],
            Q0_RIGHT,
            *counts,
            *(_cell(one[row]) for one in further.values()),
        ]


def _cell(value: float) -> float:
    return int(value) if value.is_integer() else value


def _workbook(rows: Iterator[list[Any]]) -> bytes:
    import openpyxl

    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("counts")
    sheet.freeze_panes = "A2"
    for row in rows:
        sheet.append(row)
    book.save(content)
    return content.getvalue()
