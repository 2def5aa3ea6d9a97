"""A target in words: the gate that it is, where it is a standard one."""

import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..operators.paulis import pauli_label
from ..support.checks import Array
from .budget import rotation_angles

_NAMED_QUBITS = 3
_ROUNDING = 1e-7
# Z rotations up to this angle after a standard gate look like a correction of it.
_CORRECTION = 0.3


def target_name(target: LowRankChannel | None, qubits: Sequence[str]) -> str:
    """Return what a fidelity was measured against, given the name of each qubit."""
    if target is None:
        return "none"
    if (unitary := as_unitary(target)) is None:
        return f"a channel of rank {target.rank} that is not unitary"
    if abs(np.trace(unitary)) > len(unitary) * (1 - _ROUNDING**2) - 1e-12:
        return "the identity"
    if len(unitary) == 2 ** len(qubits) <= 2**_NAMED_QUBITS and (name := _gate(unitary, qubits)):
        return name
    return f"a unitary with the fingerprint {_fingerprint(unitary)}"


def _gate(unitary: Array, qubits: Sequence[str]) -> str | None:
    near: list[Any] = []
    for name, gate in _standard(len(qubits), tuple(qubits)):
        if (own := _z_angles(unitary @ gate.conj().T)) is not None:
            near.append((np.abs(own).max(), name, own))
    size, name, angles = min(near, key=lambda one: round(one[0], 6), default=(np.inf, "", []))
    if size < _ROUNDING:
        return name
    rotation = rotation_angles(unitary)
    if len(axes := np.flatnonzero(np.abs(rotation) > _ROUNDING)) == 1:
        label = pauli_label(axes[0] + 1, len(qubits))
        if "I" not in label:
            return f"r{label[::-1].lower()}({rotation[axes[0]]:.6g})"
    if not near:
        return None
    turns = (
        f"rz({a:.4g}) on {q}" for a, q in zip(angles, qubits, strict=True) if abs(a) > _ROUNDING
    )
    hint = ". If that is a correction, give the plain gate as the target" * bool(size < _CORRECTION)
    return f"{name}, then {' and '.join(turns)}{hint}"


def _standard(num_qubits: int, qubits: tuple[str, ...]) -> Iterator[tuple[str, Array]]:
    """Yield each standard gate without an angle, and on two qubits also the other way round."""
    yield "the identity", np.eye(2**num_qubits)
    for name, gate in _fixed_gates().items():
        if gate.num_qubits == num_qubits:
            if num_qubits != 2 or gate.reverse_qargs() == gate:
                yield name, gate.data
            else:
                yield f"{name} from {qubits[0]} to {qubits[1]}", gate.data
                yield f"{name} from {qubits[1]} to {qubits[0]}", gate.reverse_qargs().data


@cache
def _fixed_gates() -> dict[str, Any]:
    every = get_standard_gate_name_mapping().items()
    return {name: Operator(one) for name, one in every if isinstance(one, Gate) and not one.params}


def _z_angles(unitary: Array) -> Array | None:
    """Return the Z rotation of each qubit that a unitary is, if it is one."""
    diagonal, width = np.diagonal(unitary), len(unitary).bit_length() - 1
    if np.abs(diagonal).min() < 1 - _ROUNDING**2 - 1e-12:
        return None
    angles = np.angle(diagonal[2 ** np.arange(width)] / diagonal[0])
    bits = np.arange(len(unitary))[:, None] >> np.arange(width) & 1
    expected = diagonal[0] * np.exp(1j * bits @ angles)
    return angles if np.allclose(diagonal, expected, rtol=0, atol=_ROUNDING) else None


def _fingerprint(unitary: Array) -> str:
    """Return a few characters that differ between unitaries, whatever their global phase."""
    steps = np.arange(1, len(unitary) + 1)
    left, right = np.exp(1j * steps**2), np.exp(2j * steps**2)
    overlap = abs(left @ unitary @ right) / len(unitary) ** 0.5
    return f"{zlib.crc32(f'{overlap:.5f}'.encode()):08x}"[:6]
