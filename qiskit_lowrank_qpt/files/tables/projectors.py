"""Tables with one projector per row, in which an outcome that is absent was not measured."""

import numpy as np

from ...data.labels import PREPARATION_LABELS
from ...support.checks import Array
from .cells import Cells

# A table of all 6^n projectors is built for each preparation, only to infer missing ones.
_MAX_INFERRED_QUBITS = 6


def infer_missing(
    values: Array, preparations: Array, bases: Array, cells: Cells, first_rows: Array
) -> Array:
    """Fill the NaN in ``values`` (settings, d), as the projectors H V D R alone require.

    The two projectors of any basis sum to the identity, so A = H + V - D on each qubit, if the
    source was equally bright throughout. ``bases`` (settings, qubits) holds 0, 1, 2 for Z, X, Y.
    """
    num_qubits = bases.shape[1]
    bits = (np.arange(2**num_qubits)[:, None] >> np.arange(num_qubits)) & 1
    filled = values.copy()
    if num_qubits <= _MAX_INFERRED_QUBITS:
        inputs = np.unique(preparations, axis=0, return_inverse=True)[1].ravel()
        for rows in np.split(np.argsort(inputs), np.cumsum(np.bincount(inputs))[:-1]):
            projectors = tuple(np.moveaxis(2 * bases[rows, None] + bits, -1, 0))
            table = np.full((len(PREPARATION_LABELS),) * num_qubits, np.nan)
            table[projectors] = values[rows]
            filled[rows] = _completed(table)[projectors]
    if np.isnan(filled).any():
        setting, outcome = np.argwhere(np.isnan(filled))[0]
        names = np.array(PREPARATION_LABELS)[2 * bases[setting] + bits[outcome]]
        raise ValueError(
            f"{cells.place(first_rows[setting])}: this preparation has no row for the projector "
            f"{' '.join(names)} (qubit 0 first), and no complete basis gives its total. Add that "
            "row, with 0 if nothing was seen, or add a column 'orthogonal'."
        )
    return np.maximum(filled, 0)


def _completed(table: Array) -> Array:
    for axis in range(table.ndim):
        lines = np.moveaxis(table, axis, -1)
        pairs = lines.reshape(*lines.shape[:-1], 3, 2)
        sums = pairs.sum(axis=-1)
        complete = np.sum(~np.isnan(sums), axis=-1)
        total = np.nansum(sums, axis=-1) / np.where(complete, complete, np.nan)
        pairs = np.where(np.isnan(pairs), total[..., None, None] - pairs[..., ::-1], pairs)
        table = np.moveaxis(pairs.reshape(lines.shape), -1, axis)
    return table
