"""The entry point of the ``lowrank-qpt`` command."""

import importlib
import io
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr

from ..support.memory import require_few_settings
from ..support.notices import Advice, error_for_command, for_command, remedies_of
from .arguments import build_parser
from .outputs import check_files, emit, note, printable

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parse(arguments)
    try:
        check_files(options)
        require_few_settings("--num-settings", getattr(options, "num_settings", None))
        # Each subcommand is imported when it is called, so that none waits for another's libraries.
        subcommand = importlib.import_module(f".{options.command}", __package__)
        with _warnings_as_notes():
            subcommand.execute(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all that it wanted. Python would otherwise fail again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except (ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        note(f"lowrank-qpt: error: {_message(error)}".replace("\n", " "))
        return _BAD_INPUT
    return 0


def _parse(arguments: Sequence[str] | None) -> Namespace:
    """Parse the arguments. The parser's errors repeat them, so they go through `emit`."""
    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            return build_parser().parse_args(arguments)
    finally:
        emit(printed.getvalue(), sys.stderr, end="")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        carried = remedies_of(record.msg, *(record.args or ()))
        note(for_command(Advice(self.format(record), *carried)))


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """Print Python's warnings and the log through `note`, since they may quote a file."""
    before = logging.lastResort, warnings.formatwarning
    logging.lastResort = _Notes(logging.WARNING)
    warnings.formatwarning = lambda *parts, **more: printable(before[1](*parts, **more))
    try:
        yield
    finally:
        logging.lastResort, warnings.formatwarning = before


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer qubits or settings, or a larger machine."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return error_for_command(error)
