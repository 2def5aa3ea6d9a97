"""A gate's error once it is twirled: Pauli errors, in the forms that other tools take."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from qiskit.quantum_info import PTM

from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_label
from ..support.checks import Array

# Whether two Pauli operators of one qubit commute, as a sign.
_COMMUTING = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


class Twirled:
    """The Pauli channel that has the diagonal of the transfer matrix of exp(``generator``).

    Attributes:
        chances: Of each Pauli error (4^n,), the identity first.
    """

    def __init__(self, generator: Lindbladian) -> None:
        self._fidelities = np.diagonal(PTM(generator.channel(1.0).to_quantumchannel()).data).real
        self._width = len(self._fidelities).bit_length() // 2
        self._signs = reduce(np.kron, [_COMMUTING] * self._width)
        self.chances = (self._signs @ self._fidelities / len(self._signs)).clip(0)

    def errors(self, numbers: Mapping[str, Array]) -> Array:
        """Return the standard errors (4^n - 1,) of the chances, from those of a gate's numbers."""
        angles, bars = numbers["rotations"]
        variances = numbers["pauli_errors"][1] ** 2 + (angles * bars / 2) ** 2 + bars**4 / 8
        if "slow_variances" in numbers:
            variances += (numbers["slow_variances"][1] / 4) ** 2
        if "leakage" in numbers:
            variances += (numbers["leakage"][1] / len(angles)) ** 2
        return np.sqrt(variances)

    def generators(self, qubits: Sequence[int]) -> list[tuple[str, list[int], float]]:
        """Return the terms of Qiskit's ``PauliLindbladMap``, as a sparse list on ``qubits``."""
        if self._fidelities.min() <= 0:
            raise ValueError(
                "This error is so large that no Pauli-Lindblad map has it. Correct the gate's "
                "rotations first, or use twirled_errors()."
            )
        # A rate can fall below zero by about the square of the others. No sampler takes that.
        rates = (self._signs @ np.log(self._fidelities) / len(self._signs)).clip(0)
        return [(*self._sparse(at, qubits), float(rates[at])) for at in range(1, len(rates))]

    def stim(self, qubits: Sequence[int]) -> str:
        """Return the channel in Stim's language."""
        if self._width <= 2:
            # Stim lists its first qubit's letter first, and so slowest.
            letters = np.array(list(product(range(4), repeat=self._width)))
            chances = self.chances[letters @ 4 ** np.arange(self._width)][1:]
            arguments = ", ".join(map(repr, chances.tolist()))
            return f"PAULI_CHANNEL_{self._width}({arguments}) {' '.join(map(str, qubits))}"
        lines: list[str] = []
        left = 1.0
        for at, chance in enumerate(self.chances[1:].tolist(), 1):
            targets = (f"{p}{qubit}" for p, qubit in zip(*self._sparse(at, qubits), strict=True))
            name = "ELSE_CORRELATED_ERROR" if lines else "CORRELATED_ERROR"
            lines.append(f"{name}({min(chance / left, 1.0)!r}) {' '.join(targets)}")
            left = max(left - chance, np.finfo(float).tiny)
        return "\n".join(lines)

    def _sparse(self, index: int, qubits: Sequence[int]) -> tuple[str, list[int]]:
        pairs: Any = zip(pauli_label(index, self._width)[::-1], qubits, strict=True)
        letters, places = zip(*(pair for pair in pairs if pair[0] != "I"), strict=True)
        return "".join(letters), list(places)
