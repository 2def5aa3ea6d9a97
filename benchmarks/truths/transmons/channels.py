"""The noise that is the same in every shot, as matrices in a `Space`."""

import numpy as np
from qiskit.quantum_info import pauli_basis
from scipy.linalg import expm

from .levels import embedded, occupations, pauli_rotation, tensor

# The phase that the coherently leaked state gains in each gate. Any generic value serves.
LEAKED_PHASE = 2.1


def relaxation(space, t1, t2, duration):
    """Return the decay and dephasing of one qubit. Level 2 decays to 1 at 2 / T1."""
    decays = space.dissipator(np.diag([1, 0], 1)) + 2 * space.dissipator(np.diag([0, 1], 1))
    dephasing = (2 / t2 - 1 / t1) * space.dissipator(np.diag([0, 1, 2]))
    return expm(duration * (decays / t1 + dephasing))


def depolarising(space, strength):
    """Return depolarising of the qubit levels, with Qiskit's meaning of ``strength``."""
    paulis = pauli_basis(space.num_qubits).to_matrix(array=True)
    mixing = space.channel(*map(embedded, paulis)) / len(paulis)
    return (1 - strength) * np.eye(space.size) + strength * mixing


def leaking_transition(num_qubits):
    """Return |20><11| on the first two qubits, or |2><1| on a single one."""
    up, down = np.diag([0, 1], -1), np.diag([1, 0], 1)
    return tensor([up, down, np.eye(3)][:num_qubits])


def leakage(space, chance):
    """Return the channel that makes the leaking transition with this chance."""
    jump = leaking_transition(space.num_qubits)
    stay = np.eye(len(jump)) - (1 - np.sqrt(1 - chance)) * jump.T @ jump
    return space.channel(stay, np.sqrt(chance) * jump)


def coherent_leakage(num_qubits, amplitude):
    """Return the unitary that makes the leaking transition with this amplitude."""
    jump = leaking_transition(num_qubits)
    return expm(1j * LEAKED_PHASE * jump @ jump.T) @ expm(np.arcsin(amplitude) * (jump - jump.T))


def partner_phase(num_qubits, angle):
    """Return the unitary that turns the partners of a leaked qubit about Z."""
    levels = occupations(num_qubits)
    return np.diag(np.exp(1j * angle * (levels == 2).any(axis=1) * (levels == 1).sum(axis=1)))


def driven_gate(space, transmons):
    """Return the gate with its own errors. Like it, they leave a leaked qubit's partner alone."""
    size, unitary = space.num_qubits, embedded(transmons.ideal)
    for label, angle in transmons.gate_rotations.items():
        unitary = pauli_rotation(label, angle) @ unitary
    unitary = partner_phase(size, transmons.partner_phase) @ unitary
    if transmons.coherent_leakage:
        unitary = coherent_leakage(size, transmons.coherent_leakage) @ unitary
    mixed = depolarising(space, transmons.gate_depolarising) @ space.channel(unitary)
    return leakage(space, transmons.leakage) @ mixed


def readout(flips, leaked_reads):
    """Return the chance of each outcome in each state, with shape (outcomes, 3^n).

    The 2^n outcomes of qubits come first, and then any `leaked_outcomes`.
    """
    parts = []
    for up, down in flips:
        own = np.array([[1 - up, down, 0], [up, 1 - down, 0], [0, 0, 1]])
        if leaked_reads in ("0", "1"):
            own[:, 2] = own[:, int(leaked_reads)]
        parts.append(own if leaked_reads == "2" else own[:2])
    whole, leaked = tensor(parts), occupations(len(flips)).max(axis=1) == 2
    if leaked_reads == "2":
        return np.vstack([whole[~leaked], whole[leaked]])
    return np.vstack([whole, leaked]) if leaked_reads == "lost" else whole


def leaked_outcomes(num_qubits, leaked_reads):
    """Return the names of the outcomes that two levels cannot give."""
    if leaked_reads == "2":
        return ["".join(map(str, row[::-1])) for row in occupations(num_qubits) if 2 in row]
    return ["lost"] if leaked_reads == "lost" else []
