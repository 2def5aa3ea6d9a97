"""Panels that describe the fitted channel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..inference.reconstruction import Reconstruction
from ..operators.kraus import canonical_kraus
from .error_map import sparse_label
from .style import BLUE, GREY, ORANGE, SKY, SMALL_TEXT, VERMILION, plain_numbers, set_title

_SHOWN_TERMS = 4
# A Pauli error with less than this share of its total is one of very many, and tells nothing.
_SHOWN_SHARE = 0.01
# Infidelity that the fit lacks gets a bar from this many standard errors.
_SIGNIFICANT = 1.0
# No experiment resolves a weight or an angle below this, so none is drawn.
_UNRESOLVED = 1e-8
# Up to this many bars have room for their numbers.
_LABELLED_BARS = 7
# Up to this dimension, each entry of an operator has room for a label and a phase.
_LABELLED_DIM = 16


def draw_budget(axes: Axes, result: Reconstruction) -> None:
    """Draw the coherent and the incoherent infidelity, each with its largest Pauli terms."""
    bars = _budget_bars(result)
    names, sizes, colours, notes = zip(*bars, strict=True)
    drawn = axes.barh(range(len(bars)), sizes, color=colours, tick_label=names)
    numbers = [note or _number(size, 2) for size, note in zip(sizes, notes, strict=True)]
    axes.bar_label(drawn, numbers, padding=3, fontsize=SMALL_TEXT)
    for tick, colour in zip(axes.get_yticklabels(), colours, strict=True):
        tick.set(fontsize=SMALL_TEXT, fontweight="normal" if colour in (ORANGE, SKY) else "bold")
    axes.set_ylim(max(len(bars), 2 * _SHOWN_TERMS) - 0.3, -0.7)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set(xlim=(0, 1.3 * max(*sizes, _UNRESOLVED)), xlabel="Process infidelity")
    set_title(axes, "Error budget")


def _budget_bars(result: Reconstruction) -> list[tuple[str, float, str, str]]:
    """Return the name, size, colour and any note of each bar."""
    budget = result.error_budget(_SHOWN_TERMS)
    incoherent = max(budget.infidelity - budget.coherent_infidelity, 0.0)
    bars = [("Coherent", budget.coherent_infidelity, VERMILION, "")]
    for label, angle in budget.rotations.items():
        if abs(angle) > _UNRESOLVED:
            bars.append((sparse_label(label), np.sin(angle / 2) ** 2, ORANGE, f"{angle:+.2g} rad"))
    bars.append(("Incoherent", incoherent, BLUE, ""))
    for label, chance in budget.pauli_errors.items():
        if chance > max(_SHOWN_SHARE * incoherent, _UNRESOLVED):
            bars.append((sparse_label(label), chance, SKY, ""))
    if (fidelity := result.process_fidelity) is not None:
        # A low rank leaves noise out, and then the bars would not add up to the headline.
        missing = 1 - fidelity.nominal_value - budget.infidelity
        if missing > _SIGNIFICANT * fidelity.std_dev:
            bars.append(("Not in the fit", missing, GREY, ""))
    return bars


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if value >= _UNRESOLVED else "0"


def draw_weights(axes: Axes, result: Reconstruction) -> None:
    """Draw the weight of each Kraus operator, and that of the white part."""
    rank = result.rank
    weights = np.append(result.channel.weights, result.channel.depolarizing)
    floor = min(weights[weights >= _UNRESOLVED].min() / 5, 1e-2)
    step = -(-rank // _LABELLED_BARS)
    places = np.append(np.arange(1, rank + 1), rank + step)
    heights = np.maximum(weights - floor, 0)
    drawn = axes.bar(places, heights, bottom=floor, color=[BLUE] * rank + [GREY])
    if step == 1:
        numbers = [_number(weight, 3) for weight in weights]
        axes.bar_label(drawn, numbers, padding=2, fontsize=SMALL_TEXT)
    ticks = places[:-1:step]
    axes.set_xticks([*ticks, places[-1]], [*map(str, ticks), "white"])
    axes.set(yscale="log", ylim=(floor, floor**-0.08), xlabel="Kraus operator", ylabel="Weight")
    plain_numbers(axes.yaxis)
    set_title(axes, "Kraus weights")


def draw_operator(axes: Axes, result: Reconstruction) -> None:
    """Draw the heaviest Kraus operator: sizes as shades, and phases as the hands of clocks."""
    channel = result.channel
    operator = canonical_kraus(channel.kraus)[0] * np.sqrt(1 - channel.depolarizing)
    operator = operator * np.exp(-1j * np.angle(np.vdot(channel.nearest_unitary(), operator)))
    sizes = np.abs(operator)
    largest = max(sizes.max(), _UNRESOLVED)
    image = axes.imshow(sizes, cmap="Blues", vmin=0, vmax=largest)
    axes.figure.colorbar(image, ax=axes, label="Magnitude").ax.tick_params(labelsize=SMALL_TEXT)
    axes.spines[:].set_visible(True)
    axes.set(xlabel="Input", ylabel="Output")
    set_title(axes, "Leading Kraus operator")
    if channel.dim > _LABELLED_DIM:
        return
    width = channel.num_qubits
    labels = [f"{level:0{width}b}" if width else str(level) for level in range(channel.dim)]
    axes.set_xticks(range(channel.dim), labels, rotation=90 if channel.dim > 4 else 0)
    axes.set_yticks(range(channel.dim), labels)
    axes.tick_params(length=0, labelsize=SMALL_TEXT)
    rows, columns = np.indices(operator.shape)
    hands = 0.45 * operator / largest
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.008}
    axes.quiver(columns, rows, hands.real, -hands.imag, color=ORANGE, minlength=0, **style)
    axes.set_xlabel("Input (arrows: the phase, 0 to the right)")
