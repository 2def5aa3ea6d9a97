"""Counts and expectation values, arranged as ALS needs them."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import hadamard

from ..data.expectation_data import ExpectationData, as_matrices
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import INPUT_TOLERANCE, density_matrices, number_rows, without_phase
from ..operators.paulis import pauli_sum
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from .blocks import BlockData, find_blocks
from .design import compatible_paulis

# A density matrix whose purity is this close to its trace squared is a ket.
_PURE = 1e-9


def as_blocks(
    data: ProcessData | ExpectationData, readout: ReadoutModel | None = None
) -> BlockData | None:
    """Return ``data`` by blocks, or None if its design is not blockwise.

    Observables that some state lacks, as after a failed job, are left out for all.
    """
    kets = _kets(data)
    if kets is None:
        return None
    _, first, state_of = np.unique(
        number_rows(without_phase(kets)), return_index=True, return_inverse=True
    )
    # In the order of the data, so that a design in the standard basis keeps its levels.
    order = np.argsort(first)
    kets, state_of = kets[first[order]], np.argsort(order)[state_of]
    if find_blocks(kets) is None:
        return None
    if isinstance(data, ProcessData):
        observable_of, values, weights, observables = _readings(data, readout)
    else:
        observable_of, observables = _numbered(data.observables)
        observable_of, values = observable_of[:, None], data.values[:, None]
        weights = np.ones(len(data))
    distinct, column_of = np.unique(observable_of, return_inverse=True)
    totals, sums = np.zeros((2, len(kets), len(distinct)))
    np.add.at(totals, (state_of[:, None], column_of), weights[:, None])
    np.add.at(sums, (state_of[:, None], column_of), weights[:, None] * values)
    shared = totals.all(axis=0)
    if 2 * shared.sum() <= len(distinct):
        return None
    table, noise = sums[:, shared] / totals[:, shared], None
    if isinstance(data, ProcessData) and data.has_shots:
        spread = 1 - table**2 if data.measurements is not None else table * (1 - table)
        noise = float(np.sqrt(np.mean(np.maximum(spread, 0) / totals[:, shared])))
    require_memory(
        3 * COMPLEX_BYTES * shared.sum() * data.dim**2,
        f"ALS with {shared.sum()} observables in dimension {data.dim}",
        "Measure fewer bases, or use MaximumLikelihood().",
    )
    return BlockData.from_states(kets, observables(distinct[shared]), table, noise)


def with_traces(data: ExpectationData) -> ExpectationData:
    """Add the trace of each state's image, which a channel preserves, if no observable sees it."""
    observables, dim = data.observables, data.dim
    if observables.ndim == 2:
        return data
    size = np.sqrt(np.mean(np.abs(observables) ** 2) * dim)
    if not size or np.abs(np.einsum("mii->m", observables)).max() > INPUT_TOLERANCE * size:
        return data
    numbers, look_up = _numbered(data.states)
    states = look_up(np.unique(numbers))
    traces = np.einsum("sii->s", as_matrices(states)).real
    # The identity gets the size of the other observables, so that it has their weight in a fit.
    identities = np.tile(size * np.eye(dim), (len(states), 1, 1))
    return data + ExpectationData(states, identities, size * traces)


def as_expectations(data: ProcessData, readout: ReadoutModel | None = None) -> ExpectationData:
    """Return every outcome of every circuit as the value of its projector."""
    kets = _kets(data)
    states = density_matrices(data.states) if kets is None else kets
    require_memory(
        4 * COMPLEX_BYTES * (states.size + len(data) * data.dim) * data.dim,
        f"ALS on {len(data)} settings in dimension {data.dim}",
        "Use MaximumLikelihood().",
    )
    measured = (data.shots > 0).repeat(data.dim)
    outcomes = data.bases.matrices.conj().reshape(-1, data.dim)[measured]
    values = data.mitigated_frequencies(readout).ravel()[measured]
    return ExpectationData(states.repeat(data.dim, axis=0)[measured], outcomes, values)


def _readings(
    data: ProcessData, readout: ReadoutModel | None
) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
    """Return the observables (settings, d) by number, their values, the shots, and a look-up."""
    frequencies = data.mitigated_frequencies(readout)
    if (labels := data.measurements) is None:
        numbers, outcomes = _numbered(data.bases.matrices.conj().reshape(-1, data.dim))
        return numbers.reshape(-1, data.dim), frequencies, data.shots, outcomes

    def paulis(indices: Array) -> Array:
        return pauli_sum(1.0 * (indices[:, None] == np.arange(data.dim**2)))

    return compatible_paulis(labels), frequencies @ hadamard(data.dim), data.shots, paulis


def _numbered(operators: Array) -> tuple[Array, Callable[[Array], Array]]:
    plain = without_phase(operators) if operators.ndim == 2 else operators
    numbers = number_rows(plain / (np.abs(plain).max() or 1))
    first = np.unique(numbers, return_index=True)[1]
    return numbers, lambda indices: operators[first[indices]]


def _kets(data: ProcessData | ExpectationData) -> Array | None:
    """Return the states as kets (settings, d), or None if one is not pure."""
    if isinstance(data, ProcessData):
        factors = data.states.factors
        return factors[:, 0] if factors.shape[1] == 1 else None
    if data.states.ndim == 2:
        return data.states
    diagonals = np.diagonal(data.states, axis1=1, axis2=2).real
    purities = np.sum(np.abs(data.states) ** 2, axis=(1, 2))
    if np.abs(np.stack([diagonals.sum(axis=1), purities]) - 1).max() > _PURE:
        return None
    rows, peaks = np.arange(len(data)), diagonals.argmax(axis=1)
    kets = data.states[rows, :, peaks] / np.sqrt(diagonals[rows, peaks])[:, None]
    return kets if np.abs(np.linalg.norm(kets, axis=1) - 1).max() < _PURE else None
