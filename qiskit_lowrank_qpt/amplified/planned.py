"""What the experiments share whose circuits and shots follow from a `Plan`."""

from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from ..framework.check import Check
from ..framework.checked import DESIGN, LOG, CheckedExperiment
from ..support import remedies
from ..support.checks import check_flag, check_integer, check_positive
from ..support.notices import Advice, advice, remedies_of
from .design import FEWEST_SETTINGS
from .nominal import Subject
from .plan import FEWEST_SHOTS, OutOfReachError, Plan, plan, size_for, usual_size

# The precisions that advice names. The last is the coarsest that the fewest shots can follow.
_ROUND_PRECISIONS = (
    0.002,
    0.003,
    0.005,
    0.007,
    0.01,
    0.015,
    0.02,
    0.03,
    0.05,
    0.07,
    0.1,
    0.15,
    0.2,
)
_USUAL_PRECISION = 0.1


class PlannedExperiment(CheckedExperiment):
    """An experiment that amplifies gates, with the options below."""

    _own_options: tuple[str, ...] = (
        "num_settings",
        "max_repetitions",
        "precision",
        "choose_circuits",
    )

    # The options that release 0.2.0 lacked, and whose absence from its configurations means False.
    _once_off: tuple[str, ...] = ("choose_circuits",)

    @classmethod
    def from_config(cls, config: Any) -> Any:
        """Return the experiment of a configuration, with the design that it was saved with."""
        experiment = super().from_config(config)
        saved = (config if isinstance(config, dict) else vars(config)).get("experiment_options")
        if saved and {"seed", "num_settings"} <= saved.keys() and "choose_circuits" not in saved:
            experiment.set_experiment_options(**dict.fromkeys(cls._once_off, False))
        return experiment

    @abstractmethod
    def _subject(self) -> Subject:
        """Return the gate to which ``precision`` refers."""

    def _checked(self, name: str, value: Any) -> Any:
        if name == "choose_circuits":
            return check_flag(name, value)
        if name in ("num_settings", "max_repetitions") and value is not None:
            return check_integer(name, value, FEWEST_SETTINGS if name == "num_settings" else 1)
        if name == "precision" and value is not None:
            if (precision := check_positive(name, value)) >= 1:
                raise ValueError(
                    f"The precision is {value:g}, but it is the error bar over the infidelity, and "
                    "must be below 1. For 10%, give 0.1."
                )
            return precision
        return super()._checked(name, value)

    def _steps(self, subject: Subject, size: int, rng: np.random.Generator) -> list[Any]:
        """Return the metadata of the circuits that measure ``subject``."""
        if not self.experiment_options.choose_circuits:
            return subject.random_steps(size, rng)
        return deepcopy(self._plan_of(subject, size, rng).steps)

    def _plan_of(self, subject: Subject, size: int, rng: np.random.Generator | None = None) -> Plan:
        seed = int((rng or self._rng(DESIGN)).integers(2**63))
        return plan(subject, size, seed, self.experiment_options.choose_circuits)

    def _size(self, subject: Subject) -> int:
        """Return the number of circuits for the gate."""
        options, shots = self.experiment_options, self.run_options.get("shots")
        if options.precision and options.num_settings and shots:
            raise ValueError(
                "A precision chooses the number of circuits or the shots, but both are given. "
                "Leave one of the three out."
            )
        size = options.num_settings or usual_size(subject.num_qubits, options.precision)
        if not (options.precision and shots):
            return int(size)
        if shots < FEWEST_SHOTS:
            raise ValueError(
                f"With {shots} shots for each circuit, no precision can be promised. Give at least "
                f"{FEWEST_SHOTS}, or leave the shots out."
            )
        total = size * self._plan_of(subject, size).shots_for(options.precision)
        return size_for(total, shots, subject.num_qubits)

    def _shots(self) -> int:
        if (precision := self.experiment_options.precision) is None or self.run_options.get(
            "shots"
        ):
            return super()._shots()
        subject = self._subject()
        return max(self._plan_of(subject, self._size(subject)).shots_for(precision), FEWEST_SHOTS)

    def _assumed_infidelity(self) -> float:
        return self._subject().gate

    def _forecast(self) -> float:
        """Return the standard error that the infidelity should get."""
        subject = self._subject()
        return self._plan_of(subject, self._size(subject)).expected_error(self._shots())

    def _what_fits(self, limit: float, check: Check, seconds_of: Callable[[Any], float]) -> str:
        now = self._forecast() / self._subject().gate
        # A bar goes as one over the root of the time, at best. Coarser ones are then tried in turn.
        least = 0.8 * now * np.sqrt((check.seconds or limit) / limit)
        coarse_enough = [one for one in _ROUND_PRECISIONS if one >= least]
        for precision in coarse_enough or _ROUND_PRECISIONS[-1:]:
            if (seconds := self._seconds_at(precision, seconds_of)) <= limit:
                asked = self._asked(precision)
                return advice("It would fit with {}, in about {} s.", asked, f"{seconds:,.0f}")
        if self.experiment_options.precision:
            return f"No precision up to {precision:g} fits."
        return (
            f"No precision up to {precision:g} fits. {super()._what_fits(limit, check, seconds_of)}"
        )

    def _what_is_cheaper(self, check: Check, seconds_of: Callable[[Any], float]) -> str:
        if (seconds := self._seconds_at(_USUAL_PRECISION, seconds_of)) < (check.seconds or 0):
            asked = self._asked(_USUAL_PRECISION)
            return Advice(
                f"For error bars of {_USUAL_PRECISION:.0%}, {asked} would take about "
                f"{seconds:,.0f} s.",
                *remedies_of(asked),
            )
        if self.experiment_options.precision:
            return "Twice the error bar would take about a quarter of that."
        return super()._what_is_cheaper(check, seconds_of)

    def _asked(self, precision: float) -> str:
        given = {
            "shots": self.run_options.get("shots"),
            "num_settings": self.experiment_options.num_settings,
        }
        replaced = " and ".join(name for name, value in given.items() if value)
        instead = f" in place of {replaced}" if replaced else ""
        text = f"{remedies.PRECISION}{precision:g}{instead}"
        return Advice(text, remedies.PRECISION, remedies.NUM_SETTINGS)

    def _seconds_at(self, precision: float, seconds_of: Callable[[Any], float]) -> float:
        """Return the time of this run with the circuits and shots of ``precision``."""
        other = self.copy()
        other.set_experiment_options(precision=precision, num_settings=None)
        other.set_run_options(shots=None)
        try:
            return seconds_of(other)
        except OutOfReachError:
            return np.inf

    def _finalize(self) -> None:
        if self.experiment_options.precision and not self._runs_itself:
            LOG.warning(
                "A composite experiment sets the shots itself, so precision=%g holds only if you "
                "run it with shots=%d.",
                self.experiment_options.precision,
                self._shots(),
            )
