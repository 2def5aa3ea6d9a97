"""Bell pairs between the qubits of a process and their ancillas."""

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.setting import Setting
from ..data.metadata import CHOI_ROLE
from ..support.checks import Array


def bell_pairs(num_qubits: int) -> QuantumCircuit:
    """Return the circuit that entangles each qubit q with its ancilla n + q."""
    circuit = QuantumCircuit(2 * num_qubits)
    for qubit in range(num_qubits):
        circuit.h(num_qubits + qubit)
        circuit.cx(num_qubits + qubit, qubit)
    return circuit


def choi_settings(observables: Array, bases: Array, circuit_of: Array) -> list[Setting]:
    """Return a `Setting` for each of ``bases``.

    Its metadata has ``"bases"``, a label for each measured qubit with the ancillas last, and
    ``"observables"``, the bit mask of the qubits that each of its observables acts on.
    """
    width = bases.shape[1]
    pairs = bell_pairs(width // 2)
    masks = (observables > 0) @ (1 << np.arange(width))
    return [
        Setting(
            pairs,
            labels,
            {"bases": labels, "observables": masks[circuit_of == circuit].tolist()},
            role=CHOI_ROLE,
        )
        for circuit, labels in enumerate(np.array(list("IXYZ"))[bases].tolist())
    ]
