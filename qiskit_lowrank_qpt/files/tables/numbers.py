"""Numbers, with either decimal mark and with marks between thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ...data.counts import MAX_COUNT
from ...support import remedies
from ...support.checks import Array
from ...support.notices import advice
from .cells import Cells, plain


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    ungrouped = rf"(\d+[{decimal}]?\d*|[{decimal}]\d+)(e[+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{grouping} '])\d{{3}}((?P=mark)\d{{3}})*([{decimal}]\d*)?"
    return re.compile(rf"[+-]?({ungrouped}|{grouped}) ?%?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '%"), ",": str.maketrans(",", ".", ". '%")}
_MAX_CHARACTERS = 400


def is_number(text: str) -> bool:
    """Return whether ``text`` is a number with either decimal mark."""
    return any(_read(plain(text), mark) is not None for mark in _PATTERNS)


def parse_numbers(cells: Cells, decimal: str, signed: bool = False) -> Array:
    """Return the values (rows, columns), with NaN for an empty cell. Only ``signed`` allows < 0."""
    return cells.parse(partial(_value, mark=decimal, signed=signed), float)


def numbers_among(cells: Cells, usual: str, stated: str | None = None) -> Array:
    """Return the number in each row of one column, or NaN where there is none."""
    usable = cells.parse(is_number, bool)[:, 0]
    if not usable.any():
        return np.full(len(usable), np.nan)
    # A row without a number borrows one, so that the others can be parsed together.
    filled = replace(cells, codes=np.where(usable[:, None], cells.codes, cells.codes[usable][0]))
    values = parse_numbers(filled, stated or decimal_mark([filled], usual), signed=True)[:, 0]
    return np.where(usable, values, np.nan)


def is_whole(values: Array) -> bool:
    """Return whether all ``values`` are whole numbers."""
    return bool(np.all(values == np.round(values)))


def decimal_mark(blocks: Iterable[Cells], usual: str | None) -> str:
    """Return the mark of the first number that allows only one, or else the ``usual`` one."""
    ambiguous = None
    for cells in blocks:
        for text in cells.distinct():
            if text.isdigit():
                continue
            point, comma = (_read(plain(text), mark) for mark in ".,")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            if point != comma:
                ambiguous = ambiguous or (cells, text)
    if ambiguous and (usual is None or _among_whole_numbers(*ambiguous)):
        raise ambiguous[0].error_at(
            ambiguous[1],
            "could have a decimal mark or a mark between thousands, and no other number shows "
            "which. Give the decimal mark: decimal='.' or decimal=',' (--decimal).",
        )
    return usual or "."


def _among_whole_numbers(cells: Cells, ambiguous: str) -> bool:
    """Return whether a number such as 1.271 stands beside ones such as 580."""
    return "." in ambiguous and any(text.isdigit() and len(text) > 1 for text in cells.distinct())


def _read(text: str, mark: str) -> float | None:
    if len(text) > _MAX_CHARACTERS or not _PATTERNS[mark].fullmatch(text):
        return None
    return float(text.translate(_TO_PYTHON[mark])) / (100 if text.endswith("%") else 1)


def _value(cell: str, mark: str, signed: bool) -> float:
    if not (text := plain(cell)):
        return math.nan
    if (value := _read(text, mark)) is None:
        if is_number(text):
            raise ValueError(f"does not have the table's decimal mark {mark!r}. Use one mark.")
        raise ValueError("is not a number. Correct it, or remove its row.")
    if value < 0 and not signed:
        raise ValueError(
            advice(
                "is negative. Give raw counts, with no background or readout correction. If only "
                "corrected values are left, do not clip them: pass {}.",
                remedies.MITIGATED,
            )
        )
    if abs(value) > MAX_COUNT:
        raise ValueError(
            f"is too large for a count: the limit is {MAX_COUNT:.0e}. Correct it, or use a "
            "larger unit."
        )
    return value + 0.0
