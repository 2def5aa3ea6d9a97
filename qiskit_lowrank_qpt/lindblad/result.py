"""The result of learning a generator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.quantum_info import SuperOp
from uncertainties import UFloat, ufloat

from ..data.time_series import TimeSeriesData, common_step
from ..inference.goodness import GoodnessOfFit
from ..inference.result import GAP, Result, with_error, with_std
from ..inference.terms import CLEAR, bounded, by_label, resolved, standing_out, upper_limit
from ..operators.channel import LowRankChannel
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from .quantities import relaxation_rates

_SHOWN_TERMS, _SHOWN_JUMPS, _SHOWN_JUMP_TERMS = 12, 8, 3
# A term of a jump is named where it is at least this part of the largest.
_VISIBLE = 0.3
# Two jumps may come out mixed while their rates lie within this many error bars of each other.
_MIXED = 4.0
# A summary gives times in microseconds where the longest has fewer seconds than this.
_MICROSECOND, _SHORT_SECONDS = 1e-6, 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LindbladReconstruction(Result):
    """A fitted generator. It has the attributes of every `Result` too.

    Everything is in the unit of the data's times. Error bars are NaN where none were computed.

    Attributes:
        lindbladian: The estimate.
        errors: The standard errors behind `coefficients`, `rates`, `t1` and `t2`, as arrays.
        process_fidelity: That of `channel` to the evolution under the target's Hamiltonian, with
            its standard error. None without a target.
        step_fidelity: Where the times count the uses of a gate, the same for one use.
        time_offset: What was added to every time after 0, if that was fitted. `channel` and the
            fidelity are those of the generator without it.
        ends: The fitted readout, preparation and offset, in the coordinates of the search.
        rank_scores: The deviance of each number of jumps that was tried.
    """

    lindbladian: Lindbladian
    errors: Mapping[str, Array]
    goodness_of_fit: GoodnessOfFit
    data: TimeSeriesData
    target: Lindbladian | None
    step_fidelity: UFloat | None = None
    time_offset: UFloat | None = None
    ends: Array | None = None

    _figures = "lindblad.figure"

    @property
    def mitigated(self) -> bool:
        """Whether readout errors were accounted for, by a calibration or by rows at time 0."""
        return super().mitigated or self._calibrated_at_zero

    @property
    def _calibrated_at_zero(self) -> bool:
        return bool(self.ends is not None and self.data.num_qubits and self.data.times.min() == 0)

    @property
    def coefficients(self) -> dict[str, UFloat]:
        """The c_P of H = sum_P c_P P by label, with error bars. Qubit 0 is rightmost."""
        terms = self.lindbladian.pauli_coefficients()
        return dict(zip(terms, _ufloats(terms.values(), self.errors["hamiltonian"]), strict=True))

    @property
    def rates(self) -> list[UFloat]:
        """The rate of each jump operator, with its error bar."""
        return _ufloats(self.lindbladian.rates, self.errors["rates"])

    @property
    def t1(self) -> list[UFloat]:
        """For each qubit, the inverse rate at which the jumps relax <Z>. Infinite for none."""
        return self._lifetimes(0)

    @property
    def t2(self) -> list[UFloat]:
        """For each qubit, the inverse of the mean rate at which the jumps relax <X> and <Y>."""
        return self._lifetimes(1)

    @property
    def rank(self) -> int:
        """The number of jump operators."""
        return self.lindbladian.num_jumps

    @property
    def channel(self) -> LowRankChannel:
        """The evolution up to the first time after zero."""
        generator, time, step = self.lindbladian, self.data.positive_times[0], self.data.step
        if step is None:
            return generator.channel(time)
        turn = Lindbladian(generator.hamiltonian).channel(step)
        decay = Lindbladian(0 * generator.hamiltonian, generator.jump_operators).channel(step)
        gate = LowRankChannel(decay.kraus @ turn.kraus)
        return LowRankChannel.from_qiskit(SuperOp(gate).power(round(time / step)))

    def __repr__(self) -> str:
        return f"LindbladReconstruction({self.lindbladian!r}, warnings={len(self.warnings)})"

    def _lifetimes(self, kind: int) -> list[UFloat]:
        if self.lindbladian.num_qubits is None:
            raise ValueError(f"T1 and T2 need qubits, but the dimension is {self.data.dim}.")
        rates = relaxation_rates(self.lindbladian).values.reshape(2, -1)[kind]
        errors = self.errors["relaxation"].reshape(2, -1)[kind]
        return [
            ufloat(1 / rate, error / rate**2) if rate > 0 else ufloat(math.inf, math.nan)
            for rate, error in zip(rates, errors, strict=True)
        ]

    def _rows(self) -> list[tuple[str, str]]:
        if (shown := self._for_display()) is not self:
            return shown._rows()
        generator, rows = self.lindbladian, []
        unit = f" {self.data.unit}" if self.data.unit else " steps" * (self.data.step == 1)
        if generator.num_qubits is not None and self.rank:
            for qubit, (t1, t2) in enumerate(zip(self.t1, self.t2, strict=True)):
                rows.append(
                    (
                        self._qubit_name(qubit).capitalize(),
                        f"T1 {_lifetime(t1)}{unit}, T2 {_lifetime(t2)}{unit}",
                    )
                )
        rows += self._detuning_rows()
        if generator.num_qubits is None:
            rows.append(("Hamiltonian", f"highest angular frequency {generator.bandwidth:.4g}"))
        else:
            rows += self._hamiltonian_rows()
        rows += self._jump_rows()
        times, counts = self.data.positive_times, self.data.process_data
        if self.process_fidelity is not None:
            fidelity = with_error(self.process_fidelity)
            span = "one step" if times[0] == self.data.step else f"{times[0]:.4g}{unit}"
            rows.insert(0, ("Process fidelity", f"{fidelity} after {span}"))
        if self.step_fidelity is not None and times[0] != self.data.step:
            rows.insert(0, ("Fidelity of one step", with_error(self.step_fidelity)))
        if self.time_offset is not None:
            rows.append(("Time offset", f"{_number(self.time_offset)}{unit}, added to every time"))
        readout = self._readout_row()
        if self._calibrated_at_zero and not self.data.mitigated:
            readout = ("Readout", "calibrated, with the preparation, by the rows at time 0")
        shots = f"{counts.shots.sum():,.0f} shots" if counts.has_shots else "weights without shots"
        limit = np.pi / common_step(times)
        aliases = (
            "Aliasing",
            f"frequencies above {limit:.3g} rad {self._per_time} could pass for lower ones",
        )
        if self.data.step:
            taken = "slowest" if self.target is None else "nearest to the target's"
            aliases = (
                "Branch",
                f"whole turns in a step do not show; this Hamiltonian is the {taken}",
            )
        return [
            *rows,
            *[("Next step", "Read the warnings before you use these numbers.")]
            * bool(self.warnings),
            GAP,
            ("Data", f"{len(counts)} circuits, {shots}"),
            (
                "Times",
                f"{len(times)} from {times[0]:.4g} to {times[-1]:.4g}{unit}",
            ),
            aliases,
            readout,
            ("Misfit", self.goodness_of_fit.describe()),
        ]

    def _method_name(self) -> str:
        als, refined = hasattr(self.method, "refine"), getattr(self.method, "refine", True)
        steps = ["alternating least squares (ALS)"] * als + ["maximum likelihood"] * refined
        return ", then ".join(steps)

    def _for_display(self) -> "LindbladReconstruction":
        """Return the same result in microseconds, if it has short times in seconds."""
        if self.data.unit != "s" or self.data.times.max() >= _SHORT_SECONDS:
            return self
        per = {name: _MICROSECOND * one for name, one in self.errors.items()}
        return replace(
            self,
            data=replace(self.data.in_units_of(_MICROSECOND), unit="us"),
            lindbladian=self.lindbladian.scaled(_MICROSECOND),
            errors=per,
            target=self.target and self.target.scaled(_MICROSECOND),
            time_offset=self.time_offset and self.time_offset / _MICROSECOND,
        )

    @property
    def _per_time(self) -> str:
        """The unit of a rate, in words."""
        return f"per {self.data.unit or ('step' if self.data.step == 1 else 'unit of time')}"

    def _detuning_rows(self) -> list[tuple[str, str]]:
        """Return each qubit's Z term as a frequency, where the qubits were meant to be idle."""
        size, target = self.lindbladian.num_qubits or 0, self.target
        if self.data.unit != "us" or target is None or target.bandwidth > 0:
            return []
        rows = []
        for qubit in range(size):
            term = 1e3 / np.pi * self.coefficients["I" * (size - 1 - qubit) + "Z" + "I" * qubit]
            text = _number(term)
            if abs(term.n) < standing_out(4**size - 1) * term.s:
                text = f"not resolved: below {abs(term.n) + CLEAR * term.s:.2g}"
            rows.append((f"Detuning, {self._qubit_name(qubit)}", f"{text} kHz"))
        return rows

    def _hamiltonian_rows(self) -> list[tuple[str, str]]:
        values = list(self.lindbladian.pauli_coefficients().values())
        terms = np.stack([values, self.errors["hamiltonian"]])
        if np.isnan(terms[1]).any():
            largest = by_label(terms, _SHOWN_TERMS).items()
            return [
                (f"Hamiltonian {label}", f"{one.n:.4g} (no error bar)") for label, one in largest
            ]
        clear = resolved(terms, _SHOWN_TERMS)
        rows = [
            (f"Hamiltonian {label}", f"{_number(value)} rad {self._per_time}")
            for label, value in clear.items()
        ]
        if limit := upper_limit(terms, _SHOWN_TERMS):
            name, opening = ("Other terms", "") if rows else ("Hamiltonian", "not resolved: ")
            rows.append((name, f"{opening}each below {limit:.2g} rad {self._per_time}"))
        return rows

    def _jump_rows(self) -> list[tuple[str, str]]:
        generator, rates = self.lindbladian, self.rates
        forms = [""] * self.rank
        if generator.num_qubits is not None:
            forms = [f", mostly {_jump_form(terms)}" for terms in generator.jump_coefficients()]
        clear = [at for at, rate in enumerate(rates) if not rate.n < CLEAR * rate.s][:_SHOWN_JUMPS]
        rows = [
            (f"Jump {at + 1}", f"rate {_number(rates[at])} {self._per_time}{forms[at]}")
            for at in clear
        ]
        if any(
            a.n - b.n < _MIXED * math.hypot(a.s, b.s)
            for a, b in pairwise(rates[at] for at in clear)
        ):
            rows.append(
                ("", "Jumps of nearly equal rates come out mixed. T1 and T2 are not affected.")
            )
        if others := [one.n + CLEAR * one.s for at, one in enumerate(rates) if at not in clear]:
            rows.append(("Other jumps", f"{len(others)}, each with a rate below {max(others):.2g}"))
        if "total" in self.errors:
            total = with_std(generator.rates.sum(), self.errors["total"][0])
            rows.append(
                (
                    "Sum of the rates",
                    f"{(_number if self.rank else bounded)(total)} {self._per_time}",
                )
            )
            if self.data.step and total.n < CLEAR * total.s:
                rows.append(("", "No decay is resolved. Use longer times, or AmplifiedTomography."))
        return [("Jump operators", str(self.rank)), *rows]


def _ufloats(values: Any, errors: Array) -> list[UFloat]:
    return [with_std(*pair) for pair in zip(values, errors, strict=True)]


def _number(value: UFloat) -> str:
    if not (math.isfinite(value.n) and math.isfinite(value.s)):
        return f"{value.n:.4g}"
    return f"{value:.2u}".replace("+/-", " +/- ")


def _lifetime(value: UFloat) -> str:
    """Return a lifetime, or its lower bound where its rate is within two error bars of zero."""
    if 2 * value.s > value.n:
        return f"above {value.n / (1 + 2 * value.s / value.n):.2g}"
    return _number(value)


def _jump_form(terms: dict[str, complex]) -> str:
    """Return the largest terms of a jump, each with the nearest of four phases: ``IX + i IY``."""
    first, *others = sorted(terms, key=lambda label: -abs(terms[label]))[:_SHOWN_JUMP_TERMS]
    ratios = {label: terms[label] / terms[first] for label in others}
    signs = (" + ", " + i ", " - ", " - i ")
    return first + "".join(
        signs[round(np.angle(ratio) / (np.pi / 2)) % 4] + label
        for label, ratio in ratios.items()
        if abs(ratio) > _VISIBLE
    )
