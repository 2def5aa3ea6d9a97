"""From a wide, a long or a projector table to `ProcessData`."""

import numpy as np

from ...data.bases import ProductBases
from ...data.labels import MEASUREMENT_ROTATIONS, PREPARATION_KETS
from ...data.process_data import ProcessData
from ...data.states import ProductStates
from ...support.checks import Array
from ...support.memory import require_memory
from ...support.notices import Notice
from ..run import Run
from . import headers
from .numbers import decimal_mark, parse_numbers
from .options import UNKNOWN_SHOTS, TableOptions
from .projectors import infer_missing
from .repeats import discordant_rows, evenly_repeated
from .settings import TableSettings
from .table import Table

# Probabilities that were rounded to two decimals sum to one only this closely.
_ROUNDING = 0.021
# The counts, their copy in `ProcessData`, and the arrays that they are gathered from.
_BYTES_PER_COUNT = 32


def table_run(table: Table, options: TableOptions) -> Run:
    """Return the counts in ``table``, with warnings about any rows that were left out."""
    return _Counter(table, options).run()


class _Counter:
    """Gathers the values (rows, columns) of a table into counts (settings, d)."""

    def __init__(self, table: Table, options: TableOptions) -> None:
        self._table, self._options, self._cells = table, options, table.cells[headers.COUNTS]
        self._settings = TableSettings(table, options.bit_order)
        self._dim = 2**self._settings.num_qubits
        self._warnings: list[Notice] = []
        numeric = [
            table.cells[role]
            for role in (headers.COUNTS, headers.ORTHOGONAL, headers.SHOTS)
            if role in table.cells
        ]
        self._decimal = options.decimal or decimal_mark(numeric, table.sheet.decimal)
        self._wide = bool(table.groups[headers.COUNTS].indices)
        self._two_ports = not self._wide and headers.ORTHOGONAL in table.cells
        self._long = not self._wide and not self._two_ports and headers.OUTCOME in table.cells
        # The setting of each row, and the first row of each setting.
        self._owners = self._first_rows = np.arange(len(self._cells.numbers))
        if not self._wide and not self._two_ports:
            self._group_rows()
        require_memory(
            _BYTES_PER_COUNT * len(self._first_rows) * self._dim,
            f"Reading {table.sheet.source}",
            "Use fewer settings or qubits.",
        )

    def run(self) -> Run:
        counts = self._outcome_counts() if self._wide or self._long else self._projector_counts()
        if not (kept := counts.any(axis=1)).any():
            raise ValueError(f"{self._cells.source} holds no counts yet. Fill them in.")
        if not kept.all():
            self._warn(
                "empty-settings",
                self._first_rows[~kept][0],
                f"This setting has no counts. {np.sum(~kept)} such settings were left out. Fill "
                "them in, or remove them.",
            )
        counts, rows = counts[kept], self._first_rows[kept]
        if self._options.shots == UNKNOWN_SHOTS and _is_whole(counts):
            counts = _as_weights(counts)
        data = ProcessData.from_settings(
            ProductStates(PREPARATION_KETS[self._settings.preparations[rows]]),
            ProductBases(MEASUREMENT_ROTATIONS[self._settings.bases[rows]]),
            counts,
        )
        return Run(data=data, warnings=tuple(self._warnings))

    def _group_rows(self) -> None:
        """Number the distinct settings in the order in which they first appear."""
        letters = self._settings.preparations.astype(np.int64) * 3 + self._settings.bases
        keys = letters @ 18 ** np.arange(letters.shape[1], dtype=np.int64)
        _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
        self._first_rows = np.sort(first)
        self._owners = np.searchsorted(self._first_rows, first)[owners]

    def _outcome_counts(self) -> Array:
        settings = self._settings
        outcomes = settings.column_outcomes() if self._wide else settings.row_outcomes()[:, None]
        values, shots = self._numbers(headers.COUNTS), self._shots()
        blank = np.isnan(values)
        values = self._from_probabilities(np.where(blank, 0, values), shots)
        totals = self._totals(values)
        # Counts that add up to the stated shots show that whatever is missing was zero.
        settled = (totals == shots) | (self._totals(~blank) == 0)
        self._require_filled(headers.COUNTS, blank & ~settled[:, None])
        if self._wide and not self._table.sheet.from_json and not settled.all():
            self._require_all(outcomes)
        ratios = totals / shots
        # The repeats of a setting in a long table are added up.
        expected = np.maximum(np.round(ratios), 1) if self._long else 1
        if (wrong := np.flatnonzero((totals > 0) & (abs(ratios - expected) > _ROUNDING))).size:
            self._warn(
                "shots-mismatch",
                wrong[0],
                f"The counts add up to {totals[wrong[0]]:g}, not to the stated "
                f"{shots[wrong[0]]:g} shots, and were taken as they stand. Check for lost counts.",
            )
        if self._long:
            self._check_repeats(outcomes, values)
        return self._gather(outcomes, values)

    def _projector_counts(self) -> Array:
        if not (named := self._settings.names_projector).all() and not self._two_ports:
            raise self._table.cells[headers.MEASUREMENT].error(
                int(np.argmin(named)),
                0,
                "belongs to a basis, not a projector, so the table needs a column 'outcome', or "
                "a column for each outcome, such as count_0 and count_1.",
            )
        if self._two_ports and self._dim > 2:
            raise ValueError(
                f"{self._cells.source} has one orthogonal port for several qubits. Give a column "
                "for each combination of ports, such as count_01, with 0 for the named projector."
            )
        roles = [headers.COUNTS, headers.ORTHOGONAL] if self._two_ports else [headers.COUNTS]
        values = np.hstack([self._numbers(role) for role in roles])
        for role, column in zip(roles, values.T, strict=True):
            self._require_filled(role, np.isnan(column)[:, None])
        if self._two_ports:
            return self._gather(np.arange(2), self._from_probabilities(values, self._shots()))
        return self._single_port_counts(values)

    def _single_port_counts(self, values: Array) -> Array:
        if headers.DURATION in self._table.cells:
            cells = self._table.cells[headers.DURATION]
            durations = parse_numbers(cells, decimal_mark([cells], self._decimal))
            if not (positive := durations > 0).all():
                raise cells.error(int(np.argmin(positive)), 0, "is no duration. Correct it.")
            if (durations != durations[self._first_rows][self._owners]).any():
                values = _as_weights(values / durations)
        outcomes = np.zeros(1, int)
        self._check_repeats(outcomes, values)
        kept = evenly_repeated(self._slots(outcomes)[:, 0], self._dim)[:, None]
        if not kept.all():
            self._warn(
                "uneven-repeats",
                int(np.argmin(kept)),
                f"This projector is repeated more often than the others of its basis. "
                f"{np.sum(~kept)} such rows were left out. Repeat whole bases.",
            )
        repeats = self._gather(outcomes, kept.astype(float))
        if repeats.all():
            return self._gather(outcomes, self._from_probabilities(values * kept, self._shots()))
        means = self._gather(outcomes, values * kept) / np.where(repeats, repeats, np.nan)
        rows, settings = self._first_rows, self._settings
        filled = infer_missing(
            means, settings.preparations[rows], settings.bases[rows], self._cells, rows
        )
        self._warn(
            "projectors-inferred",
            rows[np.argmin(repeats.all(axis=1))],
            f"This basis is incomplete. {np.sum(repeats == 0)} missing projectors were inferred "
            "from complete bases, which holds only for a steady source and makes the error bar "
            "approximate. Measure the orthogonal projectors too.",
        )
        return _as_weights(filled)

    def _from_probabilities(self, values: Array, shots: Array) -> Array:
        """Return ``values`` as counts if they are probabilities, and otherwise as they are."""
        stem, totals = self._table.groups[headers.COUNTS].stem, self._totals(values)
        declared = stem in headers.PROBABILITY_NAMES.split()
        if self._options.shots == UNKNOWN_SHOTS or not totals.any():
            return values
        known = not np.isnan(shots).all()
        if not declared and (
            _is_whole(values) or (stem in headers.INTENSITY_NAMES.split() and not known)
        ):
            return values
        unit = 100 if values.max() > 1 + _ROUNDING else 1
        sums = totals / unit
        repeats = 1 if self._wide or self._two_ports or unit == 100 else np.maximum(sums.round(), 1)
        normalised = (abs(sums - repeats) <= _ROUNDING) | (sums == 0)
        if not declared and not normalised.all():
            return values
        if (unknown := np.flatnonzero(np.isnan(shots) & (totals > 0))).size:
            raise ValueError(
                f"{self._cells.place(unknown[0])}: these are probabilities with no shot count, so "
                "their noise is unknown. Add a column 'shots', or pass shots=N (--shots N). With "
                f"shots={UNKNOWN_SHOTS!r}, the error bars come from the scatter of the data."
            )
        return np.round(values / unit * np.nan_to_num(shots)[:, None])

    def _shots(self) -> Array:
        """Return the stated shots of each row's setting, or NaN."""
        given = self._options.shots
        shots = np.full(
            len(self._owners), np.nan if isinstance(given, str | None) else given, float
        )
        if headers.SHOTS not in self._table.cells or given == UNKNOWN_SHOTS:
            return shots
        stated = self._numbers(headers.SHOTS)[:, 0]
        return np.where(stated > 0, stated, shots)

    def _numbers(self, role: str) -> Array:
        return parse_numbers(self._table.cells[role], self._decimal)

    def _totals(self, values: Array) -> Array:
        """Return, for each row, the sum over its setting."""
        return np.bincount(self._owners, values.sum(axis=1))[self._owners]

    def _slots(self, outcomes: Array) -> Array:
        """Return setting x d + outcome for each value."""
        return self._owners[:, None] * self._dim + (outcomes ^ self._settings.flips[:, None])

    def _gather(self, outcomes: Array, values: Array) -> Array:
        slots = self._slots(outcomes)
        size = len(self._first_rows) * self._dim
        return np.bincount(slots.ravel(), values.ravel(), size).reshape(-1, self._dim)

    def _check_repeats(self, outcomes: Array, values: Array) -> None:
        if (rows := discordant_rows(self._slots(outcomes)[:, 0], values[:, 0], self._dim)).size:
            self._warn(
                "discordant-repeats",
                rows[0],
                "This row is repeated with a very different value, and the repeats were merged. "
                "If another column tells them apart, split the table, or name it as the outcome.",
            )

    def _require_filled(self, role: str, blank: Array) -> None:
        if blank.any():
            fault = "could be zero or a lost count. Enter 0, or remove the setting."
            row, column = np.argwhere(blank)[0]
            raise self._table.cells[role].error(row, column, fault)

    def _require_all(self, outcomes: Array) -> None:
        if (missing := np.setdiff1d(np.arange(self._dim), outcomes)).size:
            raise ValueError(
                f"{self._cells.source} has no column for the outcome "
                f"{self._settings.written(missing[0])}. Add it, with zeros if it was never seen."
            )

    def _warn(self, code: str, row: int, text: str) -> None:
        self._warnings.append(Notice(code, f"{self._cells.place(row)}: {text}"))


def _is_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


def _as_weights(values: Array) -> Array:
    """Scale ``values`` to below one, so that they are not taken for shots."""
    return values / (2 * values.max() or 1)
