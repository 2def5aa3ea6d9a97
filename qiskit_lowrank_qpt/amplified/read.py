"""Reading the counts of gate sequences from pyGSTi's text format, old and new."""

import os
import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..files.archive import load
from ..files.source import FilePath, decodings, read_bytes
from ..files.tables.headers import LOSS_NAMES
from ..inference.result import Result, provenance_of
from ..support.checks import Array
from ..support.notices import Notice
from .data import MAX_QUBITS, SequenceData, Word
from .outcomes import LOST
from .syntax import parse_circuit, simple_labels

# Early versions of pyGSTi named the outcomes of their standard gate sets so.
_OLD_OUTCOMES = {"plus": "1", "minus": "0", "upup": "00", "updn": "01", "dnup": "10", "dndn": "11"}
_TOTAL = "count total"
_SERIES_KEYS = ("times:", "outcomes:", "repetitions:", "aux:")
# Frequencies that were rounded to two decimals sum to one only this closely.
_ROUNDING = 0.021
_SIGNS_OF_SEQUENCES = re.compile(
    r"^\s*(##\s*Columns\s*=|[{(\[]*(\{\}|G[a-z])[^\s,]*\s+[\d:.-])", re.I | re.M
)


def read_sequences(path: FilePath) -> SequenceData:
    """Read a pyGSTi data set, or sequences that `save` wrote, alone or within their result.

    Qubit 0 is the first that the file names after ``@``, which is the leftmost bit of its outcomes.
    Whatever had to be assumed or left out is a ``UserWarning``, and stays with the data.

    A file may hold:

    - The empty sequence ``{}``, and powers of any size: ``Gx(Gy(Gi)^4)^8192Gx``.
    - The qubits of a gate and of the sequence: ``Gcnot:0:1@(0,1)``.
    - Parallel layers, each fitted as one gate: ``[Gxpi2:0Gypi2:1]``, and the idle layer ``[]``.
    - Columns of counts, ``## Columns = 0 count, 1 count``. With a total, one outcome may be left
      out: ``## Columns = 1 frequency, count total``.
    - Outcomes on each line, ``Gx 0:48 1:52``. Those with time stamps are added up.
    - Outcomes in which a ``2`` marks a leaked qubit, such as ``02``. Or one outcome ``lost``, also
      called ``leaked`` or ``erased``, for shots that were lost or flagged as a whole.
    - Early pyGSTi's outcomes: ``plus`` for 1, ``minus`` for 0, and ``upup`` for 00.
    """
    data = quiet_sequences(path)
    for warning in data.warnings:
        warnings.warn(warning, stacklevel=2)
    return data


def quiet_sequences(path: FilePath) -> SequenceData:
    """Read as `read_sequences` does, and leave the warnings in the data."""
    text = next(decodings(path, read_bytes(path)))
    if (saved := _saved(path, text)) is not None:
        return saved
    reader = _Reader(str(path))
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        try:
            reader.read(line.strip(), number)
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {str(error).rstrip('.')}.") from None
    return reader.data()


def holds_sequences(path: FilePath) -> bool:
    """Return whether a file is meant for `read_sequences`. A pipe is never looked into."""
    if not os.path.isfile(path):
        return False
    try:
        text = next(decodings(path, read_bytes(path)))
    except ValueError:
        return False
    return (
        '"SequenceData"' in text
        if _is_document(text)
        else bool(_SIGNS_OF_SEQUENCES.search(text[:10_000]))
    )


