"""Circuits for basis states and two-level superpositions."""

from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit

from ..designs.two_level import Probe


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


def _set_bits(number: int) -> list[int]:
    return [bit for bit in range(int(number).bit_length()) if number >> bit & 1]
