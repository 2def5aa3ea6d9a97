"""A job that keeps only counts, and whose failure does not cancel the analysis of the others."""

import threading
import uuid
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.providers import JobStatus
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit_experiments.framework import ExperimentData

from ..support.progress import advance, progress_bar


class CountsJob:
    """Stands for a backend's or a sampler's job, or for the ``error`` that stopped its submission.

    The framework would store every shot of a sampler's result as a string. This job hands it a
    plain result of counts instead, and then lets go of the original.
    """

    def __init__(self, job: Any, circuits: list[QuantumCircuit], error: str | None = None) -> None:
        self._job, self._error = job, error
        self._id = f"unsubmitted-{uuid.uuid4()}" if job is None else job.job_id()
        self._layouts = [(c.metadata, [r.name for r in c.cregs], c.num_clbits) for c in circuits]
        self._status = JobStatus.ERROR
        self._results: list[ExperimentResult] = []
        self._lock = threading.Lock()

    def job_id(self) -> str:
        """Return the id by which the provider can retrieve the job."""
        return str(self._id)

    def status(self) -> Any:
        """Return the status."""
        job = self._job
        return self._status if job is None else job.status()

    def cancel(self) -> Any:
        """Cancel the job, if it is still running."""
        job = self._job
        return None if job is None else job.cancel()

    def error_message(self) -> str | None:
        """Return why the job failed, if it did."""
        return self._error

    def result(self) -> Result:
        """Wait, and return the counts of the circuits that succeeded, which may be none."""
        with self._lock:
            if self._job is not None:
                self._collect()
                self._job, self._layouts = None, []
        return Result(
            backend_name="",
            backend_version="",
            job_id=self._id,
            success=self._error is None,
            results=self._results,
        )

    def _collect(self) -> None:
        try:
            result = self._job.result()
            self._results = self._counts(result)
            if len(self._results) < len(self._layouts):
                self._error = str(getattr(result, "status", "Some circuits returned no counts."))
        except Exception as error:  # Each provider has its own errors. All are reported alike.
            self._error = f"{type(error).__name__}: {error}"
        self._status = JobStatus.DONE if self._error is None else JobStatus.ERROR

    def _counts(self, result: Any) -> list[ExperimentResult]:
        converted = []
        entries = result.results if isinstance(result, Result) else result
        for entry, (metadata, registers, num_clbits) in zip(entries, self._layouts, strict=False):
            if isinstance(result, Result):
                counts = getattr(entry.data, "counts", None) if entry.success else None
            else:
                bits = BitArray.concatenate_bits([entry.data[name] for name in registers])
                counts = {hex(key): int(count) for key, count in bits.get_int_counts().items()}
            if counts:
                header = {"metadata": metadata, "memory_slots": num_clbits}
                data = ExperimentResultData(counts=counts)
                converted.append(ExperimentResult(sum(counts.values()), True, data, header=header))
        return converted


def wait_for_counts(experiment_data: ExperimentData, progress: bool | None = None) -> None:
    """Block until every job has ended, with a progress bar on a terminal or in a notebook."""
    jobs = experiment_data.jobs()
    with progress_bar(progress, "Running", total=len(jobs), unit="job"):
        for job in jobs:
            job.result()
            advance()
    experiment_data.block_for_results()
