"""What Aer's noise does to a few qubits, for simulating them apart from the others."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, HGate
from qiskit.quantum_info import Choi, Operator, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

from ..support.checks import Array
from .private import fake_noise_model, has_fake_noise_model, noise_passes, with_possible_t2
from .providers import is_ibm_backend

_BELL = Operator(CXGate()) @ Operator(HGate()).expand(np.eye(2))


class LocalNoise:
    """A noise model in which each error follows one instruction, on that instruction's qubits."""

    def __init__(self, model: Any, width: int) -> None:
        self._model, self._width = model, width
        self._errors = model.to_dict()["errors"]

    @classmethod
    def of(cls, backend: Any, options: Any) -> "LocalNoise | None":
        """Return the noise of a run, if it is local and spares ``rz`` and the measured state."""
        fake = has_fake_noise_model(backend) and not is_ibm_backend(backend)
        if not (fake or type(backend) is AerSimulator):
            return None
        if set(options) - {"shots", "seed_simulator", "noise_model", "meas_level", "meas_return"}:
            return None
        own = fake_noise_model(backend) if fake else backend.options.noise_model
        model = options.get("noise_model") or own or NoiseModel()
        # That pass relaxes only delays, unless its maker chose otherwise.
        if not all(
            type(one) is RelaxationNoisePass and _on_delays(one) for one in noise_passes(model)
        ):
            return None
        noise = cls(with_possible_t2(model), backend.num_qubits)
        touched = {
            name for one in noise._errors if one["type"] != "roerror" for name in one["operations"]
        }
        return None if touched & {"rz", "measure", "barrier"} else noise

    def superoperators(self, parts: Sequence[tuple[QuantumCircuit, Sequence[int]]]) -> list[Array]:
        """Return what each circuit does on its device qubits, from Aer's Choi state of it."""
        circuits = []
        for part, qubits in parts:
            circuit = QuantumCircuit(self._width + len(qubits))
            references = list(range(self._width, circuit.num_qubits))
            for reference, qubit in zip(references, qubits, strict=True):
                circuit.unitary(_BELL, [reference, qubit], label="noiseless")
            circuit.compose(part, qubits, inplace=True)
            circuit.save_density_matrix([*qubits, *references])
            circuits.append(circuit)
        simulator = AerSimulator(method="density_matrix", noise_model=self._model)
        result = simulator.run(circuits, shots=1).result()
        states = (np.asarray(result.data(at)["density_matrix"]) for at in range(len(circuits)))
        return [SuperOp(Choi(len(state) ** 0.5 * state)).data for state in states]

    def readout(self, qubits: Sequence[int]) -> Array:
        """Return the assignment matrix of these qubits, with a column for each true outcome."""
        matrices = {
            tuple(error.get("gate_qubits", [()])[0]): np.transpose(error["probabilities"])
            for error in self._errors
            if error["type"] == "roerror"
        }
        usual = matrices.get((), np.eye(2))
        return reduce(np.kron, [matrices.get((qubit,), usual) for qubit in qubits[::-1]])


def _on_delays(relaxation: Any) -> bool:
    probe = QuantumCircuit(2)
    probe.rz(1.0, 0)
    probe.sx(0)
    probe.cx(0, 1)
    probe.cz(0, 1)
    probe.ecr(0, 1)
    try:
        return bool(relaxation(probe).size() == probe.size())
    except Exception:  # It looked for the duration of a gate.
        return False
