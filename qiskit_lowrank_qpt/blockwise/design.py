"""The two designs of Lang and Lu: states that isolate blocks, and random pairs of Paulis.

Block (k, l) of a Choi matrix is E(|k><l|). Four states give it: |k>, |l>, and two superpositions.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ..data.labels import MEASUREMENT_LABELS, PREPARATION_LABELS
from ..operators.paulis import compatible_paulis
from ..support.checks import check_integer

# A basis is the best of this many random ones, by the Pauli operators that it adds.
_CANDIDATES = 32
# A block of rank r has about 2 r d parameters, and a basis gives up to d - 1 numbers. More than 2 r
# bases are needed, because bases share their low-weight Pauli operators and have shot noise.
_BASES_PER_RANK = 10
# The position in MEASUREMENT_LABELS of I, X, Y and Z. The identity is read in the Z basis.
_AXIS_OF_PAULI = np.array([0, 1, 2, 0])


# The anchor state of each qubit lies near a diagonal of the lower half of the Bloch sphere. It is
# then far from |0>, which damping leaves pure, and from every axis, which Pauli noise leaves pure.
_HEIGHTS = (-0.75, -0.45)
_AZIMUTH_SPREAD = np.pi / 12


class PauliSetting(NamedTuple):
    """One eigenstate of an input Pauli operator, and the basis of an output one.

    Attributes:
        preparation: A label for each qubit.
        measurement: A label for each qubit.
        pair: The indices of the input and the output operator, as in `operators.paulis`.
        eigenvalue: The input operator's eigenvalue on the prepared state.
    """

    preparation: list[str]
    measurement: list[str]
    pair: tuple[int, int]
    eigenvalue: int


def anchor_rows(dim: int, num_rows: int) -> list[int]:
    """Return the block rows to measure: 0, then d - 1, then 0101..., 1010..., 0011..., and so on.

    Noise on some qubits shows its whole rank only in rows that differ on those qubits.
    """
    if check_integer("num_rows", num_rows) > dim:
        raise ValueError(f"num_rows is {num_rows}, but there are only {dim} block rows.")
    num_bits = (dim - 1).bit_length()
    stripes = [
        sum(1 << bit for bit in range(num_bits) if not bit >> scale & 1) % dim
        for scale in range((num_bits - 1).bit_length())
    ]
    mirrored = (row for level in (0, *stripes, *range(dim)) for row in (level, dim - 1 - level))
    return list(dict.fromkeys(mirrored))[:num_rows]


def check_num_pairs(dim: int, num_pairs: int) -> None:
    """Refuse too few pairs to link all levels, or more than there are."""
    most = dim * (dim - 1) // 2
    if check_integer("num_pairs", num_pairs, minimum=dim - 1) > most:
        raise ValueError(f"num_pairs is {num_pairs}, but {dim} levels have only {most} pairs.")


def scattered_pairs(dim: int, num_pairs: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Draw distinct pairs of levels. The first d - 1 form a random tree, which links all levels."""
    check_num_pairs(dim, num_pairs)
    order = rng.permutation(dim)
    tree = [sorted((order[rng.integers(index)], order[index])) for index in range(1, dim)]
    others = rng.permutation(np.transpose(np.triu_indices(dim, 1)))
    return list(dict.fromkeys((int(k), int(m)) for k, m in (*tree, *others)))[:num_pairs]


def default_num_bases(num_qubits: int, rank: int) -> int:
    """Return the number of Pauli bases that a block of this rank needs, at most all 3^n."""
    return int(min(3**num_qubits, _BASES_PER_RANK * rank))


def shared_bases(num_qubits: int, num_bases: int, rng: np.random.Generator) -> list[list[str]]:
    """Draw distinct Pauli bases, as labels (bases, qubits), that read many Pauli operators."""
    if check_integer("num_bases", num_bases) > 3**num_qubits:
        raise ValueError(
            f"num_bases is {num_bases}, but {num_qubits} qubit(s) have only {3**num_qubits} Pauli "
            "bases. Raise the shots instead."
        )
    axes = np.arange(3**num_qubits)[:, None] // 3 ** np.arange(num_qubits) % 3
    labels = np.array(MEASUREMENT_LABELS)[axes]
    unused, unread = np.ones(len(labels), bool), np.ones(4**num_qubits, bool)
    for _ in range(num_bases):
        candidates = rng.permutation(np.flatnonzero(unused))[:_CANDIDATES]
        paulis = compatible_paulis(labels[candidates])
        best = unread[paulis].sum(axis=1).argmax()
        unused[candidates[best]] = unread[paulis[best]] = False
    return list(labels[~unused].tolist())


def pauli_pair_settings(
    num_qubits: int, num_pairs: int, num_eigenstates: int, rng: np.random.Generator
) -> list[PauliSetting]:
    """Draw pairs (P, Q) of Pauli operators uniformly, and distinct eigenstates of each P.

    Tr[Q E(P)] / d is the mean, over the eigenstates, of the eigenvalue times the measured <Q>.
    """
    dim, qubits = 2**num_qubits, np.arange(num_qubits)
    check_integer("num_pairs", num_pairs)
    if check_integer("num_eigenstates", num_eigenstates) > dim:
        raise ValueError(f"num_eigenstates is {num_eigenstates}, but there are only {dim}.")
    settings = []
    for pair in rng.integers(dim**2, size=(num_pairs, 2)):
        letters = pair[:, None] >> 2 * qubits & 3
        prepared, measured = _AXIS_OF_PAULI[letters]
        measurement = [MEASUREMENT_LABELS[axis] for axis in measured]
        for bits in rng.choice(dim, num_eigenstates, replace=False)[:, None] >> qubits & 1:
            preparation = [PREPARATION_LABELS[index] for index in 2 * prepared + bits]
            eigenvalue = (-1) ** int(bits[letters[0] > 0].sum())
            settings.append(
                PauliSetting(preparation, measurement, (int(pair[0]), int(pair[1])), eigenvalue)
            )
    return settings


def seeded_frame(
    num_qubits: int, rng: np.random.Generator, *, entangled: bool = False
) -> QuantumCircuit:
    """Return a random rotation of each qubit. ``Operator(frame).data`` is its matrix.

    An ``entangled`` frame goes on with a chain of n - 1 CNOTs and a second layer of rotations.
    """
    frame = QuantumCircuit(num_qubits)
    _rotate(frame, rng)
    if entangled:
        for control, target in pairwise(range(num_qubits)):
            frame.cx(control, target)
        _rotate(frame, rng)
    return frame


def _rotate(circuit: QuantumCircuit, rng: np.random.Generator) -> None:
    for qubit in range(circuit.num_qubits):
        polar = np.arccos(rng.uniform(*_HEIGHTS))
        azimuth = (rng.integers(4) + 0.5) * np.pi / 2 + rng.uniform(-1, 1) * _AZIMUTH_SPREAD
        circuit.u(polar, azimuth, rng.uniform(0, 2 * np.pi), qubit)
