import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, Statevector, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import CompilationTomography, LowRankAnalysis, RiemannianAnalysis
from qiskit_lowrank_qpt.compilation import dephasing_circuit
from tests.oracles import (
    asymmetric_circuit,
    cx_error,
    fidelity,
    noisy_backend,
    value_of,
    with_cx_error,
)
from tests.statistics import EXPECTED, assert_within_bars

ONE, TWO = asymmetric_circuit(1), asymmetric_circuit(2)
READOUT = [[0.97, 0.06], [0.03, 0.94]]


def run(circuit, backend=None, **options):
    experiment = CompilationTomography(circuit, backend or AerSimulator(), seed=1, **options)
    experiment.analysis.set_options(plot=False)
    return experiment.run()


def through_json(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


def mentions(result, words):
    return any(words in warning for warning in result.warnings)


class Faulty(AerSimulator):
    """Raises ``error`` in place of the job with this number."""

    def run(self, *arguments, **options):
        self.submitted += 1
        if self.submitted == self.failing:
            raise self.error
        return super().run(*arguments, **options)


def faulty(failing, error):
    backend = Faulty()
    backend.submitted, backend.failing, backend.error = 0, failing, error
    return backend


@pytest.mark.usefixtures("expected_counts")
def test_a_hidden_rotation_is_learned_at_the_defaults():
    error = cx_error(angle=0.8, damping=0)
    experiment = CompilationTomography(TWO, noisy_backend(error), seed=1)
    data, truth = experiment.run(), with_cx_error(TWO, error)
    result = value_of(data)
    assert sum(one["shots"] for one in data.data()) <= experiment.cost().shots <= 2e6
    assert fidelity(result.channel, truth) > 0.999
    assert fidelity(value_of(data, "trained"), truth) > 0.999
    assert result.details["costs"][0] > 0.1 > 0.001 > result.details["costs"][-1]
    assert not result.warnings
    other = value_of(LowRankAnalysis(plot=False).run(data))
    assert fidelity(other.channel, truth) > 0.999


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (TWO, {}),
        (TWO, {"order": "inverse"}),
        (TWO, {"probes": "product", "retraction": "exponential", "num_probes": 12}),
        (TWO, {"order": "inverse", "num_kraus": 3, "probes": "product", "num_probes": 12}),
        (TWO, {"order": "inverse", "num_kraus": 2, "num_probes": 12}),
        (ONE, {"order": "inverse", "num_kraus": 2}),
        (ONE, {"gradient": "shift", "num_probes": 8}),
        (ONE, {"gradient": "shift", "num_probes": 8, "order": "inverse"}),
    ],
)
def test_training_from_a_random_start(circuit, options):
    data = run(circuit, target=None, mitigate_readout=False, num_checks=0, **options)
    result = value_of(data)
    assert result.converged
    if circuit is TWO:  # On one qubit, a random start may be near by chance.
        assert result.details["costs"][0] > 0.1
    assert fidelity(result.channel, Operator(circuit)) > 0.99
    assert fidelity(value_of(data, "trained"), Operator(circuit)) > 0.99


@pytest.mark.parametrize("order", ["forward", "inverse"])
def test_every_probe_returns_when_the_operator_is_right(order):
    experiment = CompilationTomography(TWO, order=order, num_probes=4, mitigate_readout=False)
    returns = {True: [], False: []}
    for circuit in experiment.circuits():
        plain = circuit.metadata["lowrank_qpt"]["compilation"]["shift"] == 0
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        returns[plain].append(state.probabilities()[0])
    np.testing.assert_allclose(returns[True], np.ones(4))
    assert max(returns[False]) < 0.99


@pytest.mark.parametrize("num_kraus", [1, "auto"])
@pytest.mark.usefixtures("expected_counts")
def test_the_fidelity_of_a_noisy_process_is_not_the_fits_own(num_kraus):
    error = cx_error(damping=0.2)
    data = run(TWO, noisy_backend(error, READOUT), num_kraus=num_kraus)
    result, truth = value_of(data), with_cx_error(TWO, error)
    value, expected = result.process_fidelity, process_fidelity(truth, Operator(TWO))
    assert_within_bars(value, expected, EXPECTED, widest=0.013)
    assert process_fidelity(value_of(data, "trained"), Operator(TWO)) > expected + 0.08
    assert bool(result.warnings) == (num_kraus == 1)
    assert fidelity(result.channel, truth) > 0.98  # At rank 1, the checks' own fit steps in.


@pytest.mark.usefixtures("expected_counts")
def test_the_inverse_order_measures_the_inverse_circuit_and_says_so():
    other = ONE.copy()
    other.rx(0.7, 0)
    data = run(ONE, order="inverse", inverse=other.inverse())
    result, expected = value_of(data), process_fidelity(Operator(other), Operator(ONE))
    assert fidelity(result.channel, Operator(other)) > 0.999
    assert_within_bars(result.process_fidelity, expected, EXPECTED)
    assert mentions(result, "never ran the process")
    np.testing.assert_allclose(
        result.channel.probabilities(result.data), result.data.values, 0, 0.1
    )
    assert "own analysis" in LowRankAnalysis().run(data).block_for_results().errors()


