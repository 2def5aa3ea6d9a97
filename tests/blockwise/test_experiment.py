import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import ALS, ALSAnalysis, BlockwiseTomography, LowRankProcessTomography
from tests.oracles import asymmetric_circuit, codes, fidelity, haar_kraus, noisy_backend, value_of

DECAY = amplitude_damping_error(0.2).to_quantumchannel()


def noisy_process(noise, qubits, then):
    """Return a circuit with ``noise`` on each group of ``qubits``, and the channel of all of it."""
    circuit, truth = QuantumCircuit(then.num_qubits), SuperOp(np.eye(4**then.num_qubits))
    for group in qubits:
        circuit.append(Kraus(noise), group)
        truth = truth.compose(noise, group)
    return circuit.compose(then), truth.compose(SuperOp(then))


def run(circuit, shots=2000, seed=1, **options):
    backend = AerSimulator(method="density_matrix")
    experiment = BlockwiseTomography(
        circuit, backend, target=None, seed=seed, mitigate_readout=False, **options
    )
    experiment.analysis.set_options(plot=False, error_bars=False)
    return experiment.run(shots=shots).block_for_results()


def reanalyse(data, **options):
    analysis = ALSAnalysis(plot=False, error_bars=False, **options)
    return value_of(analysis.run(data, replace_results=True))


@pytest.mark.usefixtures("expected_counts")
def test_three_qubit_damping_is_recovered_in_every_frame():
    circuit, truth = noisy_process(DECAY, [[1]], random_circuit(3, 4, max_operands=2, seed=1))
    results = [value_of(run(circuit, seed=seed, rank=2)) for seed in range(3)]
    fidelities = [fidelity(result.channel, truth) for result in results]
    assert min(fidelities) > 0.995
    assert all(result.warnings == () for result in results)


@pytest.mark.usefixtures("expected_counts")
def test_two_qubit_damping_needs_the_frame():
    circuit, truth = noisy_process(DECAY, [[0], [1]], asymmetric_circuit(2))
    published = run(circuit, frame=None)
    assert any("completion failed" in warning for warning in value_of(published).warnings)
    assert set(published.analysis_results(dataframe=True).quality) == {"bad"}
    framed = value_of(run(circuit))
    assert framed.warnings == ()
    assert fidelity(framed.channel, truth) > 0.995


@pytest.mark.parametrize(
    ("noise", "qubits", "options"),
    [
        (depolarizing_error(0.2, 1).to_quantumchannel(), [0], {"num_rows": 2}),
        (Kraus(list(haar_kraus(4, 5, seed=1))), [0, 1], {"rank": 5}),
        (DECAY, [1], {"design": "scattered", "num_pairs": 3, "rank": 2}),
        (DECAY, [1], {"frame": "entangled", "rank": 2}),
    ],
)
@pytest.mark.usefixtures("expected_counts")
def test_other_designs(noise, qubits, options):
    circuit, truth = noisy_process(noise, [qubits], asymmetric_circuit(2))
    data = run(circuit, shots=8000, **options)
    assert fidelity(value_of(data, "channel"), truth) > 0.995
    raw = SuperOp(value_of(data, "raw_estimate")).data
    assert np.linalg.norm(raw - truth.data) < 0.05 * np.linalg.norm(truth.data)


def test_the_pauli_design_feeds_the_whole_variant_and_every_outcome_beats_the_average():
    circuit, truth = noisy_process(DECAY, [[0]], asymmetric_circuit(2))
    data = run(circuit, design="pauli", rank=2, num_pairs=200, num_eigenstates=2)
    method = ALS(2, refine=False)
    every = reanalyse(data, method=method)
    averaged = reanalyse(data, method=method, average_eigenstates=True)
    assert every.details["variant"] == averaged.details["variant"] == "whole"
    assert fidelity(every.channel, truth) > max(0.995, fidelity(averaged.channel, truth))


@pytest.mark.usefixtures("expected_counts")
def test_the_average_over_all_eigenstates_is_the_transfer_matrix():
    circuit, truth = noisy_process(DECAY, [[0]], asymmetric_circuit(1))
    data = run(circuit, design="pauli", rank=2, num_pairs=100, num_eigenstates=2)
    assert fidelity(reanalyse(data, average_eigenstates=True).channel, truth) > 0.99


@pytest.mark.usefixtures("expected_counts")
def test_readout_is_mitigated():
    backend = noisy_backend(readout=[[0.95, 0.1], [0.05, 0.9]])
    data = BlockwiseTomography(asymmetric_circuit(1), backend, seed=1, rank=1).run(shots=4000)
    assert value_of(data, "process_fidelity").nominal_value > 0.995
    assert reanalyse(data, readout=None).process_fidelity.nominal_value < 0.92


def test_a_fake_device_with_routing_and_saved_data():
    experiment = BlockwiseTomography(asymmetric_circuit(2), FakeManilaV2(), (3, 1), seed=1, rank=1)
    experiment.analysis.set_options(plot=False, error_bars=False)
    data = experiment.run(shots=500)
    result = value_of(data)
    assert result.details["variant"] == "joint"
    assert "noisy-settings" in codes(result)
    assert 0.8 < result.process_fidelity.nominal_value < 1
    saved = json.dumps([data.data(), data.metadata], cls=ExperimentEncoder)
    results, metadata = json.loads(saved, cls=ExperimentDecoder)
    loaded = ExperimentData()
    loaded.add_data(results)
    loaded.metadata.update(metadata)
    assert reanalyse(loaded).channel == result.channel


def test_the_analysis_runs_on_another_experiment():
    experiment = LowRankProcessTomography(asymmetric_circuit(2), AerSimulator(), seed=1)
    data = experiment.run(analysis=None).block_for_results()
    assert reanalyse(data).process_fidelity.nominal_value > 0.99


@pytest.mark.parametrize("frame", ["product", None, asymmetric_circuit(2)])
def test_the_config_round_trips(frame):
    experiment = BlockwiseTomography(asymmetric_circuit(2), seed=1, frame=frame, num_bases=4)
    experiment.analysis.set_options(method=ALS(2, "subset", polish=True))
    text = json.dumps([experiment.config(), experiment.analysis.config()], cls=ExperimentEncoder)
    config, analysis = json.loads(text, cls=ExperimentDecoder)
    assert config.experiment().circuits() == experiment.circuits()
    assert analysis.analysis().options.method == ALS(2, "subset", polish=True)


def test_the_number_of_circuits():
    experiment = BlockwiseTomography(asymmetric_circuit(3), rank=2, mitigate_readout=False)
    assert experiment.cost().circuits == (3 * 8 - 2) * 20
    for options, num_states in (({}, 14), ({"frame": None}, 10), ({"rank": 2}, 10)):
        experiment = BlockwiseTomography(asymmetric_circuit(2), mitigate_readout=False, **options)
        assert experiment.cost().circuits == num_states * 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 17}, "at most 16"),
        ({"rank": 5, "num_rows": 1}, "num_rows=2"),
        ({"num_rows": 5}, "num_rows"),
        ({"num_bases": 10}, "num_bases"),
        ({"frame": QuantumCircuit(3)}, "frame"),
        ({"frame": True}, "frame"),
        ({"design": "pauli", "num_rows": 2}, "no use for num_rows"),
        ({"design": "scattered", "num_pairs": 2}, "num_pairs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        BlockwiseTomography(asymmetric_circuit(2), **options)
