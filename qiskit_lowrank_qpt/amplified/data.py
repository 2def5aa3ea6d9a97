"""Counts of gate sequences."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from ..data.counts import Counted, as_counts
from ..data.metadata import GATE as GATE
from ..data.process_data import select_rows
from ..data.provenance import Provenance, merged_provenance
from ..support.checks import Array, check_integer, count_qubits, read_only
from ..support.notices import Notice, notices
from ..support.registry import module
from .outcomes import with_all_outcomes

Word: TypeAlias = tuple[Any, ...]
"""Steps in the order of time. Each is a label, or a pair of a word and how often it repeats."""

MAX_QUBITS = 3
_MOST_USED = 4
# The labels of our own design, beside GATE. A turn, such as "rz;0.3;1.2", is an exact Z rotation of
# each qubit.
PULSE, TURN = "pulse", "rz;"


@dataclass(frozen=True, eq=False, repr=False)
class SequenceData(Counted):
    """Sequences of gates that start from |0...0> and are measured in Z, with their counts.

    Build it with `read_sequences` or `from_circuits`. It is immutable: ``data[rows]`` selects, and
    ``a + b`` merges.

    Attributes:
        sequences: For each row, its steps in the order of time. A step is the label of a gate, or
            a pair of steps and a power, as in ``("Gx", (("Gx", "Gy"), 64))``.
        counts: Shape (sequences, d + leaked outcomes). In the first d columns, bit q of the index
            is the outcome of qubit q.
        qubits: The name that labels use for each qubit.
        targets: The unitaries of labels that are no standard names.
        places: Where each label first stands in its file, for messages.
        warnings: What was assumed or left out when the counts were gathered.
        provenance: The job of each row, and the backend, qubits, date and durations of the run.
        leaked_outcomes: The names of the columns after the first d. They are ``("lost",)``, for
            shots that were lost or flagged as a whole, or all strings of 0, 1 and 2 that hold a 2,
            sorted, with qubit 0 rightmost. Strings that are not given get columns of zeros.
        leaks_dropped: Whether such columns were left out, so that a row may have no shots.
        exact: The labels of gates that have no error. Their whole unitaries are in ``targets``.
    """

    sequences: Sequence[Word]
    counts: Array
    qubits: Sequence[str] = ()
    targets: Mapping[str, Array] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[Notice] = ()
    provenance: Provenance | None = None
    leaked_outcomes: Sequence[str] = ()
    leaks_dropped: bool = False
    exact: Sequence[str] = ()

    # Numbers that are not whole are taken for expected counts.
    has_shots = True

    def __post_init__(self) -> None:
        leaked = self.leaked_outcomes
        leaked = (leaked,) if isinstance(leaked, str) else tuple(map(str, leaked))
        columns = np.shape(self.counts)[-1] if np.ndim(self.counts) == 2 else 0
        num_qubits = count_qubits(columns - len(leaked)) or 0
        if not 1 <= num_qubits <= MAX_QUBITS:
            raise ValueError(
                f"counts must have a row for each sequence and a column for each outcome of 1 to "
                f"{MAX_QUBITS} qubits, then one for each of {len(leaked)} leaked_outcomes, but has "
                f"shape {np.shape(self.counts)}."
            )
        if self.provenance is not None and len(self.provenance) != len(self.sequences):
            raise ValueError(
                f"provenance has {len(self.provenance)} rows, but there are {len(self.sequences)} "
                "sequences. Select rows with data[rows], which keeps the two together."
            )
        counts = as_counts(
            self.counts, len(self.sequences), columns, may_be_empty=self.leaks_dropped
        )
        counts, leaked = with_all_outcomes(counts, leaked, num_qubits)
        checked = {
            "sequences": tuple(map(_as_word, self.sequences)),
            "counts": read_only(counts),
            "leaked_outcomes": leaked,
            "qubits": tuple(map(str, self.qubits or range(num_qubits))),
            "warnings": notices(self.warnings),
            "exact": tuple(self.exact),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_circuits(cls, circuits: Any, counts: Any = None) -> "SequenceData":
        """Build from any circuits of native gates on up to three qubits.

        Labels read ``cz:0:1``, ``sx:0`` or ``rzz;0.3:0:1``, with the circuits' own qubit numbers.
        ``rz`` is exact. Blocks that repeat become powers, so that long circuits stay fast.

        Args:
            circuits: The circuits as they ran, each ending in a measurement of all the qubits. Or
                the ``ExperimentData`` of an experiment such as ``InterleavedRB``.
            counts: A Qiskit count dictionary for each circuit, or the ``ExperimentData``.
        """
        if hasattr(circuits, "experiment") and counts is None:
            circuits, counts = module("amplified.analysis").ran_circuits(circuits)
        elif hasattr(counts, "experiment"):
            counts = module("amplified.analysis").counts_in_order(counts, circuits)
        return module("amplified.from_circuits").sequences_of(circuits, counts)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.counts.shape[1]) - len(self.leaked_outcomes)

    @cached_property
    def _uses(self) -> dict[str, Array]:
        uses: dict[str, Array] = defaultdict(lambda: np.zeros(len(self)))
        exact = set(self.exact)
        for row, word in enumerate(self.sequences):
            for label, times in tally(word).items():
                if not label.startswith(TURN) and label not in exact:
                    uses[label][row] += times
        return dict(uses)

    @property
    def has_turns(self) -> bool:
        """Whether a sequence has an ``rz`` of its own circuit, which is always exact."""
        return any(label.startswith(TURN) for word in self.sequences for label in tally(word))

    def with_warnings(self, warnings: Sequence[Any]) -> Self:
        """Return the same data with these warnings too. Every fit of it will repeat them."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *notices(warnings)])))

    def postselected(self) -> Self:
        """Return every row without its leaked outcomes. One that had no others has no shots."""
        if not self.leaked_outcomes:
            return self
        counts = self.counts[:, : self.dim]
        return replace(self, counts=counts, leaked_outcomes=(), leaks_dropped=True)

    def uses(self) -> dict[str, Array]:
        """Return how often each gate with an error acts in each sequence, by its label."""
        return self._uses

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        sequences = [self.sequences[row] for row in selected]
        provenance = None if self.provenance is None else self.provenance[selected]
        counts = self.counts[selected]
        return replace(self, sequences=sequences, counts=counts, provenance=provenance)

    def __add__(self, other: "SequenceData") -> Self:
        if not isinstance(other, SequenceData):
            return NotImplemented
        if conflict := self._conflict(other):
            raise ValueError(
                f"The two sets of sequences {conflict}, so they cannot be merged. Fit each on its "
                "own."
            )
        if len(self.leaked_outcomes) != len(other.leaked_outcomes):
            raise ValueError(
                "The two sets of sequences do not record leaked shots in the same way, so they "
                "cannot be merged. Fit each on its own, or give both the same outcomes."
            )
        return type(self)(
            (*self.sequences, *other.sequences),
            np.concatenate([self.counts, other.counts]),
            self.qubits,
            {**other.targets, **self.targets},
            {**other.places, **self.places},
            (*self.warnings, *other.warnings),
            merged_provenance((self.provenance, len(self)), (other.provenance, len(other))),
            self.leaked_outcomes,
            self.leaks_dropped or other.leaks_dropped,
            sorted({*self.exact, *other.exact}),
        )

    def _conflict(self, other: "SequenceData") -> str | None:
        """Return how the two are known to be counts of different gates, if they are."""
        if self.qubits != other.qubits:
            return f"are on the qubits ({', '.join(self.qubits)}) and ({', '.join(other.qubits)})"
        for label in sorted(self.targets.keys() & other.targets.keys()):
            if not same_action(self.targets[label], other.targets[label]):
                return f"have different targets for {label!r}"
        if self.provenance is None or other.provenance is None:
            return None
        return self.provenance.conflict(other.provenance)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SequenceData)
            and self.sequences == other.sequences
            and np.array_equal(self.counts, other.counts)
            and self.targets.keys() == other.targets.keys()
            and self._conflict(other) is None
        )

    def __repr__(self) -> str:
        return (
            f"SequenceData(qubits={self.num_qubits}, sequences={len(self)}, gates={[*self.uses()]})"
        )


