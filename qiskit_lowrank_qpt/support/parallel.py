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
    if get_active_backend()[0].nesting_level:
        return [_run(function, task) for task in tasks]
    if chosen := chosen_workers():
        return _distribute(function, tasks, chosen["n_jobs"])
    started = time.perf_counter()
    first = [_counted(function, task) for task in tasks[:1]]
    remaining = (time.perf_counter() - started) * (len(tasks) - 1)
    if threaded or remaining < _WORTH_WORKERS_SECONDS:
        return first + [_counted(function, task) for task in tasks[1:]]
    return first + _distribute(function, tasks[1:], num_threads())


def _distribute(
    function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]], num_jobs: int
) -> list[Output]:
    lazily = get_active_backend()[0].supports_return_generator
    spread = joblib.Parallel(num_jobs, return_as="generator" if lazily else "list")
    outputs = []
    for output in spread(joblib.delayed(_run)(function, task) for task in tasks):
        outputs.append(output)
        advance()
    return outputs


def chosen_workers() -> dict[str, Any]:
    """Return the arguments of the enclosing ``joblib.parallel_config``, for another thread."""
    backend, num_jobs = get_active_backend()
    default = num_jobs is None and type(backend).__name__ == "LokyBackend"
    return {} if default else {"backend": backend, "n_jobs": num_jobs or -1}


def _counted(function: Callable[..., Output], task: tuple[Any, ...]) -> Output:
    output = _run(function, task)
    advance()
    return output


def _run(function: Callable[..., Output], task: tuple[Any, ...]) -> Output:
    with single_threaded_blas():
        return function(*task)
