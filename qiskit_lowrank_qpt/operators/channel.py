"""The low-rank channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Choi, Kraus, Operator

from ..support.checks import Array, count_qubits, finite_array, read_only
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.registry import find
from ..support.serial import Sized
from .circuit_action import circuit_kraus
from .kraus import (
    canonical_kraus,
    choi_matrix,
    kraus_from_choi,
    kraus_weights,
    trace_defect,
    trace_preserving,
)
from .linalg import dagger, polar_factor

# Wide enough for operators stored in single precision, or typed with six digits.
_PHYSICAL_TOLERANCE = 1e-5
# No map needs more than d^2 operators, though products and the outcomes of an instrument give more.
# Finding the canonical ones takes a matrix with a row and a column for each.
_MAX_OPERATORS, _MAX_OPERATORS_PER_ENTRY = 10_000, 16


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LowRankChannel(Sized):
    """The channel E(rho) = (1 - w) sum_k K_k rho K_k^H + w Tr(rho) I / d.

    It is completely positive and trace preserving by construction, and immutable. Qiskit's
    ``Choi``, ``Chi``, ``PTM``, ``SuperOp``, ``Kraus`` and ``process_fidelity`` accept it.

    Args:
        kraus: The operators K_k (r, d, d), or one unitary (d, d), with sum_k K_k^H K_k = I.
        depolarizing: The weight w of the depolarising part, from 0 to 1.
    """

    kraus: Array
    depolarizing: float

    def __init__(self, kraus: ArrayLike, depolarizing: float = 0.0) -> None:
        stack = finite_array("kraus", kraus, complex)
        stack = stack[None] if stack.ndim == 2 else stack
        if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
            raise ValueError(f"kraus must have shape (r, d, d) or (d, d), not {np.shape(kraus)}.")
        require_few_operators(len(stack), stack.shape[-1])
        if (defect := trace_defect(stack)) > _PHYSICAL_TOLERANCE:
            raise ValueError(
                f"kraus is not trace preserving: sum K^H K differs from the identity by "
                f"{defect:.2g}. Pass a unitary, or a complete set of Kraus operators."
                + _superoperator_hint(kraus)
            )
        if not 0 <= depolarizing <= 1:
            raise ValueError(f"depolarizing must be from 0 to 1, but got {depolarizing!r}.")
        object.__setattr__(self, "kraus", read_only(stack))
        object.__setattr__(self, "depolarizing", float(depolarizing))

    @classmethod
    def from_qiskit(cls, process: Any) -> "LowRankChannel":
        """Convert a circuit, a gate, an ``Operator``, a Qiskit channel, or their arrays.

        An array is read as a unitary (d, d) or a stack of Kraus operators (r, d, d).
        """
        if isinstance(process, LowRankChannel):
            return process
        if isinstance(process, np.ndarray | list | tuple):
            return cls(process)
        if isinstance(process, QuantumCircuit | Instruction):
            return cls(circuit_kraus(process))
        if isinstance(process, Kraus) and isinstance(process.data, list):
            return cls(process.data)
        try:
            if hasattr(process, "to_quantumchannel") or hasattr(process, "is_cptp"):
                return cls(physical_kraus(Choi(process)))
            return cls(Operator(process).data)
        except QiskitError:
            raise TypeError(
                f"A {type(process).__name__} is not a process. Pass a circuit, a gate, an "
                "Operator, a Qiskit channel, a unitary matrix or a stack of Kraus operators."
            ) from None

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.kraus.shape[-1])

    @property
    def rank(self) -> int:
        """The number of Kraus operators, not counting the depolarising part."""
        return len(self.kraus)

    @property
    def lossless(self) -> "LowRankChannel":
        """The channel that follows any loss, which without loss is this one."""
        return self

    @property
    def survival(self) -> float:
        """The share of the shots that survive, on average over all inputs."""
        return 1.0

    def after_loss(self, channel: "LowRankChannel") -> "LowRankChannel":
        """Return the map that loses what this one does, and then applies ``channel``."""
        return channel

    def with_white(self, depolarizing: float) -> "LowRankChannel":
        """Return the same operators with another weight of the depolarising part."""
        return self.after_loss(LowRankChannel(self.lossless.kraus, depolarizing))

    @property
    def weights(self) -> Array:
        """The weight of each canonical Kraus operator. With ``depolarizing`` they sum to one."""
        return (1 - self.depolarizing) * kraus_weights(canonical_kraus(self.lossless.kraus))

    def truncated(self, rank: int) -> "LowRankChannel":
        """Return the channel that keeps the ``rank`` heaviest operators and whitens the rest."""
        if rank >= self.rank:
            return self
        kept = trace_preserving(canonical_kraus(self.lossless.kraus)[:rank])
        white = float(np.clip(1 - self.weights[:rank].sum(), 0, 1))
        return self.after_loss(LowRankChannel(kept, white))

    def apply(self, states: ArrayLike) -> Array:
        """Return E(rho) for each density matrix in ``states`` (..., d, d)."""
        matrices = np.asarray(states)
        if matrices.shape[-2:] != (self.dim, self.dim):
            raise ValueError(
                f"states must be {self.dim} x {self.dim} matrices, but has shape {matrices.shape}."
            )
        coloured = sum(operator @ matrices @ dagger(operator) for operator in self.kraus)
        traces = np.trace(coloured, axis1=-2, axis2=-1)[..., None, None]
        white = traces * np.eye(self.dim) / self.dim
        return (1 - self.depolarizing) * coloured + self.depolarizing * white

    def probabilities(self, data: Any, readout: Any = None) -> Array:
        """Return the outcome probabilities (settings, d) at the settings of ``data``.

        With a `ReadoutModel`, they are those seen through that readout.
        """
        if data.dim != self.dim:
            raise ValueError(
                f"The channel has dimension {self.dim}, but the data has dimension {data.dim}."
            )
        return find("KrausModel")(data, readout).predict(self)

    def nearest_unitary(self) -> Array:
        """Return the polar factor (d, d) of the heaviest Kraus operator.

        Its global phase makes its largest entry in the first column real and positive.
        """
        unitary = polar_factor(canonical_kraus(self.lossless.kraus)[0])
        pivot = unitary[np.argmax(np.abs(unitary[:, 0])), 0]
        return unitary * (abs(pivot) / pivot)

    def to_quantumchannel(self) -> Kraus | Choi:
        """Return Qiskit's ``Kraus``, or its d^2 x d^2 ``Choi`` given a depolarising part."""
        if not self.depolarizing:
            return Kraus(list(self.kraus.copy()))
        require_memory(
            2 * COMPLEX_BYTES * self.dim**4,
            f"The Choi matrix in dimension {self.dim}",
            "Work with `kraus` and `depolarizing` instead.",
        )
        return Choi(self._choi())

    def _choi(self) -> Array:
        return choi_matrix(self.kraus, self.depolarizing)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LowRankChannel)
            and self.depolarizing == other.depolarizing
            and np.array_equal(self.kraus, other.kraus)
        )

    def __repr__(self) -> str:
        return (
            f"LowRankChannel(dim={self.dim}, rank={self.rank}, "
            f"depolarizing={self.depolarizing:.3g})"
        )


