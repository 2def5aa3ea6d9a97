"""Gates that are repeated: long runs, large turns, and noise that no few jumps describe."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, ECRGate, XGate
from qiskit.quantum_info import Operator, SuperOp, process_fidelity, random_unitary
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeLagosV2
from scipy.linalg import expm, logm

from benchmarks.truths.audit import trace_distance
from qiskit_lowrank_qpt import LindbladTomography, ProcessData, load, plot, save
from qiskit_lowrank_qpt.lindblad import Repeat, TimeSeriesData, reconstruct_lindbladian
from tests.expected import expected
from tests.generators import sampled_series
from tests.oracles import codes, value_of
from tests.statistics import assert_within_bars

X, Y, Z = (Operator.from_label(name).data for name in "XYZ")


def repeated(gate, times, size, shots, step=None):
    exact = sampled_series(lambda time: gate.power(int(time)), times, size, None, seed=1)
    return replace(expected(exact, shots), step=step)


def test_the_axis_of_a_long_repeat_is_known_less_well_than_its_angle():
    table = np.loadtxt(
        Path(__file__).parent.parent / "cases" / "repeated_sx.csv", str, delimiter=","
    )[1:]
    counts = ProcessData.from_labels(table[:, 1:2], table[:, 2:3], table[:, 3:].astype(int))
    series = TimeSeriesData(counts, table[:, 0].astype(int))
    result = reconstruct_lindbladian(series, target=np.pi / 4 * X, seed=1)
    assert_within_bars(result.coefficients["Y"], 0, 3, widest=0.025)
    assert_within_bars(result.process_fidelity, 0.99991, 3, widest=0.0025)
    assert not result.warnings


@pytest.mark.parametrize("step", [None, 1])
def test_a_long_repeat_about_a_slanted_axis(step):
    angles = {"X": 0.2, "Y": -0.4, "Z": 0.3}
    hamiltonian = np.tensordot(list(angles.values()), [X, Y, Z], 1)
    error = SuperOp(noise.thermal_relaxation_error(1, 1.3, 4e-4))
    gate = SuperOp(Operator(expm(-1j * hamiltonian))).compose(error)
    series = repeated(gate, 2 ** np.arange(13), 40, 1000, step)
    result = reconstruct_lindbladian(series, target=hamiltonian, seed=1)
    for label, angle in angles.items():
        assert_within_bars(result.coefficients[label], angle, 0.5, widest=0.005)
    assert_within_bars(result.process_fidelity, process_fidelity(error), 0.5, widest=0.001)
    assert not result.warnings


@pytest.mark.usefixtures("expected_counts")
def test_a_repeated_ecr_gate_on_a_device():
    experiment = LindbladTomography(Repeat(ECRGate()), FakeLagosV2(), seed=2, num_settings=100)
    result = value_of(experiment.run(shots=4000))
    assert result.process_fidelity.n == pytest.approx(0.9849, abs=0.001)
    assert result.process_fidelity.s < 0.002
    assert not result.warnings


def test_noise_after_a_half_turn_is_no_continuous_evolution(tmp_path):
    error = SuperOp(noise.phase_damping_error(0.04))
    gate, times = SuperOp(XGate()).compose(error), [1, 2, 3, 5, 8, 13]
    result = reconstruct_lindbladian(repeated(gate, times, 60, 2000, 1), target=np.pi / 2 * X)
    assert_within_bars(result.process_fidelity, process_fidelity(error), 0.5, widest=5e-4)
    assert_within_bars(result.t2[0], -2 / np.log(0.96), 0.5, widest=2.5)
    assert trace_distance(result.channel, gate) < 0.001
    assert not result.warnings
    assert plot(result).axes
    save(result, tmp_path / "result.json")
    assert load(tmp_path / "result.json").data.step == 1
    continuous = reconstruct_lindbladian(repeated(gate, times, 60, 2000), target=np.pi / 2 * X)
    assert "step=1" in " ".join(continuous.warnings)


@pytest.mark.parametrize("absorbed", [False, True])
def test_depolarising_noise_is_not_left_out(absorbed, monkeypatch):
    if absorbed:  # In some draws, a few jumps leave depolarising noise nothing to gain beside them.
        monkeypatch.setattr("qiskit_lowrank_qpt.lindblad.jump_search._with_white", lambda *_: None)
    unitary, error = random_unitary(4, seed=1), SuperOp(noise.depolarizing_error(0.02, 2))
    series = repeated(SuperOp(unitary).compose(error), [1, 2, 3, 5, 8], 80, 8000, 1)
    result = reconstruct_lindbladian(series, target=1j * logm(unitary.data), seed=1)
    assert_within_bars(result.process_fidelity, process_fidelity(error), 0.5, widest=0.001)
    assert result.rank == 15


@pytest.mark.parametrize("gate", [CXGate(), XGate()], ids=["cx", "x"])
def test_a_perfect_half_turn_names_its_branch_and_gets_no_warning(gate):
    result = value_of(
        LindbladTomography(
            Repeat(gate), AerSimulator(), seed=1, num_settings=18 * (2 * gate.num_qubits - 1)
        ).run()
    )
    assert not result.warnings
    assert "nearest to the target" in result.summary(full=True)


def test_advice_on_a_repeat_can_be_followed():
    def result(times):
        return value_of(LindbladTomography(Repeat(XGate()), AerSimulator(), times=times).run())

    assert "Add the time of one step, 1." in " ".join(result([3, 6, 9]).warnings)
    assert "aliasing" not in codes(result([1, 3, 6, 9]))


def test_times_between_steps_are_refused():
    with pytest.raises(ValueError, match="whole multiples of step"):
        repeated(SuperOp(XGate()), [2, 3], 5, 10, step=2)


def test_the_summary_names_the_device_qubit_and_its_detuning():
    def detuned(time):
        circuit = QuantumCircuit(1)
        circuit.rz(2 * np.pi * 12e3 * time, 0)
        return circuit

    times = [5e-6, 11e-6, 23e-6, 60e-6]
    experiment = LindbladTomography(detuned, AerSimulator(), [2], times=times, target=0 * Z, seed=1)
    result = value_of(experiment.run())
    result = replace(result, data=replace(result.data, unit="s"))
    found = re.search(r"Detuning, device qubit 2 +(\S+) \+/- (\S+) kHz", result.summary())
    assert abs(float(found[1]) - 12) < 4 * float(found[2]) < 0.5
    assert plot(result).axes[0].get_xlabel() == "Time (us)"
