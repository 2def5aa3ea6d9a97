"""A backend's ``Target`` as plain arrays, which a saved map keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from qiskit.circuit import get_control_flow_name_mapping
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ..support.checks import Array
from ..support.serial import JsonFields

_TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


@dataclass(frozen=True, eq=False)
class ReportedTarget(JsonFields):
    """Qiskit's standard instructions on a device, with what was reported of them. Unknown is NaN.

    Attributes:
        instructions: By name, a row for each place: its qubits, its duration and its error.
        lifetimes: T1 and T2 (qubits, 2).
        timing: The sample time and the constraints on timing, as ``Target`` takes them.
        control_flow: The names of the statements that the device runs.
    """

    instructions: Mapping[str, Array]
    lifetimes: Array
    timing: Mapping[str, Any]
    control_flow: Sequence[str] = ()

    @classmethod
    def of(cls, target: Target) -> Self:
        """Return the record of a backend's target."""
        standard, instructions = get_standard_gate_name_mapping(), {}
        qubits = [(qubit,) for qubit in range(target.num_qubits)]
        everywhere = {1: qubits, 2: list(target.build_coupling_map().get_edges())}
        for name in sorted(standard.keys() & set(target.operation_names)):
            places = dict(target[name])
            if None in places:
                places = dict.fromkeys(everywhere.get(standard[name].num_qubits, ()), places[None])
            rows = [[*place, *_figures(own, "duration", "error")] for place, own in places.items()]
            if rows:
                instructions[name] = np.array(rows, float)
        properties = target.qubit_properties or [None] * target.num_qubits
        return cls(
            instructions,
            np.array([_figures(one, "t1", "t2") for one in properties], float),
            {name: getattr(target, name) for name in _TIMING},
            sorted(get_control_flow_name_mapping().keys() & set(target.operation_names)),
        )

    @classmethod
    def bare(cls, num_qubits: int, couplers: Sequence[Any]) -> Self:
        """Return what a device's couplers tell of it, as in a map of release 0.2.0."""
        qubits = sorted({qubit for one in couplers for qubit in one.qubits})
        single = np.array([[qubit, np.nan, np.nan] for qubit in qubits])
        instructions = dict.fromkeys(["rz", "sx", "x", "measure", "delay"], single)
        for name in {one.gate for one in couplers}:
            rows = [
                [*pair, np.nan, 0.8 * (one.reported or np.nan) if one.live else 1.0]
                for one in couplers
                for pair in (one.pair, one.pair[::-1])
                if one.gate == name
            ]
            instructions[name] = np.array(rows)
        return cls(instructions, np.full((num_qubits, 2), np.nan), {})

    def to_target(self) -> Target:
        """Return a new ``Target``."""
        properties = [QubitProperties(*map(_known, times)) for times in self.lifetimes]
        target = Target(num_qubits=len(properties), qubit_properties=properties, **self.timing)
        for name, rows in self.instructions.items():
            places = {
                tuple(map(int, row[:-2])): InstructionProperties(*map(_known, row[-2:]))
                for row in rows
            }
            target.add_instruction(get_standard_gate_name_mapping()[name], places)
        for name in self.control_flow:
            target.add_instruction(get_control_flow_name_mapping()[name], name=name)
        return target


def _figures(properties: Any, *names: str) -> list[float | None]:
    return [getattr(properties, name, None) for name in names]


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
