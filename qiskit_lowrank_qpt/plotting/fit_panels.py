"""Panels that show how well the fit went."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..data.as_fitted import as_fitted
from ..data.process_data import ProcessData
from ..fitting.deviance import row_deviances, shot_noise_deviance
from ..inference.misfit import suspect_rows
from ..inference.reconstruction import Reconstruction
from ..models.loss import channel_model
from ..models.readings import readings
from ..support.checks import Array
from .style import BLUE, GREY, SMALL_TEXT, VERMILION, plain_numbers, set_title

# More points than this are thinned to a grid, whose cells are smaller than a dot.
_MAX_POINTS, _GRID = 5000, 250
# From this many, points are drawn small and faint.
_CROWD = 300
# A row whose outcome is certain has no shot noise. It counts as having this much.
_MIN_EXPECTED_DEVIANCE = 0.5
# A history gets a logarithmic axis when it spans this factor.
_LOG_RANGE = 20


@dataclass(frozen=True)
class Comparison:
    """The data beside the fit, with one row for each setting.

    Attributes:
        measured: The frequencies (settings, d), or the expectation values (settings, 1).
        predicted: The same for the fitted channel.
        misfits: One number for each row, which ``misfit_name`` names.
        suspect: Whether each row was set aside, or fits far worse than the others.
    """

    measured: Array
    predicted: Array
    misfits: Array
    misfit_name: str
    suspect: Array

    @classmethod
    def of(cls, result: Reconstruction) -> Self:
        """Compare the data of ``result`` with what its channel predicts."""
        data, readout = as_fitted(result.data, result.readout, result.method._fits_loss)
        predicted = channel_model(data, readout).predict(result.channel)
        suspect = np.zeros(len(data), bool)
        if result.corruption is not None:
            suspect[result.corruption.rows] = True
        if not isinstance(data, ProcessData):
            residuals, name = data.values - predicted, "Measured less predicted"
            return cls(data.values[:, None], predicted[:, None], residuals, name, suspect)
        if result.corruption is None:
            suspect[suspect_rows(data, predicted, result.rank)] = True
        deviances = row_deviances(data, predicted)
        misfits, name = deviances / np.where(data.shots > 0, 2 * data.shots, 1), "KL"
        if data.has_shots:
            expected = shot_noise_deviance(data.shots, predicted)[0]
            misfits = deviances / np.maximum(expected, _MIN_EXPECTED_DEVIANCE)
            name = "Deviance over shot noise"
        # A row that lost every shot has no frequencies, and mitigated values are shown as given.
        both = np.where(data.shots[:, None] > 0, data.frequencies, predicted), predicted
        if data.mitigated and readout is not None:
            both = readout.undo(both[0]), readout.undo(predicted)
        return cls(*both, misfits, name, suspect)


def draw_predictions(axes: Axes, result: Reconstruction) -> None:
    """Draw what was measured against what the fit predicts."""
    comparison = Comparison.of(result)
    quantity = readings(result.data).noun
    draw_against(axes, comparison.predicted, comparison.measured, comparison.suspect, quantity)


def draw_against(
    axes: Axes, predicted: Array, measured: Array, suspect: Array, quantity: str = "frequency"
) -> None:
    """Draw values (settings, m) against their predictions, and mark the ``suspect`` rows."""
    _scatter(axes, predicted, measured, suspect)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes.set(xlabel=f"Predicted {quantity}", ylabel=f"Measured {quantity}")
    set_title(axes, "Measured against predicted")


def draw_misfits(axes: Axes, result: Reconstruction) -> None:
    """Draw the misfit of each row of the data, in which drift and single faults stand out."""
    comparison = Comparison.of(result)
    data, misfits = result.data, comparison.misfits[:, None]
    _scatter(axes, np.arange(len(data))[:, None], misfits, comparison.suspect)
    counted = readings(data).shots is not None
    axes.axhline(1 if counted else 0, color=GREY, linewidth=0.8)
    if counted and misfits.max() > _LOG_RANGE:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.set_ylim(0, 2 * misfits.max())
        plain_numbers(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="Row of the data", ylabel=comparison.misfit_name)
    set_title(axes, "Misfit of each setting")


def draw_rank_scores(axes: Axes, result: Reconstruction) -> None:
    """Draw the held-out score of each rank that was tried."""
    ranks, scores = zip(*sorted(result.rank_scores.items()), strict=True)
    axes.plot(ranks, scores, marker="o", color=BLUE)
    if (chosen := result.rank_scores.get(result.rank)) is not None:
        axes.plot(
            result.rank, chosen, "o", color=VERMILION, label="Chosen", ms=13, fillstyle="none"
        )
        axes.legend(frameon=False, fontsize=SMALL_TEXT)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.margins(0.1)
    _scale_to(axes, np.array(scores))
    axes.set(xlabel="Rank", ylabel="Error on unseen data")
    set_title(axes, "Choice of rank")


def draw_convergence(axes: Axes, result: Reconstruction) -> None:
    """Draw the objective at each step of the last search."""
    history = np.array(result.history)
    axes.plot(history, color=BLUE, marker="o", markersize=4, markevery=[-1])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    _scale_to(axes, history)
    axes.set(xlabel="Step of the last search", ylabel="Objective")
    set_title(axes, "Convergence" + ("" if result.converged else ": out of steps"))


def _scatter(axes: Axes, x: Array, y: Array, suspect: Array) -> None:
    """Draw points (settings, m), with those of suspect rows as crosses."""
    sound = _thinned(x[~suspect], y[~suspect])
    crowded = len(sound[0]) > _CROWD
    size, alpha = (2.5, 0.4) if crowded else (4, 0.8)
    axes.plot(*sound, "o", color=BLUE, ms=size, alpha=alpha, markeredgewidth=0, rasterized=True)
    if suspect.any():
        crosses = _thinned(x[suspect], y[suspect])
        label = f"Suspect: {suspect.sum()} of {len(suspect)} rows"
        axes.plot(*crosses, "x", color=VERMILION, markersize=4, label=label, rasterized=True)
        axes.legend(fontsize=SMALL_TEXT, loc="best")


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Return one point for each occupied cell of a fine grid, so that no outlier is dropped."""
    x, y = x.ravel(), y.ravel()
    if len(x) <= _MAX_POINTS:
        return x, y
    cells = [((z - z.min()) * ((_GRID - 1) / (np.ptp(z) or 1))).astype(int) for z in (x, y)]
    occupants = np.full((_GRID, _GRID), -1)
    occupants[cells[0], cells[1]] = np.arange(len(x))
    kept = occupants[occupants >= 0]
    return x[kept], y[kept]


def _scale_to(axes: Axes, values: Array) -> None:
    positive = values[values > 0]
    if (values >= 0).all() and positive.size and positive.max() > _LOG_RANGE * positive.min():
        axes.set_yscale("log")
        plain_numbers(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter("{x:.6g}")
