import itertools

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Kraus, SuperOp, random_hermitian

from qiskit_lowrank_qpt import (
    ExpectationData,
    LowRankChannel,
    ProcessData,
    ReadoutModel,
    RiemannianDescent,
    reconstruct,
)
from qiskit_lowrank_qpt.compilation import costs, steps
from qiskit_lowrank_qpt.compilation.design import haar_kets, random_probes
from qiskit_lowrank_qpt.compilation.reconstruct import reconstruct_compiled
from qiskit_lowrank_qpt.fitting.maximum_likelihood import MaximumLikelihood
from qiskit_lowrank_qpt.fitting.transfer import LinearInversion
from qiskit_lowrank_qpt.operators.linalg import complex_normal
from qiskit_lowrank_qpt.optimize import stiefel
from tests.oracles import (
    ROTATIONS,
    STATES,
    codes,
    exact_probabilities,
    fidelity,
    haar_kraus,
    mixed_unitaries,
    sampled_data,
)

TRUTH = haar_kraus(4, 2, seed=1)
READOUT = np.array([[[0.97, 0.08], [0.03, 0.92]], [[0.9, 0.02], [0.1, 0.98]]])


def expectation_data(kraus, size):
    rng, dim = np.random.default_rng(0), kraus.shape[-1]
    states = haar_kets(dim, size, rng)
    observables = [random_hermitian(dim, seed=rng) for _ in range(size)]
    outputs = [DensityMatrix(state).evolve(Kraus(list(kraus))) for state in states]
    values = [one.expectation_value(o).real for one, o in zip(outputs, observables, strict=True)]
    return ExpectationData(states, [observable.data for observable in observables], values)


def expected_counts(kraus, shots):
    """Return every two-qubit Pauli setting, without shot noise."""
    rows = np.array(list(itertools.product(itertools.product(STATES, ROTATIONS), repeat=2)))
    labels = rows[..., 0], rows[..., 1]
    return ProcessData.from_labels(*labels, np.round(shots * exact_probabilities(kraus, *labels)))


def cost_named(name):
    probes = haar_kets(4, 300, np.random.default_rng(0))
    transfer, channel = SuperOp(Kraus(list(TRUTH))).data, LowRankChannel(TRUTH, 0.1)
    return {
        "forward": lambda: costs.KrausCost(channel, probes),
        "inverse": lambda: costs.KrausCost(channel, probes, inverse=True),
        "choi": lambda: costs.choi_cost(transfer),
        "scalar": lambda: costs.scalar_cost(transfer, probes),
        "counts": lambda: costs.measurement_cost(sampled_data(TRUTH, 9, 50, 0), None),
        "values": lambda: costs.measurement_cost(expectation_data(TRUTH, 9), None),
    }[name]()


@pytest.mark.parametrize("name", ["forward", "inverse", "choi", "scalar", "counts", "values"])
def test_gradients_match_finite_differences(name):
    cost, kraus = cost_named(name), haar_kraus(4, 3, seed=2)
    change = 1e-7 * complex_normal(np.random.default_rng(1), kraus.shape)
    _, gradient, white_gradient = cost(kraus, 0.2)
    expected = (cost(kraus + change, 0.2 + 1e-7).value - cost(kraus - change, 0.2 - 1e-7).value) / 2
    slope = np.vdot(gradient, change).real + 1e-7 * white_gradient
    assert slope == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_parameter_shifts_give_the_riemannian_gradient(rank):
    kraus, inverse = haar_kraus(2, rank, seed=3), Kraus(list(haar_kraus(2, 2, seed=4)))
    probes = random_probes(1, 3, "haar", np.random.default_rng(0))[:, 0]
    isometry = steps.padded(kraus)
    last = len(isometry) ** 2 - 1
    marks = np.array(list(itertools.product(range(3), range(-last, last + 1))))
    chances = []
    for probe, shift in marks:
        trial = Kraus(list(steps.shifted(isometry, shift).reshape(-1, 2, 2)))
        final = DensityMatrix(probes[probe, :, 0]).evolve(trial).evolve(inverse)
        chances.append(final.evolve(probes[probe].conj().T).probabilities())
    data = ProcessData.from_operators(probes[marks[:, 0], :, 0], probes[marks[:, 0]], chances)
    cost = costs.KrausCost(LowRankChannel(inverse.data), probes[:, :, 0], inverse=True)
    expected = stiefel.project(kraus.reshape(-1, 2), cost(kraus).kraus_gradient.reshape(-1, 2))
    measured = steps.shift_gradient(kraus, steps.Round(data, None, *marks.T))
    np.testing.assert_allclose(measured, expected, atol=1e-12)


@pytest.mark.parametrize("cost", ["auto", "choi", "measurement"])
def test_counts_give_the_channel_through_readout_errors(cost):
    data = sampled_data(TRUTH, 1000, 2000, seed=1, readout=READOUT)
    method = RiemannianDescent(cost=cost)
    result = reconstruct(data, method=method, readout=ReadoutModel(READOUT), seed=0)
    assert result.details["cost"] == {"auto": "likelihood"}.get(cost, cost)
    assert result.converged
    assert fidelity(result.channel, TRUTH) > 0.99


def test_the_kraus_cost_keeps_the_noise_and_the_fidelity_is_unbiased():
    kraus = mixed_unitaries(4, [0.9, 0.05, 0.05], seed=2)
    target, data = kraus[0] / np.sqrt(0.9), expected_counts(kraus, 10_000)
    result = reconstruct(data, target=target, method=RiemannianDescent(1), seed=0)
    assert result.details["cost"] == "kraus"
    assert fidelity(result.channel.nearest_unitary()[None], target[None]) > 0.995
    assert result.channel.depolarizing > 0.05
    value = result.process_fidelity
    assert abs(value.n - fidelity(kraus, target[None])) < 0.2 * value.s < 0.001


