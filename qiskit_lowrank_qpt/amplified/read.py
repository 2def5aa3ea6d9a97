"""Reading the counts of gate sequences from pyGSTi's text format, old and new."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..files.kinds import Kind
from ..files.read import read_file
from ..files.source import FilePath
from ..support.checks import Array
from ..support.notices import Notice
from .cells import (
    ROUNDING,
    TOTAL,
    Columns,
    Counts,
    labelled_counts,
    number,
    outcome,
    with_thousands_point,
)
from .data import MAX_QUBITS, SequenceData, Word
from .outcomes import LOST
from .syntax import parse_circuit, simple_labels
from .template import LABEL_KEY, as_amplified

_SERIES_KEYS = ("times:", "outcomes:", "repetitions:", "aux:")
# pyGSTi numbers the repeats of a circuit as in Gx#1, and may put spaces between its qubits.
_REPEAT_TAG, _QUBIT_LIST = re.compile(r"^(\S+?)#\d+(?=[@\s]|$)"), re.compile(r"@\([^()]*\)")


def read_sequences(path: FilePath, *, columns: str | None = None) -> SequenceData:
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
    - Further columns, such as times. They are left out.

    Args:
        path: The file.
        columns: For a file without a header, what it would say, such as ``"1 count, count total"``.
    """
    if not isinstance(columns, str | None):
        raise TypeError(f"columns must be a text such as '0 count, 1 count', not {columns!r}.")
    data = read_file(path, Kind.SEQUENCES, header=columns).data
    if not isinstance(data, SequenceData):
        raise ValueError(f"{path} holds no sequences. Read it with load or read_counts.")
    for warning in data.warnings:
        warnings.warn(warning, stacklevel=2)
    return data


