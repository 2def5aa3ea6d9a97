"""Living in Qiskit Experiments: options, composite experiments and the stock tomography."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RYGate, RZZGate
from qiskit.quantum_info import Choi, Kraus, Operator, SuperOp
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.data_processing import LocalReadoutMitigator
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)
from qiskit_experiments.library import MitigatedProcessTomography, ProcessTomography
from qiskit_experiments.library.tomography import basis

from qiskit_lowrank_qpt import (
    LowRankAnalysis,
    LowRankProcessTomography,
    MaximumLikelihood,
    lowrank_fitter,
)
from tests.oracles import asymmetric_circuit, fidelity, noisy_backend, value_of, with_cx_error
from tests.statistics import EXPECTED, assert_within_bars

CIRCUIT = asymmetric_circuit(2)


def through_json(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


@pytest.mark.parametrize("seed", [None, 3, np.random.default_rng(1)])
def test_a_configuration_rebuilds_the_same_circuits(seed):
    experiment = LowRankProcessTomography(CIRCUIT, None, range(4, 6), seed=seed, target=RZZGate(1))
    experiment.set_experiment_options(num_settings=30)
    experiment.set_run_options(shots=7)
    for rebuilt in (through_json(experiment), experiment.config().experiment(), experiment.copy()):
        assert rebuilt.physical_qubits == (4, 5)
        assert rebuilt.cost() == experiment.cost()
        assert [c.metadata for c in rebuilt.circuits()] == [
            c.metadata for c in experiment.circuits()
        ]


def test_a_saved_configuration_keeps_delays_and_aer_errors():
    circuit = QuantumCircuit(1)
    circuit.delay(20, unit="us")
    circuit.append(noise.amplitude_damping_error(0.3), [0])
    rebuilt = through_json(LowRankProcessTomography(circuit, seed=1).config()).experiment()
    delays = [
        item.operation for built in rebuilt.circuits() for item in built if item.name == "delay"
    ]
    assert {(delay.duration, delay.unit) for delay in delays} == {(20, "us")}
    damping = noise.amplitude_damping_error(0.3).to_quantumchannel()
    assert fidelity(value_of(rebuilt.run(AerSimulator())).channel, damping) > 0.99


def test_a_saved_transpiled_circuit_keeps_its_layout():
    routed = transpile(
        CIRCUIT, coupling_map=[[0, 1], [1, 2]], initial_layout=[2, 0], seed_transpiler=1
    )
    experiment = LowRankProcessTomography(routed, seed=1)
    assert through_json(experiment).circuits()[0].metadata == experiment.circuits()[0].metadata


def test_analysis_options_are_checked_and_saved():
    analysis = LowRankAnalysis(method=MaximumLikelihood(2), target=CIRCUIT)
    assert through_json(analysis).options == analysis.options
    with pytest.raises(AnalysisError, match="Did you mean 'target'"):
        analysis.set_options(taget=None)
    with pytest.raises(TypeError, match="method"):
        analysis.set_options(method="als")
    experiment = LowRankProcessTomography(CIRCUIT)
    with pytest.raises(AttributeError, match="num_setings"):
        experiment.set_experiment_options(num_setings=5)
    with pytest.raises(ValueError, match="num_settings"):
        experiment.set_experiment_options(num_settings=0)


def test_results_survive_the_encoder():
    data = LowRankProcessTomography(CIRCUIT, noisy_backend(), seed=1).run()
    summary = value_of(data).summary()
    assert value_of(through_json(data)).summary() == summary


def test_a_failed_analysis_leaves_the_counts():
    experiment = LowRankProcessTomography(CIRCUIT, AerSimulator(), seed=1)
    data = LowRankAnalysis(method=MaximumLikelihood(17)).run(experiment.run(analysis=None))
    data.block_for_results()
    assert "at most 16" in data.analysis_errors()
    again = LowRankAnalysis().run(data).block_for_results()
    assert again.analysis_results("process_fidelity", dataframe=True).value.iloc[0].n > 0.98


@pytest.mark.parametrize("composite", [ParallelExperiment, BatchExperiment])
def test_composite_experiments_recover_each_hidden_error(composite):
    errors = [Operator(RZZGate(0.5)), Operator(RYGate(0.6)).expand(np.eye(2))]
    pairs, model = [(0, 1), (3, 2)], noise.NoiseModel(basis_gates=["u", "cx"])
    for pair, error in zip(pairs, errors, strict=True):
        model.add_quantum_error(noise.coherent_unitary_error(error.data), "cx", pair)
    parts = [
        LowRankProcessTomography(CIRCUIT, None, pair, seed=1, num_settings=size)
        for pair, size in zip(pairs, (60, 80), strict=True)
    ]
    whole = composite(parts, AerSimulator(noise_model=model), flatten_results=False)
    data = whole.run(backend_run=composite is ParallelExperiment).block_for_results()
    for child, error in zip(data.child_data(), errors, strict=True):
        result = value_of(child)
        assert fidelity(result.channel, with_cx_error(CIRCUIT, Kraus(error))) > 0.99
        assert result.process_fidelity.n < 0.97


@pytest.mark.parametrize(
    "preparations", [basis.PauliPreparationBasis, basis.Pauli6PreparationBasis]
)
@pytest.mark.usefixtures("expected_counts")
def test_the_stock_experiments_data_and_fitter_option(preparations):
    stock = ProcessTomography(CIRCUIT, noisy_backend(), preparation_basis=preparations())
    stock.analysis.set_options(fitter=lowrank_fitter, fitter_options={"seed": 1})
    data = stock.run(backend_run=True, seed_simulator=1)
    ran = with_cx_error(CIRCUIT)
    assert fidelity(value_of(data, "state"), ran) > 0.99
    result = value_of(LowRankAnalysis(seed=1).run(data))
    assert (result.fidelity_method, result.warnings) == ("complete", ())
    error = result.process_fidelity - fidelity(ran, SuperOp(CIRCUIT))
    assert_within_bars(error, 0, EXPECTED)
    bare = ExperimentData()
    bare.add_data(data.data())
    bare = LowRankAnalysis().run(bare).block_for_results()
    if preparations is basis.PauliPreparationBasis:
        assert value_of(bare).warnings[0].code == "bases-assumed"
    else:
        assert "Attach the experiment" in bare.analysis_errors()


def test_our_analysis_can_replace_the_stock_one():
    stock = ProcessTomography(
        CIRCUIT, AerSimulator(), preparation_basis=basis.Pauli6PreparationBasis()
    )
    result = value_of(
        stock.run(analysis=LowRankAnalysis(seed=1), backend_run=True, seed_simulator=1)
    )
    assert result.process_fidelity.n > 0.98
    assert result.warnings == ()


@pytest.mark.usefixtures("expected_counts")
def test_the_stock_mitigated_experiment_brings_its_calibration():
    model = noise.NoiseModel()
    model.add_readout_error([[0.8, 0.2], [0.1, 0.9]], [2])
    stock = MitigatedProcessTomography(CIRCUIT, AerSimulator(noise_model=model), [2, 0])
    data = stock.run(analysis=None, backend_run=True, seed_simulator=1, shots=4000)
    result = value_of(LowRankAnalysis(seed=1).run(data.block_for_results()))
    assert result.readout.matrices[:, 1, 0] == pytest.approx([0.2, 0], abs=0.02)
    assert_within_bars(result.process_fidelity, 1, EXPECTED, widest=0.02)


@pytest.mark.parametrize("ours", [True, False])
def test_the_frameworks_seeded_sampler_is_reported(ours):
    circuit = asymmetric_circuit(1)
    experiment = ProcessTomography(circuit, AerSimulator(), analysis=LowRankAnalysis())
    if ours:
        experiment = BatchExperiment([LowRankProcessTomography(circuit)], AerSimulator())
    assert value_of(experiment.run(seed_simulator=1)).warnings[0].code == "shared-shot-noise"


def test_a_mitigator_in_the_stock_basis_is_applied():
    readout = np.array([[0.98, 0.08], [0.02, 0.92]])
    stock = ProcessTomography(CIRCUIT, noisy_backend(readout=readout))
    measurements = basis.PauliMeasurementBasis(LocalReadoutMitigator([readout] * 2, [0, 1]))
    stock.analysis.set_options(fitter=lowrank_fitter, measurement_basis=measurements)
    state = value_of(stock.run(backend_run=True, seed_simulator=1), "state")
    assert fidelity(Choi(state), with_cx_error(CIRCUIT)) > 0.98
