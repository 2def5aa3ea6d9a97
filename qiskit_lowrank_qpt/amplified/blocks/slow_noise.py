"""Slow noise: angles that are fixed within a shot, and Gaussian between shots.

A *quantity* is one thing that wanders: a qubit's frequency, the ZZ coupling of a pair, or the
amplitude of a qubit's pulses. It turns several gates at once, each by an angle of its own. The
parameters are the covariance of those angles, since the slope in a variance does not vanish at
zero.

`Frames` moves all these rotations to the start of a sequence. There the average over shots is, to
second order, one map: exp(sum_jk C_jk G_j G_k / 2), for the covariance C and the generators G of
the summed rotations. It is exact where everything commutes.
"""

from collections.abc import Mapping
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation
from scipy.special import exprel

from ...inference.terms import CLEAR, WITHIN
from ...support.checks import Array
from ..data import GATE, PULSE
from ..frames import Frames
from ..gates import is_idle, is_local, own_transfer
from ..terms import RATE, REAL, all_terms, rotation_signs
from .block import Block, Group, Numbers, Parameter, PullBack, Rule, Std, linear

# The widest prior on a variance: that of an angle of 0.2 rad.
_WIDEST = 0.04
# A usual deviation adds up to this phase over the longest sequence, but is at most 0.03 rad.
_USUAL_PHASE, _MOST_USUAL = 2.0, 0.001
# A root would blow up a variance that is a sliver of its error bar. Below this share it is linear.
_SLIVER = 0.5
# Up to this many gates get angles of their own. Of more, the most used do.
_OWN_ANGLES = 4
# Where durations are unknown, the prior takes a pulse to last this share of the gate.
_PULSE_SHARE = 0.5


class SlowNoise(Block):
    """The slow noise of the gates ``targets``.

    Each quantity has some *patterns*: rotations after the gates, which a Gaussian number scales.
    The first turns all gates together, in proportion to their durations. The others each turn one
    gate alone, and their variances shrink to zero unless the counts ask for them.

    Args:
        uses: How often each gate acts in each sequence.
        durations: Those that are known, by label.
    """

    shares: ClassVar[Mapping[str, float]] = {"slow_infidelity": 1.0}

    def __init__(
        self,
        targets: Mapping[str, Array],
        uses: Mapping[str, Array],
        durations: Mapping[str, float],
    ) -> None:
        dim = len(next(iter(targets.values())))
        self._num_qubits, self._size = dim.bit_length() - 1, dim**2
        # Our own gate leads, so that its variance is a parameter with a loose prior.
        labels = sorted(targets, key=lambda label: (label != GATE, -uses[label].max()))
        usual = min(float(_USUAL_PHASE / uses[labels[0]].max()) ** 2, _MOST_USUAL)
        patterns: list[dict[str, Array]] = []
        found, pairs, self._quantities = [], [], []
        for name, turned in self._turned(targets, _weights(labels, durations)).items():
            kind, first = name.split()[0], len(patterns)
            own = list(turned)[1:_OWN_ANGLES]
            patterns += [turned, *({label: turned[label]} for label in own)]
            self._quantities.append(slice(first, len(patterns)))
            names = ["", *(f" of {label}" for label in own)]
            for low, high in combinations_with_replacement(range(len(names)), 2):
                main = Group(f"slow {kind}", Rule.FREE, usual, _WIDEST)
                rest = Group(f"slow {kind} of one gate", Rule.SPARSE, usual, _WIDEST)
                title = f"variance of slow {name}{names[low]}"
                if low < high:
                    title = f"covariance of slow {name}{names[low]} and that{names[high]}"
                found.append(Parameter(title, rest if high else main, nonnegative=low == high))
                pairs.append((first + low, first + high))
        self.parameters, (self._low, self._high) = found, np.transpose(pairs)
        nothing = np.zeros(self._size)
        self._directions = {
            label: np.array([pattern.get(label, nothing) for pattern in patterns])
            for label in targets
        }

    def on_start(
        self, values: Array, states: Array, rows: Array, frames: Frames
    ) -> tuple[Array, PullBack]:
        sums, squares = frames.sums(self, self._directions)[rows], _squares(self._num_qubits)
        spread = sums.swapaxes(1, 2) @ self._covariance(values) @ sums
        generators = (spread.reshape(len(rows), -1) @ squares).reshape(spread.shape)
        exponents, axes = np.linalg.eigh(generators)
        decays, along = np.exp(exponents), (states[:, None] @ axes)[:, 0]

        def pull_back(slopes: Array) -> tuple[Array, Array]:
            turned = slopes @ axes
            # The derivative of a matrix exponential, in the basis of its eigenvectors.
            gaps = np.abs(exponents[:, :, None] - exponents[:, None])
            mixing = np.maximum(decays[:, :, None], decays[:, None]) * exprel(-gaps)
            right = (mixing * along[:, None]) @ axes.swapaxes(1, 2)
            by_generator = (axes[:, None] * turned[:, :, None]) @ right[:, None]
            by_spread = by_generator.reshape(-1, self._size**2) @ squares.T
            by_spread = by_spread.reshape(by_generator.shape)
            by_pair = sums[:, None] @ by_spread @ sums.swapaxes(1, 2)[:, None]
            return self._folded(by_pair), (turned * decays[:, None]) @ axes.swapaxes(1, 2)

        return (axes @ (decays * along)[:, :, None])[:, :, 0], pull_back

    def one_use(self, label: str, values: Array) -> tuple[Array, Any]:
        terms = all_terms(self._num_qubits)
        slopes = self._spreads(label)[:, terms.first, terms.second] / 4
        slopes *= np.isin(terms.kind, [RATE, REAL])
        return values @ slopes, slopes

    def cuts(self, values: Array) -> Array:
        covariance, found = self._covariance(values), []
        for part in self._quantities:
            variances, vectors = np.linalg.eigh(covariance[part, part])
            for vector in vectors.T[variances < 0]:
                square = np.zeros_like(covariance)
                square[part, part] = np.outer(vector, vector)
                found.append(self._folded(square))
        return np.reshape(found, (-1, len(values)))

    def physical(self, values: Array) -> Array:
        covariance = self._covariance(values)
        for part in self._quantities:
            variances, vectors = np.linalg.eigh(covariance[part, part])
            covariance[part, part] = vectors * variances.clip(0) @ vectors.T
        return covariance[self._low, self._high]

    def numbers(self, values: Array, std: Std) -> Numbers:
        found = {}
        for label in self._directions:
            rows = np.diagonal(self._spreads(label), axis1=1, axis2=2).T[1:]
            variances, errors = linear(rows, values, std)
            variances = np.where(rows.any(axis=1), variances.clip(0), np.nan)
            found[label] = {
                "slow_noise": _deviations(variances, errors),
                "slow_variances": np.stack([variances, errors]),
                "slow_infidelity": linear(rows.sum(axis=0) / 4, values, std),
            }
        return found

    def _turned(
        self, targets: Mapping[str, Array], weights: Mapping[str, float]
    ) -> dict[str, dict[str, Array]]:
        """Return for each quantity, by its name, the angles (4^n,) by which it turns each gate."""
        qubits, paulis = range(self._num_qubits), np.eye(self._size)
        found = {}
        for qubit in qubits:
            z_axis = paulis[3 * 4**qubit]
            found[f"frequency {qubit}"] = {label: w * z_axis for label, w in weights.items()}
            drives = {label: _drive(targets[label], qubit) for label in weights}
            found[f"amplitude {qubit}"] = {label: one for label, one in drives.items() if one.any()}
        for first, second in combinations(qubits, 2):
            zz_axis = paulis[3 * 4**first + 3 * 4**second]
            coupled = [
                one for one in weights if one == GATE or _couples(targets[one], first, second)
            ]
            found[f"coupling {first} {second}"] = dict.fromkeys(coupled, zz_axis)
        return {name: turned for name, turned in found.items() if turned}

    def _covariance(self, values: Array) -> Array:
        covariance = np.zeros((self._high.max() + 1,) * 2)
        covariance[self._low, self._high] = covariance[self._high, self._low] = values
        return covariance

    def _folded(self, slopes: Array) -> Array:
        """Return the slopes in the parameters, from those (..., m, m) in the whole covariance."""
        mirrored = slopes[..., self._high, self._low] * (self._low != self._high)
        return slopes[..., self._low, self._high] + mirrored

    def _spreads(self, label: str) -> Array:
        """Return what each parameter adds to the covariance (4^n, 4^n) of one gate's angles."""
        directions = self._directions[label]
        pairs = np.einsum("jp,kq->pqjk", directions, directions)
        return np.moveaxis(self._folded(pairs), -1, 0)


