"""Choosing the circuits that tell most about every reported number.

A quarter of the circuits stay random, so that physics which the model lacks still shows. A sixth
are short ones for the search, which would otherwise lose its way to the deepest circuits. The rest
are chosen freely.
"""

from typing import Any

import numpy as np

from ..optimize.selection import Selection
from ..support.checks import Array
from .blocks.block import Tier
from .blocks.gate_error import GateError
from .candidates import candidates
from .data import GATE
from .design import FEWEST_SETTINGS, SETTINGS_PER_QUBIT, ladder
from .gates import is_idle
from .nominal import Nominal, Subject

# Phases at depth are not known in advance, and a reported error is rough. So a circuit's worth is
# a mean over three gates with their own rotations, whose errors are the reported one times these.
_SCALES = (1.0, 0.6, 1.6)
# There are so many candidates for each circuit, within a range that keeps three qubits quick.
_CANDIDATES_PER_CIRCUIT, _CANDIDATES = 6, (576, 1536)
_RANDOM_SHARE = 1 / 4
# Each of the shortest depths gets so many circuits a qubit for the search, but at most this share.
_GUIDING_DEPTHS, _GUIDING_PER_QUBIT, _GUIDING_SHARE = 5, 4, 1 / 16
# Where one of those depths is over this many times the last, another stands between them.
_WIDEST_RUNG = 4
# How much the variances of each kind of number count, each over its variance with random circuits.
_INFIDELITY, _LEAKAGE = 1.0, 0.15
_BY_SUM = {"rotations": 0.3, "t1_rate": 0.15, "t2_rate": 0.05, "pauli_errors": 0.1}
# A wait is measured for its lifetimes, so there these weights take the place of the others.
_OF_A_WAIT = {"t1_rate": 3.0, "t2_rate": 3.0, "slow frequency": 0.5}
_BY_GROUP = {
    "slow frequency": 0.07,
    "slow coupling": 0.03,
    "return": 0.03,
    "flip": 0.03,
    "pulse area": 0.03,
}


def chosen_steps(subject: Subject, size: int, rng: np.random.Generator) -> list[Any]:
    """Return the metadata of ``size`` circuits. A large design is made of several usual ones."""
    parts = np.array_split(range(size), -(-size // (SETTINGS_PER_QUBIT * subject.num_qubits)))
    return [step for part in parts for step in _chosen(subject, len(part), rng)]


def _chosen(subject: Subject, size: int, rng: np.random.Generator) -> list[Any]:
    width = subject.num_qubits
    pool = subject.random_steps(size, rng)
    if size <= FEWEST_SETTINGS:
        return pool
    # A wait has few angles that matter, so one random circuit at each depth is enough to find them.
    fewest = FEWEST_SETTINGS // (2 if is_idle(np.array(subject.unitary)) else 1)
    num_random = max(int(_RANDOM_SHARE * size), fewest)
    nominal = Nominal(subject, pool)
    wanted = int(np.clip(_CANDIDATES_PER_CIRCUIT * size, *_CANDIDATES)) - size
    pool += candidates(subject, wanted, rng)
    guiding = ladder(subject.longest)[:_GUIDING_DEPTHS]
    if (low := guiding[2]) * _WIDEST_RUNG < guiding[3]:
        guiding.insert(3, round(np.sqrt(low * guiding[3])))
        pool += [{**one, "depth": guiding[3]} for one in subject.random_steps(size // 2, rng)]
    points = nominal.draws(_SCALES, rng)
    slopes = nominal.slopes(pool, points)
    widths, root = nominal.posterior(slopes[0, :size], points[0])

    def weighted(rows: Array, weight: float = 1.0) -> Array:
        """Return sums of parameters in units of their widths, scaled as their variances count."""
        errors = np.linalg.norm(rows @ root, axis=1, keepdims=True)
        return np.asarray(rows * widths / errors * np.sqrt(weight / len(rows)))

    slopes *= widths
    selection, depths = Selection(slopes), np.array([one["depth"] for one in pool])
    for row in range(num_random):
        selection.take(row)
    count = min(_GUIDING_PER_QUBIT * width, int(_GUIDING_SHARE * size))
    for depth in guiding:
        wanted = min(count, size - len(selection.chosen))
        selection.pick(wanted, np.flatnonzero(depths == depth), weighted(_searched(nominal)))
    aims = np.vstack([weighted(*aim) for aim in _reported(nominal) if aim[0].any()])
    selection.pick(size - len(selection.chosen), np.arange(len(pool)), aims)
    return [pool[row] for row in selection.chosen]


def _searched(nominal: Nominal) -> Array:
    """Return the parameters that short circuits must tell the search: the angles and the ends."""
    every = nominal.model.parameters
    decays = ("rate", "relaxation")
    early = [one.tier is Tier.SEARCH and not one.group.name.endswith(decays) for one in every]
    return np.eye(len(every))[early]


def _reported(nominal: Nominal) -> list[tuple[Array, float]]:
    """Return the gradients (m, parameters) of each kind of reported number, with its weight."""
    model, infidelity = nominal.model, nominal.infidelity()[None]
    groups = np.array([one.group.name for one in model.parameters])
    leaking = np.char.startswith(groups, "leakage")
    found = [(infidelity, _INFIDELITY), (infidelity * leaking, _LEAKAGE)]
    own = _OF_A_WAIT if is_idle(model.targets[GATE]) else {}
    for name, weight in _BY_GROUP.items():
        found.append((np.eye(len(groups))[groups == name], own.get(name, weight)))
    for at, block in enumerate(model.blocks):
        if isinstance(block, GateError) and block.label == GATE:
            sums = block.sums(np.ones(model.space.num_qubits))
            for name, weight in _BY_SUM.items():
                found.append((model.in_point(at, sums[name]), own.get(name, weight)))
    return found
