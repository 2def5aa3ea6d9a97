"""A job that keeps only counts, and whose failure does not cancel the analysis of the others."""

import logging
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple, Protocol

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.providers import JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit_experiments.framework import ExperimentData

from ..data.job_stamps import stamp_execution
from ..data.metadata import METADATA_KEY
from ..data.parts import has_parts, part_metadata, split
from ..support.progress import advance, progress_bar
from .private import add_result, replace_job_futures
from .providers import time_in_metrics, time_in_result
from .waiting import (
    JobFailedError,
    WaitEndedError,
    holding,
    patient_result,
    status_of,
    wait_for_results,
)

LOG = logging.getLogger("qiskit_lowrank_qpt")


class Layout(NamedTuple):
    """What is needed of a circuit to read its result."""

    metadata: dict[str, Any]
    registers: list[str]
    num_clbits: int

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "Layout":
        """Return the layout of ``circuit``."""
        return cls(circuit.metadata, [one.name for one in circuit.cregs], circuit.num_clbits)


class Reading(NamedTuple):
    """What one job gave.

    Attributes:
        counts: For each circuit, the counts of each of its parts. A circuit that failed has none.
        executed: When the job began to run, in POSIX seconds.
        status: What the result says of itself.
    """

    counts: list[list[dict[str, int]]]
    executed: float | None
    status: str | None


class Shelf(Protocol):
    """A place for the `Reading` of one job, which outlasts the program."""

    def get(self) -> Reading | None:
        """Return the reading, if it was kept."""

    def put(self, reading: Reading) -> None:
        """Keep the reading."""


class CountsJob:
    """Stands for a backend's or a sampler's job, or for the ``error`` that stopped its submission.

    The framework would store every shot of a sampler's result as a string. This job hands it a
    plain result of counts instead, and then lets go of the original. Until the original has given
    its result or has failed, it stays attached. Whoever reads that result first puts its counts on
    the ``shelf``, where all others look first.

    Attributes:
        send_again: For a job that was not submitted, what tries again and returns its successor.
    """

    def __init__(
        self,
        job: Any,
        layouts: Sequence[Layout],
        error: str | None = None,
        shelf: Shelf | None = None,
    ) -> None:
        self._job, self._layouts, self._error, self._shelf = job, layouts, error, shelf
        self.send_again: Callable[[], CountsJob] | None = None
        self.submitted = job is not None
        self._id = job.job_id() if self.submitted else f"unsubmitted-{uuid.uuid4()}"
        self._status = JobStatus.QUEUED if self.submitted else JobStatus.ERROR
        self._results: list[ExperimentResult] = []
        self._lock, self._released = threading.Lock(), threading.Event()

    @property
    def pending(self) -> bool:
        """Whether the provider may still give counts that have not been fetched."""
        return self._job is not None

    def job_id(self) -> str:
        """Return the id by which the provider can retrieve the job."""
        return str(self._id)

    def status(self) -> JobStatus:
        """Return the status, or the last that was known."""
        job = self._job
        return self._status if job is None else status_of(job) or self._status

    def cancel(self) -> None:
        """Cancel the job, if it is still running."""
        if (job := self._job) is not None:
            job.cancel()

    def error_message(self) -> str | None:
        """Return why the job failed, if it did."""
        return self._error

    def release(self) -> None:
        """End any wait at once. The job goes on, and `resume` waits for it again."""
        self._released.set()

    def resume(self) -> None:
        """Let `result` wait again."""
        self._released.clear()

    def result(self) -> Result:
        """Wait, and return the counts of the circuits that succeeded, which may be none."""
        with holding(self._lock):
            if self._job is not None:
                self._collect()
        return Result(
            backend_name="",
            backend_version="",
            job_id=self._id,
            success=self._status == JobStatus.DONE,
            results=self._results,
        )

    def _collect(self) -> None:
        try:
            reading = self._kept() or patient_result(self._job, self._released, self._read)
            stamp_execution((one.metadata for one in self._layouts), reading.executed)
            self._results = list(chain(*map(_results, self._layouts, reading.counts)))
            self._status = JobStatus.DONE
            if sum(map(bool, reading.counts)) < len(self._layouts):
                self._error = reading.status or "Some circuits returned no counts."
                self._status = JobStatus.ERROR
        except JobFailedError as error:
            self._error, self._status = str(error), error.status
        except Exception as error:  # The counts may exist, so the job is kept.
            if not self._released.is_set():
                LOG.warning(
                    "No longer waiting for job %s, which has not failed. %s Fetch it later with "
                    "collect.",
                    self._id,
                    error,
                )
            return self.release()
        self._job, self._layouts = None, []

    def _kept(self) -> Reading | None:
        return self._shelf.get() if self._shelf else None

    def _read(self) -> Reading | None:
        if kept := self._kept():
            return kept
        if (result := self._job.result()) is None:
            return None
        entries = result.results if isinstance(result, Result) else result
        counts = [_counts(result, *pair) for pair in zip(entries, self._layouts, strict=False)]
        status = getattr(result, "status", None)
        reading = Reading(counts, time_in_result(result), status and str(status))
        if self._shelf:
            self._shelf.put(reading)
        return reading


