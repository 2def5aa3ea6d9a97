"""Units of time, as headers and cells spell them."""

import re

from .cells import plain

# The length of each unit. That of dt, a device's sampling time, is not known.
SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
_PREFIXES = {
    "ps": ("p", "pico"),
    "ns": ("n", "nano"),
    "us": ("u", "\u03bc", "mu", "micro"),
    "ms": ("m", "milli"),
    "s": ("",),
}
# Each spelling, with the name that we use.
TIME_UNITS = {
    prefix + ending: unit
    for unit, prefixes in _PREFIXES.items()
    for prefix in prefixes
    for ending in ("s", "sec", "secs", "second", "seconds")
} | {"dt": "dt", "min": "min", "minutes": "min"}

_TEX = re.compile(r"\\(mathrm|text|rm)|[\s$\\{}]")
_LAST_WORD = re.compile(r"(.*[\d.,])\s*([^\W\d]+)\.?")
_MAX_CHARACTERS = 60


def time_unit(text: str) -> str | None:
    """Return our name for a unit of time, and None for any other text."""
    return TIME_UNITS.get(_TEX.sub("", plain(text).removeprefix("in ")).rstrip("."))


def split_unit(cell: str) -> tuple[str, str | None]:
    """Return a cell such as ``0.5 us`` as its number and its unit, and any other as it is."""
    match = _LAST_WORD.fullmatch(plain(cell)) if len(cell) < _MAX_CHARACTERS else None
    unit = time_unit(match[2]) if match else None
    return (match[1], unit) if match and unit else (cell, None)
