"""Markovian gates with random errors, in designs that are hard for a search.

Each function takes a random generator. It returns the expected counts, and for each gate under
study its infidelity and those of its angles that the design determines.
"""

from functools import cache, reduce

import numpy as np
from qiskit.circuit.library import CZGate, PauliGate, RXGate, RYGate
from qiskit.quantum_info import Operator, SuperOp, pauli_basis, random_clifford
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import noise
from scipy.linalg import expm, logm

from benchmarks.truths.gate_sets import Device, on_qubits, populations
from qiskit_lowrank_qpt.amplified import SequenceData

X, Y, CZ = "Gxpi2", "Gypi2", "Gcphase:0:1"


def error_of(angles, decay, rng):
    """Return these rotations, during random damping and depolarising of about ``decay``."""
    size = len(next(iter(angles)))
    kinds = noise.amplitude_damping_error, noise.phase_damping_error
    parts = [(kind(decay * rng.uniform(0.2, 1) / size), [q]) for q in range(size) for kind in kinds]
    parts.append((noise.depolarizing_error(decay * rng.uniform(0.2, 1), size), range(size)))
    turn = sum(angle / 2 * Operator(PauliGate(label)).data for label, angle in angles.items())
    one = np.eye(2**size)
    generator = -1j * (np.kron(one, turn) - np.kron(turn.T, one))
    generator += logm(on_qubits(size, *parts).data)
    return SuperOp(expm(generator)), (1 - np.trace(expm(generator)).real / 4**size, angles)


def small_angles(size, rng, spread=0.003):
    return {label: rng.normal(0, spread) for label in pauli_basis(size).to_labels()[1:]}


def own_design(rng, shots, largest=0.02, phases=0.0, chosen=False):
    """Our design on a CZ. Three angles are up to ``largest``, and its Z phases to ``phases``."""
    angles = small_angles(2, rng)
    for label in rng.choice(list(angles), 3, replace=False):
        angles[label] = rng.uniform(-largest, largest)
    if phases:
        angles["IZ"], angles["ZI"] = rng.uniform(-phases, phases, 2)
    error, truth = error_of(angles, 0.002, rng)
    return Device(error=error).expected(rng, shots=shots, chosen=chosen), {"gate": truth}


def expected_counts(words, channels, shots, rng):
    """Return the counts of some words, between a start and a readout with errors of 0.5% to 3%."""
    size = len(next(iter(channels.values()))).bit_length() // 2
    excited, up, down = rng.uniform([[0.005], [0.005], [0.01]], [[0.01], [0.02], [0.03]], (3, size))
    state = reduce(np.kron, [np.diag([1 - one, one]) for one in excited])
    readout = reduce(np.kron, [[[1 - a, b], [a, 1 - b]] for a, b in zip(up, down, strict=True)])
    return SequenceData(words, [shots * (readout @ populations(w, channels, state)) for w in words])


def pulses(size, rng, names=(X, Y)):
    """Return noisy quarter turns of each qubit, by their labels."""
    found = {}
    for qubit in range(size):
        for name in names:
            ideal = {X: RXGate, Y: RYGate}[name](np.pi / 2)
            error = error_of(small_angles(1, rng), 0.0003, rng)[0]
            found[f"{name}:{qubit}"] = on_qubits(size, (ideal, [qubit]), (error, [qubit])).data
    return found


def phase_estimation(rng, largest=0.001):
    """Robust phase estimation of two quarter turns and of the angle between them, to depth 1024."""
    channels, truth, x, y = {}, {}, f"{X}:0", f"{Y}:0"
    for label, gate, axis in (x, RXGate, "X"), (y, RYGate, "Y"):
        angles = {axis: rng.uniform(-largest, largest)}
        error, truth[label] = error_of(angles, 0.0001, rng)
        channels[label] = SuperOp(gate(np.pi / 2)).compose(error).data
    germs = [((x,), x), ((y,), y), ((x, y, y, x, x, y, y, x), y)]
    words = [
        ((germ, 2**power), *end)
        for germ, last in germs
        for end in [(), (last,)]
        for power in range(11)
    ]
    return expected_counts(words, channels, 400, rng), truth


def phase_estimation_of_cz(rng, phases=0.1):
    """Robust phase estimation of the three phases of a CZ, to depth 32."""
    angles = {"IZ": rng.uniform(-phases, phases), "ZI": rng.uniform(-phases, phases)}
    error, truth = error_of(angles | {"ZZ": rng.uniform(-0.1, 0.1)}, 0.005, rng)
    channels = pulses(2, rng) | {CZ: SuperOp(CZGate()).compose(error).data}
    words = [
        (*flip, f"{first}:{qubit}", ((CZ,), 2**power), ((f"{Y}:{qubit}",), 3))
        for qubit, flip in [(1, ()), (1, (f"{X}:0",) * 2), (0, (f"{X}:1",) * 2)]
        for power in range(6)
        for first in (Y, X)
    ]
    return expected_counts(words, channels, 1000, rng), {CZ: truth}


@cache
def _compiler():
    return generate_preset_pass_manager(1, basis_gates=["rz", "sx", "cz"], seed_transpiler=0)


def _native(clifford):
    circuit, word = _compiler().run(clifford.to_circuit()), []
    for item in circuit.data:
        qubit = circuit.find_bit(item.qubits[0]).index
        if item.name == "rz":
            word.append("rz;" + ";".join(str(item.params[0] * (at == qubit)) for at in (0, 1)))
        else:
            word.append(CZ if item.name == "cz" else f"{X}:{qubit}")
    return word


@cache
def _benchmarking_words(seed, samples):
    rng, words = np.random.default_rng(seed), []
    pool = [random_clifford(2, seed=rng) for _ in range(100)]
    natives = list(map(_native, pool))
    for length in 2 ** np.arange(7):
        for chosen in rng.integers(len(pool), size=(samples, length)):
            for between in [], [CZ]:
                whole = reduce(lambda one, at: _followed(one, pool[at], between), chosen, None)
                steps = [step for at in chosen for step in natives[at] + between]
                words.append((*steps, *_native(whole.adjoint())))
    return words


def _followed(earlier, clifford, between):
    whole = clifford if earlier is None else earlier.compose(clifford)
    return whole.compose(CZGate()) if between else whole


def benchmarking(rng, largest=0.02, samples=6):
    """Interleaved randomized benchmarking of a CZ, with up to 64 Cliffords of sx, rz and cz."""
    angles = {label: rng.uniform(-largest, largest) for label in ("IZ", "ZI", "ZZ")}
    error, truth = error_of(angles, 0.003, rng)
    channels = pulses(2, rng, [X]) | {CZ: SuperOp(CZGate()).compose(error).data}
    words = _benchmarking_words(int(rng.integers(4)), samples)
    return expected_counts(words, channels, 1000, rng), {CZ: truth}
