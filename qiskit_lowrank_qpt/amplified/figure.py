"""The budget of an amplified gate with its error bars, and the fit against depth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..fitting.deviance import row_deviances, shot_noise_deviance
from ..inference.result import with_error, with_std
from ..inference.terms import bounded, by_label, resolved
from ..plotting.style import BLUE, GREY, ORANGE, SKY, SMALL_TEXT, VERMILION, new_figure, set_title
from ..support.checks import Array, check_choice
from .budget import decay_parts
from .data import GATE, PULSE, SequenceData, lengths
from .result import GateReconstruction, GateSetReconstruction
from .summary import leaks, slow_terms

FIDELITY_NAME = "Process fidelity"
_SHOWN_TERMS, _SHOWN_GATES = 5, 6
# Sequences of more distinct depths than this are pooled by powers of two.
_MOST_DEPTHS = 12
_CAPTIONS = {
    "budget": "What each kind of error adds to the infidelity, with one standard error. A "
    "recalibration could remove the rotations. Single terms are shown where they are resolved.",
    "depth": "The signal is the distance of a sequence's outcomes from even odds. It decays with "
    "the repetitions, and the fit should follow it. A misfit that grows with them means noise that "
    "the model lacks.",
}


def without_fidelity(result: GateSetReconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report where there is no fidelity."""
    return "Gates", str(len(result.gates)), "The summary has the infidelity of each."


def captions(result: GateSetReconstruction) -> dict[str, str]:
    """Return the kinds of figure besides the overview, and their captions."""
    return _CAPTIONS


