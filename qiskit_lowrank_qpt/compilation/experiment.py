"""Compilation-based tomography: operators are trained, round by round, to undo the process."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import ExperimentData

from ..circuits.ancillas import nearest_ancillas
from ..circuits.process import Process, as_process
from ..circuits.setting import Setting
from ..framework.check import Cost
from ..framework.delivery import Courier
from ..framework.experiment import TomographyExperiment
from ..framework.jobs import attach, our_jobs
from ..framework.limits import circuits_per_job
from ..framework.private import new_experiment_data
from ..framework.ticket import as_writer
from ..framework.waiting import wait_for_results
from ..models.kraus import random_channel, resized
from ..optimize.stiefel import RETRACTIONS
from ..support import remedies
from ..support.checks import Seed, check_choice, check_integer, check_rank
from ..support.notices import Notice
from .analysis import RiemannianAnalysis
from .circuits import COMPILATION_KEY, RoundDesign
from .design import PROBE_KINDS
from .dilation import inverse_process
from .run import SHUFFLE_STREAM, START_STREAM, CompilationRun, Schedule, fingerprint, resumed_state
from .steps import Training

_CHOICES = {
    "gradient": ("model", "shift"),
    "probes": PROBE_KINDS,
    "start": ("target", "random"),
    "retraction": tuple(RETRACTIONS),
}
# The default for each kind of gradient. One round should determine a model. Shifts take many
# circuits for each probe, so they get fewer probes.
_PROBES_PER_DIMENSION = {"model": 8, "shift": 4}
# Fewer probes leave the cost nearly flat in some direction, even on one qubit.
_MIN_PROBES = 16
_MAX_ROUNDS = {"model": 12, "shift": 25}
# The fewest checks determine a unitary even with a fifth of them held out.
_CHECKS_PER_DIMENSION, _MIN_CHECKS_PER_DIMENSION = 16, 9
_CIRCUIT_BUDGET = 20_000


class CompilationTomography(TomographyExperiment):
    """Train Kraus operators K until every probe W|0> returns, after Linh, Hai and Ho.

    `run` measures a round, steps down the gradient that its counts give, and repeats. Random Pauli
    settings then check the result, and give the fidelity.

    Args:
        order: ``"forward"`` runs W, E, K^H, W^H. ``"inverse"`` runs the paper's W, K, E^-1, W^H,
            and so measures the inverse circuit, not the process.
        num_kraus: The number of Kraus operators. In the inverse order they run on ancillas, and
            ``"auto"`` is one. In the forward order only a unitary has an adjoint that can run, so
            one is trained, and the analysis fits this many to the same counts.
        inverse: The circuit E^-1 of the inverse order. By default, ``circuit.inverse()``.
        ancillas: The device qubits of the ceil(log2(num_kraus)) ancillas. By default, free ones.
        gradient: ``"model"`` reads it from one fit to all rounds so far. ``"shift"`` measures it
            by parameter shifts, in 2 x 4^n - 1 circuits a probe, where n counts the ancillas too.
        probes: ``"haar"``, or ``"product"`` for W that need no entangling gates.
        num_probes: The probes in a round. By default 8 x 2^n, with shifts 4 x 2^n, and at least 16.
        max_rounds: The most rounds. By default 12, and 25 with shifts.
        num_checks: The Pauli settings at the end. By default 16 x 2^n. With 0, the fidelity is
            the fitted channel's own.
        circuit_budget: A run that could take more circuits than this is refused.
        start: ``"target"`` starts K at the target, if there is one. ``"random"`` does not.
        retraction: ``"cayley"``, ``"qr"``, ``"polar"`` or ``"exponential"``.

    `TomographyExperiment` describes the other arguments. Those from ``gradient`` on are experiment
    options. `circuits` returns the first round, since the others depend on its counts.
    """

    _own_options = (*_CHOICES, "num_probes", "max_rounds", "num_checks", "circuit_budget")
    _chooses_ancillas = True
    _entangled_warning = Notice(
        "noisy-settings",
        "W and K were made of noisy two-qubit gates, whose errors count as errors of the channel. "
        "Only a fidelity that RiemannianAnalysis takes from the final Pauli settings is free of "
        f"them. For the channel of a gate on a noisy device, use {remedies.LOW_RANK}.",
        remedies.LOW_RANK,
    )

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        order: str = "forward",
        num_kraus: int | str = "auto",
        inverse: Any = None,
        ancillas: Sequence[int] | None = None,
        gradient: str = "model",
        probes: str = "haar",
        num_probes: int | None = None,
        max_rounds: int | None = None,
        num_checks: int | None = None,
        circuit_budget: int = _CIRCUIT_BUDGET,
        start: str = "target",
        retraction: str = "cayley",
    ) -> None:
        self._order = check_choice("order", order, ("forward", "inverse"))
        self._num_kraus = check_rank(num_kraus, "num_kraus")
        ran = process = as_process(circuit, physical_qubits)
        if isinstance(self._num_kraus, int) and self._num_kraus > 4**process.num_qubits:
            raise ValueError(
                f"num_kraus is {num_kraus}, but a channel on {process.num_qubits} qubit(s) has at "
                f"most {4**process.num_qubits} Kraus operators. Choose fewer."
            )
        self._num_trained = 1
        if order == "inverse":
            ran = inverse_process(process, inverse)
            self._num_trained = 1 if isinstance(self._num_kraus, str) else self._num_kraus
        elif inverse is not None:
            raise ValueError("inverse is run only by order='inverse'. Set that, or leave it out.")
        ancillas = _ancillas(ancillas, (self._num_trained - 1).bit_length(), ran, backend)
        super().__init__(
            ran.circuit,
            backend,
            ran.physical_qubits,
            target=process.ideal() if isinstance(target, str) and target == "auto" else target,
            seed=seed,
            mitigate_readout=mitigate_readout,
            preparation_indices=ran.inputs,
            measurement_indices=ran.outputs,
            analysis=RiemannianAnalysis(),
            ancillas=ancillas,
        )
        self.set_experiment_options(**self._own_arguments(locals()))

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return the first round, which like every round is fixed by the experiment's seed."""
        self._require_budget()
        return self._schedule().round(self._untrained())

    def cost(self, shots: int | None = None) -> Cost:
        """Return the most that a run can take, were it to need all of ``max_rounds``."""
        shots = self._shots() if shots is None else check_integer("shots", shots)
        job_size = circuits_per_job(self.backend, shots, self.experiment_options.max_circuits)
        schedule, circuits, jobs = self._schedule(), 0, 0
        for size, times in (schedule.design.size, schedule.max_rounds), (schedule.num_checks, 1):
            total = size and size + len(self._calibration(size, self._rng(SHUFFLE_STREAM)))
            circuits, jobs = circuits + times * total, jobs + times * -(-total // job_size)
        return Cost(circuits, circuits * shots, jobs)

    def run(
        self,
        backend: Backend | None = None,
        sampler: Any = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        *,
        resume: ExperimentData | None = None,
        progress: bool | None = None,
        ticket: Any = None,
        max_seconds: float | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Run the rounds, which blocks, and return the counts of all of them.

        After Ctrl-C, a failed job or the ``timeout``, it warns and returns the counts so far.
        Ctrl-C leaves the last round's jobs running, and ``resume`` takes their counts.

        Args:
            resume: The data of an earlier run to continue. It is copied, and left as it is.
            progress: Whether to show a progress bar. By default, on a terminal or in a notebook.

        `TomographyExperiment.run` describes the other arguments.
        """
        experiment = self._for_run(backend, sampler, analysis, run_options)
        experiment._require_budget()
        submitter, writer = experiment._submitter(sampler), as_writer(ticket)
        check = experiment._prepare(submitter, analysis and experiment.analysis)[1]
        check = experiment._priced(check, sampler, max_seconds)
        data, builder = experiment._starting_data(resume), experiment._builder()
        experiment._begin(data, check, writer, submitter, resuming=resume is not None)

        def submit(settings: list[Setting], part: int, timeout: float | None) -> list[Any]:
            rng = experiment._rng(SHUFFLE_STREAM, part)
            plan = [*settings, *experiment._calibration(len(settings), rng)]
            shuffled = [plan[index] for index in rng.permutation(len(plan))]
            circuits = experiment._build(builder, shuffled, part)
            data.metadata["spare_qubits"] = builder.spare_qubits
            jobs = Courier(submitter, experiment._simulator_rng(part), writer).send_circuits(
                circuits
            )
            attach(data, jobs, timeout)
            return jobs

        run = CompilationRun(experiment._schedule(), data, submit, wait_for_results, timeout)
        run.complete(progress)
        return experiment.analysis.run(data) if analysis and experiment.analysis else data

    def _checked(self, name: str, value: Any) -> Any:
        if name in _CHOICES:
            return check_choice(name, value, _CHOICES[name])
        if name == "num_checks" and value is not None:
            least = _MIN_CHECKS_PER_DIMENSION * 2**self.num_process_qubits
            return check_integer(name, value, minimum=least if value else 0)
        if name == "circuit_budget" or (name in ("num_probes", "max_rounds") and value is not None):
            return check_integer(name, value)
        return super()._checked(name, value)

    def _rebuilt(self, metadata: list[Any]) -> list[Any]:
        raise ValueError("The rounds of compilation depend on each other. Use run(resume=data).")

    def _cost_of(self, circuits: Any, submitter: Any) -> Cost:
        return self.cost()

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> float | None:
        checks = self._schedule().checks() if self._schedule().num_checks else []
        calibration = self._calibration(len(checks), self._rng(SHUFFLE_STREAM))
        return super()._expected_error(builder, [*checks, *calibration]) if checks else None

    def _schedule(self) -> Schedule:
        options, num_qubits = self.experiment_options, self.num_process_qubits
        usual = max(_PROBES_PER_DIMENSION[options.gradient] << num_qubits, _MIN_PROBES)
        design = RoundDesign(
            num_qubits,
            self._num_measured - num_qubits,
            inverse=self._order == "inverse",
            all_shifts=options.gradient == "shift",
            probes=options.probes,
            num_probes=options.num_probes or usual,
        )
        rounds, checks = options.max_rounds or _MAX_ROUNDS[options.gradient], options.num_checks
        if checks is None:
            checks = min(_CHECKS_PER_DIMENSION << num_qubits, 18**num_qubits)
        return Schedule(design, options.retraction, rounds, checks, self._rng)

    def _require_budget(self) -> None:
        budget = self.experiment_options.circuit_budget
        if (circuits := self.cost().circuits) > budget:
            raise ValueError(
                f"This run could take {circuits} circuits, and circuit_budget is {budget}. Use "
                "gradient='model', lower num_probes or max_rounds, or raise circuit_budget."
            )

    def _untrained(self) -> Training:
        rng, rank = self._rng(START_STREAM), self._num_trained
        if self._target is None or self.experiment_options.start == "random":
            return Training(random_channel(rng, rank, 2**self.num_process_qubits).kraus, [], [])
        return Training(resized(self._target, rank, rng).kraus, [], [])

    def _starting_data(self, resume: ExperimentData | None) -> ExperimentData:
        """Return new data, with the counts and the state of ``resume`` if that is given."""
        data = new_experiment_data(self)
        fixed = {
            "order": self._order,
            "num_kraus": self._num_kraus,
            "gradient": self.experiment_options.gradient,
            "physical_qubits": list(self.physical_qubits),
            "circuit": fingerprint(self._process),
        }
        state = {"training": self._untrained(), "parts": 0, "checked": False, "stopped": None}
        if resume is not None:
            state = resumed_state(resume, fixed)
            data.add_data(resume.data())
            seen = {result.get("job_id") for result in resume.data()}
            late = [job for job in our_jobs(resume) if job.submitted and job.job_id() not in seen]
            for job in late:
                job.resume()
            attach(data, late)
        data.metadata[COMPILATION_KEY] = {**state, **fixed}
        return data


def _ancillas(given: Any, size: int, process: Process, backend: Any) -> list[int]:
    if given is None:
        taken = process.physical_qubits
        return nearest_ancillas(backend, [taken[process.inputs[-1]]] * size, taken) if size else []
    if np.shape(given) != (size,):
        raise ValueError(
            f"ancillas is {given!r}, but this order and num_kraus need a list of {size} qubit(s)."
        )
    return list(given)
