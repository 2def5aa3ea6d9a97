"""Which column of a table holds its evolution times or repetitions, and what they are."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from . import headers
from .cells import Cells, plain
from .numbers import numbers_among
from .table import Table
from .units import SECONDS, TIME_UNITS, split_unit

# A time or a group is shared by at least this many circuits, on average. A row's number is not.
SHARED = 3
# Readings of a clock differ by less than this share of their size.
_CLOCK = 0.05
# No circuit takes all its shots in fewer seconds, so closer times are not those of a clock.
_FASTEST_CIRCUIT = 1e-3
# Times that are written once for each block leave at least this share of the cells empty.
_EMPTY_IN_BLOCKS = 1 / 3
# A block that repeats its settings this much more than the usual one is two blocks.
_MERGED_BLOCKS = 1.75
# Times are rounded to these digits after a change of unit, so that 500 ns equals 0.5 us.
_DIGITS = 12
_ONE_NUMBER = re.compile(r"[^\d:]*\d[\d.,]*[^\d:]*")
_IGNORING = "leave the column out with columns={'ignore': ...} (--column)."


class Times(NamedTuple):
    """The time of each row, the ``step`` and ``unit`` of `TimeSeriesData`, and their column."""

    values: Array
    step: float | None
    unit: str | None
    cells: Cells


@dataclass(frozen=True)
class Layout:
    """How the rows of a table belong together, before any times are known.

    Attributes:
        settings: A number from zero for each row, which is equal where the setting is.
        totals: The shots of each row's circuit.
        spread: Whether a circuit has several rows.
        too_few: Whether there are too few settings for any process, as in a T1 curve.
    """

    settings: Array
    totals: Array
    spread: bool
    too_few: bool


def find_times(table: Table, stated: str | None, usual: str, layout: Layout) -> Times | None:
    """Return the column of evolution times or repetitions, if one varies.

    The decimal mark is the ``stated`` one, or the column's own, or else the ``usual`` one.
    """
    roles = (headers.REPETITIONS, headers.TIME)
    hinted = [(cells, hint) for cells, hint in table.others if hint and hint.role in roles]
    hinted.sort(key=lambda pair: roles.index(pair[1].role))
    named = [(cells, hint) for cells, hint in hinted if hint.rank == headers.NAMED_BY_USER]
    found, may_be_clock = [], False
    for cells, hint in named or hinted:
        counted = hint.role == headers.REPETITIONS
        unit = None if counted else headers.unit_of(cells.names[0])
        if not named and unit is not None and unit not in TIME_UNITS:
            continue
        times = _read(cells, unit, counted, stated, usual)
        times = times._replace(values=_filled_down(times.values, cells))
        if named or _is_evolution(times, hint, layout):
            _require_valid(times, layout)
            if np.ptp(times.values):
                found.append(times)
                vague = hint.rank == headers.VAGUE and not counted
                may_be_clock |= vague and not _too_quick_for_a_clock(times)
    agree = all(_proportional(found[0].values, other.values) for other in found[1:])
    if len(found) > 1 and (may_be_clock or not agree):
        names = " or ".join(repr(times.cells.names[0]) for times in found)
        raise ValueError(
            f"{table.sheet.source}: which column says how long the process ran, {names}? Name it "
            "alone as 'time' or 'repetitions', as in columns={'time': ...} (--column time=HEADER)."
        )
    return found[0] if found else None


def has_time_unit(cells: Cells) -> bool:
    """Return whether the header or the cells of a column name a unit of time."""
    in_cells = any(split_unit(text)[1] for text in cells.distinct())
    return in_cells or headers.unit_of(cells.names[0]) in TIME_UNITS


def block_starts(cells: Cells) -> Array | None:
    """Return the first row of each row's block, if a column is written once for each block."""
    codes, filled = cells.codes[:, 0], cells.parse(lambda text: bool(plain(text)), bool)[:, 0]
    written_again = filled[1:] & (codes[1:] == codes[:-1])
    if not filled[0] or np.mean(~filled) < _EMPTY_IN_BLOCKS or written_again.any():
        return None
    return np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))


