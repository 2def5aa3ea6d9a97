"""Cross-validation: fits to four fifths of the data, scored on the rest."""

from dataclasses import dataclass

import numpy as np

from ..data.process_data import ProcessData
from ..designs.ensemble import find_ensemble
from ..models.forward import setting_blocks
from ..operators.channel import LowRankChannel
from ..support.checks import Array, as_integer_seed
from ..support.parallel import run_tasks
from ..support.progress import announce
from .deviance import row_deviances, shot_noise_deviance
from .likelihood import ROUGH_TOLERANCE, Likelihood

NUM_FOLDS = 5

# A design with fewer settings may need every one, so its shots are held out instead.
_FEW_SETTINGS = 60
# This many held-out rows are enough to compare ranks. Only the cross-fitted fidelity needs all.
_PLENTY_OF_ROWS = 600
# One rank is clearly better than another when it wins by this many standard errors.
_CLEARLY = 1.5
# It must also remove this share of the misfit. With drift, every higher rank gains a little.
_WORTHWHILE = 0.08
# A gain below this share of the total weight is rounding, in data without noise.
_NEGLIGIBLE_KL = 1e-10
# The folds give error bars only if parameters and held-out rows take at most this share of the
# data. Beyond that, a fold's fit is no longer linear in the noise.
_MOST_SPENT = 0.6


@dataclass(frozen=True)
class Validation:
    """Fits of one rank that each left a part of the data out.

    Attributes:
        channels: The fit of each fold.
        rows: The rows that each fold held out, wholly or in part.
        deviances: The deviance of every held-out row, fold after fold.
        shots: The held-out shots of the same rows.
        shot_noise: The mean deviances that the true channel would have there.
        kept: Below one, the fits were shrunk towards rank 1, and this share of them is left.
    """

    channels: list[LowRankChannel]
    rows: list[Array]
    deviances: Array
    shots: Array
    shot_noise: Array
    kept: float = 1.0

    @property
    def rank(self) -> int:
        """The rank of the fits."""
        return self.channels[0].rank

    @property
    def kl(self) -> float:
        """The Kullback-Leibler divergence from held-out to predicted frequencies, per shot."""
        return float(self.deviances.sum() / (2 * self.shots.sum()))

    def jackknife_scale(self, num_rows: int, absorbed: float) -> float | None:
        """Return the error of a fit to all rows, over its distance from the fit of a fold.

        ``absorbed`` is the number of parameters over the numbers measured. The variance of a fit is
        inversely proportional to what is left of the latter. Returns None where these fits were
        shrunk, where they held out shots in place of rows, or where too little is left.
        """
        held_out = np.mean([len(rows) for rows in self.rows]) / num_rows
        if self.kept < 1 or held_out + absorbed > _MOST_SPENT:
            return None
        return float(np.sqrt((1 - absorbed - held_out) / held_out))

    def beats(self, other: "Validation") -> bool:
        """Return whether these fits predict clearly better, row by row, than ``other``."""
        gains = other.deviances - self.deviances
        error = np.sqrt(len(gains)) * gains.std()
        worthwhile = _WORTHWHILE * (other.deviances.sum() - other.shot_noise.sum())
        return bool(
            gains.sum() > max(_CLEARLY * error, worthwhile, _NEGLIGIBLE_KL * self.shots.sum())
        )


class CrossValidation:
    """A division of the data into folds, on which fits of any rank can be scored."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        data = self.data = likelihood.data
        self._rng = rng
        ensemble = find_ensemble(data)
        self.complete = ensemble is not None and ensemble.complete
        sampled = ensemble is not None and not ensemble.complete
        if not sampled and data.has_shots and data.setting_ids.max() < _FEW_SETTINGS:
            parts = _split_shots(data, rng)
        else:
            parts = _split_settings(data, rng)
        if not sampled and parts:
            parts = parts[: -(-_PLENTY_OF_ROWS // len(parts[0][2]))]
        self._trained = [likelihood.on(train) for train, _, _ in parts]
        self._tested = [likelihood.on(test) for _, test, _ in parts]
        self._rows = [rows for _, _, rows in parts]

    @property
    def possible(self) -> bool:
        """Whether there is enough data to leave some out."""
        return bool(self._rows)

    def at_rank(self, rank: int, fit: LowRankChannel) -> Validation:
        """Score ``rank``, given a ``fit`` to all the data.

        Only its leading operator starts the folds. That part converges to each fold's own optimum,
        where the weak operators would keep some memory of the held-out noise.
        """
        leading = self.grown([fit] * len(self._rows), 1)
        return leading if rank == 1 else self.grown(leading.channels, rank)

    def grown(self, starts: list[LowRankChannel], rank: int) -> Validation:
        """Fit each fold at ``rank`` from its own start, and score the fits."""
        announce(f"Validating rank {rank}")
        tasks = [
            (trained, start, rank, as_integer_seed(self._rng))
            for trained, start in zip(self._trained, starts, strict=True)
        ]
        threaded = len(setting_blocks(len(self._trained[0].data), self.data.dim)) > 1
        return self.scored(run_tasks(_fit_fold, tasks, threaded=threaded))

    def scored(self, channels: list[LowRankChannel], kept: float = 1.0) -> Validation:
        """Score one channel for each fold on the data that the fold held out."""
        scores = [_score(*pair) for pair in zip(self._tested, channels, strict=True)]
        deviances, shots, shot_noise = np.hstack(scores)
        return Validation(channels, self._rows, deviances, shots, shot_noise, kept)


def _fit_fold(trained: Likelihood, start: LowRankChannel, rank: int, seed: int) -> LowRankChannel:
    start = trained.model.resized(start, rank, np.random.default_rng(seed))
    return trained.refine(start, ROUGH_TOLERANCE, hasty=rank > 1).process


def _score(tested: Likelihood, channel: LowRankChannel) -> Array:
    data, probabilities = tested.data, tested.model.predict(channel)
    noise = shot_noise_deviance(data.shots, probabilities)[0]
    return np.stack([row_deviances(data, probabilities), data.shots, noise])


def _split_settings(
    data: ProcessData, rng: np.random.Generator
) -> list[tuple[ProcessData, ProcessData, Array]]:
    # Repeats of a setting stay together, or a fold would be tested on what it was trained on.
    num_distinct = int(data.setting_ids.max()) + 1
    if num_distinct < NUM_FOLDS:
        return []
    folds = rng.permutation(num_distinct)[data.setting_ids] % NUM_FOLDS
    masks = [folds == fold for fold in range(NUM_FOLDS)]
    return [(data[~mask], data[mask], np.flatnonzero(mask)) for mask in masks]


def _split_shots(
    data: ProcessData, rng: np.random.Generator
) -> list[tuple[ProcessData, ProcessData, Array]]:
    shares = rng.multinomial(data.counts.astype(np.int64), [1 / NUM_FOLDS] * NUM_FOLDS)
    parts = []
    for share in np.moveaxis(shares, -1, 0).astype(float):
        train = data.with_counts(data.counts - share, 1 - 1 / NUM_FOLDS)
        test = data.with_counts(np.ascontiguousarray(share), 1 / NUM_FOLDS)
        if train.shots.any() and test.shots.any():
            parts.append((train[train.shots > 0], test[test.shots > 0], np.flatnonzero(test.shots)))
    return parts
