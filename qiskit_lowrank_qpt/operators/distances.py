"""Fidelities and distances between channels, computed from their factors."""

import numpy as np
from qiskit.quantum_info import Choi

from ..support.checks import Array
from .channel import LowRankChannel
from .kraus import choi_vectors
from .linalg import dagger

# The semidefinite programme has d^4 unknowns: seconds at this size, and hours at the next.
MAX_DIAMOND_DIM = 8
# Above this dimension, the depolarising part of a lossy map is taken to be alike for all inputs.
_DENSE_DIM = 16

# A channel whose other weights sum to less than this is a unitary with rounding errors.
_UNITARY_TOLERANCE = 1e-9


def as_unitary(channel: LowRankChannel) -> Array | None:
    """Return the unitary (d, d) that ``channel`` applies, or None if it applies none."""
    if channel.survival * channel.weights[0] < 1 - _UNITARY_TOLERANCE:
        return None
    return channel.kraus[0] if channel.rank == 1 else channel.nearest_unitary()


def process_fidelity(channel: LowRankChannel, target: LowRankChannel) -> float:
    """Return the fidelity of the normalised Choi matrices, as Qiskit's function of this name."""
    if not target.depolarizing and target.rank == 1:
        overlaps = channel.kraus.reshape(channel.rank, -1) @ target.kraus.ravel().conj()
        coloured = (1 - channel.depolarizing) * np.sum(np.abs(overlaps) ** 2)
        return min(float(coloured + _white(channel)) / channel.dim**2, 1.0)
    first, second, outside = _joint_choi_states(channel, target)
    inside = np.linalg.svd(_square_root(first) @ _square_root(second), compute_uv=False).sum()
    white = outside * np.sqrt(_white(channel) * _white(target)) / channel.dim**2
    return min(float(inside + white) ** 2, 1.0)


def trace_distance(channel: LowRankChannel, other: LowRankChannel) -> float:
    """Return the trace distance of the normalised Choi matrices, from 0 to 1."""
    first, second, outside = _joint_choi_states(channel, other)
    white = outside * abs(_white(channel) - _white(other)) / channel.dim**2
    return float(np.abs(np.linalg.eigvalsh(first - second)).sum() + white) / 2


def average_gate_fidelity(fidelity: float, dim: int, survival: float = 1.0) -> float:
    """Return (d F + T) / (d + 1) for a process fidelity F and a mean survival T."""
    return (dim * fidelity + survival) / (dim + 1)


def unitarity(channel: LowRankChannel) -> float:
    """Return the mean square of the unital block of the Pauli transfer matrix: 1 for a unitary."""
    dim, kraus = channel.dim, channel.kraus
    flat = kraus.reshape(channel.rank, -1)
    whole = np.sum(np.abs(flat @ dagger(flat)) ** 2)
    first_column = np.sum(np.abs(np.sum(kraus @ dagger(kraus), axis=0)) ** 2) / dim
    return float((1 - channel.depolarizing) ** 2 * (whole - first_column) / (dim**2 - 1))


def diamond_norm(choi: Array) -> float:
    """Return the diamond norm of the Hermiticity-preserving map with this Choi matrix.

    It is the least ||Tr_out Z|| over Z with -Z <= J <= Z (Watrous, "Simpler semidefinite
    programs for completely bounded norms", for Hermitian J).
    """
    import cvxpy

    dim = round(len(choi) ** 0.5)
    scale = float(np.linalg.norm(choi))
    if scale == 0:
        return 0.0
    scaled = (choi + dagger(choi)) / (2 * scale)
    envelope = cvxpy.Variable(choi.shape, hermitian=True)
    bound = cvxpy.Variable()
    marginal = cvxpy.partial_trace(envelope, (dim, dim), axis=1)
    constraints = [envelope >> scaled, envelope >> -scaled, bound * np.eye(dim) >> marginal]
    problem = cvxpy.Problem(cvxpy.Minimize(bound), constraints)
    problem.solve(solver="SCS", eps=1e-5)
    if problem.status not in cvxpy.settings.SOLUTION_PRESENT:
        raise RuntimeError(f"The diamond norm's solver ended with the status '{problem.status}'.")
    return scale * float(problem.value)


def diamond_distance(channel: LowRankChannel, other: LowRankChannel) -> float:
    """Return the diamond norm of the difference, from 0 to 2, as Qiskit's ``diamond_norm``."""
    if channel.dim > MAX_DIAMOND_DIM:
        raise ValueError(
            f"The diamond distance is limited to dimension {MAX_DIAMOND_DIM} (3 qubits), and this "
            f"process has dimension {channel.dim}. Use the process fidelity instead."
        )
    return diamond_norm(Choi(channel).data - Choi(other).data)


def _joint_choi_states(first: LowRankChannel, second: LowRankChannel) -> tuple[Array, Array, int]:
    """Return both Choi states on the span of all Kraus operators, and the dimension outside it."""
    dim = first.dim
    if dim <= _DENSE_DIM and min(first.survival, second.survival) < 1:
        return Choi(first).data / dim, Choi(second).data / dim, 0
    columns = np.hstack([choi_vectors(first.kraus), choi_vectors(second.kraus)])
    coordinates = np.split(np.linalg.qr(columns, mode="r"), [first.rank], axis=1)
    states = [
        (1 - channel.depolarizing) * part @ dagger(part) / dim
        + _white(channel) * np.eye(len(part)) / dim**2
        for channel, part in zip((first, second), coordinates, strict=True)
    ]
    return states[0], states[1], dim**2 - len(states[0])


def _white(channel: LowRankChannel) -> float:
    return channel.depolarizing * channel.survival


def _square_root(state: Array) -> Array:
    values, vectors = np.linalg.eigh(state)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ dagger(vectors)
