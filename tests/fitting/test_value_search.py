from itertools import product

import numpy as np
import pytest
from qiskit.circuit.library import UGate
from qiskit.quantum_info import Choi, Kraus, Pauli, Statevector, pauli_basis, random_hermitian

from qiskit_lowrank_qpt import ALS, ExpectationData, RiemannianDescent, reconstruct
from qiskit_lowrank_qpt.compilation.design import haar_kets
from tests.oracles import codes, fidelity, haar_kraus

GATE = UGate(1.1, 0.4, 2.3).to_matrix()
WEIGHTS = zip((0.85, 0.1, 0.03, 0.02), "IXYZ", strict=True)
PAULI_NOISE = np.array([np.sqrt(w) * Pauli(p).to_matrix() @ GATE for w, p in WEIGHTS])
WHITE = pauli_basis(1).to_matrix(array=True) / 2
METHODS = [ALS, RiemannianDescent]


def damped(strength):
    return (
        np.array([np.diag([1, np.sqrt(1 - strength)]), np.sqrt(strength) * np.eye(2, k=1)]) @ GATE
    )


def measured(kraus, kets, observables, noise=0.0):
    images = np.einsum("kij,sj->ski", kraus, kets)
    values = np.einsum("ski,sij,skj->s", images.conj(), observables, images).real
    return ExpectationData(kets, observables, np.random.default_rng(0).normal(values, noise))


def textbook(kraus, labels="01+r", noise=0.0):
    size = kraus.shape[-1].bit_length() - 1
    kets = [Statevector.from_label("".join(one)).data for one in product(labels, repeat=size)]
    paulis = pauli_basis(size).to_matrix(array=True)[1:]
    return measured(kraus, *map(np.array, zip(*product(kets, paulis), strict=True)), noise)


def scattered(kraus, size, noise=0.0):
    rng, dim = np.random.default_rng(1), kraus.shape[-1]
    observables = np.array([random_hermitian(dim, seed=rng).data for _ in range(size)])
    return measured(kraus, haar_kets(dim, size, rng), observables, noise)


@pytest.mark.parametrize("method", [ALS(), ALS(variant="whole"), RiemannianDescent()])
@pytest.mark.parametrize("labels", ["01+r", "01+-rl"])
@pytest.mark.parametrize("kraus", [GATE[None], damped(0.1), damped(0.4), PAULI_NOISE, WHITE])
def test_textbook_values_of_one_qubit_give_the_channel(kraus, labels, method):
    result = reconstruct(textbook(kraus, labels), method=method, error_bars=False, seed=1)
    assert fidelity(result.channel, kraus) > 1 - 1e-5
    assert result.rank <= len(kraus)
    assert result.warnings == ()


def test_the_raw_estimate_preserves_the_trace_or_reports_its_rank():
    for kraus, rank in ((damped(0.1), "auto"), (PAULI_NOISE, 4), (PAULI_NOISE, "auto")):
        result = reconstruct(textbook(kraus), method=ALS(rank, refine=False), seed=1)
        assert fidelity(result.channel, kraus) > 1 - 1e-5
        assert result.details["trace_defect"] < 1e-5
    result = reconstruct(textbook(PAULI_NOISE), method=ALS(2, refine=False), seed=1)
    assert "rank-too-low" in codes(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("noise", "least"), [(0, 0.9999), (1e-3, 0.995)])
@pytest.mark.parametrize("rank", [1, 3, 8, 16])
def test_two_qubits_at_any_rank(rank, noise, least, method):
    kraus = haar_kraus(4, rank, seed=rank)
    result = reconstruct(textbook(kraus, noise=noise), method=method(), error_bars=False, seed=1)
    assert fidelity(result.channel, kraus) > least
    # At full rank, the lightest operators lie below the noise.
    weights = np.linalg.eigvalsh(Choi(Kraus(list(kraus))).data) / 4
    assert np.sum(weights > 10 * noise + 1e-4) <= result.rank <= rank
    assert result.warnings == ()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_a_given_rank_is_returned_and_reported_if_too_low(rank, method):
    result = reconstruct(textbook(damped(0.1)), method=method(rank), error_bars=False, seed=1)
    assert result.rank == rank
    assert ("rank-too-low" in codes(result)) == (rank == 1)
    assert (fidelity(result.channel, damped(0.1)) > 0.9999) == (rank > 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("rank", "size"), [(1, 117), (2, 60)])
def test_the_rank_follows_the_values_and_not_their_number(rank, size, noise, method):
    kraus = haar_kraus(3, rank, seed=2)
    result = reconstruct(scattered(kraus, size, noise), method=method(), seed=1)
    assert (result.rank, result.warnings) == (rank, ())
    assert fidelity(result.channel, kraus) > 0.99


@pytest.mark.parametrize("method", METHODS)
def test_a_rank_that_the_values_cannot_reach_is_reported(method):
    result = reconstruct(scattered(haar_kraus(3, 4, seed=2), 45), method=method(), seed=1)
    # Which of the two it is depends on whether the highest rank that was tried gained anything.
    assert codes(result) & {"rank-untested", "misfit"}


@pytest.mark.parametrize("method", METHODS)
def test_an_error_bar_without_spare_values_is_reported(method):
    data = textbook(PAULI_NOISE, noise=1e-3)
    result = reconstruct(data, target=GATE, method=method(), seed=1)
    assert "no-spare-values" in codes(result)
