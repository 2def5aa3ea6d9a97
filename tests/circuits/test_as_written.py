"""The process runs as it was written, or the result says what ran."""

import json

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate
from qiskit.circuit.classical import expr
from qiskit.circuit.library import RZXGate, iSwapGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentEncoder
from qiskit_experiments.library import ProcessTomography

from qiskit_lowrank_qpt import LowRankAnalysis, LowRankProcessTomography, read_run
from qiskit_lowrank_qpt.circuits.process import as_process
from tests.oracles import asymmetric_circuit, codes, fidelity, noisy_backend, value_of
from tests.statistics import EXPECTED, assert_within_bars


def measured(circuit, backend=None, *arguments, **keywords):
    experiment = LowRankProcessTomography(
        circuit, backend or AerSimulator(), *arguments, seed=1, **keywords
    )
    experiment.analysis.set_options(plot=False)
    return value_of(experiment.run(shots=300))


@pytest.mark.parametrize("follower", ["id", "delay"])
def test_a_measurement_that_anything_follows_dephases(follower):
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    circuit.barrier()
    circuit.id(1) if follower == "id" else circuit.delay(100, 1)
    result = measured(circuit, target=np.eye(4))
    assert_within_bars(result.process_fidelity, 0.5, widest=0.022)
    assert codes(result) == {"outcomes-ignored"}


def test_a_measurement_that_may_have_been_meant_as_final_is_named():
    circuit = QuantumCircuit(2, 2)
    for qubit in 0, 1:
        circuit.h(qubit)
        circuit.measure(qubit, qubit)
    assert codes(measured(circuit)) == {"measurement-kept", "outcomes-ignored"}
    # A transpiler orders gates as it likes, so there the measurements stay final.
    placed = transpile(circuit, GenericBackendV2(2, seed=1), seed_transpiler=1)
    assert as_process(placed).ideal().rank == 1


def wrapped(gate):
    inner = QuantumCircuit(2)
    inner.h(0)
    inner.append(gate, [1, 0])
    return inner.to_gate()


@pytest.mark.parametrize(
    ("gate", "name"),
    [(iSwapGate(), "iswap"), (RZXGate(0.7, label="cr"), "cr"), (wrapped(iSwapGate()), "iswap")],
)
@pytest.mark.usefixtures("expected_counts")
def test_a_gate_keeps_the_noise_that_aer_has_for_it(gate, name):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), name)
    result = measured(gate, AerSimulator(noise_model=model))
    assert_within_bars(result.process_fidelity, 0.90625, EXPECTED, widest=0.022)
    assert not result.warnings


@pytest.mark.parametrize("gate", [iSwapGate(), Gate("drive", 2, [])])
def test_a_device_gate_on_a_pair_that_lacks_it_is_named(gate):
    if gate.name == "drive":
        gate.definition = asymmetric_circuit(2)
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], noise_info=False)
    backend.target.add_instruction(gate, {(0, 1): None})
    (circuit, *_) = LowRankProcessTomography(gate, backend, (0, 1))._transpiled_circuits()
    assert "warnings" not in circuit.metadata["lowrank_qpt"]
    result = measured(gate, backend, (1, 2))
    assert codes(result) == {"gate-replaced"}
    assert " cx" in result.compiled_as
    assert result.compiled_as in result.summary()


def test_classical_control_has_an_automatic_target():
    reset = QuantumCircuit(1, 1)
    reset.measure(0, 0)
    with reset.if_test((0, 1)):
        reset.x(0)
    assert (
        fidelity(as_process(reset).ideal(), np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]]))
        > 1 - 1e-9
    )
    assert_within_bars(measured(reset).process_fidelity, 1, widest=0.022)


def test_teleportation_with_every_kind_of_control_is_its_gate():
    bits, gate = ClassicalRegister(2), asymmetric_circuit(1)
    circuit = QuantumCircuit(QuantumRegister(3), bits)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.switch(bits) as case:
        with case(2, 3):
            circuit.x(2)
        with case(case.DEFAULT):
            circuit.id(2)
    with circuit.if_test(expr.equal(expr.bit_and(bits, 1), 0)) as otherwise:
        circuit.id(2)
    with otherwise:
        circuit.z(2)
    with circuit.while_loop(expr.logic_not(bits[0])):
        circuit.h(0)
        circuit.measure(0, 0)
    with circuit.for_loop(range(2)):
        circuit.compose(gate, [2], inplace=True)
    ideal = as_process(circuit, None, [0], [2]).ideal()
    assert fidelity(ideal, Operator(gate).power(2)) > 1 - 1e-9


@pytest.mark.parametrize("bits", [True, [1]])
def test_conditional_outcomes_of_stock_data_are_named(bits, tmp_path):
    circuit = QuantumCircuit(1, 2)
    circuit.h(0)
    circuit.measure(0, 1)
    circuit.s(0)
    stock = ProcessTomography(circuit, AerSimulator(), conditional_circuit_clbits=bits)
    data = stock.run(shots=100, analysis=None, backend_run=True).block_for_results()
    (tmp_path / "stock.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    assert read_run(tmp_path / "stock.json").data.num_outcomes == (4 if bits is True else 2)
    assert "conditions-merged" in codes(value_of(LowRankAnalysis(plot=False).run(data)))


@pytest.mark.usefixtures("expected_counts")
def test_an_analysis_can_calibrate_a_full_matrix():
    backend = noisy_backend(readout=[[0.97, 0.06], [0.03, 0.94]])
    data = LowRankProcessTomography(asymmetric_circuit(2), backend, seed=1).run(analysis=None)
    local, whole = (
        value_of(LowRankAnalysis(readout=one, plot=False).run(data.block_for_results().copy()))
        for one in ("auto", "correlated")
    )
    assert (local.readout.matrices.shape, whole.readout.matrices.shape) == ((2, 2, 2), (1, 4, 4))
    assert_within_bars(whole.process_fidelity, local.process_fidelity.n, EXPECTED, widest=0.022)
