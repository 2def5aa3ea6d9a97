"""The chip coloured by its errors, those errors beside the backend's, and the report's table."""

import html

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..inference.result import with_error, with_std
from ..inference.terms import percentage
from ..plotting.style import BLUE, GREY, SMALL_TEXT, new_figure, plain_numbers, set_title
from ..support.checks import check_choice
from .result import DeviceReconstruction

# Each qubit gets about this much room, within the width of a page.
_QUBIT_INCHES, _WIDTHS = 0.55, (5.5, 9.6)
_CAPTIONS = {
    "chip": "The process infidelity of each coupler. Dotted couplers have no result.",
    "reported": "Each coupler beside the backend's own figure, with one standard error. A coupler "
    "above the line is worse in a full layer than the backend reports.",
}


def without_fidelity(result: DeviceReconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report."""
    values = [record["infidelity"] for record in result._records]
    median = f"{np.median(values):.3g}" if values else "none"
    return "Median process infidelity", median, f"Of {len(values)} couplers."


def captions(result: DeviceReconstruction) -> dict[str, str]:
    """Return the kinds of figure besides the overview, and their captions."""
    reported = any(record["reported_infidelity"] for record in result._records)
    return _CAPTIONS if reported else {"chip": _CAPTIONS["chip"]}


def section(result: DeviceReconstruction) -> str:
    """Return the report's table of couplers, as HTML."""
    names = ["Coupler", "Infidelity", "Reported", "Coherent", "Errors that stand out", "Warnings"]
    rows = ["".join(f"<th>{name}</th>" for name in names)]
    for record in result._records:
        share, error = record["coherent_fraction"], record["coherent_fraction_std"]
        cells = [
            [f"{record['gate']} {record['coupler']}"],
            [with_error(1 - result.gates[record["coupler"]].process_fidelity)],
            [f"{reported:.3g}" if (reported := record["reported_infidelity"]) else ""],
            [percentage(with_std(share, error)) if error < 1 else "not resolved"],
            [f"{name}: {size}" for name, size in record["terms"].items()],
            record["warnings"],
        ]
        texts = ("<br>".join(map(html.escape, lines)).replace("+/-", "&plusmn;") for lines in cells)
        rows.append("".join(f"<td>{text}</td>" for text in texts))
    table = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<h2>Couplers, the worst first</h2>\n<div class="wide"><table>{table}</table></div>'


def draw(result: DeviceReconstruction, kind: str) -> Figure:
    """Return the figure of this kind. The overview is the chip."""
    check_choice("kind", kind, ["overview", *captions(result)])
    figure, (axes,) = new_figure()
    (_draw_reported if kind == "reported" else _draw_chip)(figure, axes, result)
    return figure


def _draw_chip(figure: Figure, axes: Axes, result: DeviceReconstruction) -> None:
    chip = result.data.chip
    ends = chip.positions[chip.edges]
    places = chip.positions / np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    across, high = np.ptp(places, axis=0) + 1
    width = float(np.clip(_QUBIT_INCHES * across + 1.3, *_WIDTHS))
    figure.set_size_inches(width, float(np.clip((width - 1.3) * high / across + 0.4, 2.4, 9)))
    axes.add_collection(LineCollection(list(places[chip.edges]), colors=GREY, linestyles=":", lw=1))
    if records := result._records:
        values = np.array(
            [max(record["infidelity"], record["infidelity_std"]) for record in records]
        )
        norm = LogNorm(values.min() / 1.05, values.max() * 1.05)
        lines = [places[list(record["coupler"])] for record in records]
        coloured = LineCollection(lines, array=values, cmap="plasma_r", norm=norm, lw=7)
        bar = figure.colorbar(axes.add_collection(coloured), ax=axes, aspect=30)
        bar.set_label("Process infidelity")
        bar.set_ticks(
            [float(f"{tick:.2g}") for tick in np.geomspace(values.min(), values.max(), 5)]
        )
        plain_numbers(bar.ax.yaxis)
    axes.scatter(places[:, 0], places[:, 1], s=270, color="white", edgecolors=GREY, zorder=2)
    for qubit, (x, y) in enumerate(places):
        axes.text(x, y, str(qubit), ha="center", va="center_baseline", fontsize=SMALL_TEXT - 2)
    low, top = places.min(axis=0) - 0.5, places.max(axis=0) + 0.5
    axes.set(xlim=(low[0], top[0]), ylim=(low[1], top[1]), aspect="equal")
    axes.set_axis_off()
    set_title(axes, chip.name)


def _draw_reported(figure: Figure, axes: Axes, result: DeviceReconstruction) -> None:
    names = ("reported_infidelity", "infidelity", "infidelity_std")
    rows = [[one[name] for name in names] for one in result._records if one[names[0]]]
    reported, measured, errors = np.transpose(rows)
    span = [0.8 * reported.min(), 1.25 * reported.max()]
    axes.plot(span, span, color=GREY, lw=1)
    axes.errorbar(reported, measured, errors, fmt="o", ms=3, color=BLUE)
    axes.set(xscale="log", yscale="log", xlabel="Reported process infidelity", ylabel="Measured")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        plain_numbers(axis)
    set_title(axes, "Beside the backend's figures")
