"""Fetching the counts of a run that was left, and analysing them."""

import logging
from functools import partial
from typing import Any

from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from ..files.source import FilePath
from ..support import remedies
from ..support.checks import check_flag
from ..support.notices import Advice
from .delivery import HOW_TO_SEND, Courier, Outgoing, Retrieved, located
from .jobs import CountsJob, add_late_counts, attach, our_jobs, wait_for_counts
from .private import forget_job
from .ticket import Ticket, TicketWriter
from .waiting import wait_for_results

LOG = logging.getLogger("qiskit_lowrank_qpt")


def collect(
    run: FilePath | ExperimentData,
    backend: Any = None,
    *,
    analysis: Any = "default",
    progress: bool | None = None,
    send_missing: bool = False,
    sampler: Any = None,
) -> ExperimentData:
    """Wait for the jobs of a run, and analyse their counts.

    Args:
        run: The ticket that ``experiment.run(ticket=...)`` wrote. Or the data of a run in this
            program, for whose jobs waiting has ended.
        backend: The backend or the service that ran a ticket's jobs. By default, the IBM account
            that is saved on this machine.
        analysis: Another analysis, or None to only fetch the counts.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
        send_missing: Whether to first submit the jobs that the service never accepted. One that it
            may have accepted is never sent again. Otherwise nothing is submitted.
        sampler: The sampler for a ticket's missing jobs, if the run had one of your own.

    Returns:
        The data, with its analysis finished.
    """
    sending = check_flag("send_missing", send_missing)
    if sampler is not None and (not sending or isinstance(run, ExperimentData)):
        raise ValueError("sampler only sends the missing jobs of a ticket, with send_missing=True.")
    if isinstance(run, ExperimentData):
        data, own = run, getattr(run.experiment, "analysis", None)
        wait_for_counts(data, progress)
        if sending:
            _send_again(data)
            wait_for_counts(data, progress)
        add_late_counts(data, wait=True)
    else:
        writer = TicketWriter(run)
        data = fetched(writer, backend, progress, send_missing=sending, sampler=sampler)
        own = writer.read().new_analysis()
    if analysis and not isinstance(analysis, BaseAnalysis) and (analysis := own) is None:
        LOG.warning("The run has no analysis of this package. Run yours on the data.")
    return wait_for_results(analysis.run(data, replace_results=True)) if analysis else data


def fetched(
    writer: TicketWriter,
    source: Any,
    progress: bool | None = None,
    *,
    send_missing: bool = False,
    sampler: Any = None,
) -> ExperimentData:
    """Return the counts of a ticket's jobs, once they have ended."""
    ticket = writer.read()
    if source is None and not all("reading" in entry for entry in ticket.jobs):
        source = _saved_account(ticket)
    if send_missing and not all(entry["id"] for entry in ticket.jobs):
        _send_missing(writer, source, sampler)
        ticket = writer.read()
    data, jobs = ExperimentData(), []
    data.metadata.update(ticket.metadata)
    for index, entry in enumerate(ticket.jobs):
        job, is_missing = located(source, entry)
        if isinstance(job, Retrieved) and "reading" not in entry:
            job.require_known()
        elif job is not None and not entry["id"]:
            writer.update(entry["tag"], id=job.job_id())
        if is_missing and ticket.experiment and not send_missing:
            LOG.warning("A job was never submitted. %s", HOW_TO_SEND)
        error = None if job else "It was not submitted."
        jobs.append(CountsJob(job, ticket.layouts(index), error, writer.shelf(entry["tag"])))
    attach(data, jobs)
    wait_for_counts(data, progress)
    return data


def _send_again(data: ExperimentData) -> None:
    for job in our_jobs(data):
        if job.send_again is not None:
            successor = job.send_again()
            forget_job(data, job.job_id())
            attach(data, [successor])


def _send_missing(writer: TicketWriter, source: Any, sampler: Any) -> None:
    ticket = writer.read()
    if ticket.own_sampler and sampler is None:
        raise ValueError(
            Advice(
                "The run used a sampler of your own, whose options the ticket does not hold. Pass "
                f"one like it, as {remedies.OWN_SAMPLER}.",
                remedies.OWN_SAMPLER,
            )
        )
    backend = source if isinstance(source, Backend) else source.backend(ticket.backend)
    experiment = ticket.new_experiment()._for_run(backend, sampler, None, {})
    if experiment.backend.name != ticket.backend:
        raise ValueError(
            f"The run was on {ticket.backend}, so its missing jobs cannot go to "
            f"{experiment.backend.name}. Pass that backend."
        )
    outgoing = {}
    for index, entry in enumerate(ticket.jobs):
        if not entry["id"]:
            layouts = ticket.layouts(index)
            build = partial(experiment._rebuilt, [one.metadata for one in layouts])
            outgoing[entry["tag"]] = Outgoing(layouts, build)
    courier = Courier(experiment._submitter(sampler), experiment._simulator_rng(), writer)
    courier.send_missing(outgoing)


def _saved_account(ticket: Ticket) -> Any:
    if not str(ticket.backend).startswith("ibm"):
        raise ValueError(f"The jobs ran on {ticket.backend}. Pass that backend to collect.")
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.QiskitRuntimeService()
    except Exception as error:  # The account, the network and the service each have their own.
        raise ValueError(
            f"The jobs ran on {ticket.backend}, and IBM's service cannot be reached: {error} The "
            "ticket stays valid."
        ) from None