def require_few_operators(count: int, dim: int) -> None:
    """Refuse far more Kraus operators than any map needs."""
    if count > (limit := max(_MAX_OPERATORS, _MAX_OPERATORS_PER_ENTRY * dim**2)):
        raise ValueError(
            f"There are {count:,} Kraus operators, and the limit is {limit:,}. At most {dim**2} "
            "are needed, and Qiskit's Kraus(Choi(channel)) finds them."
        )


def mixture(first: LowRankChannel, second: LowRankChannel, share: float) -> LowRankChannel:
    """Return ``share`` times the first channel plus the rest times the second, without loss."""
    first, second = first.lossless, second.lossless
    weights = np.array([share * (1 - first.depolarizing), (1 - share) * (1 - second.depolarizing)])
    if not weights.any():
        return LowRankChannel(first.kraus, 1.0)
    scales = np.sqrt(weights / weights.sum())
    kraus = np.concatenate([scales[0] * first.kraus, scales[1] * second.kraus])
    return LowRankChannel(kraus, max(1 - weights.sum(), 0.0))


def as_target(target: Any, dim: int) -> LowRankChannel | None:
    """Convert the ``target`` argument of a public function, for a process of dimension ``dim``."""
    if target is None:
        return None
    if (declared := _declared_dim(target)) > dim**2:  # Converting it could take minutes.
        raise wrong_size("target", declared, dim)
    try:
        channel = LowRankChannel.from_qiskit(target)
    except (TypeError, ValueError) as error:
        raise type(error)(f"target cannot be used: {error}") from None
    if channel.dim != dim:
        raise wrong_size("target", channel.dim, dim, target)
    if channel.lossless is not channel:
        raise ValueError("target loses shots, and an ideal process does not. Pass its `lossless`.")
    return channel


def wrong_size(name: str, own: int, dim: int, target: Any = None) -> ValueError:
    """Return the error for a target of dimension ``own``, where the process has ``dim``."""
    return ValueError(
        f"{name} acts on {_size(own)}, but the process acts on {_size(dim)}. "
        "Pass a target of the same size, or target=None."
        + _superoperator_hint(target)
        * (own == dim**2)
    )


def _declared_dim(target: Any) -> int:
    """Return the dimension of a target where that takes no work, and otherwise zero."""
    if isinstance(target, np.ndarray):
        return target.shape[-1] if target.ndim in (2, 3) else 0
    num_qubits = getattr(target, "num_qubits", None)
    return 2**num_qubits if isinstance(num_qubits, int) else 0


def _size(dim: int) -> str:
    num_qubits = count_qubits(dim)
    if num_qubits is not None and num_qubits > 32:
        return f"{num_qubits} qubits"
    return f"dimension {dim}" if num_qubits is None else f"{num_qubits} qubit(s) (dimension {dim})"


def physical_kraus(choi: Choi) -> Array:
    """Return the Kraus operators of a completely positive map, which may be zero."""
    if choi.dim[0] != choi.dim[1]:
        raise ValueError(f"The channel's input and output dimensions differ: {choi.dim}.")
    if not choi.is_cp(atol=_PHYSICAL_TOLERANCE):
        raise ValueError("The map is not completely positive. Pass a physical channel.")
    return kraus_from_choi(choi.data) if choi.data.any() else np.zeros((1, *choi.dim))


def _superoperator_hint(given: Any) -> str:
    """Return advice where ``given`` is a bare array with the shape of a superoperator."""
    shape = np.shape(given) if isinstance(given, np.ndarray | list | tuple) else ()
    if len(shape) != 2 or shape[0] < 4 or round(shape[0] ** 0.5) ** 2 != shape[0]:
        return ""
    return (
        " A bare matrix is read as a unitary. If this one is a superoperator, wrap it in Qiskit's "
        "SuperOp, PTM or Choi, which says what its entries mean. For the command, save the Kraus "
        "operators of that."
    )
