"""A folder of OpenQASM files with a table of their counts, as sequences."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..files.json_text import is_json, parse_json
from ..files.processes import read_circuit
from ..files.source import FilePath, decodings, read_bytes
from ..files.tables import headers
from ..files.tables.cells import Cells, plain
from ..files.tables.numbers import decimal_mark, numbers_among, parse_numbers
from ..files.tables.options import BIT_ORDERS, Q0_LEFT
from ..files.tables.others import SHOTS_WORD
from ..files.tables.sheets import Sheet, text_sheets, workbook_sheets
from ..files.tables.spellings import LEAKED, is_hexadecimal, outcome_parser
from ..operators.linalg import bit_reversal
from ..support.checks import Array
from ..support.notices import Notice
from .data import SequenceData
from .from_circuits import sequences_of

_CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qpy")
_NAME_HEADERS = ("circuit", "file", "filename", "qasm", "name")
_TITLE_ROWS, _MOST_BITS = 200, 16


def read_folder(folder: FilePath, table: FilePath, bit_order: str | None = None) -> SequenceData:
    """Return the circuits of a folder with the counts that ``table`` gives for each file's name.

    The table has a column ``circuit``, and either a column for each outcome or the columns
    ``outcome`` and ``count``. Or it is JSON, with a Qiskit count dictionary under each name.
    """
    files = sorted(one for one in Path(folder).iterdir() if one.suffix.lower() in _CIRCUIT_SUFFIXES)
    if not files:
        raise ValueError(f"{folder} holds no circuits. Give each a file that ends in .qasm.")
    by_name = {name: file for file in files for name in (file.stem, file.name)}
    width = read_circuit(files[0]).num_clbits
    counts = defaultdict(list)
    for name, own in _named_counts(table, width, bit_order):
        if (file := by_name.get(name.strip().replace("\\", "/").rpartition("/")[2])) is None:
            raise ValueError(f"{table} names the circuit {name!r}, which {folder} does not hold.")
        counts[file].append(own)
    rows = [(file, own) for file, every in counts.items() for own in every]
    if not rows:
        raise ValueError(f"{table} holds no counts yet. Fill them in.")
    circuits = {file: read_circuit(file) for file in counts}
    names = [str(file) for file, _ in rows]
    data = sequences_of([circuits[file] for file, _ in rows], [own for _, own in rows], names)
    if not (unused := [file for file in files if file not in counts]):
        return data
    text = f"{len(unused)} circuit(s), such as {unused[0]}, have no counts, and were left out."
    return data.with_warnings([Notice("empty-settings", text)])


def _named_counts(path: FilePath, width: int, bit_order: str | None) -> list[tuple[str, Any]]:
    content = read_bytes(path)
    if content.startswith(b"PK"):
        sheets: Any = workbook_sheets(path, content, None)
    elif is_json(text := next(decodings(path, content))):
        document = parse_json(path, text)
        if not isinstance(document, dict) or not all(
            isinstance(v, dict) for v in document.values()
        ):
            raise ValueError(f'{path} must be like {{"a.qasm": {{"00": 480, "11": 520}}}}.')
        step = -1 if bit_order == Q0_LEFT else 1
        return [
            (name, {key[::step]: n for key, n in own.items()}) for name, own in document.items()
        ]
    else:
        sheets = text_sheets(path, text)
    for sheet in sheets:
        for number, row in enumerate(islice(sheet.rows, _TITLE_ROWS), 2):
            groups = headers.find_groups(row, {})
            if headers.COUNTS in groups and set(map(plain, row)) & set(_NAME_HEADERS):
                return list(_Table(sheet, row, number, groups).counts(width, bit_order))
    raise ValueError(
        f"{path} is no table of counts for circuits. Give it a column 'circuit' with the name of "
        "each file, and columns such as count_00 and count_01."
    )


class _Table:
    """The rows below a ``header``, of which the ``first`` has this number in the file."""

    def __init__(self, sheet: Sheet, header: Any, first: int, groups: Any) -> None:
        self._sheet, self._groups = sheet, {role: own[0] for role, own in groups.items()}
        numbered = [(at, row) for at, row in enumerate(sheet.rows, first) if "".join(row).strip()]
        numbered = [(at, row) for at, row in numbered if not row[0].startswith("#")]
        if long := [at for at, row in numbered if "".join(row[len(header) :]).strip()]:
            raise ValueError(f"{sheet.source}, row {long[0]} has more cells than the header.")
        grid = [[*row, *[""] * len(header)][: len(header)] for _, row in numbered]
        texts, codes = np.unique(np.array(grid, str), return_inverse=True)
        numbers, shape = np.array([at for at, _ in numbered]), (len(grid), len(header))
        self._cells = Cells(
            sheet.source, "row", numbers, header, texts.tolist(), codes.reshape(shape)
        )
        column = min(range(len(header)), key=lambda at: _name_rank(header[at]))
        self._names = [row[column] for row in grid]

    def counts(self, width: int, bit_order: str | None) -> Iterator[tuple[str, Array]]:
        """Yield the name of each circuit, with the counts of its ``width`` classical bits."""
        if not self._names:
            return
        if headers.LOST in self._groups or width > _MOST_BITS:
            raise ValueError(
                f"{self._sheet.source} has lost shots, or outcomes of over {_MOST_BITS} bits. "
                "Write such counts as a pyGSTi data set."
            )
        cells = self._of(headers.COUNTS)
        values = parse_numbers(cells, decimal_mark([cells], self._sheet.decimal))
        if (wrong := np.argwhere(values != np.round(values))).size:
            raise cells.error(*wrong[0], "is no count. Give whole numbers of shots.")  # type: ignore[call-arg]
        outcomes = np.broadcast_to(self._outcomes(width, bit_order), values.shape)
        is_wide = bool(self._groups[headers.COUNTS].indices)
        rows: dict[Any, Array] = defaultdict(lambda: np.zeros(2**width))
        for at, name in enumerate(self._names):
            np.add.at(rows[name, at * is_wide], outcomes[at], values[at])
        totals = [rows[name, at * is_wide].sum() for at, name in enumerate(self._names)]
        self._refuse_shortfall(np.array(totals))
        yield from ((name, own) for (name, _), own in rows.items() if own.any())

    def _refuse_shortfall(self, totals: Array) -> None:
        """Refuse a column of shots that the counts fall short of: the rest may have leaked."""
        counted = self._groups[headers.COUNTS].positions
        for at, name in enumerate(self._cells.names):
            if at in counted or not SHOTS_WORD.search(plain(name)):
                continue
            stated = numbers_among(column := self._cells.columns([at]), ".", self._sheet.decimal)
            if (stated >= totals).all() and (short := (stated > totals) & (totals > 0)).any():
                raise column.error(
                    int(short.argmax()),
                    0,
                    "is more than the circuit's counts. If the other shots were lost, write the "
                    "counts as a pyGSTi data set. Otherwise remove the column.",
                )

    def _of(self, role: str) -> Cells:
        if role not in self._groups:
            raise ValueError(f"{self._sheet.source} has no column {role!r}. Add one.")
        return self._cells.columns(self._groups[role].positions)

    def _outcomes(self, width: int, given: str | None) -> Array:
        source, cells = self._sheet.source, self._of(headers.COUNTS)
        if indices := self._groups[headers.COUNTS].indices:
            codes = np.arange(len(indices))[None]
            cells = Cells(source, "the", np.array(["header"]), cells.names, indices, codes)
        else:
            cells = self._of(headers.OUTCOME)
        texts = list(cells.distinct())
        outcomes = cells.parse(outcome_parser(texts, width))
        if (outcomes == LEAKED).any() or (indices and len(set(outcomes[0])) != 2**width):
            raise ValueError(f"{source} must have each outcome of {width} bit(s), and no other.")
        if width == 1 or all(map(is_hexadecimal, texts)):
            return outcomes
        stated = self._of(headers.BIT_ORDER).distinct() if headers.BIT_ORDER in self._groups else ()
        if len(orders := {*map(plain, stated), given} - {None, ""}) != 1 or orders - {*BIT_ORDERS}:
            raise ValueError(
                f"{source} does not have one bit order. If the first classical bit is the "
                "rightmost, as in Qiskit, pass --bit-order q0-right, and otherwise q0-left."
            )
        return bit_reversal(width)[outcomes] if orders == {Q0_LEFT} else outcomes


def _name_rank(header: str) -> int:
    return [*_NAME_HEADERS, plain(header)].index(plain(header))
