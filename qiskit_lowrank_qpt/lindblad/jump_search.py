"""The number of jump operators, from likelihood-ratio tests between neighbouring numbers."""

from dataclasses import dataclass, replace

import numpy as np

from ..fitting.deviance import shot_noise_deviance
from ..fitting.likelihood import ROUGH_TOLERANCE
from ..operators.lindbladian import Lindbladian
from ..support.progress import announce
from ..support.significance import overdispersion, standing_out
from .model import GeneratorModel
from .parameters import GeneratorFit
from .starts import separation

# Fitting noise with a jump among n free directions gains the square of the top eigenvalue of a
# Gaussian matrix, which is near 2 sqrt(n). With this margin, under 1% of tests go beyond it.
_MARGIN = 1.0
# The rates that are tried for a new jump, as multiples of a first guess.
_TRIAL_RATES = 4.0 ** np.arange(-4, 6)
# Depolarising noise must lower the deviance by this much. Chance does so in one test of 30,000.
_WHITE_GAIN = 16.0
# From this gain, the jumps are chosen again beside the depolarising noise.
_WHITE_HINT = 3.0
# Two valleys whose deviances differ by less than this, five standard deviations, fit alike.
_TIE = 25.0
# A time offset must lower the deviance by this much. Chance does so in one test of 80. A needless
# offset only widens the error bars.
OFFSET_GAIN = 6.25
# An offset is tried only if the Hamiltonian turns by this many radians over all the times.
TURNING = 1.0


@dataclass(frozen=True)
class JumpSearch:
    """The chosen fit, the larger ones that were refused, and the deviance of each size."""

    fit: GeneratorFit
    refused: tuple[GeneratorFit, ...]
    deviances: dict[int, float]


def fit_generator(
    model: GeneratorModel,
    rough_fits: list[GeneratorFit],
    num_jumps: int | None,
    expected: Lindbladian | None,
) -> JumpSearch:
    """Refine each of ``rough_fits``, and return the best.

    Of aliases that the data cannot tell apart, the one nearest to ``expected`` wins, or without
    that the slowest.
    """
    searches = [_search(model, rough, num_jumps) for rough in rough_fits]
    noise = min(_noise(model, search.fit)[0] for search in searches)
    scores = [search.fit.value / noise + _price(search.fit.generator) for search in searches]
    tied = [one for one, score in zip(searches, scores, strict=True) if score <= min(scores) + _TIE]
    reference = expected or Lindbladian(np.zeros((model.data.dim,) * 2))
    best = min(tied, key=lambda search: separation(search.fit.generator, reference))
    chosen = _with_weak_jumps(model, best, num_jumps)
    return replace(chosen, fit=model.refine(chosen.fit))


def with_offset(
    model: GeneratorModel, rough: GeneratorFit, num_jumps: int | None, asked: bool
) -> tuple[GeneratorModel, GeneratorFit]:
    """Return the model and a fit in it, with a time offset if that is ``asked`` or is seen.

    Only the phases of a Hamiltonian can show one. In a pure decay, it would stand in for noise that
    changes in time.
    """
    if not asked and rough.generator.bandwidth < TURNING:
        return model, rough
    most = model.data.dim**2 - 1 if num_jumps is None else num_jumps
    plain = model.refine(_clear_jumps(model, rough, most))
    announce("Fitting a time offset")
    wider = GeneratorModel(model.series, model.readout, offset=True)
    fit = wider.refine(replace(plain, ends=np.append(plain.ends, 0.0)))
    seen = plain.value - fit.value > OFFSET_GAIN * _noise(wider, fit)[0]
    return (wider, fit) if asked or seen else (model, plain)


def best_of(model: GeneratorModel, fits: list[GeneratorFit]) -> GeneratorFit:
    """Of rough ``fits``, return the one whose jumps stand well above the noise and the misfit."""
    noise = _noise(model, min(fits, key=lambda fit: fit.value))[0]
    return min(fits, key=lambda fit: fit.value / noise + 2 * _price(fit.generator))


def _threshold(num_jumps: int, dim: int) -> float:
    """Return the deviance that a jump must gain, where there are ``num_jumps`` already."""
    return float((2 * np.sqrt(dim**2 - 1 - num_jumps) + _MARGIN) ** 2)


def _search(model: GeneratorModel, rough: GeneratorFit, num_jumps: int | None) -> JumpSearch:
    most = model.data.dim**2 - 1 if num_jumps is None else num_jumps
    return _grown(model, _refine(model, _clear_jumps(model, rough, most)), num_jumps)


def _with_weak_jumps(
    model: GeneratorModel, search: JumpSearch, num_jumps: int | None
) -> JumpSearch:
    """Try depolarising noise: many jumps, of which none need stand out by itself."""
    fit, most = search.fit, model.data.dim**2 - 1
    if fit.generator.num_jumps == most:
        return search
    announce("Fitting depolarising noise")
    whiter = _with_white(model, fit)
    noise = _noise(model, whiter or fit)[0]
    gain = (fit.value - whiter.value) / noise if whiter else 0.0
    if num_jumps is not None:
        return replace(search, refused=(whiter,)) if whiter and gain > _WHITE_GAIN else search
    # Some jumps may have stood in for it, so it is judged once they have had the chance to go.
    if start := whiter if gain > _WHITE_HINT else _white_alone(model, fit, noise):
        found = _grown(model, start, None)
        before, after = (one.value / noise + _price(one.generator) for one in (fit, found.fit))
        if after + _WHITE_GAIN < before:
            return replace(found, deviances={**search.deviances, most: found.fit.value})
    return replace(search, refused=(*search.refused, whiter)) if whiter else search


