"""What the circuits of an evolution ask for, and whether a generator could do that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..circuits.process import as_process
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array

# The ideal Hamiltonian is read at this share of the first time. That resolves 32 turns in it.
_PROBE = 1 / 64
# It is accepted if it predicts the ideal action at the first time with this fidelity.
_PROBE_FIDELITY = 0.9
# This share of the first time stands for an instant.
_INSTANT = 1e-9
# A fidelity this close to one is one, but for rounding.
_ROUNDING = 1e-6
_WAITS = ("delay", "id", "barrier")


def ideal_generator(evolution: Any, first_time: float) -> Lindbladian:
    """Return the Hamiltonian of the ideal circuits, even if it turns fully in ``first_time``."""
    unitary = ideal_unitary(evolution(first_time))
    try:
        early = ideal_unitary(evolution(_PROBE * first_time))
        probed = Lindbladian.from_unitary(early, _PROBE * first_time)
        fidelity = _fidelity(probed.channel(first_time).kraus[0], unitary)
    except Exception:  # A user's function need only work at the times of the experiment.
        fidelity = 0.0
    if fidelity > _PROBE_FIDELITY:
        return probed
    return Lindbladian.from_unitary(unitary, first_time)


def ideal_unitary(circuit: Any) -> Array:
    """Return the unitary that ``circuit`` asks for."""
    return as_process(circuit).ideal().nearest_unitary()


def require_identity_at_zero(evolution: Any, times: Sequence[float]) -> None:
    """Refuse circuits that act even in no time, as an echo does. No exp(t L) describes them."""
    later = [time for time in times if time > 0]
    first, last = (_num_gates(evolution(time)) for time in (later[0], later[-1]))
    # A function may round any time up to one step, or treat 0 apart from all other times.
    instants = [0 * later[0]] if last > first else [0 * later[0], _INSTANT * later[0]]
    fidelity = min(_fidelity_to_identity(evolution, time) for time in instants)
    if fidelity > _PROBE_FIDELITY or (last > first and _is_one_step(evolution, later[-1])):
        return
    raise ValueError(
        "evolution must be the identity at time 0, but its circuit acts even then (its fidelity "
        f"to the identity is {fidelity:.2f}), so no generator describes it. Leave out gates that "
        "do not grow with the time, or undo them: end an echo with a second X."
    )


def _fidelity_to_identity(evolution: Any, time: float) -> float:
    try:
        unitary = ideal_unitary(evolution(time))
    except Exception:  # A user's function need only work at the times of the experiment.
        return 1.0
    return _fidelity(unitary, np.eye(len(unitary)))


def _is_one_step(evolution: Any, last_time: float) -> bool:
    """Return whether the circuit of the last time only repeats that of time 0."""
    step, last = evolution(0 * last_time), evolution(last_time)
    repeated = np.linalg.matrix_power(
        ideal_unitary(step), _num_gates(last) // max(_num_gates(step), 1)
    )
    return _fidelity(repeated, ideal_unitary(last)) > 1 - _ROUNDING


def _num_gates(circuit: Any) -> int:
    return sum(one.name not in _WAITS for one in as_process(circuit).circuit)


def _fidelity(first: Array, second: Array) -> float:
    return float(abs(np.vdot(first, second) / len(first)) ** 2)
