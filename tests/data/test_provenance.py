"""The record of where and when counts were taken."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_lowrank_qpt import load, save
from qiskit_lowrank_qpt.amplified import SequenceData
from qiskit_lowrank_qpt.data.provenance import Provenance

RECORD = Provenance(
    ["b", "a", "b", "a"],
    [1, 1, 0, 0],
    [5.0, 5.0, 5.0, 5.0],
    backend="one",
    device_qubits=(4, 3),
    date="2025-03-02T10:00:00+00:00",
    durations={"gate": 1e-6},
    submitted=("a", "b"),
)
DATA = SequenceData(
    [("gate",) * uses for uses in range(4)],
    np.arange(16).reshape(4, 4),
    targets={"gate": np.eye(4)},
    provenance=RECORD,
)


@pytest.mark.parametrize(
    ("changes", "ranks"),
    [
        ({}, [3, 1, 2, 0]),
        ({"times": [np.nan] * 4}, [3, 1, 2, 0]),
        ({"times": [np.nan, 9, np.nan, 9]}, [3, 1, 2, 0]),
        ({"times": [4, 9, 4, 9]}, [1, 3, 0, 2]),
        ({"jobs": ["b", "", "b", "a"]}, [2, np.nan, 1, 0]),
        ({"positions": [-1] * 4}, [np.nan] * 4),
    ],
)
def test_rows_are_ordered_by_time_then_submission_then_position(changes, ranks):
    np.testing.assert_array_equal(replace(RECORD, **changes).order(), ranks)


def test_the_record_follows_its_rows_through_slices_merges_and_files(tmp_path):
    bare = replace(DATA, provenance=None)
    save(bare[:1] + DATA[2:] + DATA[:2], tmp_path / "data.json")
    record = load(tmp_path / "data.json").provenance
    assert record.jobs.tolist() == ["", "b", "a", "b", "a"]
    np.testing.assert_array_equal(record.order(), [np.nan, 2, 0, 3, 1])
    assert (record.backend, record.device_qubits, record.date) == ("one", (4, 3), RECORD.date)
    assert record.durations == {"gate": 1e-6}
    assert (bare + bare).provenance is None
    with pytest.raises(ValueError, match="provenance has 2 rows"):
        replace(DATA, provenance=RECORD[:2])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"provenance": replace(RECORD, device_qubits=(0, 1))}, r"\(4, 3\) and \(0, 1\)"),
        ({"provenance": replace(RECORD, backend="two")}, "backends one and two"),
        ({"provenance": replace(RECORD, durations={"gate": 1e-5})}, "1e-06 s and 1e-05 s"),
        ({"qubits": ("a", "b")}, r"\(0, 1\) and \(a, b\)"),
        ({"targets": {"gate": np.diag([1, 1, 1, -1])}}, "targets for 'gate'"),
    ],
)
def test_runs_of_different_gates_are_unequal_and_are_not_merged(changes, cause):
    other = replace(DATA, **changes)
    assert other != DATA
    with pytest.raises(ValueError, match=f"{cause}.*Fit each on its own"):
        DATA + other


def test_jobs_dates_and_a_global_phase_do_not_tell_data_apart():
    later = replace(RECORD, jobs=["c"] * 4, times=[9.0] * 4, date="2025-03-03T10:00:00+00:00")
    other = replace(DATA, provenance=later, targets={"gate": 1j * np.eye(4)})
    assert other == DATA
    assert (other + DATA).provenance.date == RECORD.date
