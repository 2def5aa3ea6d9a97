"""The contract between `reconstruct` and a solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..data.corruption import Corruption
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..models.loss import channel_model
from ..models.model import Fit, Model
from ..models.readings import Data
from ..operators.channel import LowRankChannel
from ..support import remedies
from ..support.notices import advice
from ..support.serial import JsonFields
from .validation import Validation


@dataclass(frozen=True)
class Problem:
    """What a solver is given.

    Attributes:
        data: The measurements.
        target: The ideal process, if known. It may start a search, and must not bias the answer.
        readout: The readout errors to account for, if any.
        rng: The source of every random choice.
        start: Set during a bootstrap, to the fit of the original data. The solver should then keep
            its rank, and may skip any global search.
    """

    data: Data
    target: LowRankChannel | None
    readout: ReadoutModel | None
    rng: np.random.Generator
    start: LowRankChannel | None = None


@dataclass(frozen=True)
class Estimate:
    """What a solver returns. Only ``channel`` is required.

    Attributes:
        channel: The estimate.
        converged: Whether the search ended by its own criterion, not by its budget.
        warnings: Sentences, each with a remedy.
        history: The objective at each step.
        rank_scores: The held-out score of each rank tried, lower being better.
        corruption: What a robust fit set aside.
        details: Further results by name: numbers, strings and arrays, which can be saved.
        validation: Fits to parts of the valid rows, where the solver has already made them.
        fidelity: The fidelity to the target and its uncertainty, where the solver can bound what
            its channel leaves out.
        extras: Further objects, which an analysis files as results under these names.
    """

    channel: LowRankChannel
    converged: bool = True
    warnings: Sequence[str] = ()
    history: Sequence[float] = ()
    rank_scores: Mapping[int, float] = field(default_factory=dict)
    corruption: Corruption | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    validation: Validation | None = None
    fidelity: tuple[float, float] | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)


class Method(JsonFields, ABC):
    """A way to estimate a channel. Subclass it as a frozen dataclass of its parameters."""

    # Whether `fit` uses lost shots. Any other method gets the survivors, and the result warns.
    _fits_loss: ClassVar[bool] = False

    @abstractmethod
    def fit(self, problem: Problem) -> Estimate:
        """Return the estimate for ``problem``."""

    def _require_design(self, data: Data) -> None:
        """Refuse settings that `fit` could not use, before they run. The counts mean nothing."""

    def model(self, data: Data, readout: ReadoutModel | None) -> Model[LowRankChannel]:
        """Return the family that estimates belong to, which inference counts and refits."""
        return channel_model(data, readout)


def as_estimate(fit: Fit, **more: Any) -> Estimate:
    """Return the estimate that a search ended with."""
    return Estimate(fit.process, fit.converged, history=fit.history, **more)


def require_counts(problem: Problem, method: object) -> ProcessData:
    """Return the problem's data, if it is counts."""
    if not isinstance(problem.data, ProcessData):
        name = type(method).__name__
        raise TypeError(advice("{} needs counts. {}.", name, remedies.VALUE_METHODS))
    return problem.data


def check_method(method: Any) -> Method:
    """Return ``method`` if it is one."""
    if not isinstance(method, Method):
        raise TypeError(f"method must be an object such as MaximumLikelihood(), not {method!r}.")
    return method
