"""The model of an instrument: the operators of all outcomes, stacked on one Stiefel manifold."""

import numpy as np

from ..data.instrument_data import InstrumentData
from ..data.readout import ReadoutModel
from ..models.forward import ForwardModel
from ..models.kraus import MIN_WHITE, ChannelSpace
from ..models.model import Loss, Model
from ..operators.instrument import Instrument
from ..operators.kraus import canonical_kraus, trace_preserving
from ..operators.linalg import complex_normal
from ..support.checks import Array

# The weight with which new Kraus operators start, in all.
_SEED_WEIGHT = 0.01
# A search that starts with less depolarising weight than this keeps it at zero.
_NO_WHITE = 2 * MIN_WHITE


class InstrumentModel(Model[Instrument]):
    """Instruments of any one rank. Predictions have the shape of the counts, (settings, M d)."""

    def __init__(self, data: InstrumentData, readout: ReadoutModel | None = None) -> None:
        super().__init__(data, readout)
        self._shape = (data.num_outcomes, -1, data.dim, data.dim)
        self._forward = ForwardModel(data.states, data.bases, readout)
        uniform = np.full((1, data.dim), 1 / (data.num_outcomes * data.dim))
        self._white = uniform if readout is None else readout.apply(uniform)

    def count(self, process: Instrument) -> int:
        outcomes, size, rank = process.num_outcomes, process.dim**2, process.rank
        return outcomes * (2 * rank * size - rank**2) - size

    def point(self, process: Instrument) -> Array:
        return self.geometry(process).point(
            process.merged(), fit_white=process.depolarizing > _NO_WHITE
        )

    def process(self, point: Array) -> Instrument:
        kraus, white = self._space(point).parameters(point)
        return Instrument(kraus.reshape(self._shape), white)

    def geometry(self, start: Instrument) -> ChannelSpace:
        return ChannelSpace(start.num_outcomes * start.rank, start.dim, groups=start.num_outcomes)

    def predict(self, process: Instrument) -> Array:
        coloured = self._forward.by_group(process.kraus)[0]
        return self._seen(coloured, process.depolarizing)

    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        space = self._space(point)
        kraus, white = space.parameters(point)
        coloured, pull_back = self._forward.by_group(kraus.reshape(self._shape))
        value, slopes = loss(self._seen(coloured, white), slice(None))
        slopes = slopes.reshape(coloured.shape)
        by_white = np.vdot(slopes, self._white - coloured)
        return value, space.gradient(point, (1 - white) * pull_back(slopes), by_white)

    def resized(self, process: Instrument, rank: int, rng: np.random.Generator) -> Instrument:
        kept = np.array([canonical_kraus(one)[:rank] for one in process.kraus])
        outcomes, added, dim = len(kept), rank - kept.shape[1], process.dim
        extra = complex_normal(rng, (outcomes, added, dim, dim))
        extra *= np.sqrt(_SEED_WEIGHT / (outcomes * max(added, 1) * dim))
        kraus = trace_preserving(np.concatenate([kept, extra], axis=1))
        return Instrument(kraus, process.depolarizing)

    def _space(self, point: Array) -> ChannelSpace:
        return ChannelSpace(len(point) // (2 * self.data.dim**2), self.data.dim)

    def _seen(self, coloured: Array, white: float) -> Array:
        return ((1 - white) * coloured + white * self._white).reshape(len(coloured), -1)
