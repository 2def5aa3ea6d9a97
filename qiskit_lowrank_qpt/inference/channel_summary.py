"""The lines of the summary of a fitted channel."""

from typing import Any

import numpy as np

from ..models.readings import readings
from ..operators.distances import as_unitary, trace_distance
from ..support import remedies
from ..support.notices import advice
from ..support.significance import standing_out
from .result import GAP, block, with_error, with_std
from .shares import pauli_shares, rotation_shares, share_rows
from .terms import CLEAR, bounded, coherent_part, coherent_row, recalibration, term_rows

_SHOWN_TERMS, _SHOWN_WEIGHTS, _SHOWN_ROWS = 3, 4, 12
_SHOWN_SHARES = 4
# A smaller depolarising weight only keeps the probabilities above zero.
_LEAST_NAMED = 1e-4
_FIDELITY_METHODS = {
    "cross-fitted": "unbiased: each setting is compared with a fit that did not see it",
    "complete": "unbiased: all settings were measured, so the bar is shot noise",
    "bootstrap": "from the fitted channel; the bar is a bootstrap, widened for the rank's bias",
    "fit": "from the fitted channel, without an error bar; too low a rank biases it",
    "bounded": "the middle of the range that the settings allow, which the bar covers",
    "undetermined": "not determined by these settings",
}


def brief_rows(result: Any) -> list[tuple[str, str]]:
    """Return the answer, the main errors and the next step of a `Reconstruction`."""
    rows = [("Process fidelity", "no target was given"), ("Kraus weights", _weights(result))]
    if result.fidelity_method == "undetermined":
        rows = [("Process fidelity", _FIDELITY_METHODS["undetermined"])]
    elif result.process_fidelity is not None:
        rows = [
            ("Process fidelity", with_error(result.process_fidelity)),
            ("Average gate fidelity", with_error(result.average_gate_fidelity)),
        ]
    rows += [*_resets(result), *_loss(result), *_shares(result._lossless), *_set_aside(result)]
    counted = hasattr(result.data, "counts")
    return [
        *rows,
        *_next_step(result),
        *[result._readout_row()] * (counted and not result.mitigated),
    ]


def _shares(result: Any) -> list[tuple[str, str]]:
    if result.target is None or as_unitary(result.target) is None or not result.errors:
        return []
    if not (qubits := result._qubit_names):
        return [coherent_row(result._budget)]
    shares = rotation_shares(result._budget, qubits)
    shares += pauli_shares(result._budget["pauli_errors"], qubits)
    return share_rows(shares, 1 - result.process_fidelity.n, _SHOWN_SHARES)


def _resets(result: Any) -> list[tuple[str, str]]:
    return [
        (f"{result._qubit_name(qubit).capitalize()} left in 1", bounded(chance))
        for qubit, chance in result.reset_errors.items()
    ]


def summary_rows(result: Any) -> list[tuple[str, str]]:
    """Return all lines for a `Reconstruction`, as names and values."""
    rows, estimator = [("Process fidelity", "no target was given")], []
    if result.process_fidelity is not None:
        rows = [
            ("Process fidelity", with_error(result.process_fidelity)),
            ("Average gate fidelity", with_error(result.average_gate_fidelity)),
        ]
        text = _FIDELITY_METHODS[result.fidelity_method or "fit"]
        estimator = [("Estimator", text if result.mitigated else text.removeprefix("unbiased: "))]
    chosen = ", chosen from the data" * bool(result.rank_scores)
    beside = " and depolarising noise" * (result.channel.depolarizing > _LEAST_NAMED)
    known = f"about {result.channel_error:.2g} in trace distance" if result.errors else None
    rows += [
        *_resets(result),
        *_loss(result),
        *_budget(result._lossless),
        *_set_aside(result),
        *_next_step(result),
        GAP,
        *estimator,
        ("Data", _data(result.data)),
        result._readout_row(),
        ("Rank", f"{result.rank} Kraus operator{'s' * (result.rank > 1)}{beside}{chosen}"),
        ("Kraus weights", _weights(result)),
        *([("Channel known to", known)] if known else []),
        *_goodness(result.goodness_of_fit),
    ]
    return rows


def _set_aside(result: Any) -> list[tuple[str, str]]:
    if result.corruption is None:
        return []
    data, rows = result.data, result.corruption.rows
    lines = [f"{len(rows)} of {len(data)}" + " (settings are numbered from 0)" * bool(len(rows))]
    labels = getattr(data, "preparations", None), getattr(data, "measurements", None)
    if labels[0] is None or labels[1] is None:
        lines += [", ".join(map(str, rows[:_SHOWN_ROWS]))] * bool(len(rows))
    else:
        for row in rows[:_SHOWN_ROWS]:
            prepared, measured = (" ".join(one[row]) for one in (labels[0], labels[1]))
            order = " (qubit 0 first)" * bool(data.dim > 2 and row == rows[0])
            lines.append(f"{row}: prepared {prepared}, measured {measured}{order}")
    return block("Rows set aside", lines + ["..."] * (len(rows) > _SHOWN_ROWS))


