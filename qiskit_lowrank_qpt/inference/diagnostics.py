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
from ..operators.distances import as_unitary, process_fidelity
from ..operators.linalg import bit_reversal, dagger
from ..operators.paulis import bloch_vectors, pauli_coefficients
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice, advice

# Probabilities are quadratic in the operators, so each parameter needs at least this many numbers.
_NEEDED_PER_PARAMETER = 1.5
# With this many, a search succeeds reliably.
_ADVISED_PER_PARAMETER = 4
# A slip in the target is named if mending it gains this much fidelity, and removes at least this
# share of the infidelity.
_SLIP_GAIN, _SLIP_SHARE = 0.1, 0.25
_SLIPS = {
    "reversed": (
        "with its qubits reversed",
        "the bit order of the counts and the qubit order of the target: in Qiskit, qubit 0 is the "
        "rightmost bit",
    ),
    "conjugate": ("as its complex conjugate", "the sign of the Y states, which R and L may swap"),
    "inverse": ("as its inverse", "the sign of its angles"),
    "transpose": ("as its transpose", "that preparations and measurements are not exchanged"),
}
# 95% of random gates have a fidelity below this multiple of 1 / d^2.
_RANDOM = 3.0
# That limit is capped here. On one qubit it would otherwise include many faulty gates.
_RANDOM_AT_MOST = 0.3
# Relative to the largest, a matrix element below this does not link two states.
_UNLINKED = 1e-7
_MORE_STEPS = advice("{} or measure more settings.", remedies.FEWER_PARAMETERS)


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
    text = advice("The fit did not converge within its budget of steps. {}", remedy)
    return None if converged else Notice("not-converged", text)


def wrong_target(channel: LowRankChannel, target: LowRankChannel | None) -> Notice | None:
    """Warn where a common slip in the target fits far better, or any random target as well."""
    if target is None:
        return None
    given, kraus = process_fidelity(channel, target), target.kraus
    order = bit_reversal(target.num_qubits) if target.num_qubits else np.arange(target.dim)
    slips = {"reversed": kraus[:, order][:, :, order], "conjugate": kraus.conj()}
    if unitary := as_unitary(target) is not None:
        slips |= {"inverse": dagger(kraus), "transpose": kraus.swapaxes(1, 2)}
    fits = {
        name: process_fidelity(channel, LowRankChannel(operators, target.depolarizing))
        for name, operators in slips.items()
    }
    best = max(fits.values())
    if best > given + max(_SLIP_GAIN, _SLIP_SHARE * (1 - given)):
        alike = [name for name in fits if np.isclose(fits[name], best)]
        ways, remedies = zip(*(_SLIPS[name] for name in alike), strict=True)
        return Notice(
            "reversed-target" if "reversed" in alike else "wrong-target",
            f"The target fits far better {' or '.join(ways)} (fidelity {best:.3f}, against "
            f"{given:.3f}). Check {', and '.join(remedies)}.",
        )
    if not unitary or given > min(_RANDOM / target.dim**2, _RANDOM_AT_MOST):
        return None
    return Notice(
        "wrong-target",
        f"The target is no nearer to the process than a random gate is: its fidelity is "
        f"{given:.2g}, and that of a random gate is {target.dim**-2:.2g} on average. Its "
        "conjugate, its inverse and its reversed qubits fit no better. Check that it is the "
        "target of these counts, and check their labels.",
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