def test_noisy_trainable_gates_on_a_device_are_noticed():
    device = FakeManilaV2()
    circuit = transpile(TWO, device, initial_layout=[2, 1], optimization_level=0)
    result = value_of(run(circuit, device, max_rounds=3, num_probes=16))
    assert mentions(result, "gates W and K are noisy")
    assert min(result.process_fidelity.n, process_fidelity(result.channel, Operator(TWO))) > 0.94


def test_ancillas_are_placed_on_a_device():
    options = {"order": "inverse", "num_kraus": 2, "physical_qubits": [4], "start": "random"}
    data = run(ONE, FakeManilaV2(), **options)
    assert data.experiment.physical_qubits == (4, 3)
    assert fidelity(value_of(data, "trained"), Operator(ONE)) > 0.99


def test_an_unchecked_fidelity_comes_with_a_warning():
    experiment = CompilationTomography(ONE, seed=1, num_checks=0)
    result = value_of(experiment.run(sampler=StatevectorSampler(seed=1)))
    assert result.fidelity_method == "bootstrap"
    assert mentions(result, "No Pauli settings have checked")


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ConnectionError("no route")])
def test_a_stopped_run_keeps_its_rounds_and_resumes_from_saved_data(error):
    stopped = run(ONE, faulty(2, error), start="random")
    result = value_of(stopped)
    assert len(result.details["costs"]) == 1
    assert not result.converged
    assert mentions(result, "run(resume=data)")
    saved, before = through_json(stopped), stopped.data()
    resumed = saved.experiment.run(AerSimulator(), resume=saved)
    assert resumed.data()[: len(before)] == saved.data()
    assert len(saved.data()) == len(before)
    assert value_of(resumed).details["costs"][0] == result.details["costs"][0]
    assert not value_of(resumed).warnings
    assert fidelity(value_of(resumed, "trained"), Operator(ONE)) > 0.999


def test_a_round_that_partly_failed_is_run_again():
    experiment = CompilationTomography(ONE, faulty(4, ConnectionError("no route")), seed=1)
    experiment.set_experiment_options(max_circuits=20)
    stopped = experiment.run()
    assert len(stopped.data()) == 60
    (result,) = stopped.block_for_results().analysis_results("reconstruction", dataframe=True).value
    assert mentions(result, "no route")
    assert value_of(experiment.run(resume=stopped)).converged


def test_a_failure_before_any_counts_is_raised():
    with pytest.raises(ConnectionError):
        run(ONE, faulty(1, ConnectionError()))


def test_a_spent_budget_warns_and_can_be_raised():
    data = run(ONE, max_rounds=1, start="random")
    assert len(data.data()) == data.experiment.cost().circuits
    assert mentions(value_of(data), "max_rounds")
    more = CompilationTomography(ONE, AerSimulator(), seed=1).run(resume=data)
    assert not value_of(more).warnings
    with pytest.raises(ValueError, match="another circuit"):
        CompilationTomography(ONE.inverse(), AerSimulator()).run(resume=data)


def test_configuration_and_data_survive_saving():
    options = {"order": "inverse", "num_kraus": 2, "inverse": ONE.inverse(), "ancillas": [3]}
    data = run(ONE, **options)
    copy = CompilationTomography.from_config(through_json(data.experiment.config()))
    repeated = copy.run(AerSimulator(), analysis=None)
    assert [one["counts"] for one in repeated.data()] == [one["counts"] for one in data.data()]
    result = value_of(data)
    again = value_of(RiemannianAnalysis(plot=False).run(through_json(data), replace_results=True))
    assert again.channel == result.channel
    assert again.process_fidelity.n == result.process_fidelity.n


def test_too_many_circuits_are_refused_before_anything_runs():
    backend = faulty(0, None)
    with pytest.raises(ValueError, match=r"could take \d+ circuits, and circuit_budget is 20000"):
        run(asymmetric_circuit(3), backend, gradient="shift")
    assert backend.submitted == 0


def with_reset():
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (with_reset(), {"order": "inverse"}, "Use order='forward'"),
        (dephasing_circuit(0.3), {"order": "inverse"}, "Use order='forward'"),
        (ONE, {"order": "inverse", "inverse": TWO}, "inverse acts on 2"),
        (ONE, {"inverse": ONE}, "only by order='inverse'"),
        (ONE, {"order": "backward"}, "order must be"),
        (ONE, {"num_kraus": 5}, "at most 4"),
        (ONE, {"ancillas": [1]}, "a list of 0"),
        (ONE, {"gradient": "spsa"}, "gradient must be"),
        (ONE, {"num_checks": 3}, "num_checks"),
        (ONE, {"max_rounds": 0}, "max_rounds"),
    ],
)
def test_bad_input_is_refused(circuit, options, message):
    with pytest.raises(ValueError, match=message):
        CompilationTomography(circuit, **options)
