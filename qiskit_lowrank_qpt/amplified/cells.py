"""The columns of a pyGSTi data set, and the counts in one of its lines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..files.tables.headers import LOSS_NAMES
from .outcomes import LOST

# Early versions of pyGSTi named the outcomes of their standard gate sets so.
_OLD_OUTCOMES = {"plus": "1", "minus": "0", "upup": "00", "updn": "01", "dnup": "10", "dndn": "11"}
TOTAL = "count total"
# Frequencies that were rounded to two decimals sum to one only this closely.
ROUNDING = 0.021
_OTHER = "other"


class Counts(NamedTuple):
    """The counts of one line by outcome, and the shots beyond them where a total is stated."""

    seen: dict[str, float]
    rest: float | None = None


class Columns:
    """The columns that ``text`` names, such as ``"0 count, 1 count"``.

    Attributes:
        ignored: The columns that are left out, as a message calls them.
        written: The cells that were read as counts.
    """

    def __init__(self, text: str) -> None:
        names = [" ".join(one.lower().split()) for one in text.strip(" \t,;\"'").split(",")]
        self._columns = list(map(_column, names))
        self.ignored = [repr(name) for name, kind in self._columns if kind == _OTHER]
        self.written: list[str] = []
        self._kinds = {kind for _, kind in self._columns}
        if len(set(self._columns)) < len(names):
            raise ValueError("a column is named twice")
        if self.has_frequencies and "total" not in self._kinds:
            raise ValueError(f"frequencies need a column '{TOTAL}', or their noise is unknown")
        if not self._kinds & {"count", "frequency"}:
            raise ValueError(f"no column of {text.strip()!r} is like '0 count' or '1 frequency'")

    @property
    def has_frequencies(self) -> bool:
        """Whether some outcomes are given as shares of the total."""
        return "frequency" in self._kinds

    def counts(self, cells: Sequence[str]) -> Counts:
        """Return the counts in the cells that follow a circuit."""
        self._allow_for(cells)
        own = [pair for pair in zip(self._columns, cells, strict=False) if pair[0][1] != _OTHER]
        self.written += [cell for (_, kind), cell in own if kind != "frequency"]
        values = {column: 0.0 if cell == "--" else number(cell) for column, cell in own}
        total = values.pop(("", "total"), None)
        counts = {name: value for (name, kind), value in values.items() if kind == "count"}
        for (name, kind), value in values.items():
            if kind == "frequency" and value > 1:
                raise ValueError(f"the frequency {value:g} is above 1")
            counts.setdefault(name, round(value * (total or 0)))
        if total is not None and sum(counts.values()) > (1 + ROUNDING) * total:
            raise ValueError(f"the counts exceed their total of {total:g}")
        return Counts(counts, None if total is None else total - sum(counts.values()))

    def _allow_for(self, cells: Sequence[str]) -> None:
        """Note further numbers after the named ones, or refuse them where they may be outcomes."""
        further = cells[len(self._columns) :]
        harmless = self._columns[-1][1] in ("total", _OTHER) or not "".join(further).strip("0.")
        if len(cells) < len(self._columns) or not harmless:
            raise ValueError(f"there are {len(cells)} numbers for {len(self._columns)} columns")
        if further and not any(name.endswith("without a name") for name in self.ignored):
            self.ignored.append(f"{len(further)} without a name")


def labelled_counts(cells: Sequence[str]) -> Counts:
    """Return the counts in cells such as ``0:12``."""
    if not all(":" in cell for cell in cells):
        raise ValueError(
            "the counts have no outcomes. Begin the file with a line such as '## Columns = 0 "
            "count, 1 count', or pass that text as columns (--columns)"
        )
    pairs = [cell.rpartition(":") for cell in cells]
    counts = {outcome(name): number(count) for name, _, count in pairs}
    if len(counts) < len(cells):
        raise ValueError("an outcome is named twice")
    return Counts(counts)


def outcome(name: str) -> str:
    """Return an outcome as its digits, or as `LOST`."""
    if name.lower() in LOSS_NAMES.split():
        return LOST
    if not re.fullmatch("[012]+", digits := _OLD_OUTCOMES.get(name, name)):
        raise ValueError(
            f"the outcome {name!r} is no string of bits. Name it by its bits, such as 01, with a 2 "
            f"for a leaked qubit, or name it '{LOST}'"
        )
    return digits


def number(cell: str) -> float:
    """Return the count or the frequency in a cell."""
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", cell):
        raise ValueError(f"{cell!r} is no count. Write numbers such as 1250 or 0.25")
    return float(cell)


def with_thousands_point(cells: Sequence[str]) -> str | None:
    """Return a cell such as 9.830, if all the counts read as whole numbers with such points."""
    pointed = [cell for cell in cells if "." in cell]
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", cell) for cell in pointed)
    short = all(len(cell) <= 3 for cell in cells if cell.isdigit())
    return pointed[0] if pointed and grouped and short else None


def _column(text: str) -> tuple[str, str]:
    """Return the outcome and the kind of a column."""
    name, _, kind = text.rpartition(" ")
    if text == TOTAL:
        return "", "total"
    if kind in ("count", "frequency"):
        return outcome(name), kind
    named = {*LOSS_NAMES.split(), *_OLD_OUTCOMES, "total", "shots"}
    if re.search("count|freq|prob|^[012]+\\b|^$", text) or named & set(text.split()):
        raise ValueError(
            f"the column {text!r} is not like '0 count', '0 frequency', '{LOST} count' or '{TOTAL}'"
        )
    return text, _OTHER
