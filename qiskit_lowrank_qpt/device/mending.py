"""The faults of a device that a calibration, an echo or a better pulse could mend."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from uncertainties import UFloat

from ..amplified.result import GateReconstruction
from ..amplified.summary import WORTH_MENDING, overturning
from ..inference.quantity import WAIT
from ..inference.result import with_error
from ..operators.paulis import with_sparse_labels
from ..support.significance import standing_out
from .chip import Pair
from .groups import Site
from .qubits import QubitNumbers
from .terms import Term

# A qubit's two pulse angles and its detuning are looked at.
_LOOKS_PER_QUBIT = 3


class Fault(NamedTuple):
    """One fault that stands out from the noise, and is a good share of its operation's error.

    Attributes:
        cost: The infidelity that it adds to one gate, or to a microsecond of waiting.
        where: The device qubits.
        name: Such as ``"sx angle"``, ``"detuning"``, ``"leakage"`` or ``"ZZ rotation"``.
        text: What is wrong, with its size.
    """

    cost: float
    where: Site
    name: str
    text: str


def faults(
    gates: Mapping[Pair, GateReconstruction],
    terms: Mapping[Pair, list[Term]],
    qubits: Mapping[int, QubitNumbers],
    static_zz: Mapping[Pair, UFloat],
) -> list[Fault]:
    """Return the faults, the costliest first."""
    clear = standing_out(_LOOKS_PER_QUBIT * len(qubits) + len(static_zz))
    found = [one for pair, fit in gates.items() for one in _of_gate(pair, fit, terms[pair])]
    found += [one for qubit, own in qubits.items() for one in _of_qubit(qubit, own, clear)]
    for pair, hertz in static_zz.items():
        cost, whole = (np.pi * hertz.n * WAIT) ** 2 / 4, sum(_decay(qubits[q]) for q in pair)
        if abs(hertz.n) > clear * hertz.s and cost > WORTH_MENDING * whole:
            text = f"static ZZ of {with_error(hertz / 1e3)} kHz {_waiting(cost)}"
            found.append(Fault(cost, pair, "static ZZ", text))
    return sorted(found, reverse=True)


def _of_gate(pair: Pair, fit: GateReconstruction, terms: list[Term]) -> Iterator[Fault]:
    for cost, name, size in terms:
        is_mendable = name.endswith(("rotation", "leakage", "noise"))
        if is_mendable and cost > WORTH_MENDING * (1 - fit.process_fidelity.n):
            text = f"{with_sparse_labels(name, pair)} of {size} (costs {cost:.2g} a gate)"
            yield Fault(cost, pair, name, text)


def _of_qubit(qubit: int, numbers: QubitNumbers, clear: float) -> Iterator[Fault]:
    values = numbers.values
    clearly = {name: one for name, one in values.items() if abs(one.n) > clear * one.s}
    for gate in "sx", "x":
        if (angle := clearly.get(f"{gate}_angle")) is None:
            continue
        if (cost := angle.n**2 / 4) > WORTH_MENDING * values[f"{gate}_infidelity"].n:
            text = f"{gate} {overturning(angle)} (costs {cost:.2g} a gate)"
            yield Fault(cost, (qubit,), f"{gate} angle", text)
    if (hertz := clearly.get("detuning")) is not None:
        cost = (2 * np.pi * hertz.n * WAIT) ** 2 / 4
        if cost > WORTH_MENDING * _decay(numbers):
            side = "above" if hertz.n > 0 else "below"
            text = f"detuning of {with_error(hertz / 1e3)} kHz, with the drive {side} it"
            text += f" {_waiting(cost)}"
            yield Fault(cost, (qubit,), "detuning", text)


def _decay(numbers: QubitNumbers) -> float:
    """Return the infidelity that T1 and T2 give a wait."""
    return float(WAIT * (numbers.values["t1_rate"].n + 2 * numbers.values["t2_rate"].n) / 4)


def _waiting(cost: float) -> str:
    return f"(costs {cost:.2g} in a wait of 1 us)"
