"""Which classical bits make up an outcome."""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit

from qiskit_lowrank_qpt.circuits.process import as_process
from qiskit_lowrank_qpt.operators.circuit_action import written_bits


def test_a_loose_bit_keeps_its_place_in_the_outcome():
    circuit = QuantumCircuit(QuantumRegister(2), [Clbit()], ClassicalRegister(1))
    circuit.measure([0, 1], [0, 1])
    ideal = as_process(circuit, keep_outcomes=True).ideal_instrument()
    for outcome, choi in enumerate(ideal.chois()):
        assert np.isclose(choi[5 * outcome, 5 * outcome], 1)


def test_a_loop_writes_its_bit_more_than_once():
    for rounds, written in (1, [0]), (3, [0, 0]):
        circuit = QuantumCircuit(1, 1)
        with circuit.for_loop(range(rounds)):
            circuit.measure(0, 0)
        assert written_bits(circuit) == written
