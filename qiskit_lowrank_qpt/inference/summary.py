"""A `Reconstruction` in words."""

from typing import Any

from ..models.readings import readings
from ..operators.distances import as_unitary
from ..support.numbers import with_error

_SHOWN_TERMS, _SHOWN_ROWS = 3, 12
_FIDELITY_METHODS = {
    "cross-fitted": "unbiased: cross-fitted over the sampled settings",
    "complete": "unbiased: a complete design, so the bar is shot noise",
    "bootstrap": "the fit's own; the bar is a bootstrap, widened by any bias seen from the rank",
    "fit": "the fit's own, without an error bar; too low a rank biases it",
    "bounded": "the middle of the range that the settings allow, which the bar covers",
    "undetermined": "not determined by these settings",
}


def summary_rows(result: Any) -> list[tuple[str, str]]:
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


def _data(result: Any) -> str:
    data = result.data
    size = f"dimension {data.dim}"
    if data.num_qubits is not None:
        size = f"{data.num_qubits} qubit{'s' if data.num_qubits > 1 else ''}"
    return f"{size}, {readings(data).describe()}"


def _goodness(result: Any) -> list[tuple[str, str]]:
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


def _budget(result: Any) -> list[tuple[str, str]]:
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
