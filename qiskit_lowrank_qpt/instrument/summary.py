"""The numbers of an instrument in words, and the lines of its summary."""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from uncertainties import UFloat, umath

from ..inference.result import GAP, with_error
from ..inference.terms import bounded
from ..support.significance import standing_out
from . import scores
from .preparation import largest_start_errors

_SHOWN_ASSIGNMENTS = 4
_SHIFTED = {
    scores.FIDELITY: "the fidelity",
    scores.ASSIGNMENT: "a misread chance",
    scores.FLIPS: "a flip chance",
    scores.DEPHASING: "a dephasing",
}
# A smaller shift is not worth a word.
_LEAST_SHIFT = 1e-5
_RESET, _UNLISTED = "reset", "unlisted"
_REMEDIES = {
    scores.ASSIGNMENT: "Misread outcomes are the largest error. Calibrate the discriminator, or "
    "measure for longer.",
    scores.FLIPS: "Wrong final states are the largest error. A shorter or weaker measurement "
    "pulse leaves less time to decay.",
    scores.DEPHASING: "Dephasing of an idle qubit is the largest error. Try dynamical decoupling "
    "on it during the measurement.",
    scores.ROTATIONS: "A rotation of an idle qubit is the largest error. Undo it with a gate.",
    _RESET: "The reset leaves population behind. Repeating it removes more.",
    _UNLISTED: "The largest error is none of these. Look for lost phase between states with the "
    "same outcome, or a faulty gate, in the map of each outcome.",
}


class Described(NamedTuple):
    """One error of an instrument, and about what it adds to the infidelity."""

    kind: str
    name: str
    qubit: int | None
    value: UFloat
    cost: UFloat


def described(result: Any) -> list[Described]:
    """Return every error that a result reports."""
    found = _assignments(result)
    ends = scores.ideal_bits(result.target, result.data.dim)
    for qubit, pair in result.flips.items():
        verb = "flipped" if ends[qubit].any() else "left in 1"
        for start, one in enumerate(pair):
            found.append(Described(scores.FLIPS, f"{verb} from {start}", qubit, one, one / 2))
    for qubit, one in result.dephasing.items():
        found.append(Described(scores.DEPHASING, "dephasing", qubit, one, one))
        for axis, turn in result.rotations[qubit].items():
            name, cost = f"{axis} rotation", umath.sin(turn / 2) ** 2
            found.append(Described(scores.ROTATIONS, name, qubit, turn, cost))
    return found


def outcome_label(index: int, size: int) -> str:
    """Return one of ``size`` outcomes or basis states as bits, the first rightmost."""
    return f"{index:0{(size - 1).bit_length()}b}"


def summary_rows(result: Any) -> list[tuple[str, str]]:
    """Return the lines for an `InstrumentReconstruction`, as names and values."""
    errors, data = described(result), result.data
    fidelity = "no target was given"
    if np.isinf(result.numbers[scores.FIDELITY][1]):
        fidelity = _shown(result.process_fidelity)
    elif result.process_fidelity is not None:
        together = ", of outcome and state together" * (data.num_outcomes > 1)
        fidelity = with_error(result.process_fidelity) + together
    size = f"{data.num_qubits} qubit{'s' * (data.num_qubits > 1)}, {data.num_outcomes} outcome"
    size += "s" * (data.num_outcomes > 1)
    shots = f"{data.shots.sum():,.0f} shots" if data.has_shots else "weights without shots"
    return [
        ("Process fidelity", fidelity),
        *_assignment_rows([one for one in errors if one.kind == scores.ASSIGNMENT]),
        *_qubit_rows(result, [one for one in errors if one.qubit is not None]),
        ("Faulty preparation", _preparation(result)),
        *_next_step(result, errors),
        GAP,
        ("Data", f"{size}, {len(data)} settings, {shots}"),
        ("Final readout", result._readout_row()[1]),
        ("Rank", f"{result.rank} Kraus operator{'s' * (result.rank > 1)} for each outcome"),
        ("Misfit", result.goodness_of_fit.describe()),
    ]


def _assignments(result: Any) -> list[Described]:
    """Return the wrong assignments, or without right ones, the chances for each basis state."""
    table, projective = result.assignment, scores.is_projective(result.target)
    found = []
    for seen, row in enumerate(table if len(table) > 1 else []):
        for prepared, one in enumerate(row):
            if one is None or seen == (prepared if projective else 0):
                continue
            given = outcome_label(prepared, len(row))
            read = outcome_label(seen, len(table))
            name = f"{given} read as {read}" if projective else f"outcome {read} from |{given}>"
            share = projective / sum(other is not None for other in row)
            found.append(Described(scores.ASSIGNMENT, name, None, one, share * one))
    return found


