"""Gate sets like the one that a backend reports, and what circuits would tell of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..data.provenance import Provenance
from ..support.checks import Array
from ..support.progress import advance
from .blocks.block import Tier
from .data import GATE, SequenceData
from .design import as_word, longest_depth, random_steps
from .fit import usual_blocks
from .gates import Targets
from .model import GateSetModel
from .prior import Prior
from .scoring import Scoring
from .terms import RATE, all_terms

# The shots of each circuit for which slopes are given.
SHOTS = 1000
# What is assumed where the backend reports nothing: a gate's infidelity, a pulse's on one qubit,
# and a readout error.
_USUAL_GATE, _USUAL_PULSE, _USUAL_READOUT = 0.003, 0.0004, 0.02
# A reported error counts as at most this. Repeating a worse gate amplifies nothing.
_WORST = 0.1
# So many circuits share a model, whose table of turns would otherwise fill the memory.
_CHUNK = 128
_PRIOR_ROUNDS = 12


@dataclass(frozen=True)
class Subject:
    """All that a plan knows of the gate that it measures. Equal subjects share their plans.

    Attributes:
        unitary: The rows of the ideal gate.
        longest: The most uses of the gate in a circuit.
        gate: Its process infidelity, as reported or assumed.
        pulse: That of a pulse on every qubit.
        readout: The chance to misread a qubit.
        durations: The labels and the seconds of the gate and the pulse, where they are known.
        lean: Whether layers go without a rotation before their first pulse.
    """

    unitary: tuple[tuple[complex, ...], ...]
    longest: int
    gate: float
    pulse: float
    readout: float
    durations: tuple[tuple[str, float], ...] = ()
    lean: bool = False

    @classmethod
    def reported(
        cls,
        unitary: Array,
        longest: int | None = None,
        gate: float = 0.0,
        pulse: float = 0.0,
        readout: float = 0.0,
        durations: Mapping[str, float] | None = None,
    ) -> Self:
        """Return the subject of a backend's figures, which are zero where it reports none."""
        longest = longest or longest_depth(gate + pulse)
        assumed, width = min(_USUAL_GATE, 1 / longest), len(unitary).bit_length() - 1
        errors = (
            gate or pulse or assumed,
            pulse or min(_USUAL_PULSE * width, (gate or assumed) / 4),
            readout or _USUAL_READOUT,
        )
        gate, pulse, readout = np.minimum(errors, _WORST).tolist()
        rows = tuple(map(tuple, np.asarray(unitary, complex).tolist()))
        return cls(rows, longest, gate, pulse, readout, tuple((durations or {}).items()))

    def random_steps(self, size: int, rng: np.random.Generator) -> list[Any]:
        """Return the metadata of ``size`` random circuits."""
        return random_steps(self.num_qubits, size, self.longest, rng, self.lean)

    @property
    def num_qubits(self) -> int:
        """The qubits that the gate acts on."""
        return len(self.unitary).bit_length() - 1


class Nominal:
    """The fit's own model of circuits like ``records``, at the errors of a ``subject``.

    Attributes:
        model: The model of ``records``, without its rare terms.
    """

    def __init__(self, subject: Subject, records: Sequence[Any]) -> None:
        self._subject = subject
        data = self._data(records)
        self._targets = Targets(data, None).of_noisy(data)
        self._blocks = usual_blocks(data, self._targets)
        self.model = self._model(data)

    def draws(self, scales: Sequence[float], rng: np.random.Generator) -> Array:
        """Return a likely point for each of ``scales``, by which the gate's error is multiplied."""
        return np.array([self._draw(scale * self._subject.gate, rng) for scale in scales])

    def slopes(self, records: Sequence[Any], points: Array) -> Array:
        """Return the whitened Jacobians (points, records, d - 1, parameters) for `SHOTS` shots."""
        found = []
        for start in range(0, len(records), _CHUNK):
            model = self._model(self._data(records[start : start + _CHUNK]))
            found.append([Scoring(model.framed_at(at)).linearised(at).jacobian for at in points])
            advance()
        return np.concatenate(found, axis=1)

    def posterior(self, slopes: Array, point: Array) -> tuple[Array, Array]:
        """Return the prior's widths and a root of the covariance, after counts from ``point``."""
        rows, prior = slopes.reshape(-1, len(point)), Prior(self.model.parameters)
        root = prior.settle((rows.T @ rows, np.zeros(len(point))), point, _PRIOR_ROUNDS)[1]
        return prior.widths, root

    def infidelity(self) -> Array:
        """Return the gradient of the gate's infidelity."""
        slopes = self.model.one_use(GATE, np.zeros(len(self.model.parameters)))[1]
        return np.asarray(slopes @ (all_terms(self._subject.num_qubits).kind == RATE))

    def _data(self, records: Sequence[Any]) -> SequenceData:
        unitary = np.array(self._subject.unitary)
        return SequenceData(
            list(map(as_word, records)),
            np.full((len(records), len(unitary)), SHOTS / len(unitary)),
            targets={GATE: unitary},
            provenance=Provenance.unknown(len(records), durations=dict(self._subject.durations)),
        )

    def _model(self, data: SequenceData) -> GateSetModel:
        return GateSetModel(data, self._targets, self._blocks).up_to(Tier.USUAL)

    def _draw(self, infidelity: float, rng: np.random.Generator) -> Array:
        """Return a gate whose error is mostly decay, with the leakage and phases of a transmon."""
        width, pulse = self._subject.num_qubits, self._subject.pulse
        means = {
            "rate": 0.9 * infidelity / (4**width - 1),
            "leakage": 0.05 * infidelity,
            "return": 0.3 * infidelity,
            "slow frequency": infidelity**2,
            "pulse rate": pulse / (3 * width),
            "flip": self._subject.readout,
        }
        spreads = {
            "phase": 0.2 * infidelity**0.5,
            "angle": 0.1 * infidelity**0.5,
            "pulse area": 0.1 * pulse**0.5,
        }
        groups = [one.group.name for one in self.model.parameters]
        return rng.normal(*([size.get(name, 0.0) for name in groups] for size in (means, spreads)))
