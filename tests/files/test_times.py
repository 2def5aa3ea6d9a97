"""Which column holds the times, in which unit, and for which rows."""

import numpy as np
import openpyxl
import pytest

from qiskit_lowrank_qpt import read_counts, read_run
from qiskit_lowrank_qpt.lindblad import TimeSeriesData

SETTINGS = [(prep, meas) for prep in ("Z+", "Z-", "X+", "X-", "Y+", "Y-") for meas in "XYZ"]
DELAYS = [0.5, 2, 8, 30]


def counts(prep, meas, time):
    """The expected counts of an idle qubit with T1 = 50 and T2 = 40."""
    start = (prep[0] == meas) * (1 if prep[1] == "+" else -1)
    mean = 1 + (start - 1) * np.exp(-time / 50) if meas == "Z" else start * np.exp(-time / 40)
    return [zeros := round(500 * (1 + mean)), 1000 - zeros]


def table(times, settings=SETTINGS, **columns):
    """Each further column is a function of the row's number and of its time."""
    rows = [(time, *setting) for time in times for setting in settings]
    return [["prep", "meas", "count_0", "count_1", *columns]] + [
        [prep, meas, *counts(prep, meas, time), *(cell(at, time) for cell in columns.values())]
        for at, (time, prep, meas) in enumerate(rows)
    ]


def as_long(rows):
    return [["prep", "meas", "outcome", "count", *rows[0][4:]]] + [
        [*row[:2], bit, row[2 + bit], *row[4:]] for row in rows[1:] for bit in (0, 1)
    ]


@pytest.fixture
def run(tmp_path):
    def run(rows, **keywords):
        path = tmp_path / "series.csv"
        path.write_text("\n".join(";".join(map(str, row)) for row in rows), "utf-8")
        return read_run(path, **keywords)

    return run


def the_time(at, time):
    return time


@pytest.mark.parametrize("layout", [list, as_long])
@pytest.mark.parametrize(
    ("header", "times", "settings"),
    [
        ("delay (us)", np.arange(16) * 10, [("Z-", "Z")]),
        ("delay (us)", np.arange(16), [("Z-", "Z")]),
        ("tau", np.geomspace(1, 200, 9).round(1)[::-1], [("Z-", "Z"), ("X+", "X")]),
        ("t [ns]", np.arange(1, 30) * 4, [("Z-", "Z")]),
        ("time", np.arange(16) * 10, [("Z-", "Z")]),
    ],
)
def test_a_curve_with_one_row_for_each_time_is_a_series(run, layout, header, times, settings):
    found = run(layout(table(times, settings, **{header: the_time})))
    assert found.data.times.tolist() == np.repeat(times, len(settings)).tolist()
    assert found.data.process_data.counts[-1].tolist() == counts(*settings[-1], times[-1])
    assert not found.warnings


NO_TIMES = [
    {"t": lambda at, _: at + 1},
    {"steps": lambda at, _: at},
    {"time (s)": lambda at, _: round(61.3 * at, 1)},
    {"time": lambda at, _: 1772000000 + 60 * at},
    {"time": lambda at, _: f"14:{at:02}:00"},
]


@pytest.mark.parametrize("layout", [list, as_long])
@pytest.mark.parametrize("column", [*NO_TIMES, {"time (ms)": lambda at, _: 1203 * at}])
@pytest.mark.parametrize("repeats", [1, 3])
def test_a_clock_or_a_row_number_is_no_time(run, layout, column, repeats):
    found = run(layout(table([5] * repeats, **column)))
    assert (found.data, found.warnings) == (run(layout(table([5] * repeats))).data, ())


