"""Faults that people report against tomography tools. Each gets the right answer or a refusal."""

import json
import subprocess
import sys

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter, Qubit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus, Operator, SuperOp, process_fidelity
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentEncoder
from qiskit_experiments.library import ProcessTomography
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke

from qiskit_lowrank_qpt import LowRankAnalysis, LowRankProcessTomography
from tests.oracles import asymmetric_circuit, fidelity, noisy_backend, value_of, with_cx_error
from tests.statistics import EXPECTED, assert_within_bars

READOUT = np.array([[0.98, 0.08], [0.02, 0.92]])
LINE = [[0, 1], [1, 2], [2, 3], [3, 4]]
DAMPING = Kraus([np.diag([1, np.sqrt(0.9)]), np.sqrt(0.1) * np.eye(2, k=1)])


def run(circuit, backend=None, qubits=None, shots=1000, **options):
    backend = backend or AerSimulator()
    experiment = LowRankProcessTomography(circuit, backend, qubits, seed=1, **options)
    experiment.analysis.set_options(plot=False)
    return value_of(experiment.run(shots=shots))


def line_device():
    return GenericBackendV2(5, coupling_map=LINE, seed=1, noise_info=False)


def test_a_process_without_symmetry_keeps_its_qubit_order():
    circuit = asymmetric_circuit(3)
    circuit.t(1)
    rotation = noise.coherent_unitary_error(Operator(asymmetric_circuit(1)).power(0.2).data)
    model = noise.NoiseModel(basis_gates=["u", "cx", "t"])
    model.add_quantum_error(rotation.compose(noise.QuantumError(DAMPING)), "t", [1])
    ran = SuperOp(circuit).compose(rotation.to_quantumchannel(), [1]).compose(DAMPING, [1])
    result = run(circuit, AerSimulator(noise_model=model), shots=2000, num_settings=200)
    assert fidelity(result.channel, ran) > 0.99
    assert abs(result.process_fidelity.n - fidelity(ran, SuperOp(circuit))) < 0.015
    assert result.warnings == ()


def test_one_qubit_of_a_large_device_is_all_that_is_simulated():
    result = run(asymmetric_circuit(1), FakeSherbrooke(), [100])
    assert result.channel.dim == 2
    assert result.process_fidelity.n > 0.97


def test_a_transpiled_circuit_is_taken_with_its_layout():
    circuit, backend = asymmetric_circuit(2), line_device()
    routed = transpile(circuit, backend, initial_layout=[3, 1], seed_transpiler=1)
    result = run(routed, backend)
    assert fidelity(result.target, SuperOp(circuit)) == pytest.approx(1, abs=1e-6)
    assert fidelity(result.channel, SuperOp(circuit)) > 0.995
    with pytest.raises(ValueError, match="already transpiled"):
        LowRankProcessTomography(routed, backend, [0, 1])
    with pytest.raises(ValueError, match="GB of memory"):
        LowRankProcessTomography(QuantumCircuit(127))


@pytest.mark.parametrize("form", ["unused register", "our name", "measured", "loose bits"])
def test_classical_bits_and_registers_do_not_matter(form):
    bits = {
        "unused register": (QuantumRegister(2), ClassicalRegister(3)),
        "our name": (QuantumRegister(2), ClassicalRegister(2, "tomography")),
        "measured": (QuantumRegister(2),),
        "loose bits": ([Qubit(), Qubit(), Clbit()],),
    }
    circuit = QuantumCircuit(*bits[form])
    if circuit.clbits and form != "unused register":
        circuit.x(0)
        circuit.x(0)
    circuit.compose(asymmetric_circuit(2), inplace=True)
    if form == "measured":
        circuit.measure_all()
    assert fidelity(run(circuit).channel, SuperOp(asymmetric_circuit(2))) > 0.995


@pytest.mark.parametrize("clbits", [ClassicalRegister(2, "tomography"), [Clbit(), Clbit()]])
def test_mid_circuit_measurement_and_reset_with_mitigation(clbits):
    circuit = QuantumCircuit(QuantumRegister(2), clbits).compose(asymmetric_circuit(2))
    circuit.measure(0, 1)
    circuit.reset(1)
    circuit.cx(0, 1)
    dephasing = Kraus([np.diag([1, 0]), np.diag([0, 1])])
    reset = Kraus([np.diag([1, 0]), np.eye(2, k=1)])
    ran = SuperOp(asymmetric_circuit(2)).compose(dephasing, [0]).compose(reset, [1])
    ran = ran.compose(Operator(np.eye(4)[[0, 3, 2, 1]]))
    result = run(circuit, noisy_backend(Kraus(np.eye(4)), READOUT), shots=500)
    assert result.mitigated
    assert fidelity(result.target, ran) == pytest.approx(1, abs=1e-6)
    assert fidelity(result.channel, ran) > 0.96


def test_feed_forward_runs_with_a_given_target():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    reset = Kraus([np.diag([1, 0]), np.eye(2, k=1)])
    assert run(circuit, target=reset).process_fidelity.n > 0.98


@pytest.mark.usefixtures("expected_counts")
def test_identity_gates_and_delays_decay():
    model = noise.NoiseModel(basis_gates=["u", "id"])
    model.add_all_qubit_quantum_error(noise.QuantumError(DAMPING), "id")
    idle = QuantumCircuit(1)
    idle.id([0, 0])
    experiment = LowRankProcessTomography(idle, AerSimulator(noise_model=model), seed=1)
    experiment.set_transpile_options(optimization_level=3)
    assert fidelity(value_of(experiment.run()).channel, DAMPING.power(2)) > 0.995

    backend, delayed = FakeManilaV2(), QuantumCircuit(1)
    delayed.delay(180_000, 0)
    qubit = backend.qubit_properties(2)
    decay = noise.thermal_relaxation_error(qubit.t1, qubit.t2, 180_000 * backend.dt)
    estimate = run(delayed, backend, [2], shots=4000).process_fidelity
    assert abs(estimate.n - process_fidelity(decay.to_quantumchannel())) < 0.02 < 1 - estimate.n


