"""What can be wrong with a fitted generator, in sentences with a remedy."""

import numpy as np

from ..data.time_series import TimeSeriesData, common_step
from ..inference import diagnostics
from ..inference.goodness import GoodnessOfFit
from ..models.kraus import count_parameters
from ..models.readings import count_measured
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from ..support.notices import Notice
from .errors import Drift
from .model import count_generator_parameters

# Beyond this angle in a step, an alias is less than three times as fast as the fit, and credible.
_SAFE_ANGLE = np.pi / 2
# After this many lifetimes 2% of a signal is left, which says little of its frequency or rate.
_LIFETIMES = 4.0
# A rate counts as seen where it is this many error bars above zero.
_SEEN = 3.0
# A Hamiltonian that is uncertain by this many radians over all the times is not determined.
_UNDETERMINED_ANGLE = 1.0
# A misfit is reported where it is this unlikely by chance, and also large enough to matter.
_UNLIKELY, _MISFIT_RATIO, _DRIFT_SIZE = 1e-4, 1.15, 0.02
# Weights have no shot noise to compare with. This divergence is that of errors of a few percent.
_MISFIT_KL = 1e-3


def undetermined(data: TimeSeriesData, generator: Lindbladian, errors: Array) -> Notice | None:
    """Warn where the settings leave the generator open. ``errors`` are those of its Hamiltonian."""
    times = data.positive_times
    # Settings that could not even fix a unitary leave open more than the error bars can show.
    later = data.process_data[data.times > 0]
    if reason := diagnostics.undetermined(later, 1, count_parameters(1, data.dim), None):
        return reason
    measured = sum(count_measured(data.process_data[data.times == time]) for time in times)
    needed = count_generator_parameters(generator.num_jumps, data.dim)
    if measured > needed and not errors.max() * times[-1] > _UNDETERMINED_ANGLE:
        return None
    return Notice(
        "undetermined",
        "The data does not determine the generator: others fit it equally well. Use more settings "
        "or more shots, with input states and measurement bases along every axis.",
    )


def aliased(times: Array, generator: Lindbladian) -> Notice | None:
    """Warn where a faster generator would look the same at all ``times``."""
    modes = np.linalg.eigvals(generator.to_superop().data)
    damping = -modes[np.abs(modes.imag).argmax()].real
    step = common_step(times[: max(np.sum(damping * times < _LIFETIMES), 1)])
    if (angle := generator.bandwidth * step) <= _SAFE_ANGLE:
        return None
    return Notice(
        "aliasing",
        f"The times are too long to resolve the frequencies: the fit turns by {angle:.2f} rad in "
        f"each step of {step:.3g}, and aliases that differ by whole turns may fit as well. "
        f"Add a time below {_SAFE_ANGLE / 2 / generator.bandwidth:.2g}, or space them unevenly.",
    )


def decayed(times: Array, generator: Lindbladian) -> Notice | None:
    """Warn where part of the signal is gone before the first time."""
    fastest = -np.linalg.eigvals(generator.dissipator().data).real.min()
    # Correlations of n qubits decay n times as fast as each qubit, whose own signal is enough.
    rate = fastest / (generator.num_qubits or 1)
    if rate * times[0] <= _LIFETIMES:
        return None
    return Notice(
        "fully-decayed",
        f"The times are too long: by the first, {times[0]:.3g}, part of the state has fully "
        f"decayed, so its rate and frequency are not known. Add times below {1 / rate:.2g}.",
    )


def no_decay(times: Array, generator: Lindbladian, errors: Array) -> Notice | None:
    """Warn where no rate stands above its error bar."""
    if generator.num_jumps and not np.all(generator.rates < _SEEN * errors):
        return None
    return Notice(
        "no-decay",
        f"The times are too short to see any decay with this much data: up to {times[-1]:.3g}, no "
        "rate stands clearly above its error bar. Use longer times, more shots or more settings, "
        "or set num_jumps=0 if only the Hamiltonian is wanted.",
    )


def time_dependent(
    goodness: GoodnessOfFit, drifts: list[Drift], limit: int | None
) -> Notice | None:
    """Warn where exp(t L) does not explain the counts. ``limit`` is a number of jumps, if given."""
    findings = [
        f"the {part} changes by at least {drift.size:.0%} over the times"
        for part, drift in zip(("Hamiltonian", "decay rate"), drifts, strict=False)
        if drift.p_value < _UNLIKELY and drift.size > _DRIFT_SIZE
    ]
    findings += filter(None, [_misfit(goodness)])
    if not findings:
        return None
    limited = "" if limit is None else f" with {limit} jump operator(s)"
    return Notice(
        "time-dependent",
        f"No time-independent generator{limited} fits: {', and '.join(findings)}. The noise may "
        "be slow or have memory, the readout may need mitigating, or the first time may be too "
        "long. Read the result as an average, and compare the times in its decay curves.",
    )


def unrefined(goodness: GoodnessOfFit) -> Notice | None:
    """Warn where an estimate from derivatives alone does not explain the counts."""
    if (misfit := _misfit(goodness)) is None:
        return None
    return Notice(
        "misfit",
        f"The generator from derivatives alone does not explain the counts: {misfit}. Use the "
        "default method, which goes on to fit all the times.",
    )


def _misfit(goodness: GoodnessOfFit) -> str | None:
    if goodness.ratio is None or goodness.p_value is None:
        return f"the divergence is {goodness.kl:.2g}" if goodness.kl > _MISFIT_KL else None
    clear = goodness.p_value < _UNLIKELY and goodness.ratio > _MISFIT_RATIO
    return f"the misfit is {goodness.ratio:.3g} times shot noise" if clear else None
