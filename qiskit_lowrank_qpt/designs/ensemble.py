"""Recognising settings that are all of a product ensemble, or a uniform sample of one."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc

from ..data.bases import Bases, ProductBases
from ..data.process_data import ProcessData
from ..data.states import ProductStates, States, number_rows
from ..operators.paulis import PAULIS, bloch_vectors
from ..support.checks import Array
from ..support.significance import CHECKS, is_significant

# With fewer settings, their spread is too rough a measure of the sampling error.
_MIN_SAMPLE = 20
# More states than this on one qubit are a continuous ensemble, which a sample cannot identify.
_MAX_LETTERS = 12
# A direction of the Bloch sphere that has less weight than this is as good as never probed.
_MIN_COVERAGE = 1e-2
# Bloch vectors are compared to this many decimals.
_DECIMALS = 5


@dataclass(frozen=True)
class Ensemble:
    """The product ensemble that some settings come from.

    Attributes:
        duals: For each row and qubit, the operator D (settings, qubits, 2, 2) that is dual to the
            prepared state: over the ensemble, the mean of rho Tr(D X) is X.
        fraction: The share of the ensemble's settings that were measured.
    """

    duals: Array
    fraction: float

    @property
    def complete(self) -> bool:
        """Whether every setting was measured."""
        return self.fraction == 1


# The fit and the inference both ask, and settings cannot change.
_FOUND: WeakKeyDictionary[States, tuple[Bases, Ensemble | None]] = WeakKeyDictionary()


def find_ensemble(data: ProcessData) -> Ensemble | None:
    """Return the complete product ensemble that ``data`` samples uniformly, if there is one."""
    bases, found = _FOUND.get(data.states, (None, None))
    if bases is not data.bases:
        _FOUND[data.states] = data.bases, (found := _find_ensemble(data))
    return found


def _find_ensemble(data: ProcessData) -> Ensemble | None:
    if not isinstance(data.states, ProductStates) or not isinstance(data.bases, ProductBases):
        return None
    points, axes = bloch_vectors(data.states.kets), measured_axes(data.bases)
    num_qubits = points.shape[1]
    letters = np.empty((len(data), 2 * num_qubits), int)
    duals = np.empty((len(data), num_qubits, 2, 2), complex)
    for qubit in range(num_qubits):
        states, letters[:, qubit] = _alphabet(points[:, qubit])
        directions, letters[:, num_qubits + qubit] = _alphabet(_outer(axes[:, qubit]))
        isotropic = np.allclose(directions.mean(axis=0), np.eye(3) / 3, atol=10.0**-_DECIMALS)
        too_many = max(len(states), len(directions)) > _MAX_LETTERS
        if too_many or not isotropic or not spans_qubit(states):
            return None
        duals[:, qubit] = _dual_frame(states)[letters[:, qubit]]
    distinct = np.unique(letters, axis=0)
    if len(distinct) != data.setting_ids.max() + 1:
        return None  # One axis was measured with both signs, so rows cannot simply be pooled.
    fraction = len(distinct) / math.prod((letters.max(axis=0) + 1).tolist())
    if fraction < 1 and (
        not _is_uniform(distinct, fraction) or _is_heralded(points, axes, len(distinct), fraction)
    ):
        return None
    return Ensemble(duals, fraction)


def measured_axes(bases: ProductBases) -> Array:
    """Return the Bloch vector (settings, qubits, 3) of outcome 0."""
    return bloch_vectors(bases.rotations[:, :, 0].conj())


def spans_qubit(points: Array) -> bool:
    """Return whether states with these Bloch vectors (m, 3) span all operators on a qubit."""
    return spans_axes(points - points.mean(axis=0))


def spans_axes(vectors: Array) -> bool:
    """Return whether ``vectors`` (m, 3) reach into all three directions."""
    distinct = _alphabet(vectors)[0]
    return bool(np.linalg.eigvalsh(_outer(distinct).mean(axis=0))[0] > _MIN_COVERAGE)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


def _alphabet(entries: Array) -> tuple[Array, Array]:
    letters = number_rows(np.round(entries, _DECIMALS))
    return entries[np.unique(letters, return_index=True)[1]], letters


def _dual_frame(points: Array) -> Array:
    coordinates = np.column_stack([np.ones(len(points)), points])
    return np.tensordot(len(points) * np.linalg.pinv(coordinates).T, PAULIS, 1)


def _is_uniform(letters: Array, fraction: float) -> bool:
    """Test every column of ``letters``, every pair of columns, and each half as a whole."""
    if len(letters) < _MIN_SAMPLE:
        return False
    sizes = letters.max(axis=0) + 1
    pairs = list(combinations_with_replacement(range(letters.shape[1]), 2))
    for first, second in pairs:
        cells = sizes[first] * (1 if first == second else sizes[second])
        index = letters[:, first] + (0 if first == second else sizes[first] * letters[:, second])
        expected = len(letters) / cells
        statistic = np.sum((np.bincount(index, minlength=cells) - expected) ** 2) / expected
        if is_significant(chdtrc(cells - 1, statistic / (1 - fraction)), CHECKS * len(pairs)):
            return False
    return all(_is_spread(half) for half in np.split(letters, 2, axis=1))


def _is_heralded(points: Array, axes: Array, num_distinct: int, fraction: float) -> bool:
    """Return whether states come with their opposites, as the ancillas of Bell pairs give them.

    Such rows are drawn in clusters, so their spread understates the sampling error.
    """
    lines = np.round(_outer(np.concatenate([points, axes], axis=1).reshape(-1, 3)), _DECIMALS)
    letters = number_rows(lines).reshape(len(points), -1)
    cells = float(math.prod(len(np.unique(column)) for column in letters.T))
    expected = -cells * np.expm1(num_distinct / fraction / cells * np.log1p(-fraction))
    return bool(
        len(np.unique(letters, axis=0))
        < expected - 4 * np.sqrt(expected * (1 - expected / cells)) - 2
    )


def _is_spread(letters: Array) -> bool:
    """Return False for a few preparations that each get many bases, or the reverse."""
    population = float(math.prod((letters.max(axis=0) + 1).tolist()))
    expected = -population * np.expm1(-len(letters) / population)
    return bool(len(np.unique(letters, axis=0)) > 0.8 * expected - 4)
