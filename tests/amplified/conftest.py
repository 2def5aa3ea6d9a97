import pytest
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import random_unitary

from benchmarks.truths.gate_sets import Device
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set


@pytest.fixture(scope="session")
def device():
    return Device(UnitaryGate(random_unitary(4, seed=2)))


@pytest.fixture(scope="session")
def result(device):
    return reconstruct_gate_set(device.expected(1)).gates["gate"]
