"""Which quantities some settings measure, and how well, where they leave the generator open."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..data.states import density_matrices
from ..data.time_series import TimeSeriesData
from ..inference import diagnostics
from ..models.kraus import count_parameters
from ..models.readings import effects
from ..operators.linalg import dagger, hermitian_matrices
from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_sum
from ..support.checks import Array
from ..support.notices import Notice
from .model import GeneratorModel
from .parameters import RATE_STEP, GeneratorFit
from .quantities import on_each_qubit

_X, _Y, _Z = _PAULIS = pauli_sum(np.eye(4))[1:]
# The dissipators of these jumps span those of one qubit.
_SPANNING = np.array(
    [*_PAULIS, *(a + phase * b for a, b in ((_X, _Y), (_Y, _Z), (_Z, _X)) for phase in (1, 1j))]
)
# Slopes come from differences, so below this share of the largest they cannot be told from none.
_FLAT = 1e-5
# A quantity is open if this share of its variance comes from directions that are flat.
_FLAT_SHARE = 0.3
# It is open too if its bar is above half its size, and amounts to this many radians or lifetimes
# over all the times.
_USELESS = 3.0
# Predictions that differ by fewer standard errors than this cannot be told apart, when one of them
# was chosen as the best among many frequencies.
_APART = 7.0
# Values this close, relative to their size, are the same but for rounding.
_ROUNDING = 1e-7
# Settings are looked at in batches of this many, since the first usually span everything.
_BATCH = 64


class Bars(NamedTuple):
    """Standard errors, infinite for what is not measured, and where only a size is measured."""

    errors: Array
    unsigned: Array


def too_few_settings(data: TimeSeriesData) -> Notice | None:
    """Return why the settings could not even fix a unitary, if they could not."""
    later = data.process_data[data.times > 0]
    return diagnostics.undetermined(later, 1, count_parameters(1, data.dim), None)


def is_partial(data: TimeSeriesData) -> bool:
    """Return whether the settings of qubits miss a drive or a jump of one of them, or a unitary."""
    if not data.num_qubits:
        return False
    if too_few_settings(data):
        return True
    counts = data.process_data[(data.times > 0) & (data.process_data.shots > 0)]
    counts = counts[np.unique(counts.setting_ids, return_index=True)[1]]
    drives = on_each_qubit(_PAULIS, data.num_qubits)[:, None]
    jumps = on_each_qubit(_SPANNING, data.num_qubits)[:, None]
    overlaps = np.zeros((len(drives) + len(jumps),) * 2)
    for first in range(0, len(counts), _BATCH):
        batch = counts[first : first + _BATCH]
        states = density_matrices(batch.states)
        # Only the Hermitian part of a change shows in a probability.
        decays = jumps @ states @ dagger(jumps) - dagger(jumps) @ jumps @ states
        changes = np.concatenate([-1j * drives @ states, decays])
        slopes = np.einsum("soab,ksba->kso", effects(batch.bases), changes, optimize=True).real
        overlaps += np.tensordot(slopes, slopes, ((1, 2), (1, 2)))
        values = np.linalg.eigvalsh(overlaps)
        if values[0] > _FLAT**2 * values[-1]:
            return False
    return True


def phase_times(data: TimeSeriesData) -> Array:
    """Return the times after 0 of rows that start in a superposition and can see its phase."""
    counts = data.process_data
    populations = np.diagonal(density_matrices(counts.states), axis1=1, axis2=2).real
    overlaps = np.abs(counts.bases.matrices).max(axis=2).min(axis=1)
    coherent = np.maximum(populations.max(axis=1), overlaps) < 1 - _ROUNDING
    return np.unique(data.times[coherent & (data.times > 0)])


def without_signal(model: GeneratorModel, fit: GeneratorFit, dispersion: float) -> Array:
    """Return for each qubit whether all its fitted curves could pass for constants."""
    data, seen = model.data, model.predict(fit)
    ones = seen @ (np.arange(data.dim)[:, None] >> np.arange(data.num_qubits or 0) & 1)
    same = np.unique(data.setting_ids, return_inverse=True)[1]
    sums = np.stack([np.bincount(same, data.shots * one) for one in ones.T], axis=1)
    shots = np.maximum(np.bincount(same, data.shots), _ROUNDING)
    means = (sums / shots[:, None])[same]
    squares = data.shots @ ((ones - means) ** 2 / np.maximum(means * (1 - means), _ROUNDING))
    return np.asarray(squares < _APART**2 * dispersion)


class Measured:
    """What the counts say of the generators near ``fit``.

    Args:
        neighbours: Fits that lie `RATE_STEP` away in each direction that counts as free. The ends
            are free too, as far as no calibration holds them.
        mirrors: Distant fits that may be as good, by a symmetry or for lack of a signal.

    Attributes:
        num_parameters: How many parameters the counts determine.
    """

    def __init__(
        self,
        model: GeneratorModel,
        fit: GeneratorFit,
        neighbours: list[GeneratorFit],
        mirrors: list[GeneratorFit],
    ) -> None:
        self._fit, self._twins, self._mirrors = fit, model.twins(fit, mirrors), mirrors
        steps = RATE_STEP * np.eye(fit.ends.size)
        self._neighbours = [*neighbours, *(replace(fit, ends=fit.ends + step) for step in steps)]
        seen, ends = model.predict(fit), model.ends
        weights, held = model.weights(seen), ends.residuals(fit.ends)
        self._distances = [np.linalg.norm(weights * (model.predict(one) - seen)) for one in mirrors]
        of_counts = [(weights * (model.predict(one) - seen)).ravel() for one in self._neighbours]
        of_ends = [(ends.residuals(one.ends) - held)[~ends.guessed] for one in self._neighbours]
        jacobian = np.hstack([of_counts, of_ends]).T / RATE_STEP
        values, self._directions = np.linalg.eigh(jacobian.T @ jacobian)
        self._floor = _FLAT**2 * max(values[-1], _FLAT)
        self._variances = 1 / (np.maximum(values, 0) + self._floor)
        moved = jacobian[: seen.size] @ self._directions
        self.num_parameters = round(float(np.sum(moved**2 * self._variances)))

    def of(self, quantity: Callable[[Lindbladian], Array], dispersion: float) -> Bars:
        """Return the bars of ``quantity``, for counts that scatter by ``dispersion``."""
        values = quantity(self._fit.whole)
        shifts = np.array([quantity(one.whole) - values for one in self._neighbours])
        squares = (shifts.T @ self._directions / RATE_STEP) ** 2
        variances = squares @ self._variances
        errors, sizes = np.sqrt(dispersion * variances), np.abs(values)
        # What no free direction changes was assumed, not measured.
        assumed = np.abs(shifts).max(axis=0) < _FLAT * RATE_STEP
        is_open = assumed | (self._floor * squares @ self._variances**2 > _FLAT_SHARE * variances)
        unsigned = np.zeros(len(values), bool)
        for twin in self._twins:
            unsigned |= np.abs(quantity(twin.whole) + values) < _ROUNDING * sizes
        errors = np.where(unsigned, _of_root(sizes, errors), errors)
        for mirror, distance in zip(self._mirrors, self._distances, strict=True):
            if distance < _APART * np.sqrt(dispersion):
                rival = quantity(mirror.whole)
                unsigned |= np.abs(rival - values) > _APART * errors
                is_open |= np.abs(np.abs(rival) - sizes) > _APART * errors
        is_open |= errors > np.maximum(_USELESS, sizes / 2)
        return Bars(np.where(is_open, np.inf, errors), unsigned & ~is_open)

    def of_last_end(self, dispersion: float) -> float:
        """Return the standard error of the last of the ends, which is any time offset."""
        return float(np.sqrt(dispersion * self._directions[-1] ** 2 @ self._variances))


def around(model: GeneratorModel, fit: GeneratorFit) -> Measured:
    """Return what is measured if H, the jumps of single qubits and the fit's own rates are free."""
    generator, size = fit.generator, model.data.num_qubits or 0
    hamiltonian, jumps = generator.hamiltonian, generator.jump_operators
    units = hermitian_matrices(np.eye(generator.dim**2))
    near = [Lindbladian(hamiltonian + RATE_STEP * unit, jumps) for unit in units]
    own = jumps / np.sqrt(generator.rates)[:, None, None]
    for jump in (*on_each_qubit(_SPANNING, size), *own):
        near.append(Lindbladian(hamiltonian, [*jumps, np.sqrt(RATE_STEP) * jump]))
    far = []
    for frame in (np.eye(generator.dim), *on_each_qubit(_PAULIS, size), *_on_all(size)):
        turned, moved = frame @ hamiltonian @ frame, frame @ jumps @ frame
        far += [Lindbladian(turned, moved), Lindbladian(-turned.conj(), moved.conj())]
    neighbours, mirrors = ([replace(fit, generator=one) for one in some] for some in (near, far))
    return Measured(model, fit, neighbours, mirrors)


def _on_all(num_qubits: int) -> list[Array]:
    """Return X, Y and Z on all qubits at once."""
    singles = on_each_qubit(_PAULIS, num_qubits).reshape(num_qubits, 3, *(2**num_qubits,) * 2)
    return [reduce(np.matmul, singles[:, letter]) for letter in range(3)]


def _of_root(sizes: Array, errors: Array) -> Array:
    """Return bars of which two span the 95% interval, where it is the square that is Gaussian."""
    reach = 4 * sizes * errors
    lowest, highest = np.sqrt(np.maximum(sizes**2 - reach, 0)), np.sqrt(sizes**2 + reach)
    return np.maximum(sizes - lowest, highest - sizes) / 2
