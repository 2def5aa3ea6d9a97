"""The design: a product state, a gate and a layer repeated many times, and a product basis.

Repeating one step amplifies only the errors that commute with it. The variety of the layers reaches
all of them. A layer is a list of Z rotations of each qubit, with a pulse between each two. A
qubit's state or basis is a Pauli label, or the polar and azimuthal angles of a Bloch vector.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from qiskit.synthesis import OneQubitEulerDecomposer

from ..data.labels import MEASUREMENT_LABELS, MEASUREMENT_ROTATIONS, PREPARATION_LABELS
from ..operators.linalg import dagger
from ..support.checks import Array
from .data import GATE, PULSE, Word, turn_label

AMPLIFIED_ROLE = "amplified"
SETTINGS_PER_QUBIT = 128
# With fewer, a depth has under two circuits, and the search cannot follow the phases.
FEWEST_SETTINGS = 16
# The mean memory of a circuit, per qubit and per repetition of the deepest circuit.
BYTES_PER_STEP = 200
# The greatest depth where the backend reports no error. It suits an infidelity of 0.004.
DEFAULT_REPETITIONS = 256
# A depth that follows a reported error is at least this.
_FEWEST_REPETITIONS = 8
# It is at most this, because deeper circuits get very large.
_MOST_REPETITIONS = 1024
# The pulses in each of five layers.
_PULSES = (0, 1, 2, 0, 1)
# One circuit in this many leaves the gate out, and so measures the pulses alone.
_WITHOUT_GATE = 7
# Angles are recorded with this many decimals, which is what the circuits then use.
DECIMALS = 6


def longest_depth(infidelity: float | None) -> int:
    """Return the power of two nearest to 1 / ``infidelity``, at which most is learnt."""
    if not infidelity:
        return DEFAULT_REPETITIONS
    return int(np.clip(2 ** np.round(-np.log2(infidelity)), _FEWEST_REPETITIONS, _MOST_REPETITIONS))


def ladder(longest: int) -> list[int]:
    """Return eight depths. The short ones fix the ends and lead the search to the long ones."""
    shortest = 2 if longest >= 64 else 1
    rungs = [shortest, (shortest * longest / 8) ** 0.5, *(longest / np.array([8, 4, 2, 2, 1]))]
    return [0, *(max(round(rung), 1) for rung in rungs)]


def random_steps(
    num_qubits: int, size: int, longest: int, rng: np.random.Generator, lean: bool = False
) -> list[Any]:
    """Return the metadata of ``size`` circuits. Depths and layers get their exact shares.

    A ``lean`` layer begins with its first pulse, and so has fewer gates.
    """
    depths, records = ladder(longest), []
    for row, (turn, rung) in enumerate(divmod(row, len(depths)) for row in range(size)):
        with_gate = bool(row % _WITHOUT_GATE)
        pulses = max(_PULSES[(turn + rung) % len(_PULSES)], not with_gate)
        layer = rng.uniform(-np.pi, np.pi, (pulses + 1, num_qubits)).round(DECIMALS)
        if lean and pulses:
            layer[0] = 0
        records.append(
            {
                "prepare": rng.choice(PREPARATION_LABELS, num_qubits).tolist(),
                "measure": rng.choice(MEASUREMENT_LABELS, num_qubits).tolist(),
                "layer": layer.tolist(),
                "depth": depths[rung],
                "with_gate": with_gate,
            }
        )
    return records


def layers(record: Mapping[str, Any]) -> tuple[Array, Array, Array]:
    """Return the angles (pulses + 1, qubits) that prepare, that repeat and that measure."""
    first = [_angles(one) if isinstance(one, str) else _from_z(*one) for one in record["prepare"]]
    last = [_angles(one) if isinstance(one, str) else _to_z(*one) for one in record["measure"]]
    return np.transpose(first), np.array(record["layer"]), np.transpose(last)


def as_word(record: Mapping[str, Any]) -> Word:
    """Return the sequence that a circuit's metadata describes."""
    first, layer, last = (
        tuple(step for angles in part for step in (PULSE, turn_label(angles)))[1:]
        for part in layers(record)
    )
    return (*first, ((GATE,) * record["with_gate"] + layer, record["depth"]), *last)


def _from_z(polar: float, azimuth: float) -> tuple[float, float, float]:
    """Return the Z rotations around two pulses, which take |0> to an axis."""
    return 0.0, polar + np.pi, azimuth + np.pi


def _to_z(polar: float, azimuth: float) -> tuple[float, float, float]:
    """Return those that take an axis to |0>."""
    return -azimuth, np.pi - polar, 0.0


@cache
def _angles(label: str) -> tuple[float, float, float]:
    """Return the Z rotations around two pulses, which prepare a state or turn a basis to Z.

    Every qubit has both pulses, even for Z. So none idles, and the fit knows each error.
    """
    axis = MEASUREMENT_ROTATIONS[MEASUREMENT_LABELS.index(label[0])]
    unitary = {"": axis, "+": dagger(axis), "-": dagger(axis)[:, ::-1]}[label[1:]]
    theta, phi, lam = OneQubitEulerDecomposer("ZYZ").angles(unitary)
    return round(lam, 12), round(theta + np.pi, 12), round(phi + np.pi, 12)
