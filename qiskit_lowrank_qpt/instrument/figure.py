"""The figures of an instrument."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.result import with_error
from ..plotting.fit_panels import draw_against
from ..plotting.style import COLOURS, SMALL_TEXT, new_figure, set_heading, set_title
from ..support.checks import check_choice
from . import scores
from .model import InstrumentModel
from .summary import described, outcome_label

FIDELITY_NAME = "Fidelity of outcome and state"
_SHOWN_ERRORS = 10
_KINDS = (scores.ASSIGNMENT, scores.FLIPS, scores.DEPHASING, scores.ROTATIONS)
_CAPTIONS = {
    "errors": "The chance of each error, with one standard error. A rotation by the angle a "
    "counts as the chance sin(a / 2)^2.",
    "assignment": "The chance of each recorded outcome, for the inputs that should give each.",
    "fit": "Each point is one outcome of one circuit. A good fit lies along the diagonal.",
}


def draw(result: Any, kind: str) -> Figure:
    """Return the figure of this kind."""
    kinds = list(captions(result))
    chosen = kinds[:2] if check_choice("kind", kind, ["overview", *kinds]) == "overview" else [kind]
    figure, panels = new_figure(1, len(chosen))
    for name, axes in zip(chosen, panels, strict=True):
        {"errors": _errors, "assignment": _assignment, "fit": _fit}[name](axes, result)
    if kind == "overview" and np.isfinite(result.numbers[scores.FIDELITY][1]):
        set_heading(
            figure, f"{FIDELITY_NAME} {with_error(result.process_fidelity)}", result.warnings
        )
    return figure


def captions(result: Any) -> dict[str, str]:
    """Return the kinds of figure that show something of ``result``, and their captions."""
    absent = {"errors": not _measured(result), "assignment": result.data.num_outcomes == 1}
    return {name: text for name, text in _CAPTIONS.items() if not absent.get(name)}


def without_fidelity(result: Any) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report where there is no fidelity."""
    return "Outcomes", str(result.data.num_outcomes), "There is no target, so no fidelity."


def _measured(result: Any) -> list[Any]:
    projective = scores.is_projective(result.target)
    errors = [one for one in described(result) if projective or one.kind != scores.ASSIGNMENT]
    return [one for one in errors if not np.isinf(one.value.s)]


def _errors(axes: Axes, result: Any) -> None:
    def chance(one: Any) -> Any:
        return one.cost if one.kind == scores.ROTATIONS else one.value

    errors = sorted(_measured(result), key=lambda one: chance(one).n)[-_SHOWN_ERRORS:]
    names = [
        one.name if one.qubit is None else f"{result._qubit_name(one.qubit)}: {one.name}"
        for one in errors
    ]
    sizes, bars = np.array([(chance(one).n, chance(one).s) for one in errors]).T
    colours = [COLOURS[_KINDS.index(one.kind)] for one in errors]
    axes.barh(names, sizes, xerr=np.nan_to_num(bars), color=colours)
    axes.tick_params(labelsize=SMALL_TEXT)
    axes.locator_params(axis="x", nbins=4)
    axes.set(xlabel="Chance for each shot", xlim=(0, None))
    set_title(axes, "The largest errors")


def _assignment(axes: Axes, result: Any) -> None:
    chances, errors = result.numbers[scores.ASSIGNMENT][:2]
    chances = np.where(np.isinf(errors), np.nan, chances)
    axes.imshow(np.sqrt(chances), cmap="Blues", vmin=0, vmax=1, aspect="auto")
    digits, size = (3, None) if chances.shape[1] <= 4 else (2, SMALL_TEXT - 2)
    for (seen, prepared), chance in np.ndenumerate(chances):
        text = "" if np.isnan(chance) else f"{chance:.{digits}f}"
        colour = "white" if chance > 0.35 else "black"
        axes.text(prepared, seen, text, ha="center", va="center", color=colour, fontsize=size)
    for axis, count in zip((axes.yaxis, axes.xaxis), chances.shape, strict=True):
        axis.set_ticks(range(count), [outcome_label(at, count) for at in range(count)], size=size)
    given = "Ideal outcome" if scores.is_projective(result.target) else "Prepared basis state"
    axes.set(xlabel=given, ylabel="Recorded outcome")
    set_title(axes, "Assignment")


def _fit(axes: Axes, result: Any) -> None:
    predicted = InstrumentModel(result.data, result.readout).predict(result.instrument)
    draw_against(axes, predicted, result.data.frequencies, np.zeros(len(predicted), bool))