def parse_sequences(path: FilePath, text: str, columns: str | None = None) -> SequenceData:
    """Return the sequences in the ``text`` of a file, and leave any warnings in the data."""
    try:
        reader = _Reader(str(path), None if columns is None else Columns(columns))
    except ValueError as error:
        raise ValueError(f"columns cannot be used: {error}.") from None
    for at, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        try:
            reader.read(line.strip(), at)
        except ValueError as error:
            raise ValueError(f"{path}, line {at}: {str(error).rstrip('.')}.") from None
    data = reader.data()
    try:
        return as_amplified(data, reader.directives) if LABEL_KEY in reader.directives else data
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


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

    def __init__(self, path: str, columns: Columns | None) -> None:
        self._path, self._columns, self._columns_given = path, columns, columns is not None
        self.directives: dict[str, str] = {}
        self._rows: list[_Row] = []
        self._qubits: tuple[str, ...] | None = None
        # The first spelling of each layer, and of the preparation and the measurement.
        self._spellings: dict[Any, str] = {}
        self._known: dict[str, tuple[str, ...]] = {}
        self._places: dict[str, str] = {}
        self._labelled: list[str] = []

    def read(self, line: str, number: int) -> None:
        if directive := re.match(r"##\s*(\w+)\s*=(.*)", line):
            self._directive(directive[1].lower(), directive[2])
            return
        line = _QUBIT_LIST.sub(lambda found: "".join(found[0].split()), line)
        line = _REPEAT_TAG.sub(r"\1", line) if "#" in line else line
        if re.match(r"[^\s#]+#", line):
            raise ValueError("a # within a circuit must number its repeat, as in Gx#1")
        if cells := line.partition("#")[0].split():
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
        self._refuse_thousands(counts)
        found = []
        if self._columns and self._columns.ignored:
            text = f"These columns were left out: {', '.join(self._columns.ignored)}."
            found.append(Notice("columns-ignored", f"{self._path}: {text}"))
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
        rounded = (self._columns and self._columns.has_frequencies) or (counts % 1).any()
        allowed = ROUNDING * stated if rounded else 0
        if (wrong := np.flatnonzero(kept & (abs(counts.sum(axis=1) - stated) > allowed))).size:
            text = (
                "The counts do not add up to their total, and were taken as they stand. If the "
                f"other shots were lost, give them in a column '{LOST} count'."
            )
            found.append(Notice("shots-mismatch", f"{self._place(wrong[0])}: {text}"))
        if not kept.any():
            raise ValueError(f"{self._path} holds no counts of sequences. Fill them in.")
        if np.allclose(counts[kept].sum(axis=1), 1, atol=ROUNDING) and (counts % 1).any():
            raise ValueError(
                f"{self._path} holds frequencies with no shot count, so their noise is unknown. "
                f"Head them '0 frequency' and so on, and add a column '{TOTAL}'."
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
        if key == "columns" and not self._columns_given:
            self._columns = Columns(value)
        self.directives[key] = value

    def _counts(self, cells: list[str]) -> Counts:
        if not cells or "BAD" in cells:
            return Counts({})
        if self._columns is not None:
            return self._columns.counts(cells)
        self._labelled += [cell.rpartition(":")[2] for cell in cells]
        return labelled_counts(cells)

    def _refuse_thousands(self, counts: Array) -> None:
        """Refuse counts such as 9.830, unless their rows add up as decimals do."""
        cell = with_thousands_point(self._columns.written if self._columns else self._labelled)
        totals = counts.sum(axis=1)
        if cell and not ((counts % 1).any() and np.allclose(totals, totals.round(), 0, 0.01)):
            raise ValueError(
                f"{self._path} has the count {cell}, whose point may stand between thousands. "
                "Write counts without it. If they are decimals, give each a fourth digit."
            )

    def _series(self, key: str, cells: list[str]) -> None:
        """Add up outcomes that have time stamps."""
        row = self._rows[-1]
        if key == "outcomes:":
            row.series, cells = list(map(outcome, cells)), ["1"] * len(cells)
        elif key != "repetitions:":
            return
        if len(cells) != len(row.series):
            raise ValueError("repetitions must follow the outcomes, with one number for each")
        row.counts = dict.fromkeys(row.series, 0.0)
        for name, cell in zip(row.series, cells, strict=True):
            row.counts[name] += number(cell)

    def _plain(self, word: Word, number: int) -> Word:
        """Drop the labels of the two ends, and spell each layer as it was spelt first."""
        plain: list[Any] = []
        for step in word:
            if not isinstance(step, str):
                plain.append((self._plain(step[0], number), step[1]))
                continue
            if step not in self._known:
                self._known[step] = self._first_use(step, number)
            plain += self._known[step]
        return tuple(plain)

    def _first_use(self, step: str, number: int) -> tuple[str, ...]:
        if step[0] == "I":
            raise ValueError(
                f"{step} is an instrument, and measurements within a sequence are not modelled"
            )
        if step[0] in "rM":
            if (first := self._spellings.setdefault(step[0], step)) != step:
                raise ValueError(f"it uses {step} beside {first}, and a fit has only one of them")
            return ()
        label = self._spellings.setdefault(frozenset(simple_labels(step)), step)
        self._places.setdefault(label, f"{self._path}, line {number}")
        return (label,)

    def _dense(self, row: _Row, size: int, leaked: list[str]) -> Array:
        """Return the counts of each string of bits, and then those of the ``leaked`` outcomes."""
        dense, named = np.zeros(2**size), np.zeros(2**size, bool)
        for name, count in row.counts.items():
            if name != LOST and len(name) != size:
                raise ValueError(
                    f"{self._path}, line {row.number}: the outcome {name} does not have one bit "
                    f"for each of {size} qubit(s)."
                )
            if not _is_leaked(name):
                dense[index := int(name[::-1], 2)], named[index] = count, True
        if row.rest is not None and np.sum(~named) == 1:
            dense[~named] = max(row.rest, 0)
        elif self._columns and row.counts and not row.series and not named.all():
            raise ValueError(
                f"{self._path}, line {row.number}: some outcomes have no column. Give a column for "
                f"each, or for all but one and a '{TOTAL}'."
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
        natural = sorted(named, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name))
        if natural != sorted(named) and not all(map(str.isdecimal, named)):
            raise ValueError(
                f"{self._path} does not say which of {' and '.join(natural)} is the first bit of "
                f"an outcome. End each circuit with the qubits in order, "
                f"as in @({','.join(natural)})."
            )
        return natural

    def _place(self, index: Any) -> str:
        return f"{self._path}, line {self._rows[index].number}"


def _is_leaked(outcome: str) -> bool:
    return outcome == LOST or "2" in outcome
