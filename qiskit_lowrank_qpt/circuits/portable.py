"""Circuits in a form that survives the JSON encoder of Qiskit Experiments."""

from typing import Any

from qiskit import QuantumCircuit

# The encoder keeps only the name of an Aer error, which then no longer runs.
_AER_ERROR = "quantum_channel"


def encode_circuit(circuit: QuantumCircuit) -> dict[str, Any]:
    """Return ``circuit`` with the units of its delays, which the encoder would all turn into dt."""
    if _AER_ERROR in circuit.count_ops():
        circuit = circuit.decompose([_AER_ERROR])
    units = [item.operation.unit for item in circuit.data if item.name == "delay"]
    return {"circuit": circuit, "delay_units": units}


def decode_circuit(encoded: dict[str, Any]) -> QuantumCircuit:
    """Return the circuit that `encode_circuit` was given."""
    circuit, units = encoded["circuit"].copy_empty_like(), iter(encoded["delay_units"])
    for item in encoded["circuit"].data:
        if item.name == "delay":
            circuit.delay(item.params[0], item.qubits[0], unit=next(units))
        else:
            circuit.append(item, copy=False)
    return circuit
