"""The entry point of the ``lowrank-qpt`` command."""

import importlib
import os
import sys
from collections.abc import Sequence

from .arguments import build_parser

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = build_parser().parse_args(arguments)
    try:
        # Each subcommand is imported when it is called, so that none waits for another's libraries.
        importlib.import_module(f".{options.command}", __package__).execute(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all that it wanted. Python would otherwise fail again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except (OSError, TypeError, ValueError) as error:
        print(f"lowrank-qpt: error: {_message(error)}", file=sys.stderr)
        return _BAD_INPUT
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    from .advice import in_flags

    return in_flags(str(error))
