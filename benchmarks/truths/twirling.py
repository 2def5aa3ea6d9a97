"""Twirled Clifford layers on Aer with the true noise, beside Stim and error cancellation."""

import math

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import Clifford, Pauli, QubitSparsePauli, pauli_basis
from qiskit_aer import AerSimulator

# Between two layers, each qubit gets one of these, as Qiskit and as Stim name them.
_CLIFFORDS = {"h": "H", "s": "S", "sx": "SQRT_X"}


class TwirledLayers:
    """``depth`` layers of CZ on two qubits, with random exact Clifford gates between them.

    Attributes:
        observable: The Pauli operator whose ideal value is one, since it starts as ZZ.
    """

    def __init__(self, depth, rng):
        self._rng, self._between = rng, rng.choice(list(_CLIFFORDS), (depth, 2))
        self.observable, self._seen = Pauli("ZZ"), []
        for names in self._between:
            layer = QuantumCircuit(2)
            for qubit, name in enumerate(names):
                getattr(layer, name)(qubit)
            layer.cz(0, 1)
            self.observable = self.observable.evolve(Clifford(layer), frame="s")
            self._seen.append(self.observable)

    def on_aer(self, error, twirls):
        """Return the observable's mean over twirls and its bar, where ``error`` follows CZ."""
        circuits, paulis = [], pauli_basis(2)
        for _ in range(twirls):
            circuit = QuantumCircuit(2)
            for names in self._between:
                for qubit, name in enumerate(names):
                    getattr(circuit, name)(qubit)
                before = paulis[int(self._rng.integers(16))]
                circuit.pauli(before.to_label(), [0, 1])
                circuit.cz(0, 1)
                circuit.append(error, [0, 1])
                circuit.pauli(before.evolve(CZGate()).to_label().lstrip("-"), [0, 1])
            circuit.save_expectation_value(self.observable, [0, 1])
            circuits.append(circuit)
        result = AerSimulator(method="density_matrix").run(circuits).result()
        values = [result.data(at)["expectation_value"] for at in range(twirls)]
        return np.mean(values), np.std(values, ddof=1) / np.sqrt(twirls)

    def on_stim(self, gate, shots):
        """Return the same from Stim, with the exported error of a ``gate``."""
        lines = []
        for names in self._between:
            lines += [f"{_CLIFFORDS[name]} {qubit}" for qubit, name in enumerate(names)]
            lines += ["CZ 0 1", gate.to_stim([0, 1])]
        letters = enumerate(self.observable.to_label().lstrip("-")[::-1])
        lines.append("MPP " + "*".join(f"{p}{qubit}" for qubit, p in letters if p != "I"))
        sampler = stim.Circuit("\n".join(lines)).compile_sampler(
            seed=int(self._rng.integers(2**31))
        )
        mean = (1 - 2 * sampler.sample(shots).mean()) * (-1 if self.observable.phase else 1)
        return mean, np.sqrt((1 - mean**2) / shots)

    def bar_of_export(self, gate):
        """Return the standard error that those of a gate's twirled errors give the observable."""
        chances = [(Pauli(label), one) for label, one in gate.twirled_errors().items()]
        flips = (sum(one for p, one in chances if p.anticommutes(seen)) for seen in self._seen)
        return math.prod(1 - 2 * one for one in flips).s

    def cancellation(self, gate):
        """Return the factor by which the inverse of a gate's exported map scales the observable."""
        inverse = gate.to_pauli_lindblad_map().inverse()
        plain = (QubitSparsePauli(one.to_label().lstrip("-")) for one in self._seen)
        return float(np.prod([inverse.pauli_fidelity(one) for one in plain]))
