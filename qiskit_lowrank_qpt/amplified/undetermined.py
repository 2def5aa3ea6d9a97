"""Which gates the sequences leave partly open, beyond the gauge."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import orth

from ..support.checks import Array
from .blocks.ends import local_names
from .data import GATE, SequenceData, lengths
from .refine import GateSetFit
from .space import StateSpace
from .terms import RATE, all_terms

# The data says nothing of a direction whose standard error, in radians or as a rate, is above this.
_UNSEEN = 0.2
# Such a direction is reported if this share of it remains after the nearest gauge is subtracted.
_BEYOND_GAUGE = 0.3
# This many of the exact Z rotations fix the gauge as well as all of them.
_TURNS = 4
# A sequence that has lost this share of its signal is long enough to show its gates' errors.
_SOME_DECAY = 0.05


def is_buried(data: SequenceData, numbers: Mapping[str, Mapping[str, Array]], label: str) -> bool:
    """Return whether a gate is never repeated without others, whose errors then hide its own.

    Longer sequences of the same kind would not help it.
    """
    uses = {one: data.uses()[one] for one in numbers}
    row = uses[label].argmax()
    lost = sum(uses[one][row] * own["infidelity"][0] for one, own in numbers.items())
    return label != GATE and lost > _SOME_DECAY and 2 * uses[label][row] <= lengths(uses)[row]


def open_gates(fit: GateSetFit) -> list[str]:
    """Return the gates with a change of angles and rates that no count shows, and is no gauge."""
    model, qubits = fit.model, StateSpace(fit.model.space.num_qubits)
    every = all_terms(qubits.num_qubits)
    main = every[every.kind <= RATE]
    names = [f"{label} {name}" for label in model.targets for name in main.names()]
    places = np.array([model.places.get(name, -1) for name in names])
    ends = [model.places[name] for name in local_names(qubits.num_qubits)]
    free = np.concatenate([places[places >= 0], ends])
    sizes, vectors = np.linalg.eigh(fit.linear.quadratic[0][np.ix_(free, free)])
    unseen = np.zeros((len(names), np.count_nonzero(sizes < _UNSEEN**-2)))
    unseen[places >= 0] = vectors[: -len(ends), sizes < _UNSEEN**-2]
    # A gauge X changes the generator of a gate G by X - G X G^-1, and must leave exact turns alone.
    turns = model.turns[:: max(len(model.turns) // _TURNS, 1)]
    ideals = [
        *model.without_decay(fit.point),
        *(qubits.turns(one[None])[0] for one in turns),
        *map(qubits.gate, model.exact[:: max(len(model.exact) // (2 * _TURNS), 1)]),
    ]
    gauges = main.basis.toarray().reshape(-1, qubits.size, qubits.size)
    moves = [(gauges - one @ gauges @ one.T).reshape(len(gauges), -1) for one in ideals]
    span = orth(np.hstack(moves).T)
    changes = np.vstack([main.basis.T @ part for part in np.split(unseen, len(model.targets))])
    left = np.pad(changes, [(0, len(span) - len(changes)), (0, 0)])
    left -= span @ (span.T @ left)
    by_gate = np.linalg.norm(left.reshape(len(ideals), -1), axis=1)
    shares = by_gate / np.linalg.norm(gauges[0])
    return [
        label for label, share in zip(model.targets, shares, strict=False) if share > _BEYOND_GAUGE
    ]
