"""The results of amplified tomography: a whole gate set, and one gate of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap
from uncertainties import UFloat

from ..circuits.process import qubit_list
from ..inference.goodness import GoodnessOfFit
from ..inference.quantity import Quantity
from ..inference.result import GAP, Result, block, with_error, with_std
from ..inference.target_names import target_name
from ..inference.terms import bounded, by_label
from ..operators.channel import LowRankChannel
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array, check_integer
from . import brief, summary
from .as_json import gate_set_entries
from .budget import GateBudget, with_heating
from .data import GATE, PULSE, SequenceData
from .lifetimes import Rate, decay_rates
from .parameters import Parameters
from .quantities import gate_quantities, readout_quantities
from .together import AXES, MEAN_ERROR
from .twirl import Twirled

_GAUGE = "no counts can fully tell preparation from readout errors; the error bars allow for that"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GateSetReconstruction(Result):
    """Gates, their preparation and their readout, fitted together.

    It has the attributes of every `Result`, but no fidelity of its own: each of `gates` has one.

    Attributes:
        targets: The unitary of each gate, by its label.
        generators: The error generator L of each gate, which is its target followed by exp(L).
            Slow noise is in it as the dephasing of one use, and leakage as depolarising noise.
        numbers: For each gate, the values and standard errors behind its budget, as arrays.
        chances: Likewise (2, qubits, 3) behind `preparation_errors` and `readout_errors`.
        together: Likewise behind `mean_error` and `axis_errors`.
        probabilities: What the fit predicts (sequences, outcomes).
        parameters: The fitted values with their covariance, which gives a derived number its error
            bar. It is None in a result from release 0.2.0.
    """

    targets: Mapping[str, Array]
    generators: Mapping[str, Lindbladian]
    numbers: Mapping[str, Mapping[str, Array]]
    chances: Array
    probabilities: Array
    parameters: Parameters | None = None
    goodness_of_fit: GoodnessOfFit
    data: SequenceData
    together: Mapping[str, Array] = field(default_factory=dict)

    _figures = "amplified.figure"

    def __post_init__(self) -> None:
        super().__post_init__()
        numbers = {label: with_heating(own) for label, own in self.numbers.items()}
        object.__setattr__(self, "numbers", numbers)

    @cached_property
    def gates(self) -> dict[str, "GateReconstruction"]:
        """The result of each gate, by its label."""
        shared = {one.name: getattr(self, one.name) for one in fields(GateSetReconstruction)}
        gates = {}
        for label, numbers in self.numbers.items():
            infidelity, error = numbers["infidelity"]
            shared["process_fidelity"] = with_std(1 - infidelity, error)
            shared["target"] = LowRankChannel(self.targets[label])
            gates[label] = GateReconstruction(label=label, **shared)
        return gates

    @property
    def preparation_errors(self) -> list[UFloat]:
        """For each qubit, the chance that it starts in |1>."""
        return [with_std(*pair) for pair in self.chances[:, :, 0].T]

    @property
    def readout_errors(self) -> list[tuple[UFloat, UFloat]]:
        """For each qubit, the chances that 0 is read as 1 and that 1 is read as 0."""
        return [(with_std(*up), with_std(*down)) for _, up, down in self.chances.transpose(1, 2, 0)]

    @property
    def mean_error(self) -> UFloat | None:
        """The process infidelity for each two-qubit gate, with its share of the other gates.

        Benchmarking sequences resolve it even where they cannot tell single gates apart. Without
        two-qubit gates, it is the mean over all gates as they were used. Rotations that undo each
        other in these sequences do not count. An amplified run has None.
        """
        return with_std(*self.together[MEAN_ERROR]) if MEAN_ERROR in self.together else None

    @property
    def axis_errors(self) -> dict[tuple[str, str], UFloat]:
        """For two gates on one qubit, the angle between their axes less the ideal, in rad."""
        named = ((name.split(" "), own) for name, own in self.together.items())
        return {(key[1], key[2]): with_std(*own) for key, own in named if key[0] == AXES}

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | gate_set_entries(self)

    def _brief_rows(self) -> list[tuple[str, str]]:
        return brief.gate_set_rows(self)

    def _subject_name(self) -> str:
        return f"A set of {len(self.targets)} gate{'s' * (len(self.targets) > 1)}"

    def __repr__(self) -> str:
        return f"GateSetReconstruction(gates={list(self.targets)}, warnings={len(self.warnings)})"

    def _rows(self) -> list[tuple[str, str]]:
        rows = brief.together_rows(self)
        for label in self.gates:
            (_, first), *others = summary.error_rows(self.numbers[label], self._qubit_names)
            rows += [
                (label, f"infidelity {first}"),
                *((f"  {name}", text) for name, text in others),
            ]
        return rows + brief.exact_rows(self) + self._shared_rows()

    def _target_name(self) -> str:
        return "the ideal gate of each label"

    def _has_target_of(self, other: Any) -> bool:
        shared = self.targets.keys() & other.targets.keys()
        return all(self.gates[label]._has_target_of(other.gates[label]) for label in shared)

    def _conflict(self, other: Any) -> str | None:
        if not self.device_qubits and self.data.qubits != other.data.qubits:
            return f"are of the qubits {other.data.qubits} and {self.data.qubits}"
        return super()._conflict(other)

    def _quantities(self, like: Any) -> list[Quantity]:
        qubits = like.device_qubits or like.data.qubits
        gates = (gate_quantities(own, label, qubits) for label, own in self.numbers.items())
        return [*chain(*gates), *readout_quantities(self.chances, qubits)]

    @property
    def _qubit_names(self) -> list[str]:
        return [self._qubit_name(*pair) for pair in enumerate(self.data.qubits)]

    def _shared_rows(self) -> list[tuple[str, str]]:
        data, uses = self.data, self.data.uses()
        longest = uses[GATE].max() if GATE in uses else max(map(max, uses.values()))
        ends = zip(self.preparation_errors, self.readout_errors, strict=True)
        return [
            *(
                (
                    f"Start and readout, {qubit}",
                    f"starts in 1: {bounded(start)}; 0 read as 1: {bounded(up)}; 1 read as 0: "
                    f"{bounded(down)}",
                )
                for qubit, (start, (up, down)) in zip(self._qubit_names, ends, strict=True)
            ),
            (
                "Data",
                f"{len(data)} sequences, {data.shots.sum():,.0f} shots, a gate up to "
                f"{longest:,.0f} times",
            ),
            ("Misfit", self.goodness_of_fit.describe()),
            ("Gauge", _GAUGE),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GateReconstruction(GateSetReconstruction):
    """One gate of a fitted set, apart from preparation and readout. `gates` has the others.

    Attributes:
        label: The gate. In the result of `AmplifiedTomography` it is ``"gate"``, and ``"pulse"``
            is an ``sx`` on every qubit.
    """

    label: str
    process_fidelity: UFloat
    target: LowRankChannel

    @property
    def lindbladian(self) -> Lindbladian:
        """The error generator L. The gate is its target followed by exp(L)."""
        return self.generators[self.label]

    @cached_property
    def channel(self) -> LowRankChannel:
        """One use of the gate, averaged over shots. Depolarising noise stands for any leakage."""
        return LowRankChannel(self.lindbladian.channel(1.0).kraus @ self.targets[self.label])

    @property
    def channel_error(self) -> float:
        """How far `channel` is likely to be from the truth, as in `Reconstruction`."""
        return float(self.numbers[self.label]["channel_error"][0])

    @property
    def rank(self) -> int:
        """The number of Kraus operators of `channel`."""
        return self.channel.rank

    @property
    def fidelity_up_to_z(self) -> UFloat:
        """The process fidelity once the best Z rotation of each qubit follows the gate."""
        return with_std(*self.numbers[self.label]["fidelity_up_to_z"])

    @property
    def z_angles(self) -> list[UFloat]:
        """The Z rotation that the gate adds to each qubit. ``rz`` of its negative corrects it."""
        return [with_std(*pair) for pair in self.numbers[self.label]["z_angles"].T]

    @property
    def correction(self) -> QuantumCircuit:
        """The ``rz`` gates that undo `z_angles`, to follow the gate.

        To measure the corrected gate, pass this result's ``target``. By default, the correction
        would count as a part of what the gate should do.
        """
        circuit = QuantumCircuit(len(self.z_angles), name="correction")
        for qubit, angle in enumerate(self.z_angles):
            circuit.rz(-angle.n, qubit)
        return circuit

    @property
    def t1(self) -> list[UFloat | None] | None:
        """Each qubit's T1 during the gate in seconds, or None where the duration is unknown.

        A qubit whose decay is not resolved has None, and the summary gives its lower limit.
        """
        return self._times("t1")

    @property
    def t2(self) -> list[UFloat | None] | None:
        """The echo T2, likewise. It leaves out slow noise, and includes the gate's own errors."""
        return self._times("t2")

    @property
    def t2_star(self) -> list[UFloat | None] | None:
        """T2*, likewise. Slow noise alone makes a Ramsey signal decay as exp(-(t / T2*)^2)."""
        return self._times("t2_star")

    def error_budget(self, num_terms: int | None = None) -> GateBudget:
        """Return where the infidelity comes from, with all terms or the ``num_terms`` largest."""
        size = None if num_terms is None else check_integer("num_terms", num_terms)
        return GateBudget.of(self.numbers[self.label], size)

    def to_quantum_error(self) -> Any:
        """Return exp(L) as Aer's ``QuantumError``, which a noise model applies after the gate."""
        from qiskit_aer.noise import QuantumError

        return QuantumError(self.lindbladian.channel(1.0).to_quantumchannel())

    def twirled_errors(self) -> dict[str, UFloat]:
        """Return the chance of each Pauli error after the twirled gate, rotations included.

        Labels have qubit 0 rightmost. The error bars include the gauge, which leaves some single
        chances far less certain than their sum, the infidelity.
        """
        twirled = self._twirled
        return by_label(np.stack([twirled.chances[1:], twirled.errors(self.numbers[self.label])]))

    def to_pauli_lindblad_map(self) -> PauliLindbladMap:
        """Return `twirled_errors` as Qiskit's map, on the gate's own qubits from 0."""
        size = len(self.data.qubits)
        return PauliLindbladMap.from_sparse_list(self._twirled.generators(range(size)), size)

    def to_stim(self, qubits: Sequence[int] | None = None) -> str:
        """Return `twirled_errors` as the instruction that follows the gate in a Stim circuit.

        ``qubits`` are Stim's for each of the gate's. By default, they are the device's.
        """
        size = len(self.data.qubits)
        places = self._places(self) if qubits is None else qubit_list("qubits", qubits)
        if len(places) != size:
            raise ValueError(f"qubits must name {size} qubit(s), one for each of the gate's.")
        return self._twirled.stim(places)

    @cached_property
    def _twirled(self) -> Twirled:
        return Twirled(self.lindbladian)

    def _target_name(self) -> str:
        return target_name(self.target, self._qubit_names)

    def _has_target_of(self, other: Any) -> bool:
        return Result._has_target_of(self, other)

    def _quantities(self, like: Any) -> list[Quantity]:
        qubits = self._places(like)
        found = list(gate_quantities(self.numbers[self.label], qubits, qubits))
        if self.label == GATE and PULSE in self.numbers:
            angles = self.numbers[PULSE]["rotations"][:, 4 ** np.arange(len(qubits)) - 1]
            for qubit, pair in zip(qubits, angles.T, strict=True):
                found.append(
                    Quantity("sx angle", (qubit,), with_std(*pair), 1, "rad", is_angle=True)
                )
        return [*found, *readout_quantities(self.chances, qubits)]

    def __repr__(self) -> str:
        return (
            f"GateReconstruction(label={self.label!r}, process_fidelity={self.process_fidelity}, "
            f"warnings={len(self.warnings)})"
        )

    def _rows(self) -> list[tuple[str, str]]:
        numbers, qubits = self.numbers[self.label], self._qubit_names
        if not summary.is_determined(numbers):
            return [*summary.error_rows(numbers, qubits), *self._shared_rows()]
        rows = [
            ("Process fidelity", with_error(self.process_fidelity)),
            ("Average gate fidelity", with_error(self.average_gate_fidelity)),
            *summary.error_rows(numbers, qubits),
            *summary.time_rows(self._rates, qubits),
            *block("Next step", self._next_steps()),
            GAP,
            ("Channel known to", f"about {self.channel_error:.2g} in trace distance"),
            ("Fidelity up to Z rotations", with_error(self.fidelity_up_to_z)),
            (
                "Z rotation that it adds",
                summary.for_each(qubits, map(with_error, self.z_angles)) + " rad",
            ),
        ]
        if self.label == GATE and PULSE in self.numbers:
            pulses = bounded(with_std(*self.numbers[PULSE]["infidelity"]))
            rows.append(("One sx on every qubit", f"infidelity {pulses}, not counted above"))
        return rows + self._shared_rows()

    def _brief_rows(self) -> list[tuple[str, str]]:
        return brief.gate_rows(self)

    def _subject_name(self) -> str:
        return Result._subject_name(self)

    def _next_steps(self) -> list[str]:
        if self.warnings:
            return ["Read the warnings before you use these numbers."]
        steps = summary.next_steps(self.numbers[self.label], self._qubit_names)
        if self.label == GATE and PULSE in self.numbers:
            return summary.pulse_steps(self.numbers[PULSE], self._qubit_names) + steps
        return steps

    @property
    def _rates(self) -> dict[str, list[Rate]]:
        duration = self.provenance and self.provenance.durations.get(self.label)
        return decay_rates(self.numbers[self.label], duration) if duration else {}

    def _times(self, name: str) -> list[UFloat | None] | None:
        return [rate.time for rate in self._rates[name]] if name in self._rates else None
