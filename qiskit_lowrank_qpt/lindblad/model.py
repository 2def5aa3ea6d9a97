"""Fits of exp(t L) to the counts of all times, at a fixed number of jump operators.

The parameters are H, the J_k, the `Ends`, and the root of a depolarising rate, which stands for
many weak jumps and stays zero if it starts so. The readout is held by its calibration, so that its
shot noise reaches the error bars and is not mistaken for misfit.
Times should be of order one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData
from ..fitting.deviance import Deviance, SquaredError
from ..fitting.likelihood import FINAL_TOLERANCE, ROUNDING_PER_SHOT, Likelihood
from ..models.model import Loss, Model, fit_model
from ..operators.linalg import dagger, hermitian_matrices, traceless
from ..operators.lindbladian import Lindbladian
from ..optimize.lbfgs import FlatGeometry
from ..support import remedies
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.notices import Advice
from .ends import Ends
from .forward import EvolutionModel
from .geometry import TurningGeometry
from .parameters import (
    RATE_STEP,
    GeneratorFit,
    count_generator_parameters,
    pack,
    pack_gradient,
    with_pauli_errors,
)
from .propagation import Propagators, Slopes

# Keeps logarithms finite where a generator forbids an outcome. No run has the shots to see it.
_WHITE = 1e-12
# Least squares only has to find the right valley.
_ROUGH_TOLERANCE, _ROUGH_ITERATIONS, _ROUGH_STEP = 1e-2, 80, 0.1
# The curvature is renewed after this many steps, for at most this many rounds.
_ROUND_ITERATIONS, _MAX_ROUNDS = 40, 12
# The damping of directions that change nothing, relative to the mean curvature.
_DAMPING = 1e-5
# From this many radians over all the times, that would also damp turns of the Hamiltonian's axis.
_MANY_RADIANS = 30.0
# The curvature only steers a search. From this dimension it is costly, and comes from a sample of
# the rows that has this many numbers for each parameter.
_SAMPLED_DIM, _NUMBERS_PER_PARAMETER = 8, 6
# From this dimension a search runs in single precision, if no row has more shots than this. Its
# rounding is then below a thousandth of the shot noise.
_SINGLE_DIM, _NOISY_SHOTS = 16, 100_000
# The diagonal of the information grows by this many roundings, which keeps it positive.
_ROUNDINGS = 1000
# Probabilities this close differ only by rounding.
_SAME_CHANCE = 1e-9
# The rows of the Jacobian that are held at once.
_JACOBIAN_ROWS = 4096


class GeneratorModel(Model[GeneratorFit]):
    """Generators and their ends, for a ``series`` whose times may have an ``offset``."""

    def __init__(
        self,
        series: TimeSeriesData,
        readout: ReadoutModel | None = None,
        offset: bool = False,
        *,
        free_readout: bool = False,
    ) -> None:
        require_generator_memory(len(series), series.dim, num_jumps=1)
        super().__init__(series.process_data, readout)
        self.series, self.evolution = series, EvolutionModel(series)
        self.offset, self.ends = offset, Ends(series, readout, offset, free_readout)
        self.loss = Deviance(self.data)
        noisy = self.data.has_shots and self.data.shots.max() <= _NOISY_SHOTS
        self._precision = np.float32 if noisy and series.dim >= _SINGLE_DIM else np.float64
        self._last: tuple[Any, Any] = (None, None)
        # The maxima found so far with their tolerance, since each costs a curvature to confirm.
        self._settled: dict[bytes, tuple[float, GeneratorFit]] = {}

    def count(self, process: GeneratorFit) -> int:
        own = count_generator_parameters(process.generator.num_jumps, self.data.dim)
        return own + bool(process.white) + self.offset

    def point(self, process: GeneratorFit) -> Array:
        return pack(process)

    def process(self, point: Array) -> GeneratorFit:
        hamiltonian, jumps, ends = self._unpack(point)
        return GeneratorFit(Lindbladian(hamiltonian, jumps), ends, white=float(point[-1] ** 2))

    def geometry(self, start: GeneratorFit) -> FlatGeometry:
        information = self.calibration_information(start)
        stride = len(self.data) * (self.data.dim - 1) // (_NUMBERS_PER_PARAMETER * len(information))
        stride = max(stride, 1) if self.data.dim >= _SAMPLED_DIM else 1
        sample = self
        if stride > 1:
            rows = self.evolution.sample(stride)
            sample = GeneratorModel(self.series[rows], self.readout, self.offset)
        # Many turns leave directions whose curvature single precision would lose.
        dtype = self._precision if start.generator.bandwidth < _MANY_RADIANS else np.float64
        of_sample = np.zeros(information.shape, dtype)
        for _, jacobian, _ in sample.whitened(start, dtype=dtype):
            of_sample += jacobian.T @ jacobian
        information += stride * of_sample
        information[np.diag_indices_from(information)] *= 1 + _ROUNDINGS * np.finfo(dtype).eps
        return self.newton(start, cho_factor(self.curvature(start, information), overwrite_a=True))

    def newton(self, start: GeneratorFit, factor: Any) -> FlatGeometry:
        """Return the geometry whose first step is Newton's, given the curvature's ``factor``."""
        step = cho_solve(factor, self.evaluate(pack(start), self.loss)[1])
        return TurningGeometry(float(np.linalg.norm(step)), factor, self.data.dim)

    def predict(self, process: GeneratorFit) -> Array:
        return self._forward(pack(process))[1] @ self.ends.assignment(process.ends).T

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        value, slopes, by_angle = self._evaluate(loss, point)
        by_jump = slopes.jumps(self._unpack(point)[1])
        by_root = 2 * point[-1] * np.trace(slopes.rates).real
        return value, pack_gradient(slopes.hamiltonian, by_jump, np.append(by_angle, by_root))

    def start(self, generator: Lindbladian) -> GeneratorFit:
        """Return ``generator`` with the readout as it was calibrated."""
        return GeneratorFit(generator, self.ends.start)

    def deviance(self, fit: GeneratorFit) -> float:
        """Return the deviance of the counts and of the calibration."""
        counts = self.loss(self.predict(fit), slice(None))[0]
        return counts + self.ends.penalty(fit.ends)[0]

    def slopes(self, fit: GeneratorFit) -> Slopes:
        """Return the gradient of the deviance in the generator."""
        return self._evaluate(self.loss, pack(fit))[1]

    def least_squares(self, start: Lindbladian) -> GeneratorFit:
        """Return a rough fit by least squares, which has fewer false minima than the deviance."""
        problem = (self, SquaredError(self.data), self.start(start), FlatGeometry(_ROUGH_STEP))
        limits: Any = {"tolerance": _ROUGH_TOLERANCE, "max_iterations": _ROUGH_ITERATIONS}
        found = fit_model(*problem, floor=ROUNDING_PER_SHOT * len(self.data), **limits)
        return replace(found.process, value=found.value, converged=found.converged)

    def refine(self, fit: GeneratorFit, tolerance: float = FINAL_TOLERANCE) -> GeneratorFit:
        """Return the nearest maximum of the likelihood, with no more jumps than ``fit`` has."""
        if (known := self._settled.get(pack(fit).tobytes())) and known[0] <= tolerance:
            return known[1]
        likelihood = Likelihood(self, _ROUND_ITERATIONS)
        likelihood.loss = self.loss
        for _ in range(_MAX_ROUNDS):
            fit = (found := likelihood.refine(fit, tolerance)).process
            if found.converged:
                break
        fit = replace(fit, value=found.value, converged=found.converged)
        if fit.converged:
            self._settled[pack(fit).tobytes()] = tolerance, fit
        return fit

    def whitened(
        self, fit: GeneratorFit, pauli_errors: bool = False, dtype: type = np.float64
    ) -> Iterator[tuple[int, Array, Array]]:
        """Yield the index of a time, with rows of the Jacobian and residuals, in shot noises.

        The column of the depolarising rate is the slope in the rate itself, not in its root. With
        ``pauli_errors``, one follows it for the rate of each of `with_pauli_errors`.
        """
        generator, data = fit.generator, self.data
        require_generator_memory(len(data), data.dim, generator.num_jumps)
        assignment = self.ends.assignment(fit.ends)
        propagators, true = self._forward(pack(fit))
        rounded = propagators if dtype is np.float64 else self._forward(pack(fit), dtype)[0]
        seen = true @ assignment.T
        by_angle = np.einsum("aob,sb->soa", self.ends.derivatives(fit.ends), true)
        changes = self.evolution.changes(propagators, parts := self.ends.parts(fit.ends))
        by_angle = np.dstack([by_angle, *(changes @ assignment.T)])
        whiter = self.predict(replace(fit, white=fit.white + RATE_STEP))
        by_angle = np.dstack([by_angle, (whiter - seen) / RATE_STEP])
        if pauli_errors:
            by_angle = np.dstack([by_angle, self._pauli_slopes(fit, propagators, seen)])
        weights = self.weights(seen)
        residuals = weights * (data.frequencies - seen)
        evolution = self.evolution.moved(parts)
        for index, all_rows in enumerate(self.evolution.rows):
            blocks, rows, left = [], [], len(all_rows)
            for some, gradients in evolution.sensitivities(rounded, index, assignment):
                block = pack_gradient(gradients[:, :, 0], gradients[:, :, 1:], by_angle[some])
                block = np.multiply(block, weights[some, :, None], dtype=dtype)
                blocks.append(block.reshape(len(some) * data.dim, -1))
                rows += some.tolist()
                left -= len(some)
                if not left or len(rows) * data.dim >= _JACOBIAN_ROWS:
                    yield index, np.concatenate(blocks), residuals[rows].ravel()
                    blocks, rows = [], []

    def weights(self, seen: Array) -> Array:
        """Return the inverse shot noise of each frequency, given its probability."""
        data = self.data
        # An outcome that is expected less than once says no more than one that is expected once.
        least = 1 / np.maximum(data.shots, 1) if data.has_shots else np.full(len(data), 1e-4)
        return np.sqrt(data.shots[:, None] / np.maximum(seen, least[:, None]))

    def twins(self, fit: GeneratorFit, others: Sequence[GeneratorFit]) -> list[GeneratorFit]:
        """Return those ``others`` that predict the same as ``fit``."""
        seen = self.predict(fit)
        return [one for one in others if np.abs(self.predict(one) - seen).max() < _SAME_CHANCE]

    def calibration_information(self, fit: GeneratorFit) -> Array:
        """Return what the readout's calibration adds to the Fisher information."""
        return np.pad(self.ends.information(fit.ends), (len(pack(fit)) - fit.ends.size - 1, 1))

    def calibration_score(self, fit: GeneratorFit) -> Array:
        """Return what it adds to the gradient of the log-likelihood."""
        slopes = self.ends.penalty(fit.ends)[1]
        return np.pad(-slopes / 2, (len(pack(fit)) - fit.ends.size - 1, 1))

    def curvature(self, fit: GeneratorFit, information: Array) -> Array:
        """Turn the Fisher ``information`` into a positive estimate of the deviance's Hessian."""
        curvature = information
        # L is quadratic in the J_k. Where a jump is weak, that is most of its curvature.
        values, vectors = np.linalg.eigh(self.slopes(fit).rates)
        bend = vectors * (np.abs(values) + np.median(np.abs(values)) / 4) @ dagger(vectors)
        real_bend = np.kron(bend.real, np.eye(2)) + np.kron(bend.imag, [[0, -1], [1, 0]])
        for jump in range(fit.generator.num_jumps):
            block = slice((1 + 2 * jump) * len(bend), (3 + 2 * jump) * len(bend))
            curvature[block, block] += real_bend
        curvature[-1] *= 2 * np.sqrt(fit.white)
        curvature[:, -1] *= 2 * np.sqrt(fit.white)
        curvature[-1, -1] += abs(values.sum())
        usual = max(np.diag(curvature)[: -1 - fit.ends.size].mean(), _WHITE)
        damping = np.full(len(curvature), _DAMPING * usual)
        # The more turns there are, the weaker is the curvature along the eigenvectors of H.
        damping[: len(bend)] /= 1 + (fit.generator.bandwidth / _MANY_RADIANS) ** 2
        curvature[np.diag_indices_from(curvature)] += damping
        return 2 * curvature

    def _pauli_slopes(self, fit: GeneratorFit, propagators: Propagators, seen: Array) -> Array:
        """Return the slopes (settings, d, d^2 - 1) of the probabilities ``seen``."""
        evolution = self.evolution.moved(self.ends.parts(fit.ends))
        assignment = self.ends.assignment(fit.ends)
        slopes = np.empty((*seen.shape, self.data.dim**2 - 1))
        for index, rows in reversed(list(enumerate(evolution.rows))):
            if (found := evolution.pauli_slopes(propagators, index, assignment)) is None:
                changes = [self.predict(one) - seen for one in with_pauli_errors(fit)]
                return np.dstack(changes) / RATE_STEP
            slopes[rows] = found
        return slopes

    def _unpack(self, point: Array) -> tuple[Array, Array, Array]:
        dim, end = self.data.dim, len(point) - self.ends.start.size - 1
        jumps = traceless(point[dim**2 : end].view(complex).reshape(-1, dim, dim))
        return hermitian_matrices(point[: dim**2]), jumps, point[end:-1]

    def _forward(self, point: Array, dtype: type = np.float64) -> tuple[Propagators, Array]:
        hamiltonian, jumps, ends = self._unpack(point)
        evolution = self.evolution.moved(self.ends.parts(ends))
        propagators = Propagators(
            hamiltonian, jumps, evolution.times, point[-1] ** 2, self.series.step, dtype
        )
        coloured = np.maximum(evolution.probabilities(propagators), 0, dtype=float)
        # The deviance would count any rounding of a row's sum once for each shot.
        coloured /= np.maximum(coloured.sum(axis=1, keepdims=True), _WHITE)
        return propagators, (1 - _WHITE) * coloured + _WHITE / self.data.dim

    def _evaluate(self, loss: Loss, point: Array) -> tuple[float, Slopes, Array]:
        """Return the loss and its slopes. A search asks for those of its start several times."""
        if (key := (loss, point.tobytes())) != self._last[0]:
            self._last = key, self._loss_and_slopes(loss, point)
        return self._last[1]

    def _loss_and_slopes(self, loss: Loss, point: Array) -> tuple[float, Slopes, Array]:
        parts = self.ends.parts(ends := self._unpack(point)[2])
        propagators, true = self._forward(point, self._precision)
        assignment = self.ends.assignment(ends)
        value, slopes = loss(true @ assignment.T, slice(None))
        by_true, by_ends = slopes @ assignment, np.zeros(ends.size)
        if isinstance(loss, Deviance):  # Least squares leaves the ends as they were calibrated.
            penalty, by_ends = self.ends.penalty(ends)
            by_readout = np.tensordot(self.ends.derivatives(ends), slopes.T @ true)
            by_others = np.tensordot(self.evolution.changes(propagators, parts), by_true)
            value, by_ends = value + penalty, by_ends + np.append(by_readout, by_others)
        return value, self.evolution.moved(parts).pull_back(propagators, by_true), by_ends


def require_generator_memory(num_rows: int, dim: int, num_jumps: int) -> None:
    """Refuse a fit that cannot be held in memory."""
    size = dim**2 * (1 + 2 * num_jumps)
    require_memory(
        8 * (4 * size**2 + 3 * _JACOBIAN_ROWS * size + 60 * dim**4 + 20 * num_rows * dim**2),
        f"A fit of {num_jumps} jump operator(s) to {num_rows} circuits in dimension {dim}",
        Advice(
            f"Use fewer qubits, fewer settings or a smaller {remedies.NUM_JUMPS}.",
            remedies.NUM_JUMPS,
        ),
    )
