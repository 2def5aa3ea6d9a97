"""Each layout, saved in each of the ways in which people and programs save files."""

import csv

import pytest

from tests.files import samples
from tests.files.samples import DATA, as_text, as_workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def each_cell(rows, function):
    return [[function(cell) for cell in row] for row in rows]


def with_note(rows, note):
    return [[*rows[0], "note"], *([*row, note] for row in rows[1:])]


def as_number(cell):
    return int(cell) if isinstance(cell, str) and cell.isdigit() else cell


def minus(rows, sign):
    return as_text(each_cell(rows, lambda c: c.replace("-", sign) if isinstance(c, str) else c))


def numbers(rows, spell):
    return each_cell(rows, lambda cell: cell if isinstance(cell, str) else spell(cell))


WAYS = {
    "clean": as_text,
    "tabs": lambda rows: as_text(rows, "\t"),
    "aligned with spaces": lambda rows: as_text(rows, " ").replace(" ", "   "),
    "workbook": lambda rows: as_workbook(run=[["Run 7"], [], *([None, *row] for row in rows)]),
    "workbook without leading zeros": lambda rows: as_workbook(run=each_cell(rows, as_number)),
    "no leading zeros": lambda rows: each_cell(rows, as_number),
    "byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "UTF-32": lambda rows: as_text(rows).encode("utf-32"),
    "Windows Western": lambda rows: minus(with_note(rows, "5 µs"), "\u2013").encode("cp1252"),
    "Windows Cyrillic": lambda rows: as_text(with_note(rows, "опыт")).encode("cp1251"),
    "Shift JIS": lambda rows: as_text(with_note(rows, "表の測定")).encode("cp932"),
    "old Mac": lambda rows: minus(rows, "\u2013").replace("\n", "\r").encode("mac_roman"),
    "typographic minus": lambda rows: minus(rows, "\u2212"),
    "decimal commas": lambda rows: as_text(numbers(rows, lambda x: f"{x:.4f}"), ";").replace(
        ".", ","
    ),
    "thousands commas": lambda rows: numbers(rows, "{:,}".format),
    "thousands spaces": lambda rows: numbers(rows, lambda x: f"{x:,}".replace(",", "\u202f")),
    "exponents": lambda rows: numbers(rows, "{:.5E}".format),
    "upper case": lambda rows: as_text(rows).upper(),
    "lower case": lambda rows: as_text(rows).lower(),
    "stray spaces": lambda rows: each_cell(rows, " {}\u00a0 ".format),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "titles": lambda rows: "sep=;\nInput, basis; Tuesday\n\n# 2000 shots\n" + as_text(rows, ";"),
    "empty rows": lambda rows: [part for row in rows for part in (row, [], [""] * 3, [" "])],
    "units": lambda rows: [rows[0], ["-"] * len(rows[0]), *rows[1:]],
    "totals": lambda rows: [*rows, ["Total", *[""] * (len(rows[0]) - 2), 6000], ["Exported today"]],
    "commented out": lambda rows: [*rows, [f"# {rows[1][0]}", *rows[1][1:]]],
    "two files joined": lambda rows: [*rows[:2], rows[0], *rows[2:]],
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "row numbers": lambda rows: [[f"#{at}" if at else "", *row] for at, row in enumerate(rows)],
    "notes over two lines": lambda rows: with_note(rows, 'drift,\n"again"'),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("layout", samples.LAYOUTS)
def test_the_result_is_that_of_the_clean_file(read, layout, way):
    assert read(WAYS[way](layout())) == DATA


@pytest.mark.parametrize("way", WAYS)
def test_intensities_at_two_ports(read, way):
    rows = [["prep", "proj", "Transmitted (mW)", "Reflected (mW)"], ["X-", "Y-", 0.25, 1200.5]]
    data = read(WAYS[way]([*rows, ["H", "D", 1.125, 2]]), bit_order=None)
    assert data.counts.tolist() == [[1200.5, 0.25], [1.125, 2]]


def test_a_mark_that_could_be_either_is_not_guessed(read):
    rows = numbers(samples.wide(), lambda count: f"{count:,}".replace(",", "."))
    for content in (as_text(rows, ";"), as_text(rows), as_workbook(run=rows)):
        with pytest.raises(ValueError, match=r"'1\.210' could have a decimal mark or a mark"):
            read(content)
        assert read(content, decimal=",") == DATA


def test_a_number_in_a_workbook_is_never_ambiguous(read):
    rows = [["prep", "meas", "intensity_0", "intensity_1"], ["H", "X", 1.125, 20]]
    assert read(as_workbook(run=rows)).counts.tolist() == [[1.125, 20]]


def test_labels_of_digits_get_their_zeros_back(read):
    rows = [["prep", "meas", *samples.BITS], [1, "XY", 1, 2, 3, 4], [0, "XY", 1, 2, 3, 4]]
    assert read(rows).preparations.tolist() == [["Z-", "Z+"], ["Z+", "Z+"]]


def test_a_named_header_in_a_given_code_page(read):
    content = "Вход,meas,0,1\nV,X,1,2".encode("cp866")
    assert read(content, columns={"prep": "вход"}, encoding="cp866").preparations == [["Z-"]]
