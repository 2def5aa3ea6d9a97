"""The restriction to real matrices, and the samplers of the paper's designs."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator

from qiskit_lowrank_qpt import CorruptedSensing, LowRankChannel
from qiskit_lowrank_qpt.corrupted_sensing import (
    inject_corruption,
    process_matrix,
    sample_choi_values,
    sample_projector_values,
)
from qiskit_lowrank_qpt.data.expectation_data import as_matrices
from tests.corrupted import fit
from tests.oracles import codes, fidelity, haar_kraus

CX = Operator(CXGate()).data[None]
DESIGNS = [("process_matrix", sample_projector_values), ("choi", sample_choi_values)]


@pytest.mark.parametrize("sample", [sample_projector_values, sample_choi_values])
def test_the_samplers_give_the_values_of_the_process(sample):
    kraus = haar_kraus(4, 2, seed=1)
    exact, noisy = (sample(kraus, 200, shots=shots, seed=1) for shots in (None, 400))
    states, observables = as_matrices(exact.states), as_matrices(exact.observables)
    values = np.einsum("mab,kbc,mcd,kad->m", observables, kraus, states, kraus.conj()).real
    np.testing.assert_allclose(exact.values, values, atol=1e-12)
    assert 0.01 < np.std(noisy.values - values) < 0.06
    with pytest.raises(ValueError, match="only 256"):
        sample(kraus, 257)


@pytest.mark.parametrize(("estimator", "sample"), DESIGNS)
def test_both_solvers_find_one_real_minimum(estimator, sample):
    data = inject_corruption(sample(CX, 200, seed=1), seed=1)[0]
    ours, theirs, free = (
        fit(data, CorruptedSensing(estimator=estimator, refit=False, real=real, solver=solver))
        for real, solver in [(True, "admm"), (True, "cvxpy"), (False, "admm")]
    )
    least = ours.details["convex_objective"]
    assert least == pytest.approx(theirs.details["convex_objective"], rel=2e-3)
    assert least > free.details["convex_objective"]
    basis = "computational" if estimator == "choi" else "pauli"
    assert np.abs(process_matrix(ours.channel, basis).imag).max() < 1e-3
    assert "not-real" not in codes(ours)


@pytest.mark.parametrize(("estimator", "sample"), DESIGNS)
def test_a_complex_gate_contradicts_the_restriction(estimator, sample):
    unitary = haar_kraus(4, 1, seed=2)
    result = fit(sample(unitary, 200, seed=1), CorruptedSensing(estimator=estimator, real=True))
    assert "not-real" in codes(result)
    assert fidelity(LowRankChannel(result.details["convex_kraus"]), unitary) < 0.9
