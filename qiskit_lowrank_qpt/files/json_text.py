"""JSON as people save it."""

import json
import re
from typing import Any

from .source import FilePath

_PREAMBLE = r"(?:\s*(?:```|//)[^\r\n]*[\r\n])*\s*"
_START = re.compile(_PREAMBLE + r"""(?=\{\s*(["'}]|$)|\[\s*([\[{\]]|$))""")
_BETWEEN = re.compile(r"[\s`]*")


def is_json(text: str) -> bool:
    """Return whether ``text`` begins as JSON does, and not as the title of a table."""
    return bool(_START.match(text))


def parse_json(path: FilePath, text: str) -> Any:
    """Return the value in ``text``, or a list of them if there is one per line."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values: list[Any] = []
    end = start.end() if (start := _START.match(text)) else 0
    try:
        while not values or end < len(text):
            value, end = decoder.raw_decode(text, end)
            values.append(value)
            end = gap.end() if (gap := _BETWEEN.match(text, end)) else end
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path} is cut short or is not valid JSON at line {error.lineno}, column "
            f"{error.colno} ({error.msg}). Correct it there, or restore the whole file."
        ) from None
    except (RecursionError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as JSON: {error}.") from None
    return values[0] if len(values) == 1 else values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        key = next(key for key, _ in pairs if mapping.pop(key, pairs) is pairs)
        raise ValueError(f"the key {key!r} stands twice in one object. Remove one")
    return mapping
