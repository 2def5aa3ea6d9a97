"""Submitting circuits to a backend or a sampler."""

import logging
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from ..circuits.process import active_qubits
from ..data.job_stamps import stamp_submission
from ..data.metadata import METADATA_KEY, add_warning
from ..data.records import SHARED_NOISE_WARNING
from .jobs import CountsJob, Layout
from .limits import batches
from .providers import (
    as_written_options,
    has_ibm_limits,
    is_ibm_backend,
    rewriting_warnings,
    runs_on_aer,
    tagged_job,
)
from .ticket import TicketWriter

# Aer seeds circuit i with seed + 2113 i. Where it simulates shot by shot, shot j gets that plus j,
# so beyond this many shots the circuits of one job would share random streams.
_AER_SEED_STRIDE = 2113
_NON_UNITARY = frozenset({"initialize", "kraus", "quantum_channel", "reset", "superop"})
# Up to this width, a density matrix costs less than a thousand state vectors.
_DENSITY_MATRIX_QUBITS = 10
# The run options of an IBM device, each with its place among those of the sampler.
_IBM_OPTIONS = {
    "init_qubits": "execution",
    "rep_delay": "execution",
    "job_tags": "environment",
    "private": "environment",
    "max_execution_time": None,
}
# Options of the framework and of this module, which no backend needs to see.
_OWN_OPTIONS = ("meas_level", "meas_return", "shots", "seed_simulator")


LOG = logging.getLogger("qiskit_lowrank_qpt")


class Submitter:
    """Sends circuits to ``sampler``, or else to ``backend``. Unusable options are refused at once.

    Args:
        options: The run options, with ``shots``.
        job_size: The most circuits in a job.

    Attributes:
        direct: Whether circuits go to ``backend.run``, and not to a sampler.
        warnings: What this way of running does to the counts.
    """

    def __init__(
        self, backend: Any, sampler: Any, options: Mapping[str, Any], job_size: int
    ) -> None:
        self._backend, self._sampler, self._job_size = backend, sampler, job_size
        self._shots = options["shots"]
        self._extra = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
        self.warnings = list(rewriting_warnings(backend, sampler, self._extra))
        self.direct = sampler is None and not is_ibm_backend(backend)
        self._require_options()
        if self.direct:
            self._extra = as_written_options(backend, self._extra)
        elif type(sampler) is StatevectorSampler and isinstance(sampler.seed, int):
            # With a number for its seed, it would start the same random stream for every circuit.
            self._sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
        elif _restarts_its_stream(backend, sampler):
            self.warnings.append(SHARED_NOISE_WARNING)

    def batches(self, circuits: Iterable[QuantumCircuit]) -> Iterable[list[QuantumCircuit]]:
        """Return the circuits of each job. Unless they come as a list, they are built as needed."""
        size = self._job_size
        if not isinstance(circuits, list):
            return batches(circuits, size, has_ibm_limits(self._backend))
        method = self.direct and _simulation_method(self._backend, circuits, self._extra)
        if method == "density_matrix":
            self._extra["method"] = method
        if method and self._shots > _AER_SEED_STRIDE and _is_simulated_by_shot(method, circuits):
            size = 1
        return list(batches(circuits, size, has_ibm_limits(self._backend)))

    def submit(
        self,
        circuits: Iterable[QuantumCircuit],
        rng: np.random.Generator,
        ticket: TicketWriter | None = None,
    ) -> list[CountsJob]:
        """Submit ``circuits``, none of them twice. ``rng`` gives each simulated job its own seed.

        A failure of the first submission is raised. A later one is recorded as a failed job, so
        that the jobs which are already queued are not lost.
        """
        jobs: list[CountsJob] = []
        try:
            for batch in self.batches(circuits):
                self._submit(batch, rng, ticket, jobs)
        except BaseException:
            if ids := [job.job_id() for job in jobs if job.submitted]:
                LOG.warning("These jobs were submitted, and go on: %s.", ", ".join(ids))
            raise
        return jobs

    def _submit(
        self, batch: list[QuantumCircuit], rng: Any, ticket: Any, jobs: list[CountsJob]
    ) -> None:
        for circuit, warning in product(batch, self.warnings):
            add_warning(circuit.metadata.get(METADATA_KEY, {}), warning)
        stamp_submission((circuit.metadata for circuit in batch), self._backend)
        layouts = list(map(Layout.of, batch))
        tag = ticket and ticket.announce(layouts)
        with _uninterrupted():
            try:
                job = self._send(batch, rng, tag)
            except Exception as error:
                job = None
                if tag and self._sampler is None and not self.direct:
                    with suppress(Exception):  # Only the answer may have been lost.
                        job = tagged_job(self._backend, tag)
                if job is None and not jobs:
                    raise
                if job is None:
                    LOG.warning("A job of %d circuits was not submitted: %s", len(batch), error)
                    return jobs.append(CountsJob(None, layouts, f"Not submitted: {error}"))
            jobs.append(CountsJob(job, layouts))
            if ticket:
                ticket.accept(job.job_id())

    def _send(self, batch: list[QuantumCircuit], rng: np.random.Generator, tag: str | None) -> Any:
        if self.direct:
            seed = {"seed_simulator": int(rng.integers(2**62))}
            seeded = _takes_option(self._backend, "seed_simulator")
            return self._backend.run(
                batch, shots=self._shots, **self._extra, **(seed if seeded else {})
            )
        return (self._sampler or self._ibm_sampler(tag)).run(batch, shots=self._shots)

    def _ibm_sampler(self, tag: str | None) -> Any:
        if tag is None and "_untagged" in vars(self):
            return self._untagged
        import qiskit_ibm_runtime

        tags = {"job_tags": [*self._extra.get("job_tags", ()), tag]} if tag else {}
        options: dict[str, Any] = {"execution": {}}
        for name, value in (self._extra | tags).items():
            group = _IBM_OPTIONS[name]
            (options.setdefault(group, {}) if group else options)[name] = value
        self._untagged: Any = qiskit_ibm_runtime.SamplerV2(mode=self._backend, options=options)
        return self._untagged

    def _require_options(self) -> None:
        backend, extra = self._backend, self._extra
        if self.direct:  # Other providers know their options better than their backends say.
            unknown = [name for name in extra if not _takes_option(backend, name)]
            if unknown and runs_on_aer(backend):
                raise ValueError(
                    f"The backend {backend.name} has no run option {', '.join(unknown)}."
                )
            return
        if unknown := [name for name in extra if self._sampler or name not in _IBM_OPTIONS]:
            raise ValueError(
                f"The run options {', '.join(unknown)} would have no effect on a sampler. Set "
                "them on a sampler of your own, and pass that as run(sampler=...)."
            )
        delay, limits = self.rep_delay, getattr(backend, "rep_delay_range", None)
        if delay is not None and limits and not limits[0] <= delay <= limits[1]:
            raise ValueError(
                f"rep_delay is {delay:g} s, but {backend.name} allows {limits[0]:g} to "
                f"{limits[1]:g} s. Give it in seconds, such as 250e-6."
            )

    @property
    def rep_delay(self) -> float | None:
        """The wait between two shots, in seconds, if the user chose one."""
        execution = getattr(getattr(self._sampler, "options", None), "execution", None)
        delay = self._extra.get("rep_delay", getattr(execution, "rep_delay", None))
        return float(delay) if isinstance(delay, Real) else None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back one Ctrl-C until the block has ended. A second is not held back."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    held: list[Any] = []

    def hold(*arguments: Any) -> None:
        signal.signal(signal.SIGINT, before)
        held.append(arguments)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if held:
            before(*held[0])


