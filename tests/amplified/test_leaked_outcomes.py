"""Counts of leaked qubits and of lost shots."""

import numpy as np
import pytest

from qiskit_lowrank_qpt import load, save
from qiskit_lowrank_qpt.amplified import SequenceData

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
