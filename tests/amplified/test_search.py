"""Counts on which a search easily loses its way. A best fit scores less than the true gates."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import SXdgGate, SXGate

from benchmarks.truths.gate_sets import Device, reference_error, sampled
from benchmarks.truths.sequence_designs import benchmarking, error_of, phase_estimation_of_cz
from qiskit_lowrank_qpt.amplified import fit, read_sequences, reconstruct_gate_set, search
from qiskit_lowrank_qpt.fitting.deviance import row_deviances
from tests.oracles import codes

CASES = Path(__file__).parents[1] / "cases"


def fitted(name):
    return reconstruct_gate_set(read_sequences(CASES / name))


@pytest.mark.parametrize(("name", "truth"), [("few_shots_cz.json", 839), ("stalled_cz.json", 867)])
def test_counts_of_our_own_design(name, truth):
    gate = fitted(name).gates["gate"]
    assert gate.goodness_of_fit.deviance < truth
    assert (gate.converged, gate.warnings) == (True, ())
    if name.startswith("few_shots"):
        assert abs(1 - gate.process_fidelity.n - 0.00208) < 2 * gate.process_fidelity.s < 0.001
    assert "Single error " not in gate.summary(full=True)


def test_phase_estimation_on_one_qubit():
    result = fitted("phase_estimation_1q.txt")
    assert result.goodness_of_fit.deviance < 82
    for label, axis, angle in ("Gxpi2:0", "X", 0.0001), ("Gypi2:0", "Y", -0.0001):
        budget = result.gates[label].error_budget()
        assert abs(budget.rotations[axis] - angle) < 2 * budget.std.rotations[axis] < 0.00015
        assert abs(budget.infidelity - 0.00009) < 2 * budget.std.infidelity < 0.00008


def test_phase_estimation_of_a_cz_says_once_what_it_leaves_open():
    result = fitted("phase_estimation_cz.txt")
    budget = result.gates["Gcphase:0:1"].error_budget()
    assert result.goodness_of_fit.deviance < 121
    assert [warning.code for warning in result.warnings] == ["undetermined"]
    for label, angle in {"IZ": -0.07, "ZI": 0.09, "ZZ": -0.05}.items():
        assert abs(budget.rotations[label] - angle) < 2 * budget.std.rotations[label] < 0.01


@pytest.mark.parametrize("phases", [(0.9, -2.1), (3.0, 2.8)])
def test_z_phases_of_any_size(phases):
    rng = np.random.default_rng(1)
    error, (infidelity, _) = error_of({"IZ": phases[0], "ZI": phases[1], "ZZ": 0.02}, 0.002, rng)
    gate = reconstruct_gate_set(Device(error=error).expected(rng)).gates["gate"]
    assert [angle.n for angle in gate.z_angles] == pytest.approx(phases, abs=1e-4)
    assert gate.error_budget().rotations["ZZ"] == pytest.approx(0.02, abs=1e-4)
    assert 1 - gate.process_fidelity.n == pytest.approx(infidelity, abs=1e-4)
    assert gate.warnings == ()


def test_large_z_phases_in_phase_estimation():
    expected, truths = phase_estimation_of_cz(np.random.default_rng(2), phases=3.0)
    (label, (_, angles)), *_ = truths.items()
    rotations = reconstruct_gate_set(expected).gates[label].error_budget().rotations
    assert {pauli: rotations[pauli] for pauli in angles} == pytest.approx(angles, abs=0.003)


def test_benchmarking_sequences_have_no_misfit():
    rng = np.random.default_rng(3)
    expected = benchmarking(rng, samples=3)[0]
    data = sampled(expected, rng)
    result = reconstruct_gate_set(data)
    assert result.goodness_of_fit.deviance < row_deviances(data, expected.frequencies).sum()
    assert "not-markovian" not in codes(result)


def test_a_search_that_ends_in_a_false_minimum_is_followed_by_another(monkeypatch):
    def misled(model):
        for turn, (searched, point) in enumerate(search.searches(model)):
            point[searched.places["Gxpi2:0 rotation X"]] += 0.1 * (turn == 0)
            yield searched, point

    monkeypatch.setattr(fit, "searches", misled)
    assert fitted("phase_estimation_1q.txt").goodness_of_fit.deviance < 82


@pytest.mark.parametrize("shots", [20, 64])
def test_a_misfit_with_few_shots_names_the_lack_of_shots(shots):
    data = read_sequences(CASES / "phase_estimation_1q.txt")
    counts = np.random.default_rng(4).multinomial(shots, data.frequencies)
    # Every row is there twice, and the long copies contradict their originals.
    contrary = np.where(sum(data.uses().values())[:, None] < 64, counts, counts[:, ::-1])
    result = reconstruct_gate_set(replace(data, counts=counts) + replace(data, counts=contrary))
    assert "too-few-shots" in codes(result)
    assert "not-markovian" not in codes(result)


def test_a_wrong_target_is_blamed_and_not_the_device():
    data = Device(SXGate(), reference_error(1)).measure(1, num_settings=64, longest=32)
    assert codes(reconstruct_gate_set(data, {"gate": SXdgGate()})) - {"not-converged"} == {
        "far-from-target"
    }


def test_benchmarking_sequences_do_not_claim_the_sign_of_an_angle():
    rng = np.random.default_rng(1)
    expected, truths = benchmarking(rng)
    ((label, (_, angles)),) = truths.items()
    budget = reconstruct_gate_set(sampled(expected, rng)).gates[label].error_budget()
    assert all(abs(budget.rotations[one]) < budget.std.rotations[one] for one in angles)
