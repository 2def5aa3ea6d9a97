"""Warnings in plain words, each with its remedy."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..data.bases import ProductBases
from ..data.expectation_data import ExpectationData, as_matrices
from ..data.process_data import ProcessData
from ..data.states import ProductStates
from ..designs.ensemble import Ensemble, measured_axes, spans_axes, spans_qubit
from ..models.kraus import count_parameters
from ..models.readings import Data, of_kind, readings
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..operators.linalg import bit_reversal, dagger
from ..operators.paulis import bloch_vectors, pauli_coefficients
from ..support.checks import Array
from ..support.notices import Notice

# Probabilities are quadratic in the operators, so it takes more numbers than parameters to fix
# them: by this factor at the very least, and by the second for a search to succeed reliably.
_NEEDED_PER_PARAMETER, _ADVISED_PER_PARAMETER = 1.5, 4
# A target has its qubits in the wrong order if the other gains this much fidelity, and removes at
# least this share of the infidelity.
_REVERSAL_GAIN, _REVERSAL_SHARE = 0.1, 0.25
# Relative to the largest, a matrix element below this does not link two states.
_UNLINKED = 1e-7
_MORE_STEPS = "Raise the method's max_iterations, lower the rank, or measure more settings."


def undetermined(
    data: Data, rank: int, parameters: int, ensemble: Ensemble | None
) -> Notice | None:
    """Return why the settings cannot determine a channel of this rank, if they cannot."""
    if ensemble is not None and ensemble.complete:
        return None
    measured, per_setting = (seen := readings(data)).num_measured(), seen.per_setting
    surplus = of_kind(data, _NEEDED_PER_PARAMETER, 1)
    needed = min(surplus * parameters, count_parameters(data.dim**2, data.dim))
    if measured < needed:
        advised = -(-_ADVISED_PER_PARAMETER * parameters // per_setting)
        return Notice(
            "too-few-settings",
            f"Too few settings: {measured // per_setting} distinct settings give {measured} "
            f"numbers, and a rank-{rank} channel with its {parameters} parameters needs "
            f"{needed:.0f}, so the result is not determined. Measure at least {advised} settings"
            f"{', or lower the rank' if rank > 1 else ''}.",
        )
    if ensemble is not None:
        return None
    if gap := of_kind(data, _blind_spot, _blind_values)(data):
        return Notice(
            "degenerate-settings",
            f"The settings are degenerate: {gap}, so different channels give the same counts and "
            "the result is not determined. Add the missing settings, or draw them at random.",
        )
    return None


def not_converged(converged: bool, remedy: str = _MORE_STEPS) -> Notice | None:
    """Return a warning if the search ran out of steps."""
    text = f"The fit did not converge within its budget of steps. {remedy}"
    return None if converged else Notice("not-converged", text)


def reversed_target(channel: LowRankChannel, target: LowRankChannel | None) -> Notice | None:
    """Return a warning if the target fits far better with its qubits in the opposite order."""
    if target is None or (target.num_qubits or 0) < 2:
        return None
    order = bit_reversal(target.num_qubits or 0)
    mirrored = LowRankChannel(target.kraus[:, order][:, :, order], target.depolarizing)
    given, other = process_fidelity(channel, target), process_fidelity(channel, mirrored)
    if other < given + max(_REVERSAL_GAIN, _REVERSAL_SHARE * (1 - given)):
        return None
    return Notice(
        "reversed-target",
        f"The target fits far better with its qubits reversed (fidelity {other:.3f}, against "
        f"{given:.3f}). Check the bit order of the counts and the qubit order of the target: in "
        "Qiskit, qubit 0 is the rightmost bit.",
    )


def _blind_spot(data: ProcessData) -> str | None:
    """Name something that the settings never probe."""
    if isinstance(data.states, ProductStates):
        for qubit, points in enumerate(bloch_vectors(data.states.kets).swapaxes(0, 1)):
            if not spans_qubit(points):
                return f"the states prepared on qubit {qubit} do not span its Bloch sphere"
    if isinstance(data.bases, ProductBases):
        for qubit, axes in enumerate(measured_axes(data.bases).swapaxes(0, 1)):
            if not spans_axes(axes):
                return f"qubit {qubit} is not measured along three independent axes"
    if _share_a_symmetry(data.states.factors.reshape(-1, data.dim)):
        return "a unitary leaves every prepared state unchanged"
    # A few bases are as telling as all, whose matrices would take much memory.
    distinct = np.unique(data.bases.identities(), return_index=True)[1]
    sample = np.random.default_rng(0).permutation(distinct)[: max(2**22 // data.dim**2, 16)]
    if _share_a_symmetry(data.bases[sample].matrices.reshape(-1, data.dim)):
        return "a unitary leaves every measurement unchanged"
    return None


def _blind_values(data: ExpectationData) -> str | None:
    """Name something that expectation values never probe."""
    for name, operators in (("state", data.states), ("observable", data.observables)):
        if _share_a_symmetry(operators):
            return f"a unitary leaves every {name} unchanged"
        if (
            data.dim == 2
            and np.linalg.matrix_rank(pauli_coefficients(as_matrices(operators))[:, 1:]) < 3
        ):
            return f"the {name}s miss a direction of the Bloch sphere"
    return None


def _share_a_symmetry(kets: Array) -> bool:
    """Return whether more than the identity commutes with all ``kets``, or with all matrices.

    Only the identity does, exactly when one generic sum of the projectors links up all the
    eigenvectors of another. The weights are fixed, since any generic ones give the same answer.
    """
    weights = np.random.default_rng(0).standard_normal((2, len(kets)))
    first, second = (
        (kets.T * row) @ kets.conj() if kets.ndim == 2 else np.tensordot(row, kets, 1)
        for row in weights
    )
    values, vectors = np.linalg.eigh(first)
    if np.diff(values).min() < _UNLINKED**2 * np.abs(values).max():
        return True
    links = np.abs(dagger(vectors) @ second @ vectors)
    return bool(connected_components(links > _UNLINKED * links.max())[0] > 1)