def _restarts_its_stream(backend: Any, sampler: Any) -> bool:
    simulator = getattr(getattr(sampler, "options", None), "simulator", None)
    return not is_ibm_backend(backend) and isinstance(
        getattr(simulator, "seed_simulator", 0.0), int
    )


def _takes_option(backend: Any, name: str) -> bool:
    if hasattr(backend.options, name):
        return True
    if not runs_on_aer(backend):
        return False
    from qiskit_aer import AerSimulator

    return hasattr(AerSimulator().options, name)


def _simulation_method(backend: Any, circuits: list[QuantumCircuit], extra: Any) -> str | None:
    """Return the method that Aer should use, or None for other backends.

    Left to itself, it follows a state vector shot by shot through resets and Kraus maps that stand
    in the circuit. One density matrix is many times faster.
    """
    if not runs_on_aer(backend):
        return None
    method = extra.get("method") or getattr(backend.options, "method", None) or "automatic"
    names = {name for circuit in circuits for name in circuit.count_ops()}
    if method != "automatic" or not names & _NON_UNITARY:
        return str(method)
    from qiskit_aer import AerSimulator

    supported = {"barrier", *AerSimulator(method="density_matrix").target.operation_names}
    narrow = max(len(active_qubits(circuit)) for circuit in circuits) <= _DENSITY_MATRIX_QUBITS
    return "density_matrix" if narrow and names <= supported else "automatic"


def _is_simulated_by_shot(method: str, circuits: list[QuantumCircuit]) -> bool:
    if method not in ("automatic", "density_matrix"):
        return True
    counted = [(circuit.count_ops(), len(circuit.cregs[0])) for circuit in circuits]
    return any(
        names.get("measure", 0) > measured or (method == "automatic" and _NON_UNITARY & set(names))
        for names, measured in counted
    )
