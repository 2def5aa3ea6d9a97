"""Drift: angles that change steadily during a run, or that differ between its jobs.

Each sequence then has angles of its own, whose mean over the run is the gate's. `Frames` moves
their differences from that mean to the start of the sequence, where they are one rotation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from ...operators.linalg import dagger
from ...operators.paulis import pauli_coefficients, pauli_label, pauli_sum
from ...support.checks import Array
from ..data import PULSE, SequenceData, most_used
from ..frames import Frames
from ..terms import ANGLE, all_terms, rotation_signs
from .block import Block, Group, Numbers, Parameter, PullBack, Rule, Std, Tier, linear

# A job gets angles of its own from this many sequences. Smaller ones only add to the scatter.
_SMALLEST_JOB = 4
_WIDEST = 0.2


class Angle(NamedTuple):
    """The rotation of the gate ``label`` about the Pauli operator with the index ``pauli``."""

    label: str
    pauli: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """Functions of when each sequence ran. Each has a mean of zero over the run.

    Attributes:
        ramp: One column that rises by one from the first sequence to the last, or no column.
        jobs: A column for each job that marks its sequences, or none if there are not several.
    """

    ramp: Array
    jobs: Array

    @classmethod
    def of(cls, data: SequenceData) -> Self:
        """Return what the data remembers of its order and its jobs."""
        ramp = jobs = np.zeros((len(data), 0))
        if data.provenance is None:
            return cls(ramp, jobs)
        order = data.provenance.order()
        if np.isfinite(order).sum() >= 2 * _SMALLEST_JOB:
            ramp = np.nan_to_num(order - np.nanmean(order))[:, None] / np.nanmax(order)
        names, sizes = np.unique(data.provenance.jobs, return_counts=True)
        if len(names := names[sizes >= _SMALLEST_JOB]) > 1:
            marks = data.provenance.jobs[:, None] == names
            jobs = marks - marks.mean(axis=0)
        return cls(ramp, jobs)


class Drift(Block):
    """The Z and ZZ angles of each job. Where angles were seen ``moving``, also a steady change.

    Each angle's changes share a sparse prior, so those that are not there cost little precision.

    Attributes:
        moving: The angles that a test found to move, the clearest first.
    """

    def __init__(
        self,
        uses: Mapping[str, Array],
        num_qubits: int,
        timeline: Timeline,
        moving: Sequence[Angle],
    ) -> None:
        self._num_qubits, self.moving = num_qubits, moving
        labels = [label for label in most_used(uses) if moving or label != PULSE]
        terms = all_terms(num_qubits)
        usual = terms.first[(terms.kind == ANGLE) & terms.is_diagonal & (terms.weight <= 2)]
        angles = [*moving, *(Angle(label, pauli) for label in labels for pauli in usual.tolist())]
        self._angles = list(dict.fromkeys(angles))
        self._num_steady = timeline.ramp.shape[1] if moving else 0
        self._times = np.hstack([timeline.ramp[:, : self._num_steady], timeline.jobs])
        size = min(0.5 / max(uses[label].max() for label in labels), _WIDEST)
        tier, found = Tier.SEARCH if moving else Tier.USUAL, []
        for label, pauli in self._angles:
            name = f"{label} rotation {pauli_label(pauli, num_qubits)}"
            steady = Group(f"{name} over the run", Rule.SPARSE, size, _WIDEST)
            by_job = Group(f"{name} in job", Rule.SPARSE, size, _WIDEST)
            found += [Parameter(steady.name, steady, tier)] * self._num_steady
            jobs = range(timeline.jobs.shape[1])
            found += [Parameter(f"{by_job.name} {job}", by_job, tier) for job in jobs]
        self.parameters = found
        axes = np.eye(4**num_qubits)[[angle.pauli for angle in self._angles]]
        owners = np.array([angle.label for angle in self._angles])
        self._directions = {label: axes * (owners == label)[:, None] for label in uses}

    def on_start(
        self, values: Array, states: Array, rows: Array, frames: Frames
    ) -> tuple[Array, PullBack]:
        sums, times = frames.sums(self, self._directions)[rows], self._times[rows]
        changes = times @ values.reshape(len(self._angles), -1).T
        energies, axes = np.linalg.eigh(pauli_sum((changes[:, None] @ sums)[:, 0] / 2))
        gaps = energies[:, :, None] - energies[:, None]

        def scaled(vectors: Array, factors: Array) -> Array:
            """Multiply the elements of operators (rows, m, D), between those eigenvectors."""
            elements = dagger(axes)[:, None] @ pauli_sum(vectors) @ axes[:, None]
            changed = axes[:, None] @ (factors[:, None] * elements) @ dagger(axes)[:, None]
            return np.asarray(pauli_coefficients(changed).real)

        def pull_back(slopes: Array) -> tuple[Array, Array]:
            before, signs = scaled(slopes, np.exp(1j * gaps)), rotation_signs(self._num_qubits)
            # What a rotation about each Pauli operator adds to the state (rows, P, component).
            sources = np.bitwise_xor.outer(*[np.arange(len(signs))] * 2)
            turned = np.take_along_axis(signs, sources, 1) * states[:, sources]
            torques = before @ turned.swapaxes(1, 2)
            by_rotation = scaled(torques, np.exp(-0.5j * gaps) * np.sinc(gaps / (2 * np.pi)))
            by_angle = by_rotation @ sums.swapaxes(1, 2)
            by_values = by_angle[..., None] * times[:, None, None]
            return by_values.reshape(*slopes.shape[:2], -1), before

        return scaled(states[:, None], np.exp(-1j * gaps))[:, 0], pull_back

    def one_use(self, label: str, values: Array) -> tuple[Array, Any]:
        # Over the whole run, an angle that varies is a Pauli error of a quarter of its variance.
        by_angle = values.reshape(len(self._angles), -1)
        halves = by_angle @ self._times.T @ self._times / (4 * len(self._times))
        is_own = np.array([angle.label == label for angle in self._angles])
        rates = 4**self._num_qubits - 2 + np.array([angle.pauli for angle in self._angles])
        places = np.arange(len(values)), np.repeat(rates, by_angle.shape[1])
        shape = len(values), len(all_terms(self._num_qubits))
        slopes = csr_array(((2 * halves * is_own[:, None]).ravel(), places), shape=shape)
        return values @ slopes / 2, slopes

    def numbers(self, values: Array, std: Std) -> Numbers:
        """Return the range of each angle over the run, and the steady part of its change."""
        found: Numbers = {}
        blank, by_angle = (
            np.zeros((2, 4**self._num_qubits - 1)),
            values.reshape(len(self._angles), -1),
        )
        for at, (label, pauli) in enumerate(self._angles):
            course = self._times @ by_angle[at]
            rows = np.zeros((2, *by_angle.shape))
            rows[0, at] = self._times[course.argmax()] - self._times[course.argmin()]
            rows[1, at, : self._num_steady] = 1
            own = found.setdefault(label, {"drift": blank.copy(), "steady_drift": blank.copy()})
            pairs = linear(rows.reshape(2, -1), values, std)
            own["drift"][:, pauli - 1], own["steady_drift"][:, pauli - 1] = pairs.T
        return found
