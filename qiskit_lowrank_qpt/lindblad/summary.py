"""The lines of the summary of a fitted generator."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from uncertainties import UFloat

from ..data.time_series import common_step
from ..inference.result import GAP, with_error, with_std
from ..inference.terms import CLEAR, bounded, by_label, resolved, upper_limit
from ..operators.paulis import with_sparse_labels
from ..support import remedies
from ..support.notices import advice
from ..support.significance import standing_out
from .measured import phase_times
from .quantities import ground_detunings

_SHOWN_TERMS, _SHOWN_JUMPS, _SHOWN_JUMP_TERMS = 12, 8, 3
# A term of a jump is named where it is at least this part of the largest.
_VISIBLE = 0.3
# Two jumps may come out mixed while their rates lie within this many error bars of each other.
_MIXED = 4.0


def summary_rows(result: Any) -> list[tuple[str, str]]:
    """Return the lines for a `LindbladReconstruction`, as names and values."""
    generator, rows = result.lindbladian, []
    unit = _unit(result)
    if generator.num_qubits is not None and (result.rank or result._is_partial):
        for qubit, (t1, t2) in enumerate(zip(result.t1, result.t2, strict=True)):
            lifetimes = f"T1 {_lifetime(t1, unit)}, T2 {_lifetime(t2, unit)}"
            rows.append((result._qubit_name(qubit).capitalize(), lifetimes))
    if result._is_partial:
        rows += _partial_rows(result)
    elif generator.num_qubits is None:
        rows.append(("Hamiltonian", f"highest angular frequency {generator.bandwidth:.4g}"))
        rows += _jump_rows(result)
    else:
        rows += _detuning_rows(result) + _hamiltonian_rows(result) + _jump_rows(result)
    qubits = result._places(result)
    rows = [(with_sparse_labels(a, qubits), with_sparse_labels(b, qubits)) for a, b in rows]
    times, counts = result.data.positive_times, result.data.process_data
    if result.process_fidelity is not None:
        fidelity = with_error(result.process_fidelity)
        span = "one step" if times[0] == result.data.step else f"{times[0]:.4g}{unit}"
        rows.insert(0, ("Process fidelity", f"{fidelity} after {span}"))
    if result.step_fidelity is not None and times[0] != result.data.step:
        rows.insert(0, ("Fidelity of one step", with_error(result.step_fidelity)))
    if result.mean_loss is not None:
        span = "in each step" if result.data.step else f"within {times[0]:.4g}{unit}"
        span += ", counted as error" * (result.process_fidelity is not None)
        rows.append(("Lost or leaked", f"{_number(result.mean_loss)} {span}"))
    if result.time_offset is not None:
        rows.append(("Time offset", f"{_number(result.time_offset)}{unit}, added to every time"))
    readout = result._readout_row()
    if result._calibrated_at_zero and not result.data.mitigated:
        readout = ("Readout", "calibrated, with the preparation, by the rows at time 0")
    if result.idle and result.readout is None and not result.data.mitigated:
        readout = ("Readout", "fitted, as the amplitude and the offset of the curves")
    shots = f"{counts.shots.sum():,.0f} shots" if counts.has_shots else "weights without shots"
    return [
        *rows,
        *[("Next step", "Read the warnings before you use these numbers.")] * bool(result.warnings),
        GAP,
        ("Data", f"{len(counts)} circuits, {shots}"),
        (
            "Times",
            f"{len(times)} from {times[0]:.4g} to {times[-1]:.4g}{unit}",
        ),
        *_alias_rows(result),
        readout,
        ("Misfit", result.goodness_of_fit.describe()),
    ]


def _alias_rows(result: Any) -> list[tuple[str, str]]:
    times = phase_times(result.data) if result.idle else result.data.positive_times
    if not times.size:
        return []
    if result.data.step:
        taken = "slowest" if result.target is None else "nearest to the target's"
        return [("Branch", f"whole turns in a step do not show; this Hamiltonian is the {taken}")]
    limit = f"{np.pi / common_step(times):.3g} rad {result._per_time}"
    return [("Aliasing", f"frequencies above {limit} could pass for lower ones")]


def _partial_rows(result: Any) -> list[tuple[str, str]]:
    """Return the terms and rates that are measured, and name the rest."""
    rows, per_time = [], result._per_time

    def signed(text: str, kind: str, at: int) -> str:
        return text + ", sign not measured" * (at in result.unsigned.get(kind, ()))

    detunings = ground_detunings(result.lindbladian)
    for qubit, error in enumerate(result.errors["detuning"] if result.idle else ()):
        text, cycles = "not measured", with_std(detunings[qubit], error) / np.pi
        if not math.isinf(error):
            in_khz = result.data.unit == "us"
            text = (
                f"{_number(1e3 * cycles)} kHz" if in_khz else f"{_number(cycles)} cycles {per_time}"
            )
            text += ", with the others in 0" * (len(detunings) > 1)
        rows.append((f"Detuning, {result._qubit_name(qubit)}", signed(text, "detuning", qubit)))
    terms = list(enumerate(result.coefficients.items()))
    measured = [(at, label, term) for at, (label, term) in terms if not math.isinf(term.s)]
    measured.sort(key=lambda one: -abs(one[2].n))
    for at, label, term in measured[:_SHOWN_TERMS]:
        text = f"{_number(term)} rad {per_time}"
        rows.append((f"Hamiltonian {label}", signed(text, "hamiltonian", at)))
    if measured[_SHOWN_TERMS:]:
        limit = max(abs(term.n) + CLEAR * term.s for *_, term in measured[_SHOWN_TERMS:])
        rows.append(("Other measured terms", f"each below {limit:.2g} rad {per_time}"))
    missing = ["the fidelity"] * (result.process_fidelity is None)
    if labels := [label for _, (label, term) in terms if math.isinf(term.s)]:
        named = ", ".join(labels) if len(labels) <= _SHOWN_JUMPS else f"{len(labels)} terms"
        missing.append(f"{named} of the Hamiltonian" if measured else "the Hamiltonian")
    if math.isinf(error := result.errors["total"][0]):
        missing.append("the sum of the rates")
    else:
        total = with_std(result.lindbladian.rates.sum(), error)
        rows.append(("Sum of the rates", f"{_number(total)} {per_time}"))
    rows.append(("Not measured", "; ".join([*missing, "the form of the jumps"])))
    if result.idle:
        rows.append(("Assumed", "no drive, and each qubit relaxes and dephases by itself"))
    return rows


def _detuning_rows(result: Any) -> list[tuple[str, str]]:
    """Return each qubit's Z term as a frequency, where the qubits were meant to be idle."""
    size, target = result.lindbladian.num_qubits or 0, result.target
    if result.data.unit != "us" or target is None or target.bandwidth > 0:
        return []
    rows = []
    for qubit in range(size):
        term = 1e3 / np.pi * result.coefficients["I" * (size - 1 - qubit) + "Z" + "I" * qubit]
        text = _number(term)
        if abs(term.n) < standing_out(4**size - 1) * term.s:
            text = f"not resolved: below {abs(term.n) + CLEAR * term.s:.2g}"
        rows.append((f"Detuning, {result._qubit_name(qubit)}", f"{text} kHz"))
    return rows


