"""A delay has the error that T1 and T2 give it."""

import json

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.quantum_info import process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import AmplifiedTomography
from tests.oracles import value_of

MANILA = FakeManilaV2()


def idle_fidelity(qubit, seconds):
    times = MANILA.target.qubit_properties[qubit]
    error = thermal_relaxation_error(times.t1, min(times.t2, 2 * times.t1), seconds)
    return process_fidelity(error.to_quantumchannel())


def deepest(experiment):
    experiment.set_experiment_options(num_settings=16)
    return max(one.metadata["lowrank_qpt"]["depth"] for one in experiment.circuits())


def test_a_delay_acts_on_each_qubit_also_after_saving():
    experiment = AmplifiedTomography(Delay(10, "us"), MANILA, (2, 0), num_settings=16)
    saved = json.loads(json.dumps(experiment, cls=ExperimentEncoder), cls=ExperimentDecoder)
    fidelity = idle_fidelity(2, 10e-6) * idle_fidelity(0, 10e-6)
    for one in experiment, saved:
        assert one.check(MANILA).reported_infidelity == pytest.approx(1 - fidelity, rel=1e-3)


def test_delays_add_to_each_other_and_to_the_errors_of_gates():
    circuit = QuantumCircuit(2)
    circuit.delay(4, 1, "us")
    circuit.cx(0, 1)
    circuit.delay(16000, 1)
    check = AmplifiedTomography(circuit, MANILA, (1, 2), num_settings=16).check()
    gate = 1 - 1.25 * MANILA.target["cx"][1, 2].error
    waiting = idle_fidelity(2, 4e-6 + 16000 * MANILA.target.dt)
    assert check.reported_infidelity == pytest.approx(1 - gate * waiting, rel=1e-3)


def test_the_depth_follows_the_lifetimes_where_there_are_any():
    assert deepest(AmplifiedTomography(Delay(1, "us"), MANILA)) == 128
    assert deepest(AmplifiedTomography(Delay(10, "us"), MANILA)) == 16
    assert deepest(AmplifiedTomography(Delay(10, "us"), AerSimulator())) == 256


@pytest.mark.usefixtures("expected_counts")
def test_the_promised_bar_is_that_of_the_run():
    experiment = AmplifiedTomography(Delay(10, "us"), MANILA, seed=1)
    experiment.analysis.set_options(plot=False)
    bar = value_of(experiment.run().block_for_results()).process_fidelity.s
    assert 0.5 < experiment.check().expected_error / bar < 2
