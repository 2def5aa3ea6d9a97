"""The figure of a comparison: what changed, and how far all numbers moved."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.comparison import Comparison, when
from ..support.checks import check_choice
from .style import BLUE, GREY, SMALL_TEXT, TITLE_TEXT, VERMILION, new_figure, plain_text, set_title

_SHOWN = 12
# The histogram ends at this many times the threshold, and gathers what lies beyond.
_REACH = 1.6


def draw(comparison: Comparison, kind: str) -> Figure:
    """Return the one figure of a comparison."""
    check_choice("kind", kind, ["overview"])
    figure, (left, right) = new_figure(columns=2)
    title = f"From {when(comparison.before)} to {when(comparison.after)}"
    figure.suptitle(title, fontsize=TITLE_TEXT, x=0.01, ha="left", parse_math=False)
    _draw_changes(left, comparison)
    _draw_differences(right, comparison)
    return figure


def _draw_changes(axes: Axes, comparison: Comparison) -> None:
    changes = comparison.changes[:_SHOWN]
    set_title(axes, "What changed" if changes else "Nothing changed beyond the error bars")
    if not changes:
        return axes.set_axis_off()
    costs = [one.cost for one in changes]
    names = [one.describe() for one in changes]
    bars = axes.barh(
        range(len(changes)), costs, 0.6, color=BLUE, tick_label=[*map(plain_text, names)]
    )
    texts = [f"{one.before.n:.3g} to {one.after.n:.3g} {plain_text(one.unit)}" for one in changes]
    axes.bar_label(bars, texts, padding=3, fontsize=SMALL_TEXT - 1)
    axes.set(xlim=(0, 2.2 * max(costs)), ylim=(max(len(changes), 5) - 0.5, -0.5))
    axes.set_xlabel("Infidelity added or removed")
    axes.tick_params(labelsize=SMALL_TEXT)
    axes.locator_params(axis="x", nbins=4)


def _draw_differences(axes: Axes, comparison: Comparison) -> None:
    reach = _REACH * comparison.threshold
    differences = np.clip(comparison.differences, -reach, reach)
    is_change = np.abs(differences) > comparison.threshold
    parts = [differences[~is_change], differences[is_change]]
    axes.hist(parts, np.linspace(-reach, reach, 33).tolist(), stacked=True, color=[GREY, VERMILION])
    for side in -1, 1:
        axes.axvline(side * comparison.threshold, color=VERMILION, lw=1, ls=":")
    axes.set(xlabel="Difference in error bars (the ends hold all beyond)", ylabel="Numbers")
    set_title(axes, f"All {len(differences)} numbers")
