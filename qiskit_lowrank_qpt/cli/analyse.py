"""What ``demo``, ``run`` and ``fit`` share: from a run to a printed and saved result."""

import dataclasses
import json
from argparse import Namespace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from ..circuits.process import as_process
from ..data.time_series import TimeSeriesData
from ..files.archive import save
from ..files.processes import read_instrument, read_target
from ..files.run import Run
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from ..inference.reconstruct import reconstruct
from ..inference.result import Result, with_run_warnings
from ..operators.channel import LowRankChannel, as_target
from ..support.notices import for_command
from ..support.registry import find
from .arguments import METHODS
from .outputs import emit, note
from .wording import summary_text, with_flags


def chosen_method(options: Namespace, saved: Method | None = None, series: bool = False) -> Any:
    """Return the method of ``--method``, or else the ``saved`` one, with the options' changes."""
    if series and not (options.method or options.rank or options.robust):
        return saved
    method: Any = saved or MaximumLikelihood()
    if options.method is not None:
        method = find(METHODS[options.method])()
    changes = {"rank": options.rank, "robust": options.robust or None}
    changes = {name: value for name, value in changes.items() if value is not None}
    if type(method).__name__ == METHODS["polar"] and options.rank == 1:
        del changes["rank"]
    for name in changes:
        if not hasattr(method, name):
            raise ValueError(
                f"--{name} does not apply to {type(method).__name__}. Leave it out, or pass "
                "--method likelihood."
            )
    return dataclasses.replace(method, **changes)


def chosen_target(name: str, dim: int, *, any_size: bool = False, instrument: bool = False) -> Any:
    """Return the process that ``--target`` names."""
    if name.lower() == "none":
        return None
    if instrument:
        return read_instrument(name, dim)
    target = read_target(name, dim)
    if isinstance(target, Gate) and 2**target.num_qubits < dim and not any_size:
        raise ValueError(
            f"The target {name} acts on {target.num_qubits} qubit(s), but the process has "
            f"dimension {dim}. Say where it acts, as in "
            f"{name}:{','.join(map(str, range(target.num_qubits)))}."
        )
    # A transpiled circuit is as wide as its device, and its layout says where the process is.
    target = as_process(target).ideal() if isinstance(target, QuantumCircuit) else target
    return LowRankChannel.from_qiskit(target) if any_size else as_target(target, dim)


def analyse(run: Run, options: Namespace) -> Any:
    """Fit ``run``, and keep the result."""
    arguments: Any = {"method": run.method, "readout": run.readout, "seed": run.seed}
    if isinstance(run.data, TimeSeriesData):
        from ..lindblad.reconstruct import reconstruct_steps

        offset = {"yes": True, "no": False}.get(getattr(options, "time_offset", ""), "auto")
        result = reconstruct_steps(run.data, run.target, time_offset=offset, **arguments)
    else:
        result = reconstruct(run.data, target=run.target, **arguments)
    result = with_run_warnings(result, run.warnings)
    recorded = {name: getattr(run, name) for name in ("experiment", "provenance", "compiled_as")}
    result = dataclasses.replace(result, **recorded)
    keep(result, options)
    return result


def keep(result: Result, options: Namespace) -> None:
    """Write the files that the options ask for."""
    if options.output is not None:
        save(result, options.output)
        note(f"Saved the result, with its counts, in {options.output}.")
    if options.report is not None:
        from ..plotting.report import write_worded_report

        write_worded_report(with_flags(result), options.report, None, for_command)
        note(f"Wrote the report {options.report}.")


def show(result: Any, options: Namespace, **more: Any) -> None:
    """Print the summary, or JSON with ``more`` entries."""
    if options.json:
        entries = json.loads(with_flags(result).to_json())
        emit(json.dumps(entries | more, indent=2))
    else:
        emit(summary_text(result, options.full))
