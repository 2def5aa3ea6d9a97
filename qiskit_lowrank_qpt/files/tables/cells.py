"""A block of cells, which can name the place of any of them."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ...support.checks import Array

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_INVISIBLE = dict.fromkeys([0x200B, 0x200E, 0x200F, 0xFEFF, 0x1A])
_TYPOGRAPHY = {**_DASHES, **_INVISIBLE, 0x2019: "'"}
_SHOWN_CHARACTERS = 40
# Such a number could be taken for thousands, so it gets a fourth decimal.
_THREE_DECIMALS = re.compile(r"\d{1,3}\.\d{3}")


def plain(text: str) -> str:
    """Return ``text`` in lower case, without outer spaces and without typography."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return text.strip().lower()


def as_cell(value: Any) -> str:
    """Return the text of a value from a workbook or from JSON, whose numbers are unambiguous."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Cells:
    """Cells as ``codes`` (rows, columns) into ``texts``, so that each text is parsed only once.

    Attributes:
        source: The file, and any sheet.
        row_word: What a row is called in a message.
        numbers: The number of each row, as the user sees it.
        names: The header of each column.
    """

    source: str
    row_word: str
    numbers: Array
    names: Sequence[str]
    texts: Sequence[str]
    codes: Array

    def columns(self, positions: Sequence[int]) -> Self:
        """Return some of the columns."""
        names = [self.names[position] for position in positions]
        return replace(self, names=names, codes=self.codes[:, list(positions)])

    def distinct(self) -> Iterator[str]:
        """Yield each text that occurs."""
        return (self.texts[code] for code in self._used)

    def parse(self, function: Callable[[str], Any], dtype: DTypeLike = int) -> Array:
        """Return ``function`` of each cell (rows, columns, ...). Its errors get their place."""
        results = []
        for code in self._used:
            try:
                results.append(function(self.texts[code]))
            except ValueError as error:
                raise self.error_at(self.texts[code], str(error)) from None
        positions = np.zeros(len(self.texts), np.int32)
        positions[self._used] = np.arange(len(results))
        return np.array(results, dtype)[positions[self.codes]]

    def place(self, row: int) -> str:
        """Name a row."""
        return f"{self.source}, {self.row_word} {self.numbers[row]}"

    def error(self, row: int, column: int, fault: str) -> ValueError:
        """Return the error for one cell. ``fault`` continues a sentence about its content."""
        text = self.texts[self.codes[row, column]].strip()
        if len(text) > _SHOWN_CHARACTERS:
            text = text[:_SHOWN_CHARACTERS] + "..."
        content = repr(text) if text else "an empty cell"
        return ValueError(f"{self.place(row)}, column {self.names[column]!r}: {content} {fault}")

    def error_at(self, text: str, fault: str) -> ValueError:
        """Return the error for the first cell that holds ``text``."""
        codes = [code for code in self._used if self.texts[code] == text]
        row, column = np.argwhere(np.isin(self.codes, codes))[0]
        return self.error(row, column, fault)

    @cached_property
    def _used(self) -> list[int]:
        present = np.zeros(len(self.texts), bool)
        present[self.codes] = True
        return list(np.flatnonzero(present).tolist())
