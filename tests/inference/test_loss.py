"""Lost shots, post-selection, mitigated values and correlated readout."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, CZGate, XGate
from qiskit.quantum_info import Choi, DensityMatrix, Kraus, Operator, SuperOp
from qiskit_aer.noise import depolarizing_error
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lowrank_qpt import (
    ALS,
    MaximumLikelihood,
    ProcessData,
    ReadoutModel,
    load,
    plot,
    read_counts,
    reconstruct,
    save,
    write_counts,
    write_report,
)
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.models.loss import LossModel
from qiskit_lowrank_qpt.operators.channel import LowRankChannel
from tests.expected import Noiseless
from tests.lossy import (
    distinct_labels,
    flipping_together,
    ket,
    lossy_counts,
    lossy_process,
    survival,
)
from tests.oracles import codes, exact_probabilities, fidelity, haar_kraus, sampled_data
from tests.statistics import EXPECTED, assert_within_bars

CASES = Path(__file__).parent.parent / "cases"


def overlap(kraus, target):
    return np.sum(np.abs(np.einsum("kij,ij->k", kraus, target.conj())) ** 2) / len(target) ** 2


@pytest.fixture(scope="module")
def lossy():
    rng = Noiseless(1)
    target, kraus = lossy_process(4, rng)
    return target, kraus, reconstruct(lossy_counts(kraus, 4000, rng), target=target, seed=1)


def test_leaked_shots_count_as_errors():
    result = reconstruct(read_counts(CASES / "leaky_x.csv"), target=XGate(), seed=1)
    assert_within_bars(result.process_fidelity, 0.9698, 3, widest=0.0015)
    assert_within_bars(result.mean_loss, 0.03, 3, widest=0.001)
    assert_within_bars(result.fidelity_given_survival, 0.9998, 3, widest=0.001)
    assert next(iter(result.transmissions)) == "Z+"
    assert not result.warnings


def test_a_random_loss_is_recovered(lossy):
    target, kraus, result = lossy
    mean = np.sum(np.abs(kraus) ** 2) / 4
    assert_within_bars(result.process_fidelity, overlap(kraus, target), EXPECTED, widest=0.006)
    assert_within_bars(result.mean_loss, 1 - mean, EXPECTED, widest=0.0015)
    assert_within_bars(
        result.fidelity_given_survival, overlap(kraus, target) / mean, EXPECTED, widest=0.006
    )
    assert_within_bars(
        result.average_gate_fidelity,
        (4 * overlap(kraus, target) + mean) / 5,
        EXPECTED,
        widest=0.006,
    )
    for name, found in result.transmissions.items():
        assert_within_bars(found, survival(kraus, name), EXPECTED, widest=0.01)
    assert np.linalg.norm(Choi(result.channel).data - Choi(Kraus(list(kraus))).data) < 0.15
    assert codes(result) <= {"rank-unresolved"}


def test_the_lossy_channel_agrees_with_qiskit(lossy):
    channel, data = lossy[2].channel.with_white(0.3), lossy[2].data
    state = DensityMatrix(ket(data.preparations[0]))
    output = state.evolve(SuperOp(channel))
    assert np.allclose(channel.apply(state.data), output.data)
    assert np.isclose(output.trace(), state.expectation_value(channel.transmission))
    given = exact_probabilities(channel, data.preparations[:1], data.measurements[:1])
    assert np.allclose(channel.probabilities(data)[0], given * output.trace().real)


@pytest.mark.parametrize("postselected", [False, True])
def test_the_gradient_of_the_loss_model(postselected):
    rng = np.random.default_rng(2)
    data = lossy_counts(lossy_process(4, rng)[1], 300, rng, postselected=postselected)
    model, loss = LossModel(data, ReadoutModel(flipping_together(0.03))), Deviance(data)
    start = LowRankChannel(haar_kraus(4, 2, rng), 0.1)
    geometry, point = model.geometry(start), model.point(start)
    step = 1e-6 * geometry.project(point, rng.standard_normal(len(point)))
    values = [model.evaluate(geometry.retract(point, sign * step), loss)[0] for sign in (1, -1)]
    assert (values[0] - values[1]) / 2 == pytest.approx(model.evaluate(point, loss)[1] @ step, 1e-4)


def test_coincidences_are_fitted_up_to_a_scale():
    plain = reconstruct(read_counts(CASES / "postselected_cz.csv"), error_bars=False, seed=1)
    assert "totals-depend-on-input" in codes(plain)
    data = read_counts(CASES / "postselected_cz.csv", postselected=True)
    result = reconstruct(data, target=CZGate(), seed=1)
    assert_within_bars(result.process_fidelity, 0.9920, 3, widest=0.001)
    for name, truth in {"Z+Z+": 1, "Z+Z-": 0.8, "Z-Z+": 0.8, "Z-Z-": 0.6}.items():
        assert_within_bars(result.transmissions[name], truth, 3, widest=0.01)
    assert result.goodness_of_fit.ratio < 1.2
    assert (result.mean_loss, result.warnings) == (None, ())


def test_coincidences_of_a_random_gate_with_unequal_exposures():
    rng = Noiseless(3)
    target, kraus = lossy_process(4, rng)
    data, times = lossy_counts(kraus, 8000, rng, postselected=True), rng.uniform(0.3, 1, 112)
    counts = rng.binomial(data.counts.astype(int), times[:, None])
    data = ProcessData.from_labels(data.preparations, data.measurements, counts, postselected=times)
    result = reconstruct(data, target=target, seed=1)
    assert_within_bars(
        result.process_fidelity,
        4 * overlap(kraus, target) / np.sum(np.abs(kraus) ** 2),
        EXPECTED,
        widest=0.007,
    )
    assert codes(result) <= {"rank-unresolved"}


def test_a_polariser_loses_every_shot_of_one_input():
    rng = Noiseless(4)
    unitary = haar_kraus(2, 1, rng)
    data = lossy_counts(unitary @ np.diag([1, 0]), 2000, rng)
    result = reconstruct(data, target=unitary, seed=1)
    assert_within_bars(result.process_fidelity, 0.25, EXPECTED, widest=0.01)
    assert result.transmissions["Z-"].n < 0.003
    with pytest.raises(ValueError, match="lost every shot"):
        reconstruct(data, method=ALS())


def test_no_lost_shots_change_nothing():
    data = sampled_data(haar_kraus(2, 2, seed=1), 40, 500, seed=1)
    zeros = ProcessData.from_labels(
        data.preparations, data.measurements, data.counts, lost=[0] * 40
    )
    assert zeros == data
    first, second = (reconstruct(one, target=XGate(), seed=1) for one in (data, zeros))
    assert (first.summary(), second.mean_loss, second.transmissions) == (second.summary(), None, {})


def test_uneven_shots_are_not_taken_for_loss():
    rng = np.random.default_rng(5)
    labels = distinct_labels(2, 112, rng)
    for shots in rng.integers(200, 2000, 112), rng.poisson(np.full(112, 900)):
        assert not ProcessData.from_labels(*labels, rng.multinomial(shots, [0.25] * 4)).warnings


def test_other_methods_say_that_they_ignore_loss(lossy):
    result = reconstruct(lossy[2].data, method=ALS(1), error_bars=False, seed=1)
    assert "loss-ignored" in codes(result)
    assert result.data == lossy[2].data


def test_loss_that_follows_the_basis_is_named(lossy):
    data = lossy[2].data
    lost = data.lost + 600 * (data.measurements[:, 0] == "Y")
    biased = ProcessData.from_labels(data.preparations, data.measurements, data.counts, lost=lost)
    assert "loss-misfit" in codes(reconstruct(biased, error_bars=False, seed=1))


def test_a_robust_fit_keeps_the_loss(lossy):
    target, kraus, data = *lossy[:2], lossy[2].data
    counts = data.counts.copy()
    counts[5] = data.shots[5] * np.eye(4)[counts[5].argmin()]
    method = MaximumLikelihood(robust=True)
    result = reconstruct(data.with_counts(counts), target=target, method=method, seed=1)
    assert 5 in result.corruption.rows
    assert_within_bars(result.process_fidelity, overlap(kraus, target), EXPECTED, widest=0.007)


def test_a_result_with_loss_is_kept_and_drawn(lossy, tmp_path):
    result = lossy[2]
    save(result, tmp_path / "saved.json")
    decoded = json.loads(json.dumps(result, cls=ExperimentEncoder), cls=ExperimentDecoder)
    for kept in load(tmp_path / "saved.json"), decoded:
        assert (kept.summary(), kept.data) == (result.summary(), result.data)
        assert np.allclose(Choi(kept.channel).data, Choi(result.channel).data)
    write_counts(result.data, tmp_path / "counts.csv")
    assert read_counts(tmp_path / "counts.csv") == result.data
    assert "lose most" in plot(result).axes[0].get_title("left")
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ('alt="loss"', "Mean loss", "Fidelity given survival"))
    assert "could not be drawn" not in page


def test_negative_values_are_fitted_on_request():
    with pytest.raises(ValueError, match="mitigated=True"):
        read_counts(CASES / "mitigated_cx.csv")
    data = read_counts(CASES / "mitigated_cx.csv", mitigated=True)
    result = reconstruct(data, target=CXGate(), seed=1)
    assert_within_bars(result.process_fidelity, 0.9906, 3, widest=0.004)
    assert (result.mitigated, result.warnings, result.data.counts.min() < 0) == (True, (), True)
    assert plot(result, "fit").axes[0].lines[0].get_ydata().min() < 0
    with pytest.raises(ValueError, match="twice"):
        reconstruct(data, readout=ReadoutModel([np.eye(2)] * 2))


def test_counts_without_their_background():
    rng = np.random.default_rng(6)
    target = np.diag([1, 1j]) @ Operator.from_label("H").data
    kraus = np.concatenate([0.995**0.5 * target[None], 0.005**0.5 * haar_kraus(2, 2, rng)])
    labels = distinct_labels(1, 18, rng)
    values = rng.poisson(2000 * exact_probabilities(kraus, *labels) + 200) - 200
    data = ProcessData.from_labels(*labels, values, mitigated=True)
    assert_within_bars(
        reconstruct(data, target=target, seed=1).process_fidelity,
        overlap(kraus, target),
        widest=0.025,
    )


def calibration(matrix, rng, shots=4000):
    size = len(matrix).bit_length() - 1
    bits = np.arange(len(matrix))[:, None] >> np.arange(size) & 1
    labels = np.array(["Z+", "Z-"])[bits], np.full(bits.shape, "Z")
    return ProcessData.from_labels(*labels, rng.multinomial(shots, matrix.T))


def crosstalk():
    """Qubit 2 is misread more often when qubit 0 is 1."""
    matrix = np.kron(np.eye(2), flipping_together(0.0))
    flipped = np.roll(matrix, 4, axis=0)
    return matrix + (0.01 + 0.08 * (np.arange(8) % 2)) * (flipped - matrix)


@pytest.mark.parametrize("matrix", [flipping_together(0.03), crosstalk()])
def test_correlated_readout_is_named_and_mitigated(matrix):
    rng, dim = Noiseless(7), len(matrix)
    target = Operator(CXGate()) if dim == 4 else Operator(haar_kraus(8, 1, rng)[0])
    channel = SuperOp(target).compose(SuperOp(depolarizing_error(0.03, target.num_qubits)))
    labels = distinct_labels(target.num_qubits, 324, rng)
    counts = rng.multinomial(2000, exact_probabilities(channel, *labels) @ matrix.T)
    data, measured = ProcessData.from_labels(*labels, counts), calibration(matrix, rng, 20_000)
    local = reconstruct(data, readout=ReadoutModel.from_data(measured), error_bars=False, seed=1)
    assert "correlated-readout" in codes(local)
    for readout in ReadoutModel(matrix), ReadoutModel.from_data(measured, correlated=True):
        result = reconstruct(data, target=target, readout=readout, seed=1)
        assert_within_bars(
            result.process_fidelity, fidelity(channel, target), EXPECTED, widest=0.005
        )
        assert not result.warnings


def test_independent_readout_errors_give_no_warning():
    rng = np.random.default_rng(8)
    warned = [ReadoutModel.from_data(calibration(flipping_together(0), rng)) for _ in range(100)]
    assert sum(bool(model.warnings) for model in warned) <= 2


def test_the_noise_of_a_full_calibration_is_that_of_its_redraws():
    rng = np.random.default_rng(9)
    model = ReadoutModel(flipping_together(0.03), [2000, 3000, 4000, 5000])
    weights, true = rng.standard_normal((5, 4)), rng.dirichlet(np.ones(4), 5)
    seen = true @ flipping_together(0.03).T
    draws = [np.vdot(weights, model.resample(rng).undo(seen)) for _ in range(600)]
    assert np.var(draws) == pytest.approx(model.variance_of(weights, true), rel=0.3)
    with pytest.raises(ValueError, match="every bit string"):
        ReadoutModel.from_data(calibration(flipping_together(0), rng)[:3], correlated=True)
