"""What can be wrong with a fitted generator, in sentences with a remedy."""

import numpy as np

from ..data.time_series import TimeSeriesData, common_step
from ..inference.goodness import CAUSES, GoodnessOfFit, large_misfit
from ..inference.terms import CLEAR
from ..models.readings import count_measured
from ..operators.lindbladian import Lindbladian
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice, advice, remedies_of
from ..support.significance import CHECKS, is_significant
from .errors import Drift
from .measured import too_few_settings

# Beyond this angle in a step, an alias is less than three times as fast as the fit, and credible.
# It lies a little above a quarter turn, which is a common gate.
_SAFE_ANGLE = 1.05 * np.pi / 2
# After this many lifetimes 2% of a signal is left, which says little of its frequency or rate.
_LIFETIMES = 4.0
# A Hamiltonian is undetermined if its error bar amounts to this many radians over all the times.
_UNDETERMINED_ANGLE = 1.0
# The bar must also exceed this share of it. After many turns, even a well-known axis is uncertain
# by a radian.
_UNDETERMINED_SHARE = 0.05
# A change over time is reported where it is more than chance, and at least this large.
_DRIFT_SIZE = 0.02


def undetermined(
    data: TimeSeriesData, needed: int, errors: Array, bandwidth: float, complete: bool
) -> Notice | None:
    """Warn where the settings leave a generator with ``needed`` parameters open.

    ``errors`` are those of its Hamiltonian, whose highest frequency is ``bandwidth``. It is
    ``complete`` unless some quantity was found to be not measured.
    """
    times = data.positive_times
    # Such settings leave open more than the error bars can show.
    if reason := too_few_settings(data):
        return reason
    measured = sum(count_measured(data.process_data[data.times == time]) for time in times)
    allowed = max(_UNDETERMINED_ANGLE / times[-1], _UNDETERMINED_SHARE * bandwidth)
    if complete and measured > needed and not errors.max() > allowed:
        return None
    return Notice(
        "undetermined",
        "The data does not determine the generator: others fit it equally well. Use more settings "
        "or more shots, with input states and measurement bases along every axis.",
    )


def partly_measured() -> Notice:
    """Say that the fit of idle qubits stands in for a general one."""
    return Notice(
        "partly-measured",
        "These settings measure only part of the generator, so the qubits were taken to be idle, "
        "with no drive. The numbers with error bars rest on that. The rest of the generator and of "
        "its channel is not measured, and there is no fidelity. For all of it, prepare and measure "
        "along X, Y and Z in every combination.",
    )


def aliased(times: Array, generator: Lindbladian, shortest: float | None) -> Notice | None:
    """Warn where a faster generator would look the same at all ``times``.

    Where they are multiples of one gate that takes the ``shortest`` time, aliases that agree on
    that gate are no fault.
    """
    modes = np.linalg.eigvals(generator.to_superop().data)
    damping = -modes[np.abs(modes.imag).argmax()].real
    step = common_step(times[: max(np.sum(damping * times < _LIFETIMES), 1)])
    if (angle := generator.bandwidth * step) <= _SAFE_ANGLE or step < 1.5 * (shortest or 0):
        return None
    remedy = (
        f"Add a time below {_SAFE_ANGLE / 2 / generator.bandwidth:.2g}, or space them unevenly."
    )
    if shortest:
        remedy = f"Add the time of one step, {shortest:.3g}."
    elif times[0] == 1 and not (times % 1).any():
        remedy = advice("{} If the times count the uses of a gate, {}.", remedy, remedies.STEPS)
    return Notice(
        "aliasing",
        f"The times are too long to resolve the frequencies: the fit turns by {angle:.2f} rad in "
        f"each step of {step:.3g}, and aliases that differ by whole turns may fit as well. "
        f"{remedy}",
        *remedies_of(remedy),
    )


def decayed(times: Array, generator: Lindbladian, shortest: float | None) -> Notice | None:
    """Warn where part of the signal is gone before the first time."""
    fastest = -np.linalg.eigvals(generator.dissipator().data).real.min()
    # Correlations of n qubits decay n times as fast as each qubit, whose own signal is enough.
    rate = fastest / (generator.num_qubits or 1)
    if rate * times[0] <= _LIFETIMES:
        return None
    remedy = f"Add times below {1 / rate:.2g}."
    if shortest and shortest * rate > 1:
        remedy = f"Add the time of one step, {shortest:.3g}."
        if times[0] < 1.5 * shortest:
            remedy = advice(
                "Repeat a shorter circuit, or measure this one with {}.", remedies.LOW_RANK
            )
    return Notice(
        "fully-decayed",
        f"The times are too long: by the first, {times[0]:.3g}, part of the state has fully "
        f"decayed, so its rate and frequency are not known. {remedy}",
        *remedies_of(remedy),
    )


def no_decay(times: Array, total: float, error: float) -> Notice | None:
    """Warn where the ``total`` rate of the jumps does not stand above its error bar."""
    if total > 0 and not total < CLEAR * error:
        return None
    return Notice(
        "no-decay",
        f"The times are too short to see any decay with this much data: up to {times[-1]:.3g}, no "
        "rate stands clearly above its error bar. Use longer times, more shots or more settings"
        f"{remedies.NO_JUMPS}.",
        remedies.NO_JUMPS,
    )


def time_dependent(
    goodness: GoodnessOfFit, dim: int, drifts: list[Drift], limit: int | None
) -> Notice | None:
    """Warn where exp(t L) does not explain the counts. ``limit`` is a number of jumps, if given."""
    findings = [
        f"the {part} changes by at least {drift.size:.0%} over the times"
        for part, drift in zip(("Hamiltonian", "decay rate"), drifts, strict=False)
        if is_significant(drift.p_value, CHECKS) and drift.size > _DRIFT_SIZE
    ]
    findings += filter(None, [large_misfit(goodness, dim, low_rank=True)])
    if not findings:
        return None
    limited = "" if limit is None else f" with {limit} jump operator(s)"
    return Notice(
        "time-dependent",
        f"No time-independent generator{limited} fits: {', and '.join(findings)}. The noise may "
        "be slow or have memory, the readout may need mitigating, or the first time may be too "
        f"long. Other causes are {CAUSES}. Read the result as an average, and compare the times "
        "in its decay curves.",
    )


def unrefined(goodness: GoodnessOfFit, dim: int) -> Notice | None:
    """Warn where an estimate from derivatives alone does not explain the counts."""
    if (misfit := large_misfit(goodness, dim, low_rank=True)) is None:
        return None
    return Notice(
        "misfit",
        f"The generator from derivatives alone does not explain the counts: {misfit}. Use the "
        "default method, which goes on to fit all the times.",
    )
