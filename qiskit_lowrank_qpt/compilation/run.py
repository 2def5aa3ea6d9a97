"""The loop of a compilation run: measure a round, take a step, and keep a state to resume."""

import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..circuits.process import Process
from ..circuits.setting import Setting
from ..data.records import Records
from ..fitting.likelihood import KrausLikelihood
from ..support.progress import advance, announce, progress_bar
from .circuits import COMPILATION_KEY, RoundDesign
from .rows import CompilationRows, has_rows
from .steps import Training, model_step, shift_step

LOG = logging.getLogger("qiskit_lowrank_qpt")

# The random streams of the training, beside those of every experiment.
START_STREAM, _PROBE_STREAM, _MODEL_STREAM, _CHECK_STREAM, SHUFFLE_STREAM = range(10, 15)


@dataclass(frozen=True)
class Schedule:
    """What a run will do. ``rng`` gives the generator of a stream and any further numbers."""

    design: RoundDesign
    retraction: str
    max_rounds: int
    num_checks: int
    rng: Callable[..., np.random.Generator]

    def round(self, training: Training) -> list[Setting]:
        """Return the next round. New probes teach a model more, but would jolt a plain descent."""
        number = len(training.costs)
        rng = self.rng(_PROBE_STREAM, 0 if self.design.all_shifts else number)
        return self.design.round(training.kraus, number, rng)

    def checks(self) -> list[Setting]:
        """Return the settings that end the run."""
        return self.design.checks(self.num_checks, self.rng(_CHECK_STREAM))


class CompilationRun:
    """Fills ``data``, and keeps the state of the training in its metadata.

    Args:
        schedule: What to run.
        data: An ``ExperimentData`` with the counts so far, if any, and the state that they led to.
        submit: From settings, the number of this part of the run and a timeout, to their jobs,
            which it attaches to ``data``.
        block: Waits until ``data`` has all that its jobs give.
        timeout: The seconds after which no more counts are waited for.
    """

    def __init__(
        self,
        schedule: Schedule,
        data: Any,
        submit: Callable[[list[Setting], int, float | None], list[Any]],
        block: Callable[[Any], Any],
        timeout: float | None,
    ) -> None:
        self._schedule, self._data, self._submit, self._block = schedule, data, submit, block
        self._state = data.metadata[COMPILATION_KEY]
        self._deadline = None if timeout is None else time.monotonic() + timeout

    def complete(self, progress: bool | None) -> None:
        """Train and check. A failure is raised only where there are no counts to return."""
        try:
            self._wait(self._data.jobs(), failures=False)
            self._train(progress)
            checks = (rows := self._rows()) and rows.checks()
            if len(checks or ()) < self._schedule.num_checks and not self._state["checked"]:
                self._measure(self._schedule.checks())
            self._state["checked"] = bool(self._schedule.num_checks)
        except (Exception, KeyboardInterrupt) as error:
            for job in self._data.jobs():
                job.release()
            self._block(self._data)
            if not any(job.pending for job in self._data.jobs()) and not self._data.data():
                raise
            described = f"{type(error).__name__}, {error}".rstrip("., ")
            reason = "it was interrupted" if isinstance(error, KeyboardInterrupt) else described
            self._state["stopped"] = reason
            LOG.warning("The run stopped early: %s. Continue it with run(resume=data).", reason)

    def _train(self, progress: bool | None) -> None:
        training: Training = self._state["training"]
        remaining = self._schedule.max_rounds - len(training.costs)
        with progress_bar(progress, "Training", total=max(remaining, 0), unit="round"):
            while len(training.costs) < self._schedule.max_rounds and not training.at_floor:
                with progress_bar(False, "Fitting"):  # Its steps are no rounds.
                    training = self._state["training"] = self._next(training)
                announce(f"Training (cost {training.costs[-1]:.2g})")
                advance()
        self._state["stopped"] = None if training.at_floor else "max_rounds is too low"

    def _next(self, training: Training) -> Training:
        schedule, number = self._schedule, len(training.costs)
        # An earlier run may have measured this round, and stopped before it took the step.
        rows = self._rows()
        if rows is None or rows.round(number) is None:
            self._measure(schedule.round(training))
            rows = self._rows()
        if rows is None or (latest := rows.round(number)) is None:
            raise RuntimeError(f"Round {number + 1} did not return all of its counts.")
        if schedule.design.all_shifts:
            step = shift_step(training.kraus, latest, schedule.retraction)
        else:
            likelihood = KrausLikelihood.of(rows.everything(), rows.readout)
            rng = schedule.rng(_MODEL_STREAM, number)
            step = model_step(training.kraus, likelihood, rows.inverse, schedule.retraction, rng)
        return training.after(latest, step)

    def _rows(self) -> CompilationRows | None:
        # The framework logs a warning when it is asked for data before there is any.
        if not self._state["parts"] or not has_rows(results := self._data.data()):
            return None
        records = Records(results)
        return CompilationRows(records, records.readout())

    def _measure(self, settings: list[Setting]) -> None:
        left = None if self._deadline is None else self._deadline - time.monotonic()
        if left is not None and left <= 0:
            raise TimeoutError("The timeout has passed.")
        self._state["parts"] += 1
        self._wait(self._submit(settings, self._state["parts"], left))

    def _wait(self, jobs: list[Any], *, failures: bool = True) -> None:
        self._block(self._data)
        if pending := [job.job_id() for job in jobs if job.pending]:
            raise RuntimeError(f"The counts of the job {pending[0]} have not come yet.")
        if failures and (errors := [message for job in jobs if (message := job.error_message())]):
            raise RuntimeError(f"A job failed: {errors[0]}")


def fingerprint(process: Process) -> str:
    """Return a digest of the gates, their qubits and their angles, which saving does not change."""
    circuit = process.circuit
    gates = [
        (
            item.name,
            [circuit.find_bit(qubit).index for qubit in item.qubits],
            [f"{angle:.9f}" for angle in item.params if isinstance(angle, Real)],
        )
        for item in circuit
    ]
    return hashlib.sha256(repr(gates).encode()).hexdigest()


def resumed_state(resume: Any, fixed: dict[str, Any]) -> dict[str, Any]:
    """Return the state in which ``resume`` stopped, if its run shares all that is ``fixed``."""
    if COMPILATION_KEY not in (getattr(resume, "metadata", None) or ()):
        raise TypeError(
            "resume must be the ExperimentData that CompilationTomography.run returned."
        )
    state = dict(resume.metadata[COMPILATION_KEY])
    if changed := [name for name, value in fixed.items() if state[name] != value]:
        raise ValueError(
            f"resume comes from a run with another {' and '.join(changed)}. Continue it with the "
            "experiment that began it, which is resume.experiment."
        )
    return state
