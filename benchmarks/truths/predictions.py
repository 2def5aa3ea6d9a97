"""Small devices with faults that their targets do not report, and circuits to predict on them."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from benchmarks.truths.devices import distribution
from benchmarks.truths.scheduled import Hidden, ScheduledBackend, scheduled


def reported_line(size, rng):
    """Return the target of a line with figures like a Heron's, in which all qubits differ."""
    line = CouplingMap.from_line(size)
    target = GenericBackendV2(
        size, ["cz", "rz", "sx", "x"], coupling_map=line, dt=4e-9, seed=1
    ).target
    for qubit, own in enumerate(target.qubit_properties):
        own.t1, own.t2 = rng.uniform(150e-6, 250e-6), rng.uniform(80e-6, 200e-6)
        target["measure"][qubit,].error = rng.uniform(0.005, 0.03)
        target["measure"][qubit,].duration = 1.5e-6
        for name in "sx", "x":
            target[name][qubit,].duration, target[name][qubit,].error = 32e-9, 3e-4
    for qubit in range(size - 1):
        duration, error = 4e-9 * rng.integers(17, 30), rng.uniform(0.002, 0.005)
        for pair in (qubit, qubit + 1), (qubit + 1, qubit):
            target["cz"][pair].duration, target["cz"][pair].error = duration, error
    return target


def faulty_line(size, seed):
    """Return such a line with wrong angles, detunings of about 10 kHz, and one short T1."""
    rng = np.random.default_rng(seed)
    target, hidden = reported_line(size, rng), Hidden()
    for qubit in range(size):
        hidden.detunings[qubit] = rng.normal(0, 10e3)
        for name, spread in ("sx", 0.01), ("x", 0.02):
            hidden.rotations[name, (qubit,)] = RXGate(rng.normal(0, spread))
    for qubit in range(size - 1):
        turn = QuantumCircuit(2)
        turn.rzz(rng.normal(0, 0.04), 0, 1)
        turn.rz(rng.normal(0, 0.03), 0)
        turn.rz(rng.normal(0, 0.03), 1)
        hidden.rotations["cz", (qubit, qubit + 1)] = Operator(turn)
        hidden.rotations["cz", (qubit + 1, qubit)] = Operator(turn).reverse_qargs()
    hidden.lifetimes[int(rng.integers(size))] = 35e-6, 40e-6
    return ScheduledBackend(target, seed=seed, hidden=hidden)


def ghz_and_back(size, rng):
    """A GHZ state is made from a random qubit, waits, is flipped, and is undone."""
    first, circuit = int(rng.integers(size)), QuantumCircuit(size)
    circuit.h(first)
    for qubit in [*range(first - 1, -1, -1), *range(first + 1, size)]:
        circuit.cx(qubit + (1 if qubit < first else -1), qubit)
    whole = circuit.copy()
    whole.delay(int(rng.integers(100, 1500)), range(size))
    whole.x(range(size))
    whole.barrier()
    return whole.compose(circuit.inverse())


def trotter_steps(size, rng):
    """An Ising chain starts with every other qubit in 1."""
    circuit, (coupling, field) = QuantumCircuit(size), rng.uniform(0.2, 0.8, 2)
    circuit.x(range(0, size, 2))
    for _ in range(rng.integers(4, 10)):
        for qubit in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
            circuit.rzz(coupling, qubit, qubit + 1)
        circuit.rx(field, range(size))
    return circuit


def random_gates(size, rng):
    """Each step has one pair in either direction, and some other qubit waits or flips."""
    circuit = QuantumCircuit(size)
    for _ in range(30):
        pair = rng.permutation(rng.integers(size - 1) + np.arange(2)).tolist()
        for qubit in pair:
            circuit.u(*rng.uniform(-np.pi, np.pi, 3), qubit)
        circuit.cz(*pair)
        circuit.x(int(rng.integers(size)))
        circuit.delay(int(rng.integers(250)), int(rng.integers(size)))
    return circuit


def total_variations(truth, learned, num_circuits, rng):
    """Return the mean errors of the backend ``learned``, and of Aer's from the reported figures."""
    size, misses = truth.num_qubits, []
    models = learned.options.noise_model, AerSimulator.from_backend(truth).options.noise_model
    for at in range(num_circuits):
        circuit = (ghz_and_back, trotter_steps, random_gates)[at % 3](size, rng)
        circuit.measure_all()
        placed = transpile(circuit, learned, initial_layout=list(range(size)), optimization_level=0)
        timed = scheduled(placed, learned.target)
        exact, bare = truth.distribution(timed), timed.remove_final_measurements(inplace=False)
        misses.append([np.abs(distribution(bare, model) - exact).sum() / 2 for model in models])
    return np.mean(misses, axis=0)
