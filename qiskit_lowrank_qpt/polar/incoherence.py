"""How far a process is from the unitary that was fitted to it.

Errors shrink the outputs towards I / d, but some errors shrink these inputs less than others: a Z
error leaves |0> as it is. So a measured contraction gives a range of infidelities, not one value.
For inputs that are whole bases of Pauli eigenstates, the range holds for every process. For other
inputs it holds for random Pauli errors (Weyl errors, where d is no power of two).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..operators.linalg import traceless
from ..operators.paulis import pauli_coefficients
from ..support.checks import Array, count_qubits
from .pairs import StatePairs

# An error that shrinks the inputs less than this is invisible, and could have any probability.
_INVISIBLE = 1e-9


@dataclass(frozen=True)
class Incoherence:
    """The process infidelity to the fitted unitary.

    Attributes:
        contraction: The share by which the outputs fall short of the unitary's.
        least: The infidelity if the errors are those that the inputs show best.
        most: The infidelity if they are those that the inputs show worst.
        noise: The standard error of the middle of that range.
    """

    contraction: float
    least: float
    most: float
    noise: float

    @classmethod
    def of(cls, pairs: StatePairs, unitary: Array) -> Self:
        """Measure it on ``pairs``. The noise is judged by their scatter, which overstates it."""
        contractions, responses = pairs.contractions(unitary), _responses(pairs.inputs)
        mean = float(contractions.mean())
        error = float(contractions.std() / math.sqrt(max(len(contractions) - 1, 1)))
        if responses.min() < _INVISIBLE:
            return cls(mean, 0.0, 1.0, error)
        low, high = 1 / float(responses.max()), 1 / float(responses.min())
        return cls(mean, mean * low, min(mean * high, 1.0), error * (low + high) / 2)

    def infidelity(self) -> tuple[float, float]:
        """Return the middle of the range, and an error bar that reaches its ends."""
        middle, margin = self.fidelity(1.0)
        return max(1 - middle, 0.0), margin

    def fidelity(self, overlap: float) -> tuple[float, float]:
        """Return the same for the fidelity to a target, with which the unitary has ``overlap``."""
        lowest = (1 - self.most) * overlap
        # The errors may lead back towards the target, by at most their own weight.
        highest = (1 - self.least) * overlap + self.most * (1 - overlap)
        return (lowest + highest) / 2, math.hypot((highest - lowest) / 2, self.noise)


def _responses(inputs: Array) -> Array:
    """Return the contraction of ``inputs`` under each error besides the identity.

    An error multiplies each Pauli component of a state by a character of the Pauli group, so all
    contractions are one Fourier transform of the power in those components.
    """
    dim, parts = inputs.shape[-1], traceless(inputs)
    if (num_qubits := count_qubits(dim)) is not None:
        components = pauli_coefficients(parts).reshape(-1, *(2,) * (2 * num_qubits))
    else:
        levels = np.arange(dim)
        components = np.fft.fft(parts[:, (levels[:, None] + levels) % dim, levels])
    power = np.sum(np.abs(components) ** 2, axis=0)
    return 1 - np.fft.fftn(power).real.ravel()[1:] / power.sum() if power.any() else np.zeros(1)