def _shown(number: UFloat) -> str:
    return "not determined by these settings" if np.isinf(number.s) else bounded(number)


def _assignment_rows(errors: list[Described]) -> list[tuple[str, str]]:
    if len(errors) > _SHOWN_ASSIGNMENTS:
        errors = sorted(errors, key=lambda one: -one.value.n)
    rows = [(one.name.capitalize(), _shown(one.value)) for one in errors[:_SHOWN_ASSIGNMENTS]]
    if others := errors[_SHOWN_ASSIGNMENTS:]:
        rows.append(("Other readings", f"{len(others)} smaller ones are in the assignment table"))
    return rows


def _qubit_rows(result: Any, errors: list[Described]) -> list[tuple[str, str]]:
    rows, is_open = [], any(one.code == "too-few-settings" for one in result.warnings)
    for (qubit, kind), own in groupby(sorted(errors, key=lambda one: one.qubit or 0), _group):
        name, numbers = result._qubit_name(qubit).capitalize(), list(own)
        if kind == scores.FLIPS:
            verb = numbers[0].name.removesuffix(" from 0")
            parts = (f"from {start}: {_shown(one.value)}" for start, one in enumerate(numbers))
            rows.append((f"{name} {verb}", "; ".join(parts)))
        elif kind == scores.DEPHASING:
            rows.append((f"{name} dephased", _shown(numbers[0].value)))
        elif np.isinf(numbers[0].value.s) and not is_open:
            rows.append((f"{name} turned", "not determined: too little coherence stands out"))
        else:
            rows.append((f"{name} turned", _turns(numbers)))
    return rows


def _group(one: Described) -> tuple[int | None, str]:
    return one.qubit, one.kind


def _stands_out(one: Described, among: int) -> bool:
    return bool(abs(one.value.n) > standing_out(among) * one.value.s)


def _turns(turns: list[Described]) -> str:
    bars = [one.value.s for one in turns]
    if np.isinf(bars).all():
        return _shown(turns[0].value)
    if clear := [one for one in turns if np.isnan(one.value.s) or _stands_out(one, len(turns))]:
        return "; ".join(f"{with_error(one.value)} rad about {one.name[0]}" for one in clear)
    known = [one for one in turns if np.isfinite(one.value.s)]
    limit = max(abs(one.value.n) + 2 * one.value.s for one in known)
    return f"below {limit:.2g} rad about {', '.join(one.name[0] for one in known)}"


def _preparation(result: Any) -> str:
    start = largest_start_errors(result.readout, result.data.num_qubits).max()
    shifts = [
        f"{_SHIFTED[kind]} by {size:.1g}"
        for kind, size in result.preparation_shifts.items()
        if kind in _SHIFTED and size > _LEAST_SHIFT
    ]
    if not shifts:
        return "it cannot move these numbers"
    cause = f"at most {start:.1%} of shots start in 1, which can"
    if result.readout is None:
        cause = f"if {start:.0%} of shots start in 1, that can"
    return f"{cause} move {', '.join(shifts)}"


def _next_step(result: Any, errors: list[Described]) -> list[tuple[str, str]]:
    if result.warnings:
        return [("Next step", "Read the warnings before you use these numbers.")]
    if result.target is None or np.isnan(result.process_fidelity.s):
        return []
    costs = _costs(result, [one for one in errors if np.isfinite(one.value.s)])
    if max(costs.values()) <= 0:
        return [("Next step", "No single error is resolved. Take more shots to see one.")]
    return [("Next step", _REMEDIES[max(costs, key=costs.__getitem__)])]


def _costs(result: Any, errors: list[Described]) -> dict[str, float]:
    """Return about what each cause adds to the infidelity, as far as that is resolved."""
    ends = scores.ideal_bits(result.target, result.data.dim)
    costs, rest = dict.fromkeys(_REMEDIES, 0.0), 1 - result.process_fidelity
    for one in errors:
        is_reset = one.kind == scores.FLIPS and not ends[one.qubit or 0].any()
        resolved = one.cost.n * _stands_out(one, len(errors))
        costs[_RESET if is_reset else one.kind] += resolved
        if one.kind == scores.ROTATIONS and one.name[0] != "Z" and one.qubit in ends:
            costs[scores.FLIPS] -= resolved  # Such a turn shows among the flips too.
        else:
            rest -= one.cost
    costs[_UNLISTED] = rest.n * (rest.n > standing_out(len(errors) + 1) * rest.s)
    return costs
