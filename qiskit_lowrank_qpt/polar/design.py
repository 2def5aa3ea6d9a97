"""The inputs from which a unitary is learnt. Each is measured in every Pauli basis."""

from itertools import product

import numpy as np

from ..data.labels import MEASUREMENT_LABELS
from ..support.checks import Array

PROTOCOLS = ("pairs", "mixed")


def unbiased_inputs(num_qubits: int) -> list[list[str]]:
    """Return the labels of the 3 x 2^n states that make up the bases Z...Z, X...X and Y...Y.

    They need no two-qubit gate, whose errors would pass for those of the process. Every Pauli error
    shows in two of the bases or in all three, which bounds the fidelity.
    """
    signs = list(product("+-", repeat=num_qubits))
    return [[axis + sign for sign in row] for axis in MEASUREMENT_LABELS for row in signs]


def all_pauli_bases(num_qubits: int) -> list[list[str]]:
    """Return the labels of the 3^n Pauli bases."""
    return [list(row) for row in product(MEASUREMENT_LABELS, repeat=num_qubits)]


def mixture_weights(dim: int) -> Array:
    """Return evenly spaced eigenvalues of a state, which make its smallest gap the widest."""
    return np.arange(dim, 0, -1) * 2 / (dim * (dim + 1))
