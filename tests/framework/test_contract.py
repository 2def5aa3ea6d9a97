"""What every experiment promises, tested once for all of them."""

import json
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator, SuperOp
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

import qiskit_lowrank_qpt as qpt
from tests.oracles import asymmetric_circuit, fidelity, noisy_backend, value_of

READOUT = np.array([[0.98, 0.08], [0.02, 0.92]])
HAMILTONIAN = np.array([[0.3, 0.5 - 0.4j], [0.5 + 0.4j, -0.3]])
NAMES = [
    name
    for name in qpt.__all__
    if name.endswith("Tomography") and issubclass(getattr(qpt, name), qpt.TomographyExperiment)
]


def evolution(time):
    circuit = QuantumCircuit(1)
    circuit.unitary(expm(-1j * HAMILTONIAN * time), 0)
    return circuit


def make(name, backend, **options):
    if name == "LindbladTomography":
        experiment = qpt.LindbladTomography(evolution, backend, times=[0.3, 0.6, 1.0], **options)
    else:
        options |= {"max_repetitions": 32} if name == "AmplifiedTomography" else {}
        experiment = getattr(qpt, name)(asymmetric_circuit(1), backend, **options)
    experiment.analysis.set_options(plot=False)
    return experiment


def infidelity(data):
    result = value_of(data)
    if isinstance(result, qpt.lindblad.LindbladReconstruction):
        return 1 - fidelity(result.lindbladian.channel(1.0), SuperOp(Operator(evolution(1.0))))
    return 1 - fidelity(value_of(data, "channel"), SuperOp(asymmetric_circuit(1)))


def through_json(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


def test_all_nine_experiments_are_covered():
    assert len(NAMES) == 9


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("expected_counts")
def test_it_runs_on_aer_and_mitigates_readout(name):
    backend = noisy_backend(Kraus(np.eye(4)), READOUT)
    mitigated = make(name, backend, seed=1).run(shots=4000)
    assert infidelity(mitigated) < 0.003
    assert value_of(mitigated).readout is not None
    if name != "AmplifiedTomography":  # It refuses to leave the readout out.
        raw = make(name, backend, seed=1, mitigate_readout=False).run(shots=4000)
        assert infidelity(raw) > 5 * infidelity(mitigated)


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_on_a_fake_device_and_is_analysed_again_from_saved_data(name):
    experiment = make(name, FakeManilaV2(), physical_qubits=[3], seed=1)
    data = experiment.run(shots=2000)
    assert infidelity(data) < 0.05
    saved = through_json(data)
    again = type(experiment.analysis)().run(saved)
    assert infidelity(again) == pytest.approx(infidelity(data), abs=1e-9)
    assert again.figure_names
    counts_alone = ExperimentData()
    counts_alone.add_data(saved.data())
    needed = {"target": asymmetric_circuit(1)} if name == "AmplifiedTomography" else {}
    assert infidelity(experiment.analysis.run(counts_alone, **needed)) < 0.05


@pytest.mark.parametrize(
    "name", ["BlockwiseTomography", "ChoiStateTomography", "CompilationTomography"]
)
def test_noisy_gates_in_its_settings_give_a_warning_that_a_later_fit_keeps(name, tmp_path):
    experiment = getattr(qpt, name)(asymmetric_circuit(2), FakeManilaV2(), seed=1)
    experiment.analysis.set_options(plot=False, error_bars=False)
    qpt.save(value_of(experiment.run(shots=100)), tmp_path / "result.json")
    assert any(
        "two-qubit gates" in note for note in qpt.read_run(tmp_path / "result.json").warnings
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", [None, 1])
def test_its_configuration_round_trips(name, seed):
    experiment = make(name, None, physical_qubits=[2], seed=seed)
    for rebuilt in (through_json(experiment), experiment.config().experiment(), experiment.copy()):
        assert type(rebuilt) is type(experiment)
        assert rebuilt.physical_qubits == experiment.physical_qubits
        assert [c.metadata for c in rebuilt.circuits()] == [
            c.metadata for c in experiment.circuits()
        ]
    assert type(through_json(experiment.analysis)) is type(experiment.analysis)


@pytest.mark.parametrize("name", NAMES)
def test_its_json_names_our_classes_by_the_package_alone(name):
    data = make(name, FakeManilaV2(), seed=1).run(shots=100).block_for_results()
    text = json.dumps([data, data.experiment.analysis], cls=ExperimentEncoder)
    assert set(re.findall(r'"module": "(qiskit_lowrank_qpt[^"]*)"', text)) == {qpt.__name__}
