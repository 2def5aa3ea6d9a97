"""The shots that a series loses, and their part in its fidelity.

The generator L is fitted to the shots that survive. The share that survives is then fitted as
a Tr rho(t), with d rho / dt = L rho - {G, rho} / 2. The factor a is the survival of the
preparation and the detectors, and G is a constant plus a term for each Pauli operator of a qubit.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli
from scipy.linalg import expm
from scipy.optimize import least_squares

from ..data.states import density_matrices
from ..inference.result import with_std
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from ..support.notices import Notice
from ..support.threads import single_threaded_blas

# The fit takes exponentials of d^2 x d^2 matrices, which beyond this takes minutes.
_MAX_QUBITS = 3
# The weights follow the fitted survival, and have settled after this many fits.
_REWEIGHTINGS = 3
# Loss that moves the survivors by this deviance can move a fitted number by three error bars.
_BENDING = 9.0


def with_lost_shots(result: Any) -> Any:
    """Return a `LindbladReconstruction` whose fidelities count each lost shot as an error."""
    data = result.data
    counts = data.process_data
    if counts.lost is None or not counts.has_shots or not 0 < (data.num_qubits or 0) <= _MAX_QUBITS:
        return result
    with single_threaded_blas():
        survival = _Survival(result)
        first = survival.mean(data.positive_times[0])
        one_step = survival.mean(data.step) if data.step else None
        bent = survival.bending() > _BENDING
    warnings = [one for one in result.warnings if one.code != "loss-ignored"]
    if bent:
        warnings.append(
            Notice(
                "loss-depends-on-state",
                "Some states lose more shots than others, which also changes the state of those "
                "that survive. The generator takes that for other errors, so its rates and the "
                "fidelity may be off by a part of the loss. Fit the rows of one time on their own.",
            )
        )
    return replace(
        result,
        process_fidelity=_product(result.process_fidelity, first),
        step_fidelity=_product(result.step_fidelity, one_step),
        mean_loss=_lost(first if one_step is None else one_step),
        warnings=tuple(warnings),
    )


class _Survival:
    """The fit of the survival. Its parameters are log a, and G's terms times the last time."""

    def __init__(self, result: Any) -> None:
        data, generator = result.data, result.lindbladian
        counts, size = data.process_data, data.num_qubits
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
            return (self._trace @ self._map(parameters, time) @ self._trace).real / self._data.dim

        shifts = np.eye(len(self._best)) * 1e-6
        slopes = np.array([of(self._best + one) - of(self._best - one) for one in shifts]) / 2e-6
        return with_std(min(of(self._best), 1.0), np.sqrt(slopes @ self._covariance @ slopes))

    def bending(self) -> float:
        """Return about the deviance by which the loss changes the counts of the survivors."""
        lossy = self._evolved(self._best)
        change = lossy / (lossy @ self._trace)[:, None] - self._evolved(0 * self._best)
        # A random basis sees 1 / (d + 1) of the squared change, in outcomes of chance 1 / d.
        dim, shots = self._data.dim, self._data.process_data.shots
        return float(dim / (dim + 1) * shots @ np.sum(np.abs(change) ** 2, axis=1))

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
        scatter = max(2 * fit.cost / max(len(seen) - 2, 1), 1.0)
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


def _product(fidelity: Any, survival: Any) -> Any:
    if fidelity is None:
        return None
    error = np.hypot(fidelity.s * survival.n, fidelity.n * survival.s)
    return with_std(fidelity.n * survival.n, error)


def _lost(survival: Any) -> Any:
    return with_std(1 - survival.n, survival.s)
