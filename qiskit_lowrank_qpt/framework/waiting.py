"""Waiting for a provider's job. It has failed only when its own status says so.

Every wait is a series of short ones, because on Windows Ctrl-C does not end a wait on a lock.
"""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from qiskit.providers import JobStatus

from .private import unfinished_futures
from .providers import is_ibm_job

LOG = logging.getLogger("qiskit_lowrank_qpt")

# The first pause after an error, which then doubles up to the longest.
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0
# Waiting ends after this many failures to reach the provider, which take about half an hour.
_UNREACHABLE_TRIES = 36
# It ends after this many failures to read a finished job's result, which take half a minute.
_UNREADABLE_TRIES = 7
# How often a wait looks whether it should end, in seconds.
_ALERTNESS = 0.1
_FAILED = (JobStatus.ERROR, JobStatus.CANCELLED)


class JobFailedError(Exception):
    """The job's status says that it will give no result."""

    def __init__(self, status: JobStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class WaitEndedError(Exception):
    """Waiting has ended, but the job may still give a result."""


def status_of(job: Any) -> JobStatus | None:
    """Return the status of ``job``, or None if it cannot be had. An unknown one counts as done."""
    try:
        status = job.status()
    except Exception:  # Each provider has its own errors.
        return None
    return JobStatus.__members__.get(str(getattr(status, "name", status)).upper(), JobStatus.DONE)


def patient_result(job: Any, stop: threading.Event, read: Callable[[], Any] | None = None) -> Any:
    """Return the result of ``job``, trying again after any error that is not its own failure.

    ``read`` stands in for ``job.result``. Once the job has ended, it is never cut off, since a
    result may be readable only once.
    """
    pause, errors = FIRST_PAUSE, 0
    while True:
        try:
            if (result := _read(job, stop, read or job.result)) is not None:
                return result
            cause = "The provider returned no result"
        except WaitEndedError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".rstrip(". ")
        if (status := _unless_stopped(lambda: status_of(job), stop)) in _FAILED:
            raise JobFailedError(status, f"{cause}.")
        # While the provider says that the job is on its way, there is no reason to give up.
        errors = errors + 1 if status in (None, JobStatus.DONE) else 0
        if errors >= (_UNREACHABLE_TRIES if status is None else _UNREADABLE_TRIES):
            raise WaitEndedError(f"{cause}.")
        LOG.warning(
            "Job %s has not failed, but: %s. Trying again in %g s.", job.job_id(), cause, pause
        )
        _rest(pause, stop)
        pause = min(2 * pause, LONGEST_PAUSE)


def wait_for_results(data: Any) -> Any:
    """Return ``data`` once its jobs and its analysis have ended, as ``block_for_results`` does."""
    while futures := unfinished_futures(data):
        wait(futures, _ALERTNESS)
    return data.block_for_results()


@contextmanager
def holding(lock: Any) -> Iterator[None]:
    """Hold a ``threading.Lock`` during the block."""
    while not lock.acquire(timeout=_ALERTNESS):
        pass
    try:
        yield
    finally:
        lock.release()


@contextmanager
def uninterrupted() -> Iterator[None]:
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


def _rest(seconds: float, stop: threading.Event) -> None:
    end = time.monotonic() + seconds
    while not stop.is_set() and (left := end - time.monotonic()) > 0:
        stop.wait(min(left, _ALERTNESS))


def _read(job: Any, stop: threading.Event, read: Callable[[], Any]) -> Any:
    if hasattr(job, "original"):
        job = _unless_stopped(job.original, stop)
    if not is_ibm_job(job):
        return _unless_stopped(read, stop)
    _unless_stopped(job.wait_for_final_state, stop)
    with uninterrupted():
        return read()


def _unless_stopped(function: Any, stop: threading.Event) -> Any:
    """Call ``function`` in a thread that keeps neither the caller nor the interpreter waiting."""
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    if not stop.is_set():
        threading.Thread(target=call, daemon=True).start()
    while not stop.is_set() and threading.main_thread().is_alive():
        if wait([future], _ALERTNESS).done:
            return future.result()
    raise WaitEndedError("Waiting was ended.")
