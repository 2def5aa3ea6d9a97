"""Counts, from arrays and from Qiskit's dictionaries."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..support import remedies
from ..support.checks import Array, count_qubits, finite_array, read_only
from ..support.memory import require_memory
from ..support.notices import Advice
from ..support.serial import Sized

# Doubles hold every whole number up to here, and sums of such numbers stay finite.
MAX_COUNT = 2.0**53


class Counted(Sized):
    """Data with a row of ``counts`` for each circuit."""

    counts: Array

    @cached_property
    def shots(self) -> Array:
        """The total of each row."""
        return read_only(self.counts.sum(axis=1))

    @property
    def frequencies(self) -> Array:
        """The counts of each row divided by its total."""
        return self.counts / np.where(self.shots > 0, self.shots, 1)[:, None]

    @property
    def has_shots(self) -> bool:
        """Whether the counts are whole numbers, so that their shot noise is known."""
        return self._is_whole

    @cached_property
    def _is_whole(self) -> bool:
        return bool(np.all(self.counts == np.round(self.counts)))

    def __len__(self) -> int:
        return len(self.counts)


def as_counts(
    counts: Any, num_settings: int, dim: int, *, signed: bool = False, may_be_empty: Any = False
) -> Array:
    """Check an array (settings, d) or a list of count dictionaries, and return it as floats.

    Entries may be negative only if ``signed``. A mask says which rows ``may_be_empty``.
    """
    require_memory(
        16 * num_settings * dim,
        f"A table of {num_settings} settings with {dim} outcomes each",
        "Use fewer qubits or settings.",
    )
    if isinstance(counts, Mapping):
        raise TypeError("counts must be a list with one dictionary per setting, not a dictionary.")
    if isinstance(counts, Sequence) and counts and all(isinstance(c, Mapping) for c in counts):
        counts = [_dense_row(row, dim, f"counts[{index}]") for index, row in enumerate(counts)]
    table = finite_array("counts", counts, float)
    if table.shape != (num_settings, dim):
        raise ValueError(
            f"counts must have shape ({num_settings}, {dim}), a row per setting and a column per "
            f"outcome, but has shape {table.shape}."
        )
    require_countable("counts", np.abs(table).max(initial=0))
    if not signed and (table < 0).any():
        row, outcome = np.argwhere(table < 0)[0]
        raise ValueError(
            Advice(
                f"counts[{row}][{outcome}] is negative ({table[row, outcome]:g}). Pass raw counts, "
                "and give any readout correction as a calibration. If only corrected values are "
                f"left, do not clip them: pass {remedies.MITIGATED}.",
                remedies.MITIGATED,
            )
        )
    empty = (table.sum(axis=1) <= 0) & (table.any(axis=1) | np.logical_not(may_be_empty))
    if empty.any() or not table.any():
        raise ValueError(f"counts[{empty.argmax()}] holds no shots. Leave that setting out.")
    return table


def require_countable(name: str, largest: Any) -> None:
    """Refuse a number of shots beyond `MAX_COUNT`."""
    if largest > MAX_COUNT:
        raise ValueError(
            f"{name} holds {min(largest, 10**308):.3g}, which is too large for a count: the limit "
            f"is {MAX_COUNT:.0e}. Correct it, or use a larger unit."
        )


def outcome_index(key: Any) -> int:
    """Return the outcome that an integer, a bit string or a hexadecimal string stands for."""
    if isinstance(key, int | np.integer):
        return int(key)
    text = str(key).replace(" ", "").replace("_", "").lower()
    return int(text, 16 if text.startswith("0x") else 2)


def _dense_row(counts: Mapping[Any, Any], dim: int, name: str) -> Array:
    row = np.zeros(dim)
    width = count_qubits(dim)
    values = finite_array(name, list(counts.values()), float)
    for key, value in zip(counts, values, strict=True):
        try:
            index = outcome_index(key)
        except ValueError:
            index = -1
        bits = key.replace(" ", "") if isinstance(key, str) else ""
        wrong_width = bits.isdigit() and width is not None and len(bits) != width
        if wrong_width or not 0 <= index < dim:
            raise ValueError(
                f"{name} has the key {key!r}, which is not one of the {dim} outcomes. Keys are "
                "integers, hexadecimal strings, or strings with one bit per qubit."
            )
        row[index] += value
    return row


def marginal_counts(counts: Mapping[Any, Any], clbits: Sequence[int]) -> Array:
    """Return the counts (2^n,) of the classical bits ``clbits``, the first being qubit 0."""
    size, bits = 2 ** len(clbits), tuple(clbits)
    if bits == tuple(range(len(bits))):
        indices = [outcome_index(key) % size for key in counts]
    else:
        indices = [_marginal_index(key, bits) for key in counts]
    return np.bincount(indices, np.fromiter(counts.values(), float), size)


@lru_cache(4096)
def _marginal_index(key: Any, clbits: tuple[int, ...]) -> int:
    outcome = outcome_index(key)
    return sum((outcome >> bit & 1) << place for place, bit in enumerate(clbits))
