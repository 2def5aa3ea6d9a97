"""What can be wrong with a fitted gate set, in sentences with a remedy."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import orth

from ..inference.goodness import GoodnessOfFit, large_misfit
from ..support.checks import Array
from ..support.notices import Notice
from .data import GATE, PULSE
from .ends import PER_QUBIT
from .search import GateSetFit
from .terms import RATE, all_terms

# Beyond this infidelity, the error is no longer small beside the gate, and a search may go astray.
_FAR = 0.15
# The ladder is too short if its longest sequence loses less than this share of its signal.
_LITTLE_DECAY = 0.05
# That is reported only if the infidelity's relative error is above this.
_ROUGH = 0.2
# The ladder is too long if the gate's median sequence lasts this many lifetimes.
_LIFETIMES = 3.0
# The data says nothing of a direction whose standard error, in radians or as a rate, is above this.
_UNSEEN = 0.2
# Such a direction is reported if this share of it remains after the nearest gauge is subtracted.
_BEYOND_GAUGE = 0.3
# This many of the exact Z rotations fix the gauge as well as all of them.
_TURNS = 4


def not_markovian(goodness: GoodnessOfFit, dim: int) -> Notice | None:
    """Warn where no fixed channel for each gate explains the counts."""
    if (size := large_misfit(goodness, dim)) is None:
        return None
    return Notice(
        "not-markovian",
        f"No fixed channel for each gate explains the counts: {size}. The usual causes are drift, "
        "slow noise, loss, leakage and crosstalk with other qubits. Read the result as an average. "
        "Its error bars follow the scatter between the sequences, and may still be too narrow.",
    )


def far_from_target(label: str, infidelity: Array) -> Notice | None:
    """Warn where the error is too large for a search that starts at the target."""
    if infidelity[0] < _FAR:
        return None
    return Notice(
        "far-from-target",
        f"The fit of {_named(label)} has an infidelity of {infidelity[0]:.2f}. That is too far "
        "from its target for this method, so the fit may be wrong. Check the target and the order "
        "of its qubits, or measure the gate with LowRankProcessTomography.",
    )


def inverted_ends(chances: Array) -> Notice | None:
    """Warn where a qubit's start or readout is wrong about as often as it is right."""
    contrasts = (1 - 2 * chances[:, 0]) * (1 - chances[:, 1] - chances[:, 2])
    if contrasts.min() > _FAR:
        return None
    return Notice(
        "ends-inverted",
        f"Qubit {contrasts.argmin()} does not read 0 when it starts, so the fit cannot be trusted. "
        "Check which column or bit stands for which outcome, and the qubit's readout.",
    )


def ladder_warning(label: str, uses: Array, numbers: Mapping[str, Array]) -> Notice | None:
    """Warn where the sequences repeat a gate too seldom or too often for its error."""
    infidelity, error = numbers["infidelity"]
    decay, middle = infidelity - numbers["coherent_infidelity"][0], np.median(uses[uses > 0])
    if decay * middle > _LIFETIMES:
        return Notice(
            "ladder-too-long",
            f"The sequences are too long for {_named(label)}: half of them repeat it {middle:.0f} "
            "times or more, and have lost their signal. Measure again with at most "
            f"{max(round(1 / decay), 1)} repetitions (max_repetitions) for narrower error bars.",
        )
    if infidelity * uses.max() > _LITTLE_DECAY or error < _ROUGH * infidelity:
        return None
    return Notice(
        "ladder-too-short",
        f"The sequences are too short to resolve the error of {_named(label)}, whose infidelity "
        f"is below {infidelity + 2 * error:.2g}: they repeat it at most {uses.max():.0f} times. "
        f"Measure again with at least {4 * uses.max():.0f} repetitions (max_repetitions).",
    )


def left_open(fit: GateSetFit) -> Notice | None:
    """Warn where some change of the angles and rates changes no count, and is no gauge."""
    model = fit.model
    main = [
        part.start + np.flatnonzero(terms.kind <= RATE)
        for terms, part in zip(model.terms, model.slices, strict=False)
    ]
    free = np.concatenate([*main, model.slices[-1].start + np.arange(PER_QUBIT * model.num_qubits)])
    values, vectors = np.linalg.eigh(fit.information[np.ix_(free, free)])
    unseen = np.split(vectors[:, values < _UNSEEN**-2], np.cumsum(list(map(len, main))))[:-1]
    changes = [
        terms.basis[: len(part)].T @ part for terms, part in zip(model.terms, unseen, strict=True)
    ]
    # A gauge X changes the generator of a gate G by X - G X G^-1, and must leave exact turns alone.
    every = all_terms(model.num_qubits)
    gauges = every[every.kind <= RATE].basis.toarray().reshape(-1, *model.ideals[0].shape)
    turns = model.exact[1:][:: max(len(model.exact) // _TURNS, 1)]
    moves = np.hstack(
        [
            (gauges - one @ gauges @ one.T).reshape(len(gauges), -1)
            for one in (*model.ideals, *turns)
        ]
    )
    span = orth(moves.T)
    left = np.pad(np.vstack(changes), [(0, len(span) - len(changes) * gauges[0].size), (0, 0)])
    left = (left - span @ (span.T @ left)) / np.linalg.norm(gauges[0])
    by_gate = np.linalg.norm(left.reshape(len(model.ideals) + len(turns), -1), axis=1)
    opened = [
        _named(label)
        for label, size in zip(model.labels, by_gate, strict=False)
        if size > _BEYOND_GAUGE
    ]
    if not opened:
        return None
    return Notice(
        "undetermined",
        f"The sequences leave part of {' and of '.join(opened)} open: some errors would change no "
        "count. Those are taken to be zero, and the error bars do not cover them. Add sequences "
        "that repeat each gate between other preparations and bases, and with other gates.",
    )


def _named(label: str) -> str:
    return {GATE: "the gate", PULSE: "the pulses"}.get(label, label)
