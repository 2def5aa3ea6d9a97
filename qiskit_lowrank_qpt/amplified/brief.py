"""The short summaries: of one gate, and of a gate set."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..inference.result import block, with_error, with_std
from ..inference.shares import Rows, Share, pauli_shares, rotation_shares, share_rows
from ..inference.terms import CLEAR, bounded, upper_bound
from ..support.checks import Array
from ..support.significance import standing_out
from . import summary
from .budget import decay_parts
from .exact import exact_names
from .gates import is_idle
from .together import entangling_labels
from .undetermined import is_buried

_SHOWN_SHARES, _SHOWN_STEPS = 4, 4
_SHOWN_GATES, _SHOWN_AXES, _LISTED = 8, 3, 6
_PARTS = {
    "relaxation": "relaxation (T1) of {}",
    "heating": "heating of {}",
    "dephasing": "dephasing of {}",
    "slow_infidelity": "slow noise: angles that change from shot to shot",
    "leakage": "leakage out of the qubits' levels",
    "other_total": "other random errors, such as depolarising",
}


def gate_rows(gate: Any) -> Rows:
    """Return the answer, the main errors and the next step of a `GateReconstruction`."""
    numbers, qubits = gate.numbers[gate.label], gate._qubit_names
    if not summary.is_determined(numbers):
        return summary.error_rows(numbers, qubits)
    times = summary.time_rows(gate._rates, qubits) * is_idle(gate.targets[gate.label])
    infidelity = with_std(*numbers["infidelity"])
    return [
        ("Process fidelity", with_error(gate.process_fidelity)),
        ("Process infidelity", f"{with_error(infidelity)}, apart from preparation and readout"),
        *times,
        *share_rows(main_errors(numbers, qubits), infidelity.n, _SHOWN_SHARES - len(times)),
        *block("Next step", gate._next_steps()[:_SHOWN_STEPS]),
    ]


def main_errors(numbers: Mapping[str, Array], qubits: Sequence[str]) -> list[Share]:
    """Return the parts of a gate's infidelity that stand out."""
    parts = decay_parts(numbers, qubits)
    clear = [part for part in parts if part.size > standing_out(1) * part.error]
    found = [
        Share(f"{_words(part)}, costing {with_error(with_std(part.size, part.error))}", part.size)
        for part in clear
    ]
    if "other_total" not in {part.name for part in clear}:
        found += pauli_shares(numbers["other_errors"], qubits)
    return [*rotation_shares(numbers, qubits), *found]


def gate_set_rows(result: Any) -> Rows:
    """Return what the sequences resolve of a `GateSetReconstruction`, with a line for each gate."""
    numbers, uses = result.numbers, result.data.uses()
    merged = [label for label in numbers if _is_merged(result, label)]
    own = sorted(numbers.keys() - merged, key=lambda one: (-numbers[one]["infidelity"][0], one))
    rows = together_rows(result)
    rows += [(label, _gate_line(result, label)) for label in own[:_SHOWN_GATES]]
    if others := own[_SHOWN_GATES:]:
        rows.append(("Better gates", _listed(others)))
    steps = ["Read the warnings before you use these numbers."] * bool(result.warnings)
    if merged:
        rows.append(("Not told apart", _listed(sorted(merged, key=lambda one: -uses[one].sum()))))
        steps.append("To tell those gates apart, add sequences that repeat each one by itself.")
        steps.append("Longer sequences of this kind will not help.")
    return [*rows, *exact_rows(result), *block("Next step", steps)]


def together_rows(result: Any) -> Rows:
    """Return the lines for the errors that belong to several gates."""
    rows, entangling = [], entangling_labels(result.targets)
    if result.mean_error is not None and len(result.numbers) > 1:
        name, what = "Error per gate", "on average over the gates as they were used"
        if entangling:
            name, what = "Error per two-qubit gate", "with its share of the other gates"
        rows.append((name, f"process infidelity {bounded(result.mean_error)}, {what}"))
    leaking = [own["layer_leakage"] for own in result.numbers.values() if "layer_leakage" in own]
    if leaking and leaking[0][0] > CLEAR * leaking[0][1]:
        rows.append(
            ("Leakage in that", f"{bounded(with_std(*leaking[0]))} for each two-qubit gate")
        )
    axes = result.axis_errors
    clear = [pair for pair, one in axes.items() if abs(one.n) > standing_out(len(axes)) * one.s]
    lines = [
        f"those of {' and '.join(pair)} are "
        f"{with_error(with_std(abs(axes[pair].n), axes[pair].s))} "
        f"rad too {'far apart' if axes[pair].n > 0 else 'close'}"
        for pair in sorted(clear, key=lambda pair: -abs(axes[pair].n))
    ]
    return rows + block("Rotation axes", lines[:_SHOWN_AXES])


def exact_rows(result: Any) -> Rows:
    """Return the lines that say which gates were given no error of their own."""
    exact, shared = exact_names(result.data)
    rows = [("Taken as exact", _listed(exact))] * bool(exact)
    return rows + [("One error for all angles", _listed(shared))] * bool(shared)


def _words(part: Any) -> str:
    return _PARTS[part.name].format(part.title.partition(", ")[2])


def _is_merged(result: Any, label: str) -> bool:
    """Return whether a gate's error is hidden among those of the gates that it is used with."""
    value, error = result.numbers[label]["infidelity"]
    return value <= CLEAR * error and is_buried(result.data, result.numbers, label)


def _gate_line(result: Any, label: str) -> str:
    numbers = result.numbers[label]
    if not summary.is_determined(numbers):
        return "not determined by these counts"
    infidelity = with_std(*numbers["infidelity"])
    if infidelity.n < infidelity.s:
        return f"infidelity {upper_bound(infidelity)}"
    errors = main_errors(numbers, result._qubit_names)
    largest = max(errors, key=lambda one: one.size, default=None)
    of_it = f"; {min(largest.size / infidelity.n, 1):.0%} is {largest.text}" if largest else ""
    return f"infidelity {with_error(infidelity)}{of_it}"


def _listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _LISTED} more" * (len(labels) > _LISTED)
    return ", ".join(labels[:_LISTED]) + more
