"""One step of training from counts: the gradient, the step, and whether it is more than noise.

A *shift* replaces the stacked operators V by exp(-i s pi P / 4) V. It is named by the index of the
Pauli operator P times the sign s, and 0 leaves V as it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..fitting.likelihood import KrausLikelihood
from ..operators.channel import LowRankChannel
from ..operators.linalg import dagger
from ..operators.paulis import pauli_sum
from ..optimize import stiefel
from ..support.checks import Array
from ..support.serial import JsonFields
from .method import compile_model

# Training stops after this many steps in a row that gain no more than shot noise.
_QUIET_ROUNDS = 2
# Newton's step is cut by this factor, because few probes can double the cost's curvature.
_CAUTION = 0.8
# A step moves the operators by at most this share of their norm.
_LONGEST_STEP = 0.7


class Round(NamedTuple):
    """The counts of one round, with the probe number and the shift of each row."""

    data: ProcessData
    readout: ReadoutModel | None
    probes: Array
    shifts: Array

    def returns(self) -> Array:
        """Return the chance of the outcome 0...0 in each row, without readout errors."""
        return self.data.mitigated_frequencies(self.readout)[:, 0]


class Step(NamedTuple):
    """New operators, how much they should lower the cost, and whether that is the whole way."""

    kraus: Array
    gain: float
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Training(JsonFields):
    """How far the training has come.

    Attributes:
        kraus: The operators (k, d, d) that the next round would run.
        costs: The measured cost of each finished round.
        errors: The shot noise of each.
        quiet: How many of the latest steps gained no more than shot noise.
    """

    kraus: Array
    costs: list[float]
    errors: list[float]
    quiet: int = 0

    @property
    def at_floor(self) -> bool:
        """Whether further rounds would only follow the shot noise."""
        return self.quiet >= _QUIET_ROUNDS

    def after(self, latest: Round, step: Step) -> "Training":
        """Return the state after the ``latest`` round has led to ``step``."""
        plain = latest.shifts == 0
        returns, shots = latest.returns()[plain], latest.data.shots[plain]
        seen = latest.data.frequencies[plain, 0]
        error = 2 * np.sqrt(np.sum(returns**2 * seen * (1 - seen) / shots)) / len(returns)
        # At the optimum, the noise in each parameter's slope promises a gain of under p / shots.
        floor = self.kraus.size * abs(returns.mean()) / shots.sum()
        # A step that claims all there is to gain is also idle if no round could measure its gain.
        quiet = self.quiet + 1 if step.gain <= floor + error * step.whole else 0
        cost = float(np.mean(1 - returns**2))
        return Training(step.kraus, [*self.costs, cost], [*self.errors, float(error)], quiet)


def shifted(stacked: Array, shift: int) -> Array:
    """Return ``stacked`` (2^m, ...) after a shift on its m qubits."""
    if not shift:
        return stacked
    pauli = pauli_sum(np.eye(1, len(stacked) ** 2, abs(shift))[0])
    return (stacked - 1j * np.sign(shift) * pauli @ stacked) / np.sqrt(2)


def padded(kraus: Array) -> Array:
    """Return the Stinespring isometry (2^a d, d), whose high bits number the operators."""
    missing = 2 ** (len(kraus) - 1).bit_length() - len(kraus)
    return np.pad(kraus, ((0, missing), (0, 0), (0, 0))).reshape(-1, kraus.shape[-1])


def shift_gradient(kraus: Array, latest: Round) -> Array:
    """Return the Riemannian gradient (k d, d) of the cost, by the parameter-shift rule.

    Along exp(-i t P / 2) V, a probe's chance p has the slope (p+ - p-) / 2. The slopes g_P of the
    cost give the skew matrix G V^H - V G^H = -4i sum_P g_P P / 2^m of its Euclidean gradient G.
    """
    isometry, returns, plain = padded(kraus), latest.returns(), latest.shifts == 0
    unshifted = np.bincount(latest.probes[plain], returns[plain])
    terms = -unshifted[latest.probes] * returns * np.sign(latest.shifts) / plain.sum()
    slopes = np.bincount(np.abs(latest.shifts), terms, minlength=len(isometry) ** 2)
    turned = -4j * pauli_sum(slopes) @ isometry / len(isometry)
    return (turned - isometry @ (dagger(isometry) @ turned) / 2)[: kraus.size // kraus.shape[-1]]


def shift_step(kraus: Array, latest: Round, retraction: str) -> Step:
    """Return a step down the measured gradient, of the length that the cost's known form asks.

    For probes that return with the mean chance p at the fidelity F, the gradient is about
    4 p sqrt(F) / (d + 1) times the way to the optimum. A line search would cost another round.
    """
    dim = kraus.shape[-1]
    gradient = shift_gradient(kraus, latest)
    if not (length := float(np.linalg.norm(gradient))):
        return Step(kraus, 0.0)
    fidelity = max(((dim + 1) * latest.returns()[latest.shifts == 0].mean() - 1) / dim, dim**-2)
    newton = (dim + 1) ** 2 / (4 * (dim * fidelity + 1) * np.sqrt(fidelity))
    rate = min(_CAUTION * newton, _LONGEST_STEP * np.sqrt(dim) / length)
    moved = stiefel.RETRACTIONS[retraction](kraus.reshape(-1, dim), -rate * gradient)
    return Step(moved.reshape(kraus.shape), rate * length**2 / 2)


def model_step(
    kraus: Array,
    likelihood: KrausLikelihood,
    inverse: bool,
    retraction: str,
    rng: np.random.Generator,
) -> Step:
    """Return the end of a descent whose gradients come from one model of all rounds so far."""
    current = LowRankChannel(kraus)
    guess = current.nearest_unitary()
    model = likelihood.search(1, rng, LowRankChannel(dagger(guess) if inverse else guess)).process
    fit = compile_model(model, current, retraction, inverse=inverse)
    return Step(fit.process.kraus, fit.history[0] - fit.value, whole=True)
