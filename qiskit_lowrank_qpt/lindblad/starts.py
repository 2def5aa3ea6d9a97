"""Where a fit of exp(t L) starts. Its likelihood has a false maximum for every missed turn."""

import numpy as np

from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData
from ..fitting.likelihood import ROUGH_TOLERANCE, KrausLikelihood
from ..models.kraus import KrausModel
from ..operators.channel import LowRankChannel
from ..operators.linalg import complex_normal, dagger, traceless
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from .model import GeneratorModel
from .parameters import GeneratorFit

# A fit predicts the phase well enough this many times beyond the last time that it has seen.
_REACH = 4.0
# Least squares gets this many jumps, so that decay is not taken for a change of frequency.
_ROUGH_JUMPS = 4
# A jump that the start lacks begins with this rate, in units of the stage's last time.
_SEED_RATE = 0.02
# The whole turns in the first step that are tried for each level, and the times that judge them.
_TURNS, _JUDGING_TIMES = (-1, 1, -2, 2, -3, 3), 3
# An alias must cut the squared error by this factor. On evenly spaced times none can.
_CLEARLY_BETTER = 0.98
# Hamiltonians that part by less than this many radians lie in the same valley.
_SAME_VALLEY = 1.0
# A valley whose rough squared error is over this multiple of the best cannot win.
_CONTENDING = 1.5


def logarithm_starts(
    data: TimeSeriesData, readout: ReadoutModel | None, rng: np.random.Generator
) -> list[Lindbladian]:
    """Return the slowest Hamiltonian that explains the first time, and its best alias."""
    times = data.positive_times
    first = KrausLikelihood.of(data.process_data[data.times == times[0]], readout)
    fit = first.search(1, rng, LowRankChannel(np.eye(data.dim)), tolerance=ROUGH_TOLERANCE)
    slowest = Lindbladian.from_unitary(fit.process.nearest_unitary(), times[0])
    return [slowest, _best_alias(slowest, data, readout)]


def contending_fits(
    model: GeneratorModel, starts: list[Lindbladian], rng: np.random.Generator
) -> list[GeneratorFit]:
    """Follow ``starts`` to ever later times, and return a rough fit in each good valley."""
    data = model.series
    for horizon in _horizons(data.positive_times):
        stage = GeneratorModel(data[data.times <= horizon].in_units_of(horizon), model.readout)
        fits = [
            stage.least_squares(_with_seed_jumps(start, rng))
            for start in _distinct([start.scaled(horizon) for start in starts])
        ]
        fits.sort(key=lambda fit: fit.value)
        starts = [fit.generator.scaled(1 / horizon) for fit in fits]
    limit = _CONTENDING * fits[0].value
    good = [start for start, fit in zip(starts, fits, strict=True) if fit.value <= limit]
    return [model.start(generator) for generator in _distinct(good)]


def separation(first: Lindbladian, second: Lindbladian) -> float:
    """Return the highest angular frequency of the difference of two Hamiltonians."""
    return float(np.ptp(np.linalg.eigvalsh(first.hamiltonian - second.hamiltonian)))


def _horizons(times: Array) -> list[float]:
    horizons = [float(times[1])]
    while (later := times[times > horizons[-1]]).size:
        horizons.append(float(later[later <= _REACH * horizons[-1]].max(initial=later[0])))
    return horizons


def _distinct(generators: list[Lindbladian]) -> list[Lindbladian]:
    kept: list[Lindbladian] = []
    for generator in generators:
        if all(separation(generator, other) > _SAME_VALLEY for other in kept):
            kept.append(generator)
    return kept


def _with_seed_jumps(generator: Lindbladian, rng: np.random.Generator) -> Lindbladian:
    dim = generator.dim
    missing = max(min(_ROUGH_JUMPS, dim**2 - 1) - generator.num_jumps, 0)
    seeds = traceless(complex_normal(rng, (missing, dim, dim))) * np.sqrt(_SEED_RATE / dim)
    return Lindbladian(generator.hamiltonian, np.concatenate([generator.jump_operators, seeds]))


def _best_alias(
    generator: Lindbladian, data: TimeSeriesData, readout: ReadoutModel | None
) -> Lindbladian:
    """Add whole turns per first step to one level after another, while later times gain by it."""
    first, *later = data.positive_times[: 1 + _JUDGING_TIMES]
    energies, vectors = np.linalg.eigh(generator.hamiltonian)
    judges = {time: KrausModel(data.process_data[data.times == time], readout) for time in later}

    def misfit(levels: Array) -> float:
        total = 0.0
        for time, judge in judges.items():
            unitary = vectors * np.exp(-1j * time * levels) @ dagger(vectors)
            residuals = judge.predict(LowRankChannel(unitary)) - judge.data.frequencies
            total += float(judge.data.shots @ np.sum(residuals**2, axis=1))
        return total

    moves = [2 * np.pi / first * turns * level for turns in _TURNS for level in np.eye(data.dim)]
    current = misfit(energies)
    for _ in range(data.dim):
        misfits = np.array([misfit(energies + move) for move in moves])
        if misfits.min() >= _CLEARLY_BETTER * current:
            break
        # Of moves that are about as good, the first has the fewest turns.
        chosen = int(np.argmax(_CLEARLY_BETTER * misfits <= misfits.min()))
        energies, current = energies + moves[chosen], misfits[chosen]
    return Lindbladian(vectors * energies @ dagger(vectors))
