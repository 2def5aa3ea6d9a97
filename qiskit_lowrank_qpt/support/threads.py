"""Control of threads.

numpy and scipy each bring a BLAS thread pool, and the two fight for the cores when calls
alternate between them. So BLAS runs on one thread inside a fit, and the cores go to whole blocks
of settings. The blocks do not depend on the number of threads, so neither does a result.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any, TypeVar

import joblib
import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from .checks import Array

Item = TypeVar("Item")
Output = TypeVar("Output")

THREADS_VARIABLE = "LOWRANK_QPT_THREADS"
# From this many multiplications, a product of matrices repays the threads.
_LARGE_PRODUCT = 2**30


class _SharedLimit:
    """The BLAS limit is global to the process, while analyses run in several threads at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None
        self._controller = ThreadpoolController()

    def acquire(self) -> None:
        with self._lock:
            if self._holders == 0:
                with self._in_control():
                    self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                with self._in_control():
                    self._limit.restore_original_limits()

    @contextmanager
    def _in_control(self) -> Iterator[None]:
        """Let this thread set the limit. Recent threadpoolctl heeds only the first that did."""
        name, libraries = "clear_controlling_thread", self._controller.lib_controllers
        clearers = [getattr(one, name) for one in libraries if hasattr(one, name)]
        for clear in clearers:
            clear(force=True)
        yield
        for clear in clearers:
            clear(force=True)


_LIMIT = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and restore the caller's setting afterwards."""
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()


@cache
def _num_cores() -> int:
    return int(joblib.cpu_count())


def num_threads() -> int:
    """Return the number of cores to use: ``LOWRANK_QPT_THREADS``, or all of them."""
    setting = os.environ.get(THREADS_VARIABLE)
    if not setting:
        return _num_cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise ValueError(f"{THREADS_VARIABLE} must be a positive whole number, not {setting!r}.")
    return int(setting)


@cache
def _pool(size: int, process_id: int) -> ThreadPoolExecutor:
    # The process id is in the key because a forked child inherits a pool that has no threads.
    return ThreadPoolExecutor(size, thread_name_prefix="lowrank-qpt")


def map_blocks(function: Callable[[Item], Output], blocks: Sequence[Item]) -> Iterator[Output]:
    """Yield ``function(block)`` in order. ``function`` should release the interpreter lock."""
    size = num_threads() if len(blocks) > 1 else 1
    if size == 1:
        return map(function, blocks)
    return _pool(size, os.getpid()).map(function, blocks)


def shared_product(left: Array, right: Array) -> Array:
    """Return the matrix product, with the rows of a large one shared among the cores."""
    if left.size * right.shape[1] < _LARGE_PRODUCT:
        return np.asarray(left @ right)
    return np.vstack(list(map_blocks(lambda rows: rows @ right, np.array_split(left, 4))))


def shared_gram(rows: Array) -> Array:
    """Return rows^T rows likewise. Each part is as large as the whole, so there are only two."""
    large = rows.size * rows.shape[1] >= _LARGE_PRODUCT
    return reduce(np.add, map_blocks(lambda part: part.T @ part, np.array_split(rows, 1 + large)))
