"""What a fit needs to know of a family of processes, and the search within one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

from ..data.readout import ReadoutModel
from ..optimize.lbfgs import Geometry, minimize
from ..support.checks import Array
from ..support.threads import single_threaded_blas

Process = TypeVar("Process")
Rows: TypeAlias = slice | Array
Loss: TypeAlias = Callable[[Array, Rows], tuple[float, Array]]
"""From the predictions for some rows, and those rows, to a value and its slope in each."""


class Model(ABC, Generic[Process]):
    """A family of processes, and what each predicts for ``data``, seen through ``readout``.

    An optimiser sees a process as a *point*, which is a flat real vector.
    """

    def __init__(self, data: Any, readout: ReadoutModel | None = None) -> None:
        self.data, self.readout = data, readout

    @abstractmethod
    def count(self, process: Process) -> int:
        """Return how many real parameters a fit like ``process`` has."""

    @abstractmethod
    def point(self, process: Process) -> Array:
        """Return the point from which a search at ``process`` starts."""

    @abstractmethod
    def process(self, point: Array) -> Process:
        """Return the process at ``point``."""

    @abstractmethod
    def geometry(self, start: Process) -> Geometry:
        """Return the manifold on which a search from ``start`` moves."""

    @abstractmethod
    def predict(self, process: Process) -> Array:
        """Return the probabilities (settings, d), or the values (m,), that ``process`` gives."""

    @abstractmethod
    def evaluate(self, point: Array, loss: Loss) -> tuple[float, Array]:
        """Return ``loss`` of the predictions at ``point``, with its gradient."""

    def on(self, data: Any) -> Self:
        """Return the same model of other rows."""
        return type(self)(data, self.readout)

    def resized(self, process: Process, rank: int, rng: np.random.Generator) -> Process:
        """Return a start of this rank near ``process``. A model of one size returns it as it is."""
        return process


@dataclass(frozen=True)
class Fit(Generic[Process]):
    """A fitted process, with the loss at each step of its search."""

    process: Process
    history: list[float]
    converged: bool

    @property
    def value(self) -> float:
        """The final loss."""
        return self.history[-1]


def fit_model(
    model: Model[Process],
    loss: Loss,
    start: Process,
    geometry: Geometry | None = None,
    **stopping: Any,
) -> Fit[Process]:
    """Minimise ``loss`` from ``start``. ``stopping`` holds the keywords of `minimize`."""
    with single_threaded_blas():
        geometry = geometry or model.geometry(start)
        objective = partial(model.evaluate, loss=loss)
        found = minimize(objective, geometry, model.point(start), **stopping)
        return Fit(model.process(found.point), found.history, found.converged)