def draw(result: GateSetReconstruction, kind: str) -> Figure:
    """Return the figure of this kind. Of a large gate set, it shows the worst gates."""
    check_choice("kind", kind, ["overview", *_CAPTIONS])
    gates = [result] if isinstance(result, GateReconstruction) else list(result.gates.values())
    gates = sorted(gates, key=lambda gate: gate.process_fidelity.n)[:_SHOWN_GATES]
    panels: list[Any] = [] if kind == "depth" else [(_draw_budget, gate) for gate in gates]
    if kind == "overview" and len(gates) % 2:
        panels.append((_draw_rotations, gates[0]))
    if kind != "budget":
        panels += [(_draw_signal, result), (_draw_misfit, result)]
    figure, places = new_figure(-(-len(panels) // 2), min(len(panels), 2))
    for (panel, subject), axes in zip(panels, places, strict=False):
        panel(axes, subject)
    for axes in places[len(panels) :]:
        axes.remove()
    if kind == "overview":
        heading = f"{len(result.gates)} gates"
        if result.process_fidelity is not None:
            heading = f"Process fidelity {with_error(result.process_fidelity)}"
        if result.warnings:
            heading += f", {len(result.warnings)} warning(s): see the summary"
        colour = VERMILION if result.warnings else "black"
        figure.suptitle(
            heading.replace("+/-", "\N{PLUS-MINUS SIGN}"), fontweight="bold", color=colour
        )
    return figure


def _draw_budget(axes: Axes, gate: GateReconstruction) -> None:
    numbers, qubits = gate.numbers[gate.label], gate._qubit_names
    bars: list[Any] = [
        ("Total", numbers["infidelity"], GREY),
        ("All rotations", numbers["coherent_infidelity"], VERMILION),
    ]
    for label, angle in list(resolved(numbers["rotations"]).items())[:_SHOWN_TERMS]:
        bars.append((label, [angle.n**2 / 4, abs(angle.n) * angle.s / 2], ORANGE))
    for part in decay_parts(numbers, qubits):
        bars.append((part.title, [part.size, part.error], BLUE))
        if part.name == "leakage" and leaks(numbers):
            seepage = bounded(with_std(*numbers["seepage"]), 1).replace(
                "+/-", "\N{PLUS-MINUS SIGN}"
            )
            place = part.size + part.error, len(bars) - 1
            axes.text(*place, f"  seepage {seepage}", va="center", fontsize=SMALL_TEXT)
    others = list(resolved(numbers["other_errors"]).items())[:_SHOWN_TERMS]
    bars += [(label, [rate.n, rate.s], SKY) for label, rate in others]
    names, estimates, colours = zip(*bars, strict=True)
    sizes, errors = np.transpose(estimates)
    axes.barh(range(len(bars)), sizes, xerr=errors, color=colours, tick_label=names, capsize=2)
    axes.tick_params(axis="y", labelsize=SMALL_TEXT)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(0, None), xlabel="Process infidelity")
    set_title(axes, "Error budget" + ("" if gate.label == GATE else f" of {gate.label}"))


def _draw_rotations(axes: Axes, gate: GateReconstruction) -> None:
    numbers = gate.numbers[gate.label]
    clear, unsteady = resolved(numbers["rotations"]), slow_terms(numbers)
    shown = [
        (label, angle, VERMILION if label in clear else GREY)
        for label, angle in by_label(numbers["rotations"], 3 * _SHOWN_TERMS).items()
    ]
    if "slow_noise" in numbers:
        for label, angle in by_label(numbers["slow_noise"], _SHOWN_TERMS).items():
            shown.append((f"Slow {label}", angle, BLUE if label in unsteady else GREY))
    for place, (_, angle, colour) in enumerate(shown):
        axes.errorbar(1e3 * angle.n, place, xerr=1e3 * angle.s, fmt="o", ms=4, color=colour)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(range(len(shown)), [label for label, *_ in shown], fontsize=SMALL_TEXT)
    axes.set(ylim=(len(shown) - 0.3, -0.7), xlabel="Angle in mrad; grey is not resolved")
    set_title(axes, "Rotations" + ("" if gate.label == GATE else f" of {gate.label}"))


def _draw_signal(axes: Axes, result: GateSetReconstruction) -> None:
    data, even = _fitted_data(result), 1 / result.data.dim
    seen, predicted = data.frequencies[:, : data.dim], result.probabilities[:, : data.dim]
    # Shot noise adds to a squared distance, and this much of it is taken off.
    noise = np.sum(seen * (1 - seen), axis=1) / np.maximum(data.shots - 1, 1)
    measured = np.sum((seen - even) ** 2, axis=1) - noise
    fitted = np.sum((predicted - even) ** 2, axis=1)
    depths, groups = _by_depth(axes, result)
    sizes = [[np.sqrt(max(one[rows].mean(), 0)) for rows in groups] for one in (fitted, measured)]
    axes.plot(depths, sizes[0], color=BLUE, label="Fitted")
    axes.plot(depths, sizes[1], "o", color="black", label="Measured")
    axes.legend(frameon=False, fontsize=SMALL_TEXT)
    axes.set(ylim=(0, 1.1 * axes.get_ylim()[1]), ylabel="Root mean square signal")
    set_title(axes, "Signal against depth")


def _draw_misfit(axes: Axes, result: GateSetReconstruction) -> None:
    data = _fitted_data(result)
    deviances = row_deviances(data, result.probabilities)
    expected = np.maximum(shot_noise_deviance(data.shots, result.probabilities)[0], 0.5)
    depths, groups = _by_depth(axes, result)
    misfits = [deviances[rows].sum() / expected[rows].sum() for rows in groups]
    axes.plot(depths, misfits, "o", color=BLUE)
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(ylim=(0, max(1.2 * max(misfits), 2)), ylabel="Deviance over that of shot noise")
    set_title(axes, "Misfit against depth")


def _fitted_data(result: GateSetReconstruction) -> SequenceData:
    """Return the counts, without the flagged shots if the fit left those out."""
    whole = result.probabilities.shape == result.data.counts.shape
    return result.data if whole else result.data.postselected()


def _by_depth(axes: Axes, result: GateSetReconstruction) -> tuple[Array, list[Array]]:
    """Return the depths with the rows of each, and label the axis of the depths."""
    uses = result.data.uses()
    depth = uses[GATE] if GATE in uses else lengths(uses)
    if len(np.unique(depth)) > _MOST_DEPTHS:
        depth = np.where(depth > 0, 2 ** np.round(np.log2(np.maximum(depth, 1))), 0)
    # Circuits that repeat only pulses have no place on this axis.
    shown = (depth > 0) | (uses.get(PULSE, depth) == uses.get(PULSE, depth).min())
    depths = np.unique(depth[shown])
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    ticks = depths[:: -(-len(depths) // 8)]
    axes.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("Repetitions of the gate" if GATE in uses else "Gates in the sequence")
    return depths, [shown & (depth == one) for one in depths]
