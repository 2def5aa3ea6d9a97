"""A gate set as a model, which is put together from blocks of parameters."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array, vstack

from ..models.model import Loss, Model
from ..optimize.lbfgs import FlatGeometry
from ..support.checks import Array
from ..support.threads import map_blocks
from .blocks.block import Block, PullBack, Tier
from .data import TURN, SequenceData, lengths, tally
from .frames import Frames
from .kernels import final_states, slopes_of_sequences
from .measurement import Measurement
from .space import StateSpace
from .terms import ANGLE, Exponential, all_terms
from .words import programs

# The slopes of one batch of sequences have about this many entries.
_BATCH_ENTRIES = 2**19


class GateSetModel(Model[Array]):
    """Noisy gates, a start and a readout. A process is the point itself.

    Each gate is its target followed by exp(L). The blocks add terms to L, map each sequence's
    start, and shape the ends. A point holds the parameters that are free, block after block.

    Attributes:
        data: The counts that it predicts. Without a leaked level, flagged shots are left out.
        targets: The unitary of each gate, by its label.
        all_blocks: The blocks that it was given.
        blocks: Those of them that have a free parameter.
        slices: Where the parameters of each of them stand in a point.
        parameters: The free parameters.
        space: The space of the states.
        rows: The sequences that it predicts.
    """

    def __init__(
        self, data: SequenceData, targets: Mapping[str, Array], blocks: Sequence[Block]
    ) -> None:
        self._whole, self.targets, self.all_blocks = data, targets, list(blocks)
        written = dict.fromkeys(label for word in data.sequences for label in tally(word))
        turns = [label for label in written if label.startswith(TURN)]
        angles = [list(map(float, label.split(";")[1:])) for label in turns]
        self.exact = [data.targets[label] for label in data.exact]
        self._qubits = StateSpace(data.dim.bit_length() - 1)
        self.turns = np.reshape(angles, (-1, self._qubits.num_qubits))
        index = {label: row for row, label in enumerate([*targets, *data.exact, *turns])}
        self._programs, self.rows = programs(data.sequences, index), np.arange(len(data))
        self._tables: dict[StateSpace, Array] = {}
        self._frames = Frames(self._programs, list(targets), self._ideals(self._qubits))
        self._free(Tier.RARE)

    def up_to(self, tier: Tier) -> Self:
        """Return the model in which only the parameters up to ``tier`` are free."""
        other = copy(self)
        other._free(tier)
        return other

    def with_blocks(self, blocks: Sequence[Block]) -> Self:
        """Return the model of the same sequences with other blocks."""
        other = copy(self)
        other.all_blocks = list(blocks)
        return other.up_to(self._tier)

    def on_rows(self, rows: Array) -> Self:
        """Return the model that predicts only these sequences."""
        other = copy(self)
        other.rows = rows
        return other

    def framed_at(self, point: Array) -> Self:
        """Return the model whose `Frames` follow the rotations of ``point``."""
        table = self._ideals(self._qubits).copy()
        table[: len(self.targets)] = self.without_decay(point)
        other = copy(self)
        other._frames = Frames(self._programs, list(self.targets), table)
        return other

    def accumulated(self, angles: Mapping[str, Array]) -> Array:
        """Return the rotation (sequences, 4^n) that each gate's small ``angles`` add up to."""
        frames = Frames(self._programs, list(self.targets), self._ideals(self._qubits))
        directions = {label: np.pad(own, (1, 0))[None] for label, own in angles.items()}
        return frames.sums(None, directions)[:, 0]

    def without_decay(self, point: Array) -> list[Array]:
        """Return the transfer matrix (4^n, 4^n) of each gate with only its rotations."""
        terms, found = all_terms(self._qubits.num_qubits), []
        for label, ideal in zip(self.targets, self._ideals(self._qubits), strict=False):
            angles = self.one_use(label, point)[0] * (terms.kind == ANGLE)
            found.append(expm(terms.generator(angles)) @ ideal)
        return found

    def taken_from(self, other: "GateSetModel", point: Array, default: float = 0.0) -> Array:
        """Return a point with the values that ``point`` of ``other`` has under the same names."""
        known = dict(zip(other.places, point, strict=True))
        return np.array([known.get(name, default) for name in self.places])

    def values(self, point: Array) -> list[Array]:
        """Return all parameters (..., p) of each block, with zeros for those that are not free."""
        found = []
        for free, part in zip(self._is_free, self.slices, strict=True):
            found.append(np.zeros((*point.shape[:-1], len(free)), point.dtype))
            found[-1][..., free] = point[..., part]
        return found

    def in_point(self, block: int, rows: Array) -> Array:
        """Return slopes (m, p) in all parameters of one block, as slopes in a point."""
        found = np.zeros((len(rows), len(self.parameters)))
        found[:, self.slices[block]] = rows[:, self._is_free[block]]
        return found

    def one_use(self, label: str, point: Array) -> tuple[Array, csr_array]:
        """Return the values of `all_terms` in a gate's reported channel, and their slopes."""
        total, slopes = np.zeros(len(all_terms(self.space.num_qubits))), []
        for block, values, free in zip(self.blocks, self.values(point), self._is_free, strict=True):
            own, slope = block.one_use(label, values) or (0.0, (len(free), len(total)))
            total = total + own
            slopes.append(csr_array(slope)[np.flatnonzero(free)])
        return total, vstack(slopes, "csr")

    def on(self, data: SequenceData) -> Self:
        raise NotImplementedError("Blocks belong to their sequences. Use on_rows.")

    def count(self, process: Array) -> int:
        return len(process)

    def point(self, process: Array) -> Array:
        return process

    def process(self, point: Array) -> Array:
        return point

    def geometry(self, start: Array) -> FlatGeometry:
        return FlatGeometry(1 / lengths(self.data.uses()).max())

    def predict(self, process: Array) -> Array:
        table, values = self._table(self._gates(process)), self.values(process)
        state, effects = self._measurement.at(values)

        def final(rows: Array) -> Array:
            starts = self._starts(state, values, rows)[0]
            return final_states(table, *self._programs, rows, starts)

        return np.vstack(self._in_batches(final, self.rows, 1)) @ effects.T

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        value, slopes = loss(self.predict(point), self.rows)
        return value, self.jacobian(point, slopes[:, None]).sum(axis=(0, 1))

    def jacobian(self, point: Array, mixtures: Array) -> Array:
        """Return the gradients (rows, m, parameters) of ``mixtures`` (rows, m, outcomes) of p."""
        gates, values = self._gates(point), self.values(point)
        table, measurement = self._table(gates), self._measurement
        state, effects = measurement.at(values)
        by_state, by_effects = measurement.derivatives(self.values, point, self._at_ends)
        jacobian = np.zeros((*mixtures.shape[:2], len(point)))
        for gate in gates:  # Threads would each do this.
            gate.prepare()

        def fill(batch: Array) -> None:
            rows, mixed = self.rows[batch], mixtures[batch]
            found = jacobian[batch[0] : batch[-1] + 1]
            starts, pull_backs = self._starts(state, values, rows)
            covectors = mixed @ effects
            finals, slopes = slopes_of_sequences(
                table, *self._programs, rows, starts, covectors, len(gates)
            )
            for gate, (places, _), slope in zip(gates, self._terms, slopes, strict=True):
                pulled = gate.pull_back(slope.reshape(-1, *table.shape[1:]))
                found[:, :, places] += pulled.reshape(*mixed.shape[:2], -1)
            unleaked = covectors[:, :, self.space.unleaked]
            for at, pull_back in reversed(pull_backs):
                own, unleaked = pull_back(unleaked)
                found[:, :, self.slices[at]] += own[:, :, self._is_free[at]]
            covectors[:, :, self.space.unleaked] = unleaked
            found[:, :, self._at_ends] += covectors @ by_state.T + mixed @ (by_effects @ finals.T).T

        self._in_batches(fill, np.arange(len(self.rows)), mixtures.shape[1] * len(gates))
        return jacobian

    def cuts(self, point: Array) -> Array:
        """Return rows g with g . x >= 0 for every physical gate set, which ``point`` violates."""
        pairs = enumerate(zip(self.blocks, self.values(point), strict=True))
        return np.vstack([self.in_point(at, block.cuts(values)) for at, (block, values) in pairs])

    def physical(self, point: Array) -> Array:
        """Return ``point`` without the slight violations that `cuts` leave."""
        parts = zip(self.blocks, self.values(point), self._is_free, strict=True)
        return np.concatenate([block.physical(values)[free] for block, values, free in parts])

    def _free(self, tier: Tier) -> None:
        masks = [np.array([one.tier <= tier for one in b.parameters]) for b in self.all_blocks]
        self.blocks = [b for b, free in zip(self.all_blocks, masks, strict=True) if free.any()]
        self._tier, self._is_free = tier, [free for free in masks if free.any()]
        self.parameters = [one for b in self.blocks for one in b.parameters if one.tier <= tier]
        self.places = {one.name: at for at, one in enumerate(self.parameters)}
        edges = np.cumsum([0, *map(np.sum, self._is_free)]).tolist()
        self.slices = [slice(*edge) for edge in pairwise(edges)]
        self.space = StateSpace(self._qubits.num_qubits, any(b.leaks for b in self.blocks))
        flagged = self.space.leaky or not self._whole.leaked_outcomes
        super().__init__(self._whole if flagged else self._whole.postselected())
        self._measurement = Measurement(self.space, self.blocks, self.data.leaked_outcomes)
        self._at_ends = self._measurement.moved_by(self.slices)
        self._terms = self._gathered_terms()

    def _gathered_terms(self) -> list[tuple[Array, csr_array]]:
        """Return for each gate the places of the parameters of its L, and their matrices."""
        places: dict[str, list[Array]] = {label: [] for label in self.targets}
        matrices: dict[str, list[Any]] = {label: [] for label in self.targets}
        for block, free, part in zip(self.blocks, self._is_free, self.slices, strict=True):
            for label, terms in block.generators(self.space).items():
                terms = csr_array(terms)[np.flatnonzero(free)]
                acting = np.flatnonzero(np.diff(terms.indptr))
                places[label].append(part.start + acting)
                matrices[label].append(terms[acting])
        return [(np.concatenate(places[one]), vstack(matrices[one], "csr")) for one in places]

    def _ideals(self, space: StateSpace) -> Array:
        """Return the transfer matrices of the targets, and of the exact gates and turns."""
        if space not in self._tables:
            gates = [space.gate(unitary) for unitary in (*self.targets.values(), *self.exact)]
            turns = space.turns(self.turns) if len(self.turns) else np.array(gates)[:0]
            self._tables[space] = np.concatenate([gates, turns])
        return self._tables[space]

    def _gates(self, point: Array) -> list[Exponential]:
        pairs = zip(self._terms, self._ideals(self.space), strict=False)
        return [Exponential(basis, point[places], ideal) for (places, basis), ideal in pairs]

    def _table(self, gates: list[Exponential]) -> Array:
        table = self._ideals(self.space).copy()
        table[: len(gates)] = [gate.matrix for gate in gates]
        return table

    def _starts(
        self, state: Array, values: list[Array], rows: Array
    ) -> tuple[Array, list[tuple[int, PullBack]]]:
        """Return the start of each sequence, and the way back through each block that maps it."""
        starts, pull_backs = np.tile(state, (len(rows), 1)), []
        unleaked = starts[:, self.space.unleaked]
        for at, (block, own) in enumerate(zip(self.blocks, values, strict=True)):
            if mapped := block.on_start(own, unleaked, rows, self._frames):
                unleaked = mapped[0]
                pull_backs.append((at, mapped[1]))
        starts[:, self.space.unleaked] = unleaked
        return starts, pull_backs

    def _in_batches(self, function: Any, items: Array, matrices: int) -> list[Any]:
        """Return ``function`` of batches of ``items``, each of which needs so many ``matrices``."""
        count = -(-len(items) * matrices * self.space.size**2 // _BATCH_ENTRIES)
        batches = np.array_split(items, min(count, len(items)))
        # Small matrices would only make the threads wait for each other.
        return list((map_blocks if self.space.num_qubits > 2 else map)(function, batches))