def finished_job(results: list[ExperimentResult]) -> CountsJob:
    """Return a job that has its results from the start."""
    job = CountsJob(None, [])
    job.submitted, job._id, job._status = True, str(uuid.uuid4()), JobStatus.DONE
    job._results = results
    return job


def _counts(result: Any, entry: Any, layout: Layout) -> list[dict[str, int]]:
    """Return the counts of one circuit: its own, or those of its parts."""
    if isinstance(result, Result):  # Some providers give None for a circuit that failed.
        counts = getattr(entry.data, "counts", None) if entry and entry.success else None
    else:
        bits = BitArray.concatenate_bits([entry.data[name] for name in layout.registers])
        counts = {hex(key): int(count) for key, count in bits.get_int_counts().items()}
    if counts and has_parts(layout.metadata):
        return [own for _, own in split(layout.metadata, counts)]
    return [counts] if counts else []


def _results(layout: Layout, counts: list[dict[str, int]]) -> list[ExperimentResult]:
    if has_parts(layout.metadata):
        return list(map(counts_result, part_metadata(layout.metadata), counts))
    return [counts_result(layout.metadata, own, layout.num_clbits) for own in counts]


def counts_result(metadata: Any, counts: Any, num_clbits: int | None = None) -> ExperimentResult:
    """Return the result of one circuit, which by default has only the bits that we read."""
    slots = num_clbits or len(metadata[METADATA_KEY]["clbits"])
    header, data = (
        {"metadata": metadata, "memory_slots": slots},
        ExperimentResultData(counts=counts),
    )
    return ExperimentResult(sum(counts.values()), True, data, header=header)


def attach(data: ExperimentData, jobs: list[CountsJob], timeout: float | None = None) -> None:
    """Let ``data`` fill in from ``jobs``, and cancel those that outlast the ``timeout``."""
    with releasing(jobs):
        data.add_jobs(jobs)
    for job in jobs:
        if not job.submitted:
            data.job_ids.remove(job.job_id())
    if timeout is not None:
        # The framework's own timer would wait for a thread, behind the jobs that it is to cancel.
        timer = threading.Timer(timeout, _cancel_unfinished, [jobs])
        timer.daemon = True
        timer.start()


@contextmanager
def releasing(jobs: Sequence[CountsJob]) -> Iterator[None]:
    """End the waits for ``jobs`` if the block is interrupted. The jobs themselves go on."""
    try:
        yield
    except BaseException:
        for job in jobs:
            job.release()
        raise


def our_jobs(data: ExperimentData) -> list[CountsJob]:
    """Return the jobs that one of our experiments submitted."""
    return [job for job in data.jobs() if isinstance(job, CountsJob)]


def wait_for_counts(data: ExperimentData, progress: bool | None = None) -> None:
    """Block until every job has ended, with a progress bar on a terminal or in a notebook."""
    jobs = our_jobs(data)
    with releasing(jobs), progress_bar(progress, "Running", total=len(jobs), unit="job"):
        for job in jobs:
            job.result()
            advance()
        wait_for_results(data)


def add_late_counts(data: ExperimentData, *, wait: bool) -> None:
    """Add the counts of jobs for which waiting had ended: all, or without ``wait`` the finished."""
    if not (jobs := our_jobs(data)):
        return
    seen = {result.get("job_id") for result in data.data()}
    for job in jobs:
        if job.job_id() not in seen and (wait or job.status() == JobStatus.DONE):
            job.resume()
            with releasing([job]):
                add_result(data, job.result(), job.job_id())


def forgive_other_jobs(data: ExperimentData) -> None:
    """Treat jobs that the user retrieved as ours: the framework would cancel the analysis."""

    def recover(job: Any) -> None:
        with suppress(JobFailedError, WaitEndedError):
            add_result(data, patient_result(job, threading.Event()), job.job_id())

    replace_job_futures(data, lambda job: not isinstance(job, CountsJob), recover)


def time_other_jobs(data: ExperimentData) -> None:
    """Record when the jobs that the user retrieved ran, which the framework does not keep."""
    for job in data.jobs():
        if job is not None and not isinstance(job, CountsJob):
            own = (one for one in data.data() if one.get("job_id") == job.job_id())
            stamp_execution((one.get("metadata") or {} for one in own), time_in_metrics(job))


def _cancel_unfinished(jobs: list[CountsJob]) -> None:
    for job in reversed(jobs):
        if job.pending and job.status() not in JOB_FINAL_STATES:
            try:
                job.cancel()
                LOG.warning("Cancelled job %s at the timeout.", job.job_id())
            except Exception as error:
                LOG.warning("Job %s could not be cancelled: %s", job.job_id(), error)
            if job.status() not in JOB_FINAL_STATES:
                job.release()
