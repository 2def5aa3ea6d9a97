"""The result of fitting a channel, and its summary."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.corruption import Corruption
from ..fitting.method import Problem
from ..models.readings import Data, readings
from ..operators import distances
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..support.checks import Seed, as_generator, check_integer
from ..support.progress import progress_bar
from .bootstrap import Bootstrap, bootstrap
from .budget import ErrorBudget, error_budget
from .result import Result, with_error

_SHOWN_TERMS, _SHOWN_ROWS = 3, 12
_FIDELITY_METHODS = {
    "cross-fitted": "unbiased: cross-fitted over the sampled settings",
    "complete": "unbiased: a complete design, so the bar is shot noise",
    "bootstrap": "the fit's own; the bar is a bootstrap, widened by any bias seen from the rank",
    "fit": "the fit's own, without an error bar; too low a rank biases it",
    "bounded": "the middle of the range that the settings allow, which the bar covers",
    "undetermined": "not determined by these settings",
}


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
    data: Data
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
        unitary = None if self.target is None else as_unitary(self.target)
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
        return _summary_rows(self)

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


def _summary_rows(result: Reconstruction) -> list[tuple[str, str]]:
    """Return the lines of a summary, as names and values."""
    rows = [("Process fidelity", "no target was given")]
    if result.process_fidelity is not None:
        rows = [
            ("Process fidelity", with_error(result.process_fidelity)),
            ("Average gate fidelity", with_error(result.average_gate_fidelity)),
            ("Estimator", _FIDELITY_METHODS[result.fidelity_method or "fit"]),
        ]
    weights = ", ".join(f"{weight:.4f}" for weight in result.channel.weights[:6])
    more = ", ..." if result.rank > 6 else ""
    chosen = f", chosen from {len(result.rank_scores)} tried" if result.rank_scores else ""
    rows += [
        ("Data", _data(result)),
        ("Readout", "mitigated" if result.mitigated else "not mitigated"),
        ("Rank", f"{result.rank}{chosen}"),
        ("Kraus weights", f"{weights}{more}; white part {result.channel.depolarizing:.4f}"),
        *_goodness(result),
        *_budget(result),
    ]
    if result.corruption is not None:
        named = ", ".join(map(str, result.corruption.rows[:_SHOWN_ROWS]))
        rest = ", ..." if len(result.corruption.rows) > _SHOWN_ROWS else ""
        listed = f": {named}{rest}" if named else ""
        rows.append(("Rows set aside", f"{len(result.corruption.rows)}{listed}"))
    return rows


def _data(result: Reconstruction) -> str:
    data = result.data
    size = f"dimension {data.dim}"
    if data.num_qubits is not None:
        size = f"{data.num_qubits} qubit{'s' if data.num_qubits > 1 else ''}"
    return f"{size}, {readings(data).describe()}"


def _goodness(result: Reconstruction) -> list[tuple[str, str]]:
    goodness = result.goodness_of_fit
    if goodness is None:
        return []
    if goodness.ratio is None:
        rows = [("Misfit", f"KL {goodness.kl:.2g}; error bars come from this scatter")]
    else:
        rows = [("Misfit", f"{goodness.ratio:.2f} times shot noise")]
    if goodness.held_out_kl is not None:
        noise = goodness.shot_noise_kl
        floor = "" if noise is None else f" (shot noise alone: {noise:.2g})"
        rows.append(("Held-out KL", f"{goodness.held_out_kl:.2g}{floor}"))
    return rows


def _budget(result: Reconstruction) -> list[tuple[str, str]]:
    if result.target is None or as_unitary(result.target) is None:
        return []
    if result.fidelity_method == "undetermined":
        return []
    budget = result.error_budget(_SHOWN_TERMS)
    share = f"{budget.coherent_infidelity:.2g}, or {budget.coherent_fraction:.0%} of the infidelity"
    rows = [("Coherent error", share), ("Unitarity of the fit", f"{budget.unitarity:.4f}")]
    if budget.rotations:
        angles = (f"{label} {angle:+.4f}" for label, angle in budget.rotations.items())
        errors = (f"{label} {chance:.4f}" for label, chance in budget.pauli_errors.items())
        rows += [("Largest rotations", ", ".join(angles) + " rad")]
        unresolved = "none is resolved from the white part"
        rows += [("Largest Pauli errors", ", ".join(errors) if result.rank > 1 else unresolved)]
    return rows
