"""The counts at each time, beside the curves of the fitted generator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import expm

from ..data.as_fitted import as_fitted
from ..data.time_series import TimeSeriesData
from ..fitting.deviance import row_deviances, shot_noise_deviance
from ..inference.result import with_std
from ..inference.terms import by_label, resolved, upper_limit
from ..operators.paulis import with_sparse_labels
from ..plotting.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    SMALL_TEXT,
    new_figure,
    plain_text,
    set_heading,
    set_title,
)
from ..support.checks import Array, check_choice
from .forward import EvolutionModel
from .model import GeneratorModel
from .parameters import GeneratorFit
from .propagation import Propagators, real_generator
from .result import LindbladReconstruction
from .summary import known_lifetimes

# Settings of one qubit: its relaxation, its coherence, and the quadrature that shows a rotation.
_CURVES = (("Z-", "Z"), ("X+", "X"), ("X+", "Y"), ("Z+", "Y"))
_MARKERS = "os^D"
_POINTS_PER_RADIAN, _MIN_POINTS, _MAX_POINTS = 5, 60, 400
# A curve is a mean over at most this many settings, which bounds the work of drawing it.
_MAX_SETTINGS = 48
_SHOWN_TERMS = 8
FIDELITY_NAME = "Process fidelity at the first time"


class _Curve(NamedTuple):
    """The mean of an observable (d,) over the given rows of the data, at each time."""

    label: str
    rows: Array
    observable: Array


def without_fidelity(result: LindbladReconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report where there is no fidelity."""
    if result._is_partial and (times := known_lifetimes(result._for_display())):
        return *times[0], "These settings measure only a part of the generator, and no fidelity."
    if result._is_partial:
        return "Generator", "partly measured", "These settings determine no fidelity."
    return "Jump operators", str(result.rank), "There is no target, so no fidelity."


def captions(result: LindbladReconstruction) -> dict[str, str]:
    """Return the one kind of figure, which is also the overview, with its caption."""
    return {
        "decay": "Points are measured, and curves are the fitted generator's. A misfit that "
        "changes with time means that no constant generator explains the data."
    }


