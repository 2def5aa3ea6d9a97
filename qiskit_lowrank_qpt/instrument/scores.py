"""The numbers that describe an instrument, each as a function of its transfer matrices.

A transfer matrix is T[m, Q, P] of `Instrument.transfer`. The target says what to ask: which inputs
have a certain outcome, which qubits should end in a basis state, and which should be left alone.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..operators.instrument import Instrument, pauli_blocks
from ..operators.kraus import choi_vectors, minimal_kraus
from ..operators.linalg import dagger
from ..operators.paulis import pauli_coefficients, pauli_sum
from ..support.checks import Array

FIDELITY, ASSIGNMENT, FLIPS, DEPHASING, ROTATIONS = (
    "process_fidelity",
    "assignment",
    "flips",
    "dephasing",
    "rotations",
)
_ROUNDING = 1e-7
_STEP = 1e-6


class Score(NamedTuple):
    """One number. From transfer matrices, ``evaluate`` gives its value and its gradient."""

    kind: str
    place: tuple[int, ...]
    evaluate: Callable[[Array], tuple[float, Array]]


def scores(target: Instrument | None, dim: int, outcomes: int, shots: float) -> Iterator[Score]:
    """Yield every number that can be asked of an instrument with this target.

    Chances below one in ``shots``, the size of the whole run, cannot be told from zero.
    """
    if target is not None:
        factors = [choi_vectors(minimal_kraus(one)) if one.any() else None for one in target.kraus]
        yield Score(FIDELITY, (), partial(_fidelity, factors, 1 / shots))
    inputs, identity = assignment_inputs(target, dim), np.eye(dim)
    for prepared, state in enumerate(inputs):
        for seen in range(outcomes if state.any() else 0):
            which = np.eye(outcomes)[seen]
            yield Score(ASSIGNMENT, (seen, prepared), partial(_chance, which, [(state, identity)]))
    for (qubit, start), pairs in _flip_terms(target, dim):
        yield Score(FLIPS, (qubit, start), partial(_chance, np.ones(outcomes), pairs))
    for qubit, ideal in spectators(target).items():
        yield Score(DEPHASING, (qubit,), partial(_of_spectator, qubit, ideal, 3))
        for axis in range(3):
            yield Score(ROTATIONS, (qubit, axis), partial(_of_spectator, qubit, ideal, axis))


def is_projective(target: Instrument | None) -> bool:
    """Return whether each ideal outcome is certain for some inputs, and never occurs otherwise."""
    if target is None:
        return False
    effects = _effects(target)
    return bool(np.abs(effects @ effects - effects).max() < _ROUNDING)


def assignment_inputs(target: Instrument | None, dim: int) -> Array:
    """Return the even mixture of the inputs that should give each outcome, or the basis states."""
    if target is None or not is_projective(target):
        return np.array([np.diag(row) for row in np.eye(dim)])
    effects = _effects(target)
    sizes = np.trace(effects, axis1=1, axis2=2).real.round()[:, None, None]
    return np.where(sizes > 0, effects / sizes.clip(1), 0)


def ideal_bits(target: Instrument | None, dim: int) -> dict[int, Array]:
    """Return, for each qubit whose end is certain, its final bit (d,) for every basis state."""
    bits = _bits(dim)
    if target is None:
        return dict(enumerate(bits.T))
    ones = np.sum(np.abs(target.kraus) ** 2, axis=(0, 1)).T @ bits
    certain = np.abs(ones - ones.round()).max(axis=0) < _ROUNDING
    return {int(qubit): ones[:, qubit].round().astype(int) for qubit in np.flatnonzero(certain)}


def spectators(target: Instrument | None) -> dict[int, Array]:
    """Return the ideal rotation (3, 3) of each qubit that the target neither measures nor uses."""
    if target is None:
        return {}
    transfer = target.transfer()
    blocks = (_bloch_matrix(transfer, qubit) for qubit in range(target.num_qubits or 0))
    return {
        qubit: block
        for qubit, block in enumerate(blocks)
        if np.abs(block @ block.T - np.eye(3)).max() < _ROUNDING
    }


def _effects(target: Instrument) -> Array:
    return np.sum(dagger(target.kraus) @ target.kraus, axis=1)


def _bits(dim: int) -> Array:
    return np.arange(dim)[:, None] >> np.arange(dim.bit_length() - 1) & 1


def _flip_terms(target: Instrument | None, dim: int) -> Iterator[tuple[tuple[int, int], list]]:
    """Yield each qubit and its starting bit, with the inputs and the wrong ends that they have."""
    bits = _bits(dim)
    for qubit, ideal in ideal_bits(target, dim).items():
        for start in 0, 1:
            inputs = [(bits[:, qubit] == start) & (ideal == end) for end in (0, 1)]
            wrong = [bits[:, qubit] != end for end in (0, 1)]
            pairs = zip(inputs, wrong, strict=True)
            yield (qubit, start), [(np.diag(2 / dim * one), np.diag(1.0 * no)) for one, no in pairs]


def _chance(which: Array, pairs: list[tuple[Array, Array]], transfer: Array) -> tuple[float, Array]:
    """Return the sum of Tr(effect E_m(state)) over the ``pairs``, and over ``which`` outcomes."""
    coefficients = pauli_coefficients(np.array(pairs)).real
    each = len(pairs[0][0]) * coefficients[:, 0].T @ coefficients[:, 1]
    gradient = which[:, None, None] * each
    return float(np.vdot(gradient, transfer)), gradient


def _fidelity(factors: list[Array | None], least: float, transfer: Array) -> tuple[float, Array]:
    """Return F = (sum_m Tr sqrt(A_m^H J_m A_m) / d)^2, for the ideal Choi matrices A_m A_m^H."""
    size = transfer.shape[-1]
    dim = round(size**0.5)
    root, gradient = 0.0, np.zeros_like(transfer)
    for outcome, factor in enumerate(factors):
        if factor is None:
            continue
        transposed = pauli_sum(transfer[outcome].ravel() / dim).reshape(dim, dim, dim, dim)
        choi = transposed.swapaxes(0, 2).reshape(size, size)
        values, vectors = np.linalg.eigh(dagger(factor) @ choi @ factor / size)
        root += np.sqrt(values.clip(0)).sum()
        scaled = factor @ vectors / values.clip(least) ** 0.25
        gradient[outcome] = pauli_blocks(scaled @ dagger(scaled)) / dim
    return float(root**2), root * gradient


def _paulis_of(qubit: int) -> Array:
    return np.arange(1, 4) * 4**qubit


def _bloch_matrix(transfer: Array, qubit: int) -> Array:
    """Return what happens to one qubit's Bloch vector, on average over the others' states."""
    own = _paulis_of(qubit)
    return np.asarray(transfer[:, own[:, None], own].sum(axis=0).T)


def _turn_and_dephasing(errors: Array) -> Array:
    """Return the three angles of Bloch matrices (m, 3, 3), and the phase flip that is left."""
    left, _, right = np.linalg.svd(errors)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    turns = left @ right
    shrunk = errors @ turns.swapaxes(1, 2)
    coherence = (shrunk[:, 0, 0] + shrunk[:, 1, 1]) / 2
    return np.column_stack([Rotation.from_matrix(turns).as_rotvec(), (1 - coherence) / 2])


def _of_spectator(qubit: int, ideal: Array, entry: int, transfer: Array) -> tuple[float, Array]:
    """Return one entry of `_turn_and_dephasing`, for the error that follows the ideal rotation."""
    steps = _STEP * np.eye(10, 9, -1).reshape(10, 3, 3)
    values = _turn_and_dephasing((_bloch_matrix(transfer, qubit) + steps) @ ideal.T)[:, entry]
    gradient, own = np.zeros_like(transfer), _paulis_of(qubit)
    gradient[:, own[:, None], own] = ((values[1:] - values[0]) / _STEP).reshape(3, 3).T
    return float(values[0]), gradient
