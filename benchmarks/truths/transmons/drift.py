"""What changes from circuit to circuit in a run."""

from typing import NamedTuple

import numpy as np

# The part of the run in which a switching T1 is short.
SWITCHED = (0.25, 0.625)
SWITCHED_SHARE = SWITCHED[1] - SWITCHED[0]


class Moment(NamedTuple):
    """The gate's extra angles by Pauli label, and whether qubit 0 has its short T1."""

    shifts: tuple = ()
    switched: bool = False


def moment(transmons, fraction, side, scatter):
    """Return the state at a ``fraction`` of the run, with ``side`` times the jump."""
    shifts = dict(scatter)
    for changes, share in (transmons.drift, fraction - 0.5), (transmons.jump, side):
        for label, angle in changes.items():
            shifts[label] = shifts.get(label, 0.0) + share * angle
    switched = transmons.switching_t1 != 1 and SWITCHED[0] <= fraction < SWITCHED[1]
    return Moment(tuple(shifts.items()), bool(switched))


def job_scatter(transmons, rng):
    """Draw the extra angles of one job."""
    return {label: rng.normal(0, spread) for label, spread in transmons.job_scatter.items()}


def run_moments(transmons, jobs, rng):
    """Return the moment of each circuit, given the job of each in the order of time."""
    late = jobs >= (jobs[-1] + 1) / 2
    if transmons.jump and not late.any():
        raise ValueError("A jump lies between two jobs, but there is one. Pass jobs=2 or more.")
    scatters = [job_scatter(transmons, rng) for _ in range(jobs[-1] + 1)]
    circuits = zip(np.linspace(0, 1, len(jobs)), late - late.mean(), jobs, strict=True)
    return [moment(transmons, fraction, side, scatters[job]) for fraction, side, job in circuits]
