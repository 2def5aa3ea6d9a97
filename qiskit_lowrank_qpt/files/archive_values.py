"""The values of the saved format, to and from plain JSON."""

import base64
import dataclasses
import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from uncertainties import UFloat, Variable

from ..fitting.method import Method
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.notices import Notice
from .archive_types import SavedMethod, check_loaded, saved_class

# Booleans, integers, floats, complex numbers and text. An array of objects would need pickle.
_ARRAY_KINDS = "biufcU"
# Higher levels take several times as long on counts, to save a few percent.
_COMPRESSION_LEVEL = 1


class UnknownTypeError(ValueError):
    """A saved type or field that this version does not know."""


def encode(value: Any, name: str) -> Any:
    """Return ``value``, which messages call ``name``, as plain JSON."""
    if isinstance(value, np.generic) and value.dtype.kind in _ARRAY_KINDS:
        value = value.item()
    if isinstance(value, Notice):
        return {"type": "warning", "value": [value.code, str(value), *map(list, value.remedies)]}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"type": "float", "value": repr(value)}
    if isinstance(value, list):
        return [encode(item, f"{name}[{index}]") for index, item in enumerate(value)]
    if isinstance(value, tuple):
        return {"type": "tuple", "value": encode(list(value), name)}
    if isinstance(value, complex):
        return {"type": "complex", "value": encode([value.real, value.imag], name)}
    if isinstance(value, UFloat):
        return {"type": "ufloat", "value": encode([value.nominal_value, value.std_dev], name)}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        return _encode_array(value)
    if isinstance(value, Mapping):
        items = [[encode(k, name), encode(item, f"{name}[{k!r}]")] for k, item in value.items()]
        return {"type": "dict", "value": items}
    if saved_class(type(value).__name__) is type(value):
        fields = {
            key: encode(item, f"{name}.{key}") for key, item in value.__json_encode__().items()
        }
        return {"type": type(value).__name__, "fields": fields}
    if isinstance(value, Method):
        return encode(_describe_method(value), name)
    raise TypeError(
        f"{name} is a {type(value).__name__}, which cannot be saved. The call is save(obj, path), "
        "for this package's data and results, numbers, strings, arrays, lists and dictionaries."
    )


def decode(value: Any) -> Any:
    """Return the value that `encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if (tag := value["type"]) == "array":
        return _decode_array(value)
    if tag in _PLAIN_TYPES:
        return _PLAIN_TYPES[tag](decode(value["value"]))
    if (kind := saved_class(tag)) is None:
        raise UnknownTypeError(f"the unknown type {tag!r}")
    if unknown := value["fields"].keys() - {field.name for field in dataclasses.fields(kind)}:
        raise UnknownTypeError(f"a {tag} with the unknown fields {sorted(unknown)}")
    loaded = kind.__json_decode__({key: decode(item) for key, item in value["fields"].items()})
    check_loaded(loaded)
    return loaded


_PLAIN_TYPES: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "warning": lambda parts: Notice(*parts),
    "complex": lambda parts: complex(*parts),
    "ufloat": lambda parts: Variable(*parts),
}


def _encode_array(array: Array) -> dict[str, Any]:
    portable = array.astype(array.dtype.newbyteorder("<"), copy=False)
    packed = zlib.compress(portable.tobytes(), _COMPRESSION_LEVEL)
    return {
        "type": "array",
        "dtype": portable.dtype.str,
        "shape": list(array.shape),
        "data": base64.b64encode(packed).decode(),
    }


def _decode_array(value: dict[str, Any]) -> Array:
    dtype, shape = np.dtype(str(value["dtype"])), [int(size) for size in value["shape"]]
    if dtype.kind not in _ARRAY_KINDS or min(shape, default=0) < 0:
        raise ValueError(f"an array has the type {dtype} and the shape {shape}")
    size = math.prod(shape) * dtype.itemsize
    require_memory(2 * size, "an array", "Load it on a larger machine.")
    # One byte more than is expected shows an array that is too long, without unpacking it all.
    content = zlib.decompressobj().decompress(base64.b64decode(value["data"]), size + 1)
    return np.frombuffer(content, dtype).reshape(shape).astype(dtype.newbyteorder("="))


def _describe_method(method: Method) -> SavedMethod:
    """Keep the name and parameters of a user's own method, whose code cannot be saved."""
    parameters = {}
    for key, value in method.__json_encode__().items():
        try:
            parameters[key] = decode(encode(value, key))
        except TypeError:
            parameters[key] = repr(value)
    return SavedMethod(type(method).__qualname__, parameters)
