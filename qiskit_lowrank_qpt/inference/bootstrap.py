"""Error bars for any function of the channel, by refitting simulated repeats of the experiment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.method import Method, Problem
from ..models.forward import setting_blocks
from ..models.loss import LossModel
from ..models.readings import of_kind
from ..models.survival import Survival
from ..operators.channel import LowRankChannel
from ..support.checks import Array, as_integer_seed, check_integer
from ..support.parallel import run_tasks
from ..support.progress import announce
from .goodness import GoodnessOfFit, dispersion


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
    goodness: GoodnessOfFit | None,
) -> Bootstrap:
    """Return ``function`` of ``channel`` and of its `refits`."""
    check_integer("num_samples", num_samples, minimum=2)
    value = np.asarray(function(channel))
    if value.dtype.kind not in "biufc":
        raise TypeError("function must return a number or an array of numbers.")
    samples = refits(method, problem, channel, num_samples, goodness, function)
    return Bootstrap(value[()], np.array(samples))


def refits(
    method: Method,
    problem: Problem,
    channel: LowRankChannel,
    num_samples: int,
    goodness: GoodnessOfFit | None,
    function: Callable[[LowRankChannel], Any] | None = None,
) -> list[Any]:
    """Refit data that is drawn from ``channel``, with the calibration drawn anew as well.

    The noise is widened to the scatter that the real data has about the fit. Each channel is
    returned, or else its ``function``.
    """
    announce("Bootstrap")
    data = problem.data
    model, fitted = method.model(data, problem.readout), replace(problem, start=channel)
    drawing = of_kind(data, draw_counts, _draw_values)
    draw = partial(drawing, data, model.predict(channel), model.count(channel), goodness)
    if isinstance(model, LossModel):
        draw = partial(_with_loss, draw, model.survival, channel)
    seeds = [as_integer_seed(problem.rng) for _ in range(num_samples)]
    tasks = [(function, method, fitted, draw, seed) for seed in seeds]
    return run_tasks(_refit, tasks, threaded=len(setting_blocks(len(data), data.dim)) > 1)


def _refit(function: Any, method: Method, problem: Problem, draw: Any, seed: int) -> Any:
    data = draw(rng := np.random.default_rng(seed))
    readout = None if problem.readout is None else problem.readout.resample(rng)
    estimate = method.fit(replace(problem, data=data, readout=readout, rng=rng))
    return estimate.channel if function is None else np.asarray(function(estimate.channel))


def draw_counts(
    data: ProcessData,
    predicted: Array,
    parameters: int,
    goodness: Any,
    rng: np.random.Generator,
    totals: ProcessData | None = None,
) -> ProcessData:
    """Return counts drawn from ``predicted``, with the scatter that ``data`` has.

    The rows have the shots and the loss of ``totals``, if that is given.
    """
    scatter = 1.0 if goodness is None else dispersion(data, goodness, parameters)
    data = data if totals is None else totals
    shots = np.maximum(np.round(data.shots / scatter), data.shots > 0).astype(np.int64)
    counts = rng.multinomial(shots, predicted / predicted.sum(axis=1, keepdims=True))
    return data.with_counts(counts.astype(float), 1 / scatter)


def _with_loss(draw: Any, survival: Survival, channel: Any, rng: np.random.Generator) -> Any:
    return draw(rng, survival.redrawn(channel.transmission, rng))


def _draw_values(
    data: ExpectationData, predicted: Array, parameters: int, _: Any, rng: np.random.Generator
) -> ExpectationData:
    """Give each residual a random sign, after restoring the part of it that the fit absorbed."""
    free = max(len(data) - parameters, len(data) / 4)
    residuals = (data.values - predicted) * np.sqrt(len(data) / free)
    values = predicted + residuals * rng.choice([-1, 1], len(data))
    return ExpectationData(data.states, data.observables, values)
