"""Refusing work that cannot fit in memory, before any of it is allocated."""

from functools import cache
from numbers import Integral
from pathlib import Path

import psutil

from .notices import advice

COMPLEX_BYTES = 16
# A rough figure for a circuit of a few dozen gates, with its metadata. Deeper ones take more.
CIRCUIT_BYTES = 20_000
# The default design for 14 qubits has fewer than half as many.
MAX_SETTINGS = 1_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _machine_memory() -> int:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS"):  # That is what ulimit -v sets.
        allowed = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        limits += [allowed] if allowed > 0 else []
    return int(min(limits))


def require_few_settings(name: str, value: object) -> None:
    """Refuse a number of settings beyond `MAX_SETTINGS`, whatever the machine."""
    if isinstance(value, Integral) and int(value) > MAX_SETTINGS:
        raise ValueError(
            f"{name} is {int(value):,}, and the limit is {MAX_SETTINGS:,}. Use fewer settings. For "
            "more data, raise the shots."
        )


def require_memory(num_bytes: float, task: str, remedy: str) -> None:
    """Raise a ``ValueError`` with the estimate if ``task`` needs more than the machine has."""
    if num_bytes > _machine_memory():
        needed = min(num_bytes, 10**300) / 1e9
        lack = (
            f"{task} needs about {needed:.3g} GB of memory, and this machine has "
            f"{_machine_memory() / 1e9:.3g} GB."
        )
        raise ValueError(advice("{} {}", lack, remedy))
