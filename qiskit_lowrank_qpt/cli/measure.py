"""What the commands that measure share: from an experiment to its counts."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qiskit.exceptions import QiskitError

from ..data.records import Records, is_ours
from ..framework.check import Check
from ..framework.jobs import our_jobs, releasing, wait_for_counts
from ..framework.ticket import TicketWriter
from ..support.notices import Notice
from .outputs import check_files, check_outputs, emit, free_name, note, quoted
from .wording import with_flags

# The flags that a ticket keeps for `collect`.
KEPT_FLAGS = ("experiment", "method", "rank", "robust", "no_mitigation", "correlated_readout")
KEPT_PATHS = ("output", "report")


def checked(experiment: Any, options: Namespace) -> bool:
    """Show the check of a run, and return whether it is to be submitted."""
    experiment.set_run_options(shots=options.shots)
    if (cap := getattr(options, "max_execution_time", None)) is not None:
        experiment.set_run_options(max_execution_time=cap)
    if getattr(options, "detach", False) and not _is_remote(options):
        raise ValueError("--detach needs a device. A simulator's jobs end with this command.")
    check: Check = with_flags(experiment.check(max_seconds=getattr(options, "max_seconds", None)))
    note(check.summary() + "\n")
    if (dry := getattr(options, "dry_run", False)) and options.json:
        emit(json.dumps(_as_json(check), indent=2))
    return not dry


def measured(experiment: Any, options: Namespace, stem: str = "") -> Any:
    """Run ``experiment``, and return its data. With --detach, return None once it is submitted."""
    writer = None
    if _is_remote(options):
        if options.ticket is not None and Path(options.ticket).exists():
            raise ValueError(f"The ticket {options.ticket} exists. Choose another name.")
        check_outputs(path := options.ticket or free_name(stem, "ticket"), force=False)
        check_files(Namespace(**vars(options) | {"ticket": path}))
        flags = {name: getattr(options, name, None) for name in KEPT_FLAGS}
        paths = {name: getattr(options, name) for name in KEPT_PATHS}
        paths = {name: one and str(Path(one).resolve()) for name, one in paths.items()}
        writer = TicketWriter(
            path, {**flags, **paths, "stem": stem, "seed": experiment.experiment_options.seed}
        )
    with collectable(writer and writer.path), _without_repeated_warnings():
        try:
            data = experiment.run(analysis=None, ticket=writer)
        except QiskitError as error:
            raise ValueError(f"The backend refused the circuits: {error.message}") from None
        if writer is not None:
            with releasing(jobs := our_jobs(data)):
                note(f"Submitted the jobs {', '.join(data.job_ids)}. {_to_collect(writer.path)}")
            if options.detach:
                for job in jobs:
                    job.release()
                if options.json:
                    emit(json.dumps({"ticket": str(writer.path), "job_ids": data.job_ids}))
                return None
        wait_for_counts(data)
    return data


@contextmanager
def collectable(ticket: Any) -> Iterator[None]:
    """Say how to go on from ``ticket``, if the block does not end well."""
    try:
        yield
    except BaseException:
        if ticket and Path(ticket).exists():
            note(f"Any jobs that were submitted go on. {_to_collect(ticket)}")
            note("With --send-missing, that first submits those that were not.")
        raise


def records_of(data: Any) -> Records:
    """Return the counts of a run that has ended, with a warning for each job that failed."""
    jobs = our_jobs(data)
    failures = dict.fromkeys(filter(None, (job.error_message() for job in jobs)))
    if not any(job.result().results for job in jobs) and not any(map(is_ours, data.data())):
        waiting = "Some may yet finish: collect the ticket later." * any(j.pending for j in jobs)
        raise ValueError(f"No job returned counts. {' '.join([*failures, waiting])}".strip())
    records = Records(data.data())
    records.warnings += [Notice("job-failed", f"A job failed: {failure}") for failure in failures]
    return records


def _is_remote(options: Namespace) -> bool:
    return str(getattr(options, "backend", "")).lower().startswith("ibm_")


def _to_collect(ticket: Any) -> str:
    return f"To fetch and analyse them later: lowrank-qpt collect {quoted(ticket)}"


@contextmanager
def _without_repeated_warnings() -> Iterator[None]:
    """Keep the warnings of the check, which were shown with it, out of the log."""

    def is_new(record: logging.LogRecord) -> bool:
        return not isinstance(record.msg, Notice)

    log = logging.getLogger("qiskit_lowrank_qpt")
    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _as_json(check: Check) -> dict[str, Any]:
    return {
        **asdict(check.cost),
        "qubits": list(check.qubits),
        "spare_qubits": list(check.spare_qubits),
        "gates": [
            {"name": name, "qubits": on, "count": count}
            for (name, on), count in check.gates.items()
        ],
        "device_seconds": check.seconds,
        "reported_infidelity": check.reported_infidelity,
        "expected_error": check.expected_error,
        "size": check.size and dict(zip(("gates", "megabytes"), check.size, strict=True)),
        "warnings": list(check.warnings),
        "warning_codes": [warning.code for warning in check.warnings],
    }
