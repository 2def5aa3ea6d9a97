"""A plan: the circuits for a gate, the error bar that they will give, and the shots they need."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..support import remedies
from ..support.checks import Array
from ..support.notices import Advice
from ..support.progress import progress_bar
from ..support.threads import single_threaded_blas
from .choice import chosen_steps
from .design import SETTINGS_PER_QUBIT
from .nominal import SHOTS, Nominal, Subject

# The expected bar is a mean over so many gates, on none of which the circuits were chosen.
_DRAWS = 3
# The search is known to hold from these shots, with these circuits in all and for each qubit.
FEWEST_SHOTS, _FEWEST_CIRCUITS, _FEWEST_PER_QUBIT = 30, 96, 48
_MOST_SHOTS, _MOST_PER_QUBIT = 1_000_000, 1024
# This precision or a finer one gets the usual number of circuits. A coarser one gets fewer.
_FINE = 0.05
# The prior makes a bar fall more slowly than the root of the shots, so they are found in steps.
_STEPS = 5


class OutOfReachError(ValueError):
    """No usable number of shots gives the precision that was asked for."""


class Plan:
    """``size`` circuits for a ``subject``, which are ``chosen`` or random."""

    def __init__(self, subject: Subject, size: int, seed: int, chosen: bool) -> None:
        self._subject, self._size, self._seed, self._chosen = subject, size, seed, chosen
        self._shots: dict[float, int] = {}

    @cached_property
    def steps(self) -> list[Any]:
        """The metadata of each circuit, which must not be changed."""
        subject, rng = self._subject, np.random.default_rng(self._seed)
        if not self._chosen:
            return subject.random_steps(self._size, rng)
        with single_threaded_blas(), progress_bar(None, "Choosing the circuits"):
            return chosen_steps(subject, self._size, rng)

    def expected_error(self, shots: float) -> float:
        """Return the standard error of the infidelity, from the circuits' Fisher information."""
        with single_threaded_blas():
            nominal, points, slopes = self._information
            cases = zip(np.sqrt(shots / SHOTS) * slopes, points, strict=True)
            roots = np.array([nominal.posterior(*case)[1] for case in cases])
            return float(np.linalg.norm(nominal.infidelity() @ roots) / np.sqrt(len(roots)))

    def shots_for(self, precision: float) -> int:
        """Return the shots of each circuit, to two digits, that give this relative error bar."""
        if precision not in self._shots:
            shots = float(SHOTS)
            for _ in range(_STEPS):
                excess = self.expected_error(shots) / (precision * self._subject.gate)
                shots = float(np.clip(shots * excess**2, 1, _MOST_SHOTS))
            if shots == _MOST_SHOTS:
                raise OutOfReachError(
                    Advice(
                        f"A precision of {precision:g} would take over {_MOST_SHOTS:,} shots of "
                        f"each of {self._size} circuits. Ask for a coarser one, or raise "
                        f"{remedies.MAX_REPETITIONS}.",
                        remedies.MAX_REPETITIONS,
                    )
                )
            self._shots[precision] = int(float(f"{shots:.2g}"))
        return self._shots[precision]

    @cached_property
    def _information(self) -> tuple[Nominal, Array, Array]:
        nominal = Nominal(self._subject, self.steps)
        points = nominal.draws([1.0] * _DRAWS, np.random.default_rng([self._seed, 1]))
        return nominal, points, nominal.slopes(self.steps, points)


# A run, its check and its cost all ask for the same plan, as do the couplers of a device.
plan = lru_cache(maxsize=16)(Plan)


def usual_size(num_qubits: int, precision: float | None = None) -> int:
    """Return the number of circuits. Few shots are better spent on few circuits."""
    share = min(_FINE / (precision or _FINE), 1.0)
    return max(num_qubits * 8 * round(share * SETTINGS_PER_QUBIT / 8), _fewest(num_qubits))


def size_for(total_shots: int, shots: int, num_qubits: int) -> int:
    """Return how many circuits of ``shots`` each come nearest to a total."""
    if (size := round(total_shots / shots)) > _MOST_PER_QUBIT * num_qubits:
        raise ValueError(
            f"With {shots} shots for each circuit, this precision would take {size:,} circuits. "
            "Leave shots out, or ask for a coarser precision."
        )
    return max(size, _fewest(num_qubits))


def _fewest(num_qubits: int) -> int:
    return max(_FEWEST_CIRCUITS, _FEWEST_PER_QUBIT * num_qubits)
