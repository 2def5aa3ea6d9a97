"""Where and when counts were taken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..support.checks import Array, check_positive, read_only
from ..support.serial import JsonFields
from .process_data import select_rows

# Durations this close differ only by the rounding of a backend's report.
_SAME_DURATION = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Provenance(JsonFields):
    """The job of each row of some data, and the device and the day of their run.

    Attributes:
        jobs: The id of each row's job, or ``""``.
        positions: Each row's place among the circuits of its job, or -1.
        times: The time of each row's job in POSIX seconds, or NaN. It is that of the execution
            where the provider tells it, and otherwise that of the submission or the end.
        backend: The backend's name.
        device_qubits: The device qubit on which each qubit was measured.
        date: When the run began, in ISO 8601 and UTC.
        durations: The seconds that each gate takes, by its label, where that is known.
        submitted: The ids of the jobs in the order of submission. By default, that of the rows.
    """

    jobs: Array
    positions: Array
    times: Array
    backend: str | None = None
    device_qubits: tuple[int, ...] | None = None
    date: str | None = None
    durations: Mapping[str, float] = field(default_factory=dict)
    submitted: Sequence[str] = ()

    def __post_init__(self) -> None:
        jobs = np.array(self.jobs, str)
        shapes = jobs.shape, np.shape(self.positions), np.shape(self.times)
        if jobs.ndim != 1 or len(set(shapes)) > 1:
            raise ValueError(
                f"jobs, positions and times need one entry for each row, but have shapes {shapes}."
            )
        qubits = self.device_qubits
        checked = {
            "jobs": read_only(jobs),
            "positions": read_only(np.array(self.positions, int)),
            "times": read_only(np.array(self.times, float)),
            "device_qubits": None if qubits is None else tuple(map(int, qubits)),
            "durations": {
                label: check_positive(f"The duration of {label}", seconds)
                for label, seconds in self.durations.items()
            },
            "submitted": tuple(dict.fromkeys(filter(None, [*self.submitted, *jobs.tolist()]))),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def unknown(cls, num_rows: int, **run: Any) -> Self:
        """Return the record of rows whose jobs are unknown, with what is known of their ``run``."""
        return cls(np.full(num_rows, ""), np.full(num_rows, -1), np.full(num_rows, np.nan), **run)

    def order(self) -> Array:
        """Return each row's rank in time, from zero. It is NaN without a job and a position.

        A job whose time is unknown follows the job that was submitted before it.
        """
        starts, latest = {}, -math.inf
        for turn, job in enumerate(self.submitted):
            times = self.times[(self.jobs == job) & np.isfinite(self.times)]
            latest = times.min() if times.size else latest
            starts[job] = latest, turn
        known = np.flatnonzero((self.jobs != "") & (self.positions >= 0))
        jobs = self.jobs.tolist()
        in_time = sorted(known, key=lambda row: (starts[jobs[row]], self.positions[row]))
        ranks = np.full(len(self), np.nan)
        ranks[in_time] = np.arange(len(in_time))
        return ranks

    def describe(self) -> str:
        """Return the backend and the day, as far as they are known."""
        day = self.date and f"{self.date.partition('T')[0]} (UTC)"
        return ", ".join(filter(None, [self.backend and f"on {self.backend}", day]))

    def conflict(self, other: "Provenance") -> str | None:
        """Return how the two runs are known to have measured different things, if they are."""
        for name, ours, theirs in (
            ("device qubits", self.device_qubits, other.device_qubits),
            ("backends", self.backend, other.backend),
        ):
            if ours and theirs and ours != theirs:
                return f"were taken on the {name} {ours} and {theirs}"
        for label in sorted(self.durations.keys() & other.durations.keys()):
            first, second = self.durations[label], other.durations[label]
            if not math.isclose(first, second, rel_tol=_SAME_DURATION):
                return f"give the {label} durations of {first:.4g} s and {second:.4g} s"
        return None

    def __len__(self) -> int:
        return len(self.jobs)

    def __getitem__(self, rows: Any) -> Self:
        rows = select_rows(len(self), rows)
        return replace(
            self, jobs=self.jobs[rows], positions=self.positions[rows], times=self.times[rows]
        )

    def __add__(self, other: "Provenance") -> Self:
        if not isinstance(other, Provenance):
            return NotImplemented
        if conflict := self.conflict(other):
            raise ValueError(
                f"The runs {conflict}, so they measured different processes and cannot be merged. "
                "Fit each on its own."
            )
        return type(self)(
            np.concatenate([self.jobs, other.jobs]),
            np.concatenate([self.positions, other.positions]),
            np.concatenate([self.times, other.times]),
            backend=self.backend or other.backend,
            device_qubits=self.device_qubits or other.device_qubits,
            date=min(filter(None, [self.date, other.date]), default=None),
            durations={**other.durations, **self.durations},
            submitted=(*self.submitted, *other.submitted),
        )

    def __repr__(self) -> str:
        return (
            f"Provenance(backend={self.backend!r}, device_qubits={self.device_qubits}, "
            f"date={self.date!r}, jobs={len(set(self.jobs) - {''})}, rows={len(self)})"
        )


def merged_provenance(*parts: tuple[Provenance | None, int]) -> Provenance | None:
    """Return the record of merged data, from the record and the number of rows of each part."""
    if all(provenance is None for provenance, _ in parts):
        return None
    first, *others = (Provenance.unknown(rows) if one is None else one for one, rows in parts)
    return sum(others, first)
