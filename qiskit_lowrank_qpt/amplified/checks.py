"""What can be wrong with a fitted gate set, in sentences with a remedy. Each kind is said once."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..inference.diagnostics import not_converged
from ..inference.goodness import large_misfit
from ..inference.result import with_error, with_std
from ..inference.terms import CLEAR
from ..operators.paulis import pauli_label
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice, notices
from ..support.significance import standing_out
from .blocks.block import Numbers
from .blocks.drift import Angle, Drift
from .data import GATE, PULSE, SequenceData, lengths
from .gates import is_idle
from .probes import leaking_qubits, unexplained_error
from .refine import GateSetFit
from .undetermined import is_buried, open_gates

# Beyond this infidelity, the error is no longer small beside the gate, and a search may go astray.
_FAR = 0.15
# No slow noise or crosstalk leaves this much error in each gate unexplained.
_ASTRAY = 0.08
# Half as much is enough, where the fit has also gone far from its target, if only by Z phases.
_ASTRAY_AND_FAR = _ASTRAY / 2
# The ladder is too short if its longest sequence loses less than this share of its signal.
_LITTLE_DECAY = 0.05
# That is reported only if the infidelity's relative error is above this.
_ROUGH = 0.2
# The ladder is too long if the gate's median sequence lasts this many lifetimes.
_LIFETIMES = 3.0
# With fewer shots in the median sequence, a misfit may be the search's fault.
_FEW_SHOTS = 100
# Once drift is certain, a further angle that stands out is named from this share of the first
# one's change. Less may be what the model's approximation leaves of that change.
_BESIDE = 0.25
# So few distinct totals were chosen, and are not what some loss has left.
_CHOSEN_TOTALS = 8
_LISTED = 6
_REMEDY = "Check the targets, and add short sequences, from which the search starts."


def warnings_of(
    data: SequenceData, fit: GateSetFit, numbers: Numbers, chances: Array
) -> tuple[Notice, ...]:
    """Return the warnings of a fit, given its ``numbers`` and the ``chances`` of its ends."""
    found = [
        _no_gate_fits(data, fit, numbers) or _far_from_target(fit, numbers),
        _inverted_ends(chances),
    ]
    if not any(found):  # Otherwise, these would only repeat that the fit has failed.
        opened = open_gates(fit)
        studied = {label: numbers[label] for label in numbers if label not in (PULSE, *opened)}
        found += [_left_open(opened), _too_long(data, studied), _too_short(data, studied)]
        found += [_drift(data, fit, numbers), _leakage(data, fit) or _shots_missing(data)]
        found.append(_misfit(data, fit))
    return notices([*found, not_converged(fit.converged, _REMEDY)])


def _misfit(data: SequenceData, fit: GateSetFit) -> Notice | None:
    """Warn where the model does not explain the counts."""
    if (size := large_misfit(fit.goodness, data.dim)) is None:
        return None
    if (shots := np.median(data.shots)) < _FEW_SHOTS:
        return Notice(
            "too-few-shots",
            f"The fit does not explain the counts: {size}. With only {shots:.0f} shots a sequence, "
            "its search may have lost its way, so do not trust it. Take "
            f"{_FEW_SHOTS} shots or more, or ask for a finer precision.",
        )
    return Notice(
        "not-markovian",
        f"Fixed errors, slow noise, leakage and drift do not explain the counts: {size}. A further "
        f"error of {unexplained_error(fit):.2g} in each gate would. The usual causes are noise "
        "that changes between circuits, and crosstalk with other qubits. Read the result as an "
        "average. Its error bars follow the scatter between the sequences, and may still be too "
        "narrow.",
    )


def _no_gate_fits(data: SequenceData, fit: GateSetFit, numbers: Numbers) -> Notice | None:
    """Warn where even the shortest sequences contradict the fit, as with a wrong target."""
    is_far = any(own["infidelity"][0] >= _FAR for own in numbers.values())
    size = large_misfit(fit.goodness, data.dim)
    if size is None or unexplained_error(fit) < (_ASTRAY_AND_FAR if is_far else _ASTRAY):
        return None
    return Notice(
        "far-from-target",
        f"No gates near the targets explain the counts: {size}, even in short sequences. Do not "
        "trust the fit. Check each target and the order of its qubits, or measure the gate with "
        f"{remedies.LOW_RANK}.",
        remedies.LOW_RANK,
    )


def _far_from_target(fit: GateSetFit, numbers: Numbers) -> Notice | None:
    """Warn where the error, Z phases aside, is too large for a search from the target."""
    errors = {label: 1 - own["fidelity_up_to_z"][0] for label, own in numbers.items()}
    if not fit.goodness.is_certain:  # A long wait is far from the identity, and rightly so.
        errors = {one: errors[one] for one in errors if not is_idle(fit.model.targets[one])}
    if not (far := [label for label, error in errors.items() if error >= _FAR]):
        return None
    return Notice(
        "far-from-target",
        f"The fit of {_named(far)} has an infidelity of {'up to ' * (len(far) > 1)}"
        f"{max(errors.values()):.2f}, Z phases aside. That is too far from its target for this "
        "method, so the fit may be wrong. Check the target and the order of its qubits, or "
        f"measure the gate with {remedies.LOW_RANK}.",
        remedies.LOW_RANK,
    )


def _inverted_ends(chances: Array) -> Notice | None:
    """Warn where a qubit's start or readout is wrong about as often as it is right."""
    contrasts = (1 - 2 * chances[:, 0]) * (1 - chances[:, 1] - chances[:, 2])
    if contrasts.min() > _FAR:
        return None
    return Notice(
        "ends-inverted",
        f"Qubit {contrasts.argmin()} starts or reads wrong about as often as right or more so, and "
        "the fit cannot be trusted. Check which column or bit stands for which outcome, and the "
        "qubit's readout.",
    )


