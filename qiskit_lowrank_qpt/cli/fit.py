"""``lowrank-qpt fit``: from files of counts to a result."""

import itertools
from argparse import Namespace
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from ..amplified.data import SequenceData
from ..data.instrument_data import InstrumentData
from ..data.provenance import merged_provenance
from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData
from ..files.kinds import Kind
from ..files.read import read_file
from ..files.run import Run
from ..files.tables.headers import IGNORED, LOST
from ..files.tables.options import TableOptions
from ..models.readings import of_kind, readings
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..operators.instrument import Instrument
from .analyse import analyse, chosen_method, chosen_target, show
from .outputs import check_outputs
from .sequences import fit_folder, fit_sequences

# Targets whose fidelity is this close to one differ only by rounding.
_SAME_TARGET = 1e-6


def execute(options: Namespace) -> None:
    """Run the subcommand."""
    check_outputs(options.output, options.report, force=options.force)
    if any(Path(path).is_dir() for path in options.counts):
        return fit_folder(options)
    declared = {"postselected": options.postselected, "mitigated": options.mitigated}
    runs = [_read(path, options.sheet, options, **declared) for path in options.counts]
    if any(type(run.data).__name__ == "DeviceData" for run in runs):
        return _fit_map(runs, options)
    if all(isinstance(run.data, SequenceData) for run in runs):
        return fit_sequences([run.data for run in runs], options)  # type: ignore[misc]
    _check_mergeable(options.counts, runs)
    if options.gate or options.exact or options.columns:
        raise ValueError(
            "--gate, --exact and --columns apply to gate sequences. A table takes --target and "
            "--column."
        )
    if options.calibration is not None and options.no_mitigation:
        raise ValueError("--calibration and --no-mitigation contradict each other. Pass one.")
    if options.calibration is None and options.calibration_sheet is not None:
        raise ValueError("--calibration-sheet needs its workbook. Name it with --calibration.")
    data = reduce(add, (run.data for run in runs))
    if not (series := isinstance(data, TimeSeriesData)) and options.time_offset:
        raise ValueError("--time-offset needs a table with a column of times. Leave it out.")
    if options.correlated_readout and options.calibration is None:
        raise ValueError("--correlated-readout needs the calibration's counts. Pass --calibration.")
    run = Run(
        data=data,
        target=_saved_target(runs)
        if options.target is None
        else chosen_target(options.target, data.dim, instrument=isinstance(data, InstrumentData)),
        method=chosen_method(options, runs[0].method, series),
        seed=runs[0].seed if options.seed is None else options.seed,
        experiment=runs[0].experiment if len({run.experiment for run in runs}) == 1 else None,
        compiled_as=runs[0].compiled_as,
        warnings=tuple(warning for run in runs for warning in run.warnings),
        provenance=merged_provenance(*((run.provenance, len(run.data)) for run in runs)),
    )
    if options.calibration is not None:
        run = _calibrated(run, options)
    elif not options.no_mitigation:
        run = replace(run, readout=_saved_readout(runs))
    show(analyse(run, options), options)


def _fit_map(runs: list[Any], options: Namespace) -> None:
    from .map import analyse_device, refuse_map_options

    refuse_map_options(options)
    if len(runs) > 1:
        raise ValueError("The map of a device is fitted alone. Pass only its file.")
    analyse_device(runs[0].data, options)


def _read(path: str, sheet: str | None, options: Namespace, **more: Any) -> Run:
    shared = {
        name: getattr(options, name) for name in ("bit_order", "shots", "decimal", "encoding")
    }
    columns: dict[str, Any] = dict(options.column)
    for name in columns.keys() & {LOST, IGNORED}:
        columns[name] = [header for ours, header in options.column if ours == name]
    table = TableOptions(columns=columns, sheet=sheet, **shared, **more)
    usual = None if options.columns is None else Kind.SEQUENCES
    return read_file(path, usual, options=table, header=options.columns)


def _check_mergeable(paths: list[str], runs: list[Run]) -> None:
    files = [(path, run.data) for path, run in zip(paths, runs, strict=True)]
    for (first, one), (second, other) in itertools.combinations(files, 2):
        if (kinds := (_kind(one), _kind(other)))[0] != kinds[1]:
            raise ValueError(
                f"{first} holds {kinds[0]}, but {second} holds {kinds[1]}. Fit together only "
                "files of one kind, from one process."
            )
        if one == other:
            raise ValueError(
                f"{first} and {second} hold the same counts, which would shrink the error bar "
                "without cause. Pass only one."
            )


def _kind(data: Any) -> str:
    if isinstance(data, TimeSeriesData):
        return f"a series of {_kind(data.process_data)}"
    if isinstance(data, SequenceData):
        return "gate sequences"
    if isinstance(data, InstrumentData):
        return f"{data.num_outcomes} mid-circuit outcomes with {_kind(data.merged)}"
    counted = "weights without shots" if readings(data).shots is None else "counts"
    kind = of_kind(data, counted, "expectation values")
    return f"{kind} in dimension {data.dim}"


def _saved_target(runs: list[Run]) -> Any:
    targets: list[Any] = [run.target for run in runs if run.target is not None]
    if not all(_same(target, targets[0]) for target in targets[1:]):
        raise ValueError(
            "The files were saved with different targets. If they do measure one process, "
            "name it with --target."
        )
    return targets[0] if targets else None


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, LowRankChannel) and isinstance(second, LowRankChannel):
        return process_fidelity(first, second) > 1 - _SAME_TARGET
    if isinstance(first, Instrument) and isinstance(second, Instrument):
        return first.is_close(second)
    return bool(first == second)


def _saved_readout(runs: list[Run]) -> ReadoutModel | None:
    """Return the calibration that was saved with the counts, pooled over the files."""
    models = [run.readout for run in runs if run.readout is not None]
    if not models or len(runs) == 1:
        return runs[0].readout
    alike = (model for model in models if model.correlated == models[0].correlated)
    shots = np.array([model.shots for model in alike if model.shots is not None])
    if len(shots) < len(runs):
        raise ValueError(
            "Only some of the files hold a measured readout calibration of one kind. Pass one for "
            "all with --calibration, or pass --no-mitigation."
        )
    seen = np.sum(np.array([model.matrices for model in models]) * shots[:, :, None], axis=0)
    pooled = ReadoutModel(seen / shots.sum(axis=0)[:, None], shots.sum(axis=0))
    return pooled.with_warnings(warning for model in models for warning in model.warnings)


def _calibrated(run: Run, options: Namespace) -> Run:
    path = options.calibration
    calibration = _read(path, options.calibration_sheet, options)
    if calibration.data.dim != run.data.dim:
        raise ValueError(
            f"The calibration {path} has {calibration.data.num_qubits} qubit(s), but the counts "
            f"have {run.data.num_qubits}. Calibrate the same qubits."
        )
    if calibration.readout is None and calibration.data == run.data:
        raise ValueError(
            f"The calibration {path} holds the counts themselves. Give counts that were taken "
            "with no process."
        )
    try:
        # The counts of a saved run went through its process. Its calibration lies beside them.
        readout = calibration.readout or ReadoutModel.from_data(
            calibration.data, correlated=options.correlated_readout
        )
        if options.correlated_readout and readout.num_qubits > 1 and not readout.correlated:
            raise ValueError("It keeps only a matrix for each qubit. Pass a table of its counts.")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    return replace(run, readout=readout, warnings=run.warnings + calibration.warnings)
