"""Counts with loss, faulty ends or offset times, from Qiskit's operators and SciPy alone."""

from itertools import product

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector, SuperOp, random_unitary
from scipy.linalg import expm

from qiskit_lowrank_qpt import Lindbladian, ProcessData
from qiskit_lowrank_qpt.lindblad import TimeSeriesData
from tests.oracles import ROTATIONS, STATES, haar_kraus

CR_TIMES = [0.05, 0.11, 0.3, 0.7, 1.3, 2.2]


def lossy_process(dim, rng):
    """Return a random unitary, and the Kraus operators of a noisy version that loses 1% to 30%."""
    target, frame = (random_unitary(dim, seed=rng).data for _ in range(2))
    root = frame * np.sqrt(1 - rng.uniform(0.01, 0.3, dim)) @ frame.conj().T
    noisy = np.concatenate([0.98**0.5 * target[None], 0.02**0.5 * haar_kraus(dim, 2, rng)])
    return target, noisy @ root


def ket(labels):
    return Statevector.from_label("".join(STATES[label] for label in labels[::-1])).data


def rotation(labels):
    matrix = np.eye(1)
    for label in labels:
        matrix = np.kron(ROTATIONS[label], matrix)
    return matrix


def survival(kraus, name):
    """Return the chance that an input such as "Z-X+" survives."""
    labels = [name[at : at + 2] for at in range(0, len(name), 2)][::-1]
    return np.sum(np.abs(kraus @ ket(labels)) ** 2)


def distinct_labels(num_qubits, size, rng):
    """Return this many different Pauli settings, or all."""
    every = list(product(product(STATES, ROTATIONS), repeat=num_qubits))
    chosen = np.array([every[at] for at in rng.permutation(len(every))[:size]])
    return chosen[..., 0], chosen[..., 1]


def lossy_counts(kraus, shots, rng, *, postselected=False, uneven=False):
    """Return counts of the default number of settings."""
    dim = kraus.shape[-1]
    labels = distinct_labels(dim.bit_length() - 1, 28 * dim, rng)
    if uneven:  # All of Z+ three times, and one setting missing.
        rows = np.repeat(np.arange(len(labels[0])), 1 + 2 * (labels[0][:, 0] == "Z+"))
        labels = [one[rows[rows != np.argmax(labels[0][:, 0] != "Z+")]] for one in labels]
    chances = np.array(
        [
            np.sum(np.abs(kraus @ ket(state) @ rotation(basis).T) ** 2, axis=0)
            for state, basis in zip(*labels, strict=True)
        ]
    )
    if postselected:
        return ProcessData.from_labels(*labels, rng.poisson(shots * chances), postselected=True)
    rest = np.clip(1 - chances.sum(axis=1, keepdims=True), 0, 1)
    counts = rng.multinomial(shots, np.hstack([chances, rest]).clip(0, 1))
    return ProcessData.from_labels(*labels, counts[:, :-1], lost=counts[:, -1])


def flipping_together(chance):
    """Return the assignment matrix of two qubits with errors of their own, and this shared one."""
    own = np.kron([[0.99, 0.03], [0.01, 0.97]], [[0.985, 0.02], [0.015, 0.98]])
    return own @ ((1 - chance) * np.eye(4) + chance * np.eye(4)[::-1])


def evolved_counts(truth, times, offset, size, rng, *, faulty_ends=False, shots=1000):
    """Return a series of pulses that last ``offset`` longer than they are said to.

    With ``faulty_ends``, it has rows at time 0, 2% of wrong preparations and readout errors.
    """
    dim, jumps = truth.dim, truth.jump_operators
    drift = -1j * truth.hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    generator = np.kron(np.eye(dim), drift) + np.kron(drift.conj(), np.eye(dim))
    generator = generator + sum(np.kron(jump.conj(), jump) for jump in jumps)
    labels = distinct_labels(truth.num_qubits, size, rng)
    states, readout = [], np.eye(1)
    for row in labels[0]:
        state = np.eye(1)
        for label in row:
            pure = np.outer(ket([label]), ket([label]).conj())
            state = np.kron(pure + 0.02 * faulty_ends * (np.eye(2) - 2 * pure), state)
        states.append(state.T.ravel())
    for _ in range(truth.num_qubits):
        readout = np.kron([[0.98, 0.05], [0.02, 0.95]] if faulty_ends else np.eye(2), readout)
    turns, snapshots = np.array(list(map(rotation, labels[1]))), []
    for time in (times := [0] * faulty_ends + list(times)):
        propagator = SuperOp(expm((time and time + offset) * generator)).data
        outputs = (np.array(states) @ propagator.T).reshape(-1, dim, dim).swapaxes(1, 2)
        chances = np.einsum("soa,sab,sob->so", turns, outputs, turns.conj()).real @ readout.T
        chances = chances.clip(0) / chances.clip(0).sum(axis=1, keepdims=True)
        snapshots.append(ProcessData.from_labels(*labels, rng.multinomial(shots, chances)))
    return TimeSeriesData.from_snapshots(snapshots, times)


def cross_resonance(offset, rng, **options):
    """Return a cross-resonance generator in radians per microsecond, and its counts."""
    terms = {"XZ": 3.1, "XI": 1.3, "YI": 0.4, "ZZ": 0.25, "IZ": 5.2, "YZ": -0.3}
    decay = SparsePauliOp(["IX", "IY"], [0.5, 0.5j]).to_matrix()
    jumps = [0.02**0.5 * decay, 0.01**0.5 * SparsePauliOp("ZI").to_matrix()]
    truth = Lindbladian(SparsePauliOp.from_list(terms.items()), jumps)
    return truth, evolved_counts(truth, CR_TIMES, offset, 60, rng, **options)
