"""The result of fitting a channel."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from uncertainties import UFloat

from ..data.as_fitted import as_fitted
from ..data.corruption import Corruption
from ..data.products import as_products
from ..fitting.method import Problem
from ..models.readings import Data, of_kind, readings
from ..operators import distances
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..operators.lossy import LossyChannel
from ..support.checks import Array, Seed, as_generator, check_integer
from ..support.progress import progress_bar
from .as_json import with_errors
from .bootstrap import Bootstrap, bootstrap
from .budget import ErrorBudget, budget_numbers
from .channel_errors import own_fidelity_error
from .channel_summary import brief_rows, differs_from_target, summary_rows
from .non_unitary import excited_populations, output_fidelity, reset_qubits
from .quantity import Quantity, by_pauli
from .result import Result, with_std
from .terms import CLEAR
from .transmissions import lossless_fidelity, probed_inputs, transmitted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Result):
    """A fitted channel. It has the attributes of every `Result` too.

    Attributes:
        channel: The estimate. Where shots were lost, it is a `LossyChannel`.
        mean_loss: The share of the shots that are lost, on average over all inputs. None without
            loss, and for post-selected counts, which cannot show it.
        fidelity_given_survival: The process fidelity over the mean survival, where shots were lost.
            For post-selected counts, `process_fidelity` is this too.
        fidelity_method: The estimator. ``"cross-fitted"`` and ``"complete"`` are unbiased.
            ``"bootstrap"`` and ``"fit"`` are the fitted channel's own fidelity, with and without
            an error bar. ``"bounded"`` is the middle of the range that the data allows.
            ``"undetermined"`` means that the settings do not fix it.
        corruption: What a robust fit set aside, and None for other fits.
        history: The objective at each step of the last search.
        details: Further results of the method, by name.
        errors: The standard errors behind `channel_error` and `error_budget`, as arrays. Empty
            where the result has no error bars.
    """

    channel: LowRankChannel
    fidelity_method: str | None
    corruption: Corruption | None
    history: tuple[float, ...]
    details: Mapping[str, Any]
    errors: Mapping[str, Array] = field(default_factory=dict)
    mean_loss: UFloat | None = None
    fidelity_given_survival: UFloat | None = None
    data: Data
    target: LowRankChannel | None

    _figures = "plotting.channel_figures"

    def __post_init__(self) -> None:
        if not self.run_warnings:  # Files of format version 1 have them among the details.
            object.__setattr__(self, "run_warnings", self.details.get("run_warnings", ()))
        object.__setattr__(self, "history", tuple(map(float, self.history)))
        sizes = {"weights": self.rank + 1, "rotations": self.channel.dim**2 - 1}
        if any(len(self.errors[name]) != sizes[name] for name in sizes.keys() & self.errors.keys()):
            object.__setattr__(self, "errors", {})  # They are those of a channel that was replaced.
        super().__post_init__()

    @property
    def rank(self) -> int:
        """The number of Kraus operators."""
        return self.channel.rank

    @property
    def average_gate_fidelity(self) -> UFloat | None:
        """The fidelity of the output to the target's, on average over pure inputs.

        For a unitary target it is (d F + 1 - L) / (d + 1), with the process fidelity F and the
        `mean_loss` L. For any other it is that of `channel`, with the error bar of F.
        """
        if self.process_fidelity is not None and self.target and as_unitary(self.target) is None:
            value, spread = output_fidelity(self.channel, self.target)
            error = own_fidelity_error(self.channel, self.target, self.process_fidelity)
            return with_std(min(value, 1.0), math.hypot(error, spread))
        if self.process_fidelity is None or self.mean_loss is None:
            return super().average_gate_fidelity
        dim, fidelity, loss = self.data.dim, self.process_fidelity, self.mean_loss
        value = distances.average_gate_fidelity(fidelity.n, dim, 1 - loss.n)
        # Loss lowers both terms, so their errors are taken to add.
        return with_std(value, distances.average_gate_fidelity(fidelity.s, dim, loss.s))

    @property
    def reset_errors(self) -> dict[int, UFloat]:
        """For each qubit that the target resets, the chance that it is left in 1.

        That is a mean over all inputs. `InstrumentTomography` gives it for 0 and for 1 apart.
        """
        if not (qubits := reset_qubits(self.target)):
            return {}
        values = excited_populations(self.channel)
        errors = self.errors.get("populations", np.full(len(values), np.nan))
        return {qubit: with_std(values[qubit], errors[qubit]) for qubit in qubits}

    @property
    def transmissions(self) -> dict[str, UFloat]:
        """The chance that each input survives, lowest first. Empty where no shots were lost.

        A key is a label such as ``"Z-X+"``, with qubit 0 rightmost, or for other states their first
        row. For post-selected counts, the values are relative to the state that survives best.
        """
        if not isinstance(self.channel, LossyChannel):
            return {}
        names, inputs = probed_inputs(self.data)  # type: ignore[arg-type]
        values = transmitted(self.channel, inputs)
        errors = self.errors.get("transmissions", np.full(len(names), np.nan))
        return {names[at]: with_std(values[at], errors[at]) for at in np.argsort(values)}

    @cached_property
    def _lossless(self) -> "Reconstruction":
        """The result for the channel that follows the loss."""
        if not isinstance(self.channel, LossyChannel):
            return self
        fidelity = lossless_fidelity(self.channel, self.target, self.fidelity_given_survival)
        return replace(self, channel=self.channel.lossless, process_fidelity=fidelity)

    @property
    def channel_error(self) -> float:
        """How far `channel` is likely to be from the truth, or NaN without error bars.

        It is a trace distance between normalised Choi matrices, from 0 to 1.
        """
        left_out = own_fidelity_error(
            self.channel.lossless, self.target, self._lossless.process_fidelity
        )
        return math.hypot(float(self.errors.get("channel", math.nan)), left_out)

    def error_budget(self, num_terms: int = 5) -> ErrorBudget:
        """Return where the infidelity comes from, with the ``num_terms`` largest Pauli terms.

        Where shots were lost, the budget is that of the channel which follows the loss.
        """
        return ErrorBudget.of(self._budget, check_integer("num_terms", num_terms))

    @cached_property
    def _budget(self) -> dict[str, Array]:
        unitary = None if self.target is None else as_unitary(self.target)
        if unitary is None or self.process_fidelity is None:
            raise ValueError("An error budget needs a unitary target. Pass one to reconstruct.")
        return budget_numbers(
            self.channel.lossless, unitary, self._lossless.process_fidelity, self.errors
        )

    def diamond_distance(self) -> float:
        """Return the diamond norm of channel minus target, from 0 to 2, for up to 3 qubits.

        Noise makes it too large. `diamond_interval` gives the range of the true one.
        """
        if getattr(self.data, "exposures", None) is not None:
            raise ValueError(
                "Post-selected counts leave the scale open, and so the diamond distance."
            )
        if self.target is None:
            raise ValueError("A diamond distance needs a target. Pass one to reconstruct.")
        return distances.diamond_distance(self.channel, self.target)

    def diamond_interval(
        self, *, seed: Seed = None, progress: bool | None = None
    ) -> tuple[float, float]:
        """Return limits that hold the true diamond distance in at least 95% of runs.

        They come from 16 refits, each with two semidefinite programmes, which take minutes on
        three qubits. `bootstrap` describes the arguments.
        """
        distance, fidelity = self.diamond_distance(), self.process_fidelity
        if fidelity is None or not self.errors:
            raise ValueError("This result has no error bars. Fit enough settings, with error bars.")
        function = partial(_diamond_distances, (self.target, self.channel))
        refitted = self.bootstrap(function, num_samples=16, seed=seed, progress=progress)
        to_target, to_fit = refitted.samples.T
        # The distance is at least twice the infidelity, of which the rank may leave some out.
        left_out = 2 * own_fidelity_error(self.channel, self.target, fidelity)
        floor = 2 * (1 - np.sqrt(fidelity.n + CLEAR * fidelity.s))
        if self.target is not None and as_unitary(self.target) is not None:
            floor = 2 * (1 - fidelity.n - CLEAR * fidelity.s)
        # A norm is convex: noise lowers it only to first order, but may add its whole size.
        low = distance - np.hypot(to_fit.mean() + CLEAR * to_fit.std(), left_out)
        high = distance + CLEAR * np.hypot(to_target.std(ddof=1), left_out)
        return float(max(low, floor, 0.0)), float(min(high, 2.0))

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
        data, readout = as_fitted(self.data, self.readout, self.method._fits_loss)
        rng = as_generator(self.seed if seed is None else seed)
        problem = Problem(sound_rows(data, self.corruption), self.target, readout, rng)
        with progress_bar(progress, "Bootstrap"):
            return bootstrap(
                function, self.method, problem, self.channel, num_samples, self.goodness_of_fit
            )

    def _quantities(self, like: Any) -> list[Quantity]:
        where, found = self._places(like), []
        if self.mean_loss is not None:
            found.append(Quantity("loss", where, self.mean_loss))
        if self.process_fidelity is not None:
            found.append(Quantity("infidelity", where, 1 - self.process_fidelity))
        if self.process_fidelity is not None and as_unitary(like.target) is not None and where:
            angles, errors = self._budget["rotations"], self._budget["pauli_errors"]
            found += by_pauli("{} rotation", where, angles, unit="rad", is_angle=True)
            return [*found, *by_pauli("{} error", where, errors)]
        # Without a unitary target there are no terms, but the channels may still be far apart.
        distance = with_std(
            distances.trace_distance(self.channel, like.channel), self.channel_error
        )
        return [*found, Quantity("distance from the second channel", where, distance)]

    def _rows(self) -> list[tuple[str, str]]:
        return summary_rows(self)

    def _brief_rows(self) -> list[tuple[str, str]]:
        return brief_rows(self)

    def _entries(self) -> dict[str, Any]:
        shots, goodness = readings(self.data).shots, self.goodness_of_fit
        *by_weight, by_white = self.errors.get("weights", [None] * (self.rank + 1))
        return {
            **super()._entries(),
            **with_errors("mean_loss", self.mean_loss),
            **with_errors("fidelity_given_survival", self.fidelity_given_survival),
            **with_errors("transmissions", self.transmissions),
            **with_errors("reset_errors", self.reset_errors),
            "total_shots": None if shots is None else int(shots.sum()),
            "method": type(self.method).__name__,
            "rank": self.rank,
            "fidelity_method": self.fidelity_method,
            "kraus_weights": self.channel.weights,
            "kraus_weights_std": by_weight,
            "depolarizing": self.channel.depolarizing,
            "depolarizing_std": by_white,
            "channel_error": self.channel_error,
            "differs_from_target": differs_from_target(self),
            "held_out_kl": goodness and goodness.held_out_kl,
            "rows_set_aside": None if self.corruption is None else self.corruption.rows,
        }

    def __repr__(self) -> str:
        return (
            f"Reconstruction(dim={self.channel.dim}, rank={self.rank}, "
            f"process_fidelity={self.process_fidelity}, warnings={len(self.warnings)})"
        )


def sound_rows(data: Data, corruption: Corruption | None) -> Data:
    """Return ``data`` without the rows that a robust fit set aside."""
    if corruption is None or not len(corruption.rows):
        return data
    kept = data[np.setdiff1d(np.arange(len(data)), corruption.rows)]
    return of_kind(kept, as_products, lambda values: values)(kept)


def _diamond_distances(others: Any, channel: LowRankChannel) -> list[float]:
    return [distances.diamond_distance(channel, other) for other in others]
