"""The JSON entries of a gate set."""

from dataclasses import asdict
from typing import Any

from ..inference.as_json import with_errors
from .exact import exact_names


def gate_set_entries(result: Any) -> dict[str, Any]:
    """Return those of a `GateSetReconstruction`, beyond what every result has."""
    return {
        "total_shots": int(result.data.shots.sum()),
        "rank": getattr(result, "rank", None),
        **with_errors("preparation_errors", result.preparation_errors),
        **with_errors("readout_errors", result.readout_errors),
        **with_errors("mean_error", result.mean_error),
        **with_errors("axis_errors", {" ".join(k): v for k, v in result.axis_errors.items()}),
        "exact": exact_names(result.data)[0],
        "gates": {label: _gate_entries(gate) for label, gate in result.gates.items()},
    }


def _gate_entries(gate: Any) -> dict[str, Any]:
    budget = asdict(gate.error_budget())
    errors = budget.pop("std")
    entries = {"channel_error": gate.channel_error}
    for name in "process_fidelity", "fidelity_up_to_z", "z_angles", "t1", "t2", "t2_star":
        entries |= with_errors(name, getattr(gate, name))
    entries |= with_errors("twirled_errors", gate.twirled_errors())
    for name, value in budget.items():
        entries |= {name: value, f"{name}_std": errors[name]}
    return entries
