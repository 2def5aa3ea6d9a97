"""Isometries as gates, and the circuit that undoes a process."""

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import UnitaryGate

from ..circuits.process import Process, as_process
from ..support.checks import Array


def dilation_circuit(isometry: Array) -> QuantumCircuit:
    """Return one gate that applies ``isometry`` (2^a d, d) while its a highest qubits are |0>."""
    complement = np.linalg.qr(isometry, mode="complete")[0][:, isometry.shape[1] :]
    circuit = QuantumCircuit(len(isometry).bit_length() - 1)
    circuit.append(UnitaryGate(np.hstack([isometry, complement])), circuit.qubits)
    return circuit


def inverse_process(process: Process, inverse: Any = None) -> Process:
    """Return the circuit ``inverse`` on the qubits of ``process``, or else its own inverse."""
    if inverse is not None:
        return _given_inverse(process, inverse)
    try:
        circuit = process.circuit.inverse()
    except CircuitError as error:
        raise ValueError(
            f"order='inverse' needs the inverse of the process as a circuit, and it has none: "
            f"{error.message} Use order='forward', which runs the process itself, or pass inverse."
        ) from None
    return replace(process, circuit=circuit, inputs=process.outputs, outputs=process.inputs)


def _given_inverse(process: Process, inverse: Any) -> Process:
    try:
        given = as_process(inverse)
    except (TypeError, ValueError) as error:
        raise type(error)(f"inverse cannot be used: {error}") from None
    if given.num_qubits != process.num_qubits:
        raise ValueError(
            f"inverse acts on {given.num_qubits} qubit(s), but circuit acts on "
            f"{process.num_qubits}. Pass an inverse of the same size."
        )
    qubits = tuple(process.physical_qubits[index] for index in process.outputs)
    if getattr(inverse, "layout", None) is None:
        return replace(given, physical_qubits=qubits)
    if (entering := tuple(given.physical_qubits[index] for index in given.inputs)) != qubits:
        raise ValueError(
            f"inverse is transpiled for the qubits {entering}, but the process ends on {qubits}. "
            "Pass the inverse before it is transpiled."
        )
    return given
