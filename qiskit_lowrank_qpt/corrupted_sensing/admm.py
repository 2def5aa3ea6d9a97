"""A first-order solver for the convex problem of corrupted sensing.

The objective has three terms, each with a simple proximal map: the Huber loss of the values, the
positivity of J, and the l1 norm of chi. ADMM, in its Douglas-Rachford form, gives each term its
own copy of J and draws the copies together by a linear step. One step takes one
eigendecomposition. The search ends on a duality gap, which bounds the error of the objective.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..operators.linalg import dagger, hermitian_matrices, real_vectors
from ..optimize.anderson import Anderson
from ..support.checks import Array
from ..support.progress import advance
from .program import Program, Solution, normalised, output_trace
from .projection import Projection

# The gap costs as much as a step, so it is found only this often.
_CHECK_EVERY = 10
# The first penalty of the loss suits residuals of this share of the values' range.
_FIRST_RESIDUAL = 0.05
# The first penalty of the positivity constraint is this share of that penalty.
_FIRST_SOFTNESS = 0.1
# The penalties are first tuned after this many steps, and then at intervals that grow.
_FIRST_TUNING, _TUNING_GROWTH = 10, 1.5
# One tuning changes a penalty by at most this factor.
_MAX_RETUNE = 5.0
# All tunings together change it by at most this factor.
_MAX_DETUNE = 1e4
# A gap below this share of mu_2^2 per value counts as zero, even where the objective is zero.
_NEGLIGIBLE_GAP = 1e-9


class _Split(NamedTuple):
    """The copy that each term holds, and a subgradient of the term there."""

    copies: list[Array]
    slopes: list[Array]


def solve_with_admm(program: Program, tolerance: float, max_iterations: int) -> Solution:
    """Minimise until the relative error of the objective is certain to be below ``tolerance``."""
    splitting = _Splitting(program)
    point = splitting.start()
    anderson = Anderson(len(point))
    negligible = _NEGLIGIBLE_GAP * len(program.values) * program.corruption_weight**2
    history: list[float] = []
    bound, tuning, tuned = 0.0, _FIRST_TUNING, splitting.proximal(point)
    for iteration in range(1, max_iterations + 1):
        advance()
        split = splitting.proximal(point)
        if iteration % _CHECK_EVERY == 0 or iteration == max_iterations:
            choi = normalised(hermitian_matrices(split.copies[1]), program.sensing.dims)
            value = program.objective(choi)
            if not history or value < history[-1]:
                best = choi
            history.append(min([value, *history[-1:]]))
            bound = max(bound, _lower_bound(program, split))
            if history[-1] - bound <= tolerance * history[-1] + negligible:
                return Solution(best, history, True)
        if iteration >= tuning:
            point, tuned = splitting.tune(tuned, split), split
            tuning = round(tuning * _TUNING_GROWTH) + _FIRST_TUNING
            anderson.reset()
        point = anderson.next(point, splitting.step(split))
    return Solution(best, history, False)


class _Splitting:
    """The terms in the order values, positivity, sparsity, with a penalty rho for each.

    A point holds sqrt(rho) (copy + slope / rho) for each term, so that its metric is Euclidean.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._project = program, Projection(program.sensing)
        sensing = program.sensing
        entries = (sensing.dims[0] * sensing.dims[1]) ** 2
        self._edges = [len(sensing), len(sensing) + entries][: 2 if program.sparsity_weight else 1]
        loss = min(program.corruption_weight / (_FIRST_RESIDUAL * sensing.span), 1.0)
        cone = _FIRST_SOFTNESS * loss * self._project.gain
        self._penalties = self._first_penalties = np.array([loss, cone, cone])[
            : len(self._edges) + 1
        ]

    def start(self) -> Array:
        """Return the point of the channel that depolarises completely."""
        sensing = self._program.sensing
        choi = np.eye(sensing.dims[0] * sensing.dims[1]) / sensing.dims[1]
        white = real_vectors(choi)
        return self._join([sensing.apply(choi), white, white][: len(self._penalties)])

    def proximal(self, point: Array) -> _Split:
        """Apply the proximal map of each term."""
        program, rho = self._program, self._penalties
        parts = [part / r**0.5 for part, r in zip(np.split(point, self._edges), rho, strict=True)]
        limit = program.corruption_weight
        slopes = ((parts[0] - program.values) * (rho[0] / (1 + rho[0]))).clip(-limit, limit)
        copies = [
            parts[0] - slopes / rho[0],
            real_vectors(_positive_part(program.restricted(hermitian_matrices(parts[1])))),
        ]
        if program.sparsity_weight:
            chi, limit = (
                program.to_basis(hermitian_matrices(parts[2])),
                program.entry_weight / rho[2],
            )
            chi *= 1 - limit / np.maximum(np.abs(chi), limit)
            copies.append(real_vectors(program.from_basis(chi)))
        return _Split(copies, [r * (a - z) for r, a, z in zip(rho, parts, copies, strict=True)])

    def step(self, split: _Split) -> Array:
        """Return the change of the point: from each copy to the matrix that they agree on."""
        rho = self._penalties
        wanted = [r * copy - slope for r, copy, slope in zip(rho, *split, strict=True)]
        total = rho[1:].sum()
        guess = hermitian_matrices(sum(wanted[2:], wanted[1]) / total)
        choi, values = self._project(guess, wanted[0] / rho[0], rho[0] / total)
        agreed = real_vectors(choi)
        return self._join([values - split.copies[0], *(agreed - z for z in split.copies[1:])])

    def tune(self, before: _Split, now: _Split) -> Array:
        """Move each penalty towards how far its slope moved over how far its copy did."""
        tiny = np.finfo(float).tiny ** 0.5
        copies, slopes = (
            np.array([np.linalg.norm(b - a) + tiny for a, b in zip(*pair, strict=True)])
            for pair in zip(before, now, strict=True)
        )
        factors = np.sqrt(slopes / copies / self._penalties).clip(1 / _MAX_RETUNE, _MAX_RETUNE)
        first = self._first_penalties
        self._penalties = (self._penalties * factors).clip(first / _MAX_DETUNE, first * _MAX_DETUNE)
        return self._join([z + s / r for r, z, s in zip(self._penalties, *now, strict=True)])

    def _join(self, parts: list[Array]) -> Array:
        return np.concatenate([r**0.5 * x for r, x in zip(self._penalties, parts, strict=True)])


def _positive_part(matrix: Array) -> Array:
    # Few eigenvalues are positive, and leaving out the other vectors halves the time.
    weights, vectors = eigh(matrix, subset_by_value=(0, np.inf), check_finite=False)
    return (vectors * weights) @ dagger(vectors)


def _lower_bound(program: Program, split: _Split) -> float:
    """Return the dual objective at the slopes, made feasible.

    The loss and the l1 norm lie above their tangents, which sum to <M, J> and a constant. For any
    Y, a channel has <M, J> >= Tr Y + d times the least eigenvalue of M - Y (x) I.
    """
    dims, (slopes, cone, *sparsity) = program.sensing.dims, split.slopes
    tangent = program.sensing.adjoint(slopes) + sum(map(hermitian_matrices, sparsity))
    multiplier = output_trace(tangent + hermitian_matrices(cone), dims) / dims[1]
    least = np.linalg.eigvalsh(program.restricted(tangent - np.kron(multiplier, np.eye(dims[1]))))[
        0
    ]
    constant = -slopes @ (program.values + slopes / 2)
    return float(constant + multiplier.trace().real + dims[0] * least)
