"""Compiling the parts of a circuit for a device. This is the only place that transpiles."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Instruction, QuantumRegister
from qiskit.circuit.library import UnitaryGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import Target, generate_preset_pass_manager
from qiskit.transpiler.exceptions import TranspilerError

from ..support.checks import Array
from ..support.notices import Notice
from .as_written import NoisyGates, replaced_gates
from .process import active_qubits
from .reported import Placed, idle_infidelity, reported_infidelity
from .timing import delay_seconds, scheduled_seconds

TRANSPILE_OPTIONS = (
    "optimization_level",
    "routing_method",
    "seed_transpiler",
    "target",
    "translation_method",
)

# Qiskit's names for sets of native one-qubit gates, the most specific first.
_EULER_BASES = {"ZSXX": ("rz", "sx", "x"), "ZSX": ("rz", "sx"), "U": ("u",), "U3": ("u3",)}


class Compiled(NamedTuple):
    """Native instructions, with where each of the original qubits ends and every qubit used."""

    instructions: list[CircuitInstruction]
    positions: list[int]
    touched: set[int]


class Device:
    """The qubits and gates of ``target``, or with None, ``width`` qubits that take any gate.

    ``options`` are among `TRANSPILE_OPTIONS`. Their optimisation level applies to preparations and
    measurements. The process is never optimised. A ``simulated`` device without a coupling map
    applies a setting's ``UnitaryGate`` as it is, so the noise of its gates stays with the process.
    For the same reason, its settings avoid the gates whose names are ``noisy``.
    ``scheduling_method`` names a stage of the backend's own, which ends every circuit's build.
    """

    def __init__(
        self,
        target: Target | None,
        width: int,
        *,
        simulated: bool = False,
        noisy: Collection[str] = (),
        scheduling_method: str | None = None,
        **options: Any,
    ) -> None:
        self.target, self._noisy = target, noisy
        # A simulator without a coupling map has as many qubits as it is asked for.
        self._coupled = target is not None and target.build_coupling_map() is not None
        self._takes_unitaries = simulated and not self._coupled
        if target is not None and target.num_qubits and width > target.num_qubits:
            raise ValueError(
                f"Qubit {width - 1} is asked for, but the backend has the qubits 0 to "
                f"{target.num_qubits - 1}. Choose other physical_qubits."
            )
        self.register = QuantumRegister(
            target.num_qubits if target and self._coupled else width, "q"
        )
        # Higher levels drop SWAPs by relabelling qubits, which moves the ends of a circuit.
        self._level = min(options.pop("optimization_level", 1), 1)
        # Synthesis must not borrow an idle qubit as a clean ancilla: it holds an input state.
        self._options = {"seed_transpiler": 0, "qubits_initially_zero": False, **options}
        self._managers: dict[tuple[Any, ...], Any] = {}
        self._last_stage = scheduling_method and generate_preset_pass_manager(
            0,
            target=target,
            initial_layout=list(range(len(self.register))) if self._coupled else None,
            scheduling_method=scheduling_method,
            **self._options,
        )

    def one_qubit(self, matrix: Array, qubit: int) -> list[CircuitInstruction]:
        """Return native instructions that apply ``matrix`` to ``qubit``."""
        if abs(np.trace(matrix)) > 2 - 1e-14:
            return []
        for name, gates in self._euler_bases.items():
            if self.target is None or all(self._supports(gate, qubit) for gate in gates):
                circuit = OneQubitEulerDecomposer(name)(matrix)
                return [item.replace(qubits=(self.register[qubit],)) for item in circuit.data]
        circuit = QuantumCircuit(1)
        circuit.append(UnitaryGate(matrix), [0])
        return self._compile(circuit, [qubit], 1).instructions

    def shielded(self, instructions: list[CircuitInstruction]) -> list[CircuitInstruction]:
        """Keep a simulator's noise off a setting's one-qubit gates, since it is the process's.

        Aer looks a gate's noise up by its label.
        """
        return [
            item.replace(operation=UnitaryGate(item.operation.to_matrix(), label="setting"))
            if self._takes_unitaries and item.name in self._noisy and len(item.qubits) == 1
            else item
            for item in instructions
        ]

    def native(self, gate: Any, qubit: int) -> list[CircuitInstruction]:
        """Return a one-qubit ``gate`` as it is, or compiled where the device lacks it."""
        if self._supports(gate.name, qubit):
            return [self.place(gate, [qubit])]
        return self.one_qubit(gate.to_matrix(), qubit)

    def process(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Compiled:
        """Compile with no optimisation, which would remove idle gates, SWAPs and CX pairs."""
        circuit = self._on_timing_grid(circuit)
        if not (self._takes_unitaries and self._noisy and self.target is not None):
            return self._compile(circuit, qubits, 0)
        gates = NoisyGates(self._noisy, self.target.operation_names)
        return self._compile(gates.hidden(circuit), qubits, 0, gates.restored)

    def replaced(self, written: QuantumCircuit, compiled: Compiled) -> Notice | None:
        """Warn where a gate with errors of its own was replaced by its definition."""
        names = self.target.operation_names if self.target and self._coupled else ()
        special = {*names, *self._noisy} - {"delay", "barrier"}
        return replaced_gates(written, compiled.instructions, special)

    def preparation(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Compiled:
        """Compile a circuit that starts from |0...0>, so that it *ends* on ``qubits``.

        Its inverse is routed from there and inverted again. Where it then starts does not matter,
        since all qubits start alike.
        """
        if self._is_local(circuit, qubits):
            return self._in_place(circuit, qubits)
        backwards = self._compile(circuit.inverse(), qubits, self._level)
        forwards = self._circuit(backwards.instructions).inverse()
        return self._translate(forwards)._replace(positions=list(qubits))

    def rotation(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Compiled:
        """Compile a circuit that must start and end on ``qubits``, where readout is calibrated."""
        if self._is_local(circuit, qubits):
            return self._in_place(circuit, qubits)
        routed = self._compile(circuit, qubits, self._level)
        returned = self._circuit(routed.instructions)
        positions = list(routed.positions)
        for index, home in enumerate(qubits):
            if (away := positions[index]) == home:
                continue
            # Down the path and back again exchanges its two ends, and moves nothing else.
            path = list(self._coupling.shortest_undirected_path(away, home))
            steps = list(pairwise(path))
            for pair in steps + steps[-2::-1]:
                returned.swap(*pair)
            positions = [{away: home, home: away}.get(place, place) for place in positions]
        return self._translate(returned)._replace(positions=list(qubits))

    def place(
        self, operation: Instruction, qubits: Sequence[int], clbits: Sequence[Any] = ()
    ) -> CircuitInstruction:
        """Return ``operation`` on these qubits, as it is."""
        return CircuitInstruction(operation, [self.register[qubit] for qubit in qubits], clbits)

    def placed(self, instructions: list[CircuitInstruction]) -> list[Placed]:
        """Return the name and the qubits of each instruction but barriers."""
        real = (item for item in instructions if item.name != "barrier")
        return [(item.name, tuple(map(self.register.index, item.qubits))) for item in real]

    def infidelity(self, instructions: list[CircuitInstruction]) -> float:
        """Return the process infidelity from the reported gate errors, and T1 and T2 in delays."""
        waits: dict[int, float] = defaultdict(float)
        for item in instructions:
            if item.name == "delay":
                seconds = delay_seconds(item.operation, self.target)
                waits[self.register.index(item.qubits[0])] += seconds or 0.0
        kept = 1 - reported_infidelity(self.target, self.placed(instructions))
        for qubit, seconds in waits.items():
            kept *= 1 - idle_infidelity(self.target, qubit, seconds)
        return 1 - kept

    def durations(self, parts: Mapping[str, list[CircuitInstruction]]) -> dict[str, float]:
        """Return the seconds that each part takes, by its label, where that is known."""
        found = {
            label: scheduled_seconds(instructions, self.register, self.target)
            for label, instructions in parts.items()
        }
        return {label: seconds for label, seconds in found.items() if seconds}

    def fenced(self, instructions: list[CircuitInstruction]) -> list[CircuitInstruction]:
        """Put a barrier after each instruction, where the backend's own stage might merge them."""
        if not self._last_stage:
            return instructions
        fences = (CircuitInstruction(Barrier(len(one.qubits)), one.qubits) for one in instructions)
        return [item for pair in zip(instructions, fences, strict=True) for item in pair]

    def finished(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a whole circuit after the backend's own stage, if it has one."""
        try:
            return self._last_stage.run(circuit) if self._last_stage else circuit
        except TranspilerError as error:
            raise ValueError(f"The backend cannot run this process: {error.message}") from error

    def require_measurable(self, qubits: Sequence[int]) -> None:
        """Refuse qubits that the device cannot measure."""
        for qubit in qubits:
            if self.target is not None and not self._supports("measure", qubit):
                raise ValueError(f"The backend cannot measure qubit {qubit}. Choose another.")

    @cached_property
    def _euler_bases(self) -> dict[str, tuple[str, ...]]:
        # Noise models seldom name `u`, so on a simulator it keeps the settings free of gate noise.
        return _EULER_BASES if self._coupled else {"U": ("u",), **_EULER_BASES}

    @cached_property
    def _coupling(self) -> Any:
        return None if self.target is None else self.target.build_coupling_map()

    def _supports(self, name: str, qubit: int) -> bool:
        return self.target is None or bool(self.target.instruction_supported(name, (qubit,)))

    def _is_local(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> bool:
        """Return whether no routing can be needed."""
        if not self._coupled:
            return True
        groups = ([qubits[circuit.find_bit(bit).index] for bit in item.qubits] for item in circuit)
        graph = self._coupling.graph
        return all(
            len(group) < 2
            or (len(group) == 2 and (graph.has_edge(*group) or graph.has_edge(*group[::-1])))
            for group in groups
        )

    def _on_timing_grid(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Round each delay to the nearest that the device can play."""
        target = self.target
        if target is None or target.dt is None or "delay" not in circuit.count_ops():
            return circuit
        rounded = circuit.copy()
        for index, item in enumerate(circuit.data):
            if (
                item.name == "delay"
                and (seconds := delay_seconds(item.operation, target)) is not None
            ):
                rounded.data[index] = item.replace(operation=Delay(grid_samples(seconds, target)))
        return rounded

    def _in_place(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Compiled:
        if self._takes_unitaries and set(circuit.count_ops()) <= {"unitary"}:
            return self._placed(circuit, list(qubits), list(qubits))
        return self._compile(circuit, qubits, self._level)

    def _circuit(self, instructions: list[CircuitInstruction]) -> QuantumCircuit:
        return QuantumCircuit.from_instructions(instructions, qubits=self.register)

    def _translate(self, circuit: QuantumCircuit) -> Compiled:
        """Bring a circuit that respects the couplings into native gates."""
        return self._compile(circuit, range(len(self.register)), self._level)

    def _compile(
        self, circuit: QuantumCircuit, qubits: Sequence[int], level: int, finish: Any = None
    ) -> Compiled:
        places = positions = list(qubits)
        if self.target is not None:
            key = (level, *(qubits if self._coupled else ()))
            if key not in self._managers:
                layout = list(qubits) if self._coupled else None
                self._managers[key] = generate_preset_pass_manager(
                    level, target=self.target, initial_layout=layout, **self._options
                )
            try:
                circuit = self._managers[key].run(circuit)
            except TranspilerError as error:
                raise ValueError(
                    f"The circuit cannot be compiled for the qubits {list(qubits)} of this "
                    f"backend: {error.message} Use instructions and qubits that it supports."
                ) from error
            if self._coupled:
                places = list(range(circuit.num_qubits))
                positions = circuit.layout.final_index_layout()
        return self._placed(finish(circuit) if finish else circuit, places, positions)

    def _placed(self, circuit: QuantumCircuit, places: list[int], positions: list[int]) -> Compiled:
        bits = dict(zip(circuit.qubits, (self.register[place] for place in places), strict=True))
        instructions = [item.replace(qubits=[bits[bit] for bit in item.qubits]) for item in circuit]
        return Compiled(instructions, positions, {places[at] for at in active_qubits(circuit)})


def grid_samples(seconds: float, device: Target) -> int:
    """Return the nearest delay, in units of ``device.dt``, after which anything may start."""
    grid = math.lcm(device.granularity, device.pulse_alignment, device.acquire_alignment)
    return int(grid * round(seconds / device.dt / grid))
