"""A fitted generator with its ends, and the real vector that a search sees of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import null_space

from ..operators.linalg import real_vectors
from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_sum
from ..support.checks import Array

# The step of the difference that gives a slope in a rate.
RATE_STEP = 1e-7


@dataclass(frozen=True)
class GeneratorFit:
    """A generator, the vector of `Ends` that goes with it, and their loss.

    ``white`` is the rate of a further jump along every traceless operator.
    """

    generator: Lindbladian
    ends: Array
    value: float = np.inf
    converged: bool = False
    white: float = 0.0

    @cached_property
    def whole(self) -> Lindbladian:
        """The generator with the jumps that ``white`` stands for."""
        generator, dim = self.generator, self.generator.dim
        if not self.white:
            return generator
        basis = null_space(np.eye(dim).reshape(1, -1)).T.reshape(-1, dim, dim)
        jumps = np.concatenate([generator.jump_operators, np.sqrt(self.white) * basis])
        return Lindbladian(generator.hamiltonian, jumps)

    def truncated(self, num_jumps: int) -> Self:
        """Return the fit with only its fastest jumps."""
        return replace(self, generator=self.generator.truncated(num_jumps))


def with_pauli_errors(fit: GeneratorFit) -> list[GeneratorFit]:
    """Return ``fit`` with each Pauli operator as a further jump of the rate `RATE_STEP`."""
    hamiltonian, jumps, dim = (
        fit.generator.hamiltonian,
        fit.generator.jump_operators,
        fit.generator.dim,
    )
    errors = np.sqrt(RATE_STEP / dim) * pauli_sum(np.eye(dim**2))[1:]
    return [replace(fit, generator=Lindbladian(hamiltonian, [*jumps, one])) for one in errors]


def pack(fit: GeneratorFit) -> Array:
    """Return the parameters of ``fit`` as one real vector."""
    generator, rest = fit.generator, np.append(fit.ends, np.sqrt(fit.white))
    return pack_gradient(generator.hamiltonian, generator.jump_operators, rest)


def pack_gradient(hamiltonian: Array, jumps: Array, rest: Array) -> Array:
    """Return real vectors from parts of shapes (..., d, d), (..., k, d, d) and (..., others)."""
    size = jumps.shape[-3] * jumps.shape[-1] ** 2
    flat = np.ascontiguousarray(jumps.reshape(*jumps.shape[:-3], size), complex).view(float)
    return np.concatenate([real_vectors(hamiltonian), flat, rest], axis=-1)


def count_generator_parameters(num_jumps: int, dim: int) -> int:
    """Return the real parameters of a generator with this many jumps."""
    return (dim**2 - 1) * (1 + 2 * num_jumps) - num_jumps**2
