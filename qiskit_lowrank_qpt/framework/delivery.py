"""Sending a run's jobs at a pace that the service takes, and none of them twice."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ..data.job_stamps import stamp_submission
from ..data.metadata import METADATA_KEY, add_warning
from ..support import remedies
from ..support.notices import advice
from . import waiting
from .execution import Submitter
from .jobs import CountsJob, Layout
from .providers import can_search, is_refused_for_now, retrieved_job, tagged_job
from .ticket import Ledger

LOG = logging.getLogger("qiskit_lowrank_qpt")

# A job is given up after this many refusals, which take about a quarter of an hour.
_REFUSALS = 20
_SEARCHES = 4
HOW_TO_SEND = advice("{} sends it.", remedies.SEND_MISSING)


class Outgoing(NamedTuple):
    """One job. Its circuits are built only when its turn comes."""

    layouts: Sequence[Layout]
    build: Callable[[], list[QuantumCircuit]]


class Courier:
    """Sends jobs through ``submitter``, and records each step in ``ledger`` before the next."""

    def __init__(
        self, submitter: Submitter, rng: np.random.Generator, ledger: Ledger | None = None
    ) -> None:
        self._submitter, self._rng, self._ledger = submitter, rng, ledger or Ledger()
        # Once the service has refused a job, the later ones keep the mean distance so far.
        self._distance, self._waited, self._sent = 0.0, 0.0, 0
        # Why one job was given up. The others would only wait as long, for the same refusal.
        self._given_up: str | None = None

    def send_circuits(self, circuits: list[QuantumCircuit]) -> list[CountsJob]:
        """Split ``circuits`` into jobs, and send those."""
        jobs = self._submitter.batches(circuits)
        return self.send([Outgoing(list(map(Layout.of, job)), job.copy) for job in jobs])

    def send(self, outgoing: Sequence[Outgoing]) -> list[CountsJob]:
        """Send new jobs.

        A failure of the first is raised. A later one is returned as a failed job, so that those
        which are already queued are not lost.
        """
        jobs: list[CountsJob] = []
        try:
            with self._ledger.sending(), self._submitter.together(len(outgoing)):
                tags = self._ledger.add([one.layouts for one in outgoing])
                for tag, one in zip(tags, outgoing, strict=True):
                    self._deliver(tag, one, jobs, raising=not jobs)
        except BaseException:
            if ids := [job.job_id() for job in jobs if job.submitted]:
                LOG.warning("These jobs were submitted, and go on: %s.", ", ".join(ids))
            raise
        return jobs

    def send_missing(self, outgoing: Mapping[str, Outgoing]) -> list[CountsJob]:
        """Return a job for each tag. Only those are sent that the service is known to lack."""
        jobs: list[CountsJob] = []
        self._given_up = None
        with self._ledger.sending(), self._submitter.together(len(outgoing)):
            for tag, one in outgoing.items():
                entry, backend = self._ledger.entry(tag), self._submitter.backend
                job, is_missing = located(backend, entry)
                if is_missing:
                    self._deliver(tag, one, jobs, raising=False)
                elif job is None:
                    cause = "The service may have accepted it, so it is not sent again."
                    jobs.append(self._failed(tag, one, cause, remedy=""))
                else:
                    self._accepted(tag, job, one.layouts, jobs)
        return jobs

    def _deliver(self, tag: str, one: Outgoing, jobs: list[CountsJob], raising: bool) -> None:
        """Send one job, again while it is refused for now, and add it to ``jobs``."""
        if self._given_up is not None:
            return jobs.append(self._failed(tag, one, self._given_up))
        circuits, pause = one.build(), waiting.FIRST_PAUSE
        for circuit, warning in product(circuits, self._submitter.warnings):
            add_warning(circuit.metadata.get(METADATA_KEY, {}), warning)
        self._wait(self._distance)
        refusals = 0
        while (error := self._attempt(tag, circuits, jobs)) is not None:
            if not is_refused_for_now(error) or (refusals := refusals + 1) == _REFUSALS:
                if raising:
                    raise error
                self._given_up = str(error) if is_refused_for_now(error) else None
                return jobs.append(self._failed(tag, one, str(error)))
            LOG.warning("The service takes no further job for now. Trying again in %g s.", pause)
            self._wait(pause)
            pause = min(2 * pause, waiting.LONGEST_PAUSE)
        self._distance = min(self._waited / max(self._sent, 1), waiting.LONGEST_PAUSE)
        self._sent += 1

    def _wait(self, seconds: float) -> None:
        time.sleep(seconds)
        self._waited += seconds if self._sent else 0.0

    def _attempt(
        self, tag: str, circuits: list[QuantumCircuit], jobs: list[CountsJob]
    ) -> Exception | None:
        """Submit once. Return the error, or else add the job to ``jobs``."""
        submitter = self._submitter
        stamp_submission((circuit.metadata for circuit in circuits), submitter.backend)
        layouts = list(map(Layout.of, circuits))
        self._ledger.update(tag, layouts, unsent=False, tagged=submitter.takes_tags)
        with waiting.uninterrupted():
            try:
                job = submitter.send(circuits, self._rng, tag)
            except Exception as error:
                job = None
                if submitter.takes_tags:
                    with suppress(Exception):  # Only the answer may have been lost.
                        job = tagged_job(submitter.backend, tag)
                if job is None:
                    self._ledger.update(tag, unsent=is_refused_for_now(error))
                    return error
            self._accepted(tag, job, layouts, jobs)
        return None

    def _accepted(
        self, tag: str, job: Any, layouts: Sequence[Layout], jobs: list[CountsJob]
    ) -> None:
        jobs.append(CountsJob(job, layouts, shelf=self._ledger.shelf(tag)))
        self._ledger.update(tag, id=job.job_id())

    def _failed(self, tag: str, one: Outgoing, cause: str, remedy: str = HOW_TO_SEND) -> CountsJob:
        LOG.warning(
            "A job of %d circuits was not submitted: %s %s", len(one.layouts), cause, remedy
        )
        job = CountsJob(None, one.layouts, f"Not submitted: {cause}")
        job.send_again = partial(self._again, tag, one)
        return job

    def _again(self, tag: str, one: Outgoing) -> CountsJob:
        return self.send_missing({tag: one})[0]


def located(source: Any, entry: Mapping[str, Any]) -> tuple[Any, bool]:
    """Return the provider's job for a ledger's entry, or None and whether it surely has none."""
    if entry["id"]:
        return Retrieved(source, entry["id"]), False
    if not can_search(source):
        return None, bool(entry.get("unsent"))
    for attempt in range(_SEARCHES):  # An answer may have been lost, or a copy of the ticket used.
        try:
            job = tagged_job(source, entry["tag"])
        except Exception as error:
            LOG.warning("The search for a job with the tag %s failed: %s", entry["tag"], error)
            time.sleep(waiting.FIRST_PAUSE * 2**attempt)
        else:
            return job, job is None and bool(entry.get("tagged") or entry.get("unsent"))
    return None, False


class Retrieved:
    """A job that is looked up when it is first needed, so that a failed look-up is tried again."""

    def __init__(self, source: Any, job_id: str) -> None:
        self._source, self._id, self._job = source, job_id, None

    def require_known(self) -> None:
        """Refuse what will not mend: the wrong kind of source, or an id that it does not know."""
        try:
            self.original()
        except Exception as error:
            if isinstance(error, TypeError | KeyError) or "NotFound" in type(error).__name__:
                raise ValueError(f"The job {self._id} cannot be retrieved. {error}") from None

    def original(self) -> Any:
        """Return the provider's own job."""
        self._job = self._job or retrieved_job(self._source, self._id)
        return self._job

    def job_id(self) -> str:
        """Return the provider's id."""
        return self._id

    def __getattr__(self, name: str) -> Any:
        if name not in ("status", "result", "cancel"):
            raise AttributeError(name)
        return lambda: getattr(self.original(), name)()
