"""The search for the right valley, by ever longer sequences, so that no phase is wrong by a turn.

It frees few parameters, and keeps rates positive. Its prior has heavy tails: most errors are taken
to be small, which keeps noisy counts from leading it astray, yet a few may be of any size.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from ..operators.paulis import pauli_label
from ..optimize.cone import orthant
from ..optimize.gauss_newton import Objective, posterior_root
from ..support.checks import Array
from ..support.progress import advance, announce
from ..support.significance import standing_out
from .blocks.block import Tier
from .data import PULSE, lengths, most_used
from .model import GateSetModel
from .scoring import Scoring

# The prior is Student's, with about this many degrees of freedom.
_TAIL = 2.0
# A sequence pulls less once its deviance is this many times that of shot noise.
_TOLERATED = 5.0
# A stage only has to reach the right valley.
_STAGE_GAIN, _STAGE_STEPS = 4.0, 15
# Z phases are scanned while no sequence has more uses of the gate than this.
_SCANNED_USES = 4
# The scan has this many phases for each qubit, and this many of its best points are followed.
_PHASES, _FOLLOWED = 6, 3
# After a poor stage, a thorough search tries this many starts, drawn from the stage before.
_RESTARTS = 4
# How much wider than the usual sizes each search's prior is, and whether that search is thorough.
_SEARCHES = ((1.0, False), (0.25, True), (1.0, True), (5.0, True))
# Another start must gain this much. It may only be another gauge of the same gates.
CLEAR_GAIN = 6.0


def searches(model: GateSetModel) -> Iterator[tuple[GateSetModel, Array]]:
    """Yield the end of one search after another with its model, the quickest first."""
    model = model.up_to(Tier.SEARCH)
    # The seed is fixed, so that equal counts give equal results.
    rng = np.random.default_rng(0)
    for scale, thorough in _SEARCHES:
        point, before = np.array([one.start for one in model.parameters]), None
        for rows in _stages(model):
            announce(f"Fitting {len(rows)} of {len(model.data)} sequences")
            stage = _Stage(model.on_rows(rows).framed_at(point), scale)
            start, point = point, stage.descend(point)
            point = stage.with_phases(point, start, always=thorough)
            if not np.array_equal(least := _least_phases(model, point), point):
                point = stage.descend(least)
            if thorough and before is not None and stage.is_poor(point):
                point = stage.best_of(point, before.draws(start, rng))
            before = stage
        yield model, point


def _stages(model: GateSetModel) -> list[Array]:
    """Return the rows of each stage, whose sequences are up to twice as long as the last one's."""
    doublings = np.ceil(np.log2(np.maximum(lengths(model.data.uses()), 1)))
    return [np.flatnonzero(doublings <= limit) for limit in np.unique(doublings)]


def _least_phases(model: GateSetModel, point: Array) -> Array:
    """Return the point with the same Z phases in their simplest form, with each within pi."""
    width, least = model.space.num_qubits, point.copy()
    for label in model.targets:
        for pair in combinations(range(width), 2):
            places = [_phase_place(model, label, qubits) for qubits in (pair, pair[:1], pair[1:])]
            # Half a turn about ZZ is half a turn about each Z.
            least[places] -= np.pi * np.round(least[places[0]] / np.pi)
        places = [_phase_place(model, label, [qubit]) for qubit in range(width)]
        least[places] -= 2 * np.pi * np.round(least[places] / (2 * np.pi))
    return least


def _phase_place(model: GateSetModel, label: str, qubits: Sequence[int]) -> int:
    """Return where a gate's rotation about Z on all of ``qubits`` stands in a point."""
    pauli = pauli_label(sum(3 * 4**qubit for qubit in qubits), model.space.num_qubits)
    return model.places[f"{label} rotation {pauli}"]


class _Stage:
    """The search within the sequences that ``model`` predicts."""

    def __init__(self, model: GateSetModel, scale: float) -> None:
        self._model, free = model, model.data.counts.shape[1] - 1
        self._num_values = free * len(model.rows)
        self._scoring = Scoring(model, _TOLERATED * (free + 1))
        self._usual = scale * np.array([one.group.usual for one in model.parameters])
        self._nonnegative = np.array([one.nonnegative for one in model.parameters])

    def descend(self, point: Array) -> Array:
        """Return the nearest minimum. Each step takes the Gaussian prior that touches ours."""
        cone, damping = orthant(self._nonnegative), 0.0
        for _ in range(_STAGE_STEPS):
            advance()
            objective = Objective(self._scoring.deviance, self._widths(point), cone)
            quadratic = self._scoring.linearised(point).quadratic
            point, _, left, damping = objective.step(point, quadratic, _STAGE_GAIN, damping)
            if left < _STAGE_GAIN or np.isinf(left):
                break
        return point

    def value(self, point: Array) -> float:
        """Return the objective."""
        penalty = _TAIL * np.log1p((point / self._usual) ** 2 / _TAIL)
        return self._scoring.deviance(point) + float(penalty.sum())

    def is_poor(self, point: Array) -> bool:
        """Return whether the true gates would fit better, were the model right."""
        by_chance = standing_out(sides=1) * np.sqrt(2 * self._num_values)
        return self.value(point) > self._num_values + by_chance

    def best_of(self, point: Array, starts: list[Array]) -> Array:
        """Return ``point``, unless the descent from one of ``starts`` ends clearly lower."""
        best = min(map(self.descend, starts), key=self.value)
        return best if self.value(best) < self.value(point) - CLEAR_GAIN else point

    def draws(self, point: Array, rng: np.random.Generator) -> list[Array]:
        """Return points that these sequences allow about as well as ``point``."""
        information = self._scoring.linearised(point).quadratic[0]
        root = posterior_root(information, self._widths(point))
        drawn = point + rng.normal(size=(_RESTARTS, len(point))) @ root.T
        return list(np.where(self._nonnegative, point, drawn))

    def with_phases(self, point: Array, start: Array, always: bool) -> Array:
        """Return ``point``, or a better one with other Z phases than this stage's ``start``."""
        model, width = self._model, self._model.space.num_qubits
        grid = np.array(list(product(np.fft.fftfreq(_PHASES), repeat=width))) * 2 * np.pi
        uses = {label: counted[model.rows] for label, counted in model.data.uses().items()}
        for label in most_used(model.data.uses()):
            if label == PULSE or not 0 < uses[label].max() <= _SCANNED_USES:
                continue
            if not always and not self.is_poor(point):
                break
            starts = np.tile(start, (len(grid), 1))
            starts[:, [_phase_place(model, label, [qubit]) for qubit in range(width)]] = grid
            best = self.best_of(point, sorted(starts, key=self.value)[:_FOLLOWED])
            if best is not point:
                start = point = best
        return point

    def _widths(self, point: Array) -> Array:
        return np.sqrt(self._usual**2 + point**2 / _TAIL)
