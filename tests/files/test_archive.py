"""Saving and loading, and the promise that old files stay readable."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix, random_unitary
from uncertainties import UFloat

import qiskit_lowrank_qpt as qpt
from qiskit_lowrank_qpt import load, read_counts, read_run, reconstruct, save
from qiskit_lowrank_qpt.lindblad import TimeSeriesData, reconstruct_lindbladian
from tests.files.samples import DATA
from tests.oracles import haar_kraus, sampled_data

VERSION_1 = Path(__file__).with_name("format_version_1.json")
KRAUS = haar_kraus(2, 1, seed=1)
READOUT = qpt.ReadoutModel([[[0.98, 0.05], [0.02, 0.95]]], [[4000, 5000]])
METHODS = ["MaximumLikelihood", "ALS", "PolarIteration", "RiemannianDescent", "CorruptedSensing"]


@pytest.fixture(scope="module")
def data():
    return sampled_data(KRAUS, 60, 1000, seed=2, readout=READOUT.matrices)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def assert_identical(one, other):
    if isinstance(one, UFloat):
        np.testing.assert_equal((one.n, one.s), (other.n, other.s))
    elif dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        for field in dataclasses.fields(one):
            assert_identical(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, dict):
        assert list(one) == list(other)
        for key, value in one.items():
            assert_identical(value, other[key])
    else:
        np.testing.assert_equal(one, other)


def round_trip(value, path):
    save(value, path)
    assert_identical(value, loaded := load(path))
    return loaded


def rewrite(path, change):
    """Change the content as another program might, which follows the documented checksum."""
    document = json.loads(path.read_text())
    change(document["content"])
    text = json.dumps(document["content"], sort_keys=True, separators=(",", ":"))
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))


def test_data_in_any_dimension(path):
    states = [random_density_matrix(3, 2, seed=seed).data for seed in range(4)]
    bases = [random_unitary(3, seed=seed).data for seed in range(4)]
    general = qpt.ProcessData.from_operators(states, bases, np.arange(1, 13).reshape(4, 3) / 7)
    assert round_trip(general, path) == read_counts(path)
    round_trip(qpt.ExpectationData(states, states[::-1], [0.1, 0.2, 0.3, 0.4]), path)
    with pytest.raises(ValueError, match="expectation values, not counts"):
        read_counts(path)
    round_trip({"readout": READOUT, "channel": qpt.LowRankChannel(haar_kraus(3, 2, 1), 0.1)}, path)


@pytest.mark.parametrize("name", METHODS)
def test_a_result_of_each_method_is_kept_whole(data, path, name):
    method = getattr(qpt, name)()
    result = reconstruct(data, target=KRAUS, method=method, readout=READOUT, error_bars=False)
    assert round_trip(result, path).summary() == result.summary()


def test_a_saved_result_repeats_itself(data, path):
    result = reconstruct(data, target=KRAUS, method=qpt.MaximumLikelihood(2), readout=READOUT)
    round_trip(result, path)
    run = read_run(path)
    keywords = {name: getattr(run, name) for name in ("target", "method", "readout", "seed")}
    assert_identical(reconstruct(run.data, **keywords), result)


def test_a_lindblad_result_is_kept_whole(path):
    truth = qpt.Lindbladian([[0.3, 0.2j], [-0.2j, -0.3]], [[[0, 0.3], [0, 0.1j]]])
    times = [0.5, 1.0, 2.0]
    snapshots = [sampled_data(truth.channel(t).kraus, 40, 2000, seed=int(2 * t)) for t in times]
    series = TimeSeriesData.from_snapshots(snapshots, times)
    result = reconstruct_lindbladian(series, target=truth, num_jumps=1, seed=1)
    assert round_trip(result, path).summary() == result.summary()


def test_a_result_of_a_users_own_method_stays_loadable(data, path):
    @dataclasses.dataclass(frozen=True)
    class Guess(qpt.Method):
        depolarizing: float
        hook: object = print

        def fit(self, problem):
            return qpt.Estimate(qpt.LowRankChannel(KRAUS, self.depolarizing), details={"n": [1]})

    result = reconstruct(data, method=Guess(0.25), seed=1)
    save(result, path)
    loaded = round_trip(load(path), path)
    assert (loaded.channel, loaded.details) == (result.channel, {"n": [1]})
    assert loaded.method.name.endswith("Guess")
    assert loaded.method.parameters == {"depolarizing": 0.25, "hook": repr(print)}
    with pytest.raises(ValueError, match="its code was not saved"):
        reconstruct(data, method=loaded.method)


def test_format_version_1_stays_readable():
    saved = load(VERSION_1)
    result = saved["result"]
    assert saved["data"] == DATA
    assert (result.method, result.seed, result.version) == (qpt.MaximumLikelihood(1), 7, "0.1.0")
    assert np.allclose(result.target.kraus[0], [[0.6, 0.8j], [0.8j, 0.6]])
    assert (result.process_fidelity.n, result.process_fidelity.s) == (0.995, 0.004)
    assert result.corruption.rows.tolist() == [2]
    assert np.array_equal(result.readout.matrices, READOUT.matrices)
    assert "Process fidelity" in result.summary()
    assert saved["run"].data == result.data
    assert saved["expectations"].values.tolist() == [0.25]
    assert saved["series"].times.tolist() == [0.5, 1.0, 2.0]
    assert np.allclose(saved["lindbladian"].rates, [0.25])
    assert [type(method).__name__ for method in saved["methods"]] == METHODS


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "is cut short"),
        (lambda text: text.replace('"format_version": 3', '"format_version": 4'), "newer.*Upgrade"),
        (lambda text: text.replace("0.25", "0.75"), "checksum does not match"),
        (lambda text: "prep,meas,0,1", "was not written by save"),
        (lambda text: "[" * 10**5, "cannot be read as JSON"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(path, damage, message):
    save(qpt.LowRankChannel(KRAUS, 0.25), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.update(type="collections.Counter"), "unknown type"),
        (lambda content: content["fields"].update(drift=1), "unknown fields.*Upgrade"),
        (lambda content: content["fields"].pop("bases"), "damaged.*bases"),
        (lambda content: content["fields"].update(bases=[1]), "ProcessData.bases is a list"),
        (lambda content: content["fields"]["counts"].update(shape=[4, 3]), "must have shape"),
        (lambda content: content["fields"]["counts"].update(shape=[10**15]), "GB of memory"),
        (lambda content: content["fields"]["counts"].update(dtype="O"), "has the type object"),
        (
            lambda content: content["fields"]["states"]["fields"]["kets"].update(shape=[3, 1, 4]),
            "not normalised, or have the wrong shape",
        ),
    ],
)
def test_content_is_checked_even_under_a_right_checksum(path, change, message):
    save(DATA, path)
    rewrite(path, change)
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    save(DATA, path)
    with pytest.raises(TypeError, match=r"obj\['notes'\]\[0\] is a set, which cannot be saved"):
        save({"notes": [{1}]}, path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space left.*saved\.json"):
        save(READOUT, path)
    assert load(path) == DATA
    assert list(path.parent.iterdir()) == [path]
