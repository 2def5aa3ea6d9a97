"""Locks that one user's programs share. Each ends with its program, and removes its file.

Removing a lock's file is unsafe while another program has it open: that one would lock the removed
file, and a third a new one. So these files are opened and removed only under one further lock, the
gate, which is held for an instant. The gate's own file is the only one that stays.
"""

import hashlib
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from getpass import getuser
from pathlib import Path

from filelock import FileLock, Timeout

# The seconds between two tries at a lock. Saving a ticket takes about as long.
_RETRY = 0.02


class LockedError(Exception):
    """Another program or thread holds the lock."""


@contextmanager
def named_lock(name: str, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock ``name``. If another has it, ``wait`` for it or raise `LockedError`."""
    gate, lock = _file_lock("gate"), _file_lock(name)
    try:
        while not _try_to_take(lock, gate):
            if not wait:
                raise LockedError(name)
            time.sleep(_RETRY)
        yield
    finally:
        if lock.is_locked:
            _give_up(lock, gate)


def _try_to_take(lock: FileLock, gate: FileLock) -> bool:
    with gate, suppress(Timeout):
        lock.acquire(timeout=0)
    return lock.is_locked


def _give_up(lock: FileLock, gate: FileLock) -> None:
    try:
        with gate:
            lock.release()
            with suppress(OSError):  # Some versions of filelock have removed it already.
                Path(lock.lock_file).unlink()
    finally:
        lock.release()  # Ctrl-C may have come during the wait for the gate.


def _file_lock(name: str) -> FileLock:
    digest = hashlib.sha256(f"{getuser()} {name}".encode()).hexdigest()[:32]
    return FileLock(Path(tempfile.gettempdir(), f"lowrank-qpt-{digest}.lock"))
