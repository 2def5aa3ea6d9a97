"""The output state of each distinct input, by linear inversion.

The estimates need not be positive. Forcing that would bias them, and the fidelity with them.
"""

import numpy as np
from scipy.linalg import hadamard

from ..data.expectation_data import ExpectationData, as_matrices
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import density_matrices
from ..models.readings import Data, effects, of_kind, readings
from ..operators.linalg import traceless
from ..operators.paulis import compatible_paulis, pauli_sum
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice
from .pairs import StatePairs

# A direction that the observables reach this weakly, relative to the best, is not measured.
_UNMEASURED = 1e-6
# The pairs, their positive copies and the iteration's products, in copies of the outputs.
_WORKING_COPIES = 8


def measured_pairs(data: Data, readout: ReadoutModel | None) -> tuple[StatePairs, int]:
    """Return the inputs whose outputs were measured in full, and how many others there are."""
    seen = readings(data, readout)
    numbers = seen.input_ids()
    groups = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    candidates = [rows for rows in groups if len(rows) >= (data.dim**2 - 1) / seen.per_setting]
    require_memory(
        _WORKING_COPIES * COMPLEX_BYTES * len(candidates) * data.dim**2,
        f"Polar iteration on {len(candidates)} states of dimension {data.dim}",
        Advice(f"Use {remedies.RANK_ONE}.", remedies.RANK_ONE),
    )
    found = [of_kind(data, _from_counts, _from_values)(data[rows], readout) for rows in candidates]
    complete = [(state, output) for state, output in found if output is not None]
    if not complete:
        raise ValueError(
            Advice(
                "PolarIteration needs whole output states, but no input of this data was measured "
                "in a complete set of bases (for qubits, all 3^n Pauli bases). Run "
                f"{remedies.UNITARY}, or fit these counts with {remedies.RANK_ONE}"
                f"{remedies.ALS_ON_VALUES}.",
                remedies.RANK_ONE,
                remedies.UNITARY,
                remedies.ALS_ON_VALUES,
            )
        )
    inputs, outputs = map(np.array, zip(*complete, strict=True))
    return StatePairs(inputs, outputs), len(groups) - len(complete)


def _from_counts(data: ProcessData, readout: ReadoutModel | None) -> tuple[Array, Array | None]:
    state, frequencies = density_matrices(data.states[:1])[0], data.mitigated_frequencies(readout)
    if (labels := data.measurements) is not None:
        return state, _from_paulis(labels, frequencies, data.shots)
    projectors = effects(data.bases).reshape(-1, data.dim, data.dim)
    weights = np.sqrt(data.shots).repeat(data.dim)
    return state, _least_squares(projectors, frequencies.ravel(), weights, 1.0)


def _from_paulis(labels: Array, frequencies: Array, shots: Array) -> Array | None:
    """Average each Pauli operator over all the shots that read it."""
    dim = frequencies.shape[1]
    paulis = compatible_paulis(labels).ravel()
    totals = np.bincount(paulis, shots.repeat(dim), dim**2)
    if not totals.all():
        return None
    sums = np.bincount(paulis, (shots[:, None] * frequencies @ hadamard(dim)).ravel())
    return pauli_sum(sums / (totals * dim))


def _from_values(data: ExpectationData, readout: None) -> tuple[Array, Array | None]:
    state, observables = as_matrices(data.states[:1])[0], as_matrices(data.observables)
    return state, _least_squares(observables, data.values, np.ones(len(data)), state.trace().real)


def _least_squares(observables: Array, values: Array, weights: Array, trace: float) -> Array | None:
    """Return the matrix of this trace that best gives ``values``, if they determine it."""
    dim = observables.shape[-1]
    design = traceless(observables).conj().reshape(len(values), -1) * weights[:, None]
    offsets = np.einsum("mii->m", observables).real * trace / dim
    solution, _, rank, _ = np.linalg.lstsq(design, (values - offsets) * weights, _UNMEASURED)
    return None if rank < dim**2 - 1 else solution.reshape(dim, dim) + trace * np.eye(dim) / dim
