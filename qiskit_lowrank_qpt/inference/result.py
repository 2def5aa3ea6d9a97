"""What all results share."""

import html
import json
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, ClassVar, TypeVar

import numpy as np
from uncertainties import UFloat, ufloat

from ..data.provenance import Provenance
from ..data.readout import ReadoutModel
from ..operators import distances
from ..support import remedies
from ..support.checks import check_flag
from ..support.notices import Notice, advice, notices
from ..support.registry import module
from ..support.serial import JsonFields
from ..support.version import __version__
from .as_json import plain, with_errors
from .goodness import GoodnessOfFit

_WIDTH, _MOST_DECIMALS = 100, 7
# Targets within this trace distance differ only by rounding.
_SAME_TARGET = 1e-6
# The empty line between the findings of a summary and its diagnostics.
GAP = ("", "")
_LONGEST_NAME = 60
# A flag that is split at a hyphen cannot be copied.
_WARNING_WRAPPER = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(JsonFields, ABC):
    """A fit, with all that is needed to judge it and to repeat it.

    Attributes:
        process_fidelity: The fidelity to the target with its standard error, or None without one.
        goodness_of_fit: The misfit beside shot noise. None for `ExpectationData`.
        converged: Whether the search ended by its own criterion.
        warnings: Sentences, each with a remedy and a stable ``code``. Empty where all is well.
        run_warnings: Those of them that concern how the data was taken, and so outlast the fit.
        rank_scores: The score of each rank tried, lower being better, where the rank was chosen.
        extras: Further objects, which an analysis files as results under these names.
        data: The data that was fitted.
        target: The target, if there was one.
        readout: The readout model that was applied, if any.
        method: The method, where there is a choice of one.
        seed: The seed that repeats this result, where anything in the fit is random.
        experiment: The name of the experiment that took the counts, if it is known.
        compiled_as: The gates that ran as the process, if they are not those that were written.
        device_qubits: The device qubit on which each qubit was measured, if that is known.
        provenance: The job of each row of the data, and the backend, date and durations of the run.
        version: The version of the package that made it.
    """

    process_fidelity: UFloat | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    converged: bool
    warnings: tuple[Notice, ...]
    run_warnings: tuple[Notice, ...] = ()
    rank_scores: Mapping[int, float] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)
    data: Any
    target: Any = None
    readout: ReadoutModel | None = None
    method: Any = None
    seed: int | None = None
    experiment: str | None = None
    compiled_as: str | None = None
    device_qubits: tuple[int, ...] | None = None
    provenance: Provenance | None = None
    version: str = field(default=__version__)

    # The module that draws this kind of result. It is imported only when a figure is wanted.
    _figures: ClassVar[str]

    def __post_init__(self) -> None:
        # JSON turns tuples into lists, and whole-number keys into strings.
        scores = {int(rank): float(score) for rank, score in self.rank_scores.items()}
        object.__setattr__(self, "rank_scores", scores)
        if (own := getattr(self.data, "provenance", None)) is not None:
            object.__setattr__(self, "provenance", own)
        qubits = self.device_qubits or getattr(self.provenance, "device_qubits", None)
        object.__setattr__(self, "device_qubits", qubits and tuple(qubits))
        for name in "warnings", "run_warnings":
            object.__setattr__(self, name, notices(getattr(self, name)))
        if missing := [one for one in self.run_warnings if one not in self.data.warnings]:
            object.__setattr__(self, "data", self.data.with_warnings(missing))

    @property
    def mitigated(self) -> bool:
        """Whether readout errors were accounted for, in the fit or before it."""
        return self.readout is not None or getattr(self.data, "mitigated", False)

    @property
    def average_gate_fidelity(self) -> UFloat | None:
        """(d F + 1) / (d + 1) for the process fidelity F, or None without a target."""
        if self.process_fidelity is None:
            return None
        return distances.average_gate_fidelity(self.process_fidelity, self.data.dim)

    def summary(self, full: bool = False) -> str:
        """Return the answer, the main errors and the next step, for a person to read.

        With ``full``, it has every number and the diagnostics of the fit.
        """
        return as_text(*self._shown(check_flag("full", full)))

    def to_json(self) -> str:
        """Return the numbers of the result as JSON, as the command's ``--json`` prints them."""
        return json.dumps(plain(self._entries()), indent=2)

    def _repr_html_(self) -> str:
        return as_html(*self._shown(full=False))

    def _shown(self, full: bool) -> tuple[list[tuple[str, str]], tuple[str, ...]]:
        """Return the lines of a summary, and the warnings that follow them."""
        if full:
            return self._rows() + self._record_rows(), self.warnings
        goodness = self.goodness_of_fit
        last = {
            "Misfit": goodness.describe() if goodness and goodness.is_certain else None,
            "Compiled to": self.compiled_as,
            "Target": ", ".join(filter(None, [self._target_name(), self._place_name()])),
            "Error bars": advice("+/- is one standard error. {} has the details.", remedies.FULL),
        }
        rows = self._brief_rows() + [(name, text) for name, text in last.items() if text]
        return rows, self.warnings

    def _brief_rows(self) -> list[tuple[str, str]]:
        """Return the findings. By default, they are the lines before the `GAP`."""
        rows = list(takewhile(GAP.__ne__, self._rows()))
        return rows + [self._readout_row()] * (not self.mitigated)

    def _record_rows(self) -> list[tuple[str, str]]:
        qubits = self.device_qubits or ()
        order = " (the first is rightmost in Pauli labels)" * (len(qubits) > 1)
        last = {
            "Target": self._target_name(),
            "Measured": None if self.provenance is None else self.provenance.describe(),
            "Device qubits": ", ".join(map(str, qubits)) + order,
            "Compiled to": self.compiled_as,
            "Experiment": self.experiment or "not recorded with these counts",
            "Method": self._method_name(),
            "Error bars": "+/- is one standard error. 'Below' is the estimate plus two of them.",
        }
        return [(name, text) for name, text in last.items() if text]

    def _entries(self) -> dict[str, Any]:
        """Return the entries of the JSON."""
        goodness = self.goodness_of_fit
        return {
            "num_qubits": self.data.num_qubits,
            "num_settings": len(self.data),
            **with_errors("process_fidelity", self.process_fidelity),
            **with_errors("average_gate_fidelity", self.average_gate_fidelity),
            "misfit": goodness and goodness.ratio,
            "misfit_std": goodness and goodness.ratio_std,
            "experiment": self.experiment,
            "device_qubits": self.device_qubits,
            "mitigated": self.mitigated,
            "converged": self.converged,
            "seed": self.seed,
            **self._record_entries(),
        }

    def _record_entries(self) -> dict[str, Any]:
        return {
            "backend": getattr(self.provenance, "backend", None),
            "warnings": self.warnings,
            "warning_codes": [warning.code for warning in self.warnings],
            "version": self.version,
        }

    def _title(self) -> str:
        """Return what was measured, where and when."""
        date = (getattr(self.provenance, "date", None) or "")[:10]
        subject = " ".join(filter(None, [self._subject_name(), self._place_name()]))
        return ", ".join(filter(None, [subject, date]))

    def _subject_name(self) -> str:
        """Return the gate by its name, if it has a short one."""
        name = self._target_name()
        if name == "none" or name.startswith("a ") or len(name) > _LONGEST_NAME:
            return "A process"
        return "Idling" if name == "the identity" else f"The gate {name}"

    def _place_name(self) -> str:
        """Return the device and its qubits, as far as they are known."""
        qubits, backend = self.device_qubits or (), getattr(self.provenance, "backend", None)
        numbers = None
        if qubits and "qubit" not in self._target_name():
            noun = "qubits" if len(qubits) > 1 else "qubit"
            numbers = f"{noun} {', '.join(map(str, qubits))}"
        place = " of ".join(filter(None, [numbers, backend]))
        return f"on {place}" if place else ""

    def _method_name(self) -> str:
        name = getattr(self.method, "name", type(self.method).__name__)
        if self.method is None:
            return "one fit of all gates, drawn towards the ideal ones; the bars include that pull"
        return name + ", robust" * getattr(self.method, "robust", False)

    def _target_name(self) -> str:
        """Return the target in words."""
        return str(module("inference.target_names").target_name(self.target, self._qubit_names))

    @property
    def _qubit_names(self) -> list[str]:
        return [self._qubit_name(at) for at in range(self.data.num_qubits or 0)]

    def _conflict(self, other: Any) -> str | None:
        """Return how this and an ``other`` of its class measured different things, if they did."""
        if self.data.dim != other.data.dim:
            return f"have the dimensions {other.data.dim} and {self.data.dim}"
        if self.device_qubits and other.device_qubits not in (None, self.device_qubits):
            return f"are of the device qubits {other.device_qubits} and {self.device_qubits}"
        if self._has_target_of(other):
            return None
        return (
            f"have different targets: first {other._target_name()}, and then {self._target_name()}"
        )

    def _has_target_of(self, other: Any) -> bool:
        if self.target is None or other.target is None:
            return self.target is other.target
        return distances.trace_distance(self.target, other.target) < _SAME_TARGET

    def _quantities(self, like: Any) -> list[Any]:
        """Return each `Quantity` for a comparison, named as those of the result ``like`` are."""
        raise TypeError(f"A {type(self).__name__} cannot be compared.")

    def _places(self, like: Any) -> tuple[int, ...]:
        """Return the number of each qubit: on the device, if the result ``like`` knows it."""
        return like.device_qubits or tuple(range(self.data.num_qubits or 0))

    def _qubit_name(self, at: int, label: Any = None) -> str:
        """Return the name of the qubit at this place, by its ``label`` unless it was moved."""
        if not self.device_qubits or self.device_qubits == tuple(range(len(self.device_qubits))):
            return f"qubit {at if label is None else label}"
        return f"device qubit {self.device_qubits[at]}"

    def _readout_row(self) -> tuple[str, str]:
        unmitigated = "not mitigated, so any readout errors are in the numbers of this result"
        if self.readout is not None:
            return "Readout", "mitigated" + ", with correlations" * self.readout.correlated
        before = "mitigated before the fit; the error bars leave out that calibration's noise"
        return "Readout", before if self.mitigated else unmitigated

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]:
        """Return the lines of the summary, as names and values."""


