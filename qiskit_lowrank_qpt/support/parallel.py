"""Independent fits, spread by joblib over local cores or a cluster."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from .progress import advance
from .threads import num_threads, single_threaded_blas

Output = TypeVar("Output")

# Starting worker processes takes about two seconds, which shorter work never earns back.
_WORTH_WORKERS_SECONDS = 8.0


def run_tasks(
    function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]], *, threaded: bool = False
) -> list[Output]:
    """Return ``function(*task)`` for each task, in order.

    An enclosing ``joblib.parallel_config`` decides where the tasks run. Without one, the first is
    timed, and the rest go to worker processes if that pays, unless each is already ``threaded``.
    Each task must carry its own seed, so that no result depends on the workers.
    """
    backend, num_jobs = get_active_backend()
    if backend.nesting_level:
        return [_run(function, task) for task in tasks]
    if num_jobs is not None or type(backend).__name__ != "LokyBackend":
        return _distribute(function, tasks, num_jobs or -1)
    started = time.perf_counter()
    first = [_run(function, task) for task in tasks[:1]]
    remaining = (time.perf_counter() - started) * (len(tasks) - 1)
    if threaded or remaining < _WORTH_WORKERS_SECONDS:
        return first + [_run(function, task) for task in tasks[1:]]
    return first + _distribute(function, tasks[1:], num_threads())


def _distribute(
    function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]], num_jobs: int
) -> list[Output]:
    outputs = joblib.Parallel(num_jobs)(joblib.delayed(_run)(function, task) for task in tasks)
    advance()
    return list(outputs)


def _run(function: Callable[..., Output], task: tuple[Any, ...]) -> Output:
    with single_threaded_blas():
        return function(*task)
