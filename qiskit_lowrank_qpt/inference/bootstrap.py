"""Error bars for any function of the channel, by refitting simulated repeats of the experiment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.deviance import count_parameters
from ..fitting.method import Method, Problem
from ..models.forward import setting_blocks
from ..operators.channel import LowRankChannel
from ..support.checks import Array, as_integer_seed, check_integer
from ..support.parallel import run_tasks
from ..support.progress import announce


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A quantity and its scatter over refits.

    Attributes:
        value: The quantity for the fitted channel: a number or an array, real or complex.
        samples: The quantity for each refit, along the first axis.
    """

    value: Any
    samples: Array

    @property
    def std(self) -> Any:
        """The root mean square distance from ``value``, so the fit's bias counts as error too."""
        return np.sqrt(np.mean(np.abs(self.samples - self.value) ** 2, axis=0))


def bootstrap(
    function: Callable[[LowRankChannel], Any],
    method: Method,
    problem: Problem,
    channel: LowRankChannel,
    num_samples: int,
    dispersion: float,
) -> Bootstrap:
    """Refit data that is drawn from ``channel``, with the calibration drawn anew as well.

    ``dispersion`` widens the noise to the scatter that the real data has about the fit.
    """
    check_integer("num_samples", num_samples, minimum=2)
    announce("Bootstrap")
    data = problem.data
    value = np.asarray(function(channel))
    if value.dtype.kind not in "biufc":
        raise TypeError("function must return a number or an array of numbers.")
    fitted = replace(problem, start=channel)
    predicted = channel.probabilities(data, problem.readout)
    tasks = [
        (function, method, fitted, predicted, dispersion, as_integer_seed(problem.rng))
        for _ in range(num_samples)
    ]
    threaded = len(setting_blocks(len(data), data.dim)) > 1
    return Bootstrap(value[()], np.array(run_tasks(_refit, tasks, threaded=threaded)))


def _refit(
    function: Callable[[LowRankChannel], Any],
    method: Method,
    problem: Problem,
    predicted: Array,
    dispersion: float,
    seed: int,
) -> Array:
    rng = np.random.default_rng(seed)
    data: ProcessData | ExpectationData
    if isinstance(problem.data, ProcessData):
        data = _draw_counts(problem.data, predicted, dispersion, rng)
    else:
        rank = 1 if problem.start is None else problem.start.rank
        data = _draw_values(problem.data, predicted, rank, rng)
    readout = None if problem.readout is None else problem.readout.resample(rng)
    estimate = method.fit(replace(problem, data=data, readout=readout, rng=rng))
    return np.asarray(function(estimate.channel))


def _draw_counts(
    data: ProcessData, predicted: Array, dispersion: float, rng: np.random.Generator
) -> ProcessData:
    """Return counts drawn from ``predicted``, with ``dispersion`` times the noise of ``data``."""
    shots = np.maximum(np.round(data.shots / dispersion), 1).astype(np.int64)
    counts = rng.multinomial(shots, predicted / predicted.sum(axis=1, keepdims=True))
    return ProcessData(data.states, data.bases, counts.astype(float))


def _draw_values(
    data: ExpectationData, predicted: Array, rank: int, rng: np.random.Generator
) -> ExpectationData:
    """Give each residual a random sign, after restoring the part of it that the fit absorbed."""
    free = max(len(data) - count_parameters(rank, data.dim), len(data) / 4)
    residuals = (data.values - predicted) * np.sqrt(len(data) / free)
    values = predicted + residuals * rng.choice([-1, 1], len(data))
    return ExpectationData(data.states, data.observables, values)
