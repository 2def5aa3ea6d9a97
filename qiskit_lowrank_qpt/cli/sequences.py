"""``fit`` on gate sequences, and the options that do not apply to them."""

from argparse import Namespace
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import add
from pathlib import Path
from typing import Any

from ..amplified.data import GATE, SequenceData
from ..amplified.folder import read_folder
from ..amplified.reconstruct import reconstruct_gate_set
from ..files.processes import gate_with_angles
from .analyse import chosen_target, keep, show
from .arguments import EXPERIMENTS

_CHANNEL_OPTIONS = (
    "method rank robust no_mitigation correlated_readout calibration calibration_sheet"
)
_TABLE_OPTIONS = "bit_order column decimal sheet encoding shots postselected mitigated time_offset"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json")


def refuse_options(options: Namespace, *, reading: bool, allowed: tuple[str, ...] = ()) -> None:
    """Refuse options that would change nothing in a fit of sequences."""
    for name in (_CHANNEL_OPTIONS + f" {_TABLE_OPTIONS}" * reading).split():
        if name not in allowed and getattr(options, name, None):
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to gate sequences, whose one fit "
                "always includes the readout. Leave it out."
            )


def fit_folder(options: Namespace) -> None:
    """Run ``fit`` on a folder of circuits, with tables of counts beside it or within it."""
    refuse_options(options, reading=True, allowed=("bit_order",))
    folder, *more = (Path(one) for one in options.counts if Path(one).is_dir())
    within = sorted(one for one in folder.iterdir() if one.suffix.lower() in _TABLE_SUFFIXES)
    tables = [one for one in options.counts if not Path(one).is_dir()]
    if more or not (tables or len(within) == 1):
        raise ValueError("Name one folder of circuits, and then the table of their counts.")
    parts = [read_folder(folder, one, options.bit_order) for one in tables or within]
    _fit(parts, options)


def fit_sequences(parts: list[SequenceData], options: Namespace) -> None:
    """Run ``fit`` on the sequences of some files."""
    refuse_options(options, reading=True, allowed=("encoding",))
    _fit(parts, options)


def fitted_sequences(data: SequenceData, targets: Any = None, exact: Any = ()) -> Any:
    """Return the result of the gate of an amplified run, or else that of the whole gate set."""
    result = reconstruct_gate_set(data, targets, exact=exact)
    if GATE not in result.gates:
        return result
    return replace(result.gates[GATE], experiment=EXPERIMENTS["amplified"])


def _fit(parts: list[SequenceData], options: Namespace) -> None:
    if any(first == second for first, second in combinations(parts, 2)):
        raise ValueError("Two of the files hold the same counts. Pass each run once.")
    try:
        data = reduce(add, parts)
    except ValueError as error:
        raise ValueError(f"{', '.join(options.counts)}: {error}") from None
    targets = {
        label: gate_with_angles(name) or chosen_target(name, data.dim, any_size=True)
        for label, name in options.gate
    }
    if options.target is not None:
        if GATE not in data.uses():
            raise ValueError("--target names one gate. For sequences, pass --gate LABEL=GATE.")
        targets[GATE] = chosen_target(options.target, data.dim)
    exact = [name.strip() for listed in options.exact for name in listed.split(",")]
    result = fitted_sequences(data, targets, None if exact == ["none"] else exact)
    keep(result, options)
    show(result, options)
