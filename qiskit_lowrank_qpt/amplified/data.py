"""Counts of gate sequences."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from ..data.counts import Counted, as_counts
from ..data.process_data import select_rows
from ..support.checks import Array, check_integer, count_qubits, read_only
from ..support.notices import Notice, notices

Word: TypeAlias = tuple[Any, ...]
"""Steps in the order of time. Each is a label, or a pair of a word and how often it repeats."""

MAX_QUBITS = 3
# The labels of our own design. A turn, such as "rz;0.3;1.2", is an exact Z rotation of each qubit.
GATE, PULSE, TURN = "gate", "pulse", "rz;"


@dataclass(frozen=True, eq=False, repr=False)
class SequenceData(Counted):
    """Sequences of gates that start from |0...0> and are measured in Z, with their counts.

    Build it with `read_sequences`. It is immutable: ``data[rows]`` selects, and ``a + b`` merges.

    Attributes:
        sequences: For each row, its steps in the order of time. A step is the label of a gate, or
            a pair of steps and a power, as in ``("Gx", (("Gx", "Gy"), 64))``.
        counts: Shape (sequences, d). Bit q of the column index is the outcome of qubit q.
        qubits: The name that labels use for each qubit.
        targets: The unitaries of labels that are no standard names.
        places: Where each label first stands in its file, for messages.
        warnings: What was assumed or left out when the counts were gathered.
    """

    sequences: Sequence[Word]
    counts: Array
    qubits: Sequence[str] = ()
    targets: Mapping[str, Array] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[Notice] = ()

    # Numbers that are not whole are taken for expected counts.
    has_shots = True

    def __post_init__(self) -> None:
        dim = np.shape(self.counts)[-1] if np.ndim(self.counts) == 2 else 0
        if not 1 <= (count_qubits(dim) or 0) <= MAX_QUBITS:
            raise ValueError(
                f"counts must have a row for each sequence and a column for each outcome of 1 to "
                f"{MAX_QUBITS} qubits, but has shape {np.shape(self.counts)}."
            )
        checked = {
            "sequences": tuple(map(_as_word, self.sequences)),
            "counts": read_only(as_counts(self.counts, len(self.sequences), dim)),
            "qubits": tuple(map(str, self.qubits or range(dim.bit_length() - 1))),
            "warnings": notices(self.warnings),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.counts.shape[1])

    @cached_property
    def _uses(self) -> dict[str, Array]:
        uses: dict[str, Array] = defaultdict(lambda: np.zeros(len(self)))
        for row, word in enumerate(self.sequences):
            for label, times in steps(word):
                if not label.startswith(TURN):
                    uses[label][row] += times
        return dict(uses)

    def with_warnings(self, warnings: Sequence[Any]) -> Self:
        """Return the same data with these warnings too. Every fit of it will repeat them."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *notices(warnings)])))

    def uses(self) -> dict[str, Array]:
        """Return how often each gate acts in each sequence, by its label."""
        return self._uses

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        sequences = [self.sequences[row] for row in selected]
        return replace(self, sequences=sequences, counts=self.counts[selected])

    def __add__(self, other: "SequenceData") -> Self:
        if not isinstance(other, SequenceData):
            return NotImplemented
        shared = self.targets.keys() & other.targets.keys()
        if self.qubits != other.qubits or any(
            not np.allclose(self.targets[label], other.targets[label]) for label in shared
        ):
            raise ValueError("Sequences on other qubits, or with other targets, cannot be merged.")
        return type(self)(
            (*self.sequences, *other.sequences),
            np.concatenate([self.counts, other.counts]),
            self.qubits,
            {**other.targets, **self.targets},
            {**other.places, **self.places},
            (*self.warnings, *other.warnings),
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SequenceData)
            and self.sequences == other.sequences
            and np.array_equal(self.counts, other.counts)
        )

    def __repr__(self) -> str:
        return (
            f"SequenceData(qubits={self.num_qubits}, sequences={len(self)}, gates={[*self.uses()]})"
        )


def steps(word: Word, times: int = 1) -> Iterator[tuple[str, int]]:
    """Yield each label as it is written, with how often the powers around it repeat it."""
    for step in word:
        if isinstance(step, str):
            yield step, times
        else:
            yield from steps(step[0], times * step[1])


def turn_label(angles: Any) -> str:
    """Return the label of an exact Z rotation of each qubit."""
    return TURN + ";".join(repr(float(angle)) for angle in angles)


def _as_word(word: Any) -> Word:
    """Return nested tuples, without powers of zero or one."""
    if isinstance(word, str):
        raise TypeError(f"A sequence must be a list of steps, such as ['Gx', 'Gy'], not {word!r}.")
    plain: list[Any] = []
    for step in word:
        if isinstance(step, str):
            plain.append(step)
        elif (power := check_integer("A power", step[1], 0)) and (inner := _as_word(step[0])):
            plain += inner if power == 1 else [(inner, power)]
    return tuple(plain)
