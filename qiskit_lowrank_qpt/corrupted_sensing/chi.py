"""The process matrix chi, with E(rho) = sum_ab chi_ab G_a rho G_b^H, in a basis of operators G."""

from typing import Any

import numpy as np

from ..operators.channel import LowRankChannel, as_target
from ..operators.kraus import choi_matrix, choi_vectors
from ..operators.linalg import dagger
from ..operators.paulis import pauli_sum
from ..support.checks import Array, check_choice, count_qubits
from ..support.memory import COMPLEX_BYTES, require_memory

BASES = ("pauli", "computational", "svd")


def process_matrix(process: Any, basis: str = "pauli", *, reference: Any = None) -> Array:
    """Return chi (d^2, d^2) of a circuit, a gate, an ``Operator`` or a channel.

    Args:
        process: The process.
        basis: ``"pauli"`` has the order II, IX, IY, IZ, XI, ... and gives trace 1.
            ``"computational"`` has ``|i><j|`` at index d i + j, and gives trace d. So does
            ``"svd"``, an orthonormal basis that begins with the unitary of ``reference``.
        reference: The gate of the SVD basis. By default, the unitary nearest to ``process``.
    """
    channel = LowRankChannel.from_qiskit(process)
    if check_choice("basis", basis, BASES) != "svd" and reference is not None:
        raise ValueError("reference applies only to basis='svd'. Leave it out.")
    unitary = (as_target(reference, channel.dim) or channel).nearest_unitary()
    dual = dual_basis(basis, channel.dim, unitary)
    return dagger(dual) @ choi_matrix(channel.kraus, channel.depolarizing) @ dual


def dual_basis(basis: str, dim: int, unitary: Array | None = None) -> Array:
    """Return D, with orthogonal columns of one length, for which chi = D^H J D."""
    require_memory(
        4 * COMPLEX_BYTES * dim**4, f"A process matrix in dimension {dim}", "Use fewer qubits."
    )
    units = np.eye(dim**2, dtype=complex)
    if basis == "computational":
        return choi_vectors(units.reshape(-1, dim, dim))
    if basis == "pauli":
        if count_qubits(dim) is None:
            raise ValueError(
                f"basis is 'pauli', but dimension {dim} is not that of qubits. Use 'computational'."
            )
        return choi_vectors(pauli_sum(units)) / dim
    if unitary is None:
        raise ValueError("The SVD basis needs a unitary.")
    return np.linalg.qr(choi_vectors(unitary[None]), mode="complete")[0]
