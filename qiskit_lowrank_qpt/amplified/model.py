"""A gate set as a model: exp(L) after each ideal gate, with the two ends of the sequences."""

from collections.abc import Mapping
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..models.model import Loss, Model
from ..optimize.lbfgs import FlatGeometry
from ..support.checks import Array
from ..support.threads import map_blocks
from .data import TURN, SequenceData, steps
from .ends import chance_positions, end_derivatives, ends, num_end_parameters
from .terms import Exponential, Terms, pauli_transfer, z_transfers
from .words import Batch, batches

# The first stage of the search has the sequences of up to this many gates.
_FIRST_STAGE = 8
# Each later stage has sequences that are this many times longer.
_STAGE_FACTOR = 3
# The slopes of one batch have about this many entries.
_BATCH_ENTRIES = 2**20


class GateSetModel(Model[Array]):
    """Noisy gates, a start and a readout. A process is the point itself.

    A point holds the values of each gate's terms, and then the parameters of the ends.

    Attributes:
        labels: The gates, in the order of their parameters.
        ideals: The transfer matrix of each one's target.
        terms: The terms of each one's error.
        slices: Where the parameters of each gate stand, and last those of the ends.
        stages: For each sequence, a number that grows with its length.
    """

    def __init__(
        self, data: SequenceData, targets: Mapping[str, Array], terms: list[Terms]
    ) -> None:
        super().__init__(data)
        self.labels, self._targets = list(targets), targets
        self.num_qubits = terms[0].num_qubits
        self.ideals = [pauli_transfer(unitary) for unitary in targets.values()]
        self._set_terms(terms)
        written = dict.fromkeys(label for word in data.sequences for label, _ in steps(word))
        turns = [label for label in written if label.startswith(TURN)]
        angles = [[0.0] * self.num_qubits, *(map(float, one.split(";")[1:]) for one in turns)]
        self.exact = z_transfers(np.array(list(map(list, angles))))
        index = {label: row for row, label in enumerate([*self.labels, "", *turns])}
        lengths = np.maximum(sum(data.uses().values()) / _FIRST_STAGE, 1)
        self.stages = np.ceil(np.log(lengths) / np.log(_STAGE_FACTOR))
        most = _BATCH_ENTRIES // (data.dim**5 * len(targets))
        self._batches = batches(data.sequences, self.stages, index, most)

    def with_terms(self, terms: list[Terms], stage: float = np.inf) -> Self:
        """Return the model with other terms. It predicts zero for sequences beyond ``stage``."""
        other = copy(self)
        other._set_terms(terms)
        other._batches = [one for one in self._batches if self.stages[one.rows[0]] <= stage]
        return other

    @property
    def rows(self) -> Array:
        """The rows that the model predicts."""
        return np.concatenate([batch.rows for batch in self._batches])

    def on(self, data: SequenceData) -> Self:
        return type(self)(data, self._targets, self.terms)

    def count(self, process: Array) -> int:
        return len(process)

    def point(self, process: Array) -> Array:
        return process

    def process(self, point: Array) -> Array:
        return point

    def geometry(self, start: Array) -> FlatGeometry:
        return FlatGeometry(1 / (_FIRST_STAGE * _STAGE_FACTOR ** self.stages.max()))

    def predict(self, process: Array) -> Array:
        table, state, effects = self._parts(process)[1:]
        probabilities = np.zeros(self.data.counts.shape)
        for batch in self._batches:
            probabilities[batch.rows] = batch.run(table, state)[0] @ effects.T
        return probabilities

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        value, slopes = loss(self.predict(point), slice(None))
        return value, self.jacobian(point, slopes[:, None]).sum(axis=(0, 1))

    def jacobian(self, point: Array, mixtures: Array) -> Array:
        """Return the gradients (rows, m, parameters) of ``mixtures`` (rows, m, d) of the p."""
        gates, table, state, effects = self._parts(point)
        by_state, by_effects = end_derivatives(point[self.slices[-1]], self.num_qubits)
        jacobian = np.zeros((*mixtures.shape[:2], len(point)))

        def fill(batch: Batch) -> None:
            mixed = mixtures[batch.rows]
            final, pull_back = batch.run(table, state)
            slopes, first = pull_back(mixed @ effects, len(gates))
            parts = [
                gate.pull_back(slopes[:, :, at].reshape(-1, *table.shape[1:]))
                for at, gate in enumerate(gates)
            ]
            by_ends = first @ by_state.T + mixed @ (by_effects @ final.T).T
            parts.append(by_ends.reshape(len(parts[0]), -1))
            jacobian[batch.rows] = np.hstack(parts).reshape(*mixed.shape[:2], -1)

        # The first batch leaves the gates' derivatives ready for the others. Small matrices would
        # only make the threads wait for each other.
        fill(self._batches[0])
        list((map_blocks if self.num_qubits > 2 else map)(fill, self._batches[1:]))
        return jacobian

    def cuts(self, point: Array) -> Array:
        """Return rows g with g . x >= 0 for every physical gate set, which ``point`` violates."""
        chances = self.chances.ravel()
        found = [np.equal.outer(chances[point[chances] < 0], np.arange(len(point))) * 1.0]
        for terms, part in zip(self.terms, self.slices, strict=False):
            found.append(
                np.pad(terms.cuts(point[part]), [(0, 0), (part.start, len(point) - part.stop)])
            )
        return np.vstack(found)

    def physical(self, point: Array) -> Array:
        """Return ``point`` without the slight violations that `cuts` leave."""
        mended = point.copy()
        for terms, part in zip(self.terms, self.slices, strict=False):
            mended[part] = terms.positive(point[part])
        mended[self.chances] = point[self.chances].clip(0, 1)
        return mended

    @property
    def chances(self) -> Array:
        """Where the three chances (qubits, 3) of each qubit's ends stand in a point."""
        return self.slices[-1].start + chance_positions(self.num_qubits)

    def _set_terms(self, terms: list[Terms]) -> None:
        edges = np.cumsum([0, *map(len, terms), num_end_parameters(self.num_qubits)]).tolist()
        self.terms, self.slices = terms, [slice(*edge) for edge in pairwise(edges)]

    def _parts(self, point: Array) -> tuple[list[Exponential], Array, Array, Array]:
        """Return the gates, the table of all transfer matrices, the state and the effects."""
        parts: Any = zip(
            self.terms, (point[part] for part in self.slices), self.ideals, strict=False
        )
        gates = [Exponential(*part) for part in parts]
        table = np.concatenate([[gate.matrix for gate in gates], self.exact])
        state, effects = ends(point[None, self.slices[-1]], self.num_qubits)
        return gates, table, state[0], effects[0]
