"""Evolutions: functions from a time to a circuit, which can be saved with an experiment."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.device import grid_samples
from ..circuits.portable import decode_circuit, encode_circuit
from ..circuits.process import as_process
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array, check_integer
from ..support.serial import JsonFields
from .ideal import ideal_generator, ideal_unitary, require_identity_at_zero

# The first default idle time, as a share of the shortest T2. It resolves a detuning of some kHz.
_FIRST_IDLE = 1 / 30
# The last one, as a share of the longest T1 or T2.
_LAST_IDLE = 1.0
_NUM_IDLES = 6
# A delay of this many lifetimes is a slip of the unit, which on a device would be a costly one.
_ABSURD_LIFETIMES = 1000
_REPETITIONS = (1, 2, 3, 5, 8, 13)
# A time this close to a whole number of repetitions, in repetitions, is that number.
_WHOLE = 1e-6
# A circuit is built for every setting, so longer ones take minutes and gigabytes.
_MOST_REPETITIONS, _MOST_OPERATIONS = 100_000, 1_000_000
# No qubit waits for this many seconds, which are over eleven days.
_LONGEST_IDLE = 1e6


class Evolution(JsonFields, ABC):
    """A function from a time to a circuit. Subclass it as a frozen dataclass."""

    @abstractmethod
    def __call__(self, time: float) -> QuantumCircuit:
        """Return the circuit that evolves for ``time``."""

    def on_device(self, time: float, device: Target | None) -> tuple[float, QuantumCircuit]:
        """Return the time nearest to ``time`` that ``device`` can run, and its circuit."""
        return time, self(time)

    def default_times(self, device: Target | None, qubits: Sequence[int] | None) -> Array:
        """Return the times to use where none are given."""
        raise ValueError("times is needed for this evolution. Pass a list of about four times.")

    def require_runnable(self, time: float) -> None:
        """Refuse a ``time`` that is too long, without building its circuit."""
        return

    def ideal(self, first_time: float) -> Lindbladian:
        """Return the Hamiltonian that the circuits ask for, as a generator without jumps."""
        return ideal_generator(self, first_time)


@dataclass(frozen=True)
class Idle(Evolution):
    """Qubits that wait. Times are in seconds, and move to the backend's timing grid.

    Args:
        num_qubits: How many qubits wait together.
    """

    num_qubits: int = 1

    def __post_init__(self) -> None:
        check_integer("num_qubits", self.num_qubits)

    def __call__(self, time: float) -> QuantumCircuit:
        """Return a delay of ``time`` seconds on every qubit."""
        return self._delay(float(time), "s")

    def on_device(self, time: float, device: Target | None) -> tuple[float, QuantumCircuit]:
        """Return the nearest delay after which gates and measurements may start."""
        if device is None or not device.dt:
            return time, self(time)
        samples = grid_samples(time, device)
        if time and not samples:
            raise ValueError(
                f"times holds {time:g} s, which the backend's timing grid rounds to zero. Use "
                "longer times."
            )
        if (longest := _longest_lifetime(device)) and time > _ABSURD_LIFETIMES * longest:
            raise ValueError(
                f"times holds {time:g} s, but no qubit of the backend lives beyond about "
                f"{longest:.2g} s. Give the times in seconds, such as 20e-6."
            )
        return samples * device.dt, self._delay(samples, "dt")

    def default_times(self, device: Target | None, qubits: Sequence[int] | None) -> Array:
        """Return times that span the T1 and T2 which the backend reports."""
        lifetimes = _lifetimes(device, range(self.num_qubits) if qubits is None else qubits)
        if not lifetimes:
            raise ValueError(
                "times is needed, because no backend reports T1 or T2 for these qubits. Pass "
                "about six times in seconds, up to the expected T1."
            )
        return np.geomspace(_FIRST_IDLE * min(lifetimes), _LAST_IDLE * max(lifetimes), _NUM_IDLES)

    def require_runnable(self, time: float) -> None:
        """Refuse a delay that no qubit could wait for."""
        if time > _LONGEST_IDLE:
            raise ValueError(
                f"times holds {time:g} s, but the limit of a delay is {_LONGEST_IDLE:,.0f} s. Give "
                "the times in seconds, such as 20e-6."
            )

    def _delay(self, duration: float, unit: str) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        circuit.delay(duration, unit=unit)
        return circuit


@dataclass(frozen=True)
class Repeat(Evolution):
    """A circuit that is run again and again, with barriers between.

    Args:
        circuit: One step: a circuit, a gate or an ``Operator``.
        duration: The time that one step stands for. By default, times count the steps.
    """

    circuit: Any
    duration: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.duration, Real) or not 0 < self.duration < math.inf:
            raise ValueError(f"duration must be a positive number, but got {self.duration!r}.")
        if getattr(self.circuit, "layout", None) is not None:
            raise ValueError(
                "circuit is already transpiled, and may end on other qubits than it starts on. "
                "Pass the original circuit, and name the device's qubits in physical_qubits."
            )
        object.__setattr__(self, "circuit", as_process(self.circuit).circuit)

    def __call__(self, time: float) -> QuantumCircuit:
        """Return the steps that fill ``time``."""
        self.require_runnable(time)
        steps = time / self.duration
        if abs(steps - round(steps)) > _WHOLE:
            raise ValueError(
                f"times must be whole multiples of the step's duration, {self.duration:g}, but "
                f"{time:g} is {steps:g} steps."
            )
        repeated = self.circuit.copy_empty_like()
        for _ in range(round(steps)):
            repeated.compose(self.circuit, inplace=True)
            repeated.barrier()
        return repeated

    def default_times(self, device: Target | None, qubits: Sequence[int] | None) -> Array:
        """Return the times of 1, 2, 3, 5, 8 and 13 steps."""
        return self.duration * np.array(_REPETITIONS)

    def require_runnable(self, time: float) -> None:
        """Refuse more repetitions than one circuit can hold."""
        most = min(_MOST_REPETITIONS, _MOST_OPERATIONS // max(self.circuit.size(), 1))
        if (steps := time / self.duration) > most + _WHOLE:
            raise ValueError(
                f"times asks for {steps:g} repetitions, but the limit for this circuit is {most:,} "
                f"(at most {_MOST_REPETITIONS:,}, and {_MOST_OPERATIONS:,} operations). Use "
                "shorter times."
            )

    def ideal(self, first_time: float) -> Lindbladian:
        """Return the slowest Hamiltonian that makes one step."""
        return Lindbladian.from_unitary(ideal_unitary(self.circuit), self.duration)

    def __json_encode__(self) -> dict[str, Any]:
        return {**super().__json_encode__(), "circuit": encode_circuit(self.circuit)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(decode_circuit(value["circuit"]), value["duration"])


@dataclass(frozen=True, eq=False)
class Tabulated(Evolution):
    """The circuits that a plain function gave, which can be saved where the function cannot.

    Attributes:
        times: The times.
        circuits: The circuit of each.
        generator: Their ideal Hamiltonian, if it is known.
    """

    times: Sequence[float]
    circuits: Sequence[QuantumCircuit]
    generator: Lindbladian | None

    @classmethod
    def from_function(cls, function: Any, times: Array) -> "Tabulated":
        """Call ``function`` at ``times``, and at shorter ones for its start and its Hamiltonian."""
        listed = times.tolist()
        circuits = [_checked_circuit(function, time) for time in listed]
        require_identity_at_zero(function, listed)
        try:
            generator = ideal_generator(function, min(time for time in listed if time > 0))
        except ValueError:
            generator = None
        return cls(listed, circuits, generator)

    def __call__(self, time: float) -> QuantumCircuit:
        """Return the circuit that was recorded for ``time``."""
        return self.circuits[list(self.times).index(time)]

    def ideal(self, first_time: float) -> Lindbladian:
        """Return the Hamiltonian that was recorded."""
        return self.generator or super().ideal(first_time)

    def __json_encode__(self) -> dict[str, Any]:
        return {**super().__json_encode__(), "circuits": list(map(encode_circuit, self.circuits))}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(value["times"], list(map(decode_circuit, value["circuits"])), value["generator"])


def _checked_circuit(function: Any, time: float) -> QuantumCircuit:
    circuit = function(time)
    try:
        process = as_process(circuit)
    except (TypeError, ValueError) as error:
        raise type(error)(f"evolution({time:g}) cannot be used: {error}") from None
    # A transpiled circuit keeps its layout, which says where it runs.
    return circuit if getattr(circuit, "layout", None) is not None else process.circuit


def _lifetimes(device: Target | None, qubits: Sequence[int]) -> list[float]:
    reported = (device.qubit_properties if device is not None else None) or []
    known = [reported[qubit] for qubit in qubits if 0 <= qubit < len(reported)]
    return [time for one in known if one is not None for time in (one.t1, one.t2) if time]


def _longest_lifetime(device: Target) -> float:
    return max(_lifetimes(device, range(device.num_qubits or 0)), default=0.0)
