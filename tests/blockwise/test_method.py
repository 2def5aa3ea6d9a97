from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import (
    Choi,
    Kraus,
    Operator,
    Pauli,
    SuperOp,
    pauli_basis,
    random_unitary,
)

from qiskit_lowrank_qpt import ALS, ExpectationData, ProcessData, ReadoutModel, reconstruct
from qiskit_lowrank_qpt.blockwise import SignedSuperoperator, anchor_rows, probe_kets, row_probes
from qiskit_lowrank_qpt.blockwise.design import seeded_frame
from tests.expected import Noiseless
from tests.oracles import ROTATIONS, codes, fidelity, haar_kraus, sampled_data
from tests.statistics import EXPECTED, assert_within_bars

UNITARY = random_unitary(4, seed=1).data
DECAY = [np.diag([1, np.sqrt(0.9)]), np.sqrt(0.1) * np.eye(2, k=1)]
DAMPING = np.array([UNITARY @ np.kron(first, second) for first, second in product(DECAY, DECAY)])
ONE_DAMPED = np.array([UNITARY @ np.kron(np.eye(2), operator) for operator in DECAY])
FRAME = Operator(seeded_frame(2, np.random.default_rng(0))).data
PAULI_BASES = [np.kron(*pair).conj().T for pair in product(ROTATIONS.values(), repeat=2)]


def pauli_noise(**weights):
    return np.array([np.sqrt(w) * UNITARY @ Pauli(p).to_matrix() for p, w in weights.items()])


DEPHASING = pauli_noise(II=0.85, IZ=0.15)
DEPOLARISING = pauli_noise(II=0.85, IX=0.05, IY=0.05, IZ=0.05)


def outputs(kraus, frame, num_rows):
    dim = kraus.shape[-1]
    kets = probe_kets(dim, row_probes(dim, anchor_rows(dim, num_rows)), frame)
    images = np.einsum("kij,sj->ski", kraus, kets)
    return kets, np.einsum("ski,skj->sij", images, images.conj())


def expectations(kraus, frame=None, num_rows=1, noise=0.0):
    kets, states = outputs(kraus, frame, num_rows)
    paulis = pauli_basis(2).to_matrix(array=True)
    values = np.random.default_rng(0).normal(np.einsum("sij,mji->sm", states, paulis).real, noise)
    return ExpectationData(kets.repeat(16, 0), np.tile(paulis, (len(kets), 1, 1)), values.ravel())


def counts(kraus, frame=None, num_rows=1, bases=PAULI_BASES, shots=2000, assignment=None, seed=0):
    kets, states = outputs(kraus, frame, num_rows)
    rows = np.einsum("bio,sij,bjo->sbo", np.conj(bases), states, bases).real.clip(0)
    rows = rows.reshape(-1, len(kets.T))
    rows = rows if assignment is None else rows @ assignment.T
    drawn = np.random.default_rng(seed).multinomial(shots, rows / rows.sum(axis=1, keepdims=True))
    every = np.tile(bases, (len(kets), 1, 1))
    return ProcessData.from_operators(kets.repeat(len(bases), 0), every, drawn)


def fit(data, *arguments, readout=None, **options):
    method = ALS(*arguments, **options)
    return reconstruct(data, method=method, readout=readout, error_bars=False, seed=1)


def error(channel, kraus):
    truth = Choi(Kraus(list(kraus))).data
    return np.linalg.norm(Choi(channel).data - truth) / np.linalg.norm(truth)


def failed(result):
    return bool({"completion-failed", "hidden-operators"} & codes(result))


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("kraus", [DAMPING, DEPHASING])
def test_the_published_design_fails_with_a_warning_and_a_frame_cures_it(kraus, refine):
    for rank in ("auto", len(kraus)):
        published = fit(expectations(kraus), rank, refine=refine)
        assert error(published.extras["raw_estimate"], kraus) > 0.03
        assert failed(published)
        assert published.details["trace_defect"] > 0.1
        framed = fit(expectations(kraus, FRAME), rank, refine=refine)
        assert error(framed.channel, kraus) < 1e-5
        assert framed.warnings == ()


@pytest.mark.parametrize("kraus", [DEPOLARISING, haar_kraus(4, 6, seed=1)])
def test_more_rows_recover_what_one_cannot(kraus):
    assert failed(fit(expectations(kraus, FRAME)))
    assert failed(fit(counts(kraus, FRAME, shots=10**6, seed=Noiseless(0))))
    result = fit(expectations(kraus, FRAME, num_rows=2))
    assert result.rank == len(kraus)
    # Two rows hold a rank of 8, so by chance they may see one of six random operators only faintly.
    assert codes(result) <= ({"hidden-operators"} if len(kraus) == 6 else set())
    assert error(result.channel, kraus) < 1e-5
    two_rows = counts(kraus, FRAME, num_rows=2, shots=10**5, seed=Noiseless(0))
    assert fidelity(fit(two_rows, len(kraus)).channel, kraus) > 0.995


