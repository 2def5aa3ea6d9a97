"""Circuits for basis states and two-level superpositions, and the frame that follows them."""

from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit

from ..blockwise.design import Probe

# The anchor state of each qubit lies near a diagonal of the lower half of the Bloch sphere. It is
# then far from |0>, which damping leaves pure, and from every axis, which Pauli noise leaves pure.
_HEIGHTS = (-0.75, -0.45)
_AZIMUTH_SPREAD = np.pi / 12


def two_level_circuit(
    num_qubits: int, probe: Probe, frame: QuantumCircuit | None = None
) -> QuantumCircuit:
    """Return a circuit that makes ``probe`` from |0...0>, and then applies ``frame``.

    It has one CNOT fewer than there are bits in which the two levels differ. They form a chain in
    the order of the qubits, which suits a line of them. The builder compiles each circuit object
    once, so use one object for all bases of a state.
    """
    first, second, quarter_turns = probe
    if not 0 <= min(first, second) <= max(first, second) < 2**num_qubits:
        raise ValueError(f"The levels {first} and {second} do not exist on {num_qubits} qubit(s).")
    circuit = QuantumCircuit(num_qubits)
    if differing := _set_bits(first ^ second):
        circuit.h(differing[0])
        if quarter_turns % 4:
            circuit.p(quarter_turns * np.pi / 2, differing[0])
        for control, target in pairwise(differing):
            circuit.cx(control, target)
    for qubit in _set_bits(first):
        circuit.x(qubit)
    if frame is not None:
        circuit.compose(frame, inplace=True)
    return circuit


def seeded_frame(
    num_qubits: int, rng: np.random.Generator, *, entangled: bool = False
) -> QuantumCircuit:
    """Return a random rotation of each qubit. ``Operator(frame).data`` is its matrix.

    An ``entangled`` frame goes on with a chain of n - 1 CNOTs and a second layer of rotations.
    """
    frame = QuantumCircuit(num_qubits)
    _rotate(frame, rng)
    if entangled:
        for control, target in pairwise(range(num_qubits)):
            frame.cx(control, target)
        _rotate(frame, rng)
    return frame


def _rotate(circuit: QuantumCircuit, rng: np.random.Generator) -> None:
    for qubit in range(circuit.num_qubits):
        polar = np.arccos(rng.uniform(*_HEIGHTS))
        azimuth = (rng.integers(4) + 0.5) * np.pi / 2 + rng.uniform(-1, 1) * _AZIMUTH_SPREAD
        circuit.u(polar, azimuth, rng.uniform(0, 2 * np.pi), qubit)


def _set_bits(number: int) -> list[int]:
    return [bit for bit in range(int(number).bit_length()) if number >> bit & 1]