def _too_long(data: SequenceData, numbers: Numbers) -> Notice | None:
    """Warn where most sequences repeat a gate so often that they have lost their signal."""
    uses = data.uses()
    middles = {label: np.median(uses[label][uses[label] > 0]) for label in numbers}
    decays = {label: _decay(own) for label, own in numbers.items()}
    if not (spent := [one for one in numbers if decays[one] * middles[one] > _LIFETIMES]):
        return None
    return Notice(
        "ladder-too-long",
        f"The sequences are too long for {_named(spent)}: half of them have "
        f"{min(map(middles.__getitem__, spent)):.0f} uses or more, and have lost their signal. "
        f"Measure again with at most {max(round(1 / max(decays.values())), 1)} repetitions ("
        f"{remedies.MAX_REPETITIONS}) for narrower error bars.",
        remedies.MAX_REPETITIONS,
    )


def _decay(numbers: Mapping[str, Array]) -> float:
    """Return the infidelity that no rotation causes. It is that of the Pauli rates and leakage."""
    return float(numbers["pauli_errors"][0].sum() + numbers.get("leakage", [0.0])[0])


def _too_short(data: SequenceData, numbers: Numbers) -> Notice | None:
    """Warn where the sequences repeat a gate too seldom to resolve its error."""
    longest, limits = 0.0, {}
    for label, own in numbers.items():
        (infidelity, error), most = own["infidelity"], data.uses()[label].max()
        is_rough = infidelity * most <= _LITTLE_DECAY and error >= _ROUGH * infidelity
        if is_rough and not is_buried(data, numbers, label):
            longest, limits[label] = max(longest, most), infidelity + CLEAR * error
    if not limits:
        return None
    return Notice(
        "ladder-too-short",
        f"The sequences are too short to resolve the error of {_named(limits)}, whose infidelity "
        f"is below {max(limits.values()):.2g}: they have at most {longest:.0f} uses. Measure again "
        f"with at least {4 * longest:.0f} repetitions ({remedies.MAX_REPETITIONS}).",
        remedies.MAX_REPETITIONS,
    )


