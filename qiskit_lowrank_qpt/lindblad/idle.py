"""The fit of qubits that only wait, for settings too few to determine every generator.

One curve of relaxation could come from a drive as well as from decay, so it gives T1 only if there
is no drive. Here H holds Z and ZZ terms, and each qubit decays, is excited and dephases by itself.
A readout without a calibration is free, as the amplitude and the offset of a plain fit are.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import xlog1py

from ..data.time_series import common_step
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from .model import GeneratorModel
from .parameters import RATE_STEP, GeneratorFit
from .propagation import Propagators, real_turn
from .quantities import on_each_qubit

# Decay, excitation and dephasing.
_JUMPS = np.array([[[0, 1], [0, 0]], [[0, 0], [1, 0]], [[1, 0], [0, -1]]])
# The rates of these in a start, as multiples of its guess at 1 / T1.
_START_RATES = np.array([1.0, 0.02, 0.25])
# The guesses span the times in this many steps.
_NUM_GUESSES = 3
# A pull of this share of the counts' own holds what they leave open, and moves nothing else.
_PULL = 1e-4
# The search stops at this relative gain, which is far below a standard error.
_TOLERANCE = 1e-6
# In the right valley it takes some twenty steps. In a wrong one it would creep on.
_MOST_STEPS = 60
# Frequencies are tried this many radians apart at the last time, and at most so many of them.
_SCAN_RADIANS, _MOST_FREQUENCIES = 0.2, 20_001
# A scanned frequency is as good as the best if it lacks only this share of the latter's gain.
_AS_GOOD = 0.02
# A move must shift the phase at the last time by this many radians, to leave its valley.
_OTHER_VALLEY = 1.0
# It must gain this many times the variance of an outcome. Noise alone gains less at any frequency.
_CLEAR_GAIN = 30.0
# A frequency is far away if it adds this many radians by the first time: no simple part of a turn.
_FAR = 100.0
# The probabilities hold harmonics up to the second of a turn, which five angles determine.
_HARMONICS = np.array([0, 1, 2, -2, -1])
# A change of a probability below this is rounding.
_ROUNDING = 1e-9
# A scan weighs no outcome as if it were rarer than this, since its start is rough.
_RARE = 0.05
# At a frequency or a readout angle of zero, the counts may change only in the second order. Slopes
# are taken at least this far from it.
_OFF_ZERO = 0.05


class IdleFamily:
    """Idle generators for a ``model``. A point holds the terms of H, the rates and the ends."""

    def __init__(self, model: GeneratorModel) -> None:
        self.model, self.size = model, model.data.num_qubits or 0
        self.pairs = list(combinations(range(self.size), 2))
        signs = 1 - 2 * (np.arange(model.data.dim) >> np.arange(self.size)[:, None] & 1)
        self._diagonals = np.array([*signs, *(signs[a] * signs[b] for a, b in self.pairs)])
        self._jumps = on_each_qubit(_JUMPS, self.size)
        self._edges = np.cumsum([len(self._diagonals), len(self._jumps)])

    def fit_at(self, point: Array) -> GeneratorFit:
        """Return the generator and the ends at ``point``."""
        terms, rates, ends = np.split(point, self._edges)
        jumps = np.sqrt(rates)[:, None, None] * self._jumps
        return GeneratorFit(Lindbladian(np.diag(terms @ self._diagonals), jumps), ends)

    def search(self, expected: Lindbladian | None) -> tuple[Array, GeneratorFit]:
        """Return the most likely point and its fit. Aliases are taken near to ``expected``."""
        terms = np.zeros(len(self._diagonals))
        if expected is not None:
            terms = self._diagonals @ np.diag(expected.hamiltonian).real / expected.dim
        starts = []
        for guess in np.geomspace(1, 1 / self.model.series.positive_times[0], _NUM_GUESSES):
            rates = np.tile(guess * _START_RATES, self.size)
            starts.append(self._scanned(np.r_[terms, rates, self.model.ends.start]))
        starts.sort(key=lambda start: np.linalg.norm(self._residuals(start)))
        found = []
        for start in starts:
            found.append(self.refine(start))
            # The rates are now known, and with them a scan can tell closer rivals apart.
            if not np.array_equal(moved := self._scanned(found[-1][0]), found[-1][0]):
                found.append(self.refine(moved))
            if self._explains(found[-1][1]):
                break
        return min(found, key=lambda one: one[1].value)

    def refine(self, point: Array) -> tuple[Array, GeneratorFit]:
        """Return the nearest maximum of the likelihood."""
        lower, upper = self.model.ends.bounds()
        lower = np.r_[np.full(self._edges[0], -np.inf), np.zeros(len(self._jumps)), lower]
        upper = np.r_[np.full(self._edges[1], np.inf), upper]
        start = np.clip(point, lower, upper)
        # With shot noise, a gain is measured against that even where the counts fit far better.
        data = self.model.data
        floor = len(data) * (data.dim - 1) * data.has_shots
        found = least_squares(
            lambda trial: np.append(self._residuals(trial), np.sqrt(floor)),
            start,
            bounds=(lower, upper),
            ftol=_TOLERANCE,
            max_nfev=_MOST_STEPS,
        )
        fit = replace(
            self.fit_at(found.x), value=2 * found.cost - floor, converged=bool(found.success)
        )
        return found.x, fit

    def off_zero(self, point: Array) -> Array:
        """Return a point nearby at which no slope vanishes by symmetry."""
        terms, rates, ends = np.split(point, self._edges)
        # Each term has its own distance, so that no two cancel.
        least = _OFF_ZERO * np.linspace(1, 0.5, len(terms))
        terms = np.copysign(np.maximum(np.abs(terms), least), terms)
        lower, upper = self.model.ends.bounds()
        return np.r_[terms, rates, np.clip(ends, lower + _OFF_ZERO, upper - _OFF_ZERO)]

    def neighbours(self, point: Array) -> list[GeneratorFit]:
        """Return the fits that lie `RATE_STEP` further along each term and each rate."""
        steps = RATE_STEP * np.eye(self._edges[1], len(point))
        return [self.fit_at(point + step) for step in steps]

    def mirrors(self, point: Array) -> list[GeneratorFit]:
        """Return fits in which some frequencies have the other sign, as a cosine allows."""
        terms, rest = np.split(point, self._edges[:1])
        units = np.eye(len(terms))
        found = [-terms, *(terms * (1 - 2 * units))]
        for qubit in range(self.size):
            couplings = [self.size + at for at, pair in enumerate(self.pairs) if qubit in pair]
            own = units[[qubit, *couplings]].sum(axis=0)
            found += [terms * (1 - 2 * own), terms - 2 * (own @ terms) * units[qubit]]
        for at, pair in enumerate(self.pairs, self.size):
            for qubit, other in (pair, pair[::-1]):
                # The frequency beside an excited neighbour is the detuning less the coupling.
                swap = (terms[qubit] - terms[at]) * (units[at] - units[qubit])
                found += [terms + swap, terms + swap - swap[at] * units[other]]
        return [self.fit_at(np.r_[one, rest]) for one in found]

    def far_away(self, point: Array) -> list[GeneratorFit]:
        """Return fits with some frequencies far from these. They differ if any signal has those."""
        first = self.model.series.positive_times[0]
        moves = np.pad(self._lines(), [(0, 0), (0, len(point) - self._edges[0])])
        return [self.fit_at(point + _FAR / first * move) for move in moves]

    def with_likely_signs(self, point: Array, expected: Lindbladian | None) -> Array:
        """Return ``point``, or of its mirrors that predict the same, the nearest to ``expected``.

        Without that, detunings are positive.
        """
        aim = self._diagonals[: self.size].sum(axis=0) * _ROUNDING
        if expected is not None:
            aim = aim + np.diag(expected.hamiltonian).real
        for _ in range(self.size):
            fit = self.fit_at(point)
            twins = self.model.twins(fit, self.mirrors(point))
            levels = [np.diag(one.generator.hamiltonian).real for one in (fit, *twins)]
            terms = self._diagonals @ max(levels, key=lambda one: one @ aim) / len(aim)
            point = np.r_[terms, point[len(terms) :]]
        return point

    def _explains(self, fit: GeneratorFit) -> bool:
        """Return whether the deviance is within three standard deviations of shot noise."""
        data = self.model.data
        numbers = len(data) * (data.dim - 1)
        return data.has_shots and fit.value < numbers + 3 * np.sqrt(2 * numbers)

    def _residuals(self, point: Array) -> Array:
        """Return numbers whose squares sum to the deviance, with the calibration and the pull."""
        data, ends, fit = self.model.data, self.model.ends, self.fit_at(point)
        predicted = self.model.predict(fit)
        excess = data.frequencies / predicted - 1
        halves = data.shots[:, None] * predicted * (xlog1py(1 + excess, excess) - excess)
        counts = np.sign(excess) * np.sqrt(2 * np.abs(halves))
        pull = _PULL * np.sqrt(data.shots.sum())
        held = ends.residuals(fit.ends) * np.where(ends.guessed, pull, 1)
        return np.r_[counts.ravel(), held, pull * np.arcsinh(point[: self._edges[1]])]

    def _scanned(self, point: Array) -> Array:
        """Move one frequency after another to the valley in which it fits best."""
        lines = self._lines()
        for _ in range(2 * len(self._diagonals)):
            gain, move = max((self._scan(point, line) for line in lines), key=lambda one: one[0])
            if gain <= 0:
                break
            point = point + np.pad(move, (0, len(point) - len(move)))
        return point

    def _lines(self) -> list[Array]:
        """Return changes of the terms that shift each frequency by 0, 1 or 2."""
        units = np.eye(len(self._diagonals))
        lines = list(units / 2)
        for at, (first, second) in enumerate(self.pairs, self.size):
            for a, b in product((1, -1), repeat=2):  # One level of the pair
                lines.append((a * units[first] + b * units[second] + a * b * units[at]) / 4)
            for qubit, sign in product((first, second), (1, -1)):  # One state of the neighbour
                lines.append((units[qubit] + sign * units[at]) / 4)
        return lines

    def _scan(self, point: Array, line: Array) -> tuple[float, Array]:
        """Return the gain in squared error of the best move along ``line``, and that move."""
        data, times = self.model.data, self.model.series.times
        waves = self._waves(self.fit_at(point), np.diag(line @ self._diagonals))
        moving = (np.abs(waves[1:]).max(axis=(0, 2)) > _ROUNDING) & (times > 0)
        distinct, time_of = np.unique(times[moving], return_inverse=True)
        if not distinct.size:
            return 0.0, line
        waves[0] -= data.frequencies
        weights = data.shots[:, None] / np.maximum(data.frequencies, _RARE)
        waves = (waves * np.sqrt(weights))[:, moving]
        products = np.zeros((len(distinct), len(waves), len(waves)), complex)
        np.add.at(products, time_of, np.einsum("aro,bro->rab", waves, waves.conj()))
        highest = np.pi / np.diff(distinct).min(initial=common_step(distinct))
        count = min(int(highest * distinct[-1] / _SCAN_RADIANS), _MOST_FREQUENCIES // 2)
        shifts = np.arange(-count, count + 1) * _SCAN_RADIANS / distinct[-1]
        # The squared error is itself a sum of harmonics, one for each difference of two.
        orders, angles = _HARMONICS[:, None] - _HARMONICS, np.outer(shifts, distinct)
        errors = np.full(len(shifts), products[:, orders == 0].sum().real)
        phases = first = np.exp(1j * angles)
        for order in range(1, orders.max() + 1):
            errors += 2 * (phases @ products[:, orders == order].sum(axis=1)).real
            phases = phases * first
        padded = np.pad(errors, 1, constant_values=np.inf)
        valleys = (errors <= padded[:-2]) & (errors <= padded[2:])
        good = valleys & (errors <= errors.min() + _AS_GOOD * (np.median(errors) - errors.min()))
        chosen = np.flatnonzero(good)[np.abs(shifts[good]).argmin()]
        far = abs(shifts[chosen]) * distinct[-1] > _OTHER_VALLEY
        gain = float(errors[count] - errors[chosen])
        noise = 1.0 if data.has_shots else errors[chosen] / waves[0].size
        return gain if far and gain > _CLEAR_GAIN * noise else 0.0, shifts[chosen] * line

    def _waves(self, fit: GeneratorFit, hamiltonian: Array) -> Array:
        """Return the harmonics (5, settings, d) of p in the angle of a last turn by a diagonal H.

        A detuning commutes with the rest of the generator, so it is such a turn. A coupling nearly
        is.
        """
        evolution, generator = self.model.evolution, fit.generator
        propagators = Propagators(generator.hamiltonian, generator.jump_operators, evolution.times)
        turn, samples = real_turn(hamiltonian, 2 * np.pi / len(_HARMONICS)), []
        for _ in _HARMONICS:
            samples.append(evolution.probabilities(propagators))
            propagators.matrices = [turn @ matrix for matrix in propagators.matrices]
        seen = np.array(samples) @ self.model.ends.assignment(fit.ends).T
        return np.fft.fft(seen, axis=0) / len(_HARMONICS)
