"""What one circuit prepares and measures, and its description in the circuit's metadata."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from ..data.bases import ProductBases
from ..data.metadata import CALIBRATION_ROLE, SETTING_ROLE, encode_complex
from ..data.states import ProductStates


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


def _describe(stage: Any, action: Any) -> Any:
    if isinstance(stage, QuantumCircuit):
        return {"whole": encode_complex(action(stage).data)}
    return list(map(str, stage)) if is_labels(stage) else {"product": encode_complex(stage)}
