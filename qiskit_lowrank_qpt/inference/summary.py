"""A result in words."""

import html
import math
import textwrap
from typing import TYPE_CHECKING, Any

from ..data.process_data import ProcessData
from ..operators.distances import as_unitary

if TYPE_CHECKING:
    from .reconstruction import Reconstruction

_WIDTH = 100
_SHOWN_TERMS, _SHOWN_ROWS = 3, 12
_FIDELITY_METHODS = {
    "cross-fitted": "unbiased: cross-fitted over the sampled settings",
    "complete": "unbiased: a complete design, so the bar is shot noise",
    "bootstrap": "the fit's own; the bar is a bootstrap, widened by any bias seen from the rank",
    "fit": "the fit's own, without an error bar; too low a rank biases it",
    "bounded": "the middle of the range that the settings allow, which the bar covers",
    "undetermined": "not determined by these settings",
}


def summary_rows(result: "Reconstruction") -> list[tuple[str, str]]:
    """Return the lines of a summary, as names and values."""
    rows = [("Process fidelity", "no target was given")]
    if result.process_fidelity is not None:
        rows = [
            ("Process fidelity", with_error(result.process_fidelity)),
            ("Average gate fidelity", with_error(result.average_gate_fidelity)),
            ("Estimator", _FIDELITY_METHODS[result.fidelity_method or "fit"]),
        ]
    weights = ", ".join(f"{weight:.4f}" for weight in result.channel.weights[:6])
    more = ", ..." if result.rank > 6 else ""
    chosen = f", chosen from {len(result.rank_scores)} tried" if result.rank_scores else ""
    rows += [
        ("Data", _data(result)),
        ("Readout", "mitigated" if result.mitigated else "not mitigated"),
        ("Rank", f"{result.rank}{chosen}"),
        ("Kraus weights", f"{weights}{more}; white part {result.channel.depolarizing:.4f}"),
        *_goodness(result),
        *_budget(result),
    ]
    if result.corruption is not None:
        named = ", ".join(map(str, result.corruption.rows[:_SHOWN_ROWS]))
        rest = ", ..." if len(result.corruption.rows) > _SHOWN_ROWS else ""
        listed = f": {named}{rest}" if named else ""
        rows.append(("Rows set aside", f"{len(result.corruption.rows)}{listed}"))
    return rows


def with_error(number: Any) -> str:
    """Return a ufloat with two digits of its error bar, and at most seven decimals."""
    if not math.isfinite(number.std_dev):
        return f"{number.nominal_value:.4f}"
    decimals = min(max(1 - math.floor(math.log10(max(number.std_dev, 1e-300))), 0), 7)
    return f"{number.nominal_value:.{decimals}f} +/- {number.std_dev:.{decimals}f}"


def text_summary(result: "Reconstruction") -> str:
    """Return the summary as plain text."""
    return as_text(summary_rows(result), result.warnings)


def html_summary(result: "Reconstruction") -> str:
    """Return the summary as a fragment of HTML."""
    return as_html(summary_rows(result), result.warnings)


def as_text(rows: list[tuple[str, str]], warnings: tuple[str, ...]) -> str:
    """Lay out names and values in two columns, with the warnings below."""
    width = max(len(name) for name, _ in rows) + 2
    lines = [f"{name:<{width}}{value}" for name, value in rows]
    for warning in warnings:
        lines += ["", textwrap.fill(f"Warning: {warning}", _WIDTH, subsequent_indent="  ")]
    return "\n".join(lines)


def as_html(rows: list[tuple[str, str]], warnings: tuple[str, ...]) -> str:
    """Lay out names and values as a table, with the warnings above."""
    notes = "".join(
        '<p style="border-left:4px solid #d55e00;padding-left:.6em">'
        f"<b>Warning:</b> {html.escape(warning)}</p>"
        for warning in warnings
    )
    cells = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left">{html.escape(value).replace("+/-", "&plusmn;")}</td></tr>'
        for name, value in rows
    )
    return f"{notes}<table>{cells}</table>"


def _data(result: "Reconstruction") -> str:
    data = result.data
    size = f"dimension {data.dim}"
    if data.num_qubits is not None:
        size = f"{data.num_qubits} qubit{'s' if data.num_qubits > 1 else ''}"
    if not isinstance(data, ProcessData):
        return f"{size}, {len(data)} expectation values"
    shots = f"{data.shots.sum():,.0f} shots" if data.has_shots else "weights without shots"
    return f"{size}, {len(data)} settings, {shots}"


def _goodness(result: "Reconstruction") -> list[tuple[str, str]]:
    goodness = result.goodness_of_fit
    if goodness is None:
        return []
    if goodness.ratio is None:
        rows = [("Misfit", f"KL {goodness.kl:.2g}; error bars come from this scatter")]
    else:
        rows = [("Misfit", f"{goodness.ratio:.2f} times shot noise")]
    if goodness.held_out_kl is not None:
        noise = goodness.shot_noise_kl
        floor = "" if noise is None else f" (shot noise alone: {noise:.2g})"
        rows.append(("Held-out KL", f"{goodness.held_out_kl:.2g}{floor}"))
    return rows


def _budget(result: "Reconstruction") -> list[tuple[str, str]]:
    if result.target is None or as_unitary(result.target) is None:
        return []
    if result.fidelity_method == "undetermined":
        return []
    budget = result.error_budget(_SHOWN_TERMS)
    share = f"{budget.coherent_infidelity:.2g}, or {budget.coherent_fraction:.0%} of the infidelity"
    rows = [("Coherent error", share), ("Unitarity of the fit", f"{budget.unitarity:.4f}")]
    if budget.rotations:
        angles = (f"{label} {angle:+.4f}" for label, angle in budget.rotations.items())
        errors = (f"{label} {chance:.4f}" for label, chance in budget.pauli_errors.items())
        rows += [("Largest rotations", ", ".join(angles) + " rad")]
        unresolved = "none is resolved from the white part"
        rows += [("Largest Pauli errors", ", ".join(errors) if result.rank > 1 else unresolved)]
    return rows
