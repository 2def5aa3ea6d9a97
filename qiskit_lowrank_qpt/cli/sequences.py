"""The command for amplified runs, and for other files of gate sequences."""

import json
from argparse import Namespace
from dataclasses import asdict, replace
from functools import reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np

from ..amplified.data import GATE, SequenceData
from ..amplified.read import quiet_sequences
from ..amplified.reconstruct import reconstruct_gate_set
from ..amplified.result import GateReconstruction, GateSetReconstruction
from .advice import with_flags
from .analyse import chosen_target, keep, shared_json, with_errors
from .arguments import EXPERIMENTS

_CHANNEL_OPTIONS = (
    "method rank robust no_mitigation correlated_readout calibration calibration_sheet"
)
_TABLE_OPTIONS = "bit_order column decimal sheet encoding shots postselected mitigated time_offset"


def refuse_options(options: Namespace, *, reading: bool) -> None:
    """Refuse options that would change nothing in a fit of sequences."""
    for name in (_CHANNEL_OPTIONS + f" {_TABLE_OPTIONS}" * reading).split():
        if getattr(options, name, None):
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to gate sequences, whose one fit "
                "always includes the readout. Leave it out."
            )


def fit_sequences(options: Namespace) -> None:
    """Run ``fit`` on files of sequences."""
    refuse_options(options, reading=True)
    parts = [quiet_sequences(path) for path in options.counts]
    if any(first == second for first, second in combinations(parts, 2)):
        raise ValueError("Two of the files hold the same counts. Pass each run once.")
    try:
        data = reduce(add, parts)
    except ValueError as error:
        raise ValueError(f"{', '.join(options.counts)}: {error}") from None
    targets = {label: chosen_target(name, data.dim, any_size=True) for label, name in options.gate}
    if options.target is not None:
        if GATE not in data.uses():
            raise ValueError("--target names one gate. For sequences, pass --gate LABEL=GATE.")
        targets[GATE] = chosen_target(options.target, data.dim)
    analyse_sequences(data, options, targets)


def analyse_sequences(data: SequenceData, options: Namespace, targets: Any = None) -> None:
    """Fit ``data``, write the files that the options ask for, and print the result."""
    result = reconstruct_gate_set(data, targets)
    if GATE in result.gates:
        result = replace(result.gates[GATE], experiment=EXPERIMENTS["amplified"])
    keep(result, options)
    result = with_flags(result)
    print(json.dumps(_as_json(result), indent=2) if options.json else _summary(result))


def _summary(result: GateSetReconstruction) -> str:
    """Return the summary, whose next step is one that the command can take."""
    text = result.summary().replace("result.correction", "`lowrank-qpt export --correction`")
    return text.replace("target=result.target", "the plain gate as --target")


def _as_json(result: GateSetReconstruction) -> dict[str, Any]:
    ends = dict(
        zip(("preparation_errors", "readout_errors"), np.split(result.chances, [1], 2), strict=True)
    )
    ends["preparation_errors"] = ends["preparation_errors"][..., 0]
    return {
        **shared_json(result),
        "total_shots": int(result.data.shots.sum()),
        "rank": getattr(result, "rank", None),
        **{
            name + end: pair[at].tolist()
            for name, pair in ends.items()
            for at, end in enumerate(("", "_std"))
        },
        "gates": {label: _gate_json(gate) for label, gate in result.gates.items()},
    }


def _gate_json(gate: GateReconstruction) -> dict[str, Any]:
    budget = asdict(gate.error_budget())
    errors, twirled = budget.pop("std"), gate.twirled_errors()
    return {
        **with_errors("process_fidelity", gate.process_fidelity),
        **with_errors("fidelity_up_to_z", gate.fidelity_up_to_z),
        "channel_error": gate.channel_error,
        **_listed("z_angles", gate.z_angles),
        **{
            f"twirled_errors{end}": {label: getattr(one, part) for label, one in twirled.items()}
            for end, part in (("", "n"), ("_std", "s"))
        },
        **_listed("t1", gate.t1),
        **_listed("t2", gate.t2),
        **_listed("t2_star", gate.t2_star),
        **{
            name + end: one[name]
            for name in budget
            for end, one in (("", budget), ("_std", errors))
        },
    }


def _listed(name: str, numbers: list[Any] | None) -> dict[str, Any]:
    """Return the values and the errors of a number for each qubit, any of which may be None."""
    return {
        name + end: numbers and [None if one is None else getattr(one, part) for one in numbers]
        for end, part in (("", "n"), ("_std", "s"))
    }
