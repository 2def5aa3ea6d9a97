"""The robust low-rank refit of expectation values, which follows the convex estimate.

A convex estimate is pulled by every corrupted value, and spends much of its weight on Kraus
operators that only fit noise. Its leading operators are a good start, though. From there a Cauchy
loss lets go of the corrupted values, and the likelihood of `ValueNoise` weighs the others.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.corruption import Corruption, corruption_at
from ..fitting.likelihood import DEFAULT_MAX_ITERATIONS
from ..fitting.method import Estimate, Problem, as_estimate
from ..fitting.set_aside import many_rows_warning
from ..fitting.value_search import grow_rank
from ..models.kraus import KrausModel, count_parameters, random_channel, resized
from ..models.model import Fit, fit_model
from ..models.readings import readings
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..operators.kraus import kraus_weights, trace_preserving
from ..operators.linalg import complex_normal
from ..support.checks import Array
from ..support.notices import Notice
from .sensing import Sensing
from .value_noise import CauchyLoss, ValueNoise, fit_noise

# The scales of the Cauchy loss, as shares of the span. The first has few false minima, and the
# last is near the noise of a thousand shots.
_SCALES = (0.1, 0.02)
# The last search must be patient, because a faint depolarising part has almost no slope.
_ROUGH_TOLERANCE, _FINAL_TOLERANCE = 2e-3, 1e-7
# This many starts are mixed from the convex estimate. Each may reveal a second explanation.
_MIXTURES = 12
# With fewer values than this for each parameter, the convex estimate may miss the process.
_THIN = 4
# This many random channels then start searches too.
_BLIND_STARTS = 48
# Rejected values are tested one by one only up to this number. With more, no single one decides.
_MAX_APPEALS = 6
# Accepted values are left out one by one up to this number, those that fit worst first.
_MAX_SUSPECTS = 48
# Two minima are different if their fidelity to each other is below this.
_SAME_MINIMUM = 0.998
# A minimum is refined if its loss is within this of the best. That is two corrupted values.
_CONTENDER = 15.0
# The data prefers neither of two fits whose log-likelihoods are this close.
_TIE = 3.0
# Such a tie is reported if the fits' fidelity to each other is below this.
_SAME_FIDELITY = 0.9
# Fits that blame different values are different explanations, and are reported below this.
_SAME_EXPLANATION = 0.95
# The noise and the channel are fitted in turn, until the noise changes by less than this share.
_MAX_ROUNDS, _SETTLED = 12, 0.1
# A small corruption can hide by widening the fitted noise. So the fit also starts from this share
# of that noise.
_NARROWING = 1 / 3
# A search assumes noise of at least this share of the range. Its start is slightly depolarised, and
# with less noise every value would look corrupted.
_MIN_SEARCH_NOISE = 3e-4
# What a higher rank must gain in log-likelihood for each parameter. Chance gives about a half.
_PRICE_PER_PARAMETER = 1.5
# With fewer values for each parameter, a fit could pass through corrupted values unnoticed.
_VALUES_PER_PARAMETER = 2
# Such a fit is still taken if all its residuals are small. Where the lower rank rejects values,
# they must stay below this multiple of that rank's noise.
_AS_CLOSE = 2.5
# Where the lower rank only fits badly, they must stay below this multiple.
_FAR_CLOSER = 0.02
# Its loss is in units of the squared span, in which exact values need this tolerance.
_PLAIN_TOLERANCE = 1e-11


@dataclass(frozen=True)
class _Candidate:
    fit: Fit
    noise: ValueNoise
    rival: LowRankChannel | None = None
    rough: float = 0.0  # The Cauchy loss of the minimum that it was polished from.

    @property
    def score(self) -> float:
        """The negative log-likelihood with a price on the parameters, for comparing ranks."""
        channel = self.fit.process
        return self.noise.score + _PRICE_PER_PARAMETER * count_parameters(channel.rank, channel.dim)

    @property
    def doubt(self) -> float:
        """The negative log-evidence among fits of one rank, whose volume shrinks with the noise."""
        parameters = count_parameters(self.fit.process.rank, self.fit.process.dim)
        return self.noise.score - parameters * float(np.log(self.noise.scale))


class RobustValues:
    """Robust fits of expectation values. The problem's target only scores a tie."""

    def __init__(self, problem: Problem) -> None:
        data = readings(problem.data).as_values()
        self.sensing = Sensing.from_operators(data.states, data.observables)
        self._model, self._values = KrausModel(data), data.values
        self._rng, self._target = problem.rng, problem.target

    def search(self, rank: int | str, convex: LowRankChannel) -> Estimate:
        """Return the best fit at ``rank``, which may be ``"auto"``, from the convex estimate."""
        if not isinstance(rank, str):
            return self._estimate(self._explore(convex, rank))

        def fit_at(rank: int, below: _Candidate | None) -> _Candidate:
            if below is None:
                return self._explore(convex, rank)
            return self._polish(self._descend(resized(convex, rank, self._rng)).process)

        def patience(latest: _Candidate, best: _Candidate) -> int:
            # Noise as large as the first scale is a misfit, which may take several ranks to mend.
            return 2 if best.noise.scale > _SCALES[0] * self.sensing.span else 0

        def allows(rank: int, below: _Candidate) -> bool:
            needed = _VALUES_PER_PARAMETER * count_parameters(rank, convex.dim)
            return rank <= convex.dim**2 and needed <= len(self._values)

        fits, refused = grow_rank(fit_at, lambda fit: fit.score, patience, allows)
        best = min(fits.values(), key=lambda fit: fit.score)
        thin = refused and len(fits) < convex.dim**2
        return self._estimate(self._without_blame(best, convex) if thin else best)

    def corruption(self, convex: LowRankChannel, least_noise: float) -> Corruption:
        """Name the rows that stand out from the noise about the convex estimate."""
        predicted, parameters = self._model.predict(convex), self._model.count(convex)
        noise = fit_noise(self.sensing, self._values, predicted, parameters, least_noise)
        return corruption_at(noise.corrupted(predicted), self._values - predicted)

    def refine(self, start: LowRankChannel) -> Estimate:
        """Return the nearest fit at the rank of ``start``."""
        return self._estimate(self._polish(start))

    def _without_blame(self, best: _Candidate, convex: LowRankChannel) -> _Candidate:
        """Return a fit of higher rank in place of ``best``, if one needs no corruption at all.

        The values are too few to fit that rank robustly. But noise such as damping touches only
        some of them, and a low rank would call those corrupted. Either may be right, so the low
        rank stays as a rival.
        """
        rank, span = best.fit.process.rank, self.sensing.span
        rival = best.fit.process if len(self._rejected(best)) else None
        if rival is not None:
            allowed = _AS_CLOSE * max(best.noise.scale, _MIN_SEARCH_NOISE * span)
        else:
            allowed = _FAR_CLOSER * best.noise.scale
        for larger in range(rank + 1, min(2 * rank + 1, convex.dim**2) + 1):
            start = resized(convex, larger, self._rng)
            plain = self._fit(CauchyLoss(self._values, span), start, _PLAIN_TOLERANCE)
            residuals = self._values - self._model.predict(plain.process)
            if np.abs(residuals).max() < allowed:
                trial = self._polish(plain.process)
                if not len(self._rejected(trial)):
                    return replace(trial, rival=rival)
            if count_parameters(larger, convex.dim) >= len(self._values):
                break
        return best

    def _rejected(self, candidate: _Candidate) -> Array:
        return candidate.noise.corrupted(self._model.predict(candidate.fit.process))

    def _is_thin(self, rank: int, dim: int) -> bool:
        return len(self._values) < _THIN * count_parameters(rank, dim)

    def _starts(self, convex: LowRankChannel, rank: int) -> list[LowRankChannel]:
        """Return the leading operators, mixtures that favour them ever less, and blind starts."""
        mixings = complex_normal(self._rng, (_MIXTURES, rank, convex.rank))
        mixings /= kraus_weights(convex.kraus) ** np.linspace(0, 0.5, _MIXTURES)[:, None, None]
        mixed = map(trace_preserving, np.tensordot(mixings, convex.kraus, 1))
        size = _BLIND_STARTS if self._is_thin(rank, convex.dim) else 0
        blind = [random_channel(self._rng, rank, convex.dim) for _ in range(size)]
        return [resized(convex, rank, self._rng), *map(LowRankChannel, mixed), *blind]

    def _explore(self, convex: LowRankChannel, rank: int) -> _Candidate:
        """Return the best of many minima, with any other that explains the values as well."""
        fits = sorted(map(self._descend, self._starts(convex, rank)), key=lambda fit: fit.value)
        for challenge in self._suspicions, self._appeals:
            fits = sorted(fits + challenge(fits[0].process), key=lambda fit: fit.value)
        contenders: list[Fit] = []
        for fit in fits:
            new = all(
                process_fidelity(fit.process, one.process) < _SAME_MINIMUM for one in contenders
            )
            contenders += [fit] * (new and fit.value < fits[0].value + _CONTENDER)
        polished = [
            replace(self._polish(fit.process, narrowing), rough=fit.value)
            for fit in contenders
            for narrowing in (1.0, _NARROWING)
        ]
        least = min(candidate.doubt for candidate in polished)
        tied = [candidate for candidate in polished if candidate.doubt < least + _TIE]
        chosen = max(tied, key=lambda one: process_fidelity(one.fit.process, convex))
        alike = [one for one in tied if not _differ(one.fit.process, chosen.fit.process)]
        best = min(alike, key=lambda candidate: candidate.doubt)
        # Few values say little of their noise, so a tie in the Cauchy loss counts as well.
        close = [*tied, *(one for one in polished if one.rough < best.rough + _TIE)]
        rivals = [one.fit.process for one in close if _differ(one.fit.process, best.fit.process)]
        rivals += [one.fit.process for one in close if self._disputes(one, best)]
        return replace(best, rival=rivals[0] if rivals else None)

    def _disputes(self, other: _Candidate, best: _Candidate) -> bool:
        """Return whether ``other`` blames other values than ``best`` does, and that matters."""
        apart = process_fidelity(other.fit.process, best.fit.process) < _SAME_EXPLANATION
        return apart and not np.array_equal(self._rejected(other), self._rejected(best))

    def _suspicions(self, channel: LowRankChannel) -> list[Fit]:
        """Try to do without each value that ``channel`` accepts.

        With few values, every start may bend towards the same corrupted one, and spread its error
        over the others, where it passes for noise.
        """
        if not self._is_thin(channel.rank, channel.dim):
            return []
        predicted = self._model.predict(channel)
        worst_first = np.argsort(-np.abs(self._values - predicted))
        accepted = ~np.isin(worst_first, self._noise(channel).corrupted(predicted))
        fits = []
        for row in worst_first[accepted][:_MAX_SUSPECTS]:
            loss = CauchyLoss(self._values, _SCALES[0] * self.sensing.span, ignored=row)
            without = self._fit(loss, channel, _ROUGH_TOLERANCE).process
            fits.append(self._descend(without, scales=_SCALES[1:]))
        return fits

    def _appeals(self, channel: LowRankChannel) -> list[Fit]:
        """Try to explain each value that ``channel`` rejects, though a channel could give it.

        With few values, a false minimum may contradict only one, which then passes for corrupted.
        """
        values, (low, high) = self._values, self.sensing.bounds
        rejected = self._noise(channel).corrupted(self._model.predict(channel))
        possible = rejected[((low <= values) & (values <= high))[rejected]]
        rows = possible if len(possible) <= _MAX_APPEALS else ()
        return [
            self._descend(self._descend(channel, row).process, scales=_SCALES[1:]) for row in rows
        ]

    def _descend(
        self,
        channel: LowRankChannel,
        trusted: int | None = None,
        scales: tuple[float, ...] = _SCALES,
    ) -> Fit:
        for scale in scales:
            loss = CauchyLoss(self._values, scale * self.sensing.span, trusted)
            fit = self._fit(loss, channel, _ROUGH_TOLERANCE)
            channel = fit.process
        return fit

    def _polish(self, channel: LowRankChannel, narrowing: float = 1.0) -> _Candidate:
        noise = self._noise(channel).scaled(narrowing)
        for _ in range(_MAX_ROUNDS):
            widening = max(_MIN_SEARCH_NOISE * self.sensing.span / noise.scale, 1.0)
            fit = self._fit(noise.scaled(widening), channel, _FINAL_TOLERANCE)
            channel, before, noise = fit.process, noise, self._noise(fit.process)
            if abs(noise.scale / before.scale - 1) < _SETTLED:
                break
        return _Candidate(fit, noise)

    def _noise(self, channel: LowRankChannel) -> ValueNoise:
        parameters = count_parameters(channel.rank, channel.dim)
        return fit_noise(self.sensing, self._values, self._model.predict(channel), parameters)

    def _fit(self, loss: CauchyLoss | ValueNoise, start: LowRankChannel, tolerance: float) -> Fit:
        # Both losses count in units of about one for each value, so a floor has a meaning.
        stopping: Any = {"tolerance": tolerance, "max_iterations": DEFAULT_MAX_ITERATIONS}
        return fit_model(self._model, loss, start, floor=tolerance, **stopping)

    def _estimate(self, candidate: _Candidate) -> Estimate:
        fit, noise, rival = candidate.fit, candidate.noise, candidate.rival
        predicted = self._model.predict(fit.process)
        rows = noise.corrupted(predicted)
        warnings = [] if rival is None else [_ambiguity(fit.process, rival)]
        fidelity = None
        if rival is not None and self._target is not None:
            own, other = (process_fidelity(one, self._target) for one in (fit.process, rival))
            fidelity = ((own + other) / 2, abs(own - other) / 2)
        return as_estimate(
            fit,
            warnings=warnings + many_rows_warning(len(rows), len(predicted)),
            corruption=corruption_at(rows, self._values - predicted),
            details={"noise": noise.scale},
            fidelity=fidelity,
        )


def _differ(first: LowRankChannel, second: LowRankChannel) -> bool:
    return process_fidelity(first, second) < _SAME_FIDELITY


def _ambiguity(channel: LowRankChannel, rival: LowRankChannel) -> Notice:
    return Notice(
        "ambiguous",
        f"Two channels with a fidelity of only {process_fidelity(channel, rival):.3f} to each "
        "other explain these values equally well, so the result is not determined. The "
        "channel is one of them, and any fidelity spans both. Measure more settings.",
    )
