"""What ``demo``, ``run`` and ``fit`` share: from a run to a printed and saved result."""

import dataclasses
import json
import math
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
from ..inference.channel_summary import differs_from_target
from ..inference.reconstruct import reconstruct
from ..inference.reconstruction import Reconstruction
from ..inference.result import Result, with_run_warnings
from ..models.readings import readings
from ..operators.channel import LowRankChannel, as_target
from ..support.registry import find
from .advice import with_flags
from .arguments import METHODS
from .outputs import emit, note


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
    result = dataclasses.replace(result, experiment=run.experiment, provenance=run.provenance)
    keep(result, options)
    return result


def keep(result: Result, options: Namespace) -> None:
    """Write the files that the options ask for."""
    if options.output is not None:
        save(result, options.output)
        note(f"Saved the result, with its counts, in {options.output}.")
    if options.report is not None:
        from ..plotting.report import write_report

        write_report(with_flags(result), options.report)
        note(f"Wrote the report {options.report}.")


def show(result: Any, options: Namespace, **more: Any) -> None:
    """Print the summary, or JSON with ``more`` entries."""
    result = with_flags(result)
    as_json: Any = _as_json if isinstance(result, Reconstruction) else _series_json
    as_json = shared_json if hasattr(result, "instrument") else as_json
    emit(json.dumps(as_json(result) | more, indent=2) if options.json else result.summary())


def shared_json(result: Result) -> dict[str, Any]:
    """Return the entries that the JSON of every kind of result has."""
    return {
        "num_qubits": result.data.num_qubits,
        "num_settings": len(result.data),
        **with_errors("process_fidelity", result.process_fidelity),
        **with_errors("average_gate_fidelity", result.average_gate_fidelity),
        "misfit": _finite(result.goodness_of_fit and result.goodness_of_fit.ratio),
        "misfit_std": _finite(result.goodness_of_fit and result.goodness_of_fit.ratio_std),
        "experiment": result.experiment,
        "mitigated": result.mitigated,
        "converged": result.converged,
        "warnings": list(result.warnings),
        "warning_codes": [warning.code for warning in result.warnings],
        "seed": result.seed,
        "version": result.version,
    }


def _as_json(result: Reconstruction) -> dict[str, Any]:
    shots, goodness = readings(result.data).shots, result.goodness_of_fit
    *by_weight, by_white = map(_finite, result.errors.get("weights", [None] * (result.rank + 1)))
    return {
        **shared_json(result),
        **with_errors("mean_loss", result.mean_loss),
        **with_errors("fidelity_given_survival", result.fidelity_given_survival),
        **_each("transmissions", result.transmissions),
        "total_shots": None if shots is None else int(shots.sum()),
        "method": type(result.method).__name__,
        "rank": result.rank,
        "fidelity_method": result.fidelity_method,
        "kraus_weights": result.channel.weights.tolist(),
        "kraus_weights_std": by_weight,
        "depolarizing": result.channel.depolarizing,
        "depolarizing_std": by_white,
        "channel_error": _finite(result.channel_error),
        "differs_from_target": differs_from_target(result),
        "held_out_kl": _finite(goodness and goodness.held_out_kl),
        "rows_set_aside": None if result.corruption is None else result.corruption.rows.tolist(),
    }


def _series_json(result: Any) -> dict[str, Any]:
    counts, qubits = result.data.process_data, result.data.num_qubits is not None
    return {
        **shared_json(result),
        **with_errors("step_fidelity", result.step_fidelity),
        **with_errors("mean_loss", result.mean_loss),
        **with_errors("time_offset", result.time_offset),
        **_each("hamiltonian", result.coefficients if qubits else {}),
        **_each("rates", result.rates),
        **_each("t1", result.t1 if qubits else []),
        **_each("t2", result.t2 if qubits else []),
        "times": result.data.positive_times.tolist(),
        "time_unit": result.data.unit,
        "total_shots": int(counts.shots.sum()) if counts.has_shots else None,
        "method": type(result.method).__name__,
        "rank": result.rank,
    }


def _each(name: str, numbers: Any) -> dict[str, Any]:
    """Return a list or a dictionary of ufloats as two, of values and of standard errors."""
    if isinstance(numbers, dict):
        lists = _each(name, list(numbers.values()))
        return {key: dict(zip(numbers, values, strict=True)) for key, values in lists.items()}
    return {
        name: [_finite(one.n) for one in numbers],
        f"{name}_std": [_finite(one.s) for one in numbers],
    }


def with_errors(name: str, number: Any) -> dict[str, float | None]:
    """Return a ufloat or None as two entries, the second of which is its standard error."""
    value, std = (None, None) if number is None else (number.nominal_value, number.std_dev)
    return {name: _finite(value), f"{name}_std": _finite(std)}


def _finite(value: Any) -> float | None:
    """Return a number that JSON can hold, or None."""
    return None if value is None or not math.isfinite(value) else float(value)
