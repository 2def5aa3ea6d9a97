"""The entry point of the ``lowrank-qpt`` command."""

import argparse
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="lowrank-qpt")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="analyse a table of counts")
    fit.add_argument("counts")
    fit.add_argument("--bit-order")
    options = parser.parse_args(arguments)

    from ..files.read import read_counts
    from ..inference.reconstruct import reconstruct

    print(reconstruct(read_counts(options.counts, bit_order=options.bit_order)).summary())
    return 0
