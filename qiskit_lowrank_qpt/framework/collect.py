"""Fetching the counts of a run that was left, and analysing them."""

import logging
import time
from functools import cached_property
from typing import Any

from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from ..files.source import FilePath
from . import waiting
from .jobs import CountsJob, add_late_counts, attach, wait_for_counts
from .providers import retrieved_job, tagged_job
from .ticket import Ticket, read_ticket

LOG = logging.getLogger("qiskit_lowrank_qpt")

_SEARCHES = 4


def collect(
    run: FilePath | ExperimentData,
    backend: Any = None,
    *,
    analysis: Any = "default",
    progress: bool | None = None,
) -> ExperimentData:
    """Wait for the jobs of a run, and analyse their counts. Nothing is submitted.

    Args:
        run: The ticket that ``experiment.run(ticket=...)`` wrote. Or the data of a run in this
            program, for whose jobs waiting has ended.
        backend: The backend or the service that ran a ticket's jobs. By default, the IBM account
            that is saved on this machine.
        analysis: Another analysis, or None to only fetch the counts.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.

    Returns:
        The data, with its analysis finished.
    """
    if isinstance(run, ExperimentData):
        data, own = run, getattr(run.experiment, "analysis", None)
        wait_for_counts(data, progress)
        add_late_counts(data, wait=True)
    else:
        ticket = read_ticket(run)
        data, own = fetched(ticket, backend, progress), ticket.new_analysis()
    if analysis and not isinstance(analysis, BaseAnalysis) and (analysis := own) is None:
        LOG.warning("The run has no analysis of this package. Run yours on the data.")
    return analysis.run(data, replace_results=True).block_for_results() if analysis else data


def fetched(ticket: Ticket, source: Any, progress: bool | None = None) -> ExperimentData:
    """Return the counts of a ticket's jobs, once they have ended."""
    if source is None and not str(ticket.backend).startswith("ibm"):
        raise ValueError(f"The jobs ran on {ticket.backend}. Pass that backend to collect.")
    source = _saved_account(ticket) if source is None else source
    data, jobs = ExperimentData(), []
    data.metadata.update(ticket.metadata)
    for index, entry in enumerate(ticket.jobs):
        job = _Retrieved(source, entry["id"]) if entry["id"] else _by_tag(source, entry["tag"])
        jobs.append(CountsJob(job, ticket.layouts(index), None if job else "It was not submitted."))
    attach(data, jobs)
    wait_for_counts(data, progress)
    return data


class _Retrieved:
    """A job that is looked up when it is first needed, so that a failed look-up is tried again."""

    def __init__(self, source: Any, job_id: str) -> None:
        self._source, self._id = source, job_id
        try:
            self._job  # noqa: B018
        except Exception as error:
            # These will not mend: the wrong kind of source, or an id that it does not know.
            if isinstance(error, TypeError | KeyError) or "NotFound" in type(error).__name__:
                raise ValueError(f"The job {job_id} cannot be retrieved. {error}") from None

    @cached_property
    def _job(self) -> Any:
        return retrieved_job(self._source, self._id)

    def job_id(self) -> str:
        return self._id

    def __getattr__(self, name: str) -> Any:
        if name not in ("status", "result", "cancel"):
            raise AttributeError(name)
        return lambda: getattr(self._job, name)()


def _by_tag(source: Any, tag: str) -> Any:
    """Return the job whose submission was cut off, if the service accepted it all the same."""
    for attempt in range(_SEARCHES):
        try:
            return tagged_job(source, tag)
        except Exception as error:
            LOG.warning("The search for a job with the tag %s failed: %s", tag, error)
            time.sleep(waiting.FIRST_PAUSE * 2**attempt)
    return None


def _saved_account(ticket: Ticket) -> Any:
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.QiskitRuntimeService()
    except Exception as error:  # The account, the network and the service each have their own.
        raise ValueError(
            f"The jobs ran on {ticket.backend}, and IBM's service cannot be reached: {error} The "
            "ticket stays valid."
        ) from None
