import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import (
    LindbladAnalysis,
    LindbladTomography,
    LowRankAnalysis,
    LowRankProcessTomography,
)
from qiskit_lowrank_qpt.lindblad import Idle, Repeat
from tests.expected import aer_without_shot_noise
from tests.generators import LOWER, PAIR, QUBIT, X, Z, as_circuit, evolved, relative_errors
from tests.oracles import codes, noisy_backend, value_of
from tests.statistics import EXPECTED, assert_within_bars

TIMES = (0.3, 0.6, 1.2, 2.0)


def evolution(system):
    return lambda time: as_circuit(evolved(system, time))


def through_json(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


def analysed(experiment, shots=1000):
    experiment.analysis.set_options(plot=False)
    return value_of(experiment.run(shots=shots))


@pytest.fixture(scope="module")
def qubit_data():
    backend = noisy_backend(readout=[[0.95, 0.12], [0.05, 0.88]])
    experiment = LindbladTomography(evolution(QUBIT), backend, times=TIMES, seed=1, num_jumps=2)
    with aer_without_shot_noise():
        return experiment.run(shots=8000).block_for_results()


@pytest.mark.parametrize("design", ["random", "blockwise"])
@pytest.mark.usefixtures("expected_counts")
def test_a_driven_pair_is_learnt_without_a_target(design):
    experiment = LindbladTomography(
        evolution(PAIR), AerSimulator(), times=TIMES, target=None, seed=1, design=design
    )
    result = analysed(experiment, 4_000_000 // experiment.cost().circuits)
    hamiltonian, dissipator = relative_errors(result.lindbladian, PAIR)
    assert hamiltonian < 0.002
    assert dissipator < 0.02
    assert (result.rank, result.warnings, result.process_fidelity) == (2, (), None)


@pytest.mark.parametrize(("qubits", "num_settings"), [((1,), None), ((3, 2), 100)])
@pytest.mark.usefixtures("expected_counts")
def test_idle_qubits_give_the_backend_s_t1_and_t2(qubits, num_settings):
    backend = FakeManilaV2()
    experiment = LindbladTomography(
        Idle(len(qubits)), backend, qubits, seed=1, num_settings=num_settings
    )
    result = analysed(experiment, shots=4000)
    assert result.warnings == ()
    for t1, t2, reported in zip(
        result.t1, result.t2, backend.qubit_properties(qubits), strict=True
    ):
        for found, true in ((t1, reported.t1), (t2, reported.t2)):
            assert_within_bars(found, true, EXPECTED, widest=0.2 * true / 4)


def test_delays_lie_on_the_timing_grid_and_the_times_that_ran_are_recorded():
    backend = FakeManilaV2()
    experiment = LindbladTomography(Idle(), backend, times=[0, 1.0001e-6, 33.3e-6], seed=1)
    for circuit in experiment._transpiled_circuits():
        if (time := circuit.metadata["lowrank_qpt"].get("time")) is not None:
            (samples,) = [item.operation.duration for item in circuit if item.name == "delay"]
            assert samples % backend.target.acquire_alignment == 0
            assert samples * backend.dt == time
    assert experiment.times == pytest.approx([0, 1.0001e-6, 33.3e-6], abs=8 * backend.dt)


@pytest.mark.usefixtures("expected_counts")
def test_a_repeated_gate_gives_its_error_per_step_even_after_saving():
    step = QuantumCircuit(1)
    step.rx(0.3, 0)
    step.append(noise.QuantumError(evolved((0.01 * Z, [0.15 * LOWER]), 1)), [0])
    saved = through_json(LindbladTomography(Repeat(step, 50e-9), seed=1))
    saved.backend = AerSimulator()
    result = analysed(saved, 4000)
    assert result.warnings == ()
    assert result.coefficients["X"].n == pytest.approx(0.15 / 50e-9, rel=0.002)
    assert result.coefficients["Z"].n == pytest.approx(0.01 / 50e-9, rel=0.03)
    assert result.rates[0].n == pytest.approx(0.15**2 / 50e-9, rel=0.03)


@pytest.mark.parametrize("target", ["auto", None])
@pytest.mark.parametrize("angle", [4.0, 6.0])
def test_a_first_step_beyond_half_a_turn_is_never_silent(angle, target):
    system = angle / 2 * X, [0.3 * LOWER]
    experiment = LindbladTomography(
        evolution(system), AerSimulator(), times=[1, 2, 3, 4], target=target, seed=1
    )
    result = analysed(experiment)
    assert "aliasing" in codes(result)
    if target == "auto":  # Any other branch is off by 100% or more.
        assert relative_errors(result.lindbladian, system)[0] < 0.2


def test_results_are_filed_under_their_names_with_a_figure(qubit_data):
    names = {"lindbladian", "channel", "process_fidelity", "average_gate_fidelity", "rank"}
    names |= {"goodness_of_fit", "reconstruction"}
    assert set(qubit_data.analysis_results(dataframe=True).name) == names
    assert max(relative_errors(value_of(qubit_data, "lindbladian"), QUBIT)) < 0.01
    assert len(qubit_data.figure_names) == 1


def test_saved_data_gives_the_same_result_and_mitigation_matters(qubit_data):
    saved = ExperimentData()
    saved.add_data(through_json(qubit_data.data()))
    saved.metadata.update(through_json(qubit_data.metadata))
    again = value_of(LindbladAnalysis(plot=False).run(saved.copy()))
    assert again.lindbladian == value_of(qubit_data, "lindbladian")
    analysis = through_json(LindbladAnalysis(readout=None, num_jumps="auto", target=X, plot=False))
    raw = value_of(analysis.run(saved.copy()))
    assert relative_errors(raw.lindbladian, QUBIT)[1] > 0.3
    assert any("readout may need mitigating" in warning for warning in raw.warnings)


def test_analyses_refuse_each_other_s_data(qubit_data):
    with pytest.raises(AnalysisError, match="time"):
        LowRankAnalysis()._run_analysis(qubit_data)
    other = (
        LowRankProcessTomography(RXGate(1), AerSimulator()).run(analysis=None).block_for_results()
    )
    with pytest.raises(AnalysisError, match="without an evolution time"):
        LindbladAnalysis()._run_analysis(other)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (evolution(QUBIT), {"times": np.array(TIMES), "design": "blockwise"}),
        (evolution(QUBIT), {"times": TIMES, "target": QUBIT[0], "num_jumps": 1}),
        (lambda steps: as_circuit(evolved(QUBIT, 1)).repeat(steps), {"times": range(1, 4)}),
        (Idle(2), {"times": (1e-6, 3e-6), "num_settings": 5, "physical_qubits": (2, 1)}),
        (Repeat(RXGate(0.2)), {"target": None}),
        (Repeat(Idle(1)(2e-6), 2e-6), {}),
        (lambda time: Idle(1)(time), {"times": (1e-6, 3e-6)}),
    ],
)
def test_the_config_round_trips(function, options):
    experiment = LindbladTomography(evolution=function, **options)
    copy = through_json(experiment)
    assert copy.circuits() == experiment.circuits()
    assert copy._metadata() == experiment._metadata()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((QuantumCircuit(1),), {"times": TIMES}, "Repeat"),
        ((evolution(QUBIT),), {}, "times is needed"),
        ((Idle(),), {}, "no backend reports"),
        ((Idle(),), {"times": [0, 1e-6, 1e-6]}, "at least two"),
        ((Idle(),), {"times": [1e-6, np.nan]}, "finite"),
        ((Idle(), FakeManilaV2()), {"times": [10, 20]}, "in seconds"),
        ((Idle(), FakeManilaV2()), {"times": [1e-12, 1e-6]}, "rounds to zero"),
        ((Idle(),), {"times": TIMES, "design": "blocks"}, "design must be"),
        ((Idle(),), {"times": TIMES, "num_jumps": 4}, "at most 3"),
        ((Idle(9),), {"times": TIMES}, "memory"),
        ((Repeat(RXGate(1)),), {"times": [1, 2.5]}, "whole multiples"),
        ((lambda time: None,), {"times": TIMES}, r"evolution\(0.3\)"),
        ((lambda time: QuantumCircuit(round(time)),), {"times": [1, 2]}, "same qubits"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LindbladTomography(*arguments, **options)
