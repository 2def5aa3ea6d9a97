"""Leakage: jumps to a third level of each qubit and back, and how a leaked qubit reads.

Two outcomes are enough to see it, because a leaked qubit reads the same in every basis.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cache, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...inference.terms import CLEAR
from ...operators.paulis import PAULIS
from ...support.checks import Array
from ..data import GATE, PULSE, SequenceData, lengths
from ..gates import is_local
from ..space import LEAKED, StateSpace
from ..terms import RATE, all_terms
from .block import Block, Ends, Group, Numbers, Parameter, Rule, Std, linear

# The level that a leaked qubit is in, and the outcome that a flag for leakage gives.
_THIRD = 2
_WIDEST_RATE = 0.03
# The usual chances to leak and to return within the longest sequence.
_USUAL_LEAK, _USUAL_RETURN = 0.1, 1.0
# How far a leaked qubit's reading may be from that of a level. Two outcomes hardly tell: they show
# the product of the leakage and its contrast. So this width is a part of the leakage's error bar.
_STRAY = Group("stray reading", Rule.FIXED, 0.05, 0.05)
_FALSE_FLAG = Group("false flag", Rule.LOOSE, 0.01, 0.1)


class _Jump(NamedTuple):
    """Each of ``qubits`` goes from one level to another. So does its ``partner``, if given."""

    qubits: tuple[int, ...]
    before: int
    after: int
    partner: tuple[int, int] | None = None


class Leakage(Block):
    """The leakage of the gates of ``data``, on one or two qubits.

    Args:
        longest: The most uses of any gate in a sequence.

    Attributes:
        reads: For each qubit, the level as which its leaked level reads: 0, 1, or 2 for the flag.
    """

    leaks = True
    shares: ClassVar[Mapping[str, float]] = {"leakage": 1.0}

    def __init__(self, data: SequenceData, targets: Mapping[str, Array], longest: float) -> None:
        labels, num_qubits, flagged = (
            list(data.uses()),
            len(data.qubits),
            bool(data.leaked_outcomes),
        )
        self._labels, self._num_qubits, self._flagged = labels, num_qubits, flagged
        self._totals = {label: uses.sum() for label, uses in data.uses().items()}
        self._entangling = [label for label in labels if not is_local(targets[label], 0)]
        # A flag that long sequences do not raise more often is for something else, such as loss.
        self.reads = (_THIRD if flagged and _flags_rise(data) else 1,) * num_qubits
        found: list[Parameter] = []
        self._jumps: list[tuple[str, _Jump]] = []
        for label in labels:
            for name, (jump, group) in _jumps_of(label, num_qubits, longest).items():
                found.append(Parameter(f"{label} {name}", group, nonnegative=True))
                self._jumps.append((label, jump))
        for qubit in range(num_qubits):
            groups = {"reads otherwise when leaked": _STRAY}
            groups |= {f"flags {level} as leaked": _FALSE_FLAG for level in (0, 1) if flagged}
            found += [
                Parameter(f"qubit {qubit} {name}", group, nonnegative=True)
                for name, group in groups.items()
            ]
        self.parameters = found

    def generators(self, space: StateSpace) -> Mapping[str, Any]:
        found = {label: np.zeros((len(self.parameters), space.size**2)) for label in self._labels}
        for at, (label, jump) in enumerate(self._jumps):
            found[label][at] = _generator(jump, space).ravel()
        return found

    def on_ends(self, values: Array, ends: Ends) -> Ends:
        local = values[:, len(self._jumps) :].reshape(len(values), self._num_qubits, -1)
        readouts = ends.readouts.copy()
        for qubit, reads in enumerate(self.reads):
            own, stray = readouts[:, qubit], local[:, qubit, :1]
            if self._flagged:
                flags = local[:, qubit, 1:, None] * own[:, :_THIRD]
                own[:, :_THIRD] -= flags
                own[:, _THIRD] += flags.sum(axis=1)
            # What is seen of |0> and of |1>, and the flag.
            seen = own[..., 0] + own[..., 3], own[..., 0] - own[..., 3], np.eye(3)[_THIRD]
            otherwise = 0 if reads == 1 else 1
            own[..., LEAKED] = (1 - stray) * seen[reads] + stray * seen[otherwise]
        return ends._replace(readouts=readouts)

    def one_use(self, label: str, values: Array) -> tuple[Array, Any]:
        # A channel on the qubits cannot leak. Depolarising noise of the same infidelity stands in.
        is_rate = all_terms(self._num_qubits).kind == RATE
        slopes = np.outer(self._leaving(label), is_rate / is_rate.sum())
        return values @ slopes, slopes

    def numbers(self, values: Array, std: Std) -> Numbers:
        found = {}
        for label in self._labels:
            returning = self._row(
                [own == label and jump.before == _THIRD for own, jump in self._jumps]
            )
            found[label] = {
                "leakage": linear(self._leaving(label), values, std),
                "seepage": linear(returning, values, std),
            }
        if self._entangling and GATE not in self._labels:
            # Benchmarking sequences show this well, even where they cannot tell the gates apart.
            every = np.sum(
                [self._leaving(one) * uses for one, uses in self._totals.items()], axis=0
            )
            mean = linear(every / sum(map(self._totals.__getitem__, self._entangling)), values, std)
            for label in self._entangling:
                found[label]["layer_leakage"] = mean
        return found

    def rivals(self, scores: Array) -> Sequence[Block]:
        # Leakage that reads as 0 looks like negative leakage that reads as 1.
        qubits = tuple(range(self._num_qubits))
        doubted = [(qubit,) for qubit in qubits if scores[self._leaks_of(qubit)].min() < -CLEAR]
        if not doubted or _THIRD in self.reads:
            return []
        found = []
        for flipped in dict.fromkeys([qubits, *doubted]):  # A device's qubits mostly read alike.
            found.append(copy(self))
            found[-1].reads = tuple(self.reads[qubit] ^ (qubit in flipped) for qubit in qubits)
        return found

    def _leaks_of(self, qubit: int) -> Array:
        """Return which parameters make this qubit leak."""
        return (
            self._row([one.after == _THIRD and qubit in one.qubits for _, one in self._jumps]) > 0
        )

    def _leaving(self, label: str) -> Array:
        """Return the share of each parameter in the leakage of a gate, as a mean over inputs."""
        inputs = [0.5 if jump.partner is None else 0.25 for _, jump in self._jumps]
        leaking = [own == label and jump.after == _THIRD for own, jump in self._jumps]
        return self._row(np.multiply(inputs, leaking))

    def _row(self, by_jump: Any) -> Array:
        return np.pad(np.array(by_jump, float), (0, len(self.parameters) - len(self._jumps)))


def _flags_rise(data: SequenceData) -> bool:
    """Return whether the shots that are flagged are those of longer sequences than the others."""
    gates, flagged = lengths(data.uses()), data.counts[:, data.dim :].sum(axis=1)
    excess = gates - np.average(gates, weights=data.shots)
    return bool(excess @ flagged > CLEAR * np.sqrt(excess**2 @ flagged))


def _jumps_of(label: str, num_qubits: int, longest: float) -> dict[str, tuple[_Jump, Group]]:
    """Return the jumps of one gate by their names. Those that transmons lack get a sparse prior."""
    usual, owner = min(_USUAL_LEAK / longest, _WIDEST_RATE), "pulse " * (label == PULSE)
    main = Group(f"{owner}leakage", Rule.FREE, usual, _WIDEST_RATE)
    rare = Group(f"{owner}leakage from 0", Rule.SPARSE, usual, _WIDEST_RATE)
    back = Group("return", Rule.FREE, min(_USUAL_RETURN / longest, _WIDEST_RATE), _WIDEST_RATE)
    qubits = tuple(range(num_qubits))
    found = {"returns to 1": (_Jump(qubits, _THIRD, 1), back)}
    for qubit in qubits:
        found[f"leaks qubit {qubit} from 0"] = _Jump((qubit,), 0, _THIRD), rare
        found[f"leaks qubit {qubit} from 1"] = _Jump((qubit,), 1, _THIRD), main
        if num_qubits > 1 and label != PULSE:
            found[f"leaks qubit {qubit} from 11"] = _Jump((qubit,), 1, _THIRD, (1, 0)), main
    return found


@cache
def _generator(jump: _Jump, space: StateSpace) -> Array:
    """Return the transfer matrix of the dissipator of a jump, at the rate one."""
    levels = np.eye(3)
    local = np.array([*np.pad(PAULIS, [(0, 0), (0, 1), (0, 1)]), np.diag(levels[_THIRD])])
    basis = np.array([reduce(np.kron, local[digits[::-1]]) for digits in space.digits])
    changes = np.zeros_like(basis)
    for qubit in jump.qubits:
        partner = levels if jump.partner is None else np.outer(*levels[list(jump.partner[::-1])])
        factors = [partner] * space.num_qubits
        factors[qubit] = np.outer(levels[jump.after], levels[jump.before])
        operator = reduce(np.kron, factors[::-1])
        decay = operator.T @ operator
        changes += operator @ basis @ operator.T - (decay @ basis + basis @ decay) / 2
    norms = np.einsum("iab,iba->i", basis, basis).real
    return np.einsum("iab,jba->ij", basis, changes).real / norms
