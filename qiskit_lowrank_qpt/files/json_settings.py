"""JSON lists of settings, which are laid out as a table and read as one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from ..support.checks import count_qubits
from .source import FilePath
from .tables import headers
from .tables.cells import as_cell, plain
from .tables.sheets import Sheet
from .tables.spellings import bare

_PER_QUBIT = (headers.PREPARATION, headers.MEASUREMENT, headers.OUTCOME, headers.RECORDED)
_OUTCOME_KEY = re.compile(r"0x[0-9a-f]{1,40}|(0b)?[0-9]{1,100}")


def settings_sheet(path: FilePath, document: Any, named: Mapping[str, headers.Heading]) -> Sheet:
    """Return a sheet with a row for each setting, and with ``named`` keys under our names."""
    layout = _Layout(path, named)
    shared: dict[str, Any] = {}
    if isinstance(document, dict):
        lists = [value for value in document.values() if layout.is_settings(value)]
        shared = {
            k: v
            for k, v in document.items()
            if layout.role(k) in (headers.BIT_ORDER, headers.SHOTS)
        }
        document = lists[0] if len(lists) == 1 else [document] * layout.is_settings([document])
    if not isinstance(document, list) or not document:
        raise ValueError(
            f"{path} must hold one list of settings, such as "
            '[{"prep": ["Z+"], "meas": ["X"], "counts": {"0": 480, "1": 520}}]. For other keys, '
            "pass columns (--column). For other states or bases, use ProcessData.from_operators."
        )
    rows = [layout.row(number, entry, shared) for number, entry in enumerate(document, 1)]
    return Sheet(str(path), _aligned(rows, layout.outcome_columns), decimal=".", from_json=True)


def _aligned(rows: list[dict[str, str]], outcome_columns: set[str]) -> Iterator[Sequence[str]]:
    headers = list(dict.fromkeys(header for row in rows for header in row))
    defaults = ["0" if header in outcome_columns else "" for header in headers]
    yield headers
    for row in rows:
        yield list(map(row.get, headers, defaults))


class _Layout:
    """Spreads lists of labels and dictionaries of counts over columns."""

    def __init__(self, path: FilePath, named: Mapping[str, headers.Heading]) -> None:
        self._path, self._named = path, named
        self.outcome_columns: set[str] = set()
        self._heading = cache(lambda key: named.get(plain(key)) or headers.heading(key))
        self._name, self._column = cache(self._header), cache(self._outcome_column)
        self._replaced = {meaning.role for meaning in named.values() if meaning.number is None}
        self._replaced -= {*headers.SUGGESTED, headers.LOST}

    def role(self, key: str) -> str | None:
        meaning = self._heading(key)
        return None if meaning is None else str(meaning.role)

    def is_settings(self, value: Any) -> bool:
        first = value[0] if isinstance(value, list) and value else None
        return isinstance(first, dict) and headers.COUNTS in map(self.role, first)

    def row(self, number: int, entry: Any, shared: dict[str, Any]) -> dict[str, str]:
        place = f"{self._path}, setting {number}"
        if not isinstance(entry, dict):
            raise ValueError(f"{place} must be an object with the keys prep, meas and counts.")
        metadata = next((entry[key] for key in entry if key.lower() == "metadata"), None)
        fields = {**shared, **(metadata if isinstance(metadata, dict) else {}), **entry}
        row = {}
        for key, value in fields.items():
            role, name = self.role(key), self._name(key)
            if name is None:
                continue
            if role == headers.COUNTS and isinstance(value, dict | list):
                row.update(self._counts(place, name, value))
            elif role in _PER_QUBIT and isinstance(value, list):
                row.update({f"{name} q{q}": as_cell(label) for q, label in enumerate(value)})
            else:
                row[name] = as_cell(value)
        return row

    def _header(self, key: str) -> str | None:
        """Return the header for a key, or None where the user chose another key for its role."""
        if (meaning := self._named.get(plain(key))) is not None:
            if meaning.role in (*headers.SUGGESTED, headers.LOST):
                return key if meaning.role in headers.SUGGESTED else f"lost ({key})"
            return f"{meaning.stem} {meaning.number or ''}".strip()
        return None if self.role(key) in self._replaced else key

    def _counts(self, place: str, name: str, counts: dict[str, Any] | list[Any]) -> dict[str, str]:
        if isinstance(counts, list):
            if (width := count_qubits(len(counts))) is None:
                raise ValueError(f"{place} has a list of {len(counts)} counts. It needs 2^n.")
            counts = {f"{index:0{width}b}": value for index, value in enumerate(counts)}
        cells = {}
        for key, value in counts.items():
            if (column := self._column(name, key)) is None or column in cells:
                raise ValueError(
                    f"{place} has the outcome {key[:40]!r}. Give each outcome once, as a bit "
                    "string such as '01' or in hexadecimal such as '0x1'."
                )
            cells[column] = "null" if value is None else as_cell(value)
        return cells

    def _outcome_column(self, name: str, key: str) -> str | None:
        if (outcome := bare(key)) in headers.LOSS_NAMES.split():
            name = "counts"
        elif not _OUTCOME_KEY.fullmatch(outcome):
            return None
        self.outcome_columns.add(column := f"{name} {outcome}")
        return column
