from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from qiskit.quantum_info import Chi, Choi, Kraus, pauli_basis

from qiskit_lowrank_qpt import CorruptedSensing, ExpectationData, ReadoutModel
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption
from qiskit_lowrank_qpt.corrupted_sensing import projection as sensing_projection
from qiskit_lowrank_qpt.corrupted_sensing.sensing import Sensing
from qiskit_lowrank_qpt.data.expectation_data import as_matrices
from tests.corrupted import exact_values, fit, projector_values
from tests.oracles import codes, exact_probabilities, haar_kraus, sampled_data

PAPER = CorruptedSensing(weights=(1e-5, 1e-3), refit=False)


@pytest.fixture(scope="module")
def data():
    return inject_corruption(projector_values(haar_kraus(4, 1, 3), 80, seed=1), seed=1)[0]


def objective(data, method):
    result = fit(data, method)
    assert result.converged
    return result.details["convex_objective"]


def test_sensing_gives_qiskits_values_and_has_the_right_adjoint():
    rng, kraus = np.random.default_rng(0), haar_kraus(3, 2, 0)
    raw = rng.normal(size=(2, 60, 3, 3)) + 1j * rng.normal(size=(2, 60, 3, 3))
    states, observables = raw + raw.conj().swapaxes(-1, -2)
    sensing, choi = Sensing.from_operators(states, observables), Choi(Kraus(list(kraus))).data
    values = exact_values(kraus, states, observables)
    np.testing.assert_allclose(sensing.apply(choi), values, atol=1e-10)
    slopes = rng.normal(size=60)
    assert np.vdot(sensing.adjoint(slopes), choi) == pytest.approx(slopes @ values)
    assert np.all((sensing.bounds[0] <= values) & (values <= sensing.bounds[1]))


def test_sensing_of_counts_passes_through_the_readout():
    kraus, matrices = haar_kraus(4, 2, 1), [[[0.9, 0.2], [0.1, 0.8]], [[0.97, 0.05], [0.03, 0.95]]]
    counts = sampled_data(kraus, 30, 10, seed=0)
    expected = exact_probabilities(kraus, counts.preparations, counts.measurements)
    seen = Sensing.from_counts(counts, ReadoutModel(matrices)).apply(Choi(Kraus(list(kraus))).data)
    np.testing.assert_allclose(seen, (expected @ np.kron(*matrices[::-1]).T).ravel(), atol=1e-12)


def test_both_solvers_minimise_eq_24_as_it_is_printed(data):
    paulis, weights = pauli_basis(2).to_matrix(array=True), (2e-3, 1e-2)
    states, observables = as_matrices(data.states), as_matrices(data.observables)
    phi = np.einsum("aij,mjk,bkl,mli->mab", paulis, states, paulis, observables, optimize=True)
    products = np.einsum("bij,ajk->ikab", paulis, paulis).reshape(16, -1)
    chi, corruption = cp.Variable((16, 16), hermitian=True), cp.Variable(len(data))
    flat = cp.vec(chi, order="C")
    residuals = data.values - cp.real(phi.reshape(len(data), -1) @ flat) - corruption
    cost = cp.sum_squares(residuals) / 2
    cost += weights[0] * cp.sum(cp.abs(chi)) + weights[1] * cp.norm1(corruption)
    constraints = [chi >> 0, products @ flat == np.eye(4).ravel()]
    least = cp.Problem(cp.Minimize(cost), constraints).solve(cp.SCS, eps=1e-8)
    for solver in ("admm", "cvxpy"):
        result = fit(data, replace(PAPER, weights=weights, solver=solver, tolerance=1e-6))
        assert result.details["convex_objective"] == pytest.approx(least, rel=1e-5)
        np.testing.assert_allclose(Chi(result.channel).data / 4, chi.value, atol=2e-3)
        np.testing.assert_allclose(result.details["convex_corruption"], corruption.value, atol=2e-3)


@pytest.mark.parametrize(
    "method",
    [
        PAPER,
        CorruptedSensing(estimator="choi", weights=(0, 1e-2), refit=False),
        CorruptedSensing(basis="computational", refit=False),
        CorruptedSensing(basis="svd", reference=haar_kraus(4, 1, 3), refit=False),
    ],
    ids=["pauli", "choi", "computational", "svd"],
)
def test_the_solvers_agree_on_two_qubits(data, method):
    reference = objective(data, replace(method, solver="cvxpy"))
    assert objective(data, method) == pytest.approx(reference, rel=1e-4)


def test_the_solvers_agree_on_three_qubits():
    data = inject_corruption(projector_values(haar_kraus(8, 1, 4), 200, seed=2), seed=2)[0]
    method = CorruptedSensing(weights=(1e-3, 1e-2), refit=False)
    reference = objective(data, replace(method, solver="cvxpy"))
    assert objective(data, method) == pytest.approx(reference, rel=1e-4)


def test_many_values_need_no_gram_matrix(data, monkeypatch):
    direct = objective(data, PAPER)
    monkeypatch.setattr(sensing_projection, "_MAX_GRAM", 0)
    assert objective(data, PAPER) == pytest.approx(direct, rel=1e-4)


def test_the_trace_norm_only_adds_its_weight(data):
    low, high = (replace(PAPER, estimator="choi", weights=(tau, 1e-2)) for tau in (0, 0.8))
    assert objective(data, high) - objective(data, low) == pytest.approx(0.8)


def test_a_search_that_runs_out_says_so_and_is_still_a_channel(data):
    result = fit(data, replace(PAPER, max_iterations=3))
    assert not result.converged
    assert "not-converged" in codes(result)
    assert Choi(result.channel).is_cptp()


def test_values_that_say_nothing_are_refused():
    blind = ExpectationData(np.eye(2), [np.eye(2)] * 2, [1, 1])
    with pytest.raises(ValueError, match="No value depends on the process"):
        fit(blind, CorruptedSensing())
