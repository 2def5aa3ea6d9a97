"""The numbers that a fitted generator reports, each with its gradient."""

from typing import NamedTuple

import numpy as np

from ..operators.lindbladian import Lindbladian
from ..operators.paulis import pauli_coefficients, pauli_sum
from ..support.checks import Array
from .propagation import Propagators, real_turn


class Linearised(NamedTuple):
    """Some real ``values`` (m,), with their gradients in H (m, d, d) and the J_k (m, k, d, d)."""

    values: Array
    by_hamiltonian: Array
    by_jumps: Array


def hamiltonian_components(generator: Lindbladian) -> Linearised:
    """Return the Pauli coefficients of H, or without qubits its components on a like basis."""
    dim = generator.dim
    if generator.num_qubits is None:
        units = np.eye(dim**2).reshape(-1, dim, dim) * (0.5 + 0.5j) * np.sqrt(dim)
        basis = units + units.conj().swapaxes(1, 2)
        basis -= np.trace(basis, axis1=1, axis2=2)[:, None, None] * np.eye(dim) / dim
    else:
        basis = pauli_sum(np.eye(dim**2))[1:]
    values = np.einsum("pab,ba->p", basis, generator.hamiltonian).real / dim
    return Linearised(values, basis / dim, np.zeros((len(basis), generator.num_jumps, dim, dim)))


def jump_rates(generator: Lindbladian) -> Linearised:
    """Return Tr(J_k^H J_k) for each jump."""
    count, dim = generator.num_jumps, generator.dim
    by_jumps = 2 * np.eye(count)[:, :, None, None] * generator.jump_operators
    return Linearised(generator.rates, np.zeros((count, dim, dim)), by_jumps)


def total_rate(generator: Lindbladian) -> Linearised:
    """Return the sum of `jump_rates`."""
    flat, by_jumps = np.zeros((1, generator.dim, generator.dim)), 2 * generator.jump_operators[None]
    return Linearised(generator.rates.sum(keepdims=True), flat, by_jumps)


def relaxation_rates(generator: Lindbladian) -> Linearised:
    """Return 1 / T1 of each qubit and then 1 / T2: how fast the jumps shrink <Z>, and <X> and <Y>.

    A Pauli operator decays at twice the weight of the jumps' terms that anticommute with it.
    """
    dim, jumps = generator.dim, generator.jump_operators
    letters = np.arange(dim**2) >> 2 * np.arange(generator.num_qubits or 0)[:, None] & 3
    weights = np.concatenate([np.array([0, 2, 2, 0])[letters], np.array([0, 1, 1, 2])[letters]])
    flat = np.zeros((len(weights), dim, dim))
    if not len(jumps) or not len(weights):
        return Linearised(np.zeros(len(flat)), flat, np.zeros((len(flat), *jumps.shape)))
    terms = pauli_coefficients(jumps)
    values = weights @ np.sum(np.abs(terms) ** 2, axis=0)
    return Linearised(values, flat, 2 * pauli_sum(weights[:, None] * terms) / dim)


def rates_along(jumps: Array, generator: Lindbladian) -> Array:
    """Return the rate of ``generator`` along each of the orthogonal ``jumps``."""
    overlaps = np.tensordot(jumps.conj(), generator.jump_operators, ((1, 2), (1, 2)))
    return np.sum(np.abs(overlaps) ** 2, axis=1) / np.sum(np.abs(jumps) ** 2, axis=(1, 2))


def ground_detunings(generator: Lindbladian) -> Array:
    """Return the coefficient of each qubit's Z while all other qubits are in 0."""
    levels = np.diag(generator.hamiltonian).real
    return (levels[0] - levels[2 ** np.arange(generator.num_qubits or 0)]) / 2


def on_each_qubit(operators: Array, num_qubits: int) -> Array:
    """Return the ``operators`` (k, 2, 2) on qubit 0, then on qubit 1, and so on."""
    return np.array(
        [
            np.kron(np.eye(2 ** (num_qubits - 1 - qubit)), np.kron(one, np.eye(2**qubit)))
            for qubit in range(num_qubits)
            for one in operators
        ]
    )


def step_fidelity(
    generator: Lindbladian, target: Lindbladian, time: float, step: float | None
) -> Linearised:
    """Return the process fidelity of exp(time L) to the evolution under the target's H alone."""
    jumps = generator.jump_operators
    ideal = real_turn(target.hamiltonian, time) / generator.dim**2
    propagators = Propagators(generator.hamiltonian, jumps, np.array([time]), step=step)
    slopes = propagators.pull_back([ideal])
    value = np.vdot(ideal, propagators.matrices[0])
    return Linearised(np.array([value]), slopes.hamiltonian[None], slopes.jumps(jumps)[None])
