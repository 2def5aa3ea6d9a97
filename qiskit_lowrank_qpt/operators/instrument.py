"""The quantum instrument: a process that also gives a classical outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Choi

from ..support.checks import Array, count_qubits, finite_array
from ..support.serial import Sized
from .channel import LowRankChannel, physical_kraus
from .circuit_action import as_circuit, instrument_kraus, recorded_bits
from .kraus import choi_matrix, kraus_from_choi, padded_stack
from .paulis import pauli_coefficients

MAX_INSTRUMENT_QUBITS, MAX_RECORDED_BITS = 4, 3
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Instrument(Sized):
    """The maps E_m(rho) = (1 - w) sum_k K_mk rho K_mk^H + w Tr(rho) I / (M d) of M outcomes.

    Args:
        kraus: The operators K_mk (M, r, d, d), which together preserve the trace.
        depolarizing: The weight w of a part that gives any outcome and any state.
    """

    kraus: Array
    depolarizing: float

    def __init__(self, kraus: ArrayLike, depolarizing: float = 0.0) -> None:
        stack = finite_array("kraus", kraus, complex)
        if stack.ndim != 4:
            raise ValueError(f"kraus must have shape (outcomes, r, d, d), not {stack.shape}.")
        merged = LowRankChannel(stack.reshape(-1, *stack.shape[2:]), depolarizing)
        object.__setattr__(self, "kraus", merged.kraus.reshape(stack.shape))
        object.__setattr__(self, "depolarizing", merged.depolarizing)

    @classmethod
    def from_qiskit(cls, process: Any) -> "Instrument":
        """Convert a circuit, or a list with the map of each outcome.

        A map is a Qiskit channel or operator, one matrix (d, d) or a stack of them (r, d, d). A
        transpiled circuit acts on the qubits of its original.
        """
        if isinstance(process, Instrument):
            return process
        if isinstance(process, QuantumCircuit | Instruction):
            circuit = as_circuit(process)
            require_instrument_size(circuit.num_qubits, len(recorded_bits(circuit)))
            if (layout := circuit.layout) is None:
                return cls(instrument_kraus(circuit))
            ends = layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()
            return cls(instrument_kraus(circuit, *ends))
        if isinstance(process, list | tuple | np.ndarray) and np.ndim(process[0]) != 1:
            return cls(padded_stack([_outcome_kraus(one) for one in process]))
        channel = LowRankChannel.from_qiskit(process)
        return cls([physical_kraus(Choi(channel)) if channel.depolarizing else channel.kraus])

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.kraus.shape[-1])

    @property
    def rank(self) -> int:
        """The number of Kraus operators of each outcome."""
        return int(self.kraus.shape[1])

    @property
    def num_outcomes(self) -> int:
        """The number M of outcomes."""
        return len(self.kraus)

    def merged(self) -> LowRankChannel:
        """Return the channel that is left when the outcome is forgotten."""
        return LowRankChannel(self.kraus.reshape(-1, self.dim, self.dim), self.depolarizing)

    def chois(self) -> Array:
        """Return the Choi matrix (M, d^2, d^2) of each outcome."""
        white = self.depolarizing / (self.num_outcomes * self.dim) * np.eye(self.dim**2)
        return np.array([(1 - self.depolarizing) * choi_matrix(one) + white for one in self.kraus])

    def transfer(self) -> Array:
        """Return T[m, Q, P] = Tr(P E_m(Q)) / d, for the Pauli operators Q and P."""
        return self.dim * pauli_blocks(self.chois())

    def is_close(self, other: "Instrument") -> bool:
        """Return whether the two differ only by rounding."""
        own, theirs = self.chois(), other.chois()
        return own.shape == theirs.shape and np.allclose(own, theirs, atol=_ROUNDING)

    def __eq__(self, other: object) -> bool:
        same_kind = isinstance(other, Instrument) and other.num_outcomes == self.num_outcomes
        return same_kind and self.merged() == other.merged()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"Instrument(dim={self.dim}, outcomes={self.num_outcomes}, rank={self.rank})"


def pauli_blocks(matrices: Array) -> Array:
    """Return c[..., Q, P] with M = sum c Q^T (x) P, for Hermitian matrices (..., d^2, d^2)."""
    size = matrices.shape[-1]
    dim = round(size**0.5)
    transposed = matrices.reshape(-1, dim, dim, dim, dim).swapaxes(1, 3).reshape(-1, size, size)
    return pauli_coefficients(transposed).real.reshape(matrices.shape)


def require_instrument_size(num_qubits: int | None, num_bits: int) -> None:
    """Refuse an instrument beyond the limits."""
    if num_qubits is None or num_qubits > MAX_INSTRUMENT_QUBITS:
        raise ValueError(
            f"An instrument may have 1 to {MAX_INSTRUMENT_QUBITS} qubits, and this one has "
            f"{num_qubits or 'another dimension'}. Study a part of it: ancillas that start in |0> "
            "can be left out with preparation_indices."
        )
    if num_bits > MAX_RECORDED_BITS:
        raise ValueError(
            f"An instrument may record {MAX_RECORDED_BITS} bits, and this one records {num_bits}. "
            "Study fewer measurements at a time."
        )


def as_instrument_target(target: Any, dim: int, num_outcomes: int) -> Instrument | None:
    """Convert the ``target`` argument, for an instrument of this size."""
    if target is None:
        return None
    try:
        instrument = Instrument.from_qiskit(target)
    except (TypeError, ValueError) as error:
        raise type(error)(f"target cannot be used: {error}") from None
    if (instrument.dim, instrument.num_outcomes) != (dim, num_outcomes):
        raise ValueError(
            f"target has {instrument.num_qubits} qubit(s) and {instrument.num_outcomes} "
            f"outcome(s), but the process has {count_qubits(dim)} and {num_outcomes}. Pass a "
            "circuit with its measurements, or a list with the map of each outcome."
        )
    if instrument.depolarizing:  # A target is read by its Kraus operators alone.
        return Instrument(padded_stack(list(map(kraus_from_choi, instrument.chois()))))
    return instrument


def _outcome_kraus(one: Any) -> Array:
    if isinstance(one, list | tuple | np.ndarray):
        stack = finite_array("The map of an outcome", one, complex)
        return stack[None] if stack.ndim == 2 else stack
    try:
        return physical_kraus(Choi(one))
    except QiskitError:
        raise TypeError(f"A {type(one).__name__} is not the map of an outcome.") from None
