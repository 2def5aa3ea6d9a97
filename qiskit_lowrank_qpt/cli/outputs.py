"""Where the command writes: results to standard output, and everything else to standard error."""

import itertools
import os
import re
import shlex
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from .arguments import EXPORTS

# The options that name files or folders. With a subcommand before it, a name holds only for that.
INPUTS = (
    "circuit",
    "counts",
    "target",
    "gate",
    "before",
    "after",
    "result",
    "fit.calibration",
    "collect.ticket",
)
OUTPUTS = (
    "output",
    "report",
    "figure",
    "design.calibration",
    "design.circuits",
    "run.ticket",
    "map.ticket",
    *(f"export.{name}" for name in EXPORTS),
)

# What a terminal would obey and not show: control characters but the tab and the line feed, marks
# that turn the direction of writing, and the bytes of a name that are no text.
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def emit(text: object, file: TextIO | None = None, end: str = "\n") -> None:
    """Print ``text``, by default to standard output. All that the command prints goes this way."""
    print(printable(str(text)), file=file, end=end, flush=True)


def printable(text: str) -> str:
    """Return ``text`` with each control character spelled out, as Python does in a string."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def note(message: str) -> None:
    """Tell the user what is going on, without touching the results on standard output."""
    emit(message, sys.stderr)


def quoted(path: str | os.PathLike[str]) -> str:
    """Return the name of a file as one argument of a command that can be pasted."""
    name = os.fspath(path)
    if name.startswith("-"):
        name = os.path.join(os.curdir, name)
    if os.name == "nt":
        return subprocess.list2cmdline([name])
    if name.isprintable():
        return shlex.quote(name)
    spelled = re.sub(rb"[^\w./-]", lambda found: b"\\x%02x" % found[0][0], os.fsencode(name))
    return f"$'{spelled.decode()}'"


def check_files(options: Namespace) -> None:
    """Refuse an output that is an input or another output, under any name and despite --force."""
    inputs = {
        identity: name
        for name in _named(options, INPUTS)
        if os.path.exists(name)
        for identity in _identities(name)
    }
    outputs: dict[Any, str] = {}
    for name in _named(options, OUTPUTS):
        own = _identities(name)
        for other in (inputs[one] for one in own if one in inputs):
            alias = "" if other == name else f", as {'part of ' * os.path.isdir(other)}{other}"
            raise ValueError(f"{name} is an input{alias}. Write to another file.")
        for other in (outputs[one] for one in own if one in outputs):
            alias = "" if other == name else f", once as {other}"
            raise ValueError(f"{name} is named for two outputs{alias}. Give each its own file.")
        outputs |= dict.fromkeys(own, name)


def _named(options: Namespace, names: Sequence[str]) -> Iterator[str]:
    """Yield the paths in these options. One may hold a list, and pairs of a label and a path."""
    for name in names:
        value = getattr(options, name.removeprefix(f"{options.command}."), None)
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(path := entry[-1] if isinstance(entry, tuple) else entry, str):
                yield path


def _identities(name: str) -> list[Any]:
    """Return what all names of a file share. A folder stands for itself and for its files."""
    if not os.path.exists(name):
        return [os.path.normcase(os.path.realpath(name))]
    paths = [path := Path(name), *(path.iterdir() if path.is_dir() else ())]
    # Writing to a terminal or a pipe destroys nothing.
    stored = (one.stat() for one in paths if one.is_file() or (one is path and one.is_dir()))
    return [(status.st_dev, status.st_ino) for status in stored]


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
    from ..files.archive import save  # It is slow to import, and --help must not wait for it.

    save(counts, path := output or free_name(stem, "counts"))
    note(f"Saved the counts in {path}. To analyse them again: lowrank-qpt fit {quoted(path)}")


def free_name(stem: str, kind: str) -> str:
    """Return a name such as ``stem.kind.json``, in the current folder, that no file has."""
    names = (f"{stem}.{kind}{f'-{n}' if n > 1 else ''}.json" for n in itertools.count(1))
    return next(name for name in names if not Path(name).exists())
