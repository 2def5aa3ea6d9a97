"""What a map knows of each instruction of its device, as channels and as a ``Target``."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit.library import RXGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM, Choi, Operator, SuperOp, partial_trace
from qiskit.transpiler import InstructionProperties, Target

from ..amplified.data import PULSE
from ..amplified.result import GateReconstruction
from ..circuits.reported import Placed, reported_infidelity
from ..inference.terms import CLEAR
from ..support.checks import Array
from .qubits import is_usable, site_of
from .reported import ReportedTarget

MEASURED, DERIVED = "measured", "derived"
_SWAP = Operator(np.eye(4)[[0, 2, 1, 3]])


class Idling(NamedTuple):
    """A qubit that waits: its T1, T2 and T2* in seconds, any of them infinite, and its detuning."""

    t1: float
    t2: float
    t2_star: float = np.inf
    detuning: float = 0.0


class Learned:
    """The errors of a map ``result``, by instruction.

    Attributes:
        errors: The channel that follows each gate, and whether it was measured or is derived.
        flips: For each qubit, the chances to misread 0 and to misread 1.
        idling: That of each qubit whose idling was measured.
    """

    def __init__(self, result: Any) -> None:
        chip = result.data.chip
        self._reported = chip.reported or ReportedTarget.bare(len(chip.positions), chip.couplers)
        self._target = self._reported.to_target()
        self.errors: dict[Placed, tuple[SuperOp, str]] = {}
        for coupler in chip.couplers:
            if (fit := result.gates.get(coupler.pair)) is not None:
                self._add_coupler(coupler, fit)
        flips = [one for one in result.flip_fits if not isinstance(one, str) and is_usable(one)]
        self._add_pulses(list(result.gates.values()), flips)
        self.flips = _flips(result)
        numbers = {at: own for at, own in result._qubits.items() if "t1_rate" in own.values}
        self.idling = {qubit: _idling(own) for qubit, own in numbers.items()}

    def target(self) -> Target:
        """Return the device's target, with our figures in place of the backend's."""
        target = self._reported.to_target()
        errors: dict[Placed, float] = {
            ("measure", (qubit,)): float(own.mean()) for qubit, own in self.flips.items()
        }
        for (name, qubits), (channel, _) in self.errors.items():
            errors[name, qubits] = infidelity(channel) / (1 + 2.0 ** -len(qubits))
        for (name, qubits), error in errors.items():
            if target.instruction_supported(name, qubits):
                properties = InstructionProperties(target[name][qubits].duration, error)
                target.update_instruction_properties(name, qubits, properties)
        lifetimes = list(target.qubit_properties)
        for qubit, own in self.idling.items():
            lifetimes[qubit] = QubitProperties(own.t1, own.t2)
        target.qubit_properties = lifetimes
        return target

    def _add_coupler(self, coupler: Any, fit: GateReconstruction) -> None:
        error, ideal = _error(fit, fit.label), Operator(coupler.operation)
        self.errors[coupler.gate, coupler.pair] = error, MEASURED
        backwards = coupler.gate, coupler.pair[::-1]
        if ideal.reverse_qargs() == ideal:  # The other direction is then the same gate.
            self.errors[backwards] = error.compose(_SWAP).dot(_SWAP), MEASURED
        else:
            size = max(infidelity(error), reported_infidelity(self._target, [backwards]))
            self.errors[backwards] = depolarising(size, 2), DERIVED

    def _add_pulses(self, couplers: list[Any], flips: list[Any]) -> None:
        """Add ``sx`` as a mean over a qubit's couplers, or failing those from its own round."""
        pulses = defaultdict(list)
        for fit in couplers:
            both = Choi(_error(fit, PULSE)).data
            for at, qubit in enumerate(site_of(fit.data)):
                pulses[qubit].append(partial_trace(both, [1 - at, 3 - at]).data / 2)
        for fit in flips:
            pulses.setdefault(site_of(fit.data)[0], [Choi(_error(fit, PULSE)).data])
        for qubit, found in pulses.items():
            error = SuperOp(Choi(np.mean(found, axis=0)))
            self.errors["sx", (qubit,)] = error, MEASURED
            # An x takes as long as an sx, and has twice its amplitude, so twice its wrong angle.
            transfer = PTM(error).data.real
            angle = np.arctan2(transfer[3, 2] - transfer[2, 3], transfer[2, 2] + transfer[3, 3])
            self.errors["x", (qubit,)] = error.compose(SuperOp(RXGate(angle))), DERIVED
        for fit in flips:
            self.errors["x", site_of(fit.data)] = _error(fit, fit.label), MEASURED


def infidelity(error: SuperOp) -> float:
    """Return the process infidelity of an error channel."""
    return float(np.clip(1 - np.trace(error.data).real / len(error.data), 0, 1))


def depolarising(size: float, num_qubits: int) -> SuperOp:
    """Return the depolarising channel of an infidelity, or failing that the complete one."""
    dim = 2**num_qubits
    weight, one = min(size / (1 - dim**-2), 1.0), np.eye(dim).ravel()
    return SuperOp((1 - weight) * np.eye(dim**2) + weight * np.outer(one, one) / dim)


def _error(fit: Any, label: str) -> SuperOp:
    return SuperOp(fit.generators[label].channel(1.0).to_quantumchannel())


def _flips(result: Any) -> dict[int, Array]:
    """Return the readout errors with that of the start, which no sequence tells from them well."""
    found = defaultdict(list)
    for fit in result.gates.values():
        for qubit, (start, up, down) in zip(site_of(fit.data), fit.chances[0], strict=True):
            found[qubit].append(np.array([up, down]) + start * (1 - up - down))
    flips = {qubit: np.mean(own, axis=0) for qubit, own in found.items()}
    for qubit, own in result._qubits.items():  # These are weighted, where a map has their bars.
        if "readout_0_as_1" in own.values:
            flips[qubit] = np.array([own.values[f"readout_{x}"].n for x in ("0_as_1", "1_as_0")])
    return {qubit: own.clip(0, 1) for qubit, own in flips.items()}


def _idling(numbers: Any) -> Idling:
    """Return a qubit's idling. A rate counts as at least its bar, so that none is perfect."""
    t1, t2 = (1 / max(rate.n, rate.s) for rate in map(numbers.values.get, ("t1_rate", "t2_rate")))
    slow, hertz = numbers.time("t2_star"), numbers.values["detuning"]
    detuning = hertz.n if abs(hertz.n) > CLEAR * hertz.s else 0.0
    return Idling(t1, min(t2, 2 * t1), np.inf if slow is None else slow.n, detuning)
