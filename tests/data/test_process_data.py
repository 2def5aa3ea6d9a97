import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import ExpectationData, LowRankChannel, ProcessData, ReadoutModel
from tests.expected import Noiseless
from tests.oracles import ROTATIONS, haar_kraus, sampled_data

PREPARE, MEASURE = [["Z+", "Y-"]], [["X", "Z"]]


def test_count_dictionaries_follow_qiskits_bit_order():
    for counts in ({"01": 3, "10": 5}, {"0x1": 3, "0x2": 5}, {1: 3, 2: 5}, {"0 1": 3, "1 0": 5}):
        assert ProcessData.from_labels(PREPARE, MEASURE, [counts]).counts.tolist() == [[0, 3, 5, 0]]


def test_data_is_sliced_and_merged_but_never_changed():
    data = sampled_data(haar_kraus(4, 1, 0), 10, 50, seed=1)
    assert data[:4] + data[4:] == data
    assert data[::-1] != data
    assert data[3] == data[[3]] == data[np.arange(10) == 3]
    with pytest.raises(ValueError, match="read-only"):
        data.counts[0, 0] = 1
    with pytest.raises(ValueError, match="cannot be merged"):
        data + sampled_data(haar_kraus(2, 1, 0), 10, 50, seed=1)


def test_operators_that_are_products_get_their_labels_back():
    state = Statevector.from_label("l0").data * np.exp(0.3j)
    basis = np.kron(ROTATIONS["Z"], ROTATIONS["Y"]).conj().T
    data = ProcessData.from_operators([state], [basis], [[1, 2, 3, 4]])
    assert data == ProcessData.from_labels(PREPARE, [["Y", "Z"]], [[1, 2, 3, 4]])
    assert data.preparations.tolist() == PREPARE
    reordered = ProcessData.from_operators([state], [basis[:, [0, 1, 3, 2]]], [[1, 2, 3, 4]])
    assert reordered.measurements is None
    channel = LowRankChannel(haar_kraus(4, 2, 1))
    both = channel.probabilities(data + reordered)
    assert np.allclose(both[0, [0, 1, 3, 2]], both[1])


@pytest.mark.parametrize(
    ("preparations", "measurements", "counts", "message"),
    [
        ([["Z+", "Q+"]], MEASURE, [[1, 1, 1, 1]], r"preparations\[0\]\[1\].*'Q\+'"),
        (PREPARE, [["X", "I"]], [[1, 1, 1, 1]], "unknown label 'I'"),
        (["Z+", "Y-"], MEASURE, [[1, 1, 1, 1]], r"shape \(settings, qubits\)"),
        ([["Z+"], ["Z+", "Z-"]], MEASURE, [[1, 1]], "every row"),
        (PREPARE, [["X"]], [[1, 1, 1, 1]], "same qubits"),
        (PREPARE, MEASURE, [[1, 1]], r"shape \(1, 4\)"),
        (PREPARE, MEASURE, [[1, -1, 1, 1]], "negative"),
        (PREPARE, MEASURE, [[1, np.inf, 1, 1]], "finite"),
        (PREPARE, MEASURE, [[1, 1j, 1, 1]], "real"),
        (PREPARE, MEASURE, [[0, 0, 0, 0]], "no shots"),
        (PREPARE, MEASURE, [{"001": 1}], "'001'"),
        ([["Z+"] * 45], [["Z"] * 45], [{0: 1}], "GB of memory"),
    ],
)
def test_bad_labels_and_counts_are_named(preparations, measurements, counts, message):
    with pytest.raises(ValueError, match=message):
        ProcessData.from_labels(preparations, measurements, counts)


@pytest.mark.parametrize(
    ("state", "basis", "message"),
    [
        ([1, 1], np.eye(2), "Normalise"),
        (np.diag([2, -1]), np.eye(2), "positive"),
        ([1, 0], np.ones((2, 2)), "not unitary"),
        ([1, 0], [1, 0], "column o"),
    ],
)
def test_bad_operators_are_named(state, basis, message):
    with pytest.raises(ValueError, match=message):
        ProcessData.from_operators([state], [basis], [[1, 1]])


def test_expectation_data_predicts_from_kets_and_matrices():
    kraus = haar_kraus(3, 2, 1)
    kets = haar_kraus(3, 1, 2)[0]
    projectors = np.einsum("mi,mj->mij", kets, kets.conj())
    data = ExpectationData(kets, kets[::-1], [0, 0, 0]) + ExpectationData(
        projectors, projectors[::-1], [0, 0, 0]
    )
    expected = np.sum(np.abs(np.einsum("mi,kij,mj->km", kets[::-1].conj(), kraus, kets)) ** 2, 0)
    assert np.allclose(LowRankChannel(kraus).probabilities(data), np.tile(expected, 2))
    with pytest.raises(ValueError, match="do not match"):
        ExpectationData(kets, kets, [0, 0])


def test_readout_from_calibration_counts_and_from_a_backend():
    matrices = np.array([[[0.98, 0.08], [0.02, 0.92]], [[0.9, 0.01], [0.1, 0.99]]])
    calibration = sampled_data(np.eye(4)[None], 200, 5000, Noiseless(1), readout=matrices)
    assert np.allclose(ReadoutModel.from_data(calibration).matrices, matrices, atol=4e-4)
    with pytest.raises(ValueError, match="Z- on qubit 0"):
        ReadoutModel.from_data(calibration[calibration.preparations[:, 0] != "Z-"])
    with pytest.raises(ValueError, match="transpose"):
        ReadoutModel(matrices.swapaxes(1, 2))
    backend = FakeManilaV2()
    reported = backend.properties().qubit_property(3)["prob_meas0_prep1"][0]
    assert ReadoutModel.from_backend(backend, [3, 1]).matrices[0, 0, 1] == reported
