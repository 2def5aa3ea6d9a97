"""One number for each sampled observable or projector, as Ma and Shang take from a circuit.

Readout errors go into the observables: each is replaced by the one that was really measured.
"""

import numpy as np

from ..data.bases import ProductBases
from ..data.choi_counts import require_both_halves
from ..data.expectation_data import ExpectationData
from ..data.metadata import CHOI_ROLE, SETTING_ROLE
from ..data.readout import ReadoutModel
from ..data.records import Record, Records, Rows, as_process_data, choi_table, positions
from ..operators.linalg import dagger, tensor_matrices
from ..support.checks import Array


def sampled_values(records: Records, readout: ReadoutModel | None) -> Rows:
    """Return the values of the observables or projectors that the experiment drew."""
    pairs, settings = records.with_role(CHOI_ROLE), records.with_role(SETTING_ROLE)
    if pairs and not settings:
        return _pauli_values(pairs, readout)
    if settings and not pairs and all("outcome" in record.metadata for record in settings):
        return _projector_values(settings, readout)
    raise ValueError(
        "outcomes='sampled' needs the data of either ChoiStateTomography or "
        "CorruptedSensingTomography. For other data, use outcomes='all'."
    )


def _pauli_values(records: list[Record], readout: ReadoutModel | None) -> Rows:
    """Use Tr[(P (x) Q) rho_E] = Tr[P E(Q^T / d)], for P on the process and Q on the ancillas."""
    labels, counts = choi_table(records)
    num_qubits = labels.shape[1] // 2
    if readout is not None:
        require_both_halves(readout, num_qubits)
    masks = [record.metadata["observables"] for record in records]
    circuits = np.repeat(np.arange(len(records)), list(map(len, masks)))
    flat = np.concatenate(masks).astype(int)[:, None]
    signs = (-1.0) ** np.bitwise_count(flat & np.arange(counts.shape[1]))
    values = np.sum(signs * counts[circuits], axis=1) / counts.sum(axis=1)[circuits]
    acts = (flat >> np.arange(2 * num_qubits)) & 1
    scores = np.stack([np.ones(acts.shape), 1 - 2 * acts], axis=-1)
    factors = _measured(ProductBases.from_labels(labels).rotations[circuits], scores, readout)
    states = tensor_matrices(factors[:, num_qubits:].conj() / 2)
    data = ExpectationData(states, tensor_matrices(factors[:, :num_qubits]), values)
    return Rows(data, None, positions(records)[circuits])


def _projector_values(records: list[Record], readout: ReadoutModel | None) -> Rows:
    counted = as_process_data(records)
    rotations = ProductBases.from_labels(counted.measurements).rotations
    if readout is not None:
        readout.require_dimension(counted.dim)
        readout.require_local("outcomes='sampled'")
    outcomes = np.array([record.metadata["outcome"] for record in records])
    scores = np.eye(2)[(outcomes[:, None] >> np.arange(rotations.shape[1])) & 1]
    observables = tensor_matrices(_measured(rotations, scores, readout))
    values = counted.frequencies[np.arange(len(records)), outcomes]
    data = ExpectationData(counted.states.factors[:, 0], observables, values)
    return Rows(data, None, positions(records))


def _measured(rotations: Array, scores: Array, readout: ReadoutModel | None) -> Array:
    """Return the one-qubit observables (m, qubits, 2, 2) that give each seen bit its score."""
    if readout is not None:
        scores = np.einsum("mqs,qsb->mqb", scores, readout.matrices)
    return dagger(rotations) @ (scores[..., None] * rotations)
