import numpy as np
import pytest
from qiskit.quantum_info import Operator, SuperOp
from scipy.linalg import expm

from qiskit_lowrank_qpt import reconstruct
from qiskit_lowrank_qpt.data.time_series import TimeSeriesData
from qiskit_lowrank_qpt.lindblad.reconstruct import reconstruct_lindbladian
from tests.oracles import asymmetric_circuit, sampled_data, with_cx_error


@pytest.fixture(scope="package")
def result():
    """Two qubits with a ZZ rotation and damping after their CX."""
    circuit = asymmetric_circuit(2)
    data = sampled_data(with_cx_error(circuit), 120, 2000, seed=1)
    return reconstruct(data, target=Operator(circuit), seed=1)


@pytest.fixture(scope="package")
def evolution():
    """One qubit that is driven about X while it dephases."""
    x, z, one = np.eye(2)[::-1], np.diag([1.0, -1.0]), np.eye(2)
    generator = -0.5j * (np.kron(one, x) - np.kron(x, one)) + 0.1 * (np.kron(z, z) - np.eye(4))
    times = [0.5, 1.0, 2.0]
    parts = [sampled_data(SuperOp(expm(t * generator)), 60, 1000, seed=1) for t in times]
    return reconstruct_lindbladian(TimeSeriesData.from_snapshots(parts, times), seed=1)
