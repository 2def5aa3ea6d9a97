"""The fixed error of one gate: exp(L) after its target, for a sum L of `Terms`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from ...support.checks import Array
from ..budget import QUBIT_SHARES
from ..data import GATE, PULSE
from ..gates import is_idle
from ..space import StateSpace
from ..terms import ANGLE, RATE, all_terms
from .block import Block, Group, Numbers, Parameter, Rule, Std, Tier, linear

# The usual and the widest size of an angle, in radians.
_ANGLES = 0.02, 0.2
# The same for the phases of an amplified wait, which is far longer than a gate.
_WAITING_PHASES = 0.08, 0.2
# The prior allows at least this in a diagonal gate's phases, which no gauge changes much.
_LEAST_PHASE = 0.015
_WIDEST_RATE = 0.03
# Sequences usually go on until the signal has decayed, and several rates share in that.
_USUAL_DECAY = 0.25
# How fast an error with I, X, Y or Z on a qubit shrinks its Z, and its X and Y on average.
_SHRINKS_Z, _SHRINKS_XY = np.array([[0, 2, 2, 0], [0, 1, 1, 2]])


class GateError(Block):
    """The terms of the error of the gate ``label``, which should be the unitary ``target``.

    Args:
        longest: The most uses of any gate in a sequence.
        rare_terms: Whether to have all terms, and not only angles, rates and those on one qubit.
    """

    shares: ClassVar[Mapping[str, float]] = {
        **QUBIT_SHARES,
        "pauli_errors": 1.0,
        "other_errors": 1.0,
        "other_total": 1.0,
    }

    def __init__(self, label: str, target: Array, longest: float, rare_terms: bool) -> None:
        every = all_terms(len(target).bit_length() - 1)
        diagonal = np.allclose(target, np.diag(np.diag(target)))
        main = (every.kind <= RATE) | (every.relaxation.any(axis=0) & (every.weight == 1))
        tiers = np.select([main, every.weight == 1], [Tier.SEARCH, Tier.USUAL], Tier.RARE)
        kept = (tiers < Tier.RARE) | rare_terms
        if label == PULSE:
            kept = (tiers < Tier.RARE) & (every.weight <= 2)
        self.label, self.terms, self._is_idle = label, every[kept], is_idle(target)
        self._selection = csr_array(
            (np.ones(kept.sum()), np.flatnonzero(kept), np.arange(kept.sum() + 1)),
            shape=(kept.sum(), len(every)),
        )
        groups = self._groups(min(_USUAL_DECAY / longest, _WIDEST_RATE), diagonal)
        described = zip(self.terms.names(), groups, tiers[kept], self.terms.kind, strict=True)
        self.parameters = [
            Parameter(f"{label} {name}", group, Tier(tier), kind == RATE)
            for name, group, tier, kind in described
        ]

    def generators(self, space: StateSpace) -> Mapping[str, Any]:
        return {self.label: space.generators(self.terms)}

    def one_use(self, label: str, values: Array) -> tuple[Array, Any] | None:
        return (values @ self._selection, self._selection) if label == self.label else None

    def cuts(self, values: Array) -> Array:
        return self.terms.cuts(values)

    def physical(self, values: Array) -> Array:
        return self.terms.positive(values)

    def numbers(self, values: Array, std: Std) -> Numbers:
        falls, fall_errors = linear(self.terms.relaxation, values, std)
        sums = self.sums(np.sign(falls))
        found = {name: linear(rows, values, std) for name, rows in sums.items()}
        found["relaxation"] = np.stack([falls.clip(0), fall_errors])
        found["heating"] = np.stack([(-falls).clip(0), fall_errors])
        return {self.label: found}

    def sums(self, downwards: Array) -> dict[str, Array]:
        """Return the reported sums (..., parameters), given the sign of each qubit's relaxation."""
        terms = self.terms
        by_pauli = np.arange(1, 4**terms.num_qubits)[:, None] == terms.first
        angles = 1.0 * (by_pauli & (terms.kind == ANGLE))
        rates = 1.0 * (by_pauli & (terms.kind == RATE))
        x_rows, y_rows, z_rows = np.outer([1, 2, 3], 4 ** np.arange(terms.num_qubits)) - 1
        # Equal jumps up and down are X and Y errors. What exceeds them goes one way or the other.
        one_way = downwards[:, None] * terms.relaxation
        others = rates.copy()
        others[z_rows] = 0
        others[x_rows] -= one_way / 4
        others[y_rows] -= one_way / 4
        sums = {
            "rotations": angles,
            "pauli_errors": rates,
            "dephasing": rates[z_rows],
            "t1_rate": one_way,
            "t2_rate": rates[x_rows] + rates[y_rows] + 2 * rates[z_rows],
            "other_errors": others,
            "other_total": others.sum(axis=0),
        }
        if self._is_idle:  # A wait has no errors of its own, so all decay counts, however warm.
            letters = np.arange(1, 4**terms.num_qubits) // (x_rows[:, None] + 1) % 4
            sums["t1_rate"] = _SHRINKS_Z[letters] @ rates
            sums["t2_rate"] = _SHRINKS_XY[letters] @ rates
        return sums

    def _groups(self, usual_rate: float, diagonal: bool) -> list[Group]:
        """Return the group of each term. Gates share groups, so the gauge favours none of them."""
        terms, rates = self.terms, (usual_rate, _WIDEST_RATE, usual_rate / 2)
        is_angle, is_rate = terms.kind == ANGLE, terms.kind == RATE
        local, relaxes = terms.weight == 1, terms.relaxation.any(axis=0)
        phases = _WAITING_PHASES if self._is_idle and self.label == GATE else _ANGLES
        rules = {
            # The phases of a diagonal gate are set by calibration, and are often its largest error.
            Group("phase", Rule.LOOSE, *phases, _LEAST_PHASE): is_angle
            & terms.is_diagonal
            & diagonal,
            Group("angle", Rule.LOOSE, *_ANGLES): is_angle,
            Group("rate", Rule.LOOSE, *rates): is_rate,
            Group("relaxation", Rule.LOOSE, *rates): relaxes,
            Group("other on one qubit", Rule.SPARSE, *rates): local,
            Group("other on two qubits", Rule.SPARSE, *rates): terms.weight == 2,
            Group("other on three qubits", Rule.SPARSE, *rates): terms.weight == 3,
        }
        if self.label == PULSE:
            # The pulse defines the X axis, so its error in that axis gets a width of its own.
            along = np.isin(terms.first, 4 ** np.arange(terms.num_qubits))
            rules = {
                Group("pulse area", Rule.LOOSE, *_ANGLES): is_angle & along,
                Group("pulse axis", Rule.ANCHOR, *_ANGLES): is_angle & local,
                Group("pulse coupling", Rule.SPARSE, *_ANGLES): is_angle,
                Group("pulse rate", Rule.LOOSE, *rates): is_rate & local,
                Group("pulse joint rate", Rule.SPARSE, *rates): is_rate,
                Group("pulse relaxation", Rule.LOOSE, *rates): relaxes,
                Group("pulse other", Rule.SPARSE, *rates): local,
            }
        groups = list(rules)
        return [groups[first] for first in np.argmax(list(rules.values()), axis=0)]
