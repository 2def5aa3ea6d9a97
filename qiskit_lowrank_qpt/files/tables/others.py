"""The further columns of a table, of which any that could matter is named."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ...data.states import number_rows
from ...support.checks import Array
from ...support.notices import Notice
from ...support.significance import CHECKS, is_significant
from . import headers
from .cells import Cells, plain
from .numbers import is_number, is_whole, numbers_among
from .table import Table
from .times import SHARED, block_starts, has_time_unit

# The difference must also exceed this multiple of shot noise.
_LARGE = 1.25
# Values without shots are compared as if each row had this many.
_SHOTS_OF_WEIGHTS = 100
# An outcome is rare below this share of its setting's shots.
_RARE = 0.1
# The rate of rare outcomes must differ between the groups by at least this share.
_SPREAD = 0.15
SHOTS_WORD = re.compile(r"total|sum\b|shots|trials|attempts|sent\b|repetitions|reps\b|^n$")


class Rows(NamedTuple):
    """What the rows of a table hold.

    Attributes:
        settings: A number for each row, which is equal where the setting and any time are.
        ends: Likewise (2, rows) for the preparation alone, and for the measurement.
        outcomes: The outcome of each of ``values`` (rows, columns).
        totals: The sum of the values of each row's circuit, with any lost shots.
        too_few: Whether there are too few settings for any process, as in a T1 curve.
    """

    settings: Array
    ends: Array
    outcomes: Array
    values: Array
    totals: Array
    too_few: bool


def unused_warnings(table: Table, used: list[Cells], rows: Rows, decimal: str) -> list[Notice]:
    """Name each column outside ``used`` that holds counts, or parts equal settings that differ."""
    spare = [cells for cells, hint in table.others if not hint or hint.role != headers.IGNORED]
    spare += [
        table.cells[role]
        for role in (headers.DURATION, headers.OUTCOME, headers.ORTHOGONAL)
        if role in table.cells
    ]
    warnings, has_loss = [], headers.LOST in table.cells
    for cells in spare:
        if any(cells is one for one in used):
            continue
        opening = f"{cells.source}: the column {cells.names[0]!r}"
        ignoring = "If it does not matter, name it as 'ignore'."
        name, values = cells.names[0], _whole_column(cells, decimal)
        if _holds_shots(name, values, rows.totals):
            text = (
                f"{opening} seems to hold the shots of each row, and the counts fall short of it. "
                "If the rest were lost or leaked, the fidelity is too high: name it as 'shots' in "
                f"columns (--column). {ignoring}"
            )
            warnings.append(Notice("counts-ignored", text))
        elif _splits(cells, rows):
            text = (
                f"{opening} splits equal settings into groups whose counts differ, and the groups "
                "were pooled. Fit each group on its own. If the column holds times or repetitions, "
                f"name it as 'time' or 'repetitions' in columns (--column). {ignoring}"
            )
            warnings.append(Notice("groups-pooled", text))
        elif _holds_counts(values, rows) or (_holds_loss(name, values) and not has_loss):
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
            return numbers_among(cells, decimal)
    return np.full(len(cells.codes), np.nan)


def _holds_shots(name: str, values: Array, totals: Array) -> bool:
    """Return whether a column seems to count all shots, of which the rows lack some."""
    if not is_whole(totals) or not is_whole(values) or not (values >= totals).all():
        return False
    short = values > totals
    return bool(short.any() and (not short.all() or SHOTS_WORD.search(plain(name))))


def _holds_loss(name: str, values: Array) -> bool:
    """Return whether a column is named after loss and holds numbers, in whatever unit."""
    words = re.split(r"[\W_]+", plain(name))
    return bool(set(words) & set(headers.LOSS_NAMES.split()) and (values > 0).any())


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
    return is_significant(chdtrc(len(distinct[1]) - 1, uneven))


def _splits(cells: Cells, rows: Rows) -> bool:
    """Return whether a column parts equal settings into groups whose counts differ."""
    starts = block_starts(cells)
    groups = number_rows(cells.codes if starts is None else cells.codes[starts])
    shared = SHARED * (groups.max() + 1) <= len(groups)
    # With a value for each row, its number would be blamed for any drift. A curve is the exception.
    is_curve = groups.max() >= 2 and (rows.too_few or has_time_unit(cells))
    if not groups.any() or not (shared or is_curve):
        return False
    return _parts_settings(groups, rows, shared)


def _parts_settings(groups: Array, rows: Rows, shared: bool) -> bool:
    """Test whether the outcomes of equal settings depend on the group, by Pearson's statistic."""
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
    if shared and _uneven(np.bincount(groups[first], rare), np.bincount(groups[first], expected)):
        return True
    statistic = np.sum(seen**2 * by_setting / (by_cell * by_slot)) - seen.sum()
    sizes = [np.bincount(settings[np.unique(one, True)[1]]) for one in (cells, slots)]
    free = np.sum((sizes[0] - 1).clip(0) * (sizes[1] - 1).clip(0))
    return bool(
        free and statistic > _LARGE * free and is_significant(chdtrc(free, statistic), CHECKS)
    )


def _uneven(seen: Array, expected: Array) -> bool:
    """Return whether the events of the groups are clearly not in the ``expected`` proportions."""
    seen, expected = seen[expected > 0], expected[expected > 0]
    deviance = 2 * xlogy(seen, seen / expected).sum()
    return bool(
        deviance > _SPREAD**2 * seen.sum()
        and is_significant(chdtrc(len(seen) - 1, deviance), CHECKS)
    )
