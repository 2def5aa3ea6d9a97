"""Outcomes and projectors that stand in more than one row of a table."""

import numpy as np

from ...support.checks import Array
from ...support.significance import CHECKS, standing_out

# Repeats disagree when they differ by this share of their setting, and by more than chance.
_DISCORDANT_SHARE = 0.3


def evenly_repeated(slots: Array, dim: int) -> Array:
    """Return which rows to keep, so that the projectors of a setting are counted equally often.

    ``slots`` numbers each row as setting x ``dim`` + outcome.
    """
    order = np.argsort(slots, kind="stable")
    distinct, starts, repeats = np.unique(slots[order], return_index=True, return_counts=True)
    fewest = np.full(distinct[-1] // dim + 1, len(slots))
    np.minimum.at(fewest, distinct // dim, repeats)
    occurrence = np.empty(len(slots), int)
    occurrence[order] = np.arange(len(slots)) - np.repeat(starts, repeats)
    return occurrence < fewest[slots // dim]


def discordant_rows(slots: Array, values: Array, dim: int) -> Array:
    """Return the rows whose repeats differ too much to be measurements of one thing."""
    distinct, owners = np.unique(slots, return_inverse=True)
    highest, lowest = np.zeros(len(distinct)), np.full(len(distinct), np.inf)
    np.maximum.at(highest, owners, values)
    np.minimum.at(lowest, owners, values)
    totals = np.bincount(distinct // dim, (highest + lowest) / 2)[distinct // dim]
    noise = np.sqrt(highest + lowest) if np.all(values == np.round(values)) else 0
    allowed = np.maximum(_DISCORDANT_SHARE * totals, standing_out(CHECKS * len(slots)) * noise)
    return np.flatnonzero((highest - lowest > allowed)[owners])
