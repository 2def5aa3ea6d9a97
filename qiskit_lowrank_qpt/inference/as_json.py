"""Numbers with error bars as plain JSON values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Return ``value`` as JSON holds it, with null for any number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_errors(name: str, numbers: Any) -> dict[str, Any]:
    """Return a ufloat, or lists or dictionaries of them, as its values and its standard errors."""
    return {name: _part(numbers, "nominal_value"), f"{name}_std": _part(numbers, "std_dev")}


def _part(numbers: Any, attribute: str) -> Any:
    if isinstance(numbers, Mapping):
        return {key: _part(one, attribute) for key, one in numbers.items()}
    if isinstance(numbers, list | tuple):
        return [_part(one, attribute) for one in numbers]
    return None if numbers is None else getattr(numbers, attribute)
