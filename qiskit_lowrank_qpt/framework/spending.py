"""The time that a run takes on a device: its estimate, and what is said of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..support import remedies
from ..support.notices import Notice, remedies_of
from .check import Check, Cost

# From this many seconds, a run is told how it could be cheaper.
LONG_RUN = 600.0
# Circuits are timed up to about this many instructions, and within these numbers of circuits.
_TIMED_INSTRUCTIONS, _TIMED_CIRCUITS, _MOST_TIMED = 200_000, 32, 128
# Roughly the time to load a job, and the usual wait between shots.
_JOB_SECONDS, _REP_DELAY = 2.0, 250e-6


def mean_duration(circuits: Sequence[QuantumCircuit], backend: Any) -> float | None:
    """Return the seconds of a circuit, from a sample of all sizes, if ``backend`` can tell."""
    sizes = list(map(len, circuits))
    timed = min(int(_TIMED_INSTRUCTIONS / np.mean(sizes)), _MOST_TIMED)
    by_size = np.array_split(np.argsort(sizes), max(timed, _TIMED_CIRCUITS))
    groups = [group for group in by_size if len(group)]
    try:
        seconds = [circuits[one[len(one) // 2]].estimate_duration(backend.target) for one in groups]
    except (AttributeError, QiskitError):
        return None
    return float(np.average(seconds, weights=list(map(len, groups)))) or None


def device_seconds(
    duration: float | None, backend: Any, cost: Cost, rep_delay: float | None
) -> float | None:
    """Return the rough time of a run whose circuits have this mean ``duration``."""
    if duration is None:
        return None
    if rep_delay is None:
        rep_delay = getattr(backend, "default_rep_delay", None) or _REP_DELAY
    return float(cost.shots * (duration + rep_delay) + _JOB_SECONDS * cost.jobs)


def cost_notice(check: Check) -> Notice:
    """Say what a run on a device costs."""
    cost = check.cost
    time = "an unknown time" if check.seconds is None else f"about {check.seconds:,.0f} s"
    return Notice(
        "cost",
        f"This run takes {time} on {check.backend}, for {cost.circuits:,} circuits and "
        f"{cost.shots:,} shots in {cost.jobs} job(s).",
    )


def long_run(seconds: float, cheaper: str) -> Notice:
    """Warn of a run that takes long."""
    return Notice(
        "long-run",
        f"This run takes about {seconds / 60:,.0f} minutes of device time. {cheaper} To refuse "
        f"runs above a limit, give {remedies.MAX_SECONDS}.",
        remedies.MAX_SECONDS,
        *remedies_of(cheaper),
    )
