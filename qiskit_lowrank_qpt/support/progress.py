"""A progress bar on standard error, which any layer can advance without being handed it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_BAR: ContextVar[Any] = ContextVar("progress_bar", default=None)

# Work that ends sooner than this shows no bar, unless one was asked for.
_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(
    enabled: bool | None, label: str, *, total: int | None = None, unit: str = "step"
) -> Iterator[None]:
    """Show a bar while the block runs. With ``None``, only on a terminal or in a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = None
    if enabled or (enabled is None and watched):
        delay = 0.0 if enabled else _QUIET_SECONDS
        bar = tqdm(desc=label, total=total, unit=f" {unit}", leave=False, delay=delay)
    token = _BAR.set(bar)
    try:
        yield
    finally:
        _BAR.reset(token)
        if bar is not None:
            bar.close()


def advance(steps: int = 1) -> None:
    """Count finished steps on the current bar, if there is one."""
    if (bar := _BAR.get()) is not None:
        bar.update(steps)


def announce(stage: str) -> None:
    """Name the stage of the work on the current bar, if there is one."""
    if (bar := _BAR.get()) is not None:
        bar.set_description_str(stage, refresh=False)
