"""Expectation values for corrupted sensing, from Qiskit alone."""

import numpy as np
from qiskit.circuit.library import UGate
from qiskit.quantum_info import DensityMatrix, Kraus, Statevector

from qiskit_lowrank_qpt import ExpectationData, reconstruct
from qiskit_lowrank_qpt.corrupted_sensing.design import random_projectors
from tests.oracles import STATES

# The twelve settings of ordinary one-qubit tomography.
QUBIT_LABELS = np.repeat(["Z+", "Z-", "X+", "Y+"], 3)[:, None], np.tile(list("XYZ"), 4)[:, None]


def exact_values(kraus, states, observables):
    channel = Kraus(list(kraus))
    return np.array(
        [
            np.trace(observable @ DensityMatrix(state).evolve(channel).data).real
            for state, observable in zip(states, observables, strict=True)
        ]
    )


def projector_values(kraus, size, seed, shots=1000):
    """Return the values of random pairs of a state and a projector, exact without ``shots``."""
    rng = np.random.default_rng(seed)
    states, kets = (
        np.array([Statevector.from_label("".join(map(STATES.get, row[::-1]))).data for row in side])
        for side in random_projectors(kraus.shape[-1].bit_length() - 1, size, rng)
    )
    exact = exact_values(kraus, states, kets[:, :, None] * kets[:, None].conj()).clip(0, 1)
    return ExpectationData(states, kets, rng.binomial(shots, exact) / shots if shots else exact)


def fit(data, method, **options):
    return reconstruct(data, method=method, **{"error_bars": False, "seed": 0, **options})


def damped_qubit(damping):
    decay = np.array([np.diag([1, np.sqrt(1 - damping)]), np.sqrt(damping) * np.eye(2, k=1)])
    return decay @ UGate(1.1, 0.4, 2.3).to_matrix()
