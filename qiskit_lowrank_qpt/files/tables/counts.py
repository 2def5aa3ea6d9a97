"""From a wide, a long or a projector table to `ProcessData`."""

from typing import Any

import numpy as np

from ...data.bases import ProductBases
from ...data.instrument_data import InstrumentData
from ...data.labels import MEASUREMENT_ROTATIONS, PREPARATION_KETS
from ...data.loss import uneven_totals
from ...data.process_data import ProcessData
from ...data.states import ProductStates
from ...data.time_series import TimeSeriesData
from ...support.checks import Array
from ...support.memory import require_memory
from ...support.notices import Notice
from ..run import Run
from . import headers
from .cells import Cells
from .lost import lost_values, refuse_copies
from .numbers import decimal_mark, is_whole, parse_numbers
from .options import UNKNOWN_SHOTS, TableOptions
from .others import Rows, unused_warnings
from .projectors import infer_missing
from .repeats import discordant_rows, evenly_repeated
from .settings import TableSettings
from .shortfall import ROUNDING, last_digit, shortfall
from .spellings import LEAKED
from .table import Table
from .times import Layout, find_times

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
        # The bits that an instrument records stand above those of the final outcome.
        self._recorded, self._num_recorded = self._settings.recorded()
        self._dim = 2 ** (self._settings.num_qubits + self._num_recorded)
        self._warnings: list[Notice] = []
        numeric = [
            table.cells[role]
            for role in (headers.COUNTS, headers.ORTHOGONAL, headers.SHOTS, headers.LOST)
            if role in table.cells
        ]
        self._decimal = options.decimal or decimal_mark(numeric, table.sheet.decimal)
        self._wide = bool(table.groups[headers.COUNTS].indices)
        self._two_ports = not self._wide and headers.ORTHOGONAL in table.cells
        self._long = not self._wide and not self._two_ports and headers.OUTCOME in table.cells
        self._spread = self._long or bool(self._num_recorded)  # A circuit has several rows.
        if self._num_recorded and not (self._wide or self._long):
            raise ValueError(
                f"{self._cells.source} has mid-circuit outcomes, but no final ones. Add a column "
                "'outcome', or a column for each final outcome, such as count_0 and count_1."
            )
        # The setting of each row, and the first row of each setting.
        self._owners = self._first_rows = np.arange(len(self._cells.numbers))
        self._used: list[Cells] = []
        self._values = self._numbers(headers.COUNTS)
        self._group_rows(np.zeros(len(self._owners)))
        totals = self._totals(np.nan_to_num(self._values))
        self._too_few = bool(self._setting_ids.max() + 1 < 4**self._settings.num_qubits)
        layout = Layout(self._setting_ids, totals, self._spread, self._too_few)
        if times := find_times(table, options.decimal, self._decimal, layout):
            self._group_rows(times.values)
            self._used.append(times.cells)
        self._times = times
        require_memory(
            _BYTES_PER_COUNT * len(self._first_rows) * self._dim,
            f"Reading {table.sheet.source}",
            "Use fewer settings or qubits.",
        )

    def run(self) -> Run:
        options, settings, size = self._options, self._settings, len(self._first_rows)
        self._lost, self._exposures, self._filled = (
            np.zeros(size),
            np.ones(size),
            np.ones(size, bool),
        )
        counts = self._outcome_counts() if self._wide or self._long else self._projector_counts()
        kept = counts.any(axis=1) | (self._filled & ((self._lost > 0) | options.postselected))
        if not counts.any():
            raise ValueError(f"{self._cells.source} holds no counts yet. Fill them in.")
        if not kept.all():
            self._warn(
                "empty-settings",
                self._first_rows[~kept][0],
                f"This setting has no counts. {np.sum(~kept)} such settings were left out. Fill "
                "them in, or remove them.",
            )
        exposures = (
            self._exposures * self._durations()[self._first_rows] if options.postselected else None
        )
        self._warnings += unused_warnings(self._table, self._used, self._rows, self._decimal)
        counts, lost, rows = counts[kept], self._lost[kept], self._first_rows[kept]
        if options.shots == UNKNOWN_SHOTS and is_whole(counts):
            counts, lost = _as_weights(counts), lost / (2 * counts.max())
        states = ProductStates(PREPARATION_KETS[settings.preparations[rows]])
        bases = ProductBases(MEASUREMENT_ROTATIONS[settings.bases[rows]])
        if self._num_recorded:
            return self._instrument_run(states, bases, counts, lost)
        data: Any = ProcessData.from_settings(
            states,
            bases,
            counts,
            lost,
            False if exposures is None else exposures[kept],
            options.mitigated,
        )
        data = data.with_warnings([uneven_totals(data)])
        if times := self._times:
            data = TimeSeriesData(data, times.values[rows], step=times.step, unit=times.unit)
        return Run(data=data, warnings=tuple(self._warnings))

    def _instrument_run(
        self, states: ProductStates, bases: ProductBases, counts: Array, lost: Array
    ) -> Run:
        options, source = self._options, self._cells.source
        if self._times or lost.any() or options.postselected or options.mitigated:
            raise ValueError(
                f"{source} has mid-circuit outcomes, and with them times, lost shots or counts "
                "that were selected or corrected. An instrument needs all raw counts of one "
                "process, for every outcome. Add the missing rows, or split the table."
            )
        by_outcome = counts.reshape(len(counts), -1, states.dim)
        uneven = uneven_totals(ProcessData.from_settings(states, bases, by_outcome.sum(axis=1)))
        if uneven:
            self._warnings.append(
                Notice(
                    uneven.code,
                    f"{source}: the totals depend on the input state, as when the rows of a "
                    "mid-circuit outcome are missing. Give the counts of every outcome.",
                )
            )
        data = InstrumentData.from_settings(states, bases, by_outcome)
        return Run(data=data, warnings=tuple(self._warnings))

    def _group_rows(self, times: Array) -> None:
        """Number the distinct settings, and make each one circuit unless every row is one."""
        ends = [self._settings.preparations.astype(np.int64), self._settings.bases]
        self._ends = np.array(
            [np.unique(end @ 6 ** np.arange(end.shape[1]), False, True)[1] for end in ends]
        )
        self._time_ids = np.unique(times, return_inverse=True)[1]
        keys = (self._time_ids * len(times) + self._ends[0]) * len(times) + self._ends[1]
        _, first, self._setting_ids = np.unique(keys, return_index=True, return_inverse=True)
        if self._spread or not (self._wide or self._two_ports):
            self._first_rows = np.sort(first)
            self._owners = np.searchsorted(self._first_rows, first)[self._setting_ids]

    def _outcome_counts(self) -> Array:
        settings = self._settings
        outcomes = settings.column_outcomes() if self._wide else settings.row_outcomes()[:, None]
        self._used += [self._table.cells[headers.OUTCOME]] if self._long else []
        blank = np.isnan(self._values)
        self._filled = self._totals(~blank)[self._first_rows] > 0
        counts, settled = self._with_loss(outcomes, np.where(blank, 0, self._values))
        # Counts that add up to the stated shots show that whatever is missing was zero.
        settled = (settled | ~self._filled)[self._owners]
        self._require_filled(headers.COUNTS, blank & ~settled[:, None])
        if self._wide and not self._table.sheet.from_json and not settled.all():
            self._require_all(outcomes)
        return counts

    def _with_loss(self, outcomes: Array, values: Array) -> tuple[Array, Array]:
        """Set the lost shots. Return the counts, and where they add up to the stated shots."""
        leaked, first = np.broadcast_to(outcomes == LEAKED, values.shape), self._first_rows
        outcomes, shots = np.maximum(outcomes, 0), self._shots()
        slots = self._slots(outcomes)
        if self._spread:  # The repeats of a setting are added up.
            real = ~leaked[:, 0]
            self._check_repeats(slots[real], values[real], np.flatnonzero(real))
            repeats = np.bincount(slots[real, 0], minlength=len(first) * self._dim)
            self._exposures = repeats.reshape(-1, self._dim).max(axis=1).clip(1)
        given = np.column_stack([values, self._lost_column(values, leaked)])
        both = self._from_probabilities(given, shots)
        values, totals, shots = both[:, :-1], self._totals(both)[first], shots[first]
        if self._spread:
            self._exposures = np.fmax(self._exposures, np.ceil(totals / shots - ROUNDING))
        shots, rounding = shots * self._exposures, np.zeros(len(first))
        if self._options.mitigated:  # Their scale is free, and their noise is not that of shots.
            shots = np.nan * shots
        elif both is not given:
            digit = last_digit(given) / (100 if given.max() > 1 + ROUNDING else 1)
            rounding = (self._dim + 1) * np.maximum(digit * shots, 1)
        missing, wrong = shortfall(totals, shots, rounding if is_whole(both) else np.inf + rounding)
        if wrong.any():
            self._warn(
                "shots-mismatch",
                first[wrong][0],
                f"The counts add up to {totals[wrong][0]:g}, not to the stated {shots[wrong][0]:g} "
                "shots, and were taken as they stand. Check for a damaged row.",
            )
        self._lost = missing + np.bincount(
            self._owners, both[:, -1] + np.sum(values * leaked, axis=1)
        )
        self._note_rows(np.where(leaked, LEAKED, slots % self._dim), values, totals + missing)
        return self._gather(outcomes, values * ~leaked), totals == shots

    def _lost_column(self, counts: Array, leaked: Array) -> Array:
        """Return the lost shots that columns give beside the ``leaked`` counts, for each row."""
        if headers.LOST not in self._table.cells:
            return np.zeros(len(counts))
        cells = self._table.cells[headers.LOST]
        columns = lost_values(cells, self._decimal, counts, self._totals(counts)).T
        shares = [self._once_per_circuit(column, counts) for column in columns]
        parts = list(zip(map(repr, cells.names), shares, strict=True))
        outcomes = [self._cells.names[at] for at in np.flatnonzero(leaked.any(axis=0)).tolist()]
        name = " + ".join(map(repr, outcomes)) if self._wide else "the count of leaked outcomes"
        parts.append((name, np.sum(counts * leaked, axis=1)))
        refuse_copies(cells.source, [(name, np.bincount(self._owners, one)) for name, one in parts])
        return np.sum(shares, axis=0)

    def _once_per_circuit(self, lost: Array, counts: Array) -> Array:
        # A long table may repeat a circuit's number in each of its rows.
        distinct = np.bincount(np.unique([self._owners, lost], axis=1)[0].astype(int))
        if self._long and (distinct <= self._exposures).all():
            means = np.bincount(self._owners, lost) / np.bincount(self._owners) * self._exposures
            lost = np.zeros(len(lost))
            lost[self._first_rows] = means.round() if is_whole(counts) else means
        return lost

    def _note_rows(self, outcomes: Array, values: Array, totals: Array) -> None:
        self._rows = Rows(
            self._setting_ids, self._ends, outcomes, values, totals[self._owners], self._too_few
        )

    def _durations(self) -> Array:
        """Return how long each row was counted, in any unit."""
        if (cells := self._table.cells.get(headers.DURATION)) is None:
            return np.ones(len(self._owners))
        self._used.append(cells)
        durations = parse_numbers(cells, decimal_mark([cells], self._decimal))[:, 0]
        if not (positive := durations > 0).all():
            raise cells.error(int(np.argmin(positive)), 0, "is no duration. Correct it.")
        return durations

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
            self._used.append(self._table.cells[headers.ORTHOGONAL])
            return self._with_loss(np.arange(2), values)[0]
        if headers.LOST in self._table.cells:
            raise ValueError(
                f"{self._cells.source} has a row for each projector, so its lost shots belong to "
                "no whole basis. Give a row for each basis, or leave them out and pass "
                "postselected=True (--postselected)."
            )
        return self._single_port_counts(values)

    def _single_port_counts(self, values: Array) -> Array:
        durations, outcomes = self._durations()[:, None], np.zeros(1, int)
        if (durations != durations[self._first_rows][self._owners]).any():
            values = _as_weights(values / durations)
            self._exposures = 1 / durations[self._first_rows, 0]
        self._note_rows(
            self._slots(outcomes) % self._dim, values, self._totals(values)[self._first_rows]
        )
        self._check_repeats(self._slots(outcomes), values, np.arange(len(values)))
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
            self._exposures = self._exposures * repeats[:, 0]
            return self._gather(outcomes, self._from_probabilities(values * kept, self._shots()))
        means = self._gather(outcomes, values * kept) / np.where(repeats, repeats, np.nan)
        rows, settings = self._first_rows, self._settings
        inputs = np.column_stack([settings.preparations[rows], self._time_ids[rows]])
        filled = infer_missing(means, inputs, settings.bases[rows], self._cells, rows)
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
        if self._options.shots == UNKNOWN_SHOTS or self._options.mitigated or not totals.any():
            return values
        known = not np.isnan(shots).all()
        if not declared and (
            is_whole(values) or (stem in headers.INTENSITY_NAMES.split() and not known)
        ):
            return values
        unit = 100 if values.max() > 1 + ROUNDING else 1
        sums = totals / unit
        single = (self._wide or self._two_ports) and not self._spread
        repeats = 1 if single or unit == 100 else np.maximum(sums.round(), 1)
        normalised = (abs(sums - repeats) <= ROUNDING) | (sums == 0)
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
        signed = self._options.mitigated and role != headers.SHOTS
        return parse_numbers(self._table.cells[role], self._decimal, signed)

    def _totals(self, values: Array) -> Array:
        """Return, for each row, the sum over its setting."""
        return np.bincount(self._owners, values.sum(axis=1))[self._owners]

    def _slots(self, outcomes: Array) -> Array:
        """Return setting x d + outcome for each value."""
        first = self._owners * self._dim + (self._recorded << self._settings.num_qubits)
        return first[:, None] + (outcomes ^ self._settings.flips[:, None])

    def _gather(self, outcomes: Array, values: Array) -> Array:
        slots = self._slots(outcomes)
        size = len(self._first_rows) * self._dim
        return np.bincount(slots.ravel(), values.ravel(), size).reshape(-1, self._dim)

    def _check_repeats(self, slots: Array, values: Array, rows: Array) -> None:
        if (rows := rows[discordant_rows(slots[:, 0], values[:, 0], self._dim)]).size:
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
        if (missing := np.setdiff1d(np.arange(2**self._settings.num_qubits), outcomes)).size:
            raise ValueError(
                f"{self._cells.source} has no column for the outcome "
                f"{self._settings.written(missing[0])}. Add it, with zeros if it was never seen."
            )

    def _warn(self, code: str, row: int, text: str) -> None:
        self._warnings.append(Notice(code, f"{self._cells.place(row)}: {text}"))


def _as_weights(values: Array) -> Array:
    """Scale ``values`` to below one, so that they are not taken for shots."""
    return values / (2 * values.max() or 1)
