"""``lowrank-qpt run``: from a circuit file to a result."""

import itertools
import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..amplified.analysis import recorded_sequences
from ..circuits.process import as_process
from ..files.archive import save
from ..files.processes import read_circuit
from ..files.source import require_qubits
from .analyse import analyse, chosen_method, chosen_target, show
from .backends import find_backend
from .measure import collect, measure, plan
from .outputs import check_outputs, note
from .sequences import analyse_sequences, refuse_options


def execute(options: Namespace) -> None:
    """Run the subcommand. All that can be checked is checked before any job is submitted."""
    check_outputs(options.output or _free_name(options), options.report, force=options.force)
    method, circuit = chosen_method(options), read_circuit(options.circuit)
    num_qubits = as_process(circuit, options.qubits).num_qubits
    require_qubits(options.circuit, num_qubits)
    target = "auto" if options.target is None else chosen_target(options.target, 2**num_qubits)
    arguments = {"physical_qubits": options.qubits, "target": target}
    if amplified := options.experiment == "amplified":
        refuse_options(options, reading=False)
        arguments["max_repetitions"] = options.max_repetitions
    elif options.max_repetitions:
        raise ValueError("--max-repetitions applies only to --experiment amplified.")
    experiment = plan(circuit, find_backend(options.backend), options, **arguments)
    if options.dry_run:
        if options.json:
            print(
                json.dumps(asdict(experiment.cost()) | {"spare_qubits": experiment.spare_qubits()})
            )
        return
    run: Any = (
        recorded_sequences(*collect(experiment))
        if amplified
        else measure(experiment, method, options.correlated_readout)
    )
    # The name is chosen only now, since another run may have ended in the meantime.
    path = options.output or _free_name(options)
    save(run, path)
    note(f"Saved the counts in {path}. To analyse them again: lowrank-qpt fit {path}")
    if amplified:
        analyse_sequences(run, options)
    else:
        show(analyse(run, options), options)


def _free_name(options: Namespace) -> str:
    """Return a name for the counts, in the current folder, that no file has."""
    stem = Path(options.circuit).stem
    names = (f"{stem}.counts{f'-{n}' if n > 1 else ''}.json" for n in itertools.count(1))
    return next(name for name in names if not Path(name).exists())