def test_swaps_and_cancelling_gates_stay():
    circuit = QuantumCircuit(2)
    circuit.cx([0, 0], [1, 1])
    assert fidelity(run(circuit, noisy_backend()).channel, with_cx_error(circuit)) > 0.98
    circuit.swap(0, 1)
    experiment = LowRankProcessTomography(circuit, line_device())
    experiment.set_transpile_options(optimization_level=3)
    counts = {built.count_ops().get("cx", 0) for built in experiment._transpiled_circuits()}
    assert counts == {0, 5}


def test_readout_is_calibrated_where_routing_leaves_the_qubits():
    model = noise.NoiseModel()
    for qubit, flip in enumerate([0.02, 0.15, 0.25, 0.08]):
        model.add_readout_error([[1 - flip, flip], [flip, 1 - flip]], [qubit])
    experiment = LowRankProcessTomography(asymmetric_circuit(2), line_device(), [0, 3], seed=1)
    data = experiment.run(noise_model=model, shots=4000)
    assert experiment.spare_qubits() == data.metadata["spare_qubits"] == [1, 2]
    assert value_of(data).process_fidelity.n > 0.97
    assert data.data(0)["metadata"]["lowrank_qpt"]["qubits"] != [0, 3]


def test_synthesis_borrows_no_qubit_as_a_clean_ancilla():
    circuit = QuantumCircuit(5)
    circuit.mcx([0, 1, 2], 3)
    circuit.h(4)
    backend = AerSimulator(noise_model=noise.NoiseModel(basis_gates=["cx", "rz", "sx"]))
    experiment = LowRankProcessTomography(circuit, backend, num_settings=1, mitigate_readout=False)
    (built,) = experiment._transpiled_circuits()
    first, last = (at for at, item in enumerate(built.data) if item.name == "barrier")
    assert Operator(QuantumCircuit.from_instructions(built.data[first:last])).equiv(circuit)


def test_padding_does_not_make_a_final_measurement_part_of_the_process():
    circuit = asymmetric_circuit(2)
    circuit.measure_all()
    circuit.delay(160, 0)
    assert fidelity(run(circuit).channel, SuperOp(asymmetric_circuit(2))) > 0.995


def test_unbound_parameters_are_refused_at_once():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(ValueError, match=r"unbound parameters \(angle\)"):
        LowRankProcessTomography(circuit, target=None)


def test_some_qubits_get_the_right_automatic_target():
    circuit, ends = asymmetric_circuit(3), {"preparation_indices": [1], "measurement_indices": [2]}
    result = run(circuit, shots=4000, **ends)
    assert fidelity(result.channel, result.target) > 0.99
    both = {"preparation_indices": [0, 1], "measurement_indices": [0, 1]}
    stock = ProcessTomography(circuit, **both).analysis.options.target
    assert fidelity(run(circuit, **both).target, stock) == pytest.approx(1, abs=1e-6)
    with pytest.raises(ValueError, match="equal input and output"):
        LowRankProcessTomography(circuit, preparation_indices=[0], measurement_indices=[0, 1])


def test_twenty_shots_with_unseen_outcomes_give_a_physical_answer():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    result = run(circuit, shots=20)
    assert (result.data.counts == 0).any()
    assert SuperOp(result.channel).is_cptp()
    assert 0.97 < result.process_fidelity.n <= 1


def test_missing_settings_give_the_right_answer_or_a_warning():
    stock = ProcessTomography(asymmetric_circuit(2), AerSimulator())
    every = [(list(p), list(m)) for p, m in stock._basis_indices()]

    def analyse(indices):
        stock.set_experiment_options(basis_indices=indices)
        data = stock.run(analysis=None, backend_run=True, seed_simulator=1).block_for_results()
        return value_of(LowRankAnalysis(seed=1, plot=False).run(data))

    assert analyse(every[:72]).warnings[0].code == "degenerate-settings"
    sampled = analyse([every[row] for row in np.random.default_rng(1).permutation(144)[:72]])
    assert sampled.process_fidelity.n > 0.98
    assert sampled.warnings == ()


def test_saved_data_is_analysed_in_a_new_process(tmp_path):
    experiment = LowRankProcessTomography(asymmetric_circuit(2), noisy_backend(), seed=1)
    data = experiment.run(analysis=None).block_for_results()
    (tmp_path / "run.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    program = """
import json
from qiskit_experiments.framework import ExperimentDecoder
data = json.load(open("run.json"), cls=ExperimentDecoder)
data = data.experiment.analysis.run(data, plot=False).block_for_results()
print(data.analysis_results("process_fidelity", dataframe=True).value.iloc[0].n)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    here = value_of(experiment.analysis.run(data), "process_fidelity")
    assert float(printed) == pytest.approx(here.n, abs=1e-9)


@pytest.mark.usefixtures("expected_counts")
def test_mitigation_changes_the_answer():
    circuit, backend = asymmetric_circuit(2), noisy_backend(readout=READOUT)
    truth = fidelity(with_cx_error(circuit), SuperOp(circuit))
    mitigated, raw = run(circuit, backend), run(circuit, backend, mitigate_readout=False)
    assert (mitigated.mitigated, raw.mitigated) == (True, False)
    assert_within_bars(mitigated.process_fidelity, truth, EXPECTED, widest=0.013)
    assert raw.process_fidelity.n < truth - 0.1
