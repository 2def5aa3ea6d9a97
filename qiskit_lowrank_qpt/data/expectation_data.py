"""One real number per setting, as the papers use."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..support.checks import Array, finite_array, read_only
from ..support.serial import Sized
from .process_data import select_rows
from .states import INPUT_TOLERANCE, operator_array
from .warned import Warned


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ExpectationData(Warned, Sized):
    """Values b_i = Tr[O_i E(rho_i)] + noise, in any dimension.

    Args:
        states: Kets (m, d) or Hermitian matrices (m, d, d), which need not be positive.
        observables: Kets (m, d), which stand for their projectors, or Hermitian matrices.
        values: The real numbers b_i (m,).
    """

    states: Array
    observables: Array
    values: Array

    def __init__(self, states: Any, observables: Any, values: Any) -> None:
        inputs, outputs = (
            hermitian_operators("states", states),
            hermitian_operators("observables", observables),
        )
        numbers = finite_array("values", np.real_if_close(values, tol=1e6), float)
        if numbers.shape != (len(inputs),) or inputs.shape[:2] != outputs.shape[:2]:
            raise ValueError(
                f"states {inputs.shape}, observables {outputs.shape} and values {numbers.shape} "
                "do not match. Give one of each per setting, in one dimension."
            )
        object.__setattr__(self, "states", read_only(inputs))
        object.__setattr__(self, "observables", read_only(outputs))
        object.__setattr__(self, "values", read_only(numbers))

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.states.shape[-1])

    def predict(self, channel: LowRankChannel, readout: None = None) -> Array:
        """Return the values (m,) that ``channel`` predicts."""
        return channel.probabilities(self)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Self:
        selected = select_rows(len(self), rows)
        part = type(self)(self.states[selected], self.observables[selected], self.values[selected])
        return part.with_warnings(self.warnings)

    def __add__(self, other: "ExpectationData") -> Self:
        if not isinstance(other, ExpectationData):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(f"Data of dimensions {self.dim} and {other.dim} cannot be merged.")
        return type(self)(
            _join(self.states, other.states),
            _join(self.observables, other.observables),
            np.concatenate([self.values, other.values]),
        ).with_warnings(self.warnings + other.warnings)

    def __repr__(self) -> str:
        return f"ExpectationData(dim={self.dim}, settings={len(self)})"


def as_matrices(operators: Array) -> Array:
    """Return matrices (m, d, d) as they are, and kets (m, d) as their projectors."""
    return operators if operators.ndim == 3 else operators[:, :, None] * operators[:, None].conj()


def _join(first: Array, second: Array) -> Array:
    parts = [first, second]
    return np.concatenate(parts if first.ndim == second.ndim else list(map(as_matrices, parts)))


def hermitian_operators(name: str, operators: Any) -> Array:
    """Check a list of kets (m, d) or of Hermitian matrices (m, d, d)."""
    array = operator_array(name, operators)
    if array.ndim == 3:
        skew = np.abs(array - dagger(array)).max(axis=(1, 2))
        if (wrong := np.flatnonzero(skew > INPUT_TOLERANCE * np.abs(array).max())).size:
            raise ValueError(
                f"{name}[{wrong[0]}] is not Hermitian, so its value would not be real."
            )
    return array
