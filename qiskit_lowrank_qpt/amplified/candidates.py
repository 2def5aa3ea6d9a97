"""The circuits among which a plan chooses.

A random state leaves most outcomes about equally likely, so a shot says little about decay. An
eigenstate of the repeated step stays as it is, whatever the step's phases are, and nearly every
shot that finds it elsewhere is an error. So beside random circuits, the candidates have ones that
prepare and measure the product state nearest to such an eigenstate.
"""

from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit.library import SXGate

from ..operators.paulis import pauli_coefficients
from ..support.checks import Array
from .design import DECIMALS
from .nominal import Subject

# This share of the candidates are steady ones, whose depth is at least this share of the longest.
_STEADY, _DEEP = 0.6, 0.25


def candidates(subject: Subject, size: int, rng: np.random.Generator) -> list[Any]:
    """Return the metadata of about ``size`` circuits: random ones, and deep and steady ones."""
    unitary, num_steady = np.array(subject.unitary), int(_STEADY * size)
    # Half of the ladder is that deep.
    drawn = subject.random_steps(2 * num_steady, rng)
    deep = [one for one in drawn if one["depth"] >= _DEEP * subject.longest][:num_steady]
    steady = [
        step
        for length in sorted({len(one["layer"]) for one in deep})
        for step in _steady(unitary, [one for one in deep if len(one["layer"]) == length], rng)
    ]
    return subject.random_steps(size - num_steady, rng) + steady


def _steady(unitary: Array, records: list[Any], rng: np.random.Generator) -> list[Any]:
    """Return circuits of equally many pulses, with ends that their steps preserve."""
    gates = [unitary if one["with_gate"] else np.eye(len(unitary)) for one in records]
    steps = _products(np.array([one["layer"] for one in records])) @ np.array(gates)
    axes = _bloch_vectors(_eigenstates(steps, rng))
    # A leaked qubit reads alike either way round, and so stands out from decay.
    bases = axes * rng.choice([-1, 1], (*axes.shape[:2], 1))
    return [
        {**record, "prepare": _on_sphere(state), "measure": _on_sphere(basis)}
        for record, state, basis in zip(records, axes, bases, strict=True)
    ]


def _products(layers: Array) -> Array:
    """Return the unitaries (..., d, d) of the angles (..., pulses + 1, qubits) of some layers."""
    width = layers.shape[-1]
    signs = 1 - 2 * (np.arange(2**width) >> np.arange(width)[:, None] & 1)
    phases, pulse = np.exp(-0.5j * layers @ signs), reduce(np.kron, [SXGate().to_matrix()] * width)
    product = phases[..., 0, :, None] * np.eye(2**width)
    for turn in range(1, layers.shape[-2]):
        product = phases[..., turn, :, None] * (pulse @ product)
    return np.asarray(product)


def _eigenstates(steps: Array, rng: np.random.Generator) -> Array:
    """Return a random eigenstate (..., d) of each step."""
    values, vectors = np.linalg.eig(steps)
    # The order of the eigenvalues is the library's affair, so a random direction decides.
    towards = np.exp(2j * np.pi * rng.random((*values.shape[:-1], 1)))
    chosen = (values * towards).real.argmax(axis=-1)
    return np.take_along_axis(vectors, chosen[..., None, None], -1)[..., 0]


def _bloch_vectors(kets: Array) -> Array:
    """Return the Bloch vector (..., qubits, 3) of each qubit."""
    width = kets.shape[-1].bit_length() - 1
    states = kets[..., :, None] * kets[..., None, :].conj()
    places = np.outer(4 ** np.arange(width), [1, 2, 3])
    return np.asarray(kets.shape[-1] * pauli_coefficients(states).real[..., places])


def _on_sphere(vectors: Array) -> list[Any]:
    x, y, z = vectors.round(2 * DECIMALS).T + 0.0  # Rounding must not give a pole an azimuth.
    angles = np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    return list(angles.round(DECIMALS).tolist())
