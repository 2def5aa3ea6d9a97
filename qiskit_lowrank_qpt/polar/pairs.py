"""Pairs of states, and the objective g(U) = sum_i |sigma_i - U rho_i U^H|^2 / 2."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..data.expectation_data import as_matrices, hermitian_operators
from ..data.states import INPUT_TOLERANCE
from ..operators.linalg import dagger, traceless
from ..support.checks import Array

# Noise mixes the eigenvectors of a sum of states where its gaps are small, so a few are tried.
_SPECTRAL_TRIALS = 4


@dataclass(frozen=True, eq=False)
class StatePairs:
    """Hermitian ``inputs`` rho_i and ``outputs`` sigma_i, both (m, d, d)."""

    inputs: Array
    outputs: Array

    @classmethod
    def checked(
        cls, inputs: Any, outputs: Any, names: tuple[str, str] = ("inputs", "outputs")
    ) -> Self:
        """Build from lists of kets or of Hermitian matrices, which a user gave as ``names``."""
        before, after = hermitian_stack(names[0], inputs), hermitian_stack(names[1], outputs)
        if before.shape != after.shape:
            raise ValueError(
                f"{names[0]} has {len(before)} state(s) of dimension {before.shape[-1]}, but "
                f"{names[1]} has {len(after)} of dimension {after.shape[-1]}. Give one output "
                "for each input."
            )
        return cls(before, after)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self.inputs.shape[-1])

    def objective(self, unitary: Array) -> float:
        """Return g, from the residuals themselves, since its expanded form cancels near zero."""
        residuals = self.outputs - unitary @ self.inputs @ dagger(unitary)
        return float(np.vdot(residuals, residuals).real / 2)

    def pull(self, matrix: Array) -> Array:
        """Return sum_i sigma_i X rho_i, whose polar factor is the next iterate."""
        inputs, outputs = self._positive
        return outputs @ (matrix @ inputs).reshape(-1, self.dim)

    def contractions(self, unitary: Array) -> Array:
        """Return, for each pair, by what share the output falls short of U rho U^H along it.

        Noise in the outputs averages out of these. A depolarising weight w makes their mean w.
        """
        images = unitary @ traceless(self.inputs) @ dagger(unitary)
        shortfalls = np.sum(images.conj() * (images - self.outputs), axis=(1, 2)).real
        return shortfalls * len(images) / (np.vdot(images, images).real or 1)

    def spectral_start(self) -> Array:
        """Return a unitary from eigenvectors, which is exact for noiseless pairs that fix it.

        A weighted sum of the inputs goes to the same sum of the outputs, so U carries the
        eigenvectors of one to those of the other, up to phases. For one pair that minimises g.
        """
        if len(self.inputs) == 1:
            before, after = (np.linalg.eigh(side[0])[1] for side in (self.inputs, self.outputs))
            return after @ dagger(before)
        # Any generic weights serve, so they are fixed.
        weights = np.random.default_rng(0).standard_normal((_SPECTRAL_TRIALS, len(self.inputs)))
        sums = (np.tensordot(weights, side, 1) for side in (self.inputs, self.outputs))
        bases = (np.linalg.eigh(side)[1] for side in sums)
        return min(map(self.with_phases, *bases), key=self.objective)

    def with_phases(self, before: Array, after: Array) -> Array:
        """Return U = after diag(z) before^H, with the phases z that these pairs call for.

        In those bases sigma_jk = z_j rho_jk conj(z_k), so z is the null vector of a Laplacian.
        """
        inputs = dagger(before) @ self.inputs @ before
        links = np.sum((dagger(after) @ self.outputs @ after) * inputs.conj(), axis=0)
        np.fill_diagonal(links, 0)
        vector = np.linalg.eigh(np.diag(np.abs(links).sum(axis=1)) - links)[1][:, 0]
        return (after * np.exp(1j * np.angle(vector))) @ dagger(before)

    @cached_property
    def _positive(self) -> tuple[Array, Array]:
        """Return the inputs (m, d, d) and the outputs side by side (d, m d), made positive.

        Only then must each step descend. Adding multiples of I changes g by a constant.
        """
        inputs, outputs = (
            side - np.minimum(np.linalg.eigvalsh(side)[:, :1, None], 0) * np.eye(self.dim)
            for side in (self.inputs, self.outputs)
        )
        return inputs, np.hstack(list(outputs))


def hermitian_stack(name: str, states: Any) -> Array:
    """Return a list of kets or of Hermitian matrices as matrices (m, d, d)."""
    array = hermitian_operators(name, states)
    # One bare matrix has the shape of d kets, and must not be taken for them.
    if array.ndim == 2 and (np.abs(np.linalg.norm(array, axis=1) - 1) > INPUT_TOLERANCE).any():
        raise ValueError(
            f"{name} has shape {array.shape}, so it is read as kets, but its rows are not unit "
            "vectors. Normalise them, or put a single matrix in a list: [matrix]."
        )
    matrices = as_matrices(array)
    return (matrices + dagger(matrices)) / 2
