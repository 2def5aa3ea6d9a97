import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import HGate, RZGate, UnitaryGate, XGate
from qiskit.quantum_info import Choi, Kraus, Operator, SuperOp, process_fidelity, random_unitary
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from uncertainties import ufloat

from benchmarks.truths.gate_sets import Device, long_sequences, reference_error, true_terms
from qiskit_lowrank_qpt import load, plot, save, write_report
from qiskit_lowrank_qpt.amplified import SequenceData, read_sequences, reconstruct_gate_set
from tests.expected import Unrounded
from tests.oracles import codes, measured_file
from tests.statistics import EXPECTED, assert_covers, assert_within_bars


def one_qubit(**changes):
    return replace(Device(UnitaryGate(random_unitary(2, seed=3)), reference_error(1)), **changes)


def test_a_haar_gate_is_resolved_apart_from_its_ends(device, result):
    infidelity, angles, rates = true_terms(device.error)
    budget = result.error_budget()
    assert_within_bars(1 - result.process_fidelity, infidelity, 0.5)
    assert result.process_fidelity.s < 2e-4
    assert device.distance(result.channel) < 0.007
    assert Choi(result.channel).is_cptp()
    assert process_fidelity(result.channel, Operator(device.gate)) == pytest.approx(
        result.process_fidelity.n
    )
    assert list(result.error_budget(3).rotations) == ["ZZ", "IZ", "XI"]
    for name, truth in ("rotations", angles), ("pauli_errors", rates):
        values, bars = getattr(budget, name), getattr(budget.std, name)
        for label, true in truth.items():
            assert_within_bars(ufloat(values[label], bars[label]), true, EXPECTED, widest=9e-4)
    assert result.warnings == ()


def test_the_figure_names_each_rotation_by_the_device_s_qubits(result):
    # The largest errors are ZZ, then Z on the first qubit, then X on the second.
    angles = plot(replace(result, device_qubits=(7, 4))).axes[1]
    assert [label.get_text() for label in angles.get_yticklabels()[:3]] == ["ZZ", "Z7", "X4"]


def test_the_budget_names_what_to_fix(device, result):
    budget = result.error_budget()
    for qubit, (t1, t2) in enumerate([(150, 100), (80, 40)]):
        assert abs(budget.relaxation[qubit] - 0.1 / t1) < budget.std.relaxation[qubit] < 3.3e-4
        dephasing = (0.1 / t2 - 0.05 / t1) / 2 + 0.001 / 16
        assert abs(budget.dephasing[qubit] - dephasing) < budget.std.dephasing[qubit]
        # The gauge trades the start against the readout, whatever the counts.
        assert_within_bars(result.preparation_errors[qubit], device.excited[qubit], 2)
        for found, truth in zip(result.readout_errors[qubit], device.flips, strict=True):
            assert_within_bars(found, truth, 2)
    share = (0.02**2 + 0.01**2 + 0.006**2) / 4 / 0.00329
    assert abs(budget.coherent_fraction - share) < budget.std.coherent_fraction < 0.005
    parts = budget.coherent_infidelity + sum(budget.relaxation) / 2 + sum(budget.dephasing)
    assert parts + budget.other_total == pytest.approx(budget.infidelity, rel=0.01)
    assert "Rotation ZZ" in result.summary(full=True)


def test_the_fidelity_up_to_z_rotations_comes_with_its_angles():
    decay = reference_error(1)
    found = reconstruct_gate_set(one_qubit(error=decay.compose(RZGate(0.19))).expected(1))
    gate = found.gates["gate"]
    assert_within_bars(gate.z_angles[0], 0.2, 0.5)
    assert_within_bars(gate.fidelity_up_to_z, process_fidelity(decay.compose(RZGate(-0.01))), 0.5)
    assert gate.fidelity_up_to_z.n > gate.process_fidelity.n + 0.005


def test_the_error_serves_as_a_lindbladian_and_in_aer(device, result):
    assert result.lindbladian.pauli_coefficients()["ZZ"] == pytest.approx(0.01, abs=0.001)
    error = SuperOp(result.to_quantum_error())
    assert np.allclose(SuperOp(device.gate).compose(error).data, SuperOp(result.channel).data)


