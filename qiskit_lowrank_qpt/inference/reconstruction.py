"""The one result type."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from uncertainties import UFloat

from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..fitting.deviance import count_parameters
from ..fitting.method import Corruption, Method, Problem
from ..operators import distances
from ..operators.channel import LowRankChannel
from ..support.checks import Seed, as_generator, check_integer
from ..support.progress import progress_bar
from ..support.serial import JsonFields
from ..support.version import __version__
from .bootstrap import Bootstrap, bootstrap
from .budget import ErrorBudget, error_budget
from .goodness import GoodnessOfFit, dispersion
from .summary import html_summary, text_summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(JsonFields):
    """A fitted channel, with all that is needed to judge it and to repeat it.

    Attributes:
        channel: The estimate.
        process_fidelity: The fidelity to the target with its standard error, or None without one.
        fidelity_method: How it was found. ``"cross-fitted"`` and ``"complete"`` are unbiased.
            ``"bootstrap"`` and ``"fit"`` are the fitted channel's own fidelity, with and without
            an error bar. ``"bounded"`` is the middle of the range that the data allows.
            ``"undetermined"`` means that the settings do not fix it.
        goodness_of_fit: The misfit beside shot noise. None for `ExpectationData`.
        converged: Whether the search ended by its own criterion.
        warnings: Sentences, each with a remedy. Empty where all is well.
        corruption: What a robust fit set aside, and None for other fits.
        rank_scores: The held-out score of each rank tried, where the rank was chosen.
        history: The objective at each step of the last search.
        details: Further results of the method, by name.
        data: The data that was fitted.
        target: The target, if there was one.
        readout: The readout model that was applied, if any.
        method: The method.
        seed: The seed that repeats this result.
        version: The version of the package that made it.
    """

    channel: LowRankChannel
    process_fidelity: UFloat | None
    fidelity_method: str | None
    goodness_of_fit: GoodnessOfFit | None
    converged: bool
    warnings: tuple[str, ...]
    corruption: Corruption | None
    rank_scores: Mapping[int, float]
    history: tuple[float, ...]
    details: Mapping[str, Any]
    data: ProcessData | ExpectationData
    target: LowRankChannel | None
    readout: ReadoutModel | None
    method: Method
    seed: int
    version: str = field(default=__version__)

    def __post_init__(self) -> None:
        # JSON turns tuples into lists, and whole-number keys into strings.
        scores = {int(rank): float(score) for rank, score in self.rank_scores.items()}
        object.__setattr__(self, "rank_scores", scores)
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "history", tuple(map(float, self.history)))

    @property
    def rank(self) -> int:
        """The number of Kraus operators."""
        return self.channel.rank

    @property
    def mitigated(self) -> bool:
        """Whether readout errors were accounted for."""
        return self.readout is not None

    @property
    def average_gate_fidelity(self) -> UFloat | None:
        """(d F + 1) / (d + 1) for the process fidelity F, or None without a target."""
        if self.process_fidelity is None:
            return None
        return distances.average_gate_fidelity(self.process_fidelity, self.channel.dim)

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
        noise = 1.0
        if isinstance(data, ProcessData) and self.goodness_of_fit is not None:
            noise = dispersion(data, self.goodness_of_fit, count_parameters(self.rank, data.dim))
        problem = Problem(data, self.target, self.readout, rng)
        with progress_bar(progress, "Bootstrap"):
            return bootstrap(function, self.method, problem, self.channel, num_samples, noise)

    def summary(self) -> str:
        """Return the result as text for a person to read."""
        return text_summary(self)

    def _repr_html_(self) -> str:
        return html_summary(self)

    def __repr__(self) -> str:
        return (
            f"Reconstruction(dim={self.channel.dim}, rank={self.rank}, "
            f"process_fidelity={self.process_fidelity}, warnings={len(self.warnings)})"
        )


def sound_rows(
    data: ProcessData | ExpectationData, corruption: Corruption | None
) -> ProcessData | ExpectationData:
    """Return ``data`` without the rows that a robust fit set aside."""
    if corruption is None or not len(corruption.rows):
        return data
    corrupted = set(corruption.rows.tolist())
    return data[[row for row in range(len(data)) if row not in corrupted]]