def _is_document(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)*\{\s*"', text))


def _saved(path: FilePath, text: str) -> SequenceData | None:
    if not _is_document(text):
        return None
    loaded = load(path)
    if not isinstance(data := getattr(loaded, "data", loaded), SequenceData):
        raise ValueError(f"{path} holds no sequences. Read it with load or read_counts.")
    return replace(data, provenance=provenance_of(loaded)) if isinstance(loaded, Result) else data


@dataclass
class _Row:
    number: int
    word: Word
    counts: dict[str, float] = field(default_factory=dict)
    # The shots beyond the counts, where a total is stated.
    rest: float | None = None
    series: list[str] = field(default_factory=list)


class _Reader:
    """Gathers the lines of one file."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._columns: list[tuple[str, str]] | None = None
        self._rows: list[_Row] = []
        self._qubits: tuple[str, ...] | None = None
        # The first spelling of each layer, and of the preparation and the measurement.
        self._spellings: dict[Any, str] = {}
        self._places: dict[str, str] = {}

    def read(self, line: str, number: int) -> None:
        if directive := re.match(r"##\s*(\w+)\s*=(.*)", line):
            self._directive(directive[1].lower(), directive[2])
        elif cells := line.partition("#")[0].split():
            if cells[0] in _SERIES_KEYS and self._rows:
                self._series(cells[0], cells[1:])
                return
            word, qubits = parse_circuit(cells[0])
            if qubits and qubits != (first := self._qubits or qubits):
                raise ValueError(
                    f"the circuit is on the qubits {', '.join(qubits)}, but earlier ones are on "
                    f"{', '.join(first)}. Keep one set of qubits in one order in a file"
                )
            self._qubits = qubits or self._qubits
            self._rows.append(_Row(number, self._plain(word, number), *self._counts(cells[1:])))

    def data(self) -> SequenceData:
        outcomes = dict.fromkeys(outcome for row in self._rows for outcome in row.counts)
        strings = [outcome for outcome in outcomes if outcome != LOST]
        if not strings:
            raise ValueError(f"{self._path} holds no counts of sequences. Fill them in.")
        size = len(self._qubits or strings[0])
        if size > MAX_QUBITS:
            raise ValueError(
                f"{self._path} has {size} qubits, and a gate set can have {MAX_QUBITS}."
            )
        leaked = [outcome for outcome in outcomes if _is_leaked(outcome)]
        if LOST in leaked and len(leaked) > 1:
            raise ValueError(
                f"{self._path} has both lost shots and outcomes with a 2, and a fit takes only one "
                f"kind. Add the counts of the outcomes with a 2 to those of '{LOST}'."
            )
        counts = np.array([self._dense(row, size, leaked) for row in self._rows])
        found = []
        if not (kept := counts.any(axis=1)).all():
            text = f"This sequence has no counts. {np.sum(~kept)} such sequences were left out."
            found.append(Notice("empty-settings", f"{self._place(np.argmin(kept))}: {text}"))
        stated = np.array(
            [
                np.nan if row.rest is None else row.rest + sum(row.counts.values())
                for row in self._rows
            ]
        )
        # Whole counts must add up exactly: a few missing shots may be all the leakage there is.
        rounded = any(kind == "frequency" for _, kind in self._columns or ()) or (counts % 1).any()
        allowed = _ROUNDING * stated if rounded else 0
        if (wrong := np.flatnonzero(kept & (abs(counts.sum(axis=1) - stated) > allowed))).size:
            text = (
                "The counts do not add up to their total, and were taken as they stand. If the "
                f"other shots were lost, give them in a column '{LOST} count'."
            )
            found.append(Notice("shots-mismatch", f"{self._place(wrong[0])}: {text}"))
        if not kept.any():
            raise ValueError(f"{self._path} holds no counts of sequences. Fill them in.")
        if np.allclose(counts[kept].sum(axis=1), 1, atol=_ROUNDING) and (counts % 1).any():
            raise ValueError(
                f"{self._path} holds frequencies with no shot count, so their noise is unknown. "
                f"Head them '0 frequency' and so on, and add a column '{_TOTAL}'."
            )
        words = [row.word for row, keep in zip(self._rows, np.ravel(kept), strict=True) if keep]
        return SequenceData(
            words,
            counts[kept],
            self._qubits or self._named(size),
            places=self._places,
            warnings=found,
            leaked_outcomes=[name if name == LOST else name[::-1] for name in leaked],
        )

    def _directive(self, key: str, value: str) -> None:
        if key == "lookup":
            raise ValueError(
                "circuits from a look-up file are not read. Write the data set again with pyGSTi"
            )
        if key != "columns":
            return
        self._columns = []
        for column in (" ".join(one.lower().split()) for one in value.split(",")):
            name, _, kind = column.rpartition(" ")
            if column != _TOTAL and kind not in ("count", "frequency"):
                raise ValueError(
                    f"the column {column!r} is not like '0 count', '0 frequency', '{LOST} count' "
                    f"or '{_TOTAL}'"
                )
            self._columns.append(("", kind) if column == _TOTAL else (_outcome(name), kind))
        names, kinds = zip(*self._columns, strict=True)
        if len(set(self._columns)) < len(names):
            raise ValueError("a column is named twice")
        if "frequency" in kinds and "total" not in kinds:
            raise ValueError(f"frequencies need a column '{_TOTAL}', or their noise is unknown")

    def _counts(self, cells: list[str]) -> tuple[dict[str, float], float | None]:
        if not cells or "BAD" in cells:
            return {}, None
        if self._columns is None:
            if not all(":" in cell for cell in cells):
                raise ValueError(
                    "the counts have no outcomes. Write them as 0:12 1:88, or begin the file with "
                    "a line such as '## Columns = 0 count, 1 count'"
                )
            pairs = {
                _outcome(cell.rpartition(":")[0]): _number(cell.rpartition(":")[2])
                for cell in cells
            }
            if len(pairs) < len(cells):
                raise ValueError("an outcome is named twice")
            return pairs, None
        if len(cells) != len(self._columns):
            raise ValueError(f"there are {len(cells)} numbers for {len(self._columns)} columns")
        values = {
            column: 0.0 if cell == "--" else _number(cell)
            for column, cell in zip(self._columns, cells, strict=True)
        }
        total = values.pop(("", "total"), None)
        counts = {name: value for (name, kind), value in values.items() if kind == "count"}
        for (name, kind), value in values.items():
            if kind == "frequency" and value > 1:
                raise ValueError(f"the frequency {value:g} is above 1")
            counts.setdefault(name, round(value * (total or 0)))
        if total is not None and sum(counts.values()) > (1 + _ROUNDING) * total:
            raise ValueError(f"the counts exceed their total of {total:g}")
        return counts, None if total is None else total - sum(counts.values())

    def _series(self, key: str, cells: list[str]) -> None:
        """Add up outcomes that have time stamps."""
        row = self._rows[-1]
        if key == "outcomes:":
            row.series, cells = list(map(_outcome, cells)), ["1"] * len(cells)
        elif key != "repetitions:":
            return
        if len(cells) != len(row.series):
            raise ValueError("repetitions must follow the outcomes, with one number for each")
        row.counts = dict.fromkeys(row.series, 0.0)
        for outcome, cell in zip(row.series, cells, strict=True):
            row.counts[outcome] += _number(cell)

    def _plain(self, word: Word, number: int) -> Word:
        """Drop the labels of the two ends, and spell each layer as it was spelt first."""
        plain: list[Any] = []
        for step in word:
            if not isinstance(step, str):
                plain.append((self._plain(step[0], number), step[1]))
            elif step[0] == "I":
                raise ValueError(
                    f"{step} is an instrument, and measurements within a sequence are not modelled"
                )
            elif step[0] in "rM":
                if (first := self._spellings.setdefault(step[0], step)) != step:
                    raise ValueError(
                        f"it uses {step} beside {first}, and a fit has only one of them"
                    )
            else:
                plain.append(self._spellings.setdefault(frozenset(simple_labels(step)), step))
                if plain[-1] not in self._places:
                    self._places[plain[-1]] = f"{self._path}, line {number}"
        return tuple(plain)

    def _dense(self, row: _Row, size: int, leaked: list[str]) -> Array:
        """Return the counts of each string of bits, and then those of the ``leaked`` outcomes."""
        dense, named = np.zeros(2**size), np.zeros(2**size, bool)
        for outcome, count in row.counts.items():
            if outcome != LOST and len(outcome) != size:
                raise ValueError(
                    f"{self._path}, line {row.number}: the outcome {outcome} does not have one bit "
                    f"for each of {size} qubit(s)."
                )
            if not _is_leaked(outcome):
                dense[index := int(outcome[::-1], 2)], named[index] = count, True
        if row.rest is not None and np.sum(~named) == 1:
            dense[~named] = max(row.rest, 0)
        elif self._columns and row.counts and not row.series and not named.all():
            raise ValueError(
                f"{self._path}, line {row.number}: some outcomes have no column. Give a column for "
                f"each, or for all but one and a '{_TOTAL}'."
            )
        return np.append(dense, [row.counts.get(outcome, 0.0) for outcome in leaked])

    def _named(self, size: int) -> list[str]:
        """Return the qubits that the gates name, in the order in which pyGSTi sorts them."""
        named = {
            one
            for label in self._places
            for gate in simple_labels(label)
            for one in gate.split(":")[1:]
        }
        if named <= set(map(str, range(size))):
            return list(map(str, range(size)))
        if len(named) != size:
            raise ValueError(
                f"{self._path} has outcomes of {size} qubit(s), but gates on {len(named)}. End "
                "each circuit with its qubits, as in Gx:0@(0,1)."
            )
        return sorted(
            named, key=lambda name: (not name.isdecimal(), name.zfill(9 * name.isdecimal()))
        )

    def _place(self, index: Any) -> str:
        return f"{self._path}, line {self._rows[index].number}"


def _outcome(name: str) -> str:
    if name.lower() in LOSS_NAMES.split():
        return LOST
    if not re.fullmatch("[012]+", digits := _OLD_OUTCOMES.get(name, name)):
        raise ValueError(
            f"the outcome {name!r} is no string of bits. Name it by its bits, such as 01, with a 2 "
            f"for a leaked qubit, or name it '{LOST}'"
        )
    return digits


def _is_leaked(outcome: str) -> bool:
    return outcome == LOST or "2" in outcome


def _number(cell: str) -> float:
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", cell):
        raise ValueError(f"{cell!r} is no count. Write numbers such as 1250 or 0.25")
    return float(cell)