def tally(word: Word) -> Counter[str]:
    """Return how often each label acts in a word."""
    counted = Counter(word)
    for step in [step for step in counted if not isinstance(step, str)]:
        times = counted.pop(step) * step[1]
        counted.update({label: times * own for label, own in tally(step[0]).items()})
    return counted


def rewritten(word: Word, steps: Mapping[str, Word]) -> Word:
    """Return a word in which some labels are replaced by their ``steps``."""
    found: list[Any] = []
    for step in word:
        is_label = isinstance(step, str)
        found += steps.get(step, (step,)) if is_label else [(rewritten(step[0], steps), step[1])]
    return tuple(found)


def lengths(uses: Mapping[str, Array]) -> Array:
    """Return how many gates each sequence has, from the `uses` of each gate."""
    return np.asarray(np.sum(list(uses.values()), axis=0))


def most_used(uses: Mapping[str, Array]) -> list[str]:
    """Return the few labels that sequences repeat most often, whose errors they show best."""
    return sorted(uses, key=lambda label: -uses[label].max())[:_MOST_USED]


def turn_label(angles: Any) -> str:
    """Return the label of an exact Z rotation of each qubit."""
    return TURN + ";".join(repr(float(angle)) for angle in angles)


def same_action(first: Array, second: Array) -> bool:
    """Return whether two unitaries are equal up to a phase."""
    if np.shape(first) != np.shape(second):
        return False
    phase = np.exp(1j * np.angle(np.vdot(first, second)))
    return np.allclose(phase * np.asarray(first), second)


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