def test_error_bars_match_the_scatter_under_poor_ends():
    device = one_qubit(flips=(0.05, 0.05), excited=(0.03,))
    results = [reconstruct_gate_set(device.measure(seed)).gates["gate"] for seed in range(30)]
    truth = 1 - true_terms(device.error)[0]
    assert_covers([(one.process_fidelity, truth) for one in results], loosest=1.2)
    assert sum(bool(one.warnings) for one in results) <= 1


def test_powers_to_8192_from_50_shots():
    data, truth = long_sequences(Unrounded(1))
    gates = reconstruct_gate_set(data).gates
    # The gauge hides a part of the quarter turns' tilts, which were drawn at random.
    for label, bars in {"Gi": 0.5, "Gx": None, "Gy": None}.items():
        assert_within_bars(1 - gates[label].process_fidelity, truth[label], bars)
    assert gates["Gi"].process_fidelity.s < 2e-5


@pytest.mark.parametrize(
    ("code", "device", "options"),
    [
        ("not-markovian", one_qubit(jitter=0.006), {}),
        ("ladder-too-short", one_qubit(error=reference_error(1, 0.1)), {"longest": 4}),
        ("ladder-too-long", one_qubit(error=reference_error(1, 30)), {"longest": 1024}),
        ("far-from-target", one_qubit(error=reference_error(1, 250)), {"longest": 8}),
        ("ends-inverted", one_qubit(flips=(0.98, 0.98)), {}),
    ],
)
def test_warnings(code, device, options):
    assert code in codes(reconstruct_gate_set(device.measure(1, **options)))


def test_sequences_that_leave_a_gate_open_warn():
    data = long_sequences(1, longest=64, shots=1000)[0]
    assert "undetermined" not in codes(reconstruct_gate_set(data))
    uses = data.uses()
    # Without Gy, and with the idle only right after the start, its dephasing never shows.
    rows = [
        row
        for row, word in enumerate(data.sequences)
        if not uses["Gy"][row] and not (uses["Gi"][row] and word[0] == "Gx")
    ]
    (warning,) = (
        one for one in reconstruct_gate_set(data[rows]).warnings if one.code == "undetermined"
    )
    assert "Gi" in warning


def test_a_rigetti_qubit_agrees_with_pygsti():
    """pyGSTi 0.10.2 gives these figures for its CPTP model in its standard gauge."""
    result = reconstruct_gate_set(read_sequences(measured_file("rigetti-1q/dataset.txt")))
    for label, infidelity in ("Gxpi2:0", 0.0141), ("Gzpi2:0", 0.0022):
        assert 1 - result.gates[label].process_fidelity.n == pytest.approx(infidelity, rel=0.2)
    assert result.goodness_of_fit.deviance < 1.05 * 4011
    assert result.readout_errors[0][1].n == pytest.approx(0.14, abs=0.02)
    assert codes(result) == {"not-markovian"}


def test_results_are_saved_drawn_and_reported(result, tmp_path):
    whole = reconstruct_gate_set(long_sequences(1, longest=16)[0])
    for one in result, whole:
        save(one, tmp_path / "result.json")
        decoded = json.loads(json.dumps(one, cls=ExperimentEncoder), cls=ExperimentDecoder)
        for copy in load(tmp_path / "result.json"), decoded:
            assert (type(copy), copy.summary(), copy.data) == (type(one), one.summary(), one.data)
        assert read_sequences(tmp_path / "result.json") == one.data
        titles = [axes.get_title("left") for axes in plot(one).axes]
        assert titles[0].startswith("Error budget")
        assert "Misfit against depth" in titles
        write_report(one, tmp_path / "report.html")
        assert (tmp_path / "report.html").read_text().count("<img") == 2


def test_a_gate_that_is_labelled_as_our_pulse_keeps_its_own_target():
    data = SequenceData([["pulse"] * n for n in range(4)], [[99, 1], [1, 99]] * 2)
    assert np.allclose(reconstruct_gate_set(data, {"pulse": XGate()}).targets["pulse"], XGate())


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        (None, "Gfoo is none of pyGSTi's standard gates"),
        ({"Gfoo": HGate(), "Gbar": HGate()}, "Gbar, which no sequence holds"),
        ({"Gfoo": np.eye(4)}, "on 2 qubit"),
        ({"Gfoo": Kraus([np.diag([1, 0]), np.diag([0, 1])])}, "not unitary"),
    ],
)
def test_unusable_targets_are_refused(targets, words):
    with pytest.raises(ValueError, match=words):
        reconstruct_gate_set(SequenceData([["Gfoo"]], [[1, 2]]), targets)
