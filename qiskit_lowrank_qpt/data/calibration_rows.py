"""What the counts of a calibration say of the readout, and of correlations in it."""

from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import betainc, pdtrc

from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice, advice, remedies_of
from ..support.significance import significance_level
from .bases import ProductBases
from .states import INPUT_TOLERANCE, ProductStates

# A full matrix needs a calibration circuit for each of its columns.
MAX_CORRELATED_QUBITS = 6
# A correlated error is reported from this probability. Less moves a fidelity by one bar at most.
_SMALLEST = 3e-3
# A calibration may lose this share of its shots without a warning.
_LITTLE_LOSS = 1e-3


class CalibrationRows:
    """The qubits of each row of ``calibration`` that were prepared and measured in Z."""

    def __init__(self, calibration: Any) -> None:
        states, bases = getattr(calibration, "states", None), getattr(calibration, "bases", None)
        if not isinstance(states, ProductStates) or not isinstance(bases, ProductBases):
            raise TypeError("calibration must be ProcessData with product states and bases.")
        if calibration.mitigated:
            raise ValueError("calibration holds mitigated values. Give its raw counts.")
        self._data, self._width = calibration, states.kets.shape[1]
        self._bits = (np.arange(calibration.dim)[:, None] >> np.arange(self._width)) & 1
        in_z = np.abs(bases.rotations[:, :, 0, 0]) > 1 - INPUT_TOLERANCE
        # Whether each row prepares each qubit in each bit: (rows, qubits, 2).
        self._used = (np.abs(states.kets) > 1 - INPUT_TOLERANCE) & in_z[:, :, None]

    def local(self) -> tuple[Array, Array]:
        """Return the assignment matrix of each qubit, and the shots (qubits, 2) behind them."""
        shots = np.einsum("sqb,s->qb", self._used, self._data.shots)
        if (shots == 0).any():
            qubit, bit = np.argwhere(shots == 0)[0]
            raise ValueError(
                f"calibration has no row that prepares Z{'+-'[bit]} on qubit {qubit} and measures "
                "it in Z. Every qubit needs both Z+ and Z-."
            )
        ones = np.einsum("sqb,sq->qb", self._used, self._data.counts @ self._bits) / shots
        ones = np.clip(ones, 0, 1)
        return np.stack([1 - ones, ones], axis=1), shots

    def whole(self) -> tuple[Array, Array]:
        """Return the assignment matrix of all qubits, and the shots behind each column."""
        if self._width > MAX_CORRELATED_QUBITS:
            raise ValueError(
                f"A correlated readout may cover {MAX_CORRELATED_QUBITS} qubits, and the "
                f"calibration has {self._width}. Use one matrix per qubit."
            )
        rows, seen = np.all(self._used.any(axis=2), axis=1), np.zeros((self._data.dim,) * 2)
        prepared = self._used[rows, :, 1] @ (1 << np.arange(self._width))
        np.add.at(seen, prepared, self._data.counts[rows])
        if not (shots := seen.sum(axis=1)).all():
            raise ValueError(
                f"calibration has no row that prepares {shots.argmin():0{self._width}b} (qubit 0 "
                "rightmost) and measures in Z. A correlated readout needs every bit string."
            )
        return seen.T / shots, shots

    def correlations(self) -> Notice | None:
        """Warn of the largest error that one matrix for each qubit cannot describe."""
        if not self._data.has_shots:
            return None
        pairs = list(permutations(range(self._width), 2))
        findings = [finding for pair in pairs for finding in self._findings(*pair)]
        level = significance_level(len(findings))
        clear = [one[1:] for one in findings if one[0] < level and one[1] > _SMALLEST]
        if not clear:
            return None
        remedy: str = advice("Estimate the full matrix, with {}.", remedies.CORRELATED_READOUT)
        if self._width > MAX_CORRELATED_QUBITS:
            remedy = "Choose other qubits, since these are too many for a full matrix."
        return Notice(
            "correlated-readout",
            f"The readout errors are correlated: {max(clear)[1]}. One matrix for each qubit misses "
            f"that, so the fidelity may be off by as much, beyond its error bar. {remedy}",
            *remedies_of(remedy),
        )

    def loss(self) -> Notice | None:
        """Warn where shots are lost with no process at all."""
        lost = 0.0 if self._data.lost is None else self._data.lost.sum()
        if (share := lost / (lost + self._data.shots.sum())) < _LITTLE_LOSS:
            return None
        return Notice(
            "calibration-loss",
            f"The calibration loses {share:.1%} of its shots with no process. That loss is not "
            "mitigated, so it counts as the process's. Read the fidelity given survival.",
        )

    def _findings(self, first: int, second: int) -> list[tuple[float, float, str]]:
        """Return the p-value, the size and the words of each way in which two qubits correlate."""
        pair = self._bits[:, first] + 2 * self._bits[:, second]
        seen = self._data.counts @ np.eye(4)[pair]
        prepared = self._used[:, second, :, None] & self._used[:, first, None]
        table = prepared.reshape(-1, 4).T @ seen
        # Rows are the prepared bits of the two, and columns say which of them flipped.
        flips = np.take_along_axis(table, np.arange(4)[:, None] ^ np.arange(4), axis=1)
        shots, own, other = flips.sum(axis=1), flips @ [0, 1, 0, 1], flips @ [0, 0, 1, 1]
        findings = []
        if first < second and (both := flips[:, 3].sum()):
            expected = np.sum(own * other / np.maximum(shots, 1))
            size = (both - expected) / shots.sum()
            words = f"the qubits {first} and {second} flip together in {size:.1%} of the shots"
            findings.append((pdtrc(both - 1, expected), size, f"{words}, beyond chance"))
        for more, fewer in (0, 2), (2, 0), (1, 3), (3, 1):
            if own[more] and shots[fewer]:
                size = own[more] / shots[more] - own[fewer] / shots[fewer]
                chance = betainc(
                    own[more], own[fewer] + 1, shots[more] / shots[[more, fewer]].sum()
                )
                words = f"the error of qubit {first} changes by {size:.1%} with qubit {second}"
                findings.append((chance, size / 2, words))
        return findings
