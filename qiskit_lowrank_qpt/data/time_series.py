"""Counts taken after several evolution times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, check_positive, finite_array, read_only
from ..support.notices import Notice
from ..support.serial import Sized
from .process_data import ProcessData, select_rows

# A time this close to a multiple of a step, in steps, cannot be trusted to separate aliases.
_GRID_TOLERANCE = 0.02
# A fit looks for at most 3.5 turns in the first time, so no finer step than this counts.
_FINEST_DIVISION = 7
# Beyond this factor from one, in any unit, the square of a rate leaves the range of a float.
_EXTREME_TIME = 1e100
# Beside a last time that is more than this many times as long, the first is lost in rounding.
_WIDEST_SPAN = 1e12


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TimeSeriesData(Sized):
    """`ProcessData` with an evolution time for each row.

    It is immutable: ``data[rows]`` selects rows and ``a + b`` merges.

    Args:
        process_data: The settings and counts of all times together.
        times: The time of each row (settings,), in any unit.
        step: Where the times count the uses of a gate, the time of one use. Each use is then fitted
            as the Hamiltonian's turn followed by the jumps. Noise on a gate that turns far is often
            no continuous evolution at all.
        unit: The name of the times' unit, such as ``"us"``, for summaries and figures.
    """

    process_data: ProcessData
    times: Array
    step: float | None
    unit: str | None

    def __init__(
        self,
        process_data: ProcessData,
        times: ArrayLike,
        *,
        step: float | None = None,
        unit: str | None = None,
    ) -> None:
        if not isinstance(process_data, ProcessData):
            raise TypeError(
                f"process_data must be ProcessData, not {type(process_data).__name__}. For one "
                "ProcessData per time, use TimeSeriesData.from_snapshots."
            )
        array = as_times(times)
        if len(array) != len(process_data):
            raise ValueError(
                f"times has {len(array)} entries, but the data has {len(process_data)} rows. Give "
                "one time per row, or use TimeSeriesData.from_snapshots."
            )
        if step is not None and not np.allclose(
            np.sin(np.pi * array / check_positive("step", step)), 0, atol=1e-4
        ):
            raise ValueError(f"times must be whole multiples of step, {step:g}. Or leave step out.")
        object.__setattr__(self, "process_data", process_data)
        object.__setattr__(self, "times", read_only(array))
        object.__setattr__(self, "step", step and float(step))
        object.__setattr__(self, "unit", unit and str(unit))

    @classmethod
    def from_snapshots(cls, snapshots: Sequence[ProcessData], times: ArrayLike) -> Self:
        """Build from one `ProcessData` for each of ``times``."""
        array = as_times(times)
        if not all(isinstance(snapshot, ProcessData) for snapshot in snapshots):
            raise TypeError("snapshots must be a list of ProcessData, one for each time.")
        if len(snapshots) != len(array):
            raise ValueError(
                f"There are {len(snapshots)} snapshots and {len(array)} times. Give one of each."
            )
        return cls(reduce(add, snapshots), np.repeat(array, list(map(len, snapshots))))

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self.process_data.dim

    @property
    def positive_times(self) -> Array:
        """The distinct times after zero, in increasing order."""
        return np.unique(self.times[self.times > 0])

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What is wrong with how the counts were taken."""
        return self.process_data.warnings

    def with_warnings(self, warnings: Iterable[Any]) -> Self:
        """Return the same data with these warnings too. Every fit of it will repeat them."""
        counts = self.process_data.with_warnings(warnings)
        return self if counts is self.process_data else replace(self, process_data=counts)

    @property
    def mitigated(self) -> bool:
        """Whether the counts were corrected before they were given."""
        return self.process_data.mitigated

    def in_units_of(self, unit: float) -> Self:
        """Return the same counts, with each time divided by ``unit``."""
        return type(self)(self.process_data, self.times / unit, step=self.step and self.step / unit)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        return replace(self, process_data=self.process_data[selected], times=self.times[selected])

    def __add__(self, other: "TimeSeriesData") -> Self:
        if not isinstance(other, TimeSeriesData):
            return NotImplemented
        if len(units := {self.unit, other.unit} - {None}) > 1:
            raise ValueError(
                f"Times in {self.unit} and in {other.unit} cannot be merged. Use one unit."
            )
        times = np.concatenate([self.times, other.times])
        step = self.step if self.step == other.step else None
        return type(self)(
            self.process_data + other.process_data, times, step=step, unit=next(iter(units), None)
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TimeSeriesData)
            and np.array_equal(self.times, other.times)
            and self.step == other.step
            and self.process_data == other.process_data
        )

    def __repr__(self) -> str:
        return f"TimeSeriesData({self.process_data!r}, times={len(np.unique(self.times))})"


def check_series(data: Any) -> None:
    """Refuse anything but a time series."""
    if not isinstance(data, TimeSeriesData):
        raise TypeError(
            f"data must be TimeSeriesData, not {type(data).__name__}. Build it with "
            "TimeSeriesData.from_snapshots([data_1, data_2, ...], times)."
        )


def as_times(times: ArrayLike) -> Array:
    """Return ``times`` as a new array, if they are a list of numbers that are not negative."""
    array = finite_array("times", times, float)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must be a list of numbers, but has shape {array.shape}.")
    if array.min() < 0:
        raise ValueError(f"times must not be negative, but one is {array.min():g}.")
    return array


def require_several_times(times: Array) -> None:
    """Refuse times from which no change in time can be read."""
    distinct = np.unique(times[times > 0])
    if (extreme := distinct[np.abs(np.log(distinct)) > np.log(_EXTREME_TIME)]).size:
        raise ValueError(
            f"times holds {extreme[0]:g}, but a time after zero must lie between "
            f"{1 / _EXTREME_TIME:g} and {_EXTREME_TIME:g}. Check it, or use another unit."
        )
    if len(distinct) < 2:
        raise ValueError(
            f"times must hold at least two different times after zero, but holds "
            f"{distinct.tolist()}. Add a time, or use process tomography for a single one."
        )
    if distinct[-1] > _WIDEST_SPAN * distinct[0]:
        raise ValueError(
            f"times runs from {distinct[0]:g} to {distinct[-1]:g}, but the last may be at most "
            f"{_WIDEST_SPAN:g} times the first. Check that all are in one unit."
        )


def common_step(times: Array) -> float:
    """Return the longest step of which all the positive ``times`` are nearly multiples.

    Frequencies that differ by 2 pi / step look alike at all of them.
    """
    for division in range(1, _FINEST_DIVISION + 1):
        steps = times / times.min() * division
        if np.abs(steps - np.round(steps)).max() < _GRID_TOLERANCE:
            break
    return float(times.min() / division)
