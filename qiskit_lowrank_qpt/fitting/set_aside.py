"""What a robust fit must say of the rows that it set aside, where they were no mere accidents."""

import numpy as np
from scipy.special import bdtrc

from ..data.process_data import ProcessData
from ..operators.channel import LowRankChannel
from ..operators.distances import trace_distance
from ..support.checks import Array
from ..support.notices import Notice
from ..support.significance import is_significant

# Beyond this share, the rows set aside are more likely a second process than accidents.
_MANY_ROWS = 0.3
# A kind of row is named if this share of it was set aside.
_MOST = 0.5
# The rows set aside change the answer greatly if they move the channel by this trace distance.
_GREATLY = 0.3


def many_rows_warning(num_outlying: int, num_rows: int) -> list[Notice]:
    """Return a warning if too much was set aside to call it accidents."""
    if num_outlying <= _MANY_ROWS * num_rows:
        return []
    return [
        Notice(
            "many-rows-set-aside",
            f"{num_outlying} of {num_rows} rows were set aside, so the result describes only a "
            "part of the data. Look for what those rows share, such as a job or a label, and "
            "measure again.",
        )
    ]


def disagree_with_entangled(data: ProcessData, product: Array, outlying: Array) -> bool:
    """Return whether the ``product`` rows, as a kind, are to be believed against the others."""
    known = any(warning.code == "noisy-settings" for warning in data.warnings)
    return is_significant(_chance(product, outlying)) or bool(
        known and (product & outlying).any() and not product.all()
    )


def kind_set_aside(data: ProcessData, product: Array, outlying: Array) -> Notice | None:
    """Warn where most rows of one kind were set aside."""
    kinds = {"need entangling gates to prepare or measure": ~product}
    for verb, labels in ("prepare", data.preparations), ("measure", data.measurements):
        for qubit, column in enumerate(() if labels is None else labels.T):
            kinds |= {f"{verb} {one} on qubit {qubit}": column == one for one in np.unique(column)}
    name = min(kinds, key=lambda name: _chance(kinds[name], outlying))
    if not is_significant(_chance(rows := kinds[name], outlying), len(kinds)):
        return None
    return Notice(
        "kind-set-aside",
        f"{np.sum(rows & outlying)} of the {rows.sum()} rows that {name} were set aside. That is "
        "no accident: they disagree with the other rows, which the result takes to be right. "
        "Check the gates and the labels of both.",
    )


def changed(robust: LowRankChannel, ordinary: LowRankChannel) -> Notice | None:
    """Warn where the fit to all rows is far from the fit to the valid ones."""
    if (distance := trace_distance(robust, ordinary)) < _GREATLY:
        return None
    return Notice(
        "robust-fit-differs",
        f"The rows that were set aside change the answer greatly: with them, the channel lies "
        f"{distance:.2f} away in trace distance. The error bar does not cover that choice. Check "
        "that those rows are the faulty ones, or measure them again.",
    )


def _chance(kind: Array, outlying: Array) -> float:
    """Return the chance that accidents hit a ``kind`` of row so often, if they hit most of it."""
    hits, size = np.sum(kind & outlying), np.sum(kind)
    return float(bdtrc(hits - 1, size, outlying.mean())) if hits > _MOST * size else 1.0
