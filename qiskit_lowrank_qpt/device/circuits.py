"""The circuits of one round: every coupler in it is amplified at the same time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import SXGate

from ..amplified import design
from ..amplified.circuits import AmplifiedBuilder
from ..amplified.data import GATE, PULSE
from ..circuits.device import Device
from ..circuits.process import Process
from ..circuits.reported import reported_infidelity
from ..circuits.setting import Setting
from ..data.job_stamps import DURATIONS
from ..data.metadata import METADATA_KEY, METADATA_VERSION
from ..data.parts import PARTS
from .chip import Coupler, Pair


class Round:
    """Couplers that share no qubit, and their design on ``target``.

    All pairs of a circuit have the same depth and the same number of pulses, so that none idles.
    Their states, angles and bases are independent. Where circuits are ``scheduled``, as on any real
    device, each gate lasts until the slowest of the round has ended.
    """

    def __init__(
        self,
        couplers: Sequence[Coupler],
        target: Any,
        size: int,
        longest: int | None,
        rng: np.random.Generator,
        run: str,
        *,
        scheduled: bool = True,
    ) -> None:
        self.couplers, self._target, self._run = couplers, target, run
        self._scheduled = scheduled
        self.qubits = [qubit for coupler in couplers for qubit in coupler.qubits]
        pulses = [
            reported_infidelity(target, [("sx", (q,)) for q in one.qubits]) for one in couplers
        ]
        self.infidelities = np.array([[one.reported or 0.0 for one in couplers], pulses])
        longest = longest or design.longest_depth(float(np.median(self.infidelities.sum(axis=0))))
        self.steps = design.random_steps(len(self.qubits), size, longest, rng)

    def metadata(self, index: int) -> dict[str, Any]:
        """Return the metadata of a circuit, with a part for each coupler."""
        step = self.steps[index]
        parts = [
            {
                "qubits": list(coupler.qubits),
                "clbits": [at, at + 1],
                "prepare": step["prepare"][at : at + 2],
                "measure": step["measure"][at : at + 2],
                "layer": [row[at : at + 2] for row in step["layer"]],
                DURATIONS: self._durations[coupler.pair],
            }
            for at, coupler in zip(range(0, len(self.qubits), 2), self.couplers, strict=True)
        ]
        shared = {"role": design.AMPLIFIED_ROLE, "version": METADATA_VERSION, "run": self._run}
        shared |= {name: step[name] for name in ("depth", "with_gate")}
        return {METADATA_KEY: {**shared, "index": index, "total": len(self.steps), PARTS: parts}}

    def circuit(self, index: int) -> QuantumCircuit:
        """Return a circuit on the whole device."""
        step = self.steps[index]
        setting = Setting(step["prepare"], step["measure"], step, role=design.AMPLIFIED_ROLE)
        circuit = self._builder.build(setting)
        circuit.metadata = self.metadata(index)
        return circuit

    def largest(self) -> int:
        """Return the index of the circuit with the most gates."""
        sizes = [one["depth"] * (2 * len(one["layer"]) + one["with_gate"]) for one in self.steps]
        return int(np.argmax(sizes))

    @cached_property
    def _durations(self) -> dict[Pair, dict[str, float]]:
        if self._scheduled:
            return dict.fromkeys((one.pair for one in self.couplers), self._builder.durations())
        device = Device(self._target, max(self.qubits) + 1)
        return {one.pair: _own_durations(one, device) for one in self.couplers}

    @cached_property
    def _builder(self) -> AmplifiedBuilder:
        layer, places = QuantumCircuit(len(self.qubits)), tuple(range(len(self.qubits)))
        for at, coupler in enumerate(self.couplers):
            layer.append(coupler.operation, [2 * at, 2 * at + 1])
        process = Process(layer, tuple(self.qubits), places, places)
        return AmplifiedBuilder(process, Device(self._target, max(self.qubits) + 1), self.qubits)


def _own_durations(coupler: Coupler, device: Device) -> dict[str, float]:
    gate = [device.place(coupler.operation, coupler.qubits)]
    pulse = [device.place(SXGate(), [qubit]) for qubit in coupler.qubits]
    return device.durations({GATE: gate, PULSE: pulse})
