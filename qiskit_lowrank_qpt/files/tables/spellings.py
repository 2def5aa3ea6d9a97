"""The ways in which labs write states, bases and outcomes."""

import re
from collections.abc import Callable, Collection
from functools import partial

from .cells import plain
from .headers import LOSS_NAMES

# A label is read as its index in PREPARATION_LABELS. A basis is BASIS plus the index of the state
# of its outcome 0.
BASIS = 6

_NAMES = (
    "z+ zp +z 0 h",
    "z- zm -z 1 v",
    "x+ xp +x + d",
    "x- xm -x - a",
    "y+ yp +y +i r",
    "y- ym -y -i l",
)
_STATES = {name: index for index, names in enumerate(_NAMES) for name in names.split()}
_LABELS = {**_STATES, "z": BASIS, "x": BASIS + 2, "y": BASIS + 4}
_POLARISATION_BASES = {"hv": BASIS, "da": BASIS + 2, "rl": BASIS + 4}

_DECORATION = re.compile(r"""[\s|<>\u27e8\u27e9\u3008\u3009()\[\]'"=,;_/\u2297]""")
_WHOLE_FLOAT = re.compile(r"(\d+)\.0+")
_SIGN_FIRST = re.compile(r"([+-][xyz])+")
_TOKEN = re.compile(r"[xyz][-+pm]|[+-]i|.")
# The outcome of a shot that was lost, or in which a qubit was found in its third level.
LEAKED = -1
_SIGNS = str.maketrans("+-", "01")

_STATE_NAMES = "Z+ Z- X+ X- Y+ Y-, Zp Zm Xp Xm Yp Ym, 0 1 + - +i -i, or H V D A R L"


def bare(cell: str) -> str:
    """Return a label or an outcome without brackets, quotes and separators."""
    text = plain(cell)
    whole = _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else _DECORATION.sub("", text)


def split_labels(cell: str) -> list[int] | None:
    """Return the labels in a cell from left to right, or None if it holds anything else."""
    text = bare(cell)
    tokens = re.findall("..", text) if _SIGN_FIRST.fullmatch(text) else _TOKEN.findall(text)
    known = tokens and all(token in _LABELS for token in tokens)
    return [_LABELS[token] for token in tokens] if known else None


def label_parser(
    texts: Collection[str], width: int, *, measured: bool
) -> Callable[[str], list[int]]:
    """Return the function that reads the ``width`` labels in each of these cells."""
    # A spreadsheet turns both 01 and +1 into 1, so zeros are restored only where signs are unused.
    signed = any(re.search(r"(?<![xyz])[+-]", bare(text)) for text in texts)
    return partial(_labels, width=width, measured=measured, signed=signed)


def outcome_parser(texts: Collection[str], width: int) -> Callable[[str], int]:
    """Return the function that reads each of these outcomes as a number, leftmost bit highest."""
    words = {bare(text) for text in texts}
    if width == 1 and "-1" in words:
        return _eigenvalue
    digits = [word for word in words if word.isdigit() and not _has_leaked(word, width)]
    binary = [word for word in digits if not word.strip("01")]
    # One mistyped digit among bit strings must not turn them all into decimal numbers.
    decimal = len(binary) < len(digits) and all(_is_index(word, width) for word in digits)
    padded = not decimal and any(len(word) == width for word in binary)
    return partial(_outcome, width=width, decimal=decimal, padded=padded)


def is_hexadecimal(cell: str) -> bool:
    """Return whether an outcome is written as Qiskit's backends write it."""
    return bare(cell).startswith("0x")


def _labels(cell: str, width: int, measured: bool, signed: bool) -> list[int]:
    text = bare(cell)
    if measured and width == 1 and text in _POLARISATION_BASES:
        return [_POLARISATION_BASES[text]]
    if text.isdigit() and len(text) < width and _may_have_lost_zeros(text):
        if signed:
            raise ValueError(
                "is too short: a spreadsheet may have removed a leading 0, + or -. Format the "
                "column as text, or use the labels Z+ Z- X+ X- Y+ Y-."
            )
        text = text.zfill(width)
    labels = split_labels(text)
    if labels is None or (not measured and max(labels) >= BASIS):
        if measured:
            raise ValueError(f"is not a measurement. Use X Y Z, or a projector: {_STATE_NAMES}.")
        raise ValueError(f"is not a preparation. Use {_STATE_NAMES}.")
    if len(labels) != width:
        raise ValueError(f"holds {len(labels)} label(s), but should hold {width}. Correct it.")
    return labels


def _outcome(cell: str, width: int, decimal: bool, padded: bool) -> int:
    text = bare(cell)
    if re.fullmatch(r"0x[0-9a-f]+", text) and int(text, 16) < 2**width:
        return int(text, 16)
    if _has_leaked(text, width):
        return LEAKED
    if decimal and text.isdigit():
        return int(text)
    if re.fullmatch(r"(0b)?[01]+|[+-]+", text):
        bits = text.removeprefix("0b").translate(_SIGNS)
        restorable = (padded and text.isdigit()) or text.startswith("0b")
        if len(bits) == width or (len(bits) < width and restorable and _may_have_lost_zeros(bits)):
            return int(bits, 2)
    raise ValueError(
        f"is not an outcome of {width} qubit(s). Write one bit for each, such as "
        f"{'1'.zfill(width)}."
    )


def _eigenvalue(cell: str) -> int:
    if bare(cell) in LOSS_NAMES.split():
        return LEAKED
    if (text := bare(cell)) not in ("1", "+1", "-1"):
        raise ValueError("is not +1 or -1, as other outcomes are. Use those, or 0 and 1.")
    return int(text == "-1")


def _has_leaked(word: str, width: int) -> bool:
    levels = len(word) == width and "2" in word and not word.strip("012")
    return levels or word in LOSS_NAMES.split()


def _is_index(word: str, width: int) -> bool:
    short = word.isascii() and len(word) <= width
    return short and _may_have_lost_zeros(word) and int(word) < 2**width


def _may_have_lost_zeros(digits: str) -> bool:
    return digits == "0" or not digits.startswith("0")
