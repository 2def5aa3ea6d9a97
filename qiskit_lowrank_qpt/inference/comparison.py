"""What changed between two results."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from uncertainties import UFloat

from ..operators.paulis import with_sparse_labels
from ..support.significance import standing_out
from .quantity import Quantity
from .result import Result, as_html, as_text, with_error

_SHOWN, _UNMATCHED = 20, 6


@dataclass(frozen=True)
class Change:
    """One number that differs between two results by more than their error bars allow.

    Attributes:
        name: Such as ``"infidelity"``, ``"ZZ rotation"`` or ``"T1"``.
        where: Its qubits, by the device's numbers where those are known. In a gate set, its label.
        before: Its first value, with its error bar.
        after: Its second.
        unit: That of both values.
        cost: The infidelity that the change adds or removes: in one gate, or in a wait of 1 us.
        error_bars: The difference over its standard error, with its sign.
    """

    name: str
    where: Hashable
    before: UFloat
    after: UFloat
    unit: str
    cost: float
    error_bars: float

    def describe(self) -> str:
        """Return the number and its place in words."""
        if not isinstance(self.where, tuple):
            return f"{self.name} of {self.where}"
        place = f"qubit {self.where[0]}" if len(self.where) == 1 else self.where
        name = with_sparse_labels(self.name, self.where)
        return f"{name} on {place}" if self.where else name


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. `plot` draws it.

    Attributes:
        before: The first result.
        after: The second.
        changes: What changed, the costliest first.
        differences: Those of all numbers that both results have, each over its standard error.
        threshold: From how many standard errors a difference counts, given how many there are.
        unmatched: By place, the names of the numbers that only one of the results has.
    """

    before: Any
    after: Any
    changes: list[Change]
    differences: list[float]
    threshold: float
    unmatched: dict[Hashable, list[str]]

    _figures: ClassVar[str] = "plotting.comparison"

    def table(self) -> Any:
        """Return a pandas ``DataFrame`` with a row for each of `changes`."""
        import pandas as pd

        names = "name where before before_std after after_std unit cost error_bars"
        return pd.DataFrame(self._records, columns=names.split())

    def summary(self) -> str:
        """Return the comparison as text for a person to read."""
        return as_text(self._rows(), self._warnings)

    def __repr__(self) -> str:
        return f"Comparison(changes={len(self.changes)}, compared={len(self.differences)})"

    def _repr_html_(self) -> str:
        return as_html(self._rows(), self._warnings)

    @property
    def _records(self) -> list[dict[str, Any]]:
        return [
            vars(one)
            | {"before": one.before.n, "before_std": one.before.s}
            | {"after": one.after.n, "after_std": one.after.s}
            for one in self.changes
        ]

    @property
    def _warnings(self) -> tuple[str, ...]:
        found = [
            f"The {which} result has warnings ({', '.join(dict.fromkeys(codes))}), so its error "
            "bars may be too narrow. Read its summary."
            for which, result in (("first", self.before), ("second", self.after))
            if (codes := [one.code for one in result.warnings])
        ]
        if self.unmatched:
            places = list(self.unmatched.items())[:_UNMATCHED]
            listed = [f"{names[0]}{' and more' * (len(names) > 1)} on {at}" for at, names in places]
            found.append(
                f"In {len(self.unmatched)} place(s), only one result has numbers, so they were not "
                f"compared: {'; '.join(listed)}. A coupler may have died, or a fit failed."
            )
        first, second = self.before.provenance, self.after.provenance
        if conflict := first is not None and second is not None and first.conflict(second):
            found.append(f"The runs {conflict}. That alone may explain a change.")
        return tuple(found)

    def _rows(self) -> list[tuple[str, str]]:
        lines = list(map(_line, self.changes[:_SHOWN])) or ["nothing beyond the error bars"]
        if len(self.changes) > _SHOWN:
            lines.append(f"and {len(self.changes) - _SHOWN} more, which table() has")
        return [
            ("Before", when(self.before)),
            ("After", when(self.after)),
            ("Target", self.after._target_name()),
            *(("" if place else "Changed", line) for place, line in enumerate(lines)),
            (
                "Compared",
                f"{len(self.differences)} numbers, of which a change counts from "
                f"{self.threshold:.1f} error bars",
            ),
        ]


def compare(before: Any, after: Any) -> Comparison:
    """Return what changed between two results of one kind, beyond their error bars.

    They may be gates, gate sets, maps of a device, channels or Lindbladians. The threshold allows
    for how many numbers are looked at, so that an unchanged device seldom shows any change.
    """
    for name, result in ("before", before), ("after", after):
        if not isinstance(result, Result):
            raise TypeError(
                f"{name} must be a result, not {type(result).__name__}. Pass the value of the "
                "analysis result 'reconstruction' or 'device', or what load returns for it."
            )
    if type(before) is not type(after):
        raise ValueError(
            f"before is a {type(before).__name__} and after is a {type(after).__name__}, which "
            "report different numbers. Compare results of the same experiment."
        )
    if conflict := after._conflict(before):
        raise ValueError(f"The two results {conflict}, so they cannot be compared.")
    old, new = before._quantities(after), after._quantities(after)
    earlier = {(one.name, one.where): one for one in old}
    pairs = [(earlier[key], one) for one in new if (key := (one.name, one.where)) in earlier]
    found = [one for pair in pairs if math.isfinite((one := _change(*pair)).error_bars)]
    if not found:
        raise ValueError(
            "The two results have no number with an error bar in common. Fit both with error bars, "
            "and with a target."
        )
    threshold = standing_out(len(found))
    changes = [one for one in found if abs(one.error_bars) > threshold]
    shared = {(one.name, one.where) for one, _ in pairs}
    unmatched: dict[Hashable, list[str]] = {}
    for one in (*old, *new):
        if (one.name, one.where) not in shared:
            unmatched.setdefault(one.where, []).append(one.name)
    return Comparison(
        before,
        after,
        sorted(changes, key=lambda one: -one.cost),
        [one.error_bars for one in found],
        threshold,
        unmatched,
    )


def when(result: Result) -> str:
    """Return the time and the backend of a result's run."""
    record = result.provenance
    if record is None or record.date is None:
        return "date not recorded"
    return f"{record.date[:16].replace('T', ' ')} UTC" + f" on {record.backend}" * bool(
        record.backend
    )


def _change(before: Quantity, after: Quantity) -> Change:
    error = math.hypot(before.value.s, after.value.s)
    # A number that the model fixes, and so has no bar, is not compared.
    bars = (after.value.n - before.value.n) / (error or math.nan) * (-1 if after.is_rate else 1)
    cost = after.cost(before)
    return Change(after.name, after.where, before.shown, after.shown, after.unit, cost, bars)


def _line(change: Change) -> str:
    scale, unit = {"s": (1e6, "us"), "Hz": (1e-3, "kHz")}.get(change.unit, (1, change.unit))
    before, after = (with_error(scale * one) for one in (change.before, change.after))
    return f"{change.describe()}: from {before} to {after} {unit}".strip()
