"""The counts of a Choi state, read as those of a prepare-and-measure experiment.

Finding the ancilla of a Bell pair in the state |a> leaves its partner in the conjugate of |a>. So
each outcome of the ancillas *heralds* one input of the process.

``labels`` (circuits, 2n) are the measured Pauli bases, and ``counts`` (circuits, 4^n) the outcomes,
with the ancillas on the high bits.
"""

import numpy as np

from ..operators.linalg import tensor_matrices
from ..support import remedies
from ..support.checks import Array
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import advice
from .bases import ProductBases
from .process_data import ProcessData
from .readout import ReadoutModel
from .states import GeneralStates, ProductStates, States


def heralded_data(
    labels: Array, counts: Array, readout: ReadoutModel | None
) -> tuple[ProcessData, ReadoutModel | None, Array]:
    """Return a row for each outcome of the ancillas that was seen.

    Returns:
        The data, the part of ``readout`` that still applies to it, and the circuit of each row.
    """
    num_qubits = labels.shape[1] // 2
    table = counts.reshape(len(counts), 2**num_qubits, 2**num_qubits)
    circuits, outcomes = np.nonzero(table.sum(axis=2))
    rotations = ProductBases.from_labels(labels).rotations[circuits]
    bits = (outcomes[:, None] >> np.arange(num_qubits)) & 1
    # The rows of a rotation are bras, which are the conjugate states already.
    heralded = rotations[:, num_qubits:]
    states: States
    if readout is None:
        states = ProductStates(np.take_along_axis(heralded, bits[:, :, None, None], 2)[:, :, 0])
    else:
        require_both_halves(readout, num_qubits)
        states = _misread_states(heralded, bits, readout.matrices[num_qubits:])
        readout = _process_half(readout).with_warnings(readout.warnings)
    bases = ProductBases(np.ascontiguousarray(rotations[:, :num_qubits]))
    return ProcessData.from_settings(states, bases, table[circuits, outcomes]), readout, circuits


def require_both_halves(readout: ReadoutModel, num_qubits: int) -> None:
    """Refuse a readout model that does not cover a Choi state of this many pairs."""
    readout.require_local("A Choi state")
    if readout.num_qubits != 2 * num_qubits:
        raise ValueError(
            f"readout describes {readout.num_qubits} qubit(s), but a Choi state is measured on "
            f"{2 * num_qubits}. Give the matrices of the process's qubits, then of the ancillas."
        )


def _process_half(readout: ReadoutModel) -> ReadoutModel:
    """Return the readout of the process's qubits, with the uncertainty of both halves.

    The heralded states are fixed in a bootstrap. But a flip on either half of a pair costs about
    the same fidelity, so each qubit counts as calibrated with fewer shots, to cover its ancilla.
    """
    matrices = readout.matrices[: readout.num_qubits // 2]
    if readout.shots is None:
        return ReadoutModel(matrices)
    own, ancillas = np.split(readout.variances, 2)
    return ReadoutModel(matrices, readout.shots[: len(matrices)] * own / (own + ancillas))


def _misread_states(heralded: Array, bits: Array, assignments: Array) -> States:
    """Return the mixtures that are heralded where an ancilla's bit may have been misread.

    An ancilla is truly 0 and 1 equally often, so by Bayes' rule the weights are a row of its
    assignment matrix, normalised.
    """
    num_qubits = bits.shape[1]
    chances = assignments[np.arange(num_qubits), bits]
    if np.all(chances.min(axis=2) == 0):
        return ProductStates(np.einsum("sqb,sqbi->sqi", np.sign(chances), heralded))
    require_memory(
        3 * COMPLEX_BYTES * len(bits) * 4**num_qubits,
        f"Mitigating the ancillas' readout in {len(bits)} heralded states",
        advice("Use fewer observables, or {}.", remedies.NO_MITIGATION),
    )
    chances = chances / chances.sum(axis=2, keepdims=True)
    return GeneralStates(tensor_matrices(np.sqrt(chances)[..., None] * heralded))
