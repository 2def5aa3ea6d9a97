"""Counts and expectation values behind one interface: as numbers that are linear in a channel."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..data.bases import Bases
from ..data.expectation_data import ExpectationData, as_matrices
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import density_matrices, distinct_operators
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice
from .forward import ForwardModel
from .values import ValueMap, traces

Data: TypeAlias = ProcessData | ExpectationData

# From this dimension, single precision is faster by enough to earn its set-up.
SINGLE_PRECISION_DIM = 64
# Up to this many counts per outcome, shot noise is far larger than single precision's rounding.
_NOISY_COUNTS = 50
# A density matrix whose purity is this close to its trace squared is a ket.
_PURE = 1e-9


class Readings:
    """What a solver may ask of any data, as expectation values answer it.

    Attributes:
        observed: The frequencies (settings, d) or the values (m,), as models predict them.
        shots: The shots of each row, or None where they are not known.
        per_setting: The independent numbers in a row.
        noun: What one of the numbers is called.
    """

    _data: Any
    shots: Array | None = None
    per_setting, noun = 1, "value"

    def __init__(self, data: ExpectationData, readout: None = None) -> None:
        if readout is not None:
            raise ValueError("readout applies to counts, not to ExpectationData. Leave it out.")
        self._data, self.observed = data, data.values

    @cached_property
    def forward(self) -> ForwardModel | ValueMap:
        """The map from a channel to its predictions."""
        return ValueMap(self._data)

    def precision(self, rough: bool) -> Any:
        """Return the fastest complex type that has enough digits for a search."""
        return np.complex128

    def for_search(self, rough: bool) -> ForwardModel | ValueMap:
        """Return that map in the `precision` of a search."""
        return self.forward

    def num_measured(self) -> int:
        """Return the independent numbers in all rows."""
        return len(self._data)

    def describe(self) -> str:
        """Return the amount of data, in words."""
        return f"{len(self._data)} expectation values"

    def input_ids(self) -> Array:
        """Return a number for each row, which is equal where the input states are."""
        return distinct_operators(self._data.states)[1]

    def input_kets(self) -> Array | None:
        """Return the input states as kets (settings, d), or None if one is not pure."""
        states = self._data.states
        if states.ndim == 2:
            return states
        diagonals = np.diagonal(states, axis1=1, axis2=2).real
        purities = np.sum(np.abs(states) ** 2, axis=(1, 2))
        if np.abs(np.stack([diagonals.sum(axis=1), purities]) - 1).max() > _PURE:
            return None
        rows, peaks = np.arange(len(states)), diagonals.argmax(axis=1)
        kets = states[rows, :, peaks] / np.sqrt(diagonals[rows, peaks])[:, None]
        return kets if np.abs(np.linalg.norm(kets, axis=1) - 1).max() < _PURE else None

    def as_values(self) -> ExpectationData:
        """Return the data as expectation values, without readout errors."""
        return self._data

    def dense_rows(self) -> tuple[Array, Array, Array]:
        """Return states (m, d, d), effects (m, k, d, d) that span I, and their values (m, k)."""
        # The trace of each output is known without being measured.
        states, observables = as_matrices(self._data.states), as_matrices(self._data.observables)
        both = np.stack([observables, np.broadcast_to(np.eye(self._data.dim), states.shape)], 1)
        return states, both, np.column_stack([self.observed, traces(states)])


class CountReadings(Readings):
    """The frequencies of counts, seen through ``readout``."""

    noun = "frequency"

    def __init__(self, data: ProcessData, readout: ReadoutModel | None = None) -> None:
        self._data, self._readout, self.per_setting = data, readout, data.dim - 1
        self.observed, self.shots = data.frequencies, data.shots if data.has_shots else None

    @cached_property
    def forward(self) -> ForwardModel:
        return ForwardModel(self._data.states, self._data.bases, self._readout)

    def precision(self, rough: bool) -> Any:
        if self._data.dim < SINGLE_PRECISION_DIM:
            return np.complex128
        noisy = self.shots is not None and self.shots.max() <= _NOISY_COUNTS * self._data.dim
        return np.complex64 if rough or noisy else np.complex128

    def for_search(self, rough: bool) -> ForwardModel:
        return self._single_precision if self.precision(rough) is np.complex64 else self.forward

    def num_measured(self) -> int:
        return count_measured(self._data)

    def describe(self) -> str:
        shots = "weights without shots" if self.shots is None else f"{self.shots.sum():,.0f} shots"
        return f"{len(self._data)} settings, {shots}"

    def input_ids(self) -> Array:
        return self._data.states.identities()

    def input_kets(self) -> Array | None:
        factors = self._data.states.factors
        return factors[:, 0] if factors.shape[1] == 1 else None

    def as_values(self) -> ExpectationData:
        data, kets = self._data, self.input_kets()
        states = density_matrices(data.states) if kets is None else kets
        require_memory(
            4 * COMPLEX_BYTES * (states.size + len(data) * data.dim) * data.dim,
            f"A value for each outcome of {len(data)} settings in dimension {data.dim}",
            Advice(f"Use {remedies.LIKELIHOOD}.", remedies.LIKELIHOOD),
        )
        measured = (data.shots > 0).repeat(data.dim)
        outcomes = outcome_kets(data.bases)[measured]
        values = data.mitigated_frequencies(self._readout).ravel()[measured]
        return ExpectationData(states.repeat(data.dim, axis=0)[measured], outcomes, values)

    def dense_rows(self) -> tuple[Array, Array, Array]:
        data = self._data
        return density_matrices(data.states), effects(data.bases, self._readout), self.observed

    @cached_property
    def _single_precision(self) -> ForwardModel:
        return ForwardModel(self._data.states, self._data.bases, self._readout, np.complex64)


def of_kind(data: Data, counts: Any, values: Any) -> Any:
    """Return whichever of two implementations suits ``data``."""
    if not isinstance(data, ProcessData | ExpectationData):
        raise TypeError(
            f"data must be ProcessData or ExpectationData, not {type(data).__name__}. Build it "
            "with ProcessData.from_labels or read_counts, or take the attribute data of a result."
        )
    return counts if isinstance(data, ProcessData) else values


def readings(data: Data, readout: ReadoutModel | None = None) -> Readings:
    """Return the readings of ``data``."""
    return of_kind(data, CountReadings, Readings)(data, readout)


def effects(bases: Bases, readout: ReadoutModel | None = None) -> Array:
    """Return the effect (settings, d, d, d) of each outcome, as it is seen through ``readout``."""
    projectors = as_matrices(outcome_kets(bases)).reshape(len(bases), bases.dim, -1)
    if readout is not None:
        projectors = readout.apply(np.eye(bases.dim)).T @ projectors
    return projectors.reshape(-1, *(bases.dim,) * 3)


def outcome_kets(bases: Bases) -> Array:
    """Return the state (settings x d, d) of each outcome."""
    return bases.matrices.conj().reshape(-1, bases.dim)


def count_measured(data: ProcessData) -> int:
    """Return the independent numbers in ``data``: d - 1 for each distinct setting."""
    return (int(data.setting_ids.max()) + 1) * (data.dim - 1)