AnyResult = TypeVar("AnyResult", bound=Result)


def provenance_of(result: Result) -> Provenance | None:
    """Return the record of a result's run. One from an earlier format has only its qubits."""
    if result.provenance is None and result.device_qubits:
        return Provenance.unknown(len(result.data), device_qubits=result.device_qubits)
    return result.provenance


def with_run_warnings(result: AnyResult, warnings: Sequence[Any]) -> AnyResult:
    """Put warnings about how the counts were taken first, and keep them for any later fit."""
    # A readout model that was given later makes up for a calibration that the run lacked.
    mended = ("calibration-missing", "calibration-unusable") * result.mitigated
    first = [one for one in notices(warnings) if one.code not in mended]
    shown, kept = (
        tuple(dict.fromkeys([*first, *own])) for own in (result.warnings, result.run_warnings)
    )
    return replace(result, warnings=shown, run_warnings=kept)


def block(name: str, lines: Sequence[str]) -> list[tuple[str, str]]:
    """Return several lines of a summary under one name."""
    return [("" if at else name, line) for at, line in enumerate(lines)]


def as_text(rows: list[tuple[str, str]], warnings: tuple[str, ...]) -> str:
    """Lay out names and values in two columns, with the warnings below."""
    width = max(len(name) for name, _ in rows) + 2
    lines = [f"{name:<{width}}{value}".rstrip() for name, value in rows]
    for warning in warnings:
        lines += ["", _WARNING_WRAPPER.fill(f"Warning: {warning}")]
    return "\n".join(lines)