def draw(result: LindbladReconstruction, kind: str = "decay") -> Figure:
    """Return a panel of curves for each qubit, the Hamiltonian, the rates and the misfits."""
    check_choice("kind", kind, ["overview", "decay"])
    result = result._for_display()
    data, generator = result.data, result.lindbladian
    panels = _panels(data, result._qubit_name, result._is_partial)
    # Bars would show terms and jumps that are only one choice among many.
    whole = not result._is_partial
    terms = _hamiltonian_terms(result) if whole and generator.num_qubits else None
    turns = terms is not None and bool(_shown(terms))
    count = len(panels) + 1 + turns + bool(whole and result.rank)
    columns = 2 if count in (2, 4) else 3
    figure, places = new_figure(-(-count // columns), columns)
    last = data.times.max()
    size = np.clip(_POINTS_PER_RADIAN * generator.bandwidth * last, _MIN_POINTS, _MAX_POINTS)
    grid = np.linspace(0, last, int(size))
    if data.step:  # A gate exists only at whole steps.
        grid = np.arange(0, last + data.step / 2, data.step * np.ceil(grid[1] / data.step))
    curves = [curve for panel in panels.values() for curve in panel]
    fitted = iter(_fitted(result, curves, grid))
    for axes, (title, panel) in zip(places, panels.items(), strict=False):
        for curve, colour, marker in zip(panel, COLOURS, _MARKERS, strict=False):
            axes.plot(grid, next(fitted), color=colour, linewidth=1.2)
            axes.errorbar(*_measured(data, curve), color=colour, fmt=marker, label=curve.label)
        axes.set(xlabel=_time_label(data), ylabel="Mean outcome, as read", ylim=(-1.05, 1.4))
        axes.set_yticks([-1, -0.5, 0, 0.5, 1])
        axes.legend(fontsize=SMALL_TEXT, frameon=False, ncols=2, loc="upper center")
        set_title(axes, title)
    if turns:
        _draw_hamiltonian(places[len(panels)], result)
    if whole and result.rank:
        _draw_rates(places[count - 2], result)
    _draw_misfits(places[count - 1], result)
    for axes in places[: len(panels)] + places[count - 1 : count]:
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    for axes in places[count:]:
        axes.remove()
    heading = f"{result.rank} jump operator{'s' * (result.rank != 1)}"
    if not whole:
        heading = "Only part of the generator is measured"
    if terms is not None and not turns:
        heading += f", no {'rotation' if result.target is None else 'rotation error'} resolved"
    set_heading(figure, heading, result.warnings)
    return figure


def _panels(
    data: TimeSeriesData, name: Callable[[int], str], partial: bool
) -> dict[str, list[_Curve]]:
    """Return the curves of each panel, from settings that were measured at every time."""
    counts, ids = data.process_data, data.process_data.setting_ids
    cells = np.unique(np.stack([ids, data.times])[:, counts.shots > 0], axis=1)
    seen = np.bincount(cells[0].astype(int), minlength=ids.max() + 1)[ids]
    # Few settings often have times of their own, as a T1 curve beside Ramsey rows has.
    usable = (seen >= (2 if partial else seen.max())) & (counts.shots > 0)
    usable = usable if usable.any() else counts.shots > 0
    if counts.num_qubits is None:
        first = 2.0 * (np.arange(data.dim) == 0) - 1
        return {"Outcome 0 (+1) against the rest": _liveliest(data, usable, first)}
    prepared, measured, panels = counts.preparations, counts.measurements, {}
    for qubit in range(counts.num_qubits):
        sign = 1.0 - 2 * (np.arange(data.dim) >> qubit & 1)
        curves: list[_Curve] = []
        pairs: list[tuple[str, str]] = []
        if prepared is not None and measured is not None:
            own = zip(prepared[usable, qubit], measured[usable, qubit], strict=True)
            pairs = list(dict.fromkeys([*_CURVES, *(own if partial else ())]))
        for state, basis in pairs:
            matching = usable & (prepared[:, qubit] == state) & (measured[:, qubit] == basis)  # type: ignore[index]
            # A mean needs the same settings at each of its times.
            chosen = np.unique(ids[matching])[: 1 if partial else _MAX_SETTINGS]
            if chosen.size and len(curves) < len(_CURVES):
                rows = np.flatnonzero(usable & np.isin(ids, chosen))
                curves.append(_Curve(f"from {state}, in {basis}", rows, sign))
        panels[name(qubit).capitalize()] = curves or _liveliest(data, usable, sign)
    return panels


def _liveliest(data: TimeSeriesData, usable: Array, observable: Array) -> list[_Curve]:
    """Return single settings, spread over the half in which ``observable`` changes most."""
    ids, values = data.process_data.setting_ids, data.process_data.frequencies @ observable
    groups = [np.flatnonzero(usable & (ids == one)) for one in np.unique(ids[usable])]
    groups.sort(key=lambda rows: -np.ptp(values[rows]))
    shown = groups[:: max(len(groups) // (2 * len(_CURVES)), 1)][: len(_CURVES)]
    return [_Curve(f"setting of row {rows[0]}", rows, observable) for rows in shown]


def _measured(data: TimeSeriesData, curve: _Curve) -> tuple[Array, Array, Array | None]:
    """Return the times, and the mean over the settings with its shot noise."""
    counts = data.process_data[curve.rows]
    times, time_of = np.unique(data.times[curve.rows], return_inverse=True)
    cell = time_of * len(counts) + counts.setting_ids
    # Each setting has the same share, however often it was repeated.
    shares = 1 / np.bincount(cell)[cell]
    shares /= np.bincount(time_of, shares)[time_of]
    values = counts.frequencies @ curve.observable
    errors = np.sqrt(np.bincount(time_of, shares**2 * np.abs(1 - values**2) / counts.shots))
    return times, np.bincount(time_of, shares * values), errors if counts.has_shots else None


def _fitted(result: LindbladReconstruction, curves: list[_Curve], grid: Array) -> list[Array]:
    """Return what the fit predicts for each curve on an even ``grid`` of times from zero."""
    counts, generator = result.data.process_data, result.lindbladian
    firsts = [c.rows[np.unique(counts.setting_ids[c.rows], return_index=True)[1]] for c in curves]
    settings = counts[np.concatenate(firsts)]
    whole, fit = _model(result)
    ends, operators = whole.ends.parts(fit.ends), (generator.hamiltonian, generator.jump_operators)
    model = EvolutionModel(TimeSeriesData(settings, np.zeros(len(settings)))).moved(ends)
    step = Propagators(*operators, grid[1:2], step=result.data.step).matrices[0]
    first = expm(ends.offset.sum() * result.data.times.max() * real_generator(*operators))
    probabilities = np.array(list(model.trajectory(step, len(grid), first)))
    if not result.data.mitigated:
        probabilities = probabilities @ whole.ends.assignment(fit.ends).T
    parts = np.split(probabilities, np.cumsum(list(map(len, firsts)))[:-1], axis=1)
    return [(part @ c.observable).mean(axis=1) for part, c in zip(parts, curves, strict=True)]


def _model(result: LindbladReconstruction) -> tuple[GeneratorModel, GeneratorFit]:
    """Return the model and the fit as the search had them, with the last time as the unit."""
    data, readout = as_fitted(result.data, result.readout, fits_loss=False)
    unit = data.times.max()
    model = GeneratorModel(
        data.in_units_of(unit), readout, result.time_offset is not None, free_readout=result.idle
    )
    if result.ends is None:  # Version 0.1.0 fitted no preparation, and did not keep the readout.
        return model, model.start(result.lindbladian.scaled(unit))
    return model, GeneratorFit(result.lindbladian.scaled(unit), result.ends)


def _time_label(data: TimeSeriesData) -> str:
    return (
        plain_text(f"Time ({data.unit})")
        if data.unit
        else "Repetitions"
        if data.step == 1
        else "Time"
    )


def _hamiltonian_terms(result: LindbladReconstruction) -> Array:
    """Return the coefficients, less those of any target, with their errors (2, 4^n - 1)."""
    terms = np.array([(one.n, one.s) for one in result.coefficients.values()]).T
    if result.target is not None:
        terms[0] -= list(result.target.pauli_coefficients().values())
    return terms


def _shown(terms: Array) -> dict[str, Any]:
    # Without error bars, nothing tells which terms stand out.
    return (by_label if np.isnan(terms).any() else resolved)(terms, _SHOWN_TERMS)


def _draw_hamiltonian(axes: Axes, result: LindbladReconstruction) -> None:
    for label, term in _shown(terms := _hamiltonian_terms(result)).items():
        name = with_sparse_labels(label, result._places(result))
        axes.barh(name, term.n, xerr=np.nan_to_num(term.s), color=BLUE)
    if (limit := upper_limit(terms, _SHOWN_TERMS)) > 0:
        axes.barh("Others", 2 * limit, left=-limit, fill=False, linestyle=":")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel(f"Coefficient, in radians {plain_text(result._per_time)}")
    differs = result.target is not None and result.target.hamiltonian.any()
    set_title(
        axes, "Hamiltonian less the target's" if differs else "Largest terms of the Hamiltonian"
    )


def _draw_rates(axes: Axes, result: LindbladReconstruction) -> None:
    rates = {f"Jump {at + 1}": rate for at, rate in enumerate(result.rates[:_SHOWN_TERMS])}
    if result.rank > 1 and "total" in result.errors:
        rates["All"] = with_std(result.lindbladian.rates.sum(), result.errors["total"][0])
    for name, rate in rates.items():
        axes.barh(name, rate.n, xerr=np.nan_to_num(rate.s), color=GREY if name == "All" else ORANGE)
    axes.locator_params(axis="x", nbins=5)
    axes.set(
        xlabel=f"Rate, {plain_text(result._per_time)}",
        xlim=(0, None),
        ylim=(max(len(rates), 4) - 0.4, -0.6),
    )
    set_title(axes, "Rates of the jump operators")


def _draw_misfits(axes: Axes, result: LindbladReconstruction) -> None:
    model, fit = _model(result)
    counts, probabilities, evolution = model.data, model.predict(fit), model.evolution
    deviances, scales = row_deviances(counts, probabilities), 2 * counts.shots
    if counts.has_shots:
        scales = shot_noise_deviance(counts.shots, probabilities)[0]
        axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    misfits = [deviances[rows].sum() / max(scales[rows].sum(), 1) for rows in evolution.rows]
    axes.plot(np.unique(result.data.times), misfits, "o", color=BLUE)
    unit = "Deviance over that of shot noise" if counts.has_shots else "Divergence from the data"
    axes.set(xlabel=_time_label(result.data), ylabel=unit, xlim=(0, None))
    axes.set_ylim(0, max(1.2 * max(misfits), 2 * counts.has_shots) or None)
    set_title(axes, "Misfit at each time")
