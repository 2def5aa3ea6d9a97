"""How every experiment runs: its options, its check, its jobs and its ticket."""

import logging
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, ExperimentData, Options

from ..support.checks import as_integer_seed, check_integer
from ..support.registry import Registered
from .check import Check
from .config import TomographyConfig
from .execution import Submitter
from .jobs import CountsJob, attach
from .limits import circuits_per_job
from .private import new_experiment_data
from .providers import sampled_backend
from .ticket import as_writer

LOG = logging.getLogger("qiskit_lowrank_qpt")

DEFAULT_SHOTS = 1000
# The independent random streams that one seed gives.
DESIGN, ORDER, _SIMULATOR, ANALYSIS = range(4)


class CheckedExperiment(Registered, BaseExperiment):
    """An experiment that is checked before it is submitted, and whose jobs are never lost."""

    # The further experiment options of a subclass, whose constructor sets them.
    _own_options: tuple[str, ...] = ()

    def check(
        self, backend: Backend | None = None, sampler: Any = None, **run_options: Any
    ) -> Check:
        """Return what `run` would do with these arguments, and its warnings. Nothing is submitted.

        Whatever `run` would refuse is refused here too.
        """
        experiment = self._for_run(backend, sampler, "default", run_options)
        submitter = experiment._submitter(sampler)
        return experiment._prepare(submitter, experiment.analysis, whole=True)[1]

    def run(
        self,
        backend: Backend | None = None,
        sampler: Any = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        *,
        ticket: Any = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Submit the circuits, and return data that fills in as the jobs and the analysis end.

        The warnings of `check` are logged first.

        Args:
            backend: A backend to use in place of the experiment's own.
            sampler: A V2 sampler to run on, such as one in a ``Batch`` or a ``Session``. Without
                one, IBM devices get the runtime's ``SamplerV2``, and others are run directly.
            analysis: Another analysis, or None to only collect the counts.
            timeout: The seconds after which unfinished jobs are cancelled.
            backend_run: Accepted as in the framework. The backend decides how it is run.
            ticket: A new file in which to record each job as it is accepted. `collect` then
                fetches and analyses the counts, in this program or in a later one.
            **run_options: Run options for this run, such as ``shots``.
        """
        experiment = self._for_run(backend, sampler, analysis, run_options)
        submitter, writer = experiment._submitter(sampler), as_writer(ticket)
        circuits, check = experiment._prepare(submitter, analysis and experiment.analysis)
        data = new_experiment_data(experiment)
        experiment._begin(data, check, writer)
        attach(data, experiment._submit(circuits, submitter, writer), timeout)
        return experiment.analysis.run(data) if analysis and experiment.analysis else data

    def config(self) -> TomographyConfig:
        """Return what rebuilds this experiment, with the same circuits."""
        return TomographyConfig(**vars(super().config()))

    def set_experiment_options(self, **fields: Any) -> None:
        """Set experiment options. An unusable value is refused at once."""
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
        experiment._finalize()
        return experiment

    def _rng(self, stream: int, *more: int) -> np.random.Generator:
        return np.random.default_rng([self.experiment_options.seed, stream, *more])

    def _shots(self) -> int:
        return int(self.run_options.get("shots") or DEFAULT_SHOTS)

    def _max_circuits(self, backend: Backend | None = None) -> int:
        limit = self.experiment_options.max_circuits
        return circuits_per_job(backend or self.backend, self._shots(), limit)

    def _run_jobs(self, circuits: list[QuantumCircuit], sampler: Any = None, **_: Any) -> list[Any]:
        return self._submitter(sampler).submit(circuits, self._simulator_rng())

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
        self, data: ExperimentData, check: Check, ticket: Any, resuming: bool = False
    ) -> None:
        """Do what comes just before the first submission."""
        data.metadata["spare_qubits"] = list(check.spare_qubits)
        if ticket is not None:
            ticket.open(self, data, resuming=resuming)
        for warning in check.warnings:
            LOG.warning(warning)

    @abstractmethod
    def _prepare(
        self, submitter: Submitter, analysis: Any, *, whole: bool = False
    ) -> tuple[Any, Check]:
        """Return the circuits and their check. Unless ``whole``, only its warnings are sure."""

    def _submit(self, circuits: Any, submitter: Submitter, ticket: Any) -> list[CountsJob]:
        return submitter.submit(circuits, self._simulator_rng(), ticket)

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
