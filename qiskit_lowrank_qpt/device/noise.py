"""An Aer noise model from the map of a device, in which nothing is silently perfect."""

import logging
from collections import defaultdict
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.quantum_info import SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    LocalNoisePass,
    NoiseModel,
    QuantumError,
    pauli_error,
    thermal_relaxation_error,
)

from ..circuits.reported import Placed, reported_infidelity
from ..circuits.timing import delay_seconds
from ..framework.private import add_noise_pass
from .learned import DERIVED, MEASURED, Idling, Learned, depolarising, infidelity

LOG = logging.getLogger("qiskit_lowrank_qpt")

REPORTED, ASSUMED, EXACT, NOTHING = "reported", "assumed", "exact", "nothing"
# Frame changes take no time and have no error.
_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "global_phase")
_HOW = {
    DERIVED: "noise that is derived from a measured gate, such as the same in its other direction",
    REPORTED: "the backend's reported error",
    ASSUMED: "the error of similar instructions, as none is reported",
    NOTHING: "no noise, as nothing is known",
}


class DeviceNoise:
    """The noise of every instruction of a map's device.

    Attributes:
        target: The device's target, with our figures.
        sources: Where the noise of each instruction comes from.
    """

    def __init__(self, result: Any) -> None:
        self._learned = Learned(result)
        self.target = self._learned.target()
        self.sources: dict[Placed, str] = {}
        self._model = NoiseModel(basis_gates=[*self.target.operation_names])
        self._idling = self._all_idling()
        flips = {qubit: self._add_readout(qubit) for (qubit,) in self.target["measure"]}
        for name in sorted(set(self.target.operation_names) - {"measure", "delay"}):
            derived = (qubits for own, qubits in self._learned.errors if own == name)
            for qubits in dict.fromkeys([*filter(None, self.target[name]), *derived]):
                error, self.sources[name, qubits] = self._error(name, qubits, flips)
                if error is not None:
                    self._model.add_quantum_error(QuantumError(error), name, qubits)
            if getattr(self.target.operation_from_name(name), "num_qubits", 0) == 2:
                # A circuit that was not routed may use a pair that is not coupled.
                usual = QuantumError(depolarising(self._usual(2), 2))
                self._model.add_all_qubit_quantum_error(usual, name, warnings=False)
        add_noise_pass(self._model, LocalNoisePass(_Wait(self._idling, self.target.dt), Delay))

    def model(self) -> NoiseModel:
        """Return the noise model, and log what was not measured."""
        kinds: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        for (name, _), source in self.sources.items():
            kinds[source][name] += 1
        parts = [
            f"{', '.join(f'{count} {name}' for name, count in kinds[source].items())}: {how}"
            for source, how in _HOW.items()
            if source in kinds
        ]
        if parts:
            LOG.warning(
                "The map did not measure every instruction, so some get other noise. %s. "
                "noise_sources() lists them.",
                "; ".join(parts),
            )
        return self._model

    def simulator(self, **options: Any) -> AerSimulator:
        """Return Aer with the target and the noise."""
        if fixed := options.keys() & {"target", "noise_model"}:
            raise ValueError(f"The map sets {min(fixed)}. For another, make an AerSimulator.")
        if self.target["sx"] and not any(own.duration for own in self.target["sx"].values()):
            LOG.warning("This map has no durations, so circuits cannot be scheduled on it.")
        return AerSimulator(target=self.target, noise_model=self.model(), **options)

    def _all_idling(self) -> dict[int, Idling]:
        known, found = self._learned.idling, {}
        for (qubit,) in self.target.get("delay", ()):
            own = self.target.qubit_properties[qubit]
            if qubit in known:
                found[qubit], source = known[qubit], MEASURED
            elif own.t1:
                found[qubit], source = Idling(own.t1, min(own.t2 or np.inf, 2 * own.t1)), REPORTED
            elif known:
                times = np.median([one[:2] for one in known.values()], axis=0).tolist()
                found[qubit], source = Idling(times[0], min(times[1], 2 * times[0])), ASSUMED
            else:
                source = NOTHING
            self.sources["delay", (qubit,)] = source
        return found

    def _add_readout(self, qubit: int) -> Any:
        known, reported = self._learned.flips, self.target["measure"][qubit,].error
        if qubit in known:
            (up, down), source = known[qubit], MEASURED
        elif reported:
            (up, down), source = (min(reported, 0.5),) * 2, REPORTED
        else:
            (up, down), source = np.median(list(known.values()), axis=0), ASSUMED
        self._model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
        self.sources["measure", (qubit,)] = source
        return down

    def _error(self, name: str, qubits: tuple[int, ...], flips: Any) -> tuple[Any, str]:
        """Return the channel that follows an instruction, or None, and its source."""
        if (name, qubits) in self._learned.errors:
            return self._learned.errors[name, qubits]
        reported = reported_infidelity(self.target, [(name, qubits)])
        if name == "reset":  # One that acts on a reading fails where 1 is read as 0.
            own = self.target[name][qubits].error
            chance = min(own or flips.get(qubits[0], 0.5), 0.5)
            return pauli_error([("X", chance), ("I", 1 - chance)]), REPORTED if own else ASSUMED
        if name in _VIRTUAL and not reported:
            return None, EXACT
        size = reported or self._usual(len(qubits))
        decay = self._decay(qubits, self.target[name][qubits].duration or 0.0)
        if name == "id" and not reported and infidelity(decay):
            return decay, DERIVED
        # Depolarising noise makes up what relaxation leaves of the error.
        rest = max(size - infidelity(decay), 0.0) / (
            1 - infidelity(decay) / (1 - 4.0 ** -len(qubits))
        )
        return decay.compose(depolarising(rest, len(qubits))), REPORTED if reported else ASSUMED

    def _usual(self, num_qubits: int) -> float:
        """Return the median infidelity of the measured gates of this size."""
        own = self._learned.errors.items()
        sizes = [
            infidelity(one) for (_, qubits), (one, _) in own if len(qubits) == min(num_qubits, 2)
        ]
        return float(np.median(sizes))

    def _decay(self, qubits: tuple[int, ...], seconds: float) -> SuperOp:
        decay = SuperOp(np.eye(4 ** len(qubits)))
        for at, qubit in enumerate(qubits):
            if own := self._idling.get(qubit):
                decay = decay.compose(thermal_relaxation_error(own.t1, own.t2, seconds), [at])
        return decay


class _Wait:
    """Gives the noise that follows a delay."""

    def __init__(self, idling: dict[int, Idling], dt: float | None) -> None:
        self._idling, self.dt = idling, dt

    def __call__(self, delay: Delay, qubits: list[int]) -> QuantumCircuit | None:
        if (own := self._idling.get(qubits[0])) is None:
            return None
        if (seconds := delay_seconds(delay, self)) is None:
            raise ValueError("The device has no sample time dt. Give each delay in seconds.")
        # Slow noise shrinks the coherence as a Gaussian. Each wait counts on its own.
        t2 = 1 / (1 / own.t2 + seconds / own.t2_star**2)
        noise = QuantumCircuit(1)
        noise.append(thermal_relaxation_error(own.t1, min(t2, 2 * own.t1), seconds), [0])
        noise.unitary(
            np.diag([1, np.exp(2j * np.pi * own.detuning * seconds)]), 0, label="detuning"
        )
        return noise
