"""The rows of some data that went wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.serial import JsonFields
from .process_data import ProcessData


@dataclass(frozen=True, eq=False)
class Corruption(JsonFields):
    """The part of the data that a robust fit set aside.

    Attributes:
        rows: The rows that went wrong, in increasing order.
        values: One number for every row of the data, zero where it is valid. As an array, the
            object stands for these.
    """

    rows: Array
    values: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


def corruption_at(rows: Array, sizes: Array) -> Corruption:
    """Return the corruption that has ``sizes`` (m,) at ``rows``, and is zero elsewhere."""
    values = np.zeros(len(sizes))
    values[rows] = sizes[rows]
    return Corruption(rows, values)


def misplaced_shares(data: ProcessData, probabilities: Array) -> Array:
    """Return each row's total variation distance: the share of its shots in the wrong outcome."""
    return np.abs(data.frequencies - probabilities).sum(axis=1) / 2