def _hamiltonian_rows(result: Any) -> list[tuple[str, str]]:
    values = list(result.lindbladian.pauli_coefficients().values())
    terms = np.stack([values, result.errors["hamiltonian"]])
    if np.isnan(terms[1]).any():
        largest = by_label(terms, _SHOWN_TERMS).items()
        return [(f"Hamiltonian {label}", f"{one.n:.4g} (no error bar)") for label, one in largest]
    clear = resolved(terms, _SHOWN_TERMS)
    rows = [
        (f"Hamiltonian {label}", f"{_number(value)} rad {result._per_time}")
        for label, value in clear.items()
    ]
    if limit := upper_limit(terms, _SHOWN_TERMS):
        name, opening = ("Other terms", "") if rows else ("Hamiltonian", "not resolved: ")
        rows.append((name, f"{opening}each below {limit:.2g} rad {result._per_time}"))
    return rows


def _jump_rows(result: Any) -> list[tuple[str, str]]:
    generator, rates = result.lindbladian, result.rates
    forms = [""] * result.rank
    if generator.num_qubits is not None:
        forms = [f", mostly {_jump_form(terms)}" for terms in generator.jump_coefficients()]
    clear = [at for at, rate in enumerate(rates) if not rate.n < CLEAR * rate.s][:_SHOWN_JUMPS]
    rows = [
        (f"Jump {at + 1}", f"rate {_number(rates[at])} {result._per_time}{forms[at]}")
        for at in clear
    ]
    if any(
        a.n - b.n < _MIXED * math.hypot(a.s, b.s) for a, b in pairwise(rates[at] for at in clear)
    ):
        rows.append(("", "Jumps of nearly equal rates come out mixed. T1 and T2 are not affected."))
    if others := [one.n + CLEAR * one.s for at, one in enumerate(rates) if at not in clear]:
        rows.append(("Other jumps", f"{len(others)}, each with a rate below {max(others):.2g}"))
    if "total" in result.errors:
        total = with_std(generator.rates.sum(), result.errors["total"][0])
        rows.append(
            (
                "Sum of the rates",
                f"{(_number if result.rank else bounded)(total)} {result._per_time}",
            )
        )
        if result.data.step and total.n < CLEAR * total.s:
            text = advice("No decay is resolved. Use longer times, or {}.", remedies.AMPLIFIED)
            rows.append(("", text))
    return [("Jump operators", str(result.rank)), *rows]


def _number(value: UFloat) -> str:
    if not (math.isfinite(value.n) and math.isfinite(value.s)):
        return f"{value.n:.4g}"
    return f"{value:.2u}".replace("+/-", " +/- ")


def known_lifetimes(result: Any) -> list[tuple[str, str]]:
    """Return the name and the text of each T1 and T2 that is measured."""
    unit = _unit(result)
    return [
        (f"{name} of {result._qubit_name(qubit)}", _lifetime(time, unit))
        for name, times in (("T1", result.t1), ("T2", result.t2))
        for qubit, time in enumerate(times)
        if not math.isinf(time.s)
    ]


def _unit(result: Any) -> str:
    return f" {result.data.unit}" if result.data.unit else " steps" * (result.data.step == 1)


def _lifetime(value: UFloat, unit: str) -> str:
    """Return a lifetime, or its lower bound where its rate is within two error bars of zero."""
    if math.isinf(value.s):
        return "not measured"
    if 2 * value.s > value.n:
        return f"above {value.n / (1 + 2 * value.s / value.n):.2g}{unit}"
    return _number(value) + unit


def _jump_form(terms: dict[str, complex]) -> str:
    """Return the largest terms of a jump, each with the nearest of four phases: ``IX + i IY``."""
    first, *others = sorted(terms, key=lambda label: -abs(terms[label]))[:_SHOWN_JUMP_TERMS]
    ratios = {label: terms[label] / terms[first] for label in others}
    signs = (" + ", " + i ", " - ", " - i ")
    return first + "".join(
        signs[round(np.angle(ratio) / (np.pi / 2)) % 4] + label
        for label, ratio in ratios.items()
        if abs(ratio) > _VISIBLE
    )
