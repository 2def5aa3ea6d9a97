"""Counts of leaked qubits and of lost shots."""

import os
from pathlib import Path

import numpy as np
import pytest

from qiskit_lowrank_qpt import load, save
from qiskit_lowrank_qpt.amplified import SequenceData, read_sequences

WORDS = [("Gx:0",), ("Gy:1",)]
LEAKY = SequenceData(WORDS, [[1, 2, 3, 4, 5, 6], [0, 0, 0, 0, 7, 0]], leaked_outcomes=["21", "02"])


def test_any_leaked_outcomes_are_sorted_and_filled_in():
    assert LEAKY.leaked_outcomes == ("02", "12", "20", "21", "22")
    assert LEAKY.counts[0].tolist() == [1, 2, 3, 4, 6, 0, 0, 5, 0]
    assert (LEAKY.dim, LEAKY.num_qubits, LEAKY.shots.tolist()) == (4, 2, [21, 7])
    for name in "lost", "2":
        assert SequenceData([()], [[1, 2, 3]], leaked_outcomes=[name]).dim == 2


@pytest.mark.parametrize("data", [LEAKY, LEAKY.postselected()])
def test_leaky_data_is_sliced_merged_and_saved(data, tmp_path):
    save((data + data)[1:3][::-1], tmp_path / "data.json")
    assert load(tmp_path / "data.json") == data


def test_postselection_keeps_a_row_that_lost_every_shot():
    assert LEAKY.postselected().counts.tolist() == [[1, 2, 3, 4], [0, 0, 0, 0]]
    with pytest.raises(ValueError, match="holds no shots"):
        SequenceData(WORDS, LEAKY.postselected().counts)
    with pytest.raises(ValueError, match="leaked shots in the same way"):
        LEAKY + LEAKY.postselected()


@pytest.mark.parametrize("names", [["02", "02"], ["lost", "02"], ["2", "12"], ["01", "22"], ["22"]])
def test_other_names_are_refused(names):
    with pytest.raises(ValueError, match="leaked_outcomes"):
        SequenceData(WORDS, np.ones((2, 6)), leaked_outcomes=names)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "data.txt").write_text(text)
        return read_sequences(tmp_path / "data.txt")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "## Columns = 12 count, 00 count, 10 count, 01 count, 11 count, 20 count\n"
        "Gx:0 5 1 2 3 4 6\nGy:1 7 0 0 0 0 0",
        "## Columns = 12 count, 00 count, 10 count, 01 count, 20 count, count total\n"
        "Gx:0 5 1 2 3 6 21\nGy:1 7 0 0 0 0 7",
        "Gx:0 12:5 00:1 10:2 01:3 11:4 20:6\nGy:1 12:7",
    ],
)
def test_a_file_names_the_leaked_qubit_from_the_left(read, text):
    assert read(text) == LEAKY


@pytest.mark.parametrize(
    "text",
    [
        "## Columns = Leaked count, 0 count, 1 count\nGx 3 90 7",
        "## Columns = 1 frequency, lost frequency, count total\nGx 0.07 0.03 100",
        "Gx Lost:3 1:7 0:90",
    ],
)
def test_a_file_may_count_lost_shots(read, text):
    data = read(text)
    assert (data.leaked_outcomes, data.counts.tolist()) == (("lost",), [[90, 7, 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Gx 0:5 2:1 lost:1", "both lost shots and outcomes with a 2"),
        ("Gx 0:5 3:1", "line 1.*with a 2 for a leaked qubit"),
        ("Gx 00:5 2:1", "line 1.*one bit for each of 2"),
        ("Gx lost:5", "no counts"),
        ("## Columns = 0 count, 2 count\nGx 5 1", "some outcomes have no column"),
    ],
)
def test_unclear_outcomes_are_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_one_missing_shot_is_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="lost count"):
        read("## Columns = 0 count, 1 count, count total\nGx 900 99 1000")


def test_measured_leakage_is_read():
    if not (folder := os.environ.get("LOWRANK_QPT_DATA")):
        pytest.skip("LOWRANK_QPT_DATA does not name the folder of measured data.")
    data = read_sequences(Path(folder, "quantinuum-2q", "dataset.txt"))
    assert data.counts.shape == (96, 9)
    assert set(data.shots) == {100}
    assert 0.01 < 1 - data.postselected().shots.mean() / 100 < 0.1
