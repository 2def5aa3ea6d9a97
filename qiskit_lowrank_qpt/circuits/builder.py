"""The one circuit builder: preparation, process and measurement, joined without transpiling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, ClassicalRegister, Measure

from ..data.bases import ProductBases
from ..data.metadata import CALIBRATION_ROLE, GATE, METADATA_KEY, METADATA_VERSION, RECORDED_KEY
from ..data.states import INPUT_TOLERANCE, ProductStates
from ..support.checks import Array
from ..support.notices import Notice, notices
from .as_written import gate_names, kept_measurements, listed, lost_outcomes
from .device import Compiled, Device
from .process import Process, as_process
from .reported import Placed, dead_gates
from .setting import Setting, describe, is_labels


class CircuitBuilder:
    """Builds the circuit of any `Setting`, from parts that are each compiled once.

    Args:
        process: The process.
        device: Where the circuits run.
        qubits: The device qubit of each of the process's qubits, then those of any ancillas.
            Settings act on the prepared qubits, then on the ancillas, and all are measured.

    Attributes:
        inputs: The device qubits that are prepared.
        outputs: The device qubits that are measured, after any routing.
        entangling_gates: The names of the gates on several qubits that settings have used so far.
    """

    def __init__(self, process: Process, device: Device, qubits: Sequence[int]) -> None:
        self._process, self._device, self._qubits = process, device, list(qubits)
        self._ancillas = list(range(process.circuit.num_qubits, len(qubits)))
        self.inputs = [qubits[index] for index in (*process.inputs, *self._ancillas)]
        self._touched = set(qubits)
        self.entangling_gates: set[str] = set()
        self._warnings: dict[str, Notice] = {}
        self._used: set[Placed] = set()
        # Keyed by identity. Each entry holds its circuit, so that no identity is used again.
        self._parts: dict[Any, Any] = {}
        self._body, self._template, self.outputs = self._compile(process.circuit)
        device.require_measurable(self.outputs)
        bits = self._template.cregs[0]
        self._readout = [
            device.place(Measure(), [qubit], [bit])
            for qubit, bit in zip(self.outputs, bits, strict=True)
        ]
        readouts = device.durations({str(at): [one] for at, one in enumerate(self._readout)})
        if len(set(readouts.values())) > 1:
            # A scheduler would let a quickly read qubit wait before its rotation, and so dephase.
            self._readout.insert(0, device.place(Barrier(len(self.outputs)), self.outputs))

    @property
    def spare_qubits(self) -> list[int]:
        """The device qubits outside the experiment that routing has used so far."""
        return sorted(self._touched - set(self._qubits))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What is wrong with the circuits that were built so far."""
        used = self._used | {("measure", (qubit,)) for qubit in self.outputs}
        return notices([dead_gates(self._device.target, used), *self._warnings.values()])

    @property
    def process_gates(self) -> list[Placed]:
        """The instructions that run as the process, with their device qubits."""
        return self._device.placed(self._body)

    def reported_infidelity(self) -> float:
        """Return the process infidelity that the backend's own errors imply."""
        return self._device.infidelity(self._body)

    def durations(self) -> dict[str, float]:
        """Return the seconds that the process takes, under its label, if that is known."""
        return self._device.durations({GATE: self._body})

    @property
    def compiled_as(self) -> str | None:
        """The gates that run as the process, if they are not those that were written."""
        names = gate_names(self._body)
        return None if names == gate_names(self._process.circuit.data) else listed(names)

    def build(self, setting: Setting, **recorded: Any) -> QuantumCircuit:
        """Return the circuit of ``setting``, with it and ``recorded`` in the metadata."""
        circuit = self._device.finished(self._filled(setting))
        circuit.metadata = {
            METADATA_KEY: {
                **describe(setting),
                **recorded,
                "version": METADATA_VERSION,
                "qubits": list(self.outputs),
                "clbits": list(range(len(self.outputs))),
            }
        }
        if (bits := self._process.recorded) is not None and setting.role != CALIBRATION_ROLE:
            own = (self._process.circuit.clbits[bit] for bit in bits)
            places = [self._template.find_bit(bit).index for bit in own]
            circuit.metadata[METADATA_KEY][RECORDED_KEY] = places
        return circuit

    def _filled(self, setting: Setting) -> QuantumCircuit:
        """Return the circuit of ``setting``, without its metadata."""
        body, template = self._body, self._template
        prepared = self.inputs
        if setting.role == CALIBRATION_ROLE:
            body, prepared = [], self.outputs
        elif setting.process is not None:
            body, template = self._other_process(setting.process)
        first = self._stage(setting.preparation, prepared, preparing=True)
        last = self._stage(setting.measurement, self.outputs, preparing=False)
        return self._circuit(template, first, body, last, self._readout)

    @staticmethod
    def _circuit(template: QuantumCircuit, *parts: list[CircuitInstruction]) -> QuantumCircuit:
        circuit = template.copy_empty_like()
        for part in parts:
            for instruction in part:
                circuit._append(instruction)  # Qiskit's documented fast path, for checked input
        return circuit

    def _compile(
        self, circuit: QuantumCircuit
    ) -> tuple[list[CircuitInstruction], QuantumCircuit, list[int]]:
        """Return the fenced instructions of a process, an empty circuit for it, and its outputs."""
        # The ancillas are in the circuit, so that routing which passes through them is followed.
        widened = QuantumCircuit(len(self._qubits), global_phase=circuit.global_phase)
        widened.add_register(*circuit.cregs)
        widened.compose(circuit, range(circuit.num_qubits), circuit.clbits, inplace=True)
        compiled = self._note(self._device.process(widened, self._qubits))
        kept = self._process.recorded is not None
        unmeant = None if kept else kept_measurements(circuit)
        replaced = self._device.replaced(circuit, compiled)
        found = notices([replaced, unmeant, lost_outcomes(circuit, kept)])
        self._warnings = {one.code: one for one in found} | self._warnings
        outputs = [compiled.positions[index] for index in (*self._process.outputs, *self._ancillas)]
        fenced = sorted(compiled.touched | set(self._qubits))
        fence = self._device.place(Barrier(len(fenced)), fenced)
        name = "tomography"
        while any(register.name == name for register in circuit.cregs):
            name += "_"
        ours = ClassicalRegister(len(outputs), name)
        template = QuantumCircuit(self._device.register, ours, *circuit.cregs, name="tomography")
        for variable in circuit.iter_declared_vars():
            template.add_uninitialized_var(variable)
        return [fence, *self._device.fenced(compiled.instructions), fence], template, outputs

    def _other_process(
        self, circuit: QuantumCircuit
    ) -> tuple[list[CircuitInstruction], QuantumCircuit]:
        if id(circuit) not in self._parts:
            if circuit.num_qubits != self._process.circuit.num_qubits:
                raise ValueError("Every process of one experiment must have the same qubits.")
            body, template, outputs = self._compile(as_process(circuit).circuit)
            if outputs != self.outputs:
                raise ValueError(
                    f"Routing leaves one circuit on the qubits {self.outputs} and another on "
                    f"{outputs}, so one readout calibration cannot serve both. Choose "
                    "physical_qubits that are coupled wherever the circuits have a gate."
                )
            self._parts[id(circuit)] = (body, template, circuit)
        return self._parts[id(circuit)][0], self._parts[id(circuit)][1]

    def _stage(self, stage: Any, qubits: list[int], *, preparing: bool) -> list[CircuitInstruction]:
        size = stage.num_qubits if isinstance(stage, QuantumCircuit) else len(stage)
        if size != len(qubits):
            raise ValueError(
                f"A setting's {'preparation' if preparing else 'measurement'} acts on {size} "
                f"qubits, but the experiment has {len(qubits)}."
            )
        key: tuple[Any, ...]
        if isinstance(stage, QuantumCircuit):
            key = (id(stage), preparing, *qubits)
            if key not in self._parts:
                compile_stage = self._device.preparation if preparing else self._device.rotation
                compiled = self._note(compile_stage(stage, qubits)).instructions
                self.entangling_gates |= {item.name for item in compiled if len(item.qubits) > 1}
                self._parts[key] = (self._device.shielded(compiled), stage)
            return list(self._parts[key][0])
        labelled = is_labels(stage)
        instructions = []
        for qubit, entry in zip(qubits, stage, strict=True):
            key = (qubit, preparing, entry if labelled else np.asarray(entry, complex).tobytes())
            if key not in self._parts:
                matrix = _preparing_gate(entry) if preparing else _measuring_gate(entry)
                self._parts[key] = self._device.shielded(self._device.one_qubit(matrix, qubit))
            instructions += self._parts[key]
        return instructions

    def _note(self, compiled: Compiled) -> Compiled:
        self._touched |= compiled.touched
        self._used.update(self._device.placed(compiled.instructions))
        return compiled


def _preparing_gate(state: Any) -> Array:
    ket = ProductStates.from_labels([[state]]).kets[0, 0] if isinstance(state, str) else state
    if np.shape(ket) != (2,) or abs(np.linalg.norm(ket) - 1) > INPUT_TOLERANCE:
        raise ValueError(f"A qubit's preparation must be a label or a unit ket, not {state!r}.")
    top, bottom = np.asarray(ket, complex) / np.linalg.norm(ket)
    if top == 0:
        return np.array([[0, 1], [1, 0]], complex)
    return np.array([[top, -np.conj(bottom)], [bottom, np.conj(top)]])


def _measuring_gate(basis: Any) -> Array:
    if isinstance(basis, str):
        return np.array(ProductBases.from_labels([[basis]]).rotations[0, 0])
    matrix = np.asarray(basis, complex)
    if matrix.shape != (2, 2) or not np.allclose(matrix @ matrix.conj().T, np.eye(2)):
        raise ValueError(f"A qubit's measurement must be a label or a unitary, not {basis!r}.")
    return matrix
