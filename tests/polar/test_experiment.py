"""`UnitaryTomography` on Aer and on a fake device."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CCXGate, RZXGate, RZZGate, SwapGate, XGate
from qiskit.quantum_info import Kraus, Operator, SparsePauliOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from qiskit_lowrank_qpt import LowRankAnalysis, PolarAnalysis, PolarIteration, UnitaryTomography
from tests.oracles import asymmetric_circuit, cx_error, noisy_backend, value_of, with_cx_error
from tests.statistics import EXPECTED, assert_within_bars


def quick(experiment, **run_options):
    experiment.analysis.set_options(error_bars=False, plot=False)
    return experiment.run(**run_options)


def through_json(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


@pytest.mark.usefixtures("expected_counts")
def test_a_large_hidden_rotation_is_recovered():
    circuit, error = asymmetric_circuit(3), Kraus(Operator(RZZGate(0.8)))
    truth = with_cx_error(circuit, error)
    data = UnitaryTomography(circuit, noisy_backend(error), seed=1).run(shots=1000)
    result, unitary = value_of(data), value_of(data, "unitary")
    assert process_fidelity(truth, Operator(unitary)) > 0.999
    assert process_fidelity(result.channel, truth.to_operator()) > 0.999
    expected = process_fidelity(truth, Operator(circuit))
    assert expected < 0.8
    assert_within_bars(result.process_fidelity, expected, EXPECTED, widest=0.0067)
    assert value_of(data, "nonunitarity").n < 0.01
    assert not result.warnings
    generator = SparsePauliOp.from_list(value_of(data, "error_generator").items()).to_matrix()
    rebuilt = expm(-0.5j * generator) @ Operator(circuit).data
    assert Operator(rebuilt).equiv(unitary, atol=1e-9)
    assert data.figure_names == ["overview.svg"]


@pytest.mark.parametrize("gate", [XGate(), SwapGate(), CCXGate()])
@pytest.mark.usefixtures("expected_counts")
def test_zero_corners_and_repeated_eigenvalues(gate):
    experiment = UnitaryTomography(gate, AerSimulator(), target=None, seed=1)
    data = quick(experiment)
    assert process_fidelity(Operator(value_of(data, "unitary")), Operator(gate)) > 0.999
    assert not value_of(data).warnings


def test_the_mixed_protocol_survives_saving():
    circuit = asymmetric_circuit(2)
    experiment = UnitaryTomography(circuit, AerSimulator(), seed=1, protocol="mixed")
    data = quick(experiment, shots=20_000)
    result = value_of(data)
    assert result.method.protocol == "mixed"
    assert len(result.data) == 10 * 9
    assert process_fidelity(Operator(result.details["unitary"]), Operator(circuit)) > 0.995
    saved = ExperimentData()
    saved.add_data(through_json(data.data()))
    again = value_of(PolarAnalysis(error_bars=False, plot=False).run(saved))
    assert again.channel == result.channel
    assert through_json(result).details["stop_reason"] == result.details["stop_reason"]


@pytest.mark.usefixtures("expected_counts")
def test_a_noisy_process_warns_and_its_counts_serve_another_analysis():
    circuit, error = asymmetric_circuit(2), cx_error(damping=0.25)
    truth = with_cx_error(circuit, error)
    data = UnitaryTomography(circuit, noisy_backend(error), seed=1).run()
    result = value_of(data)
    assert "LowRankProcessTomography" in result.warnings[0]
    expected = process_fidelity(truth, Operator(circuit))
    assert_within_bars(result.process_fidelity, expected, EXPECTED, widest=0.05)
    full = value_of(LowRankAnalysis(error_bars=False, plot=False).run(data))
    assert full.rank > 1
    assert process_fidelity(full.channel, Operator(circuit)) == pytest.approx(expected, abs=0.02)


@pytest.mark.usefixtures("expected_counts")
def test_readout_is_mitigated_on_a_fake_device():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    found = {}
    for mitigate in (True, False):
        options = {"seed": 1, "mitigate_readout": mitigate}
        data = quick(UnitaryTomography(circuit, FakeManilaV2(), (2, 1), **options))
        assert process_fidelity(Operator(value_of(data, "unitary")), Operator(circuit)) > 0.995
        found[mitigate] = value_of(data, "nonunitarity").n
    assert found[True] < 0.04 < 0.1 < found[False]


def test_the_default_prepares_without_two_qubit_gates():
    circuits = UnitaryTomography(QuantumCircuit(3), mitigate_readout=False).circuits()
    assert len(circuits) == 24 * 27
    assert not any(circuit.num_nonlocal_gates() for circuit in circuits)


@pytest.mark.usefixtures("expected_counts")
def test_a_faulty_cnot_spoils_only_the_two_level_inputs():
    circuit, error = asymmetric_circuit(2), Kraus(Operator(RZXGate(0.5)))
    found = {}
    for protocol in ("pairs", "mixed"):
        experiment = UnitaryTomography(circuit, noisy_backend(error), seed=1, protocol=protocol)
        experiment.analysis.set_options(method=PolarIteration("pairs"))
        unitary = Operator(value_of(quick(experiment), "unitary"))
        found[protocol] = process_fidelity(with_cx_error(circuit, error), unitary)
    assert found["mixed"] < 0.999 < found["pairs"]


def test_the_config_round_trips():
    experiment = UnitaryTomography(asymmetric_circuit(2), seed=np.int64(3), protocol="mixed")
    copy = UnitaryTomography.from_config(through_json(experiment.config()))
    assert [c.metadata for c in copy.circuits()] == [c.metadata for c in experiment.circuits()]


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="protocol must be one of"):
        UnitaryTomography(XGate(), protocol="pure")
    with pytest.raises(ValueError, match="LowRankProcessTomography"):
        UnitaryTomography(QuantumCircuit(10), target=None)
