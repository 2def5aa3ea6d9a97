"""``lowrank-qpt collect``: from the ticket of a run to its result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..data.metadata import METADATA_KEY
from ..framework.collect import fetched
from ..framework.ticket import TicketWriter, read_ticket
from .arguments import EXPERIMENTS
from .finish import analysis_for, finish
from .map import finish_map, refuse_map_options
from .measure import KEPT_FLAGS, KEPT_PATHS, collectable
from .outputs import check_files, check_outputs
from .sequences import refuse_options


def execute(options: Namespace) -> None:
    """Run the subcommand. Flags that are not given again are those of the run."""
    ticket = read_ticket(options.ticket)
    recorded, command = ticket.metadata[METADATA_KEY], ticket.command
    for name in (*KEPT_FLAGS, *KEPT_PATHS):
        setattr(options, name, getattr(options, name, None) or command.get(name))
    stem = command.get("stem") or Path(options.ticket).name.partition(".")[0]
    if recorded["experiment"] == "DeviceTomography":
        refuse_map_options(options)
        return finish_map(_counts(options), options, stem)
    if options.experiment is None:  # The run was started from Python.
        names = (name for name, kind in EXPERIMENTS.items() if kind == recorded["experiment"])
        options.experiment = next(names, "low-rank")
    if options.experiment == "amplified":
        refuse_options(options, reading=False)
    analysis_for(options)  # Flags that it refuses are refused before any wait.
    seeded = {"seed": command["seed"]} if options.seed is None and "seed" in command else {}
    finish(_counts(options), options, stem, **seeded)


def _counts(options: Namespace) -> Any:
    check_files(options)  # The ticket may have added outputs.
    check_outputs(options.output, options.report, force=options.force)
    with collectable(options.ticket):
        return fetched(TicketWriter(options.ticket), None, send_missing=options.send_missing)