def _left_open(opened: list[str]) -> Notice | None:
    if not opened:
        return None
    return Notice(
        "undetermined",
        f"The sequences leave part of {_named(opened)} open: some errors would change no "
        "count. Those are taken to be zero, and the error bars do not cover them. Add sequences "
        "that repeat each gate between other preparations and bases, and with other gates.",
    )


def _drift(data: SequenceData, fit: GateSetFit, numbers: Numbers) -> Notice | None:
    """Name the angles that moved during the run, if the test for drift found any."""
    if not any(isinstance(block, Drift) and block.moving for block in fit.model.blocks):
        return None
    ranges = {
        Angle(label, at + 1): with_std(size, error)
        for label, own in numbers.items()
        for at, (size, error) in enumerate(np.transpose(own.get("drift", [])))
        if error
    }
    first, *others = sorted(ranges, key=lambda angle: -ranges[angle].n / ranges[angle].s)
    if ranges[first].n < CLEAR * ranges[first].s:
        return None  # The test was misled by a fit that has since been bettered.
    least = _BESIDE * ranges[first].n
    bars = standing_out(len(ranges))
    moved = [one for one in others if ranges[one].n > max(bars * ranges[one].s, least)]
    changes = "; ".join(_change(data, angle, numbers) for angle in [first, *moved][:_LISTED])
    return Notice(
        "drift",
        f"The gates changed during the run: {changes}. The result is the mean over the run, and "
        "its error bars allow for the drift. A calibration will not stay better than that. Look at "
        "what sets those angles, or measure in a shorter time.",
    )


def _change(data: SequenceData, angle: Angle, numbers: Numbers) -> str:
    own = numbers[angle.label]
    whole, steady = (with_std(*own[name][:, angle.pauli - 1]) for name in ("drift", "steady_drift"))
    how = f"differed by {with_error(whole)} rad between jobs"
    if abs(steady.n) > whole.n / 2:
        how = f"{'rose' if steady.n > 0 else 'fell'} steadily by {with_error(whole)} rad"
    return (
        f"the {pauli_label(angle.pauli, len(data.qubits))} angle of {_named([angle.label])} {how}"
    )


def _leakage(data: SequenceData, fit: GateSetFit) -> Notice | None:
    """Warn where the counts point to leakage, and the model has no leaked level."""
    if fit.model.space.leaky:
        return None
    if flagged := data.counts[:, data.dim :].sum() / data.shots.sum():
        sign = f"{flagged:.2%} of the shots are flagged as leaked or lost, and were left out"
    elif qubits := leaking_qubits(fit):
        names = " and ".join(f"qubit {data.qubits[qubit]}" for qubit in qubits)
        sign = f"Longer sequences push {names} to one outcome in every basis, as leakage does"
    else:
        return None
    return Notice(
        "leakage",
        f"{sign}. On three qubits the fit has no leaked level, so the infidelity may be too low "
        "and the relaxation wrong. Amplify the one- and two-qubit gates, whose leakage is fitted.",
    )


def _shots_missing(data: SequenceData) -> Notice | None:
    """Warn where longer sequences kept fewer shots, as when leaked ones were dropped."""
    gates, shots = lengths(data.uses()), data.shots.round(6)
    if len(np.unique(shots)) <= _CHOSEN_TOTALS or not np.ptp(gates):
        return None
    if np.corrcoef(gates, shots)[0, 1] * np.sqrt(len(data)) > -standing_out(1):
        return None
    return Notice(
        "leakage",
        f"Longer sequences have fewer shots, down to {shots.min():,.0f} from {shots.max():,.0f}. "
        "If leaked or lost shots were dropped, the infidelity and the leakage are too low by "
        f"their rate. Give those shots a column of their own, {remedies.LOST_COLUMN}.",
        remedies.LOST_COLUMN,
    )


def _named(labels: Iterable[str]) -> str:
    *first, last = ({GATE: "the gate", PULSE: "the pulses"}.get(one, one) for one in labels)
    if len(first) > _LISTED:
        first, last = first[:_LISTED], f"{len(first) + 1 - _LISTED} more gates"
    return f"{', '.join(first)} and {last}" if first else last
