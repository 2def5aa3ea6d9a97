"""Dephasing as a circuit, and the ways its strength grows with time."""

from numbers import Real

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus

from ..operators.paulis import PAULIS
from ..support.checks import check_choice, check_flag, check_integer


def dephasing_circuit(
    gamma: float, num_qubits: int = 1, *, dilated: bool = False
) -> QuantumCircuit:
    """Return a circuit that multiplies the coherence of each qubit by sqrt(1 - gamma).

    Args:
        gamma: The strength, from 0 to 1.
        num_qubits: The number of qubits that dephase.
        dilated: By default the circuit holds Kraus instructions, which only Aer runs. With True
            it holds gates, which couple qubit q to an ancilla n + q. Then give the experiment
            ``preparation_indices=range(n)``.
    """
    if _non_negative("gamma", gamma) > 1:
        raise ValueError(f"gamma must be from 0 to 1, but got {gamma!r}.")
    num_qubits = check_integer("num_qubits", num_qubits)
    # The chance of a phase flip is sin^2 of half this angle.
    angle = np.arccos(np.sqrt(1 - gamma))
    flip = Kraus([np.cos(angle / 2) * PAULIS[0], np.sin(angle / 2) * PAULIS[3]])
    circuit = QuantumCircuit(2 * num_qubits if check_flag("dilated", dilated) else num_qubits)
    for qubit in range(num_qubits):
        if dilated:
            circuit.ry(angle, num_qubits + qubit)
            circuit.cz(num_qubits + qubit, qubit)
        else:
            circuit.append(flip, [qubit])
    return circuit


def dephasing_strength(time: float, rate: float, kind: str = "homogeneous") -> float:
    """Return gamma after ``time``, for `dephasing_circuit`.

    It is 1 - exp(-2 rate time) for the ``kind`` ``"homogeneous"``, and 1 - exp(-rate time^2) for
    ``"inhomogeneous"``.
    """
    time, rate = _non_negative("time", time), _non_negative("rate", rate)
    check_choice("kind", kind, ("homogeneous", "inhomogeneous"))
    return float(-np.expm1(-rate * (2 * time if kind == "homogeneous" else time**2)))


def _non_negative(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be one real number, but got {value!r}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, but got {value!r}.")
    return float(value)
