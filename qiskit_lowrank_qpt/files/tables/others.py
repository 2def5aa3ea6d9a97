"""The further columns of a table: one may hold its times, and any that could matter is named."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ...data.states import number_rows
from ...support.checks import Array
from ...support.notices import Notice
from . import headers
from .cells import Cells, plain
from .numbers import decimal_mark, is_number, parse_numbers
from .table import Table

# A time or a group is shared by at least this many rows, on average. A row's own number is not.
_SHARED = 3
# Readings of a clock differ by less than this share of their size.
_CLOCK = 0.05
# Two groups differ if the p-value of their difference is below this.
_FALSE_ALARM = 1e-4
# The difference must also exceed this multiple of shot noise.
_LARGE = 1.25
# Values without shots are compared as if each row had this many.
_SHOTS_OF_WEIGHTS = 100
# An outcome is rare below this share of its setting's shots.
_RARE = 0.1
# The rate of rare outcomes must differ between the groups by at least this share.
_SPREAD = 0.15
# A column holds labels, such as batches, if the p-value for a flat histogram is above this.
_FLAT = 1e-3


class Times(NamedTuple):
    """The time of each row, the ``step`` and ``unit`` of `TimeSeriesData`, and their column."""

    values: Array
    step: float | None
    unit: str | None
    cells: Cells


class Rows(NamedTuple):
    """What the rows of a table hold.

    Attributes:
        settings: A number for each row, which is equal where the setting and any time are.
        ends: Likewise (2, rows) for the preparation alone, and for the measurement.
        outcomes: The outcome of each of ``values`` (rows, columns).
        totals: The sum of the values of each row's circuit, with any lost shots.
    """

    settings: Array
    ends: Array
    outcomes: Array
    values: Array
    totals: Array


def find_times(table: Table, stated: str | None, usual: str, totals: Array) -> Times | None:
    """Return the column of evolution times or repetitions. ``totals`` are the shots of each row.

    The decimal mark is the ``stated`` one, or the column's own, or else the ``usual`` one.
    """
    hinted = [(cells, hint) for cells, hint in table.others if hint]
    hinted.sort(key=lambda pair: (pair[1].rank, pair[1].role))
    for cells, hint in hinted:
        if hint.role not in (headers.TIME, headers.REPETITIONS):
            continue
        counted, named = hint.role == headers.REPETITIONS, hint.rank == headers.NAMED_BY_USER
        unit = None if counted else headers.unit_of(cells.names[0])
        values = _numbers(cells, usual, stated)
        if not named:
            known = np.unique(values[~np.isnan(values)])
            few = len(known) > 1 and _SHARED * len(known) <= np.sum(~np.isnan(values))
            clock = few and np.ptp(known) < _CLOCK * known[-1]
            # Some programs call the shots repetitions.
            if (
                not few
                or clock
                or unit not in (None, *headers.TIME_UNITS)
                or (values == totals).all()
            ):
                continue
        if (wrong := ~(values >= 0) | (counted & (values != np.round(values)))).any():
            kind = "whole number of repetitions" if counted else "time"
            remedy = "Correct it, or leave the column out with columns={'ignore': ...} (--column)."
            raise cells.error(int(wrong.argmax()), 0, f"is no {kind}. {remedy}")
        if np.ptp(values):
            return Times(values, 1.0 if counted else None, unit, cells)
    return None


def unused_warnings(table: Table, used: list[Cells], rows: Rows, decimal: str) -> list[Notice]:
    """Name each column outside ``used`` that holds counts, or parts equal settings that differ."""
    spare = [cells for cells, hint in table.others if not hint or hint.role != headers.IGNORED]
    spare += [
        table.cells[role]
        for role in (headers.DURATION, headers.OUTCOME, headers.ORTHOGONAL)
        if role in table.cells
    ]
    warnings = []
    for cells in spare:
        if any(cells is one for one in used):
            continue
        opening = f"{cells.source}: the column {cells.names[0]!r}"
        ignoring = "If it does not matter, name it as 'ignore'."
        if _parts_settings(number_rows(cells.codes), rows):
            text = (
                f"{opening} splits equal settings into groups whose counts differ, and the groups "
                "were pooled. Fit each group on its own. If the column holds times or repetitions, "
                f"name it as 'time' or 'repetitions' in columns (--column). {ignoring}"
            )
            warnings.append(Notice("groups-pooled", text))
        elif _holds_counts(_whole_column(cells, decimal), rows):
            text = (
                f"{opening} seems to hold counts, and was left out. If they are lost or leaked "
                "shots, the fidelity is too high: name it as 'lost' in columns (--column). "
                f"{ignoring}"
            )
            warnings.append(Notice("counts-ignored", text))
    return warnings


def _whole_column(cells: Cells, decimal: str) -> Array:
    """Return the numbers of a column that holds nothing else, or only NaN."""
    with suppress(ValueError):
        if all(is_number(text) or not plain(text) for text in cells.distinct()):
            return _numbers(cells, decimal)
    return np.full(len(cells.codes), np.nan)


def _numbers(cells: Cells, usual: str, stated: str | None = None) -> Array:
    """Return the number in each row, or NaN where there is none."""
    numeric = [text for text in cells.distinct() if is_number(text)]
    # A row without a number borrows one, so that the others can be parsed together.
    usable = cells.parse(set(numeric).__contains__, bool)[:, 0]
    if not usable.any():
        return np.full(len(usable), np.nan)
    filled = replace(cells, codes=np.where(usable[:, None], cells.codes, cells.codes[usable][0]))
    values = parse_numbers(filled, stated or decimal_mark([filled], usual), signed=True)[:, 0]
    return np.where(usable, values, np.nan)


def _holds_counts(values: Array, rows: Rows) -> bool:
    values = np.nan_to_num(values)
    if (values != np.round(values)).any() or values.min() < 0 or not values.any():
        return False
    if np.var(rows.totals + values) < np.var(rows.totals) / 2:  # It fills the rows up.
        return True
    steps, distinct = np.diff(values), np.unique(values, return_counts=True)
    if (steps >= 0).all() or (steps <= 0).all() or values.mean() >= rows.totals.mean() / 2:
        return False
    if values.var() < values.mean() / 4:
        return False  # Counts have shot noise. This is steadier, as a temperature is.
    if any(len(np.unique([end, values], axis=1)[0]) == end.max() + 1 for end in rows.ends):
        return False  # It only numbers the preparations or the measurements.
    if distinct[0][0] > 1 or np.ptp(values) >= len(distinct[0]):
        return True
    uneven = len(distinct[1]) * np.var(distinct[1]) / np.mean(distinct[1])
    return bool(chdtrc(len(distinct[1]) - 1, uneven) < _FLAT)


def _parts_settings(groups: Array, rows: Rows) -> bool:
    """Test whether the outcomes of equal settings depend on the group, by Pearson's statistic."""
    if not 1 < groups.max() + 1 <= len(groups) / _SHARED:
        return False
    values = rows.values.clip(0)
    if (values != np.round(values)).any():
        values = values * _SHOTS_OF_WEIGHTS / rows.totals.mean()
    cells = number_rows(np.column_stack([rows.settings, groups]))
    columns = np.broadcast_arrays(
        *(one[:, None] for one in (rows.settings, cells, groups)), rows.outcomes, values
    )
    settings, cells, groups, outcomes, values = (column[values > 0] for column in columns)
    width = outcomes.max() + 2
    slots = np.unique(settings * width + outcomes + 1, return_inverse=True)[1]
    _, first, entries = np.unique(cells * width + outcomes + 1, True, True)
    seen, settings, cells, slots = (
        np.bincount(entries, values),
        *(column[first] for column in (settings, cells, slots)),
    )
    # A column that only describes the outcomes of a long table repeats none of them.
    if (
        np.mean(np.bincount(slots) > 1)
        < np.mean(np.bincount(settings[np.unique(cells, True)[1]]) > 1) / 4
    ):
        return False
    by_cell, by_slot, by_setting = (np.bincount(one, seen)[one] for one in (cells, slots, settings))
    rare = seen * (by_slot < _RARE * by_setting)
    # Decay shows first in the outcomes that a setting seldom gives, so those are also tested alone.
    expected = seen / by_setting * np.bincount(settings, rare)[settings]
    if _uneven(np.bincount(groups[first], rare), np.bincount(groups[first], expected)):
        return True
    statistic = np.sum(seen**2 * by_setting / (by_cell * by_slot)) - seen.sum()
    sizes = [np.bincount(settings[np.unique(one, True)[1]]) for one in (cells, slots)]
    free = np.sum((sizes[0] - 1).clip(0) * (sizes[1] - 1).clip(0))
    return bool(free and statistic > _LARGE * free and chdtrc(free, statistic) < _FALSE_ALARM)


def _uneven(seen: Array, expected: Array) -> bool:
    """Return whether the events of the groups are clearly not in the ``expected`` proportions."""
    seen, expected = seen[expected > 0], expected[expected > 0]
    deviance = 2 * xlogy(seen, seen / expected).sum()
    return bool(
        deviance > _SPREAD**2 * seen.sum() and chdtrc(len(seen) - 1, deviance) < _FALSE_ALARM
    )
