"""The generator of a time-independent Markovian evolution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi, SuperOp
from scipy.linalg import expm, schur

from ..support.checks import Array, check_integer, finite_array, read_only
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.serial import Sized
from .channel import LowRankChannel
from .kraus import canonical_kraus, kraus_from_choi, trace_preserving
from .linalg import dagger, hermitian_part, traceless
from .paulis import pauli_coefficients, pauli_label

# Wide enough for a Hamiltonian stored in single precision, or typed with six digits.
_HERMITIAN_TOLERANCE = 1e-5
# A relative size below this is rounding. Leaving it alone lets a saved generator load bit for bit.
_ROUNDING = 1e-13
# The work space of a matrix exponential, in copies of its argument.
_EXPM_COPIES = 8


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Lindbladian(Sized):
    """The generator L(rho) = -i [H, rho] + sum_k (J_k rho J_k^H - {J_k^H J_k, rho} / 2).

    It is immutable, and held in its canonical form: H is traceless, and the J_k are traceless,
    orthogonal and ordered by rate. H is in radians per unit of time.

    Args:
        hamiltonian: H (d, d), as an array, an ``Operator`` or a ``SparsePauliOp``.
        jump_operators: Any J_k (k, d, d), with the square roots of their rates folded in.
    """

    hamiltonian: Array
    jump_operators: Array

    def __init__(self, hamiltonian: Any, jump_operators: Any = ()) -> None:
        matrix = _hermitian(hamiltonian)
        jumps = _jump_stack(jump_operators, len(matrix))
        if _has_trace(jumps):
            # The trace of a jump operator acts as a Hamiltonian.
            means = np.trace(jumps, axis1=1, axis2=2) / len(matrix)
            jumps = traceless(jumps)
            matrix = matrix + hermitian_part(1j * np.tensordot(means.conj(), jumps, 1))
        matrix = traceless(matrix) if _has_trace(matrix) else matrix
        object.__setattr__(self, "hamiltonian", read_only(matrix))
        object.__setattr__(self, "jump_operators", read_only(_orthogonal(jumps)))

    @classmethod
    def from_superop(cls, generator: Any, num_jumps: int | None = None) -> "Lindbladian":
        """Return the valid generator nearest to an estimate, with at most ``num_jumps`` jumps.

        The estimate is split into a Hamiltonian and a matrix of rates between traceless
        operators, which is replaced by the nearest positive one in the Frobenius norm.

        Args:
            generator: A ``SuperOp`` or its array (d^2, d^2), any other of Qiskit's channel types,
                or a signed low-rank superoperator.
            num_jumps: By default, every positive rate is kept.
        """
        choi = hermitian_part(finite_array("generator", Choi(SuperOp(generator)).data, complex))
        dim = round(len(choi) ** 0.5)
        identity = np.eye(dim).ravel()
        drift = (choi @ identity).reshape(dim, dim).T / dim
        projector = np.eye(dim**2) - np.outer(identity, identity) / dim
        jumps = kraus_from_choi(projector @ choi @ projector)
        jumps = jumps[_rates(jumps) > _ROUNDING * np.linalg.norm(choi)]
        if num_jumps is not None:
            jumps = jumps[: check_integer("num_jumps", num_jumps, minimum=0)]
        return cls(hermitian_part(1j * drift), jumps)

    @classmethod
    def from_unitary(cls, unitary: Array, time: float) -> "Lindbladian":
        """Return the slowest closed evolution that reaches ``unitary`` (d, d) after ``time``."""
        triangle, vectors = schur(unitary, output="complex")
        phases = -np.angle(np.diag(triangle))
        # The global phase is free, so the circle is cut at its widest gap.
        ordered = np.sort(phases)
        gaps = np.diff(ordered, prepend=ordered[-1] - 2 * np.pi)
        phases = np.where(phases < ordered[gaps.argmax()], phases + 2 * np.pi, phases)
        return cls(hermitian_part(vectors * (phases / time) @ dagger(vectors)))

    @property
    def dim(self) -> int:
        """The dimension d."""
        return len(self.hamiltonian)

    @property
    def num_jumps(self) -> int:
        """The number of jump operators."""
        return len(self.jump_operators)

    @property
    def rates(self) -> Array:
        """Tr(J_k^H J_k), largest first. On one qubit, damping has the rate 1 / T1."""
        return _rates(self.jump_operators)

    @property
    def bandwidth(self) -> float:
        """The highest angular frequency of the Hamiltonian: the spread of its eigenvalues."""
        return float(np.ptp(np.linalg.eigvalsh(self.hamiltonian)))

    def pauli_coefficients(self) -> dict[str, float]:
        """Return c_P with H = sum_P c_P P, by label. Qubit 0 is rightmost."""
        return self._by_label(self.hamiltonian, np.real)

    def jump_coefficients(self) -> list[dict[str, complex]]:
        """Return c_P with J_k = sum_P c_P P for each jump operator, by label."""
        return [self._by_label(jump, np.asarray) for jump in self.jump_operators]

    def to_superop(self) -> SuperOp:
        """Return L, which acts on density matrices whose columns are stacked."""
        return SuperOp(generator_matrix(self.hamiltonian, self.jump_operators))

    def dissipator(self) -> SuperOp:
        """Return the part of L that the jump operators make."""
        return SuperOp(generator_matrix(np.zeros_like(self.hamiltonian), self.jump_operators))

    def channel(self, time: float) -> LowRankChannel:
        """Return the channel exp(time L)."""
        if not 0 <= time < np.inf:
            raise ValueError(f"time must be finite and not negative, but got {time!r}.")
        if not self.num_jumps:
            return LowRankChannel(expm(-1j * time * self.hamiltonian))
        choi = Choi(SuperOp(expm(time * self.to_superop().data))).data
        return LowRankChannel(trace_preserving(kraus_from_choi(choi)))

    def truncated(self, num_jumps: int) -> "Lindbladian":
        """Return the generator that keeps only the ``num_jumps`` fastest jumps."""
        return Lindbladian(self.hamiltonian, self.jump_operators[:num_jumps])

    def scaled(self, factor: float) -> "Lindbladian":
        """Return ``factor`` times L. From seconds to microseconds, the factor is 1e-6."""
        if not 0 <= factor < np.inf:
            raise ValueError(f"factor must be finite and not negative, but got {factor!r}.")
        return Lindbladian(factor * self.hamiltonian, np.sqrt(factor) * self.jump_operators)

    def _by_label(self, matrix: Array, part: Any) -> dict[str, Any]:
        if self.num_qubits is None:
            raise ValueError(f"Pauli coefficients need qubits, but the dimension is {self.dim}.")
        values = part(pauli_coefficients(matrix)).tolist()
        return {pauli_label(at, self.num_qubits): values[at] for at in range(1, self.dim**2)}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lindbladian)
            and np.array_equal(self.hamiltonian, other.hamiltonian)
            and np.array_equal(self.jump_operators, other.jump_operators)
        )

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:.3g}" for rate in self.rates)
        return f"Lindbladian(dim={self.dim}, bandwidth={self.bandwidth:.3g}, rates=[{rates}])"


def generator_matrix(hamiltonian: Array, jumps: Array) -> Array:
    """Return L (d^2, d^2) for stacked columns, from H (d, d) and any J_k (k, d, d)."""
    dim = len(hamiltonian)
    require_memory(
        _EXPM_COPIES * COMPLEX_BYTES * dim**4,
        f"The generator's matrix in dimension {dim}",
        "Work with `hamiltonian` and `jump_operators` instead.",
    )
    stacked = jumps.reshape(-1, dim)
    drift = -1j * hamiltonian - dagger(stacked) @ stacked / 2
    tensor = np.tensordot(jumps.conj(), jumps, (0, 0)).transpose(0, 2, 1, 3).copy()
    levels = np.arange(dim)
    tensor[levels, :, levels, :] += drift
    tensor[:, levels, :, levels] += drift.conj()
    return tensor.reshape(dim**2, dim**2)


def as_generator_target(target: Any, dim: int | None = None) -> Lindbladian | None:
    """Convert the ``target`` argument of a Lindbladian fit, for a system of dimension ``dim``."""
    if target is None:
        return None
    if hasattr(target, "num_clbits") or hasattr(target, "to_quantumchannel"):
        raise TypeError(
            f"target must be a Lindbladian or a Hamiltonian, not a {type(target).__name__}, which "
            "does not say how long it takes. Pass a Hermitian matrix, a SparsePauliOp or None."
        )
    try:
        generator = target if isinstance(target, Lindbladian) else Lindbladian(target)
    except ValueError as error:
        raise ValueError(f"target must be a Lindbladian or a Hamiltonian: {error}") from None
    if dim not in (None, generator.dim):
        raise ValueError(
            f"target has dimension {generator.dim}, but the evolution has dimension {dim}. "
            "Pass a target of the same size, or target=None."
        )
    return generator


def _as_matrix(operator: Any) -> Any:
    return operator.to_matrix() if hasattr(operator, "to_matrix") else operator


def _hermitian(hamiltonian: Any) -> Array:
    matrix = finite_array("hamiltonian", _as_matrix(hamiltonian), complex)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(f"hamiltonian must have shape (d, d) with d >= 2, not {matrix.shape}.")
    if np.abs(matrix - dagger(matrix)).max() > _HERMITIAN_TOLERANCE * np.abs(matrix).max():
        raise ValueError("hamiltonian is not Hermitian. Put decay into jump_operators.")
    return hermitian_part(matrix)


def _jump_stack(operators: Any, dim: int) -> Array:
    listed = isinstance(operators, list | tuple)
    matrices = list(map(_as_matrix, operators)) if listed else _as_matrix(operators)
    jumps = finite_array("jump_operators", matrices, complex)
    if jumps.size and (jumps.ndim > 3 or jumps.shape[-2:] != (dim, dim)):
        raise ValueError(
            f"jump_operators must have shape (k, {dim}, {dim}) to match the hamiltonian, "
            f"but has shape {jumps.shape}."
        )
    return jumps.reshape(-1, dim, dim)


def _rates(jumps: Array) -> Array:
    return np.sum(np.abs(jumps) ** 2, axis=(1, 2))


def _has_trace(matrices: Array) -> bool:
    traces = np.trace(matrices, axis1=-2, axis2=-1)
    return bool(np.linalg.norm(traces) > _ROUNDING * np.linalg.norm(matrices))


def _orthogonal(jumps: Array) -> Array:
    overlaps = np.tensordot(jumps, jumps.conj(), ((1, 2), (1, 2)))
    if np.abs(np.triu(overlaps, 1)).max(initial=0) > _ROUNDING * _rates(jumps).sum():
        jumps = canonical_kraus(jumps)
    rates = _rates(jumps)
    order = np.argsort(-rates, kind="stable")
    return jumps[order[rates[order] > _ROUNDING * rates.sum()]]
