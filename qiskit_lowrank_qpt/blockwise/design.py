"""The two designs of Lang and Lu: states that isolate blocks, and random pairs of Paulis.

Block (k, l) of a Choi matrix is E(|k><l|). Four states give it: |k>, |l>, and two superpositions.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.labels import MEASUREMENT_LABELS, PREPARATION_LABELS
from ..support.checks import Array, check_integer

# A basis is the best of this many random ones, by the Pauli operators that it adds.
_CANDIDATES = 32
# A block of rank r has about 2 r d parameters and a basis gives up to d - 1 numbers, but bases
# share their light Pauli operators, and shot noise calls for a margin.
_BASES_PER_RANK = 10
# The position in MEASUREMENT_LABELS of I, X, Y and Z. The identity is read in the Z basis.
_AXIS_OF_PAULI = np.array([0, 1, 2, 0])


class Probe(NamedTuple):
    """The state (|first> + i^quarter_turns |second>) / sqrt 2, or |first> if the levels agree."""

    first: int
    second: int
    quarter_turns: int = 0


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


def row_probes(dim: int, rows: Sequence[int] = (0,)) -> list[Probe]:
    """Return the states for whole block ``rows`` and the diagonal: 3 d - 2 of them for one row."""
    return pair_probes(dim, [(row, level) for row in rows for level in range(dim)])


def pair_probes(dim: int, pairs: Iterable[tuple[int, int]]) -> list[Probe]:
    """Return all basis states in order, then two superpositions for each pair of levels."""
    check_integer("dim", dim, minimum=2)
    distinct: dict[frozenset[int], tuple[int, int]] = {}
    for first, second in pairs:
        if max(check_integer("A level", level, minimum=0) for level in (first, second)) >= dim:
            raise ValueError(f"The levels {first} and {second} must be below the dimension, {dim}.")
        if first != second:
            distinct.setdefault(frozenset((first, second)), (int(first), int(second)))
    superpositions = [Probe(*pair, turns) for pair in distinct.values() for turns in (0, 1)]
    return [Probe(level, level) for level in range(dim)] + superpositions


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


def probe_kets(dim: int, probes: Sequence[Probe], frame: Any = None) -> Array:
    """Return the kets (probes, d), each followed by the unitary ``frame`` (d, d) if given."""
    kets = np.zeros((len(probes), dim), complex)
    for ket, (first, second, quarter_turns) in zip(kets, probes, strict=True):
        ket[second] = 1j**quarter_turns
        ket[first] = 1
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    return kets if frame is None else kets @ np.asarray(frame).T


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


def compatible_paulis(measurements: Array) -> Array:
    """Return the indices (bases, 2^n) of the Pauli operators that each Pauli basis reads.

    Column j is the operator that acts on the qubits whose bits are set in j.
    """
    num_qubits = measurements.shape[1]
    letters = np.searchsorted(["I", "X", "Y", "Z"], measurements)
    acts = np.arange(2**num_qubits) >> np.arange(num_qubits)[:, None] & 1
    return (letters * 4 ** np.arange(num_qubits)) @ acts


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
