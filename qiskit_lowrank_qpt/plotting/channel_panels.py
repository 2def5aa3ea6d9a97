"""Panels that describe the fitted channel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from uncertainties import UFloat

from ..inference.reconstruction import Reconstruction
from ..inference.result import with_error, with_std
from ..inference.terms import CLEAR, coherent_part, resolved
from ..operators.kraus import canonical_kraus
from ..operators.paulis import sparse_label
from .style import BLUE, GREY, ORANGE, SKY, SMALL_TEXT, VERMILION, plain_numbers, set_title

_SHOWN_TERMS, _SHOWN_INPUTS = 4, 6
# No experiment resolves a weight or an angle below this, so none is drawn.
_UNRESOLVED = 1e-8
# Up to this many bars have room for their numbers.
_LABELLED_BARS = 7
# Up to this dimension, each entry of an operator has room for a label and a phase.
_LABELLED_DIM = 16


def draw_loss(axes: Axes, result: Reconstruction) -> None:
    """Draw the survival of the inputs that lose most, and of those that lose least."""
    shown = list(result.transmissions.items())
    if cut := len(shown) > 2 * _SHOWN_INPUTS:
        shown = shown[:_SHOWN_INPUTS] + shown[-_SHOWN_INPUTS:]
    places = np.arange(len(shown)) + cut * (np.arange(len(shown)) >= _SHOWN_INPUTS)
    values, errors = np.array([(one.n, one.s) for _, one in shown]).T
    axes.errorbar(values, places, xerr=np.nan_to_num(errors), fmt="o", color=BLUE, capsize=2)
    axes.set_yticks(places, [name for name, _ in shown], fontsize=SMALL_TEXT)
    axes.axvline(result.channel.survival, color=GREY, linewidth=0.8, label="Mean of all inputs")
    axes.legend(frameon=False, fontsize=SMALL_TEXT, loc="upper right")
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(5))
    relative = ", relative to the best state" * (result.mean_loss is None)
    axes.set_xlabel(f"Chance of survival{relative}")
    set_title(axes, "Inputs that lose most and least" if cut else "Survival of each input")


def draw_budget(axes: Axes, result: Reconstruction) -> None:
    """Draw the coherent and the incoherent infidelity, each with the Pauli terms that stand out."""
    bars = _budget_bars(result)
    for place, (_, size, colour, note) in enumerate(bars):
        if not size.n > 0:  # An upper limit is an empty frame.
            axes.barh(place, size.s, fill=False, edgecolor=colour, linestyle=":")
        else:
            axes.barh(place, size.n, xerr=np.nan_to_num(size.s), color=colour, capsize=2)
        end = (np.nansum([size.n, size.s]), place)
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": SMALL_TEXT}
        axes.annotate(note.replace("+/-", "\N{PLUS-MINUS SIGN}"), end, (4, 0), va="center", **style)
    axes.set_yticks(range(len(bars)), [bar[0] for bar in bars])
    for tick, (_, _, colour, _) in zip(axes.get_yticklabels(), bars, strict=True):
        tick.set(fontsize=SMALL_TEXT, fontweight="normal" if colour in (ORANGE, SKY) else "bold")
    axes.set_ylim(max(len(bars), _SHOWN_TERMS) - 0.3, -0.7)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    longest = max(np.nansum([bar[1].n, bar[1].s]) for bar in bars)
    axes.set(xlim=(0, 1.7 * max(longest, _UNRESOLVED)), xlabel="Process infidelity")
    set_title(
        axes, "Error budget" + " after the loss" * (result.fidelity_given_survival is not None)
    )


def _budget_bars(result: Any) -> list[tuple[str, UFloat, str, str]]:
    """Return the name, size, colour and note of each bar. An upper limit is 0 +/- that limit."""

    def bar(name: str, size: UFloat, colour: str, clear: bool) -> tuple[str, UFloat, str, str]:
        if clear and size.n > _UNRESOLVED:
            return name, size, colour, with_error(size)
        limit = max(size.n, 0) + CLEAR * size.s
        note = f"not resolved, below {limit:.2g}" if limit > 0 else "not resolved"
        return name, with_std(0.0, np.nan_to_num(limit)), colour, note

    total, numbers = 1 - result.process_fidelity, result._budget
    coherent, qubits = with_std(*numbers["coherent_infidelity"]), result._places(result)
    bars = [bar("Coherent", coherent, VERMILION, coherent_part(numbers))]
    for label, angle in resolved(numbers["rotations"], _SHOWN_TERMS).items():
        size = with_std(np.sin(angle.n / 2) ** 2, abs(np.sin(angle.n)) * angle.s / 2)
        bars.append((sparse_label(label, qubits), size, ORANGE, f"{with_error(angle)} rad"))
    rest = total - coherent
    bars.append(bar("Incoherent", rest, BLUE, rest.n > CLEAR * rest.s))
    for label, chance in resolved(numbers["pauli_errors"], _SHOWN_TERMS).items():
        bars.append(bar(sparse_label(label, qubits), chance, SKY, True))
    return [*bars, bar("Total", total, GREY, not total.n < CLEAR * total.s)]


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if value >= _UNRESOLVED else "0"


def draw_weights(axes: Axes, result: Reconstruction) -> None:
    """Draw the weight of each Kraus operator, and that of the depolarising part."""
    rank = result.rank
    weights = np.append(result.channel.weights, result.channel.depolarizing)
    floor = min(weights[weights >= _UNRESOLVED].min() / 5, 1e-2)
    step = -(-rank // _LABELLED_BARS)
    places = np.append(np.arange(1, rank + 1), rank + step)
    heights = np.maximum(weights - floor, 0)
    errors, colours = result.errors.get("weights"), [BLUE] * rank + [GREY]
    drawn = axes.bar(places, heights, bottom=floor, color=colours, yerr=errors, capsize=2)
    if step == 1:
        numbers = [_number(weight, 3) for weight in weights]
        axes.bar_label(drawn, numbers, padding=2, fontsize=SMALL_TEXT)
    ticks = places[:-1:step]
    axes.set_xticks([*ticks, places[-1]], [*map(str, ticks), "depol."])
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
    noise = np.sqrt(result.errors.get("turn", [0.0])[0] / (4 * channel.dim))
    label = "Magnitude" + f", each \N{PLUS-MINUS SIGN} {noise:.1g}" * bool(noise)
    axes.figure.colorbar(image, ax=axes, label=label).ax.tick_params(labelsize=SMALL_TEXT)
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
