"""The one data type for counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..operators.channel import LowRankChannel
from ..support.checks import Array, check_flag, read_only
from .bases import Bases, ProductBases, as_bases, join_bases
from .counts import Counted, as_counts
from .loss import as_loss, joined_rows, uneven_totals
from .readout import ReadoutModel
from .states import ProductStates, States, as_states, join_states, number_rows
from .warned import Warned


@dataclass(frozen=True, eq=False, repr=False)
class ProcessData(Warned, Counted):
    """What was prepared, measured and seen, with one row per circuit.

    Build it with `from_labels`, `from_operators` or `read_counts`. It is immutable: ``data[rows]``
    selects rows and ``a + b`` merges. Shots may be uneven, and settings may repeat.

    Attributes:
        counts: Shape (settings, d). Bit q of the column index is the outcome of qubit q.
        lost: The shots of each row that gave no outcome, or None where none were lost.
        exposures: For post-selected counts, how long each row was counted. Otherwise None.
        mitigated: Whether the counts were corrected before they were given, and may be negative.
        warnings: What is wrong with how the counts were taken. Every fit of them repeats it.
    """

    states: States
    bases: Bases
    counts: Array
    lost: Array | None = None
    exposures: Array | None = None
    mitigated: bool = False

    def __post_init__(self) -> None:
        for array in self.counts, self.lost, self.exposures:
            if array is not None:
                read_only(array)

    @classmethod
    def from_labels(
        cls,
        preparations: Any,
        measurements: Any,
        counts: Any,
        *,
        lost: Any = None,
        postselected: Any = False,
        mitigated: bool = False,
    ) -> Self:
        """Build from product Pauli settings.

        Args:
            preparations: Labels ``Z+ Z- X+ X- Y+ Y-`` (settings, qubits), column q for qubit q.
            measurements: Labels ``X Y Z``, likewise. Outcome 0 is the eigenvalue +1.
            counts: An array (settings, 2^n), or a list of Qiskit count dictionaries. Numbers that
                are not whole are taken as weights whose noise is unknown.
            lost: The shots of each row that were lost or leaked, and are not among its counts.
            postselected: True for coincidences at equal exposure, whose lost shots are unknown.
                The process is then fitted up to a scale. Or the exposure of each row.
            mitigated: Whether readout errors or a background were already taken out of the
                counts. They may then be negative.
        """
        states, bases = (
            ProductStates.from_labels(preparations),
            ProductBases.from_labels(measurements),
        )
        data = cls.from_settings(states, bases, counts, lost, postselected, mitigated)
        return data.with_warnings([uneven_totals(data)])

    @classmethod
    def from_operators(
        cls,
        states: Any,
        bases: Any,
        counts: Any,
        *,
        lost: Any = None,
        postselected: Any = False,
        mitigated: bool = False,
    ) -> Self:
        """Build from any input states and measurement bases, in any dimension.

        Args:
            states: Kets (settings, d) or density matrices (settings, d, d).
            bases: Unitaries (settings, d, d) whose column o is the state of outcome o, as
                ``numpy.linalg.eigh`` returns them.
            counts: As for `from_labels`, with d outcomes. It describes the keywords too.
        """
        ends = as_states(states), as_bases(bases)
        data = cls.from_settings(*ends, counts, lost, postselected, mitigated)
        return data.with_warnings([uneven_totals(data)])

    @classmethod
    def from_settings(
        cls,
        states: States,
        bases: Bases,
        counts: Any,
        lost: Any = None,
        postselected: Any = False,
        mitigated: bool = False,
    ) -> Self:
        """Build from the ``states`` and ``bases`` of other data, with new counts."""
        if (len(states), states.dim) != (len(bases), bases.dim):
            raise ValueError(
                f"There are {len(states)} preparations of dimension {states.dim}, but "
                f"{len(bases)} measurements of dimension {bases.dim}. Give one of each per "
                "setting, on the same qubits."
            )
        lost, exposures = as_loss(lost, postselected, len(states))
        empty = exposures is not None if lost is None else lost > 0
        signed = check_flag("mitigated", mitigated)
        table = as_counts(counts, len(states), states.dim, signed=signed, may_be_empty=empty)
        return cls(states, bases, table, lost, exposures, signed)

    @property
    def has_loss(self) -> bool:
        """Whether shots were lost or post-selected, so that the process loses trace."""
        return self.lost is not None or self.exposures is not None

    @property
    def has_shots(self) -> bool:
        """Whether the counts are raw whole numbers, so that their shot noise is known."""
        return not self.mitigated and self._is_whole

    def with_counts(self, counts: Array, share: Array | float = 1.0) -> Self:
        """Return the same settings with ``counts``, which stand for this ``share`` of each row."""
        lost, exposures = (None if one is None else one * share for one in self._loss)
        return type(self)(self.states, self.bases, counts, lost, exposures, self.mitigated)

    @property
    def _loss(self) -> tuple[Array | None, Array | None]:
        return self.lost, self.exposures

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self.states.dim

    @property
    def preparations(self) -> Array | None:
        """The preparation labels (settings, qubits), or None for other states."""
        return self.states.labels()

    @property
    def measurements(self) -> Array | None:
        """The measurement labels (settings, qubits), or None for other bases."""
        return self.bases.labels()

    @cached_property
    def setting_ids(self) -> Array:
        """A number from zero for each row, which is equal where a setting repeats."""
        pairs = np.stack([self.states.identities(), self.bases.identities()], axis=1)
        return read_only(number_rows(pairs))

    def predict(self, channel: LowRankChannel, readout: ReadoutModel | None = None) -> Array:
        """Return the outcome probabilities (settings, d) of ``channel``."""
        return channel.probabilities(self, readout)

    def mitigated_frequencies(self, readout: ReadoutModel | None) -> Array:
        """Return unbiased estimates of the probabilities before readout. Some may be negative.

        They serve linear methods. Likelihood fits put the readout in the forward model instead.
        """
        if readout is None:
            return self.frequencies
        readout.require_dimension(self.dim)
        return readout.undo(self.frequencies)

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        columns = self.states, self.bases, self.counts, *self._loss
        parts: list[Any] = [None if one is None else one[selected] for one in columns]
        return type(self)(*parts, mitigated=self.mitigated).with_warnings(self.warnings)  # type: ignore[misc]

    def __add__(self, other: "ProcessData") -> Self:
        if not isinstance(other, ProcessData):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(
                f"Data of dimension {self.dim} cannot be merged with data of dimension "
                f"{other.dim}. Merge only runs of the same process."
            )
        if self._kind != other._kind:
            raise ValueError(
                "Post-selected or mitigated counts cannot be merged with counts that are not. Fit "
                "each on its own."
            )
        return type(self)(
            join_states([self.states, other.states]),
            join_bases([self.bases, other.bases]),
            np.concatenate([self.counts, other.counts]),
            joined_rows((self.lost, len(self)), (other.lost, len(other))),
            joined_rows((self.exposures, len(self)), (other.exposures, len(other))),
            self.mitigated,
        ).with_warnings(self.warnings + other.warnings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ProcessData) or not np.array_equal(self.counts, other.counts):
            return False
        pairs: Any = zip(self._loss, other._loss, strict=True)
        if self._kind != other._kind or not all(np.array_equal(*pair) for pair in pairs):
            return False
        ids = (self + other).setting_ids
        return np.array_equal(ids[: len(self)], ids[len(self) :])

    @property
    def _kind(self) -> tuple[bool, bool]:
        return self.exposures is None, self.mitigated

    def __repr__(self) -> str:
        return f"ProcessData(dim={self.dim}, settings={len(self)}, shots={self.shots.sum():.6g})"


def select_rows(length: int, rows: Any) -> Array:
    """Return the row numbers that an index, a slice, a mask or a list of indices selects."""
    selected = np.atleast_1d(np.arange(length)[rows])
    if selected.ndim != 1 or not selected.size:
        raise ValueError(f"The selection must be a non-empty list of the {length} rows.")
    return selected