def _filled_down(values: Array, cells: Cells) -> Array:
    return values if (starts := block_starts(cells)) is None else values[starts]


def _read(cells: Cells, unit: str | None, counted: bool, stated: str | None, usual: str) -> Times:
    """Return the numbers of a column in one unit: the header's, or else that of most cells."""
    parts = {text: (text, None) if counted else split_unit(text) for text in cells.distinct()}
    bare = replace(cells, texts=[parts.get(text, ("",))[0] for text in cells.texts])
    values = numbers_among(bare, usual, stated)
    own = cells.parse(lambda text: parts[text][1] or "", object)[:, 0]
    if not (used := Counter(own[own != ""])):
        return Times(values, 1.0 if counted else None, unit, cells)
    if unit is None and (unknown := (own == "") & (values > 0)).any():
        raise cells.error(int(unknown.argmax()), 0, "has no unit, as other times have. Add it.")
    unit = unit or used.most_common(1)[0][0]
    for other in used.keys() - {unit}:
        rows = np.flatnonzero(own == other)
        if other not in SECONDS or unit not in SECONDS:
            raise cells.error(rows[0], 0, f"cannot be converted to {unit!r}. Use one unit.")
        scaled = values[rows] * SECONDS[other] / SECONDS[unit]
        values[rows] = [float(f"{value:.{_DIGITS}g}") for value in scaled]
    return Times(values, None, unit, cells)


def _is_evolution(times: Times, hint: headers.Heading, layout: Layout) -> bool:
    """Tell times and repetitions from a clock, a row's number and a number of shots."""
    known = ~np.isnan(times.values)
    values, settings = times.values[known], layout.settings[known]
    distinct, vague = np.unique(values), hint.rank == headers.VAGUE
    if len(distinct) < 2:
        # Times that cannot be read, such as '5 ticks', must not be pooled.
        unread = sum(bool(_ONE_NUMBER.fullmatch(text[:100])) for text in times.cells.distinct())
        return not vague and unread > 1 and not known.all()
    # Some programs call the shots repetitions.
    if np.ptp(distinct) < _CLOCK * distinct[-1] or (times.values == layout.totals).all():
        return False
    pairs = np.unique([settings, values], axis=1).shape[1]
    if vague and times.unit == "min":
        return False
    if (pairs if layout.spread else len(values)) >= SHARED * len(distinct):
        return True
    if pairs == len(np.unique(settings)):  # No setting was measured at two times.
        return not vague and _too_quick_for_a_clock(times)
    if not vague:
        return True
    if times.step is None and _too_quick_for_a_clock(times):
        return True
    numbered = times.unit is None and len(distinct) == pairs and _numbers_rows(distinct)
    return layout.too_few and times.unit != "s" and not numbered


def _numbers_rows(distinct: Array) -> bool:
    return distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))


def _too_quick_for_a_clock(times: Times) -> bool:
    gap = np.median(np.diff(np.unique(times.values[~np.isnan(times.values)])))
    return times.unit == "dt" or bool(gap * SECONDS[times.unit or "s"] < _FASTEST_CIRCUIT)


def _require_valid(times: Times, layout: Layout) -> None:
    values, cells = times.values, times.cells
    kind = "whole number of repetitions" if times.step else "time"
    if (wrong := ~(values >= 0) | (bool(times.step) & (values != np.round(values)))).any():
        raise cells.error(int(wrong.argmax()), 0, f"is no {kind}. Correct it, or {_IGNORING}")
    if (starts := block_starts(cells)) is None:
        return
    first, blocks, rows = np.unique(starts, return_inverse=True, return_counts=True)
    repeats = rows / np.bincount(np.unique([blocks, layout.settings], axis=1)[0])
    if (merged := repeats > _MERGED_BLOCKS * np.median(repeats)).any():
        raise cells.error(
            first[merged.argmax()],
            0,
            "begins a block that repeats its settings, unlike the others. The next block may "
            f"lack its {kind}. Write it in every row.",
        )


def _proportional(first: Array, second: Array) -> bool:
    return np.allclose(first / first.max(), second / second.max(), rtol=1e-3, atol=0)
