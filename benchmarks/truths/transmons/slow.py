"""The values that the slow noise takes in the shots of one circuit."""

from collections import defaultdict

import numpy as np

from . import flicker
from .quadrature import normal_grid, product_rule, sign_grid


def slow_values(transmons, seconds, uses, turns, rng):
    """Return the values of each variable at the nodes, and the nodes' weights.

    For each qubit the circuit lasts ``seconds`` and has ``turns`` quarter turns. It ``uses`` the
    gate so many times. A detuning is in rad/s, and "flicker" is a standard normal variable.
    """
    qubits = range(transmons.num_qubits)
    # Level 2 turns twice as fast, which only its coherences show.
    speed = 2 if transmons.coherent_leakage else 1
    normals = {("zz",): (transmons.unsteady_zz, transmons.unsteady_zz * uses)}
    for qubit in qubits:
        detuning, amplitude = transmons.detuning_deviations[qubit], transmons.unsteady_amplitude
        normals["detuning", qubit] = detuning, speed * detuning * seconds[qubit]
        normals["amplitude", qubit] = amplitude, amplitude * turns[qubit]
        if transmons.flicker:
            reach = flicker.phase_deviation(transmons.flicker[qubit], seconds[qubit])
            normals["flicker", qubit] = 1.0, speed * reach
    deviations, reaches = zip(*normals.values(), strict=True)
    nodes, weights = _rule(transmons, reaches, rng)
    values = defaultdict(lambda: np.zeros(len(weights)))
    values.update(zip(normals, np.array(deviations)[:, None] * nodes[: len(normals)], strict=True))
    for qubit, signs in enumerate(nodes[len(normals) :]):
        values["detuning", qubit] += np.pi * transmons.neighbours * signs
    if transmons.detuned_pulses:
        values.update(_euler_angles(transmons, values))
    return values, weights


def _rule(transmons, reaches, rng):
    """Return nodes of the normal variables and then of any neighbours' signs, and weights."""
    signs = transmons.num_qubits if transmons.neighbours else 0
    if transmons.per_circuit:
        drawn = np.append(rng.normal(size=len(reaches)), rng.choice([-1, 1], signs))
        rule = drawn[:, None], np.ones(1)
    else:
        rule = product_rule(normal_grid(reaches), sign_grid(signs))
    return flicker.trajectories(*rule) if transmons.flicker else rule


def _euler_angles(transmons, values):
    """Write exp(-i (x X + z Z) / 2) as RZ(tilt) RX(drive) RZ(tilt), for sx and for x."""
    angles = {}
    for qubit in range(transmons.num_qubits):
        z = transmons.pulse_duration * values["detuning", qubit]
        for turns in 1, 2:
            x = turns * (transmons.pulse_angle + values["amplitude", qubit])
            whole = np.hypot(x, z)
            cosine, sine = np.cos(whole / 2), np.sin(whole / 2) / whole
            angles["tilt", qubit, turns] = np.arctan2(z * sine, cosine)
            angles["drive", qubit, turns] = 2 * np.arctan2(x * sine, np.hypot(z * sine, cosine))
    return angles
