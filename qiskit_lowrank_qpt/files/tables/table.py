"""Finding the table in a sheet: its header, its rows of data, and what it says of bit order."""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from .cells import Cells, plain
from .headers import (
    BIT_ORDER,
    COUNTS,
    MEASUREMENT,
    PREPARATION,
    Group,
    Heading,
    find_groups,
    heading,
)
from .numbers import is_number
from .sheets import Sheet
from .spellings import split_labels
from .units import split_unit

_MAX_TITLE_ROWS = 200
_REQUIRED = {PREPARATION: "preparations", MEASUREMENT: "measurements", COUNTS: "counts"}
_STATEMENT = re.compile(r"bit[ _-]?order\W*(q0[ _-]?(?:left|right))")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*")
# A spreadsheet's errors, such as #NAME?, are no comments.
_COMMENT = re.compile(r"#(?!n/a|#|[a-z/0]+[!?])|#+ ")
_SHOWN_HEADERS = 12


@dataclass(frozen=True)
class Table:
    """The columns that have a role, and the others.

    Attributes:
        sheet: Where they come from.
        groups: The headers of each role.
        cells: The cells of each role.
        bit_orders: What the table says of its bit order, in titles and in a column.
        others: Each further column, with what its header suggests.
    """

    sheet: Sheet
    groups: Mapping[str, Group]
    cells: Mapping[str, Cells]
    bit_orders: set[str]
    others: list[tuple[Cells, Heading | None]]


@dataclass(frozen=True)
class Header:
    """The row of a sheet that looks most like a header, and the rows above it."""

    sheet: Sheet
    titles: list[Sequence[str]]
    names: Sequence[str]
    groups: Mapping[str, list[Group]]
    absent: list[str]

    @property
    def faults(self) -> int:
        """The number of required and of named columns that it lacks."""
        return len(_REQUIRED.keys() - self.groups.keys()) + len(self.absent)

    def error(self) -> ValueError:
        """Return the error that says what it lacks."""
        missing = [name for role, name in _REQUIRED.items() if role not in self.groups]
        lacking = " or ".join(map(repr, self.absent)) or "of " + " or ".join(missing)
        names = [name.strip()[:40] for name in self.names if name.strip()][:_SHOWN_HEADERS]
        return ValueError(
            f"{self.sheet.source} has no column {lacking}. Its headers seem to be {names}. Use "
            "headers such as prep_q0, meas_q0, count_0 and count_1, or name yours: "
            "columns={'prep': 'My header'} (--column 'prep=My header')."
        )


def find_header(sheet: Sheet, named: Mapping[str, Heading]) -> Header:
    """Read up to the header. If there is none, return the nearest miss."""
    rows: list[Sequence[str]] = []
    best = Header(sheet, [], [], {}, list(named))
    for row in itertools.islice(sheet.rows, 1 if sheet.from_json else _MAX_TITLE_ROWS):
        absent = sorted(named.keys() - set(map(plain, row)))
        header = Header(sheet, list(rows), row, find_groups(row, named), absent)
        if not header.faults:
            return header
        if [group.stem for found in header.groups.values() for group in found] == [""]:
            # Bare numbers alone are as likely to be a row of data.
            header = replace(header, groups={})
        if header.faults < best.faults or (len(best.names) < 2 and header.faults == best.faults):
            best = header if any(row) else best
        rows.append(row)
    return best


