"""Counts that keep the outcome of the process's own measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..operators.instrument import require_instrument_size
from ..support.checks import Array, count_qubits, finite_array, read_only
from .bases import Bases, ProductBases, as_bases
from .counts import Counted, as_counts
from .process_data import ProcessData, select_rows
from .states import ProductStates, States, as_states
from .warned import Warned


@dataclass(frozen=True, eq=False, repr=False)
class InstrumentData(Warned, Counted):
    """What was prepared, recorded during the process and seen at the end, by circuit.

    Build it with `from_labels`, `from_operators` or `read_counts`. It is immutable: ``data[rows]``
    selects rows and ``a + b`` merges.

    Attributes:
        counts: Shape (settings, M d). Column m d + o is the recorded outcome m with the final
            outcome o.
    """

    states: States
    bases: Bases
    counts: Array

    def __post_init__(self) -> None:
        if self.counts.shape[1] % self.dim or len(self.states) != len(self.counts):
            raise ValueError("counts must have a row per setting, and d columns per outcome.")
        require_instrument_size(self.num_qubits, (self.num_outcomes - 1).bit_length())
        read_only(self.counts)

    @classmethod
    def from_labels(cls, preparations: Any, measurements: Any, counts: Any) -> Self:
        """Build from product Pauli settings.

        Args:
            preparations: Labels, as for `ProcessData.from_labels`.
            measurements: Likewise.
            counts: An array (settings, recorded outcomes, 2^n). Or a list of Qiskit count
                dictionaries, in whose bit strings the recorded bits stand left of the final ones.
        """
        ends = ProductStates.from_labels(preparations), ProductBases.from_labels(measurements)
        return cls.from_settings(*ends, counts)

    @classmethod
    def from_operators(cls, states: Any, bases: Any, counts: Any) -> Self:
        """Build from any states and bases of qubits, as `ProcessData.from_operators` takes them."""
        return cls.from_settings(as_states(states), as_bases(bases), counts)

    @classmethod
    def from_settings(cls, states: States, bases: Bases, counts: Any) -> Self:
        """Build from the ``states`` and ``bases`` of other data, with new counts."""
        size, dim = len(states), states.dim
        if isinstance(counts, Sequence) and counts and isinstance(counts[0], Mapping):
            width = _key_width(counts, dim)
        else:
            counts = finite_array("counts", counts, float)
            if counts.ndim != 3 or (len(counts), counts.shape[2]) != (size, dim):
                raise ValueError(
                    f"counts must have shape ({size}, recorded outcomes, {dim}), but has shape "
                    f"{counts.shape}."
                )
            counts = counts.reshape(size, -1)
            width = counts.shape[1]
        data = cls(states, bases, as_counts(counts, size, width))
        ProcessData.from_settings(states, bases, data.by_outcome.sum(axis=1))
        return data

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self.states.dim

    @property
    def num_outcomes(self) -> int:
        """The number M of recorded outcomes."""
        return int(self.counts.shape[1] // self.dim)

    @property
    def by_outcome(self) -> Array:
        """The counts (settings, M, d)."""
        return self.counts.reshape(len(self), -1, self.dim)

    @cached_property
    def merged(self) -> ProcessData:
        """The counts with the recorded outcome forgotten, which are those of a channel."""
        data = ProcessData(self.states, self.bases, self.by_outcome.sum(axis=1))
        return data.with_warnings(self.warnings)

    @property
    def setting_ids(self) -> Array:
        """A number from zero for each row, which is equal where a setting repeats."""
        return self.merged.setting_ids

    def with_counts(self, counts: Array, share: Array | float = 1.0) -> Self:
        """Return the same settings with other counts."""
        return type(self)(self.states, self.bases, counts)

    def __getitem__(self, rows: Any) -> Self:
        chosen = select_rows(len(self), rows)
        part = type(self)(self.states[chosen], self.bases[chosen], self.counts[chosen])
        return part.with_warnings(self.warnings)

    def __add__(self, other: "InstrumentData") -> Self:
        if not isinstance(other, InstrumentData):
            return NotImplemented
        if other.num_outcomes != self.num_outcomes:
            raise ValueError(
                f"Data with {self.num_outcomes} recorded outcomes cannot be merged with data that "
                f"has {other.num_outcomes}. Merge only runs of the same process."
            )
        both = self.merged + other.merged
        counts = np.concatenate([self.counts, other.counts])
        return type(self)(both.states, both.bases, counts).with_warnings(both.warnings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, InstrumentData):
            return False
        return np.array_equal(self.counts, other.counts) and self.merged == other.merged

    def __repr__(self) -> str:
        return (
            f"InstrumentData(dim={self.dim}, outcomes={self.num_outcomes}, settings={len(self)}, "
            f"shots={self.shots.sum():.6g})"
        )


def _key_width(counts: Sequence[Mapping[Any, Any]], dim: int) -> int:
    """Return how many outcomes the bit strings of count dictionaries stand for."""
    keys = [key for row in counts for key in row]
    fields = [str(key).split() for key in keys]
    lengths = {len("".join(parts)) for parts in fields}
    num_qubits = count_qubits(dim) or 0
    plain = all(isinstance(key, str) and not key.strip("01 ") for key in keys)
    if not plain or len(lengths) != 1 or min(lengths) <= num_qubits:
        raise ValueError(
            "The keys of counts must be bit strings of one length: the recorded bits, and right of "
            f"them the {num_qubits} final bit(s). Or pass an array (settings, outcomes, {dim})."
        )
    if any(num_qubits not in np.cumsum([*map(len, parts[::-1])]) for parts in fields if parts[1:]):
        raise ValueError(
            f"The rightmost registers in the keys of counts must be the {num_qubits} final bit(s), "
            f"but a key is {keys[0]!r}. Reorder them, or pass an array."
        )
    require_instrument_size(count_qubits(dim), min(lengths) - num_qubits)
    return int(2 ** min(lengths))
