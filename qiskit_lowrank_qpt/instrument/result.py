"""The result of fitting an instrument."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi
from uncertainties import UFloat

from ..data.instrument_data import InstrumentData
from ..inference.as_json import with_errors
from ..inference.quantity import Quantity
from ..inference.result import Result, with_std
from ..operators.channel import LowRankChannel
from ..operators.instrument import Instrument
from ..support.checks import Array
from . import scores
from .summary import described, summary_rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstrumentReconstruction(Result):
    """A fitted instrument. It has the attributes of every `Result` too.

    Outcome m has the first recorded bit as its lowest. Qubits are numbered as in the process.
    ``process_fidelity`` is that of the outcome and the state together. A number that the settings
    do not determine has an infinite error bar.

    Attributes:
        instrument: The Kraus operators of each outcome, in its attribute ``kraus``.
        numbers: For each kind of number, an array with the values, the standard errors and the
            most that a faulty start can move them. It is NaN where the target asks for none.
    """

    instrument: Instrument
    numbers: Mapping[str, Array]
    data: InstrumentData
    target: Instrument | None

    _figures = "instrument.figure"

    @property
    def outcomes(self) -> list[Choi]:
        """The map of each outcome. Each is completely positive, and their sum is a channel."""
        return list(map(Choi, self.instrument.chois()))

    @property
    def channel(self) -> LowRankChannel:
        """The process with its outcome forgotten."""
        return self.instrument.merged()

    @property
    def rank(self) -> int:
        """The number of Kraus operators of each outcome."""
        return self.instrument.rank

    @property
    def average_gate_fidelity(self) -> None:
        """None, because an instrument is no gate."""

    @property
    def assignment(self) -> list[list[UFloat | None]]:
        """The chance ``[seen][prepared]`` of each outcome.

        ``prepared`` is the outcome that the input should give, on average over all such inputs. It
        has None where there is no such input. Where the target's outcomes are not certain for any
        inputs, or without a target, ``prepared`` is a basis state instead.
        """
        return [_listed(row) for row in self.numbers[scores.ASSIGNMENT].swapaxes(0, 1)]

    @property
    def flips(self) -> dict[int, list[UFloat]]:
        """For each qubit, the chance that it ends in the wrong basis state, from 0 and from 1.

        A qubit that should end in a superposition is left out.
        """
        return self._by_qubit(scores.FLIPS)

    @property
    def dephasing(self) -> dict[int, UFloat]:
        """For each qubit that is not measured, (1 - c) / 2 for the coherence c that it keeps."""
        return {qubit: one for qubit, (one,) in self._by_qubit(scores.DEPHASING).items()}

    @property
    def rotations(self) -> dict[int, dict[str, UFloat]]:
        """For each qubit that is not measured, its unwanted turn about X, Y and Z, in rad."""
        turns = self._by_qubit(scores.ROTATIONS)
        return {qubit: dict(zip("XYZ", own, strict=True)) for qubit, own in turns.items()}

    @property
    def preparation_shifts(self) -> dict[str, float]:
        """The most that a start in |1> can move each kind of number. No error bar includes it."""
        shifts = {kind: numbers[2] for kind, numbers in self.numbers.items()}
        return {kind: float(np.nanmax(one)) for kind, one in shifts.items() if (one == one).any()}

    def _by_qubit(self, kind: str) -> dict[int, list[Any]]:
        each = self.numbers[kind].reshape(3, self.data.num_qubits or 0, -1).swapaxes(0, 1)
        return {qubit: _listed(own) for qubit, own in enumerate(each) if own[0, 0] == own[0, 0]}

    def _rows(self) -> list[tuple[str, str]]:
        return summary_rows(self)

    def _entries(self) -> dict[str, Any]:
        entries = super()._entries() | {
            "rank": self.rank,
            "total_shots": int(self.data.shots.sum()),
        }
        for name in scores.ASSIGNMENT, scores.FLIPS, scores.DEPHASING, scores.ROTATIONS:
            entries |= with_errors(name, getattr(self, name))
        return entries | {"preparation_shifts": self.preparation_shifts}

    def _subject_name(self) -> str:
        return "A measurement" if self.data.num_outcomes > 1 else "A process without outcomes"

    def _target_name(self) -> str:
        if self.target is None:
            return "none"
        bits = (self.target.num_outcomes - 1).bit_length()
        return f"the ideal process, with {bits} recorded bit{'s' * (bits != 1)}"

    def _has_target_of(self, other: Any) -> bool:
        if self.target is None or other.target is None:
            return self.target is other.target and self.data.num_outcomes == other.data.num_outcomes
        return self.target.is_close(other.target)

    def _quantities(self, like: Any) -> list[Quantity]:
        places, found = self._places(like), []
        if self.process_fidelity is not None:
            found.append(Quantity("infidelity", places, 1 - self.process_fidelity))
        for one in described(self):
            where = places if one.qubit is None else (places[one.qubit],)
            is_angle = one.kind == scores.ROTATIONS
            found.append(Quantity(one.name, where, one.value, 1.0, "rad" * is_angle, is_angle))
        return found

    def __repr__(self) -> str:
        return (
            f"InstrumentReconstruction(dim={self.data.dim}, outcomes={self.data.num_outcomes}, "
            f"process_fidelity={self.process_fidelity}, warnings={len(self.warnings)})"
        )


def _listed(numbers: Array) -> list[Any]:
    return [None if np.isnan(value) else with_std(value, error) for value, error, _ in numbers.T]