def read_table(header: Header, named: Mapping[str, Heading]) -> Table:
    """Read the rows below ``header``."""
    sheet, groups = header.sheet, _without_ties(header)
    used = [position for group in groups.values() for position in group.positions]
    spare = sorted(set(range(len(header.names))) - set(used))
    remarks, used = list(header.titles), used + spare
    vocabulary: dict[str, int] = defaultdict(itertools.count().__next__)
    numbers, codes, pick = array("i"), array("i"), itemgetter(*used)
    for number, row in _data_rows(header, groups, remarks):
        numbers.append(number)
        codes.extend(map(vocabulary.__getitem__, pick(row)))
    if not numbers:
        raise ValueError(f"{sheet.source} has a header but no rows of data. Export it again.")
    whole = Cells(
        sheet.source,
        "setting" if sheet.from_json else "row",
        np.asarray(numbers),
        [header.names[position].strip() for position in used],
        list(vocabulary),
        np.asarray(codes).reshape(len(numbers), -1),
    )
    ends = itertools.accumulate(len(group.positions) for group in groups.values())
    cells = {
        role: whole.columns(range(end - len(group.positions), end))
        for (role, group), end in zip(groups.items(), ends, strict=True)
    }
    stated = [found for row in remarks for found in _STATEMENT.findall(plain(" ".join(row)))]
    stated += map(plain, cells[BIT_ORDER].distinct()) if BIT_ORDER in cells else []
    orders = {re.sub("q0[ _-]?", "q0-", text) for text in stated if text}
    others = [whole.columns([at]) for at in range(len(used) - len(spare), len(used))]
    hints = [named.get(plain(one.names[0])) or heading(one.names[0]) for one in others]
    return Table(sheet, groups, cells, orders, list(zip(others, hints, strict=True)))


def _without_ties(header: Header) -> dict[str, Group]:
    for role, groups in header.groups.items():
        repeated = len(set(groups[0].indices)) < len(groups[0].indices)
        if len(groups) > 1 or (repeated and not (role == COUNTS and header.sheet.from_json)):
            names = [header.names[at].strip() for group in groups for at in group.positions]
            raise ValueError(
                f"{header.sheet.source} has more than one column for the same {role}, among "
                f"{names[:_SHOWN_HEADERS]}. Rename or remove one, or choose with "
                f"columns={{{role!r}: ...}} (--column)."
            )
    return {role: groups[0] for role, groups in header.groups.items()}


def _data_rows(
    header: Header, groups: Mapping[str, Group], remarks: list[Sequence[str]]
) -> Iterator[tuple[int, Sequence[str]]]:
    """Yield the rows of data with their numbers, and add the other rows to ``remarks``."""
    sheet, width = header.sheet, len(header.names)
    labels = itemgetter(*groups[PREPARATION].positions, *groups[MEASUREMENT].positions)
    known: set[str] = set()
    spare = set(range(width)).difference(*(group.positions for group in groups.values()))
    first = 1 if sheet.from_json else len(header.titles) + 2
    above: dict[int, str] = {}  # A time may stand in a row of its own, above its block.
    for number, row in enumerate(sheet.rows, first):
        if not sheet.from_json and not any(row):
            continue
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        if not known.issuperset(labels(row)):
            if not sheet.from_json and _is_remark(row, labels(row), groups[COUNTS], header.names):
                remarks.append(row)
                above |= {at: cell for at, cell in _lone_number(row).items() if at in spare}
                continue
            known.update(filter(split_labels, labels(row)))
        if sheet.delimited and len(row) > width and "".join(row[width:]).strip():
            raise ValueError(
                f"{sheet.source}, row {number} has {len(row)} cells, but the header has {width}. "
                "Put quotes around any cell that holds the separator, such as a decimal comma."
            )
        if above:
            row = [cell if cell.strip() else above.get(at, cell) for at, cell in enumerate(row)]
            above = {}
        yield number, row


def _lone_number(row: Sequence[str]) -> dict[int, str]:
    """Return the only cell of a row by its position, if it is a number with or without a unit."""
    filled = {at: cell for at, cell in enumerate(row) if cell.strip()}
    return filled if len(filled) == 1 and is_number(split_unit(*filled.values())[0]) else {}


def _is_remark(
    row: Sequence[str], labels: Iterable[str], counts: Group, names: Sequence[str]
) -> bool:
    """Return whether a row is empty, a comment, a total, units, or the header again."""
    texts = [plain(cell) for cell in row]
    # A dash stands for "no unit" as often as for a state.
    valid = [bool(split_labels(label) and plain(label).strip("-()[]")) for label in labels]
    if not all(valid) and (_COMMENT.match(texts[0]) or texts == list(map(plain, names))):
        return True
    if any(valid):
        return False
    has_numbers = any(is_number(row[position]) for position in counts.positions)
    return not has_numbers or any(map(_SUMMARY.fullmatch, texts))
