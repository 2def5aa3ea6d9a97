"""The result of learning a generator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.quantum_info import SuperOp
from uncertainties import UFloat, ufloat

from ..data.time_series import TimeSeriesData
from ..inference.as_json import with_errors
from ..inference.goodness import GoodnessOfFit
from ..inference.quantity import Quantity
from ..inference.result import Result, with_std
from ..inference.target_names import target_name
from ..operators.channel import LowRankChannel
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from .quantities import relaxation_rates
from .summary import summary_rows

# A summary gives times in microseconds where the longest has fewer seconds than this.
_MICROSECOND, _SHORT_SECONDS = 1e-6, 0.1
_TARGET_TERMS = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LindbladReconstruction(Result):
    """A fitted generator. It has the attributes of every `Result` too.

    Everything is in the unit of the data's times. Error bars are NaN where none were computed.
    A number that the settings do not measure is NaN, with an infinite bar. `lindbladian` and
    `channel` are then only one of many that fit.

    Attributes:
        lindbladian: The estimate.
        errors: The standard errors behind `coefficients`, `rates`, `t1` and `t2`, as arrays.
        process_fidelity: That of `channel` to the evolution under the target's Hamiltonian, with
            its standard error. None without a target, or if the settings could not fix a unitary.
        step_fidelity: Where the times count the uses of a gate, the same for one use.
        time_offset: What was added to every time after 0, if that was fitted. `channel` and the
            fidelity are those of the generator without it.
        mean_loss: The share of the shots that one step loses, or the evolution up to the first
            time, as a mean over inputs. The fidelities count it as error, and `channel` and the
            generator leave it out. None where no shots were lost.
        ends: The fitted readout, preparation and offset, in the coordinates of the search.
        idle: Whether the settings were so few that the qubits were taken to have no drive.
        unsigned: For the keys of `errors`, the places of numbers whose sign is not measured.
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
    mean_loss: UFloat | None = None
    idle: bool = False
    unsigned: Mapping[str, list[int]] = field(default_factory=dict)

    _figures = "lindblad.figure"

    @property
    def mitigated(self) -> bool:
        """Whether readout errors were accounted for, by a calibration or in the fit."""
        return super().mitigated or self._calibrated_at_zero or self.idle

    @property
    def _is_partial(self) -> bool:
        return bool(self.unsigned) or any(np.isinf(one).any() for one in self.errors.values())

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
        return list(map(_lifetime, rates, errors))

    def _entries(self) -> dict[str, Any]:
        counts, qubits = self.data.process_data, self.data.num_qubits is not None
        labels = list(self.coefficients) if qubits else []
        return {
            **super()._entries(),
            **with_errors("step_fidelity", self.step_fidelity),
            **with_errors("mean_loss", self.mean_loss),
            **with_errors("time_offset", self.time_offset),
            **with_errors("hamiltonian", self.coefficients if qubits else {}),
            **with_errors("rates", self.rates),
            **with_errors("t1", self.t1 if qubits else []),
            **with_errors("t2", self.t2 if qubits else []),
            "times": self.data.positive_times,
            "time_unit": self.data.unit,
            "total_shots": int(counts.shots.sum()) if counts.has_shots else None,
            "sign_not_measured": [labels[at] for at in self.unsigned.get("hamiltonian", ())],
            "idle": self.idle,
            "method": "MaximumLikelihood" if self.idle else type(self.method).__name__,
            "rank": self.rank,
        }

    def _rows(self) -> list[tuple[str, str]]:
        return summary_rows(self._for_display())

    def _subject_name(self) -> str:
        return "A repeated gate" if self.data.step else "An evolution in time"

    def _target_name(self) -> str:
        if self.target is None:
            return "none"
        if not self.target.bandwidth:
            return "no evolution"
        if self.data.step:
            names = [self._qubit_name(at) for at in range(self.data.num_qubits or 0)]
            step = Lindbladian(self.target.hamiltonian).channel(self.data.step)
            return f"in each step, {target_name(step, names)}"
        terms = self.target.pauli_coefficients() if self.target.num_qubits else {}
        largest = sorted(terms, key=lambda label: -abs(terms[label]))[:_TARGET_TERMS]
        named = ", ".join(f"{terms[one]:.4g} {one}" for one in largest if abs(terms[one]) > 1e-12)
        return "a Hamiltonian" + f" whose largest terms are {named}" * bool(named)

    def _has_target_of(self, other: Any) -> bool:
        if self.target is None or other.target is None:
            return self.target is other.target
        scale = 1e-7 / self.data.positive_times[0]
        return np.allclose(self.target.hamiltonian, other.target.hamiltonian, rtol=0, atol=scale)

    def _conflict(self, other: Any) -> str | None:
        if (self.data.unit, self.data.step) != (other.data.unit, other.data.step):
            return f"have different units of time: {other._per_time} and {self._per_time}"
        return super()._conflict(other)

    def _quantities(self, like: Any) -> list[Quantity]:
        where, unit, time = self._places(like), self.data.unit or "", like.data.positive_times[0]
        found = []
        if "total" in self.errors:
            total = with_std(self.lindbladian.rates.sum(), self.errors["total"][0])
            found.append(
                Quantity("sum of the rates", where, total, time / self.data.dim, self._per_time)
            )
        if not where:
            return found
        unsigned = self.unsigned.get("hamiltonian", ())
        for at, (label, value) in enumerate(self.coefficients.items()):
            if at in unsigned:
                continue
            angle = 2 * time, f"rad {self._per_time}"
            found.append(Quantity(f"Hamiltonian {label}", where, value, *angle, is_angle=True))
        values = relaxation_rates(self.lindbladian).values
        rates = np.reshape(_ufloats(values, self.errors["relaxation"]), (2, -1))
        for name, share, own in zip(("T1", "T2"), (time / 4, time / 2), rates, strict=True):
            for qubit, rate in zip(where, own, strict=True):
                found.append(Quantity(name, (qubit,), rate, share, unit, is_rate=True))
        return [one for one in found if not math.isinf(one.value.s)]

    def _method_name(self) -> str:
        if self.idle:
            return "maximum likelihood for idle qubits"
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


def _ufloats(values: Any, errors: Array) -> list[UFloat]:
    return [
        ufloat(math.nan, math.inf) if math.isinf(error) else with_std(value, error)
        for value, error in zip(values, errors, strict=True)
    ]


def _lifetime(rate: float, error: float) -> UFloat:
    if math.isinf(error):
        return ufloat(math.nan, math.inf)
    return ufloat(1 / rate, error / rate**2) if rate > 0 else ufloat(math.inf, math.nan)
