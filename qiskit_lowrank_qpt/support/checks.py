"""Checks on arguments, whose errors name the argument, the fault and the remedy."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .remedies import about_argument

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None


def as_generator(seed: Seed) -> np.random.Generator:
    """Return the random generator that ``seed`` stands for."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_integer("seed", seed, minimum=0))


def as_integer_seed(seed: Seed) -> int:
    """Return an integer that can be recorded, and that repeats the same random choices."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return check_integer("seed", seed, minimum=0)


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    """Return ``value`` as an int, if it is a whole number of at least ``minimum``."""
    fault = f"must be a whole number of at least {minimum}, but got {value!r}."
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(about_argument(name, fault))
    if value < minimum:
        raise ValueError(about_argument(name, fault))
    return int(value)


def check_positive(name: str, value: Any) -> float:
    """Return ``value`` as a float, if it is a finite number above zero."""
    fault = f"must be a positive number, but got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(about_argument(name, fault))
    if not 0 < float(value) < math.inf:
        raise ValueError(about_argument(name, fault))
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but got {value!r}.")
    return value


def check_rank(value: Any, name: str = "rank") -> int | str:
    """Return ``value`` if it is ``"auto"`` or a positive whole number."""
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"{name} must be 'auto' or a positive whole number, not {value!r}.")
        return value
    return check_integer(name, value)


def finite_array(name: str, value: ArrayLike, dtype: DTypeLike) -> Array:
    """Return a new array with the content of ``value``, if all of it is finite numbers."""
    try:
        array = np.array(value, dtype=complex if np.iscomplexobj(value) else dtype, order="C")
    except OverflowError:
        raise ValueError(f"{name} holds a number that is too large. Correct it.") from None
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of numbers, with rows of one length ({error})."
        ) from None
    if array.dtype != np.dtype(dtype):
        raise ValueError(f"{name} must be real, but it holds complex numbers.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(
            f"{name} must be finite, but {name}{where} is {array[tuple(where)]}. "
            "Correct or remove that entry."
        )
    return array


def read_only(array: Array) -> Array:
    """Return ``array``, locked against writing."""
    array.setflags(write=False)
    return array


def count_qubits(dim: int) -> int | None:
    """Return n where ``dim`` is 2^n, and None for any other dimension."""
    return dim.bit_length() - 1 if dim > 1 and dim & (dim - 1) == 0 else None
