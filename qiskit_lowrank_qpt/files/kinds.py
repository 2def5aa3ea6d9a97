"""The one place that decides what kind of counts a file holds, by its content."""

import re
from enum import Enum, auto
from itertools import islice

from .json_text import is_json

# A circuit in pyGSTi's syntax, and then nothing or counts. No title or header looks like that.
_CIRCUIT = r"[(\[]*(?:\{\}|\{idle\}|\[\]|rho\d|G[a-z0-9_])\S*(?:@\([^()]*\))?"
_SEQUENCE = re.compile(rf"{_CIRCUIT}(?:\s+(?:[\d.]\S*|\w+:\S+|--|BAD))*\s*(?:#.*)?")
_DIRECTIVE = re.compile(
    r"^[ \t\"]*##\s*(Columns|Outcomes|Lookup)\s*=", re.IGNORECASE | re.MULTILINE
)
_CONTENT = re.compile(r"(?:^|(?<=\r))[ \t]*([^#\s][^\r\n]*)", re.MULTILINE)
_SERIES_KEYS = ("times:", "outcomes:", "repetitions:", "aux:")
_LINES_LOOKED_AT, _LONGEST_LINE = 3, 2000


class Kind(Enum):
    """What a text may be."""

    JSON = auto()
    SEQUENCES = auto()
    TABLE = auto()


def text_kind(text: str) -> Kind:
    """Return the kind of a text. What is neither JSON nor gate sequences is taken for a table."""
    lines = [found[1].strip() for found in islice(_CONTENT.finditer(text), _LINES_LOOKED_AT)]
    if lines and lines != ["{}"] and lines != ["[]"] and all(map(_is_sequence, lines)):
        return Kind.SEQUENCES
    if is_json(text) and not text.lstrip().startswith(("{}@", "{} ")):
        return Kind.JSON
    return Kind.SEQUENCES if _DIRECTIVE.search(text) else Kind.TABLE


def _is_sequence(line: str) -> bool:
    if len(line) > _LONGEST_LINE:  # The middle of a long circuit says nothing more.
        line = line[: _LONGEST_LINE // 2].split()[0]
    return line.startswith(_SERIES_KEYS) or bool(_SEQUENCE.fullmatch(line))
