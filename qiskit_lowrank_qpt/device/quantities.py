"""The numbers of a map that a comparison looks at."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator

from ..amplified.data import GATE
from ..amplified.quantities import gate_quantities
from ..inference.quantity import WAIT, Quantity

# Each of a qubit's values as a quantity, but for its place and its number.
_QUBIT_QUANTITIES: dict[str, tuple[str, dict[str, Any]]] = {
    "t1_rate": ("T1", {"share": WAIT / 4, "unit": "s", "is_rate": True}),
    "t2_rate": ("T2", {"share": WAIT / 2, "unit": "s", "is_rate": True}),
    "detuning": ("detuning", {"share": 2 * np.pi * WAIT, "unit": "Hz", "is_angle": True}),
    "sx_infidelity": ("sx infidelity", {}),
    "sx_angle": ("sx angle", {"unit": "rad", "is_angle": True}),
    "x_infidelity": ("x infidelity", {}),
    "x_angle": ("x angle", {"unit": "rad", "is_angle": True}),
    "readout_0_as_1": ("0 read as 1", {"share": 0.5}),
    "readout_1_as_0": ("1 read as 0", {"share": 0.5}),
}


def conflict(first: Any, second: Any) -> str | None:
    """Return how two maps are known to be of different things, if they are."""
    ours, theirs = (
        {frozenset(one.qubits): one for one in result.data.chip.couplers}
        for result in (first, second)
    )
    if odd := sorted(map(sorted, ours.keys() ^ theirs.keys())):
        return f"map different couplers: only one has {tuple(odd[0])}"
    for pair, one in ours.items():
        if one.live and theirs[pair].live and one.operation != theirs[pair].operation:
            names = (f"{own.gate}{list(own.angles) or ''}" for own in (theirs[pair], one))
            return f"have different targets on {one.pair}: {' and '.join(names)}"
    return None


def map_quantities(result: Any, like: Any) -> Iterator[Quantity]:
    """Yield those of ``result``, with each pair in the direction that the map ``like`` ran."""
    directions = {frozenset(one.qubits): one.pair for one in like.data.chip.couplers}
    for coupler in result.data.chip.couplers:
        pair, ideal = directions[frozenset(coupler.qubits)], Operator(coupler.operation)
        if (hertz := result._static_zz.get(pair)) is not None:
            yield Quantity("static ZZ", pair, hertz, np.pi * WAIT, "Hz", is_angle=True)
        if (fit := result.gates.get(pair)) is None:
            continue
        for one in gate_quantities(fit.numbers[GATE], coupler.pair, coupler.pair):
            if pair == coupler.pair or ideal.reverse_qargs() != ideal:
                yield one
            else:  # The same gate ran the other way round.
                name = re.sub(r"\b([IXYZ])([IXYZ])\b", r"\2\1", one.name)
                yield one._replace(name=name, where=pair)
    for qubit, numbers in result._qubits.items():
        for key, (name, kind) in _QUBIT_QUANTITIES.items():
            if key in numbers.values:
                yield Quantity(name, (qubit,), numbers.values[key], **kind)