def as_html(rows: list[tuple[str, str]], warnings: tuple[str, ...]) -> str:
    """Lay out names and values as a table, with the warnings above."""
    notes = "".join(
        '<p style="border-left:4px solid #d55e00;padding-left:.6em">'
        f"<b>Warning:</b> {html.escape(warning)}</p>"
        for warning in warnings
    )
    cells = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left;white-space:pre-wrap">'
        f"{html.escape(value).replace('+/-', '&plusmn;')}</td></tr>"
        for name, value in rows
    )
    return f"{notes}<table>{cells}</table>"


def with_std(value: float, error: float) -> UFloat:
    """Return a ufloat, whose error bar is no narrower than the rounding in ``value``."""
    return ufloat(value, np.maximum(error, max(1e-15 * abs(value), np.finfo(float).tiny)))


def with_error(number: Any) -> str:
    """Return a ufloat with two digits of its error bar. A very small bar gets an exponent."""
    value, error = number.nominal_value, number.std_dev
    if not math.isfinite(error):
        return f"{value:.4f}"
    decimals = max(1 - math.floor(math.log10(max(error, 1e-300))), 0)
    if decimals <= _MOST_DECIMALS:
        return f"{value:.{decimals}f} +/- {error:.{decimals}f}"
    shown = f"{value:.2e}" if abs(value) < 1e-4 else f"{value:.{min(decimals, 12)}f}"
    return f"{shown} +/- {error:.1e}"