@pytest.mark.parametrize("column", [*NO_TIMES, {"Wartezeit": the_time}])
def test_a_curve_without_a_clear_time_names_the_column(run, column):
    curve = np.arange(16) * 10, [("Z-", "Z")]
    found = run(table(*curve, **column))
    assert not isinstance(found.data, TimeSeriesData)
    assert [(one.code, repr(*column) in one) for one in found.warnings] == [("groups-pooled", True)]
    beside = run(table(*curve, **column, delay=the_time))
    assert (beside.data.times.tolist(), beside.warnings) == (curve[0].tolist(), ())


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [
        *[
            (header, the_time, "us")
            for header in (
                "Delay (usec)",
                "time in us",
                "idle_us",
                "\u03c4 (\u00b5s)",
                "delay/us",
                "idleTimeUs",
                "wait time [microseconds]",
                r"t ($\mu$s)",
            )
        ],
        ("Hold time, ms", the_time, "ms"),
        ("delay", lambda _, time: f"{time} us", "us"),
        ("time", lambda _, time: f"{time}ns".replace(".", ","), "ns"),
        ("delay", lambda _, time: f"{time} \u00b5s" if time > 1 else "500 ns", "us"),
        ("delay (us)", lambda at, time: f"{time / 1000:.4f} ms" if at % 2 else time, "us"),
    ],
)
def test_units_in_headers_and_cells(run, header, cell, unit):
    found = run(table(DELAYS, **{header: cell}))
    assert found.data.times.tolist() == np.repeat(DELAYS, 18).tolist()
    assert (found.data.unit, found.warnings) == (unit, ())


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (lambda _, time: f"{time} us" if time > 1 else 500, "row 2.*has no unit"),
        (lambda _, time: f"{time} us" if time > 1 else "16 dt", "row 2.*cannot be converted"),
        (lambda _, time: f"{time} ticks", "row 2.*is no time"),
        (lambda at, time: "" if at == 20 else time, "row 22.*empty cell is no time"),
        (lambda at, time: time if at % 18 == 9 else "", "row 2.*empty cell is no time"),
        (lambda at, time: time if at in (0, 18, 54) else "", "row 20.*may lack its time"),
    ],
)
def test_unclear_times_are_refused(run, cell, cause):
    with pytest.raises(ValueError, match=cause):
        run(table(DELAYS, delay=cell))


@pytest.mark.parametrize(("header", "times"), [("delay (us)", DELAYS), ("reps", [1, 4, 16])])
def test_a_time_may_be_written_once_for_each_block(run, tmp_path, header, times):
    expected = run(table(times, **{header: the_time})).data
    once = table(times, **{header: lambda at, time: "" if at % 18 else time})
    assert run(once).data == expected

    above = [once[0]]
    for row in once[1:]:
        above += [["", "", "", "", row[4]]] * (row[4] != "") + [row[:4]]
    assert run(above).data == expected

    book = openpyxl.Workbook()
    for row in table(times, **{header: the_time}):
        book.active.append(row)
    for first in range(2, 18 * len(times), 18):
        book.active.merge_cells(f"E{first}:E{first + 17}")
    book.save(tmp_path / "merged.xlsx")
    assert read_counts(tmp_path / "merged.xlsx") == expected

    once[0][4] = "Anzahl"
    assert [one.code for one in run(once).warnings] == ["groups-pooled"]


@pytest.mark.parametrize(
    "columns",
    [
        {"time (s)": lambda _, time: 100 * DELAYS.index(time), "delay (us)": the_time},
        {"t": lambda _, time: 60 * time, "delay (us)": the_time},
        {"repetitions": lambda at, _: 1 + at % 2, "delay (us)": the_time},
    ],
)
def test_two_columns_of_times_give_a_question(run, columns):
    with pytest.raises(ValueError, match="which column") as raised:
        run(table(DELAYS, **columns))
    assert all(repr(name) in str(raised.value) for name in columns)
    chosen = run(table(DELAYS, **columns), columns={"time": "delay (us)"})
    assert chosen.data == run(table(DELAYS, delay=the_time)).data


def test_a_wait_for_each_setting_is_a_time_only_if_it_is_short(run):
    assert run(table([5], **{"wait (s)": lambda at, _: 3 + at**2})).data == run(table([5])).data
    assert run(table([5], **{"wait (us)": lambda at, _: 3 + at**2})).data.times.max() == 292


def test_repetitions_and_their_duration_agree(run):
    both = table([1, 4, 16], **{"time (ns)": lambda _, time: 35.5 * time}, depth=the_time)
    assert run(both).data == run(table([1, 4, 16], depth=the_time)).data
