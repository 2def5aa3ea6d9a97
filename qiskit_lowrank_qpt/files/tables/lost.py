"""The columns of a table that give lost shots."""

import re

import numpy as np

from ...support.checks import Array
from .cells import Cells, plain
from .numbers import is_whole, parse_numbers
from .shortfall import ROUNDING

_PERCENT = re.compile(r"%|percent|pct")


def lost_values(cells: Cells, decimal: str, counts: Array, totals: Array) -> Array:
    """Return the lost shots in the unit of ``counts``, whose circuits have these ``totals``."""
    lost = np.nan_to_num(parse_numbers(cells, decimal))
    marked = cells.parse(lambda text: "%" in text, bool)
    in_percent = marked | [bool(_PERCENT.search(plain(name))) for name in cells.names]
    if (shares := in_percent & (lost > 0)).any():
        percents = np.where(marked, 100 * lost, lost)
        if totals.max() <= 1 + ROUNDING:
            return np.where(in_percent, percents / 100, lost)
        if np.allclose(totals + percents.sum(axis=1), 100, rtol=ROUNDING):
            return percents
        row, column = np.argwhere(shares)[0]
        raise cells.error(
            row,
            column,
            "is a percentage, beside counts. Give lost shots as counts. Or name the column as "
            "'ignore' (--column), and give all shots of a row with shots=N (--shots N).",
        )
    if is_whole(counts) and counts.max() > 1 and not is_whole(lost):
        row, column = np.argwhere(lost != np.round(lost))[0]
        fault = "is no number of shots. Give lost shots as counts, or name the column as 'ignore'."
        raise cells.error(row, column, fault)
    return lost


def refuse_copies(source: str, parts: list[tuple[str, Array]]) -> None:
    """Refuse lost shots that are given twice. Each part is a name, and a value for each circuit."""
    parts = [(name, values) for name, values in parts if values.any()]
    for at, (name, values) in enumerate(parts):
        others = parts[:at] + parts[at + 1 :]
        for group in [*([one] for one in others), others]:
            if group and np.allclose(values, sum(own for _, own in group)):
                listed = " + ".join(own for own, _ in group)
                raise ValueError(
                    f"{source}: {name} equals {listed} throughout, so the lost shots would count "
                    "twice. Remove one of them, or name it as 'ignore' in columns (--column)."
                )