def _deviations(variances: Array, errors: Array) -> Array:
    """Return the roots of some variances, each with the bar of its interval's longer side."""
    deviations = variances / np.sqrt(np.hypot(variances, _SLIVER * errors) + np.finfo(float).tiny)
    above = np.sqrt(variances + CLEAR * errors) - deviations
    below = deviations - np.sqrt((variances - CLEAR * errors).clip(0))
    return np.stack([deviations, np.maximum(above, below) / WITHIN])


def _weights(labels: list[str], durations: Mapping[str, float]) -> dict[str, float]:
    """Return each gate's duration over that of the first."""
    if all(durations.get(label) for label in labels):
        return {label: durations[label] / durations[labels[0]] for label in labels}
    return {label: _PULSE_SHARE if label == PULSE else 1.0 for label in labels}


def _couples(unitary: Array, *pair: int) -> bool:
    """Return whether a gate may turn a pair about ZZ: it entangles both qubits, or it waits."""
    return is_idle(unitary) or not any(is_local(unitary, qubit) for qubit in pair)


def _drive(unitary: Array, qubit: int) -> Array:
    """Return the angles (4^n,) of the pulse that a gate plays on a qubit, in quarter turns.

    They are zero unless it turns that qubit alone, about an axis in the XY plane.
    """
    angles = np.zeros(len(unitary) ** 2)
    if is_local(unitary, qubit):
        turn = Rotation.from_matrix(own_transfer(unitary, qubit)).as_rotvec()
        if np.isclose(turn[2], 0):
            angles[np.array([1, 2]) * 4**qubit] = (turn[:2] / (np.pi / 2)).round(9)
    return angles


@cache
def _squares(num_qubits: int) -> csr_array:
    """Return the flattened B_P B_Q / 2 (D^2, D^2), where B_P generates rotations about P."""
    signs = rotation_signs(num_qubits)
    size = len(signs)
    first, second, column = np.indices((size,) * 3).reshape(3, -1)
    entries = signs[second, column] * signs[first, second ^ column] / 2
    places = first * size + second, (first ^ second ^ column) * size + column
    squares = csr_array((entries, places), shape=(size**2, size**2))
    squares.eliminate_zeros()
    return squares
