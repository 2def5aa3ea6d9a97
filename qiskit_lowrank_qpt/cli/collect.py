"""``lowrank-qpt collect``: from the ticket of a run to its result."""

from argparse import Namespace
from pathlib import Path

from ..data.metadata import METADATA_KEY
from ..framework.collect import fetched
from ..framework.ticket import read_ticket
from .arguments import EXPERIMENTS
from .finish import finish, method_for
from .measure import KEPT_FLAGS, KEPT_PATHS, collectable
from .outputs import check_outputs
from .sequences import refuse_options


def execute(options: Namespace) -> None:
    """Run the subcommand. Flags that are not given again are those of the run."""
    ticket = read_ticket(options.ticket)
    recorded, command = ticket.metadata[METADATA_KEY], ticket.command
    for name in (*KEPT_FLAGS, *KEPT_PATHS):
        setattr(options, name, getattr(options, name, None) or command.get(name))
    if options.experiment is None:  # The run was started from Python.
        names = (name for name, kind in EXPERIMENTS.items() if kind == recorded["experiment"])
        options.experiment = next(names, "low-rank")
    check_outputs(options.output, options.report, force=options.force)
    if options.experiment == "amplified":
        refuse_options(options, reading=False)
    method_for(options)
    with collectable(options.ticket):
        data = fetched(ticket, None)
    seed = command.get("seed", recorded["analysis_seed"]) if options.seed is None else options.seed
    stem = command.get("stem") or Path(options.ticket).name.partition(".")[0]
    finish(data, options, seed, stem, options.target)