@pytest.mark.parametrize("variant", ["joint", "whole"])
def test_a_fit_that_explains_the_counts_is_still_reported_if_it_is_not_determined(variant):
    result = fit(counts(ONE_DAMPED, seed=Noiseless(0)), 2, variant)
    assert result.goodness_of_fit.ratio < 0.1
    assert result.details["hidden_weight"] == pytest.approx(0.05, abs=0.003)
    assert failed(result)


@pytest.mark.parametrize("variant", ["whole", "parallel", "joint", "subset", "synchronised"])
def test_refinement_improves_every_variant_on_counts(variant):
    kraus = haar_kraus(4, 2, seed=2)
    raw, refined = (fit(counts(kraus), 2, variant, refine=refine) for refine in (False, True))
    # The variant that fits all values at once is nearly as good as the likelihood by itself.
    margin = 1.4 if variant == "whole" else 1
    assert error(refined.channel, kraus) / margin < error(raw.channel, kraus) < 0.2
    assert refined.warnings == ()
    signed = SignedSuperoperator(refined.details["raw_operators"], refined.details["raw_weights"])
    assert SuperOp(signed.to_channel()) == SuperOp(raw.channel)


def test_counts_in_any_dimension_and_any_bases():
    kraus, bases = haar_kraus(3, 2, seed=1), [random_unitary(3, seed=s).data for s in range(8)]
    result = fit(counts(kraus, bases=bases, shots=10**8), refine=False)
    assert (result.rank, result.details["variant"]) == (2, "joint")
    assert error(result.channel, kraus) < 3e-3


@pytest.mark.parametrize("variant", ["joint", "whole"])
def test_readout_errors_are_undone_before_the_alternation(variant):
    kraus, matrices = haar_kraus(4, 2, 2), [[[0.9, 0.2], [0.1, 0.8]], [[0.97, 0.06], [0.03, 0.94]]]
    data = counts(kraus, shots=10**8, assignment=np.kron(*matrices[::-1]))
    mitigated = fit(data, 2, variant, refine=False, readout=ReadoutModel(matrices))
    assert error(mitigated.channel, kraus) < 2e-3
    assert error(fit(data, 2, variant, refine=False).channel, kraus) > 0.05


@pytest.mark.parametrize(("num_qubits", "variant"), [(1, "joint"), (3, "whole")])
def test_counts_of_random_settings(num_qubits, variant):
    kraus = haar_kraus(2**num_qubits, 2, seed=3)
    result = fit(sampled_data(kraus, 200, 1000, seed=1), refine=False)
    assert result.details["variant"] == variant
    # Shot noise may add operators to a raw estimate, but only light ones.
    assert result.channel.weights[:2].sum() > 0.99 > result.channel.weights[0]
    assert fidelity(result.channel, kraus) > 0.99


def test_a_missing_circuit_does_not_lose_the_design():
    kraus = haar_kraus(4, 2, seed=2)
    result = fit(counts(kraus)[1:], 2)
    assert result.details["variant"] == "joint"
    assert fidelity(result.channel, kraus) > 0.99


@pytest.mark.parametrize("refine", [False, True])
def test_the_error_bar_covers_the_truth_and_the_target_changes_nothing(refine):
    truth = fidelity(ONE_DAMPED, UNITARY[None])
    noisy = expectations(ONE_DAMPED, FRAME, noise=1e-3)
    for data, bars in (noisy, None), (counts(ONE_DAMPED, FRAME, seed=Noiseless(0)), EXPECTED):
        result = reconstruct(data, target=UNITARY, method=ALS(2, refine=refine), seed=1)
        found = result.process_fidelity
        assert_within_bars(found, truth, bars, widest=0.033 if refine else 0.067)
        assert result.channel == fit(data, 2, refine=refine).channel


def test_too_low_a_rank_is_reported_for_expectation_values():
    result = fit(expectations(haar_kraus(4, 3, seed=1)), 1)
    assert any("unexplained" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options",
    [{"rank": 0}, {"variant": "N"}, {"refine": 1}, {"subset_ratio": 2}, {"start": "target"}],
)
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        ALS(**options)
