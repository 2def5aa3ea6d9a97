"""Circuits that repeat a gate and a layer, with barriers so that nothing merges or cancels."""

from collections.abc import Sequence
from itertools import chain

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import RZGate, SXGate

from ..circuits.builder import CircuitBuilder
from ..circuits.device import Device
from ..circuits.process import Process
from ..circuits.reported import reported_error
from ..circuits.setting import Setting
from ..support.checks import Array
from .data import PULSE
from .design import layers


class AmplifiedBuilder(CircuitBuilder):
    """Builds the circuit that the metadata of a `Setting` describes.

    Attributes:
        turning_gates: The names of the gates that stand for ``rz`` where the device lacks it.
    """

    def __init__(self, process: Process, device: Device, qubits: Sequence[int]) -> None:
        super().__init__(process, device, qubits)
        if self.outputs != self.inputs:
            raise ValueError(
                f"The process starts on the qubits {self.inputs} and ends on {self.outputs}, so "
                "it cannot be repeated. Choose physical_qubits that are coupled wherever it has a "
                "gate."
            )
        self.turning_gates: set[str] = set()
        # A barrier after the pulses makes the qubits play them at the same time.
        fence = device.place(Barrier(len(self.inputs)), self.inputs)
        self._pulse = [*chain(*(device.native(SXGate(), qubit) for qubit in self.inputs)), fence]

    def pulse_infidelity(self) -> float:
        """Return the process infidelity that the backend reports for a pulse on every qubit."""
        return self._device.infidelity(self._pulse)

    def readout_error(self) -> float:
        """Return the mean chance that the backend reports for misreading a qubit."""
        errors = [reported_error(self._device.target, "measure", (one,)) for one in self.inputs]
        return sum(errors) / len(errors)

    def durations(self) -> dict[str, float]:
        """Return the seconds of the process and of a pulse on every qubit, where they are known."""
        return super().durations() | self._device.durations({PULSE: self._pulse})

    def _filled(self, setting: Setting) -> QuantumCircuit:
        record = setting.metadata
        first, layer, last = map(self._layer, layers(record))
        circuit = self._circuit(self._template, first)
        step = self._circuit(self._template, self._body if record["with_gate"] else [], layer)
        repeated(circuit, step, record["depth"])
        return circuit.compose(self._circuit(self._template, last, self._readout), copy=False)

    def _layer(self, angles: Array) -> list[CircuitInstruction]:
        instructions = []
        for index, row in enumerate(angles):
            instructions += self._pulse if index else []
            for qubit, angle in zip(self.inputs, row, strict=True):
                turn = self._device.native(RZGate(float(angle)), qubit)
                self.turning_gates |= {item.name for item in turn} - {"rz"}
                instructions += turn
        return instructions


def repeated(circuit: QuantumCircuit, step: QuantumCircuit, times: int) -> None:
    """Add ``step``, which has the same qubits, to ``circuit`` so many times."""
    for instruction in list(step.data) * times:
        circuit._append(instruction)  # Qiskit's documented fast path, for checked input
