"""One small data set, and tables of it in each layout, written without the package's writer."""

import csv
import io

import numpy as np
import openpyxl

from qiskit_lowrank_qpt import ProcessData

# Column q is qubit q, and no row is the same with its qubits reversed.
PREPARATIONS = [["Z+", "X-"], ["Y+", "Z-"], ["X+", "Y-"]]
MEASUREMENTS = [["X", "Z"], ["Z", "Y"], ["Y", "X"]]
COUNTS = np.array([[1210, 80, 0, 710], [35, 1465, 300, 200], [500, 9, 1391, 100]])
DATA = ProcessData.from_labels(PREPARATIONS, MEASUREMENTS, COUNTS)
SETTINGS = list(zip(PREPARATIONS, MEASUREMENTS, COUNTS.tolist(), strict=True))
BITS = ["00", "01", "10", "11"]
POLARISATIONS = {"Z+": "H", "Z-": "V", "X+": "D", "X-": "A", "Y+": "R", "Y-": "L"}


def wide():
    header = ["prep_q0", "prep_q1", "meas_q0", "meas_q1", *(f"count_{bits}" for bits in BITS)]
    return [header, *([*prep, *meas, *counts] for prep, meas, counts in SETTINGS)]


def wide_combined():
    rows = [[prep[1] + prep[0], meas[1] + meas[0], *counts] for prep, meas, counts in SETTINGS]
    return [["preparation", "basis", *BITS], *rows]


def long():
    rows = [
        [*prep, *meas, bits, count]
        for prep, meas, counts in SETTINGS
        for bits, count in zip(BITS, counts, strict=True)
        if count
    ]
    return [["prep_q0", "prep_q1", "meas_q0", "meas_q1", "outcome", "count"], *rows]


def long_combined():
    rows = [[f"{p1} {p0}", f"{m1} {m0}", *rest] for p0, p1, m0, m1, *rest in long()[1:]]
    return [["input", "measurement", "bitstring", "counts"], *rows]


def projectors():
    rows = [
        [
            POLARISATIONS[prep[1]] + POLARISATIONS[prep[0]],
            "".join(POLARISATIONS[m + "+-"[int(b)]] for m, b in zip(meas[::-1], bits, strict=True)),
            count,
        ]
        for prep, meas, counts in SETTINGS
        for bits, count in zip(BITS, counts, strict=True)
    ]
    return [["prep", "proj", "coincidences"], *rows]


def probabilities():
    header = ["prep_q0", "prep_q1", "meas_q0", "meas_q1", *(f"P({b})" for b in BITS), "shots"]
    return [header, *([*row[:4], *(count / 2000 for count in row[4:]), 2000] for row in wide()[1:])]


LAYOUTS = [wide, wide_combined, long, long_combined, projectors, probabilities]


def as_text(rows, delimiter=",", newline="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline, **dialect).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()
