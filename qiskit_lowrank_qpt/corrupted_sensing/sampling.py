"""Simulated values of a known process in the two designs of Ma and Shang, for studies."""

from typing import Any

import numpy as np

from ..data.expectation_data import ExpectationData, as_matrices
from ..data.states import ProductStates
from ..operators.channel import LowRankChannel
from ..operators.linalg import tensor_matrices
from ..operators.paulis import PAULIS
from ..support.checks import Array, Seed, as_generator, check_integer
from .design import checked_size, random_observables, random_projectors


def sample_projector_values(
    process: Any, num_settings: int | None = None, *, shots: int | None = 1000, seed: Seed = None
) -> ExpectationData:
    """Return the frequencies of random pairs of an input and a projector (section III).

    Args:
        process: A circuit, a gate, an ``Operator`` or a channel, on qubits.
        num_settings: The distinct pairs, m in the paper. By default, 8 x 4^n.
        shots: The shots behind each value, or None for exact values.
        seed: Fixes the pairs and the shot noise.
    """
    channel, num_qubits = _on_qubits(process)
    size, rng = checked_size("num_settings", num_settings, num_qubits), as_generator(seed)
    states, projectors = (
        ProductStates.from_labels(labels).factors[:, 0]
        for labels in random_projectors(num_qubits, size, rng)
    )
    chances = _values(channel, as_matrices(states), as_matrices(projectors))
    return ExpectationData(states, projectors, _frequencies(chances, shots, rng))


def sample_choi_values(
    process: Any, num_observables: int | None = None, *, shots: int | None = 1000, seed: Seed = None
) -> ExpectationData:
    """Return the means of random Pauli observables on the Choi state (section II).

    P (x) Q on that state is P after the input Q^T / d, which is what the data holds.
    ``num_observables`` is 6n x 4^n by default. `sample_projector_values` has the other arguments.
    """
    channel, num_qubits = _on_qubits(process)
    size, rng = checked_size("num_observables", num_observables, num_qubits), as_generator(seed)
    halves = np.split(random_observables(num_qubits, size, rng), 2, axis=1)
    observables, ancillas = (tensor_matrices(PAULIS[half]) for half in halves)
    states = ancillas.conj() / channel.dim
    chances = (1 + _values(channel, states, observables)) / 2
    return ExpectationData(states, observables, 2 * _frequencies(chances, shots, rng) - 1)


def _on_qubits(process: Any) -> tuple[LowRankChannel, int]:
    channel = LowRankChannel.from_qiskit(process)
    if channel.num_qubits is None:
        raise ValueError(f"process must act on qubits, but has dimension {channel.dim}.")
    return channel, channel.num_qubits


def _values(channel: LowRankChannel, states: Array, observables: Array) -> Array:
    return np.einsum("mij,mji->m", observables, channel.apply(states)).real


def _frequencies(chances: Array, shots: int | None, rng: np.random.Generator) -> Array:
    if shots is None:
        return chances
    return rng.binomial(check_integer("shots", shots), chances.clip(0, 1)) / shots
