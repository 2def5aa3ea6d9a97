"""The result of fitting a channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.corruption import Corruption
from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.method import Problem
from ..models.readings import Data
from ..operators import distances
from ..operators.channel import LowRankChannel
from ..support.checks import Seed, as_generator, check_integer
from ..support.progress import progress_bar
from .bootstrap import Bootstrap, bootstrap
from .budget import ErrorBudget, error_budget
from .result import Result
from .summary import summary_rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Result):
    """A fitted channel. It has the attributes of every `Result` too.

    Attributes:
        channel: The estimate.
        fidelity_method: The estimator. ``"cross-fitted"`` and ``"complete"`` are unbiased.
            ``"bootstrap"`` and ``"fit"`` are the fitted channel's own fidelity, with and without
            an error bar. ``"bounded"`` is the middle of the range that the data allows.
            ``"undetermined"`` means that the settings do not fix it.
        corruption: What a robust fit set aside, and None for other fits.
        history: The objective at each step of the last search.
        details: Further results of the method, by name.
    """

    channel: LowRankChannel
    fidelity_method: str | None
    corruption: Corruption | None
    history: tuple[float, ...]
    details: Mapping[str, Any]
    data: ProcessData | ExpectationData
    target: LowRankChannel | None

    _figures = "plotting.channel_figures"

    def __post_init__(self) -> None:
        if not self.run_warnings:  # Files of format version 1 have them among the details.
            object.__setattr__(self, "run_warnings", self.details.get("run_warnings", ()))
        object.__setattr__(self, "history", tuple(map(float, self.history)))
        super().__post_init__()

    @property
    def rank(self) -> int:
        """The number of Kraus operators."""
        return self.channel.rank

    def error_budget(self, num_terms: int = 5) -> ErrorBudget:
        """Return where the infidelity comes from, with the ``num_terms`` largest Pauli terms."""
        unitary = None if self.target is None else distances.as_unitary(self.target)
        if unitary is None or self.process_fidelity is None:
            raise ValueError("An error budget needs a unitary target. Pass one to reconstruct.")
        reported = self.process_fidelity.nominal_value
        return error_budget(self.channel, unitary, reported, check_integer("num_terms", num_terms))

    def diamond_distance(self) -> float:
        """Return the diamond norm of channel minus target, from 0 to 2, for up to 3 qubits."""
        if self.target is None:
            raise ValueError("A diamond distance needs a target. Pass one to reconstruct.")
        return distances.diamond_distance(self.channel, self.target)

    def bootstrap(
        self,
        function: Callable[[LowRankChannel], Any],
        *,
        num_samples: int = 100,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Return ``function(channel)`` with its error bar, from refits of simulated data.

        Args:
            function: From a channel to a number or an array, such as ``lambda c: PTM(c).data``.
                It should not depend on the phases or the mixing of the Kraus operators.
            num_samples: The number of refits.
            seed: The seed of the simulated data. By default, that of this result.
            progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
        """
        data = sound_rows(self.data, self.corruption)
        rng = as_generator(self.seed if seed is None else seed)
        problem = Problem(data, self.target, self.readout, rng)
        with progress_bar(progress, "Bootstrap"):
            return bootstrap(
                function, self.method, problem, self.channel, num_samples, self.goodness_of_fit
            )

    def _rows(self) -> list[tuple[str, str]]:
        return summary_rows(self)

    def __repr__(self) -> str:
        return (
            f"Reconstruction(dim={self.channel.dim}, rank={self.rank}, "
            f"process_fidelity={self.process_fidelity}, warnings={len(self.warnings)})"
        )


def sound_rows(data: Data, corruption: Corruption | None) -> Data:
    """Return ``data`` without the rows that a robust fit set aside."""
    if corruption is None or not len(corruption.rows):
        return data
    return data[np.setdiff1d(np.arange(len(data)), corruption.rows)]
