"""`PolarIteration` on counts and on expectation values."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.quantum_info import (
    Kraus,
    Operator,
    Pauli,
    process_fidelity,
    random_density_matrix,
    random_hermitian,
    random_unitary,
)

from qiskit_lowrank_qpt import (
    ExpectationData,
    PolarIteration,
    ProcessData,
    ReadoutModel,
    reconstruct,
)
from qiskit_lowrank_qpt.polar.design import all_pauli_bases, unbiased_inputs
from qiskit_lowrank_qpt.polar.incoherence import Incoherence
from tests.expected import Noiseless
from tests.oracles import codes, exact_probabilities, haar_kraus, sampled_data
from tests.statistics import assert_within_bars

UNITARY = random_unitary(4, seed=1).data
LABELS = tuple(zip(*[(i, b) for i in unbiased_inputs(2) for b in all_pauli_bases(2)], strict=True))
DAMPING = [np.diag([1, np.sqrt(0.8)]), np.sqrt(0.2) * np.eye(2, k=1)]


def pauli_error(label, chance):
    return np.array([np.sqrt(1 - chance) * np.eye(4), np.sqrt(chance) * Pauli(label).to_matrix()])


PROCESSES = {
    "unitary": UNITARY[None],
    "dephasing": UNITARY @ pauli_error("IZ", 0.1),
    "crossed": UNITARY @ pauli_error("XY", 0.1),
    "damping": np.array([np.kron(np.eye(2), k) for k in DAMPING]) @ UNITARY,
    "generic": np.concatenate([np.sqrt(0.9) * UNITARY[None], np.sqrt(0.1) * haar_kraus(4, 5, 2)]),
}


@cache
def probabilities(name):
    return exact_probabilities(PROCESSES[name], *LABELS)


def counts(name, shots=2000, seed=0, readout=None):
    seen = probabilities(name) if readout is None else probabilities(name) @ readout.T
    return ProcessData.from_labels(*LABELS, np.random.default_rng(seed).multinomial(shots, seen))


def fit(data, protocol="pairs", **options):
    return reconstruct(data, method=PolarIteration(protocol), **{"error_bars": False, **options})


def closeness(result, unitary=UNITARY):
    return process_fidelity(Operator(result.details["unitary"]), Operator(unitary))


@pytest.mark.parametrize("protocol", ["pairs", "mixed"])
def test_exact_data_gives_the_unitary_with_its_stated_phase(protocol):
    result = fit(ProcessData.from_labels(*LABELS, probabilities("unitary")), protocol)
    pivot = UNITARY[np.abs(UNITARY[:, 0]).argmax(), 0]
    np.testing.assert_allclose(result.details["unitary"], UNITARY * abs(pivot) / pivot, atol=1e-9)
    assert result.channel.depolarizing < 1e-6
    assert result.details["nonunitarity"] < 1e-9
    assert not result.warnings


def test_the_target_has_no_part_in_the_search():
    data = counts("unitary")
    blind, misled = fit(data), fit(data, target=random_unitary(4, seed=7))
    assert blind.channel == misled.channel
    assert closeness(blind) > 0.999
    assert not blind.warnings


@pytest.mark.parametrize("name", list(PROCESSES))
def test_the_range_of_the_nonunitarity_holds_the_truth(name):
    result = fit(ProcessData.from_labels(*LABELS, probabilities(name)))
    truth = 1 - process_fidelity(Kraus(list(PROCESSES[name])), Operator(result.details["unitary"]))
    assert abs(result.details["nonunitarity"] - truth) <= result.details["nonunitarity_std"] + 1e-9
    assert result.details["nonunitarity_std"] <= 0.4 * truth + 1e-9


def test_the_fidelity_counts_noise_that_the_channel_leaves_out():
    own_errors = []
    for name in "dephasing", "crossed", "damping", "generic":
        result = fit(counts(name, seed=Noiseless(0)), target=UNITARY, error_bars=True, seed=1)
        truth = process_fidelity(Kraus(list(PROCESSES[name])), Operator(UNITARY))
        assert result.fidelity_method == "bounded"
        assert_within_bars(result.process_fidelity, truth, 1.5)
        assert result.process_fidelity.s < 0.4 * (1 - truth)
        assert "LowRankProcessTomography" in result.warnings[0]
        own_errors.append(abs(process_fidelity(result.channel, Operator(UNITARY)) - truth))
    assert max(own_errors) > 0.01


@pytest.mark.parametrize("shots", [5, 50])
def test_shot_noise_does_not_pass_for_decoherence(shots):
    for seed in range(5):
        assert "not-unitary" not in codes(fit(counts("unitary", shots, seed)))


def test_readout_errors_are_undone():
    matrices = np.array([[[0.97, 0.1], [0.03, 0.9]], [[0.92, 0.02], [0.08, 0.98]]])
    data = counts("unitary", 20_000, Noiseless(0), readout=np.kron(matrices[1], matrices[0]))
    mitigated = fit(data, readout=ReadoutModel(matrices))
    assert process_fidelity(mitigated.channel, Operator(UNITARY)) > 0.998
    assert mitigated.details["nonunitarity"] < 0.005 < 0.1 < fit(data).details["nonunitarity"]


def test_the_mixed_protocol_amplifies_shot_noise_and_says_so():
    runs = [counts("unitary", 100, seed) for seed in range(20)]
    mixed, pairs = ([fit(data, protocol) for data in runs] for protocol in ("mixed", "pairs"))
    assert sum(1 - closeness(r) for r in mixed) > 10 * sum(1 - closeness(r) for r in pairs)
    assert sum(("degenerate-input" in codes(r)) for r in mixed) >= 10
    assert not any("not unitary" in w for result in mixed for w in result.warnings)


@pytest.mark.parametrize("protocol", ["pairs", "mixed"])
def test_a_qutrit_with_mixed_inputs_and_any_bases(protocol):
    unitary = random_unitary(3, seed=1).data
    states = np.repeat([random_density_matrix(3, seed=seed).data for seed in range(4)], 5, axis=0)
    bases = np.array([random_unitary(3, seed=10 + seed).data for seed in range(20)])
    outputs = 0.99 * unitary @ states @ unitary.conj().T + 0.01 * np.eye(3) / 3
    seen = np.einsum("sio,sij,sjo->so", bases.conj(), outputs, bases).real
    result = fit(ProcessData.from_operators(states, bases, seen), protocol)
    assert closeness(result, unitary) == pytest.approx(1, abs=1e-10)
    assert result.channel.depolarizing == pytest.approx(0.01, abs=1e-6)


def test_expectation_values():
    unitary = random_unitary(3, seed=1).data
    states = np.repeat([random_density_matrix(3, seed=seed).data for seed in range(4)], 9, axis=0)
    observables = np.array([random_hermitian(3, seed=seed).data for seed in range(36)])
    values = np.einsum("sij,sji->s", observables, unitary @ states @ unitary.conj().T).real
    result = fit(ExpectationData(states, observables, values), target=unitary, error_bars=True)
    assert result.process_fidelity.n == pytest.approx(1, abs=1e-9)
    assert not result.warnings


def test_an_input_with_a_missing_basis_is_left_out_with_a_warning():
    result = fit(counts("unitary")[1:])
    assert closeness(result) > 0.999
    assert "1 input state(s)" in result.warnings[0]


def test_a_target_that_is_not_unitary_is_reported():
    result = fit(counts("damping"), target=PROCESSES["damping"])
    assert "target-not-unitary" in codes(result)


def test_inputs_from_one_basis_are_reported():
    assert "degenerate-settings" in codes(fit(counts("unitary")[:36]))


def test_data_that_the_method_cannot_use_is_refused():
    with pytest.raises(ValueError, match=r"MaximumLikelihood\(rank=1\)"):
        fit(sampled_data(UNITARY[None], 40, 100, seed=1))
    with pytest.raises(ValueError, match="computational basis states"):
        fit(counts("unitary")[36:], "mixed")


@pytest.mark.parametrize(
    "options", [{"protocol": "pure"}, {"start": "random"}, {"accelerate": 1}, {"max_iterations": 0}]
)
def test_bad_parameters_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        PolarIteration(**options)


def test_the_noise_of_an_incoherence_is_that_of_the_middle_of_its_range():
    inputs = np.array([np.eye(2) + one.to_matrix() for one in map(Pauli, "XYZZ")]) / 2
    contractions = np.array([0.01, 0.02, 0.02, 0.03])
    found = Incoherence.of(
        SimpleNamespace(inputs=inputs, contractions=lambda _: contractions), None
    )
    # An error flips the Bloch vector of half of these inputs, or of three quarters.
    assert (found.least, found.most) == pytest.approx((0.02 / 1.5, 0.02))
    assert found.noise == pytest.approx(np.std(contractions, ddof=1) / 2 * (1 / 1.5 + 1) / 2)
