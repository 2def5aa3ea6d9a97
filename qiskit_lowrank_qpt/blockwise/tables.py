"""Counts and expectation values, arranged as ALS needs them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import (
    INPUT_TOLERANCE,
    distinct_operators,
)
from ..models.readings import Data, of_kind, outcome_kets, readings
from ..models.values import traces
from ..operators.paulis import compatible_paulis, pauli_sum
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice
from .blocks import BlockData, find_blocks


class _Table(NamedTuple):
    """Observables (settings, k) by number, and a look-up. ``variance`` is that of one shot."""

    numbers: Array
    values: Array
    weights: Array
    look_up: Callable[[Array], Array]
    variance: Callable[[Array], Array] | None = None


def as_blocks(data: Data, readout: ReadoutModel | None = None) -> BlockData | None:
    """Return ``data`` by blocks, or None if its design is not blockwise.

    Observables that some state lacks, as after a failed job, are left out for all.
    """
    if (kets := readings(data, readout).input_kets()) is None:
        return None
    _, first, state_of = np.unique(distinct_operators(kets)[1], True, True)
    # In the order of the data, so that a design in the standard basis keeps its levels.
    order = np.argsort(first)
    kets, state_of = kets[first[order]], np.argsort(order)[state_of]
    if find_blocks(kets) is None:
        return None
    tabulate = of_kind(data, _count_table, _value_table)
    observable_of, values, weights, observables, variance = tabulate(data, readout)
    distinct, column_of = np.unique(observable_of, return_inverse=True)
    totals, sums = np.zeros((2, len(kets), len(distinct)))
    np.add.at(totals, (state_of[:, None], column_of), weights[:, None])
    np.add.at(sums, (state_of[:, None], column_of), weights[:, None] * values)
    shared = totals.all(axis=0)
    if 2 * shared.sum() <= len(distinct):
        return None
    table, noise = sums[:, shared] / totals[:, shared], None
    if variance is not None:
        noise = float(np.sqrt(np.mean(np.maximum(variance(table), 0) / totals[:, shared])))
    require_memory(
        3 * COMPLEX_BYTES * shared.sum() * data.dim**2,
        f"ALS with {shared.sum()} observables in dimension {data.dim}",
        Advice(f"Measure fewer bases, or use {remedies.LIKELIHOOD}.", remedies.LIKELIHOOD),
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
    states = distinct_operators(data.states)[0]
    # The identity gets the size of the other observables, so that it has their weight in a fit.
    identities = np.tile(size * np.eye(dim), (len(states), 1, 1))
    return data + ExpectationData(states, identities, size * traces(states))


def _count_table(data: ProcessData, readout: ReadoutModel | None) -> _Table:
    frequencies = data.mitigated_frequencies(readout)
    if (labels := data.measurements) is None:
        outcomes, numbers = distinct_operators(outcome_kets(data.bases))
        binomial = (lambda chance: chance * (1 - chance)) if data.has_shots else None
        numbers = numbers.reshape(-1, data.dim)
        return _Table(numbers, frequencies, data.shots, outcomes.__getitem__, binomial)

    def paulis(indices: Array) -> Array:
        return pauli_sum(1.0 * (indices[:, None] == np.arange(data.dim**2)))

    signs = (lambda mean: 1 - mean**2) if data.has_shots else None
    values = frequencies @ hadamard(data.dim)
    return _Table(compatible_paulis(labels), values, data.shots, paulis, signs)


def _value_table(data: ExpectationData, readout: None) -> _Table:
    distinct, numbers = distinct_operators(data.observables)
    return _Table(numbers[:, None], data.values[:, None], np.ones(len(data)), distinct.__getitem__)
