"""The error of a channel as a transfer map, of which only a readable part is ever computed.

Without a target, it is the error after the channel's own nearest unitary. With a target that is not
unitary, it is the difference of the two transfer matrices. A qutrit gets the whole map, in a basis
of levels and of X and Y on their pairs. Other dimensions without qubits get only the populations,
so errors of phase do not show there.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..inference.reconstruction import Reconstruction
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..operators.linalg import dagger
from ..operators.paulis import pauli_coefficients, pauli_label, pauli_sum, sparse_label
from ..support.checks import Array
from ..support.significance import standing_out
from .style import DIVERGING, SMALL_TEXT, set_title

# Up to this dimension the whole map has room for its labels.
_WHOLE_DIM = 4
# Beyond it, this many inputs are shown, and this many outputs that are not among them.
_SHOWN_INPUTS, _FURTHER_OUTPUTS = 13, 6
# A longer list of factors would squeeze its panel.
_MAX_FACTORS = 3
# The colours span at least this, so that rounding does not look like an error.
_MIN_RANGE = 1e-6


class TransferMap(NamedTuple):
    """A part of a transfer matrix: ``values`` (outputs, inputs), and what the inputs are."""

    values: Array
    outputs: list[str]
    inputs: list[str]
    description: str


def is_blank(result: Reconstruction) -> bool:
    """Return whether noise could explain every cell of the map."""
    return not _resolved(result)[1].any()


def _resolved(result: Reconstruction) -> tuple[Any, Array, float, float]:
    """Return the map, its cells that stand out, and the limits off and on the diagonal."""
    errors = error_map(result.channel, result.target)
    noise, decay = unresolved_levels(result, errors.values.size)
    levels = np.where(np.equal.outer(np.array(errors.outputs, object), errors.inputs), decay, noise)
    shown = np.where(np.abs(errors.values) < levels, 0.0, errors.values)
    return errors, shown, noise, decay


def draw_error_map(axes: Axes, result: Reconstruction) -> None:
    """Draw how the fitted channel differs from its target, or else from its nearest unitary."""
    errors, shown, noise, decay = _resolved(result)
    limit = max(np.abs(shown).max(), noise, _MIN_RANGE)
    blank = f"Not resolved: {noise:.1g}, diagonal {decay:.1g}"
    image = axes.imshow(shown, cmap=DIVERGING, vmin=-limit, vmax=limit, aspect="auto")
    bar = axes.figure.colorbar(image, ax=axes, ticks=MaxNLocator(5, symmetric=True), format="%g")
    bar.set_label(blank if noise else "No error bars", size=SMALL_TEXT)
    bar.ax.tick_params(labelsize=SMALL_TEXT)
    axes.set_xticks(range(len(errors.inputs)), errors.inputs)
    axes.tick_params(axis="x", rotation=90 if len(errors.inputs) > 10 else 0)
    axes.set_yticks(range(len(errors.outputs)), errors.outputs)
    axes.tick_params(length=0, labelsize=SMALL_TEXT)
    axes.spines[:].set_visible(True)
    axes.set(xlabel=errors.description, ylabel="Output")
    reference = "nearest unitary" if result.target is None else "target"
    set_title(axes, f"Error map, against the {reference}")


def unresolved_levels(result: Reconstruction, num_cells: int) -> tuple[float, float]:
    """Return the size below which a cell is noise, off the diagonal and on it. Zero without bars.

    A rotation moves a cell by its angle, and a change of a Kraus weight by about that change. The
    depolarising part moves only the diagonal.
    """
    if not result.errors:
        return 0.0, 0.0
    turn, weights = result.errors["turn"][1] ** 0.5, result.errors["weights"]
    bars = standing_out(num_cells)
    return bars * max([turn, *weights[1:-1]]), bars * max(turn, *weights)


def error_map(channel: LowRankChannel, target: LowRankChannel | None) -> TransferMap:
    """Return the transfer matrix of the error that follows the target, less the identity.

    Without a target, the channel's nearest unitary stands in. A target that is not unitary cannot
    be undone, so its transfer matrix is subtracted from the channel's.
    """
    unitary = channel.nearest_unitary() if target is None else as_unitary(target)
    if target is None or unitary is not None:
        channel = LowRankChannel(channel.kraus @ dagger(np.asarray(unitary)), channel.depolarizing)
        target = LowRankChannel(np.eye(channel.dim))
    if channel.dim <= _WHOLE_DIM:
        return _whole_map(channel, target)
    if channel.num_qubits is None:
        return _population_map(channel, target)
    return _one_qubit_map(channel, target, channel.num_qubits)


def _whole_map(channel: LowRankChannel, ideal: LowRankChannel) -> TransferMap:
    if (num_qubits := channel.num_qubits) is None:
        basis, labels = _level_basis(channel.dim)
        description = "Input: a level, or X or Y on two levels"
    else:
        basis = pauli_sum(np.eye(4**num_qubits)) / np.sqrt(channel.dim)
        labels = [pauli_label(index, num_qubits) for index in range(len(basis))]
        description = "Input Pauli" + (", qubit 0 rightmost" if num_qubits > 1 else "")
    values = np.einsum("oij,mji->om", basis, channel.apply(basis) - ideal.apply(basis)).real
    return TransferMap(values, labels, labels, description)


def _level_basis(dim: int) -> tuple[Array, list[str]]:
    """Return an orthonormal basis of Hermitian matrices, with its labels."""
    levels = np.eye(dim)
    basis = {str(level): np.diag(levels[level]) for level in range(dim)}
    for low, high in combinations(range(dim), 2):
        for name, phase in (("X", 1), ("Y", -1j)):
            corner = phase * np.outer(levels[low], levels[high]) / np.sqrt(2)
            basis[f"{name}{low}{high}"] = corner + dagger(corner)
    return np.array(list(basis.values())), list(basis)


def _population_map(channel: LowRankChannel, ideal: LowRankChannel) -> TransferMap:
    def populations(one: LowRankChannel) -> Array:
        coloured = np.sum(np.abs(one.kraus) ** 2, axis=0)
        return (1 - one.depolarizing) * coloured + one.depolarizing / one.dim

    values = populations(channel) - populations(ideal)
    levels = np.arange(channel.dim)
    rows, columns = _most_affected(values, levels)
    outputs, inputs = ([str(level) for level in chosen] for chosen in (rows, columns))
    return TransferMap(values[np.ix_(rows, columns)], outputs, inputs, "Input level (populations)")


def _one_qubit_map(channel: LowRankChannel, ideal: LowRankChannel, num_qubits: int) -> TransferMap:
    """Follow only the one-qubit Paulis. They generate the rest, so no rotation can hide."""
    paulis = np.array([0] + [p << 2 * qubit for qubit in range(num_qubits) for p in (1, 2, 3)])
    values = _one_qubit_columns(channel, num_qubits)
    if ideal.rank == 1 and not ideal.depolarizing:  # Only the identity is left of a unitary.
        values[paulis, np.arange(len(paulis))] -= 1
    else:
        values -= _one_qubit_columns(ideal, num_qubits)
    rows, columns = _most_affected(values, paulis)
    outputs = [short_label(pauli_label(int(index), num_qubits)) for index in rows]
    description = "Input Pauli on one qubit"
    if len(columns) < len(paulis):
        description += ", the most affected"
    return TransferMap(values[np.ix_(rows, columns)], outputs, outputs[: len(columns)], description)


def _one_qubit_columns(channel: LowRankChannel, num_qubits: int) -> Array:
    """Return the columns (4^n, 1 + 3n) of the Pauli transfer matrix for I, X0, Y0, Z0, X1, ...

    With the columns of K split into A and B by the bit of one qubit, K Z K^H = 2 A A^H - K K^H,
    and A B^H holds the images of X and Y as its Hermitian and skew parts.
    """
    dim = channel.dim
    side_by_side = channel.kraus.swapaxes(0, 1).reshape(dim, -1)
    whole = pauli_coefficients(side_by_side @ dagger(side_by_side)).real
    values = np.empty((dim**2, 1 + 3 * num_qubits), order="F")
    values[:, 0] = whole
    for qubit in range(num_qubits):
        split = side_by_side.reshape(dim, -1, 2, 2**qubit)
        zero, one = (split[:, :, bit].reshape(dim, -1) for bit in (0, 1))
        crossed, kept = (2 * pauli_coefficients(zero @ dagger(half)) for half in (one, zero))
        values.T[1 + 3 * qubit : 4 + 3 * qubit] = crossed.real, crossed.imag, kept.real - whole
    values *= 1 - channel.depolarizing
    values[0, 0] += channel.depolarizing
    return values


def _most_affected(values: Array, row_of_input: Array) -> tuple[Array, Array]:
    """Return the columns that change most, and as rows the same, then where they chiefly go."""
    columns = np.sort(np.argsort(-np.linalg.norm(values, axis=0), kind="stable")[:_SHOWN_INPUTS])
    reached = np.abs(values[:, columns]).max(axis=1)
    reached[row_of_input[columns]] = 0
    further = np.argsort(-reached, kind="stable")[:_FURTHER_OUTPUTS]
    return np.concatenate([row_of_input[columns], further[reached[further] > 0]]), columns


def short_label(label: str) -> str:
    """Return a Pauli label by the places of its qubits, if it acts on few."""
    few = len(label.replace("I", "")) <= _MAX_FACTORS
    return sparse_label(label, range(len(label))) if few else label
