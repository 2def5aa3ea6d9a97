"""The steps of a search for a generator, which follow the valley of its likelihood.

After many turns, the levels of H are known far better than its eigenvectors. The likely
Hamiltonians then lie on a thin curved sheet of equal levels, and any straight step leaves it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..operators.linalg import dagger, hermitian_matrices, hermitian_part, real_vectors
from ..optimize.lbfgs import FlatGeometry
from ..support.checks import Array

# Levels that part by more than this many radians over all the times are turned, not shifted.
_APART = 10.0


@dataclass
class TurningGeometry(FlatGeometry):
    """Points that begin with a Hamiltonian of dimension ``dim``, for times of order one."""

    dim: int = 2

    def retract(self, point: Array, tangent_vector: Array) -> Array:
        """Take the step, with its part between distant levels as a turn of the eigenvectors."""
        size = self.dim**2
        levels, vectors = np.linalg.eigh(hermitian_matrices(point[:size]))
        change = dagger(vectors) @ hermitian_matrices(tangent_vector[:size]) @ vectors
        gaps = levels - levels[:, None]
        turn = change * gaps / (gaps**2 + _APART**2)
        shift = change - turn * gaps
        # In an angle, a longer step turns by over a radian, and may land in another valley.
        length = max(
            1.0, np.linalg.norm(list(map(np.linalg.norm, (turn, shift, tangent_vector[size:]))))
        )
        moved, frame = point + tangent_vector / length, vectors @ expm(turn / length)
        hamiltonian = frame @ (np.diag(levels) + shift / length) @ dagger(frame)
        moved[:size] = real_vectors(hermitian_part(hamiltonian))
        return moved
