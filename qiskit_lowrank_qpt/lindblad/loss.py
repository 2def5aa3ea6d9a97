"""The shots that a series loses, and their part in its fidelity.

The share that survives is fitted as a Tr rho(t), with d rho / dt = L rho - {G, rho} / 2. The factor
a is the survival of the preparation and the detectors, and G is a constant plus a term for each
Pauli operator of a qubit. Those terms also bend the state of the survivors. So the survivors are
reweighted to what they would be without G, and L is fitted to them again, until both agree.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import chdtrc

from ..data.states import density_matrices
from ..data.time_series import TimeSeriesData
from ..inference.result import with_std
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from ..support.notices import Notice, notices
from ..support.significance import CHECKS, is_significant
from ..support.threads import single_threaded_blas
from .ends import Ends

# The fit takes exponentials of d^2 x d^2 matrices, which beyond this takes minutes.
_MAX_QUBITS = 3
# The weights follow the fitted survival, and have settled after this many fits.
_REWEIGHTINGS = 3
# Counts that change by less than this deviance move no number by a third of its error bar.
_SETTLED = 0.1
_MAX_REFITS = 6


def with_lost_shots(result: Any, refit: Callable[[TimeSeriesData], Any]) -> Any:
    """Return a `LindbladReconstruction` whose fidelities count each lost shot as an error.

    ``result`` is the fit of the survivors, and ``refit`` makes one like it of other counts.
    """
    data = result.data
    counts = data.process_data
    if counts.lost is None or not counts.has_shots or not 0 < (data.num_qubits or 0) <= _MAX_QUBITS:
        return result
    fitted, survivors = counts.counts, replace(counts, lost=None)
    with single_threaded_blas():
        for refits in range(_MAX_REFITS + 1):
            survival = _Survival(data, result.lindbladian)
            unbent = survival.unbent_counts(_assignment(result))
            settled = np.sum((unbent - fitted) ** 2 / np.maximum(fitted, 1)) < _SETTLED
            if settled or refits == _MAX_REFITS:
                break
            fitted = unbent
            whole = _rounded(unbent, np.random.default_rng(result.seed))
            result = refit(replace(data, process_data=survivors.with_counts(whole)))
        first = survival.mean(data.positive_times[0])
        one_step = survival.mean(data.step) if data.step else None
    warnings = [one for one in result.warnings if one.code != "loss-ignored"]
    return replace(
        result,
        data=data,
        process_fidelity=_product(result.process_fidelity, first),
        step_fidelity=_product(result.step_fidelity, one_step),
        mean_loss=_lost(first if one_step is None else one_step),
        warnings=notices([*warnings, survival.warning(settled)]),
    )


class _Survival:
    """The fit of the survival. Its parameters are log a, and G's terms times the last time."""

    def __init__(self, data: TimeSeriesData, generator: Lindbladian) -> None:
        counts, size = data.process_data, data.num_qubits or 0
        self._data, self._last = data, data.times.max()
        self._states = density_matrices(counts.states).swapaxes(1, 2).reshape(len(data), -1)
        self._trace = np.eye(data.dim).ravel()
        self._turn = np.asarray(Lindbladian(generator.hamiltonian).to_superop())
        self._decay = np.asarray(generator.to_superop()) - self._turn
        labels = ["I" * at + one + "I" * (size - 1 - at) for at in range(size) for one in "XYZ"]
        terms, unit = [Pauli(one).to_matrix() for one in ("I" * size, *labels)], np.eye(data.dim)
        self._terms = np.array([np.kron(unit, one) + np.kron(one.T, unit) for one in terms]) / 2
        self._fit(counts.shots / (counts.shots + counts.lost), counts.shots + counts.lost)

    def mean(self, time: float) -> Any:
        """Return the survival up to ``time``, as a mean over all inputs."""

        def of(parameters: Array) -> float:
            evolved = self._map(parameters, time) @ self._trace / self._data.dim
            return float(np.vdot(self._trace, evolved).real)

        shifts = np.eye(len(self._best)) * 1e-6
        slopes = np.array([of(self._best + one) - of(self._best - one) for one in shifts]) / 2e-6
        return with_std(min(of(self._best), 1.0), np.sqrt(slopes @ self._covariance @ slopes))

    def unbent_counts(self, assignment: Array) -> Array:
        """Return the survivors' counts as they would be if all states lost alike."""
        counts = self._data.process_data
        lossy, lossless = (
            self._chances(one) @ assignment.T for one in (self._best, 0 * self._best)
        )
        # One shot is added to both, so that an outcome which the fit rules out keeps its count.
        shots = counts.shots[:, None]
        weighted = counts.counts * (shots * lossless + 1) / (shots * lossy + 1)
        return np.asarray(weighted * shots / weighted.sum(axis=1, keepdims=True))

    def warning(self, settled: bool) -> Notice | None:
        """Warn where the model misses the lost shots, or has not ``settled`` with the generator."""
        if settled and not is_significant(chdtrc(self._free, self._misfit), CHECKS):
            return None
        return Notice(
            "loss-misfit",
            "A steady loss of each qubit does not explain the lost shots and the survivors "
            "together. Leaked qubits may return, or the loss may drift. The loss and the fidelity "
            "may be biased. Use only the shorter times, or fit the rows of one time on their own.",
        )

    def _chances(self, parameters: Array) -> Array:
        """Return the chance of each outcome (rows, d), given survival."""
        bras = self._data.process_data.bases.matrices
        transposed = self._evolved(parameters).reshape(bras.shape)
        chances = np.einsum("roi,rji,roj->ro", bras, transposed, bras.conj()).real.clip(0)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def _fit(self, seen: Array, shots: Array) -> None:
        rate = -np.log(seen).sum() / np.sum(self._data.times / self._last)
        self._best = np.zeros(1 + len(self._terms))
        self._best[1] = rate

        def misses(parameters: Array, noise: Array) -> Array:
            # No state gains shots, so no term exceeds the mean. That bounds those left unmeasured.
            return np.append((self._predicted(parameters) - seen) / noise, parameters[2:] / rate)

        for _ in range(_REWEIGHTINGS):
            chances = self._predicted(self._best)
            noise = np.sqrt(np.maximum(chances * (1 - chances), 1 / shots) / shots)
            fit = least_squares(misses, self._best, args=(noise,), x_scale="jac")
            self._best = fit.x
        self._misfit, self._free = 2 * fit.cost, max(len(seen) - 2, 1)
        scatter = max(self._misfit / self._free, 1.0)
        self._covariance = scatter * np.linalg.pinv(fit.jac.T @ fit.jac)

    def _predicted(self, parameters: Array) -> Array:
        return np.exp(parameters[0]) * (self._evolved(parameters) @ self._trace).real

    def _evolved(self, parameters: Array) -> Array:
        """Return the state (rows, d^2) at each row's time, whose trace is its survival."""
        states = np.empty(self._states.shape, complex)
        for time in np.unique(self._data.times):
            rows = self._data.times == time
            states[rows] = self._states[rows] @ self._map(parameters, time).T
        return states

    def _map(self, parameters: Array, time: float) -> Array:
        decay = self._decay - np.tensordot(parameters[1:], self._terms, 1) / self._last
        if (step := self._data.step) is None:
            return np.asarray(expm(time * (self._turn + decay)))
        gate = expm(step * decay) @ expm(step * self._turn)
        return np.linalg.matrix_power(gate, round(time / step))


def _assignment(result: Any) -> Array:
    """Return the readout that ``result`` sees its counts through, which it may have fitted."""
    ends = Ends(result.data, result.readout, result.time_offset is not None, result.idle)
    return ends.assignment(result.ends if result.readout is None else ends.start)


def _rounded(counts: Array, rng: np.random.Generator) -> Array:
    """Round to whole shots, without bias and with each row's total as it is."""
    edges = np.floor(np.cumsum(counts, axis=1).round(6) + rng.random((len(counts), 1)))
    return np.diff(edges, prepend=0)


def _product(fidelity: Any, survival: Any) -> Any:
    if fidelity is None:
        return None
    error = np.hypot(fidelity.s * survival.n, fidelity.n * survival.s)
    return with_std(fidelity.n * survival.n, error)


def _lost(survival: Any) -> Any:
    return with_std(1 - survival.n, survival.s)
