"""The rows of a map's two tables."""

import math
from collections.abc import Mapping
from typing import Any

from uncertainties import UFloat

from ..amplified.data import GATE
from ..amplified.result import GateReconstruction
from ..inference.result import with_std
from .chip import Coupler, ReportedQubit
from .qubits import QubitNumbers
from .terms import Term

# A qubit's numbers in the order of the table, each with the backend's figure that follows it.
_QUBIT_COLUMNS = {
    "t1": ("reported_t1", "t1"),
    "t2": ("reported_t2", "t2"),
    "t2_star": None,
    "detuning": None,
    "sx_infidelity": ("reported_sx_infidelity", "sx"),
    "sx_angle": None,
    "x_infidelity": ("reported_x_infidelity", "x"),
    "x_angle": None,
    "readout_0_as_1": None,
    "readout_1_as_0": ("reported_readout_error", "readout"),
}


def coupler_record(
    coupler: Coupler, fit: GateReconstruction, terms: list[Term], static_zz: UFloat | None
) -> dict[str, Any]:
    """Return a row of `DeviceReconstruction.table`."""
    numbers, is_old = fit.numbers[GATE], "leakage" not in fit.numbers[GATE]
    return {
        "coupler": coupler.pair,
        "gate": coupler.gate,
        **_with_bars({"infidelity": 1 - fit.process_fidelity}),
        "reported_infidelity": coupler.reported,
        **_with_bars({"coherent_fraction": with_std(*numbers["coherent_fraction"])}),
        "leading_term": terms[0].name if terms else None,
        "terms": {term.name: term.size for term in terms},
        "warnings": [warning.code for warning in fit.warnings],
        **_with_bars(
            {
                "leakage": None if is_old else with_std(*numbers["leakage"]),
                "slow_noise": None if is_old else with_std(*numbers["slow_noise"][:, -1]),
                "static_zz": static_zz,
            }
        ),
    }


def qubit_record(
    qubit: int, numbers: QubitNumbers, reported: ReportedQubit | None
) -> dict[str, Any]:
    """Return a row of `DeviceReconstruction.qubit_table`."""
    values = numbers.values | {name: numbers.time(name) for name in ("t1", "t2", "t2_star")}
    record: dict[str, Any] = {"qubit": qubit}
    for name, beside in _QUBIT_COLUMNS.items():
        record |= _with_bars({name: values.get(name)})
        if beside:
            record[beside[0]] = getattr(reported, beside[1], None) or math.nan
    return record | {"warnings": numbers.warnings}


def _with_bars(values: Mapping[str, UFloat | None]) -> dict[str, float]:
    found = {}
    for name, one in values.items():
        found[name], found[f"{name}_std"] = (math.nan,) * 2 if one is None else (one.n, one.s)
    return found
