"""The budget of an amplified gate with its error bars, and the fit against depth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..fitting.deviance import row_deviances, shot_noise_deviance
from ..inference.result import with_error, with_std
from ..inference.shares import pauli_words
from ..inference.terms import bounded, by_label, resolved
from ..operators.paulis import with_sparse_labels
from ..plotting.style import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    SMALL_TEXT,
    VERMILION,
    new_figure,
    plain_numbers,
    plain_text,
    set_heading,
    set_title,
)
from ..support.checks import Array, check_choice
from .budget import decay_parts
from .data import GATE, PULSE, SequenceData, lengths
from .result import GateReconstruction, GateSetReconstruction
from .summary import leaks, slow_terms
from .together import entangling_labels

FIDELITY_NAME = "Process fidelity"
_SHOWN_TERMS, _SHOWN_GATES = 5, 6
# Sequences of more distinct depths than this are pooled by powers of two.
_MOST_DEPTHS = 12
_MOST_POINTS = 6000
_CAPTIONS = {
    "budget": "What each kind of error adds to the infidelity, with one standard error. A "
    "recalibration could remove the rotations. Single terms are shown where they are resolved.",
    "depth": "Each point is one outcome of one sequence, and a good fit lies along the diagonal at "
    "every depth. A misfit that grows with the depth means noise that the model lacks.",
}


def without_fidelity(result: GateSetReconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report where there is no fidelity."""
    if result.mean_error is not None:
        name = f"Error per {'two-qubit ' * bool(entangling_labels(result.targets))}gate"
        return name, bounded(result.mean_error), "A process infidelity, with one standard error."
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
        panels += [(_draw_fit, result), (_draw_misfit, result)]
    figure, places = new_figure(-(-len(panels) // 2), min(len(panels), 2))
    for (panel, subject), axes in zip(panels, places, strict=False):
        panel(axes, subject)
    for axes in places[len(panels) :]:
        axes.remove()
    if kind == "overview":
        heading = f"{len(result.gates)} gates"
        if result.process_fidelity is not None:
            heading = f"Process fidelity {with_error(result.process_fidelity)}"
        set_heading(figure, heading, result.warnings)
    return figure


def _draw_budget(axes: Axes, gate: GateReconstruction) -> None:
    numbers, qubits = gate.numbers[gate.label], gate._qubit_names
    bars: list[Any] = [
        ("Total", numbers["infidelity"], GREY),
        ("All rotations", numbers["coherent_infidelity"], VERMILION),
    ]
    for label, angle in list(resolved(numbers["rotations"]).items())[:_SHOWN_TERMS]:
        bars.append(
            (pauli_words(label, qubits), [angle.n**2 / 4, abs(angle.n) * angle.s / 2], ORANGE)
        )
    for part in decay_parts(numbers, qubits):
        bars.append((part.title, [part.size, part.error], BLUE))
        if part.name == "leakage" and leaks(numbers):
            seepage = bounded(with_std(*numbers["seepage"]), 1).replace(
                "+/-", "\N{PLUS-MINUS SIGN}"
            )
            place = part.size + part.error, len(bars) - 1
            axes.text(*place, f"  seepage {seepage}", va="center", fontsize=SMALL_TEXT)
    others = list(resolved(numbers["other_errors"]).items())[:_SHOWN_TERMS]
    bars += [(pauli_words(label, qubits), [rate.n, rate.s], SKY) for label, rate in others]
    names, estimates, colours = zip(*bars, strict=True)
    sizes, errors = np.transpose(estimates)
    axes.barh(range(len(bars)), sizes, xerr=errors, color=colours, tick_label=names, capsize=2)
    axes.tick_params(axis="y", labelsize=SMALL_TEXT)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(0, None), xlabel="Process infidelity")
    set_title(axes, "Error budget" + _whose(gate.label))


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
    qubits = gate.device_qubits or gate.data.qubits
    names = [with_sparse_labels(label, qubits) for label, *_ in shown]
    axes.set_yticks(range(len(shown)), names, fontsize=SMALL_TEXT)
    axes.set(ylim=(len(shown) - 0.3, -0.7), xlabel="Angle in mrad; grey is not resolved")
    set_title(axes, "Rotations" + _whose(gate.label))


def _draw_fit(axes: Axes, result: GateSetReconstruction) -> None:
    data, depths = _fitted_data(result), _depths(result)
    rows = np.argsort(depths, kind="stable")[:: -(-data.counts.size // _MOST_POINTS)]
    colours = np.broadcast_to(np.maximum(depths[rows, None], 1), data.counts[rows].shape)
    predicted, seen = result.probabilities[rows], data.frequencies[rows]
    dots = axes.scatter(predicted, seen, 5, colours, norm="log", linewidths=0, rasterized=True)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    scale = axes.figure.colorbar(dots, ax=axes, label=_depth_name(result))
    plain_numbers(scale.ax.yaxis)
    axes.set(xlabel="Fitted probability", ylabel="Measured frequency")
    set_title(axes, "Measured against fitted")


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


def _depths(result: GateSetReconstruction) -> Array:
    uses = result.data.uses()
    return uses[GATE] if GATE in uses else lengths(uses)


def _depth_name(result: GateSetReconstruction) -> str:
    return "Repetitions of the gate" if GATE in result.targets else "Gates in the sequence"


def _by_depth(axes: Axes, result: GateSetReconstruction) -> tuple[Array, list[Array]]:
    """Return the depths with the rows of each, and label the axis of the depths."""
    uses, depth = result.data.uses(), _depths(result)
    if len(np.unique(depth)) > _MOST_DEPTHS:
        depth = np.where(depth > 0, 2 ** np.round(np.log2(np.maximum(depth, 1))), 0)
    # Circuits that repeat only pulses have no place on this axis.
    shown = (depth > 0) | (uses.get(PULSE, depth) == uses.get(PULSE, depth).min())
    depths = np.unique(depth[shown])
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    ticks = depths[:: -(-len(depths) // 8)]
    axes.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(_depth_name(result))
    return depths, [shown & (depth == one) for one in depths]


def _whose(label: str) -> str:
    return "" if label == GATE else f" of {plain_text(label)}"
