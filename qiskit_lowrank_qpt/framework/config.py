"""An experiment's configuration, saved without damage to its circuits."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_experiments.framework import ExperimentConfig

from ..circuits.portable import decode_circuit, encode_circuit
from ..operators.circuit_action import as_circuit
from ..support.registry import Registered


class SavedCircuit(Registered):
    """Stands for a circuit on the way into JSON, and comes back as the circuit itself."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit

    def __json_encode__(self) -> dict[str, Any]:
        return encode_circuit(self._circuit)

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> QuantumCircuit:
        return decode_circuit(value)


class TomographyConfig(Registered, ExperimentConfig):
    """The framework's configuration, whose circuits keep their delays' units and Aer errors."""

    def __json_encode__(self) -> dict[str, Any]:
        return {
            **vars(self),
            "args": [_saved(value) for value in self.args],
            "kwargs": {name: _saved(value) for name, value in self.kwargs.items()},
            "experiment_options": {
                name: _saved(value) for name, value in self.experiment_options.items()
            },
        }


def _saved(value: Any) -> Any:
    is_circuit = isinstance(value, QuantumCircuit | Instruction)
    return SavedCircuit(as_circuit(value)) if is_circuit else value
