"""How every experiment runs: its options, its check, its jobs and its ticket."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, ExperimentData, Options

from ..support import remedies
from ..support.checks import as_integer_seed, check_integer, check_positive
from ..support.memory import require_few_settings
from ..support.notices import Advice, remedies_of
from ..support.registry import Registered
from .check import Check
from .config import TomographyConfig
from .delivery import Courier
from .execution import Submitter
from .jobs import CountsJob, attach
from .limits import circuits_per_job
from .private import new_experiment_data
from .providers import runs_on_aer, sampled_backend
from .spending import LONG_RUN, cost_notice, long_run
from .ticket import as_writer

LOG = logging.getLogger("qiskit_lowrank_qpt")

DEFAULT_SHOTS = 1000
# The independent random streams that one seed gives.
DESIGN, ORDER, _SIMULATOR, ANALYSIS = range(4)


class CheckedExperiment(Registered, BaseExperiment):
    """An experiment that is checked before it is submitted, and whose jobs are never lost."""

    # The further experiment options of a subclass, whose constructor sets them.
    _own_options: tuple[str, ...] = ()
    # False in a component of a composite experiment, which submits the jobs.
    _runs_itself = False

    def check(
        self,
        backend: Backend | None = None,
        sampler: Any = None,
        *,
        max_seconds: float | None = None,
        **run_options: Any,
    ) -> Check:
        """Return what `run` would do with these arguments, and its warnings. Nothing is submitted.

        Whatever `run` would refuse is refused here too.
        """
        experiment = self._for_run(backend, sampler, "default", run_options)
        check = experiment._prepare(experiment._submitter(sampler), experiment.analysis, whole=True)
        return experiment._priced(check[1], sampler, max_seconds)

    def run(
        self,
        backend: Backend | None = None,
        sampler: Any = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        *,
        ticket: Any = None,
        max_seconds: float | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Submit the circuits, and return data that fills in as the jobs and the analysis end.

        The warnings of `check` are logged first, and on a real device so is the cost.

        Args:
            backend: A backend to use in place of the experiment's own.
            sampler: A V2 sampler to run on, such as one in a ``Batch`` or a ``Session``. Without
                one, IBM devices get the runtime's ``SamplerV2``, and others are run directly.
            analysis: Another analysis, or None to only collect the counts.
            timeout: The seconds after which unfinished jobs are cancelled.
            backend_run: Accepted as in the framework. The backend decides how it is run.
            ticket: A new file in which to record each job as it is accepted. `collect` then
                fetches and analyses the counts, in this program or in a later one.
            max_seconds: The most device time to spend. A run whose estimate is above it is refused
                before anything is sent.
            **run_options: Run options for this run, such as ``shots``.
        """
        experiment = self._for_run(backend, sampler, analysis, run_options)
        submitter, writer = experiment._submitter(sampler), as_writer(ticket)
        circuits, check = experiment._prepare(submitter, analysis and experiment.analysis)
        check, data = (
            experiment._priced(check, sampler, max_seconds),
            new_experiment_data(experiment),
        )
        experiment._begin(data, check, writer, submitter)
        attach(data, experiment._submit(circuits, submitter, writer), timeout)
        return experiment.analysis.run(data) if analysis and experiment.analysis else data

    def config(self) -> TomographyConfig:
        """Return what rebuilds this experiment. On the same backend, it has the same circuits."""
        return TomographyConfig(**vars(super().config()))

    def set_experiment_options(self, **fields: Any) -> None:
        """Set experiment options. An unusable value is refused at once."""
        for name in fields.keys() & {"num_settings", "num_observables"}:
            require_few_settings(name, fields[name])
        checked = {name: self._checked(name, value) for name, value in fields.items()}
        super().set_experiment_options(**checked)
        if "seed" in fields:
            # Without a seed, one is drawn for the design, but each run has new shot noise.
            self._repeatable = fields["seed"] is not None

    def set_run_options(self, **fields: Any) -> None:
        """Set run options, such as ``shots``."""
        if fields.get("shots") is not None:
            fields["shots"] = check_integer("shots", fields["shots"])
        if fields.get("meas_level", 2) != 2:
            raise ValueError("Tomography needs counts, so meas_level must be 2.")
        super().set_run_options(**fields)

    def _own_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of a constructor's ``locals()`` that are its own experiment options."""
        return {name: arguments[name] for name in self._own_options}

    def _for_run(
        self, backend: Backend | None, sampler: Any, analysis: Any, run_options: dict[str, Any]
    ) -> Any:
        """Return a copy that is set up as the arguments of `run` ask."""
        experiment = self.copy()
        backend = sampled_backend(sampler, backend or self.backend)
        if backend is not None:
            experiment.backend = backend
        if experiment.backend is None and sampler is None:
            raise ValueError("There is no backend. Pass one to the constructor or to run.")
        if isinstance(analysis, BaseAnalysis):
            experiment.analysis = analysis
        experiment.set_run_options(**run_options)
        experiment._runs_itself = True
        experiment._finalize()
        return experiment

    def _with_shots(self, shots: int) -> Self:
        experiment = self.copy()
        experiment.set_run_options(shots=shots)
        return cast(Self, experiment)

    def _priced(self, check: Check, sampler: Any, max_seconds: float | None) -> Check:
        """Refuse a run that takes over ``max_seconds``, and warn of one that takes long."""

        def seconds_of(other: Any) -> float:
            return float(other._prepare(other._submitter(sampler), None)[1].seconds)

        if max_seconds is not None:
            limit = check_positive("max_seconds", max_seconds)
            if check.seconds is None:
                raise ValueError(
                    Advice(
                        f"{check.backend or 'The sampler'} does not report how long its "
                        f"instructions take, so {remedies.MAX_SECONDS} cannot be kept. Leave it "
                        "out.",
                        remedies.MAX_SECONDS,
                    )
                )
            if check.seconds > limit:
                fits = self._what_fits(limit, check, seconds_of)
                raise ValueError(
                    Advice(
                        f"This run would take about {check.seconds:,.0f} s on the device, and "
                        f"{remedies.MAX_SECONDS} is {limit:g}, so nothing was sent. {fits}",
                        remedies.MAX_SECONDS,
                        *remedies_of(fits),
                    )
                )
        if check.seconds is None or check.seconds <= LONG_RUN:
            return check
        warning = long_run(check.seconds, self._what_is_cheaper(check, seconds_of))
        return replace(check, warnings=(*check.warnings, warning))

    def _what_fits(self, limit: float, check: Check, seconds_of: Callable[[Any], float]) -> str:
        """Say how the run could take at most ``limit`` seconds."""
        least, shots = seconds_of(self._with_shots(1)), self._shots()
        if least > limit:
            return f"Even with one shot for each circuit it takes {least:,.1f} s."
        fitting = 1 + int((shots - 1) * (limit - least) / ((check.seconds or 0) - least))
        return f"It would fit with {fitting:,} shots for each circuit, in place of {shots:,}."

    def _what_is_cheaper(self, check: Check, seconds_of: Callable[[Any], float]) -> str:
        return "A quarter of the shots would double the error bars."

    def _assumed_infidelity(self) -> float:
        """Return the infidelity that the expected bar takes, where the backend reports none."""
        return 0.0

    def _rng(self, stream: int, *more: int) -> np.random.Generator:
        return np.random.default_rng([self.experiment_options.seed, stream, *more])

    def _shots(self) -> int:
        return int(self.run_options.get("shots") or DEFAULT_SHOTS)

    def _max_circuits(self, backend: Backend | None = None) -> int:
        limit = self.experiment_options.max_circuits
        return circuits_per_job(backend or self.backend, self._shots(), limit)

    def _run_jobs(self, circuits: list[QuantumCircuit], sampler: Any = None, **_: Any) -> list[Any]:
        return Courier(self._submitter(sampler), self._simulator_rng()).send_circuits(circuits)

    def _submitter(self, sampler: Any) -> Submitter:
        options = {**dict(self.run_options.items()), "shots": self._shots()}
        return Submitter(self.backend, sampler, options, self._max_circuits())

    def _simulator_rng(self, part: int = 0) -> np.random.Generator:
        seed = self.run_options.get("seed_simulator")
        if seed is None:
            seed = getattr(getattr(self.backend, "options", None), "seed_simulator", None)
        if seed is not None:
            return self._rng(_SIMULATOR, part, seed)
        return self._rng(_SIMULATOR, part) if self._repeatable else np.random.default_rng()

    def _begin(
        self,
        data: ExperimentData,
        check: Check,
        ticket: Any,
        submitter: Submitter,
        resuming: bool = False,
    ) -> None:
        """Do what comes just before the first submission."""
        data.metadata["spare_qubits"] = list(check.spare_qubits)
        if ticket is not None:
            ticket.open(self, data, submitter.has_own_sampler, resuming=resuming)
        if self.backend is not None and not runs_on_aer(self.backend):
            LOG.warning(cost_notice(check))
        for warning in check.warnings:
            LOG.warning(warning)

    @abstractmethod
    def _prepare(
        self, submitter: Submitter, analysis: Any, *, whole: bool = False
    ) -> tuple[Any, Check]:
        """Return the circuits and their check, whose size and bar only a ``whole`` one has."""

    def _submit(self, circuits: Any, submitter: Submitter, ticket: Any) -> list[CountsJob]:
        return Courier(submitter, self._simulator_rng(), ticket).send_circuits(circuits)

    @abstractmethod
    def _rebuilt(self, metadata: list[Any]) -> list[QuantumCircuit]:
        """Return the circuits that had this metadata in an earlier run."""

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(seed=None, **dict.fromkeys(cls._own_options))
        return options

    def _checked(self, name: str, value: Any) -> Any:
        """Return the value to store for an experiment option, or raise."""
        if name == "seed":
            return as_integer_seed(value)
        if name == "max_circuits" and value is not None:
            return check_integer(name, value)
        return value
