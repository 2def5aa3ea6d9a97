"""The layouts of tables, their labels and their bit order."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_lowrank_qpt import ProcessData, read_counts
from qiskit_lowrank_qpt.files.source import MAX_FILE_BYTES, MAX_QUBITS
from tests.files import samples
from tests.files.samples import COUNTS, DATA, MEASUREMENTS, PREPARATIONS, as_text, as_workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def one_qubit(*rows):
    preparations, measurements, *counts = zip(*rows, strict=True)
    return ProcessData.from_labels(np.c_[[preparations]].T, np.c_[[measurements]].T, np.c_[*counts])


def changed(rows, row, column, value):
    rows[row][column] = value
    return rows


@pytest.mark.parametrize(
    "names", ["Z+ Z- X+ X- Y+ Y-", "0 1 + - +i -i", "Zp Zm Xp Xm Yp Ym", "H V D A R L"]
)
def test_labels_name_the_same_states_as_qiskit(read, names):
    labels = names.split()
    expected = [Statevector.from_label(label) for label in "01+-rl"]
    for written in (labels, [f"|{label}⟩" for label in labels]):
        data = read([["prep", "meas", "0", "1"], *([label, "Z", 1, 2] for label in written)])
        assert all(map(Statevector.equiv, expected, data.states.kets[:, 0]))
    combined = read([["prep", "meas", *samples.BITS], [labels[4] + labels[3], "XY", 1, 2, 3, 4]])
    assert combined.preparations.tolist() == [["X-", "Y+"]]


def test_r_is_h_plus_i_v(read):
    ket = read("prep,meas,n0,n1\nR,H/V,1,1").states.kets[0, 0]
    assert ket[1] / ket[0] == pytest.approx(1j)


def test_q0_left_reverses_outcomes_and_combined_labels_but_not_numbered_columns(read):
    swapped = COUNTS[:, [0, 2, 1, 3]]
    expected = ProcessData.from_labels(PREPARATIONS, MEASUREMENTS, swapped)
    assert read(samples.wide(), bit_order="q0-left") == expected
    assert read(samples.long(), bit_order="q0-left") == expected
    mirrored = ProcessData.from_labels(np.fliplr(PREPARATIONS), np.fliplr(MEASUREMENTS), swapped)
    for layout in (samples.wide_combined, samples.long_combined, samples.projectors):
        assert read(layout(), bit_order="q0-left") == mirrored


@pytest.mark.parametrize("layout", samples.LAYOUTS)
def test_bit_order_is_never_guessed(read, layout):
    with pytest.raises(ValueError, match=r"does not state its bit order.*q0-left.*q0-right"):
        read(layout(), bit_order=None)


@pytest.mark.parametrize(
    "title", ["# bit_order: q0-right", "Bit order,Q0 Right", "bit-order=q0-right"]
)
def test_a_title_states_the_bit_order(read, title):
    text = f"{title}\n{as_text(samples.wide())}"
    assert read(text, bit_order=None) == DATA
    with pytest.raises(ValueError, match="states the bit order q0-right, but q0-left"):
        read(text, bit_order="q0-left")


def test_a_column_states_the_bit_order(read):
    header, *rows = samples.wide()
    stated = [[*header, "bit_order"], *([*row, "q0-right"] for row in rows)]
    assert read(stated, bit_order=None) == DATA
    for other in ("q0-left", "little"):
        with pytest.raises(ValueError, match="either q0-left or q0-right"):
            read(changed(stated, 2, -1, other), bit_order=None)


@pytest.mark.parametrize("bits", [("0", "1"), ("+1", "-1"), ("1", "-1"), ("+", "-")])
def test_a_column_of_outcomes_per_qubit_needs_no_bit_order(read, bits):
    header = ["Q1 prep", "Q2 prep", "Q1 basis", "Q2 basis", "Q2 outcome", "Q1 outcome", "N"]
    rows = [[*row[:4], *(bits[int(bit)] for bit in row[4]), row[5]] for row in samples.long()[1:]]
    assert read([header, *rows], bit_order=None) == DATA


@pytest.mark.parametrize("spell", [hex, bin, str, "|{:02b}>".format, '="{:02b}"'.format])
def test_spellings_of_outcomes(read, spell):
    header, *rows = samples.long()
    assert read([header, *([*row[:4], spell(int(row[4], 2)), row[5]] for row in rows)]) == DATA


def test_repeats_are_rows_of_a_wide_table_and_are_added_in_a_long_one(read):
    assert read(samples.wide() + samples.wide()[1:]) == DATA + DATA
    assert np.array_equal(read(samples.long() + samples.long()[1:]).counts, 2 * COUNTS)


def test_unusual_headers_can_be_named(read):
    rows = [["Alice", "Bob", "Achse A", "Achse B", "a", "b", "c", "d"], *samples.wide()[1:]]
    with pytest.raises(ValueError, match=r"no column of preparations.*'Alice'.*columns="):
        read(rows)
    columns = {"prep": ["alice", "Bob"], "meas_q0": "Achse A", "meas_q1": "Achse B"}
    columns |= {f"count_{bits}": name for bits, name in zip(samples.BITS, "abcd", strict=True)}
    assert read(rows, columns=columns) == DATA
    with pytest.raises(ValueError, match="no column 'carol'"):
        read(rows, columns=columns | {"prep": ["Alice", "Carol"]})
    with pytest.raises(ValueError, match="columns has the key 'Alice'"):
        read(rows, columns={"Alice": "prep"})


def test_two_columns_for_one_role_are_refused_until_one_is_named(read):
    rows = [["prep", "proj", "counts", "clicks"], ["H", "H", 9, 5], ["H", "V", 1, 4]]
    with pytest.raises(ValueError, match="more than one column for the same counts"):
        read(rows)
    assert read(rows, columns={"counts": "clicks"}) == one_qubit(("Z+", "Z", 5, 4))


def test_singles_and_totals_are_not_taken_for_the_counts(read):
    header, *rows = samples.projectors()
    assert read([[*header, "N1", "N2"], *([*row, 7000, 8000] for row in rows)]) == DATA
    header, *rows = samples.wide()
    assert read([[*header, "counts", "p00"], *([*row, 2000, 0.5] for row in rows)]) == DATA


def test_the_orthogonal_port_is_the_other_outcome(read):
    data = read("prep,proj,transmitted,reflected\nH,D,1.5,0.25\nH,L,0.5,1.25\n")
    assert data == one_qubit(("Z+", "X", 1.5, 0.25), ("Z+", "Y", 1.25, 0.5))
    assert not data.has_shots


def test_in_a_wide_table_bit_0_is_the_named_projector(read):
    data = read([["prep", "proj", *samples.BITS], ["HH", "AR", 1, 2, 3, 4]])
    assert data == ProcessData.from_labels([["Z+", "Z+"]], [["Y", "X"]], [[3, 4, 1, 2]])


def test_the_minimal_projectors_are_completed_with_a_warning(read):
    state = Statevector([0.1, 0.5j, -0.7, 0.3 + 0.4j])
    kets = dict(zip("HVDARL", "01+-rl", strict=True))
    rows = {
        a + b: ["HD", a + b, 100 * abs(Statevector.from_label(kets[a] + kets[b]).inner(state)) ** 2]
        for a in "HVDRAL"
        for b in "HVDRAL"
    }
    header = ["prep", "proj", "intensity"]
    with pytest.warns(UserWarning, match="20 missing projectors were inferred"):
        minimal = read([header, *(row for name, row in rows.items() if not set(name) & set("AL"))])
    complete = read([header, *rows.values()])
    assert np.array_equal(minimal.measurements, complete.measurements)
    assert np.allclose(minimal.frequencies, complete.frequencies)
    assert not minimal.has_shots


def test_a_projector_that_was_not_measured_is_not_zero(read):
    with pytest.raises(ValueError, match="row 2: this preparation has no row for the projector Z-"):
        read("prep,proj,counts\nH,H,900\nH,D,500\n")


def test_a_projector_that_is_measured_again_does_not_count_double(read):
    with pytest.warns(UserWarning, match="row 4: This projector is repeated"):
        data = read("prep,proj,counts\nD,H,510\nD,V,490\nD,H,505\n")
    assert data == one_qubit(("X+", "Z", 510, 490))


def test_repeats_that_only_an_ignored_column_tells_apart_warn(read):
    ports = "prep,proj,port,counts\nH,H,0,900\nH,H,1,100\nH,V,0,100\nH,V,1,900\n"
    gates = "prep,meas,gate,outcome,counts\nH,Z,id,0,990\nH,Z,x,0,10\nH,Z,x,1,990\n"
    for table in (ports, gates):
        with pytest.warns(UserWarning, match="row 2: This row is repeated with a very different"):
            read(table)
    assert read(ports, columns={"outcome": "port"}) == one_qubit(("Z+", "Z", 1800, 200))


def test_unequal_exposures_become_rates(read):
    table = "prep,proj,counts,Integration time (s)\nD,H,300,1\nD,V,200,{}\n"
    assert read(table.format(1)) == one_qubit(("X+", "Z", 300, 200))
    assert read(table.format(2)).frequencies.tolist() == [[0.75, 0.25]]
    assert not read(table.format(2)).has_shots


@pytest.mark.parametrize(
    "table",
    [
        "prep,meas,p0,p1\nH,X,0.25,0.75",
        "prep,meas,count_0,count_1\nH,X,0.25,0.75",
        "prep,meas,0,1\nH,X,25%,75%",
        "prep,meas,outcome,percent\nH,X,0,25\nH,X,1,75",
        "prep,proj,probability\nH,D,0.25\nH,A,0.75",
    ],
)
def test_probabilities_need_their_shots(read, table):
    with pytest.raises(ValueError, match="row 2: these are probabilities with no shot count"):
        read(table)
    assert read(table, shots=400) == one_qubit(("Z+", "X", 100, 300))
    weights = read(table, shots="unknown")
    assert not weights.has_shots
    assert np.allclose(weights.frequencies, [[0.25, 0.75]])


def test_stated_shots_show_whether_a_missing_count_is_zero(read):
    table = "prep,meas,count_0,count_1,shots\nH,Z,100,,{}\n"
    assert read(table.format(100)) == one_qubit(("Z+", "Z", 100, 0))
    with pytest.raises(ValueError, match="row 2, column 'count_1': an empty cell could be zero"):
        read(table.format(200))
    with pytest.warns(UserWarning, match="add up to 60, not to the stated 100 shots"):
        read("prep,meas,outcome,count,shots\nH,X,0,60,100\n")


def test_settings_that_were_never_filled_in_are_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="row 5: This setting has no counts. 2 such"):
        assert read([*samples.wide(), ["Z+", "Z+", "X", "X"], [*"00XY0000"]]) == DATA


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (2, 5, "n/a", "row 3, column 'count_01': 'n/a' is not a number"),
        (2, 5, "NaN", "row 3, column 'count_01': 'NaN' is not a number"),
        (2, 5, "1e999", "row 3, column 'count_01': '1e999' is too large"),
        (1, 4, "\u22124", "row 2, column 'count_00': '\u22124' is negative"),
        (3, 7, "", "row 4, column 'count_11': an empty cell could be zero or a lost count"),
        (3, 0, "#NAME?", r"row 4, column 'prep_q0': '#NAME\?' is not a preparation"),
        (3, 1, "X", "row 4, column 'prep_q1': 'X' is not a preparation"),
        (1, 2, "", "row 2, column 'meas_q0': an empty cell is not a measurement"),
        (0, 7, "notes", "no column for the outcome 11"),
        (0, 7, "count_111", "column 'count_111': '111' is not an outcome of 2 qubit"),
        (0, 3, "notes", "columns for different qubits"),
    ],
)
def test_a_bad_cell_is_named(read, row, column, value, message):
    rows = changed(samples.wide(), row, column, value)
    for content in (rows, as_workbook(run=rows)):
        with pytest.raises(ValueError, match=rf"counts\.csv.*{message}"):
            read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("prep,meas,0,1\n", "no rows of data"),
        ("prep,meas,0,1\nH,X,,\n", "no counts yet"),
        ("prep,meas,count\nH,X,5\n", "belongs to a basis, not a projector"),
        ("prep,meas,0,1\nH,X,1,5,2,5\n", "row 2 has 6 cells, but the header has 4"),
        ('prep,meas,0,1,note\nH,X,1,5,"oops\nV,X,1,5,\n', "row 2: a quotation mark is not closed"),
        ("prep;meas;0;1\nH;X;1,5;2.5\n", "'2.5' does not have the table's decimal mark"),
        ("prep,meas,00,01,10,11\n+-,XX,1,1,1,1\n1,XX,1,1,1,1", "may have removed a leading"),
        ("prep,meas,outcome,n\nHV,XX,0,5\nHV,XX,1,5", "'0' is not an outcome of 2 qubit"),
        ("prep,meas,outcome,n\nHV,XX,10,5\nHV,XX,03,5", "'03' is not an outcome"),
        ("prep,proj,transmitted,reflected\nHV,HH,1,2", "one orthogonal port for several qubits"),
        (f"prep,meas,outcome,n\n{'H' * 40},{'X' * 40},0,1", f"the limit is {MAX_QUBITS}"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted workbook"),
        (b"PK\x03\x04 cut short", "not an xlsx workbook, or is damaged"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_refusals_name_their_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "keywords",
    [{"bit_order": "little"}, {"shots": 0}, {"decimal": ";"}, {"encoding": "x"}, {"columns": "a"}],
)
def test_bad_keywords_are_named(read, keywords):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        read(samples.wide(), **keywords)


def test_a_workbook_with_two_tables_needs_its_sheet(read):
    assert read(as_workbook(notes=[["Tuesday"]], run=samples.wide())) == DATA
    both = as_workbook(first=samples.wide()[:2], second=samples.wide())
    with pytest.raises(ValueError, match=r"'first' and in .*'second'\. Choose one"):
        read(both)
    assert read(both, sheet="Second") == DATA
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read(both, sheet="third")


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2 * MAX_FILE_BYTES)
    with pytest.raises(ValueError, match="takes 2 GB, and the limit is 1 GB"):
        read_counts(tmp_path / "huge.csv")
