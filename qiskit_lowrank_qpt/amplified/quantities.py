"""The numbers of a gate set that a comparison looks at."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

from ..inference.quantity import Quantity, by_pauli
from ..inference.result import with_std
from ..support.checks import Array
from .budget import QUBIT_SHARES


def gate_quantities(
    numbers: Mapping[str, Array], where: Hashable, qubits: Sequence[object]
) -> Iterator[Quantity]:
    """Yield those of one gate, which acts on ``qubits``."""
    yield Quantity("infidelity", where, with_std(*numbers["infidelity"]))
    yield from by_pauli("{} rotation", where, numbers["rotations"], unit="rad", is_angle=True)
    for name, share in QUBIT_SHARES.items():
        for qubit, pair in zip(qubits, numbers[name].T, strict=True):
            yield Quantity(f"{name} of qubit {qubit}", where, with_std(*pair), share)
    yield from by_pauli("{} error", where, numbers["other_errors"])
    if "slow_noise" in numbers:
        yield from by_pauli(
            "slow {} noise", where, numbers["slow_noise"], unit="rad", is_angle=True
        )
    if "leakage" in numbers:
        yield Quantity("leakage", where, with_std(*numbers["leakage"]))


def readout_quantities(chances: Array, qubits: Sequence[object]) -> Iterator[Quantity]:
    """Yield those of the readout, given the values and errors (2, qubits, 3) of the ends."""
    for qubit, (_, up, down) in zip(qubits, chances.transpose(1, 2, 0), strict=True):
        yield Quantity("0 read as 1", (qubit,), with_std(*up), 0.5)
        yield Quantity("1 read as 0", (qubit,), with_std(*down), 0.5)
