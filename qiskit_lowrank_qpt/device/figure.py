"""The chip coloured by its errors, and those errors beside the backend's."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..plotting.style import (
    COLOURS,
    GREY,
    SMALL_TEXT,
    VERMILION,
    new_figure,
    plain_numbers,
    set_title,
)
from ..support.checks import Array, check_choice
from .groups import Site
from .report import section as section
from .result import DeviceReconstruction

# Each qubit gets about this much room, within the width of a page.
_QUBIT_INCHES, _WIDTHS, _BARS_INCHES = 0.55, (6.5, 9.8), 2.2
# So many of the costliest faults get a label, as do so many couplers and qubits that are this many
# times worse than the median.
_LABELLED, _OUTLYING = 4, 3.0
_CAPTIONS = {
    "chip": "The process infidelity of each coupler, and the echo T2 of each qubit. Dotted "
    "couplers and white qubits have no result. Labels mark the costliest faults and the outliers.",
    "reported": "Each coupler beside the backend's own figure, with one standard error. A coupler "
    "above the line is worse in a full layer than the backend reports.",
    "lifetimes": "Each qubit's T1 and echo T2 beside the backend's own, with one standard error.",
}


def without_fidelity(result: DeviceReconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report."""
    values = [record["infidelity"] for record in result._records]
    median = f"{np.median(values):.3g}" if values else "none"
    return "Median process infidelity", median, f"Of {len(values)} couplers."


def captions(result: DeviceReconstruction) -> dict[str, str]:
    """Return the kinds of figure besides the overview, and their captions."""
    drawn = {
        "chip": True,
        "reported": _beside_reported(result._records, "infidelity").size,
        "lifetimes": _beside_reported(result._qubit_records, "t1").size,
    }
    return {kind: caption for kind, caption in _CAPTIONS.items() if drawn[kind]}


def draw(result: DeviceReconstruction, kind: str) -> Figure:
    """Return the figure of this kind. The overview is the chip."""
    check_choice("kind", kind, ["overview", *captions(result)])
    figure, (axes,) = new_figure()
    if kind == "reported":
        _draw_beside(
            axes, "process infidelity", {"": _beside_reported(result._records, "infidelity")}
        )
    elif kind == "lifetimes":
        times = {t.upper(): 1e6 * _beside_reported(result._qubit_records, t) for t in ("t1", "t2")}
        _draw_beside(axes, "time, us", times)
        axes.legend(frameon=False)
    else:
        _draw_chip(figure, axes, result)
    return figure


def _draw_chip(figure: Figure, axes: Axes, result: DeviceReconstruction) -> None:
    chip = result.data.chip
    ends = chip.positions[chip.edges]
    places = chip.positions / np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    across, high = np.ptp(places, axis=0) + 1.4
    width = float(np.clip(_QUBIT_INCHES * across + _BARS_INCHES, *_WIDTHS))
    height = (width - _BARS_INCHES) * high / across + 0.4
    figure.set_size_inches(width, float(np.clip(height, 2.6, 9)))
    axes.add_collection(LineCollection(list(places[chip.edges]), colors=GREY, linestyles=":", lw=1))
    times = {one["qubit"]: 1e6 * one["t2"] for one in result._qubit_records if one["t2"] > 0}
    errors = {
        one["coupler"]: max(one["infidelity"], one["infidelity_std"]) for one in result._records
    }
    axes.scatter(places[:, 0], places[:, 1], s=270, color="white", edgecolors=GREY, zorder=2.5)
    if times:
        known = places[list(times)]
        nodes = axes.scatter(known[:, 0], known[:, 1], s=270, edgecolors=GREY, zorder=3)
        # Only the lighter half of the colours leaves the qubits' numbers readable.
        nodes.set_cmap(ListedColormap(colormaps["Greens"](np.linspace(0.7, 0.18, 64))))
        _colour(figure, axes, nodes, list(times.values()), "Echo T2, us")
    if errors:
        lines = LineCollection([places[list(pair)] for pair in errors], cmap="plasma_r", lw=7)
        _colour(
            figure, axes, axes.add_collection(lines), list(errors.values()), "Process infidelity"
        )
    for qubit, (x, y) in enumerate(places):
        axes.text(
            x, y, str(qubit), ha="center", va="center_baseline", fontsize=SMALL_TEXT - 2, zorder=4
        )
    _label(axes, places, _outliers(result, errors, times))
    low, top = places.min(axis=0) - 0.7, places.max(axis=0) + 0.7
    axes.set(xlim=(low[0], top[0]), ylim=(low[1], top[1]), aspect="equal")
    axes.set_axis_off()
    set_title(axes, chip.name)


