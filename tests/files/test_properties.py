"""Whatever is written is read back, and whatever is damaged gives only our own errors."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from qiskit_lowrank_qpt import ProcessData, load, read_run, save, write_counts
from tests.files import samples
from tests.files.samples import DATA, as_text, as_workbook
from tests.oracles import ROTATIONS, STATES

# Each example overwrites its file, so the examples of a test can share one folder.
examples = settings(
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


@st.composite
def process_data(draw):
    shape = draw(st.integers(1, 5)), draw(st.integers(1, 3))
    labels = [
        draw(arrays.arrays("U2", shape, elements=st.sampled_from(list(names))))
        for names in (STATES, ROTATIONS)
    ]
    values = draw(st.sampled_from([st.integers(0, 10**9), st.floats(0, 1), st.floats(0, 1e4)]))
    counts = draw(arrays.arrays(float, (shape[0], 2 ** shape[1]), elements=values))
    counts[counts.sum(axis=1) == 0, 0] = 1
    return ProcessData.from_labels(*labels, counts)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        removed = draw(st.sampled_from([0, 1, 1, 7, len(content)]))
        marks = st.text(',;"\n\r\t-+.#0179eXx[]{}: ²٣', max_size=3).map(str.encode)
        content = content[:start] + draw(marks | st.binary(max_size=3)) + content[start + removed :]
    return content


plain_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.text(),
    lambda inner: (
        st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=6,
)


@examples
@given(process_data(), st.sampled_from(["csv", "tsv", "xlsx"]))
def test_tables_round_trip(tmp_path, data, suffix):
    write_counts(data, tmp_path / f"counts.{suffix}")
    run = read_run(tmp_path / f"counts.{suffix}")
    assert not run.warnings
    assert np.array_equal(run.data.preparations, data.preparations)
    assert np.array_equal(run.data.measurements, data.measurements)
    # A workbook keeps 15 digits.
    assert np.allclose(run.data.counts, data.counts, atol=0, rtol=1e-15 * (suffix == "xlsx"))


@examples
@given(
    process_data(),
    plain_values,
    arrays.arrays(
        st.sampled_from(["?", "i1", ">i4", "f4", "c16", "U3"]),
        arrays.array_shapes(min_dims=0, min_side=0),
    ),
)
def test_saved_values_round_trip(tmp_path, data, value, array):
    save({"data": data, "value": value, "array": array}, tmp_path / "saved.json")
    loaded = load(tmp_path / "saved.json")
    assert loaded["data"] == data
    assert repr(loaded["value"]) == repr(value)
    np.testing.assert_array_equal(
        loaded["array"], array.astype(array.dtype.newbyteorder("=")), strict=True
    )


SAMPLES = {layout.__name__: as_text(layout()).encode() for layout in samples.LAYOUTS} | {
    "workbook": as_workbook(run=samples.wide()),
    "settings": json.dumps(
        [{"prep": p, "meas": m, "counts": c} for p, m, c in samples.SETTINGS]
    ).encode(),
    "experiment": json.dumps(
        [{"counts": {"0x1": 5}, "metadata": {"p_idx": [2], "m_idx": [1], "clbits": [0]}}]
    ).encode(),
}


@pytest.mark.parametrize("name", SAMPLES)
@examples
@given(st.data())
def test_a_damaged_file_is_read_or_gets_an_error_that_names_it(tmp_path, name, choices):
    (path := tmp_path / "damaged").write_bytes(choices.draw(damaged(SAMPLES[name])))
    try:
        outcome = read_run(path, bit_order="q0-right").data
    except ValueError as error:
        outcome = error
    assert isinstance(outcome, ProcessData) or (
        type(outcome) is ValueError and str(path) in str(outcome)
    )


@examples
@given(st.data())
def test_a_damaged_saved_file_never_gives_other_data(tmp_path, choices):
    save(DATA, path := tmp_path / "damaged")
    path.write_bytes(choices.draw(damaged(path.read_bytes())))
    try:
        outcome = load(path)
    except ValueError as error:
        outcome = error
    assert outcome == DATA or (type(outcome) is ValueError and str(path) in str(outcome))