def differs_from_target(result: Any) -> bool | None:
    """Return whether the channel is clearly further from the target than from the truth."""
    if result.target is None or not result.errors:
        return None
    return bool(trace_distance(_comparable(result), result.target) > CLEAR * result.channel_error)


def _comparable(result: Any) -> Any:
    """Return the channel, but without a loss whose size is unknown."""
    return result.channel.lossless if result.mean_loss is None else result.channel


def _loss(result: Any) -> list[tuple[str, str]]:
    if not (inputs := list(result.transmissions.items())):
        return []
    rows = [("Mean loss", "unknown, so the fidelity is that of the map scaled to lose nothing")]
    if result.mean_loss is not None:
        rows = [("Mean loss", f"{bounded(result.mean_loss)}, which the fidelity counts as error")]
        if result.fidelity_given_survival is not None:
            rows.append(("Fidelity given survival", with_error(result.fidelity_given_survival)))
    (_, worst), (_, best) = inputs[0], inputs[-1]
    if best.n - worst.n < standing_out(len(inputs)) * np.hypot(best.s, worst.s):
        return [*rows, ("Survival", "no input is resolved to lose more than another")]
    unit = "Survival" if result.mean_loss is not None else "Relative survival"
    for kind, shown in ("lowest", inputs[:_SHOWN_TERMS]), ("highest", inputs[-1:]):
        text = "; ".join(f"{name}: {with_error(value)}" for name, value in shown)
        rows.append((f"{unit}, {kind}", text))
    return rows


def _data(data: Any) -> str:
    size = f"dimension {data.dim}"
    if data.num_qubits is not None:
        size = f"{data.num_qubits} qubit{'s' if data.num_qubits > 1 else ''}"
    return f"{size}, {readings(data).describe()}"


def _weights(result: Any) -> str:
    values = np.append(result.channel.weights, result.channel.depolarizing)
    errors = result.errors.get("weights", np.full(len(values), np.nan))
    *own, white = (bounded(with_std(*pair)) for pair in zip(values, errors, strict=True))
    more = ", ..." if len(own) > _SHOWN_WEIGHTS else ""
    bare = "" if result.errors else " (no error bars)"
    return f"{', '.join(own[:_SHOWN_WEIGHTS])}{more}; depolarising {white}{bare}"


def _goodness(goodness: Any) -> list[tuple[str, str]]:
    if goodness is None:
        return []
    rows = [("Misfit", goodness.describe())]
    if goodness.held_out_kl is not None:
        noise = goodness.shot_noise_kl
        floor = "" if noise is None else f"; shot noise alone gives {noise:.2g}"
        text = f"{goodness.held_out_kl:.2g} on counts that the fit did not see{floor}"
        rows.append(("KL divergence", text))
    return rows


def _next_step(result: Any) -> list[tuple[str, str]]:
    own = result._lossless
    unitary = own.target is not None and as_unitary(own.target) is not None
    if result.warnings:
        lines = ["Read the warnings before you use these numbers."]
    elif not result.errors or not unitary:
        return []
    elif result.mean_loss is not None and 2 * result.mean_loss.n > 1 - result.process_fidelity.n:
        lines = ["Reduce the loss, which is most of the error."]
    elif coherent_part(own._budget):
        lines = [recalibration(own._budget)]
    elif differs_from_target(result) is False and not result.transmissions:
        which = "it" if result.channel.dim <= 8 else "its gates"
        lines = [
            "These counts give the fidelity, but resolve no single error.",
            advice("For that, measure {} with {}.", which, remedies.AMPLIFIED),
        ]
    else:
        lines = ["No rotation is resolved, so a recalibration is unlikely to help."]
    return block("Next step", lines)


def _budget(result: Any) -> list[tuple[str, str]]:
    if result.target is None or as_unitary(result.target) is None:
        return []
    if not result.errors:
        return [("Error budget", "not resolved without error bars")]
    numbers = result._budget
    rows = [coherent_row(numbers)]
    if result.channel.num_qubits is not None:
        rows += term_rows("Rotation", numbers["rotations"], " rad", _SHOWN_TERMS)
        ceiling = 1 - result.process_fidelity.n + CLEAR * result.process_fidelity.s
        rows += term_rows("Pauli error", numbers["pauli_errors"], "", _SHOWN_TERMS, ceiling)
    return [
        *rows,
        ("Unitarity", with_error(with_std(*numbers["unitarity"])) + " (1 without decoherence)"),
    ]
