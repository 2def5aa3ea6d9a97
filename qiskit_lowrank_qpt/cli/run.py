"""``lowrank-qpt run``: from a circuit file to a result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..circuits.process import as_process
from ..files.processes import read_circuit
from ..files.source import require_qubits
from ..lindblad.evolutions import Idle, Repeat
from ..operators.distances import as_unitary
from ..operators.lindbladian import Lindbladian
from ..support.checks import as_integer_seed
from ..support.registry import find
from .analyse import chosen_target
from .arguments import EXPERIMENTS
from .backends import find_backend
from .finish import analysis_for, finish
from .measure import checked, measured
from .outputs import check_outputs, free_name
from .sequences import refuse_options

# The experiment for a method that was made for a design of its own. Others take random settings.
_DESIGNS = {"polar": "unitary", "als": "blockwise", "corrupted-sensing": "corrupted-sensing"}
# The flags that only some experiments have, with the argument that each is for them.
_ARGUMENTS = {
    "num_settings": {
        **dict.fromkeys(
            ["low-rank", "amplified", "instrument", "corrupted-sensing", "lindblad", "idle"],
            "num_settings",
        ),
        "choi-state": "num_observables",
    },
    "max_repetitions": {"amplified": "max_repetitions"},
    "precision": {"amplified": "precision"},
    "times": {"lindblad": "times", "idle": "times"},
}


def execute(options: Namespace) -> None:
    """Run the subcommand. All that can be checked is checked before any job is submitted."""
    stem = Path(options.circuit or "idle").stem
    check_outputs(options.output or free_name(stem, "counts"), options.report, force=options.force)
    if options.experiment is None:
        random = options.num_settings and options.method != "polar"
        options.experiment = "low-rank" if random else _DESIGNS.get(options.method, "low-rank")
    if options.detach and options.experiment == "compilation":
        raise ValueError("--detach cannot apply to compilation, whose rounds depend on each other.")
    experiment = _experiment(options)
    if checked(experiment, options) and (data := measured(experiment, options, stem)) is not None:
        finish(data, options, stem, seed=experiment.experiment_options.seed)


def _experiment(options: Namespace) -> Any:
    name, arguments = options.experiment, _own_arguments(options)
    if (options.circuit is None) != (name == "idle"):
        raise ValueError("Name the circuit's file, or with --experiment idle, name none.")
    if name == "idle":
        process: Any = Idle(size := len(options.qubits or [0]))
    else:
        process = read_circuit(options.circuit)
        size = as_process(process, options.qubits, keep_outcomes=name == "instrument").num_qubits
    require_qubits(options.circuit or "--qubits", size)
    target: Any = "auto"
    if options.target is not None:
        target = chosen_target(options.target, 2**size, instrument=name == "instrument")
    if name == "amplified":
        refuse_options(options, reading=False)
    elif name == "idle" and options.target is not None and target is not None:
        raise ValueError("Idle qubits have the identity as their target. Leave --target out.")
    elif name == "lindblad":
        process = Repeat(process)
        if not isinstance(target, str | None):
            if (unitary := as_unitary(target)) is None:
                raise ValueError("The target of a repeated gate must be unitary. Name the gate.")
            target = Lindbladian.from_unitary(unitary, 1.0)
    elif name == "blockwise" and options.rank:
        arguments["rank"] = options.rank
    experiment = find(EXPERIMENTS[name])(
        process,
        find_backend(options.backend),
        options.qubits,
        target=target,
        seed=as_integer_seed(options.seed),
        mitigate_readout=not options.no_mitigation,
        **arguments,
    )
    experiment.analysis.set_options(method=analysis_for(options).options.method)
    return experiment


def _own_arguments(options: Namespace) -> dict[str, Any]:
    arguments = {}
    for flag, names in _ARGUMENTS.items():
        if (value := getattr(options, flag)) is not None:
            if options.experiment not in names:
                raise ValueError(
                    f"--{flag.replace('_', '-')} applies only to --experiment {' or '.join(names)}."
                )
            arguments[names[options.experiment]] = value
    return arguments