def _with_white(model: GeneratorModel, fit: GeneratorFit) -> GeneratorFit | None:
    """Return the fit with depolarising noise beside its jumps, if that gains anything."""
    if (slope := -np.trace(model.slopes(fit).rates).real) <= 0:
        return None
    guess = min(slope / model.data.shots.sum(), 1.0) / model.data.dim**4
    trials = (replace(fit, white=guess * one) for one in _TRIAL_RATES)
    return model.refine(min(trials, key=model.deviance), ROUGH_TOLERANCE)


def _white_alone(model: GeneratorModel, fit: GeneratorFit, noise: float) -> GeneratorFit | None:
    """Return a fit with depolarising noise in place of the jumps, unless it is hopeless."""
    rate = fit.generator.rates.sum() / (model.data.dim**2 - 1)
    start = replace(fit.truncated(0), white=float(rate))
    lost = (model.deviance(start) - fit.value) / noise if rate else np.inf
    return model.refine(start, ROUGH_TOLERANCE) if lost < 2 * _price(fit.generator) else None


def _grown(model: GeneratorModel, fit: GeneratorFit, num_jumps: int | None) -> JumpSearch:
    """Add jumps to ``fit`` while they are needed, or else remove those that are not."""
    most = model.data.dim**2 - 1 - bool(fit.white) if num_jumps is None else num_jumps
    first, refused = fit, None
    deviances = {fit.generator.num_jumps: fit.value}
    for count in range(fit.generator.num_jumps + 1, most + 1):
        larger = _refine(model, _with_next_jump(model, fit))
        deviances[count] = larger.value
        if num_jumps is None and not _is_needed(model, fit, larger):
            refused = larger
            break
        fit = larger
    shrinking = num_jumps is None and fit is first
    while shrinking and (count := fit.generator.num_jumps):
        smaller = _refine(model, fit.truncated(count - 1))
        deviances[count - 1] = smaller.value
        if shrinking := not _is_needed(model, smaller, fit):
            fit, refused = smaller, fit
    return JumpSearch(fit, (refused,) if refused else (), dict(sorted(deviances.items())))


def _refine(model: GeneratorModel, start: GeneratorFit) -> GeneratorFit:
    announce(f"Fitting {start.generator.num_jumps} jump operator(s)")
    return model.refine(start, ROUGH_TOLERANCE)


def _clear_jumps(model: GeneratorModel, rough: GeneratorFit, most: int) -> GeneratorFit:
    fits = [rough.truncated(count) for count in range(min(rough.generator.num_jumps, most) + 1)]
    return best_of(model, [replace(fit, value=model.deviance(fit)) for fit in fits])


def _with_next_jump(model: GeneratorModel, fit: GeneratorFit) -> GeneratorFit:
    """Add the jump along which the deviance falls fastest, at about its best rate."""
    generator, dim = fit.generator, fit.generator.dim
    slopes, directions = np.linalg.eigh(model.slopes(fit).rates)
    guess = min(abs(slopes[0]) / model.data.shots.sum(), 1.0)
    best = replace(fit, value=np.inf)
    for rate in guess * _TRIAL_RATES:
        jumps = [*generator.jump_operators, np.sqrt(rate) * directions[:, 0].reshape(dim, dim)]
        trial = replace(fit, generator=Lindbladian(generator.hamiltonian, jumps))
        if (value := model.deviance(trial)) > best.value:
            break
        best = replace(trial, value=value)
    return best


def _is_needed(model: GeneratorModel, smaller: GeneratorFit, larger: GeneratorFit) -> bool:
    """Return whether the further jump of ``larger`` gains more than noise would."""
    noise, misfit = _noise(model, larger)
    threshold = _threshold(smaller.generator.num_jumps, model.data.dim)
    # Many weak jumps, as in depolarising noise, show as a misfit before any one of them stands out.
    return (smaller.value - larger.value) / noise > (threshold / 2 if misfit else threshold)


def _noise(model: GeneratorModel, fit: GeneratorFit) -> tuple[float, bool]:
    """Return the scatter about ``fit`` in shot noises, and whether that is clearly above one."""
    data = model.data
    absorbed = model.count(fit)
    if not data.has_shots:
        free = max(len(data) * (data.dim - 1) - absorbed, 1)
        return overdispersion(fit.value, free, weight=data.shots.max()), False
    mean, variance = map(np.sum, shot_noise_deviance(data.shots, model.predict(fit)))
    free = max(mean - absorbed, 1.0)
    misfit = bool(fit.value > free + standing_out(sides=1) * np.sqrt(variance))
    return (fit.value / free if misfit else 1.0), misfit


def _price(generator: Lindbladian) -> float:
    return sum(_threshold(count, generator.dim) for count in range(generator.num_jumps))
