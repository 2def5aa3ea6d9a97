"""The classes that a saved file may hold, and the checks on them when it is loaded."""

import dataclasses
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.bases import GeneralBases, ProductBases
from ..data.process_data import ProcessData
from ..data.states import INPUT_TOLERANCE, GeneralStates, ProductStates
from ..fitting.method import Estimate, Method, Problem
from ..inference.reconstruction import Reconstruction
from ..operators.linalg import dagger
from ..support.checks import Array
from ..support.registry import find, is_registered
from ..support.serial import JsonFields


@dataclass(frozen=True)
class SavedMethod(Method):
    """Stands for a user's own method in a loaded result, by its ``name`` and ``parameters``."""

    name: str
    parameters: Mapping[str, Any]

    def fit(self, problem: Problem) -> Estimate:
        """Refuse, because the method's code is not in the file."""
        raise ValueError(
            f"The method {self.name} is not part of this package, so its code was not saved. Use "
            f"dataclasses.replace(result, method={self.name}(...)), or choose another method."
        )


def saved_class(tag: str) -> Any:
    """Return the class that a saved file calls ``tag``, or None. Its fields are the format."""
    kind = find(tag) if is_registered(tag) else None
    saved = isinstance(kind, type) and issubclass(kind, JsonFields)
    return kind if saved and dataclasses.is_dataclass(kind) else None


def check_loaded(loaded: Any) -> None:
    """Raise a ``ValueError`` for faults that the constructor of ``loaded`` lets through."""
    for name, classes in _declared_classes(type(loaded)).items():
        if not isinstance(value := getattr(loaded, name), classes):
            raise ValueError(f"{type(loaded).__name__}.{name} is a {type(value).__name__}")
    if isinstance(loaded, ProcessData):
        exposures = False if loaded.exposures is None else loaded.exposures
        ProcessData.from_settings(
            loaded.states, loaded.bases, loaded.counts, loaded.lost, exposures, loaded.mitigated
        )
    elif isinstance(loaded, ProductStates):
        _require_ones(
            "kets", np.sum(np.abs(loaded.kets) ** 2, axis=2), loaded.kets.shape[2:] == (2,)
        )
    elif isinstance(loaded, GeneralStates):
        _require_ones(
            "states", np.sum(np.abs(loaded.factors) ** 2, (1, 2)), loaded.factors.ndim == 3
        )
    elif isinstance(loaded, ProductBases):
        _require_unitaries(loaded.rotations, loaded.rotations.shape[2:] == (2, 2))
    elif isinstance(loaded, GeneralBases):
        _require_unitaries(loaded.matrices, loaded.matrices.ndim == 3)
    elif isinstance(loaded, Reconstruction) and loaded.channel.dim != loaded.data.dim:
        raise ValueError("the channel and the data differ in dimension")


def _declared_classes(kind: Any) -> dict[str, tuple[type, ...]]:
    """Return the allowed classes of each field that holds objects of this package."""
    declared = {}
    for field in dataclasses.fields(kind):
        union = isinstance(field.type, types.UnionType)
        options = typing.get_args(field.type) if union else (field.type,)
        classes = tuple(option for option in options if isinstance(option, type))
        if len(classes) == len(options) and any(issubclass(c, JsonFields) for c in classes):
            declared[field.name] = classes
    return declared


def _require_ones(name: str, norms: Array, well_shaped: bool) -> None:
    if not well_shaped or not np.all(np.abs(norms - 1) <= INPUT_TOLERANCE):
        raise ValueError(f"its {name} are not normalised, or have the wrong shape")


def _require_unitaries(matrices: Array, well_shaped: bool) -> None:
    defects = matrices @ dagger(matrices) - np.eye(matrices.shape[-1])
    _require_ones("bases", 1 + np.abs(defects), well_shaped)
