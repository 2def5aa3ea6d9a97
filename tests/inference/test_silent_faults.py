"""Inputs that mislead a fit. Each gives the right number, or a warning that says why not."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, SXGate, UGate, ZGate
from qiskit.quantum_info import Operator, SuperOp, process_fidelity, random_unitary
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import (
    BlockwiseTomography,
    CompilationTomography,
    ExpectationData,
    LowRankChannel,
    LowRankProcessTomography,
    MaximumLikelihood,
    ProcessData,
    ReadoutModel,
    load,
    read_counts,
    reconstruct,
    save,
)
from qiskit_lowrank_qpt.support.notices import Notice
from tests.oracles import codes, haar_kraus, sampled_data, value_of
from tests.statistics import EXPECTED, assert_within_bars

CASES = Path(__file__).parent.parent / "cases"
ROBUST = MaximumLikelihood(robust=True)
READOUT = np.array([[[0.97, 0.05], [0.03, 0.95]]] * 2)


def with_counts(data, counts):
    return ProcessData.from_settings(data.states, data.bases, counts)


@pytest.mark.parametrize("gate", [SXGate(), UGate(0.3, 0.7, 1.1)], ids=["sx", "u"])
@pytest.mark.usefixtures("expected_counts")
def test_a_simulators_gate_noise_stays_out_of_the_settings(gate):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), gate.name)
    experiment = LowRankProcessTomography(gate, AerSimulator(noise_model=model), seed=1)
    fidelity = value_of(experiment.run(shots=2000)).process_fidelity
    assert_within_bars(fidelity, 0.925, EXPECTED, widest=0.0063)


@pytest.mark.usefixtures("expected_counts")
def test_that_noise_stays_out_of_settings_that_are_circuits():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), "sx")
    experiment = BlockwiseTomography(SXGate(), AerSimulator(noise_model=model), seed=1)
    fidelity = value_of(experiment.run(shots=20_000)).process_fidelity
    assert_within_bars(fidelity, 0.925, EXPECTED, widest=0.01)


@pytest.mark.parametrize("faulty", ["X", "Y"])
def test_noisy_basis_changes_give_a_warning_that_names_them(faulty):
    data = sampled_data(haar_kraus(2, 1, seed=1), 200, 2000, seed=1)
    # Only the inputs with a positive sign lose contrast, which no channel can do.
    noisy = data.preparations[:, 0] == f"{faulty}+"
    counts = np.where(noisy[:, None], np.round(0.8 * data.counts + 200), data.counts)
    result = reconstruct(with_counts(data, counts), seed=1)
    assert "noisy one-qubit gates" in " ".join(result.warnings)


def test_clipped_values_are_noticed():
    result = reconstruct(read_counts(CASES / "mitigated_clipped_cx.csv"), target=CXGate(), seed=1)
    assert "clipped-values" in codes(result)


def test_clipped_values_of_another_gate_are_noticed_and_plain_weights_are_not():
    truth = SuperOp(CZGate()).compose(noise.depolarizing_error(0.005, 2))
    data = sampled_data(truth, 600, 1000, seed=1, readout=READOUT)
    clipped = with_counts(data, data.mitigated_frequencies(ReadoutModel(READOUT)).clip(0))
    assert "clipped-values" in codes(reconstruct(clipped, seed=1))
    data = sampled_data(truth, 600, 1000, seed=1)
    assert not reconstruct(with_counts(data, data.counts / np.pi), seed=1).warnings


def test_a_robust_refit_of_a_compilation_keeps_the_pauli_rows():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx([0, 1], [1, 2])
    first = value_of(CompilationTomography(circuit, FakeManilaV2(), seed=1).run())
    assert "outliers" not in codes(first)
    assert process_fidelity(first.channel, Operator(circuit)) > 0.9
    assert "checks-contradict" in codes(first)
    result = reconstruct(first.data, target=circuit, readout=first.readout, method=ROBUST, seed=1)
    assert_within_bars(result.process_fidelity, 0.9715, widest=0.015)
    assert {"noisy-settings", "kind-set-aside"} <= codes(result)


def test_a_kind_of_row_that_is_set_aside_is_named():
    data = sampled_data(haar_kraus(4, 1, seed=1), 200, 1000, seed=1)
    faulty = data.preparations[:, 1] == "Y-"
    counts = np.where(faulty[:, None], data.counts[:, [2, 3, 0, 1]], data.counts)
    result = reconstruct(with_counts(data, counts), method=ROBUST, seed=1)
    assert "prepare Y- on qubit 1 were set aside" in " ".join(result.warnings)


def test_rows_that_change_the_answer_greatly_are_reported():
    first, second = (haar_kraus(4, 1, seed=seed) for seed in (1, 2))
    data = sampled_data(first, 180, 1000, seed=1) + sampled_data(second, 20, 6000, seed=2)
    result = reconstruct(data, target=first, method=ROBUST, seed=1)
    assert "robust-fit-differs" in codes(result)


def test_warnings_stay_with_the_data(tmp_path):
    warning, missing = Notice("job-failed", "A job failed."), Notice("calibration-missing", "None.")
    plain = sampled_data(haar_kraus(4, 1, seed=1), 100, 1000, seed=1, readout=READOUT)
    save(plain[:50] + plain.with_warnings([warning, missing])[50:], tmp_path / "data.json")
    data = load(tmp_path / "data.json")
    assert reconstruct(data, seed=1).warnings[:2] == (warning, missing)
    assert codes(reconstruct(data, readout=ReadoutModel(READOUT), seed=1)) == {"job-failed"}
    values = ExpectationData(np.eye(2), np.eye(2), [1, 1]).with_warnings([warning])
    assert (values + values)[:3].warnings == (warning,)
    assert not plain.warnings


def test_a_target_no_nearer_than_a_random_one_is_reported():
    result = reconstruct(read_counts(CASES / "leaky_x.csv"), target=ZGate(), seed=1)
    assert "no nearer to the process than a random gate" in " ".join(result.warnings)
    gate = random_unitary(4, seed=1)
    data = sampled_data(gate.data[None], 112, 1000, seed=1)
    wrong = gate.compose(Operator.from_label("XZ"))
    assert codes(reconstruct(data, target=wrong, seed=1)) == {"wrong-target"}


@pytest.mark.parametrize("slip", ["conjugate", "inverse", "transpose"])
def test_a_slip_in_the_target_is_named(slip):
    gate = random_unitary(4, seed=1)
    data = sampled_data(gate.data[None], 112, 1000, seed=1)
    target = getattr(gate, slip.replace("inverse", "adjoint"))()
    (warning,) = reconstruct(data, target=LowRankChannel(target.data), seed=1).warnings
    assert (warning.code, slip in warning) == ("wrong-target", True)


@pytest.mark.parametrize("dim", [2, 4])
def test_the_summary_says_where_readout_errors_are_in_the_number(dim):
    gate, readout = haar_kraus(dim, 1, seed=1), READOUT[: dim // 2]
    data = sampled_data(gate, 112, 1000, seed=1, readout=readout)
    raw, mitigated = (
        reconstruct(data, target=gate, readout=one, seed=1).summary(full=True)
        for one in (None, ReadoutModel(readout))
    )
    assert ("readout errors are in" in raw, "unbiased" in raw) == (True, False)
    assert ("readout errors are in" in mitigated, "unbiased" in mitigated) == (False, True)
