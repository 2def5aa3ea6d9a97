"""A map from the expected counts of three qubits that all differ."""

from dataclasses import replace

import numpy as np
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.quantum_info import SuperOp
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.truths.gate_sets import on_qubits, populations
from qiskit_lowrank_qpt import DeviceTomography
from qiskit_lowrank_qpt.device import reconstruct_device
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.device.qubits import site_of

# By device qubit. The device's own durations are used, and its figures are not the truth.
T1 = {2: 150e-6, 3: 90e-6, 4: 60e-6}
T2 = {2: 70e-6, 3: 110e-6, 4: 45e-6}
DETUNING = {2: 0.0, 3: 20e3, 4: -300.0}
SX_ANGLE = {2: 0.06, 3: 0.0, 4: -0.002}
X_ANGLE = {2: 0.001, 3: 0.0, 4: -0.03}
WHITE = {2: 4e-4, 3: 8e-4, 4: 12e-4}
FLIPS = {2: (0.01, 0.03), 3: (0.02, 0.05), 4: (0.005, 0.015)}
STATIC_ZZ = {(2, 3): 1e3, (3, 4): -25e3}


def turn(angle, qubit):
    return SuperOp(RXGate(angle)).compose(SuperOp(noise.depolarizing_error(WHITE[qubit], 1)))


def wait(site, seconds):
    parts = []
    for at, qubit in enumerate(site):
        parts.append((noise.thermal_relaxation_error(T1[qubit], T2[qubit], seconds), [at]))
        parts.append((RZGate(2 * np.pi * DETUNING[qubit] * seconds), [at]))
    phase = np.exp(-2j * np.pi * STATIC_ZZ[tuple(sorted(site))] * seconds)
    shift = np.diag([1, 1, 1, phase])
    return on_qubits(2, *parts).compose(SuperOp(np.kron(shift.conj(), shift)))


def expected(data, gate):
    """Return the counts that these circuits have on average, where the gate acts so."""
    site, readout = site_of(data), np.eye(1)
    pulse = on_qubits(
        len(site), *((turn(np.pi / 2 + SX_ANGLE[q], q), [at]) for at, q in enumerate(site))
    )
    for up, down in map(FLIPS.get, site):
        readout = np.kron([[1 - up, down], [up, 1 - down]], readout)
    channels, start = {"gate": gate.data, "pulse": pulse.data}, np.diag(np.eye(data.dim)[0])
    chances = [readout @ populations(word, channels, start) for word in data.sequences]
    return replace(data, counts=4000 * np.array(chances))


def coupler_gate(data):
    error = SuperOp(noise.depolarizing_error(0.008, 2))
    if 2 in site_of(data):
        error = error.compose(SuperOp(RZZGate(0.05)))
    else:  # This rotation is resolved, but costs too little to be worth mending.
        error = error.compose(SuperOp(RZZGate(0.01)))
    return SuperOp(np.kron(data.targets["gate"].conj(), data.targets["gate"])).compose(error)


def planned_counts():
    """Return the circuits of a default map, with counts that mean nothing."""
    experiment = DeviceTomography(FakeManilaV2(), couplers=list(STATIC_ZZ), seed=1)
    return recorded_device(experiment.run(analysis=None, shots=1).block_for_results())


def expected_map(planned):
    seconds = planned.idling[0].provenance.durations["gate"]
    flips = [(one, site_of(one)[0]) for one in planned.flips]
    return reconstruct_device(
        replace(
            planned,
            sequences=[expected(one, coupler_gate(one)) for one in planned.sequences],
            idling=[expected(one, wait(site_of(one), seconds)) for one in planned.idling],
            flips=[expected(one, turn(np.pi + X_ANGLE[q], q)) for one, q in flips],
        )
    )
