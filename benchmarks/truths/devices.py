"""Simulated devices whose errors are known exactly, from Qiskit's channels alone."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SuperOp, process_fidelity
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise

GATES = ["cz", "rz", "sx", "x"]
DURATION, T1, DEPOLARISING = 0.1, 150.0, 0.003


def decay(t1):
    return noise.thermal_relaxation_error(t1, t1, DURATION)


def usual_error(t1s=(T1, T1), depolarising=DEPOLARISING):
    return noise.depolarizing_error(depolarising, 2).compose(decay(t1s[0]).expand(decay(t1s[1])))


def turned(error, *gates):
    """Return ``error`` followed by rotations, each a gate with its qubits."""
    circuit = QuantumCircuit(error.num_qubits)
    for gate, qubits in gates:
        circuit.append(gate, qubits)
    return error.compose(noise.coherent_unitary_error(Operator(circuit)))


def simulator(errors, pulses=None, flips=(0.01, 0.025)):
    """Return Aer with the error of each coupler's ``cz``, and of each qubit's ``sx``."""
    size = max(map(max, errors)) + 1
    edges = CouplingMap([*errors, *(pair[::-1] for pair in errors)])
    model = noise.NoiseModel(basis_gates=GATES)
    for pair, error in errors.items():
        model.add_quantum_error(error, "cz", pair)
    for qubit in range(size):
        pulse = pulses[qubit] if pulses else noise.depolarizing_error(3e-4, 1)
        model.add_quantum_error(pulse, "sx", [qubit])
        model.add_readout_error([[1 - flips[0], flips[0]], [flips[1], 1 - flips[1]]], [qubit])
    target = GenericBackendV2(size, GATES, coupling_map=edges, noise_info=False).target
    return AerSimulator(target=target, noise_model=model)


def infidelity(error):
    return 1 - process_fidelity(SuperOp(error))


def with_faults(rows, columns):
    """Return the errors of a grid with three faults, and the terms that each coupler truly has."""
    pairs = sorted({tuple(sorted(edge)) for edge in CouplingMap.from_grid(rows, columns)})
    twisted, noisy, short = pairs[0], pairs[len(pairs) // 2], rows * columns - 1
    errors, terms = {}, {}
    for pair in pairs:
        t1s = [T1 / 12 if qubit == short else T1 for qubit in pair]
        errors[pair] = usual_error(t1s, DEPOLARISING * (5 if pair == noisy else 1))
        decays = {f"{kind} of qubit {q}" for kind in ("relaxation", "dephasing") for q in pair}
        terms[pair] = {"depolarising", *decays, *["ZZ rotation"] * (pair == twisted)}
    errors[twisted] = turned(errors[twisted], (RZZGate(0.03), [0, 1]))
    return errors, terms, (twisted, short, noisy)


def coherent_line(size, rng):
    """Return the errors of the couplers and of the pulses of a line, with hidden rotations."""
    errors = {
        (qubit, qubit + 1): turned(
            usual_error(),
            (RZZGate(rng.normal(0, 0.05)), [0, 1]),
            *((RZGate(rng.normal(0, 0.04)), [at]) for at in (0, 1)),
        )
        for qubit in range(size - 1)
    }
    plain = noise.depolarizing_error(3e-4, 1)
    return errors, [turned(plain, (RXGate(rng.normal(0, 0.01)), [0])) for _ in range(size)]


def random_layers(size, depth, rng):
    circuit = QuantumCircuit(size)
    for layer in range(depth):
        for qubit in range(size):
            for _ in range(2):
                circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
                circuit.sx(qubit)
        for qubit in range(layer % 2, size - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return circuit


def distribution(circuit, model):
    """Return the exact chances of a circuit's outcomes under a noise model, with its readout."""
    circuit = circuit.copy()
    circuit.save_probabilities()
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result()
    chances = np.reshape(result.data()["probabilities"], [2] * circuit.num_qubits)
    for error in model.to_dict()["errors"]:
        if error["type"] == "roerror":
            axis = circuit.num_qubits - 1 - error["gate_qubits"][0][0]
            chances = np.moveaxis(
                np.tensordot(chances, error["probabilities"], (axis, 0)), -1, axis
            )
    return chances.ravel()


def prediction_errors(learned, errors, pulses, num_circuits, rng):
    """Return the mean total variation error of ``learned``, and of the true depolarising model."""

    def flat(error):
        return noise.depolarizing_error(
            infidelity(error) / (1 - 4.0**-error.num_qubits), error.num_qubits
        )

    plain = simulator({pair: flat(one) for pair, one in errors.items()}, list(map(flat, pulses)))
    models = simulator(errors, pulses).options.noise_model, learned, plain.options.noise_model
    misses = []
    for _ in range(num_circuits):
        circuit = random_layers(len(pulses), 20, rng)
        truth, *others = (distribution(circuit, model) for model in models)
        misses.append([np.abs(other - truth).sum() / 2 for other in others])
    return np.mean(misses, axis=0)
