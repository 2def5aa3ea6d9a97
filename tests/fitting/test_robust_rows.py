import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SuperOp

from qiskit_lowrank_qpt import MaximumLikelihood, ProcessData, ReadoutModel
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption
from tests.corrupted import QUBIT_LABELS, damped_qubit, fit
from tests.expected import Noiseless
from tests.oracles import (
    asymmetric_circuit,
    codes,
    exact_probabilities,
    fidelity,
    haar_kraus,
    sampled_data,
    with_cx_error,
)
from tests.statistics import EXPECTED, assert_within_bars

ROBUST = MaximumLikelihood(robust=True)
UNITARY = haar_kraus(8, 1, 0)


def damped_bell_circuit():
    """Return a channel whose noise leaves most settings untouched."""
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    decay = Kraus([np.diag([1, np.sqrt(0.7)]), np.sqrt(0.3) * np.eye(2, k=1)])
    return SuperOp(circuit).compose(decay, [1])


def suggests_robust(result):
    return "outliers" in codes(result)


@pytest.fixture(scope="module")
def clean():
    return sampled_data(UNITARY, 200, 1000, seed=0)


@pytest.mark.parametrize("model", ["mislabelled", "stuck"])
def test_twenty_bad_circuits_of_two_hundred_are_named(clean, model):
    data, corruption = inject_corruption(clean, model=model, seed=0)
    result = fit(data, ROBUST)
    right = np.isin(result.corruption.rows, corruption.rows)
    assert right.sum() >= 18
    assert (~right).sum() <= 2
    assert fidelity(result.channel, UNITARY) > 0.998
    assert result.warnings == ()
    ordinary = fit(data, MaximumLikelihood())
    assert 1 - fidelity(ordinary.channel, UNITARY) > 10 * (1 - fidelity(result.channel, UNITARY))
    assert suggests_robust(ordinary)


def test_the_warning_names_a_single_bad_row(clean):
    counts = clean.counts.copy()
    counts[89] = 1000 * np.eye(8)[counts[89].argmin()]
    data = ProcessData(clean.states, clean.bases, counts)
    named = f"89: prepared {' '.join(data.preparations[89])}, measured"
    assert named in fit(data, MaximumLikelihood(robust=True)).summary()
    assert "Row 89 fits" in " ".join(fit(data, MaximumLikelihood()).warnings)


@pytest.mark.parametrize("shots", [5, 50, 1000, 100_000])
@pytest.mark.parametrize(
    "channel",
    [UNITARY, with_cx_error(asymmetric_circuit(3)), damped_bell_circuit()],
    ids=["unitary", "gate noise", "damping"],
)
def test_clean_data_is_left_alone(channel, shots):
    data = sampled_data(channel, 120, shots, seed=2)
    assert len(fit(data, ROBUST).corruption.rows) <= 0.01 * len(data)
    assert not suggests_robust(fit(data, MaximumLikelihood(rank=1)))


def test_too_low_a_fixed_rank_is_not_blamed_on_rows():
    result = fit(sampled_data(damped_bell_circuit(), 120, 1000, 3), MaximumLikelihood(1, True))
    assert len(result.corruption.rows) <= 1
    assert any("too small" in warning for warning in result.warnings)


def test_the_fidelity_of_a_noisy_gate_survives_with_its_error_bar():
    circuit, matrices = asymmetric_circuit(2), [[[0.97, 0.06], [0.03, 0.94]]] * 2
    channel = with_cx_error(circuit)
    data = inject_corruption(sampled_data(channel, 150, 2000, Noiseless(4), matrices), seed=4)[0]
    result = fit(data, ROBUST, target=circuit, readout=ReadoutModel(matrices), error_bars=True)
    found = result.process_fidelity
    assert_within_bars(found, fidelity(channel, SuperOp(circuit)), EXPECTED, widest=0.0067)


def test_weights_without_shots(clean):
    labels = clean.preparations, clean.measurements
    exact = ProcessData.from_labels(*labels, exact_probabilities(UNITARY, *labels))
    assert not len(fit(exact, ROBUST).corruption.rows)
    data, corruption = inject_corruption(exact, seed=5)
    result = fit(data, ROBUST)
    np.testing.assert_array_equal(result.corruption.rows, corruption.rows)
    assert fidelity(result.channel, UNITARY) > 1 - 1e-5


def test_setting_aside_a_third_of_the_data_warns(clean):
    result = fit(inject_corruption(clean, 0.35, seed=6)[0], ROBUST)
    assert fidelity(result.channel, UNITARY) > 0.995
    assert "many-rows-set-aside" in codes(result)


@pytest.mark.parametrize(("damping", "shots"), [(0.1, 1000), (0.03, 10_000), (0.3, 1000)])
def test_damping_is_not_blamed_on_the_rows_of_a_small_design(damping, shots):
    kraus = damped_qubit(damping)
    exact = exact_probabilities(kraus, *QUBIT_LABELS)
    for seed in range(8):
        counts = np.random.default_rng(seed).multinomial(shots, exact)
        result = fit(ProcessData.from_labels(*QUBIT_LABELS, counts), ROBUST)
        assert not len(result.corruption.rows)
