"""The one data type for counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.linalg import apply_on_qubit
from ..support.checks import Array, read_only
from .bases import Bases, ProductBases, as_bases, join_bases
from .counts import Counted, as_counts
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
        warnings: What is wrong with how the counts were taken. Every fit of them repeats it.
    """

    states: States
    bases: Bases
    counts: Array

    def __post_init__(self) -> None:
        read_only(self.counts)

    @classmethod
    def from_labels(cls, preparations: Any, measurements: Any, counts: Any) -> Self:
        """Build from product Pauli settings.

        Args:
            preparations: Labels ``Z+ Z- X+ X- Y+ Y-`` (settings, qubits), column q for qubit q.
            measurements: Labels ``X Y Z``, likewise. Outcome 0 is the eigenvalue +1.
            counts: An array (settings, 2^n), or a list of Qiskit count dictionaries. Numbers that
                are not whole are taken as weights whose noise is unknown.
        """
        states = ProductStates.from_labels(preparations)
        return cls.from_settings(states, ProductBases.from_labels(measurements), counts)

    @classmethod
    def from_operators(cls, states: Any, bases: Any, counts: Any) -> Self:
        """Build from any input states and measurement bases, in any dimension.

        Args:
            states: Kets (settings, d) or density matrices (settings, d, d).
            bases: Unitaries (settings, d, d) whose column o is the state of outcome o, as
                ``numpy.linalg.eigh`` returns them.
            counts: As for `from_labels`, with d outcomes.
        """
        return cls.from_settings(as_states(states), as_bases(bases), counts)

    @classmethod
    def from_settings(cls, states: States, bases: Bases, counts: Any) -> Self:
        """Build from the ``states`` and ``bases`` of other data, with new counts."""
        if (len(states), states.dim) != (len(bases), bases.dim):
            raise ValueError(
                f"There are {len(states)} preparations of dimension {states.dim}, but "
                f"{len(bases)} measurements of dimension {bases.dim}. Give one of each per "
                "setting, on the same qubits."
            )
        return cls(states, bases, as_counts(counts, len(states), states.dim))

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
        frequencies = self.frequencies
        if readout is not None:
            readout.require_dimension(self.dim)
            for qubit, matrix in enumerate(readout.matrices):
                frequencies = apply_on_qubit(np.linalg.inv(matrix), qubit, frequencies)
        return frequencies

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        part = type(self)(self.states[selected], self.bases[selected], self.counts[selected])
        return part.with_warnings(self.warnings)

    def __add__(self, other: "ProcessData") -> Self:
        if not isinstance(other, ProcessData):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(
                f"Data of dimension {self.dim} cannot be merged with data of dimension "
                f"{other.dim}. Merge only runs of the same process."
            )
        return type(self)(
            join_states([self.states, other.states]),
            join_bases([self.bases, other.bases]),
            np.concatenate([self.counts, other.counts]),
        ).with_warnings(self.warnings + other.warnings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ProcessData) or not np.array_equal(self.counts, other.counts):
            return False
        ids = (self + other).setting_ids
        return np.array_equal(ids[: len(self)], ids[len(self) :])

    def __repr__(self) -> str:
        return f"ProcessData(dim={self.dim}, settings={len(self)}, shots={self.shots.sum():.6g})"


def select_rows(length: int, rows: Any) -> Array:
    """Return the row numbers that an index, a slice, a mask or a list of indices selects."""
    selected = np.atleast_1d(np.arange(length)[rows])
    if selected.ndim != 1 or not selected.size:
        raise ValueError(f"The selection must be a non-empty list of the {length} rows.")
    return selected
