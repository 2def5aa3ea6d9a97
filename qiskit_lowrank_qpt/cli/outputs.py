"""Where the command writes: results to standard output, and everything else to standard error."""

import itertools
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files.archive import save


def note(message: str) -> None:
    """Tell the user what is going on, without touching the results on standard output."""
    print(message, file=sys.stderr, flush=True)


def check_outputs(*names: str | None, force: bool, inputs: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, output files that could not or should not be written."""
    paths = [Path(name) for name in names if name is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"{paths[0]} is named for two outputs. Give each its own file.")
    for path in paths:
        if path.resolve() in {Path(name).resolve() for name in inputs}:
            raise ValueError(f"{path} is an input. Write to another file.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Name a file in it.")
        if path.is_file() and not force:
            raise ValueError(f"{path} exists. Choose another name, or pass --force to replace it.")
        if path.exists() and not path.is_file():
            continue
        folder = path.resolve().parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(
                f"{path} cannot be written, because its folder is missing or read-only. Create "
                "the folder, or choose another with --output."
            )


def save_counts(counts: Any, output: str | None, stem: str) -> None:
    """Save what a run measured. Its name is chosen only now, since another may have ended since."""
    save(counts, path := output or free_name(stem, "counts"))
    note(f"Saved the counts in {path}. To analyse them again: lowrank-qpt fit {path}")


def free_name(stem: str, kind: str) -> str:
    """Return a name such as ``stem.kind.json``, in the current folder, that no file has."""
    names = (f"{stem}.{kind}{f'-{n}' if n > 1 else ''}.json" for n in itertools.count(1))
    return next(name for name in names if not Path(name).exists())