@pytest.mark.parametrize("cost", ["auto", "choi"])
def test_expectation_values_in_any_dimension(cost):
    kraus = haar_kraus(3, 2, seed=3)
    result = reconstruct(expectation_data(kraus, 120), method=RiemannianDescent(2, cost), seed=0)
    assert fidelity(result.channel, kraus) > 1 - 1e-5


def test_the_scalar_cost_warns():
    data = sampled_data(haar_kraus(2, 2, seed=4), 100, 1000, seed=0)
    result = reconstruct(data, method=RiemannianDescent(2, "scalar"), error_bars=False, seed=0)
    assert "scalar-cost" in codes(result)


def test_quasi_newton_steps_end_where_a_plain_descent_gains_no_more():
    data = sampled_data(TRUTH, 2000, 1000, seed=0)
    measured = LinearInversion(data, None).estimate(start := LowRankChannel(TRUTH, 0.02))
    cost = costs.scalar_cost(measured, haar_kets(4, 256, np.random.default_rng(0)))
    fit = costs.train(cost, start, fit_white=True, quasi_newton=True)
    plain = costs.train(cost, fit.process, max_iterations=50, fit_white=True, balanced=True)
    assert fit.converged
    assert plain.value > 0.99 * fit.value


def test_the_scalar_cost_of_a_singular_channel_uses_the_pseudoinverse():
    kraus = np.array([np.diag([1, 0]), np.diag([0, 1])]) @ haar_kraus(2, 1, seed=1)[0]
    transfer, probes = SuperOp(Kraus(list(kraus))).data, haar_kets(2, 9, np.random.default_rng(0))
    states = np.array([np.kron(ket.conj(), ket) for ket in probes])
    returns = np.einsum("mi,ij,mj->m", states.conj(), transfer.conj().T @ transfer, states).real
    value = costs.scalar_cost(transfer, probes)(kraus, 0.0).value
    assert value == pytest.approx(np.mean((1 - returns) ** 2))


def test_the_choi_cost_refuses_settings_that_leave_the_channel_open():
    with pytest.raises(ValueError, match="determine all 240 parameters"):
        reconstruct(sampled_data(TRUTH, 60, 100, seed=0), method=RiemannianDescent(2, "choi"))


@pytest.mark.parametrize("field", ["rank", "cost", "retraction", "max_iterations"])
def test_bad_parameters_are_refused(field):
    with pytest.raises(ValueError, match=field):
        RiemannianDescent(**{field: 0})


def test_the_descent_lowers_the_squared_error_below_that_of_the_likelihood_fit():
    def squared_error(data, method):
        channel = reconstruct(data, method=method, error_bars=False, seed=1).channel
        chances = exact_probabilities(SuperOp(channel), data.preparations, data.measurements)
        return np.sum((chances - data.frequencies) ** 2)

    draws = [sampled_data(TRUTH, 80, 50, seed) for seed in range(4)]
    least, usual = (
        sum(squared_error(data, method) for data in draws)
        for method in (RiemannianDescent(2, "measurement"), MaximumLikelihood(2))
    )
    assert least < 0.99 * usual


def test_the_kraus_cost_descends_from_a_mixture_to_its_heaviest_unitary():
    kraus = mixed_unitaries(4, [0.75, 0.25], seed=2)
    data = sampled_data(kraus, 150, 1000, seed=2)
    result = reconstruct(data, method=RiemannianDescent(2, "kraus"), seed=0)
    trained = Kraus(list(result.channel.kraus))
    assert fidelity(trained, kraus[:1] / np.sqrt(0.75)) > 0.97


def test_the_choi_cost_descends_from_its_start():
    method, ratios = RiemannianDescent(1, "choi"), []
    for seed in range(5):
        data = sampled_data(haar_kraus(2, 2, seed), 200, 100, seed)
        history = reconstruct(data, method=method, error_bars=False, seed=0).history
        ratios.append(history[-1] / history[0])
    assert max(ratios) <= 1
    assert min(ratios) < 0.95


def test_arrays_get_the_fidelity_of_their_checks():
    unitary = haar_kraus(4, 1, seed=3)
    noisy = np.concatenate([np.sqrt(0.7) * unitary, np.sqrt(0.3) * TRUTH])
    checks = expected_counts(unitary, 4000)
    data = sampled_data(noisy, 200, 4000, seed=2) + checks
    result = reconstruct_compiled(data, checks, target=unitary, seed=1)
    assert 1 - result.process_fidelity.n < 0.2 * result.process_fidelity.s < 0.001
    assert result.warnings[0].code == "checks-contradict"
    assert fidelity(result.channel, unitary) > 0.995
    assert "unchecked" in codes(reconstruct_compiled(checks, target=unitary, seed=1))


@pytest.mark.parametrize(
    ("gain", "whole", "quiet"), [(0.004, True, 1), (0.004, False, 0), (0.02, True, 0)]
)
def test_a_whole_step_is_idle_if_no_round_could_measure_its_gain(gain, whole, quiet):
    data = ProcessData.from_labels([["Z+"]], [["Z"]], [[8000, 2000]])
    kraus, plain = np.eye(2)[None], np.zeros(1, int)
    latest = steps.Round(data, None, plain, plain)
    after = steps.Training(kraus, [], []).after(latest, steps.Step(kraus, gain, whole))
    # The cost is 1 - p^2, and p = 0.8 is known to 0.004.
    assert (after.errors, after.quiet) == ([pytest.approx(2 * 0.8 * 0.004)], quiet)
