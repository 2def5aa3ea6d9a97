"""Bell pairs between the qubits of a process and their ancillas."""

from collections.abc import Sequence
from itertools import count, islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.optimize import linear_sum_assignment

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


def nearest_ancillas(backend: Any, partners: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Return a qubit outside ``taken`` for each of ``partners``, with the least routing in all."""
    target = getattr(backend, "target", None)
    coupling = None if target is None else target.build_coupling_map()
    # Qubits that the backend lacks are refused when the circuits are built.
    if coupling is None or max(taken) >= coupling.size():
        return list(islice((qubit for qubit in count() if qubit not in taken), len(partners)))
    free = np.setdiff1d(np.arange(coupling.size()), taken)
    distances = coupling.distance_matrix[np.array(partners)][:, free]
    try:
        chosen = linear_sum_assignment(distances)[1]
    except ValueError:  # Some partner is cut off from all free qubits.
        chosen = []
    if len(chosen) < len(partners):
        raise ValueError(
            f"The backend has no {len(partners)} connected qubits left for the ancillas. Use a "
            "larger backend, or LowRankProcessTomography, which needs none."
        )
    return list(free[chosen].tolist())