def _colour(figure: Figure, axes: Axes, drawn: Any, values: list[float], title: str) -> None:
    drawn.set(array=np.array(values), norm=LogNorm(min(values) / 1.05, max(values) * 1.05))
    bar = figure.colorbar(drawn, ax=axes, aspect=30, pad=0.04, shrink=0.8, label=title)
    ticks = {float(f"{tick:.2g}") for tick in np.geomspace(min(values), max(values), 5)}
    bar.set_ticks(sorted(ticks))
    plain_numbers(bar.ax.yaxis)


def _outliers(
    result: DeviceReconstruction, errors: dict[Site, float], times: dict[int, float]
) -> dict[Site, str]:
    """Return the label of each place that has one."""
    found = [(one.where, one.name) for one in result._faults[:_LABELLED]]
    for pair in sorted(errors, key=lambda pair: -errors[pair])[:_LABELLED]:
        if errors[pair] > _OUTLYING * np.median(list(errors.values())):
            found.append((pair, f"{errors[pair]:.2g}"))
    for qubit in sorted(times, key=times.__getitem__)[:_LABELLED]:
        if times[qubit] < np.median(list(times.values())) / _OUTLYING:
            found.append(((qubit,), f"T2 {times[qubit]:.2g} us"))
    return {site: ", ".join(text for own, text in found if own == site) for site, _ in found}


def _label(axes: Axes, places: Array, labels: dict[Site, str]) -> None:
    """Put each label on that side of its place where it is farthest from qubits and labels."""
    taken, sides = list(places), np.exp(2j * np.pi * np.arange(12) / 12)
    for site, text in labels.items():
        centre = places[list(site)].mean(axis=0)
        spots = centre + np.column_stack([1.1 * sides.real, 0.65 * sides.imag])
        room = np.linalg.norm((spots[:, None] - taken) * [0.6, 1], axis=2).min(axis=1)
        taken.append(spot := spots[room.argmax()])
        arrow = {"arrowstyle": "-", "color": VERMILION, "shrinkA": 0, "shrinkB": 8 / len(site) ** 2}
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": VERMILION}
        style: Any = {"ha": "center", "va": "center", "fontsize": SMALL_TEXT - 1, "zorder": 5}
        axes.annotate(
            text, centre, spot, arrowprops=arrow, bbox=box, annotation_clip=False, **style
        )


def _beside_reported(records: list[dict[str, Any]], name: str) -> Array:
    """Return the reported values, the measured ones and their bars (3, m), where both are known."""
    names = f"reported_{name}", name, f"{name}_std"
    rows = np.array([[one[own] for own in names] for one in records], float).reshape(-1, 3)
    return rows[np.isfinite(rows).all(axis=1)].T


def _draw_beside(axes: Axes, quantity: str, series: dict[str, Array]) -> None:
    every = np.hstack(list(series.values()))[0]
    span = [0.8 * every.min(), 1.25 * every.max()]
    axes.plot(span, span, color=GREY, lw=1)
    for (label, points), colour in zip(series.items(), COLOURS, strict=False):
        axes.errorbar(points[0], points[1], points[2], fmt="o", ms=3, color=colour, label=label)
    axes.set(xscale="log", yscale="log", xlabel=f"Reported {quantity}", ylabel="Measured")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        plain_numbers(axis)
    set_title(axes, "Beside the backend's figures")
