"""The rows of delimited text and of workbooks."""

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..source import FilePath, require_size
from .cells import as_cell

_DELIMITERS = ",;\t| "
# It follows the last line, and is swallowed if a quotation mark was left open.
_END = "\0"
_PIECE_CHARACTERS, _BATCH_ROWS = 2**16, 100
# The size of a sheet in the xlsx format.
WORKBOOK_ROWS, WORKBOOK_COLUMNS = 2**20, 2**14


@dataclass(frozen=True)
class Sheet:
    """Rows of text, which can be read once.

    Attributes:
        source: The file, and any sheet, for messages.
        rows: The rows, with the empty ones.
        decimal: The decimal mark that this kind of file implies, if any.
        delimited: Whether a stray separator can shift the cells of a row.
        from_json: Whether the rows are settings from JSON, in which an outcome may be left out.
    """

    source: str
    rows: Iterator[Sequence[str]]
    decimal: str | None = None
    delimited: bool = False
    from_json: bool = False


def text_sheets(path: FilePath, text: str) -> Iterator[Sheet]:
    """Yield the text as each separator splits it. The header shows which is right."""
    for delimiter in _DELIMITERS:
        decimal = "." if delimiter == "," else None
        yield Sheet(str(path), _split(path, text, delimiter), decimal, delimited=True)


def workbook_sheets(path: FilePath, content: bytes, wanted: str | None) -> list[Sheet]:
    """Return the sheets of an xlsx workbook, or only the one that is ``wanted``."""
    import openpyxl

    with _reading_workbook(path), zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_size(path, unpacked)
    with _reading_workbook(path):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
    chosen = [title for title in sheets if wanted is None or title.lower() == str(wanted).lower()]
    if not chosen:
        raise ValueError(f"{path} has no sheet {wanted!r}. Its sheets are {list(sheets)}.")
    return [Sheet(f"{path}, sheet {title!r}", _cells(path, sheets[title])) for title in chosen]


def _split(path: FilePath, text: str, delimiter: str) -> Iterator[Sequence[str]]:
    lines = itertools.chain(_lines(text), [_END])
    number = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            number += 1
            yield row
    except csv.Error:
        pass
    raise ValueError(
        f"{path}, row {number + 1}: a quotation mark is not closed, or a cell is far too long. "
        "Correct that row."
    )


def _lines(text: str) -> Iterator[str]:
    """Yield the lines piece by piece, since one ``StringIO`` would take four times the file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE_CHARACTERS) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _cells(path: FilePath, sheet: Any) -> Iterator[Sequence[str]]:
    # Some programs record a wrong size, at which reading would silently stop.
    sheet.reset_dimensions()
    rows = sheet.iter_rows(values_only=True)
    for read in itertools.count(0, _BATCH_ROWS):
        with _reading_workbook(path):
            batch = list(itertools.islice(rows, _BATCH_ROWS))
        if not batch:
            return
        if read + len(batch) > WORKBOOK_ROWS:
            raise ValueError(
                f"{path} has a row beyond number {WORKBOOK_ROWS:,}, which is the limit of a "
                "workbook. It is damaged: export the table again, or as CSV."
            )
        yield from ([as_cell(value) for value in row] for row in batch)


@contextmanager
def _reading_workbook(path: FilePath) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no counts.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except Exception as error:  # The zip, XML and workbook layers each have errors of their own.
        raise ValueError(
            f"{path} is not an xlsx workbook, or is damaged ({error}). Save it again as xlsx or "
            "CSV."
        ) from None
