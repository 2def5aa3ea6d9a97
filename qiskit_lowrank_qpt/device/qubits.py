"""Each qubit's own numbers, combined from all the fits that it is in."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from uncertainties import UFloat

from ..amplified.data import GATE, PULSE, SequenceData
from ..amplified.lifetimes import Rate
from ..amplified.result import GateReconstruction
from ..inference.result import with_std
from ..operators.paulis import pauli_label
from ..support.significance import standing_out
from .groups import Site

Fits: TypeAlias = Sequence[GateReconstruction | str]
Estimates: TypeAlias = Iterator[tuple[str, UFloat]]

# A fit with one of these warnings says nothing of its qubits.
_FAILED = frozenset({"far-from-target", "ends-inverted", "too-few-shots"})
# Fits share the part of these bars that comes from the gauge, so more fits do not narrow them.
_SHARED_ERRORS = ("sx_infidelity",)


@dataclass(frozen=True)
class QubitNumbers:
    """What is known of one qubit.

    Attributes:
        values: By name. ``t1_rate`` and ``t2_rate`` are per second, and ``slow_variance`` is that
            of the angular frequency between shots. The others are as in `qubit_table`.
        warnings: The codes of the warnings of its idling and of its ``x`` gate.
    """

    values: dict[str, UFloat]
    warnings: list[str]

    def rate(self, name: str) -> Rate | None:
        """Return one over ``t1`` or ``t2``, if it was measured."""
        rate = self.values.get(f"{name}_rate")
        return None if rate is None else Rate(rate.n, rate.s)

    def time(self, name: str) -> UFloat | None:
        """Return ``t1``, ``t2`` or ``t2_star`` in seconds, if it was measured and is resolved."""
        if name != "t2_star":
            rate = self.rate(name)
            return None if rate is None else rate.time
        variance = self.values.get("slow_variance")
        if variance is None or variance.n <= standing_out(1) * variance.s:
            return None
        rate = (variance / 2) ** 0.5
        return Rate(rate.n, rate.s).time


def site_of(data: SequenceData) -> Site:
    """Return the device qubits of some counts."""
    return tuple(map(int, data.qubits))


def qubit_numbers(couplers: Fits, idling: Fits, flips: Fits) -> dict[int, QubitNumbers]:
    """Return the numbers of each qubit that is in some fit, in the order of the qubits."""
    estimates: dict[int, Any] = defaultdict(lambda: defaultdict(list))
    codes: dict[int, list[str]] = defaultdict(list)
    sources = (couplers, [_pulse, _readout]), (idling, [_idle, _readout]), (flips, [_flip, _pulse])
    for fits, readers in sources:
        for fit in (one for one in fits if not isinstance(one, str)):
            own = [warning.code for warning in fit.warnings]
            for at, qubit in enumerate(site_of(fit.data)):
                codes[qubit] += own if fits is not couplers else []
                for read in readers if is_usable(fit) else ():
                    for name, value in read(fit, at):
                        estimates[qubit][name].append(value)
    return {
        qubit: QubitNumbers(
            {
                name: _combined(own, name in _SHARED_ERRORS)
                for name, own in estimates[qubit].items()
            },
            list(dict.fromkeys(codes[qubit])),
        )
        for qubit in sorted(codes)
    }


def static_couplings(idling: Fits) -> dict[Any, UFloat]:
    """Return for each pair by how many hertz one qubit's frequency rises if the other is in 1."""
    return {
        site_of(fit.data): with_std(*fit.numbers[GATE]["rotations"][:, -1]) / (np.pi * _wait(fit))
        for fit in idling
        if not isinstance(fit, str) and is_usable(fit) and len(fit.data.qubits) == 2
    }


def is_usable(fit: GateReconstruction) -> bool:
    """Return whether a fit says something of its qubits."""
    return fit.parameters is not None and not _FAILED & {one.code for one in fit.warnings}


def _wait(fit: Any) -> float:
    return float(fit.provenance.durations[GATE])


def _idle(fit: Any, at: int) -> Estimates:
    numbers, seconds, width = fit.numbers[GATE], _wait(fit), len(fit.data.qubits)
    for name in "t1_rate", "t2_rate":
        yield name, with_std(*numbers[name][:, at] / seconds)
    yield "slow_variance", with_std(*numbers["slow_variances"][:, 3 * 4**at - 1] / seconds**2)
    # Beside a partner in |0>, ZZ turns a qubit as Z does.
    names = [f"{GATE} rotation {label}" for label in (pauli_label(3 * 4**at, width), "ZZ")]
    yield "detuning", fit.parameters.total(dict.fromkeys(names, 1 / (2 * np.pi * seconds)))


def _flip(fit: Any, at: int) -> Estimates:
    yield "x_infidelity", with_std(*fit.numbers[GATE]["infidelity"])
    yield "x_angle", with_std(*fit.numbers[GATE]["rotations"][:, 0])


def _pulse(fit: Any, at: int) -> Estimates:
    """Yield the angle of one qubit's ``sx``, and the infidelity of all errors that act on it."""
    width, rotations = len(fit.data.qubits), fit.numbers[PULSE]["rotations"]
    yield "sx_angle", with_std(*rotations[:, 4**at - 1])
    acting = [index for index in range(4**width) if index >> 2 * at & 3]
    weights = {f"{PULSE} rate {pauli_label(index, width)}": 1.0 for index in acting}
    weights |= {f"{PULSE} leaks qubit {at} from {level}": 0.5 for level in (0, 1)}
    angles = (with_std(*rotations[:, index - 1]) for index in acting)
    yield "sx_infidelity", fit.parameters.total(weights) + sum(angle**2 for angle in angles) / 4


def _readout(fit: Any, at: int) -> Estimates:
    """Yield the readout errors with that of the start in them, as a backend reports them."""
    names = [f"qubit {at} {one}" for one in ("starts in 1", "reads 0 as 1", "reads 1 as 0")]
    start, up, down = fit.chances[0, at]
    for name, own, other in ("readout_0_as_1", 1, 2), ("readout_1_as_0", 2, 1):
        slopes = {names[0]: 1 - up - down, names[own]: 1 - start, names[other]: -start}
        value = fit.chances[0, at, own] + start * (1 - up - down)
        yield name, with_std(value, fit.parameters.total(slopes).s)


def _combined(estimates: list[UFloat], shared_errors: bool) -> UFloat:
    """Return the weighted mean. Where the estimates disagree, its bar widens (Birge's ratio)."""
    values, errors = np.transpose([(one.n, max(one.s, np.finfo(float).eps)) for one in estimates])
    weights = errors**-2 / np.sum(errors**-2)
    mean = weights @ values
    error = weights @ errors if shared_errors else np.linalg.norm(weights * errors)
    scatter = np.sum(((values - mean) / errors) ** 2) / max(len(values) - 1, 1)
    return with_std(mean, error * np.sqrt(max(scatter, 1.0)))
