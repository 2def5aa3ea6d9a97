"""What one circuit prepares and measures, and its description in the circuit's metadata."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from ..data.bases import Bases, GeneralBases, ProductBases, join_bases
from ..data.states import GeneralStates, ProductStates, States, join_states
from ..support.checks import Array

# The key of a circuit's metadata under which all that we record stands, and its format's version.
METADATA_KEY = "lowrank_qpt"
METADATA_VERSION = 1

SETTING_ROLE, CALIBRATION_ROLE = "setting", "calibration"


@dataclass(frozen=True)
class Setting:
    """One circuit of a design.

    Attributes:
        preparation: A label ``Z+ Z- X+ X- Y+ Y-`` for each qubit, one-qubit kets (qubits, 2), or a
            circuit that makes the state from |0...0>.
        measurement: A label ``X Y Z`` for each qubit, one-qubit unitaries (qubits, 2, 2), or a
            circuit. Unitaries and circuits are applied before every qubit is measured in Z.
        metadata: Further plain values to record with the counts.
        process: A circuit to run in place of the experiment's own, on the same qubits.
        role: What the analysis should take the circuit for. The preparation and measurement are
            recorded only for ``"setting"`` and ``"calibration"``.
    """

    preparation: Any
    measurement: Any
    metadata: Mapping[str, Any] = field(default_factory=dict)
    process: QuantumCircuit | None = None
    role: str = SETTING_ROLE


def product_settings(states: ProductStates, bases: ProductBases) -> list[Setting]:
    """Return a `Setting` for each row, by its labels where it has them."""
    preparations, measurements = states.labels(), bases.labels()
    return [
        Setting(preparation, measurement)
        for preparation, measurement in zip(
            states.kets if preparations is None else preparations.tolist(),
            bases.rotations if measurements is None else measurements.tolist(),
            strict=True,
        )
    ]


def is_labels(stage: Any) -> bool:
    """Return whether a preparation or a measurement is given by labels."""
    return not isinstance(stage, QuantumCircuit) and all(isinstance(item, str) for item in stage)


def describe(setting: Setting) -> dict[str, Any]:
    """Return ``setting`` as plain JSON values, which survive any job service."""
    record = {**setting.metadata, "role": setting.role}
    if setting.role in (SETTING_ROLE, CALIBRATION_ROLE):
        record["prepare"] = _describe(setting.preparation, Statevector)
        record["measure"] = _describe(setting.measurement, Operator)
    return record


def recorded_settings(records: list[Mapping[str, Any]]) -> tuple[States, Bases]:
    """Return the states and bases that `describe` recorded."""
    preparations = [record["prepare"] for record in records]
    measurements = [record["measure"] for record in records]
    states: States
    bases: Bases
    if all(isinstance(entry, list) for entry in preparations):
        states = ProductStates.from_labels(preparations)
    else:
        states = join_states([_recorded_state(entry) for entry in preparations])
    if all(isinstance(entry, list) for entry in measurements):
        bases = ProductBases.from_labels(measurements)
    else:
        bases = join_bases([_recorded_basis(entry) for entry in measurements])
    return states, bases


def encode_complex(array: Any) -> list[Any]:
    """Return a complex array as nested lists that end in [real, imaginary]."""
    return list(np.stack([np.real(array), np.imag(array)], axis=-1).tolist())


def decode_complex(lists: list[Any]) -> Array:
    """Return the array that `encode_complex` was given."""
    return np.array(lists, dtype=float).view(complex)[..., 0]


def _describe(stage: Any, action: Any) -> Any:
    if isinstance(stage, QuantumCircuit):
        return {"whole": encode_complex(action(stage).data)}
    return list(map(str, stage)) if is_labels(stage) else {"product": encode_complex(stage)}


def _recorded_state(entry: Any) -> States:
    if isinstance(entry, list):
        return ProductStates.from_labels([entry])
    if "product" in entry:
        return ProductStates(decode_complex(entry["product"])[None])
    return GeneralStates(decode_complex(entry["whole"])[None, None])


def _recorded_basis(entry: Any) -> Bases:
    if isinstance(entry, list):
        return ProductBases.from_labels([entry])
    if "product" in entry:
        return ProductBases(decode_complex(entry["product"])[None])
    return GeneralBases(decode_complex(entry["whole"])[None])
