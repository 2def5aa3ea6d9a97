import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, ECRGate, SXGate
from qiskit.quantum_info import Operator, Statevector, SuperOp
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ParallelExperiment
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakePeekskill, FakeTorino

from benchmarks.truths.gate_sets import device_infidelity, superoperator
from qiskit_lowrank_qpt import (
    AmplifiedAnalysis,
    AmplifiedTomography,
    LowRankAnalysis,
    LowRankProcessTomography,
    MaximumLikelihood,
)
from qiskit_lowrank_qpt.amplified.design import as_word
from tests.oracles import ROTATIONS, STATES, asymmetric_circuit, codes, value_of
from tests.statistics import EXPECTED, assert_within_bars


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_each_circuit_is_what_its_metadata_says(num_qubits):
    process = asymmetric_circuit(num_qubits)
    pulse = Operator(SXGate())
    for _ in range(num_qubits - 1):
        pulse = pulse.tensor(SXGate())
    channels = {"gate": SuperOp(process).data, "pulse": SuperOp(pulse).data}
    for circuit in AmplifiedTomography(
        process, seed=1, num_settings=16, max_repetitions=11
    ).circuits():
        record = circuit.metadata["lowrank_qpt"]
        assert len(json.dumps(record)) < 600
        actual = SuperOp(Operator(circuit.remove_final_measurements(inplace=False)))
        assert np.allclose(actual.data, superoperator(as_word(record), channels))


def test_the_ends_prepare_and_measure_their_labels():
    for circuit in AmplifiedTomography(CZGate(), seed=1, max_repetitions=1).circuits():
        if (record := circuit.metadata["lowrank_qpt"])["depth"] == 0:
            state = Statevector.from_label("".join(STATES[one] for one in record["prepare"][::-1]))
            rotation = np.kron(*(ROTATIONS[one] for one in record["measure"][::-1]))
            actual = Statevector(circuit.remove_final_measurements(inplace=False))
            assert np.allclose(actual.probabilities(), state.evolve(rotation).probabilities())


@pytest.mark.parametrize(("kind", "gate"), [(FakeTorino, CZGate()), (FakePeekskill, ECRGate())])
@pytest.mark.usefixtures("expected_counts")
def test_a_gate_of_a_large_device(kind, gate):
    backend = kind()
    couplers = sorted(backend.target[gate.name].items(), key=lambda item: item[1].error)
    qubits = couplers[len(couplers) // 2][0]
    experiment = AmplifiedTomography(gate, backend, qubits, seed=1, num_settings=96)
    truth, depths = device_infidelity(backend, gate.name, qubits), []
    for circuit in experiment._transpiled_circuits():
        record, places = (
            circuit.metadata["lowrank_qpt"],
            {bit: at for at, bit in enumerate(circuit.qubits)},
        )
        items = {(item.name, item.qubits) for item in circuit.data}
        used = {(name, tuple(map(places.get, bits))) for name, bits in items}
        assert all(
            backend.target.instruction_supported(*one) for one in used if one[0] != "barrier"
        )
        assert circuit.count_ops().get(gate.name, 0) == record["depth"] * record["with_gate"]
        depths.append(record["depth"])
    assert 0.4 < max(depths) * truth < 2.5
    found = 1 - value_of(experiment.run(), "process_fidelity")
    assert_within_bars(found, truth, EXPECTED, widest=0.3 * truth / 4)


@pytest.mark.usefixtures("expected_counts")
def test_two_pairs_in_parallel_each_get_their_own():
    model, strengths = noise.NoiseModel(["rz", "sx", "cz"]), {(0, 1): 0.01, (2, 3): 0.03}
    for pair, strength in strengths.items():
        model.add_quantum_error(noise.depolarizing_error(strength, 2), "cz", pair)
    backend = AerSimulator(noise_model=model)
    options = {"seed": 1, "num_settings": 96, "max_repetitions": 32}
    parts = [AmplifiedTomography(CZGate(), backend, pair, **options) for pair in strengths]
    both = ParallelExperiment(parts, backend, flatten_results=False)
    data = both.run(backend_run=True, seed_simulator=1).block_for_results()
    for child, strength in zip(data.child_data(), strengths.values(), strict=True):
        found = 1 - value_of(child, "process_fidelity")
        assert_within_bars(found, 15 / 16 * strength, EXPECTED, widest=0.4 * strength / 4)


def test_a_noisy_stand_in_for_rz_warns():
    model = noise.NoiseModel(["u"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 1), "u")
    experiment = AmplifiedTomography(SXGate(), AerSimulator(noise_model=model), max_repetitions=8)
    assert "noisy-turns" in codes(value_of(experiment.run()))


def with_reset():
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    return circuit


def distant():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    return AmplifiedTomography(circuit, FakeManilaV2(), [0, 3]).cost()


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: AmplifiedTomography(QuantumCircuit(4)), "acts on 4 qubits"),
        (lambda: AmplifiedTomography(with_reset()), "is not unitary"),
        (lambda: AmplifiedTomography(with_reset(), target=np.eye(2)), "circuit is not unitary"),
        (lambda: AmplifiedTomography(SXGate(), target=None), "needs a target"),
        (lambda: AmplifiedTomography(SXGate(), mitigate_readout=False), "always fits the readout"),
        (lambda: AmplifiedTomography(SXGate(), max_repetitions=0), "max_repetitions"),
        (lambda: AmplifiedTomography(SXGate(), max_repetitions=10**9).cost(), "GB of memory"),
        (lambda: AmplifiedAnalysis(method=MaximumLikelihood()), "has one method"),
        (distant, "cannot be repeated"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(ValueError, match=words):
        action()


def test_each_analysis_refuses_the_data_of_the_other():
    amplified = AmplifiedTomography(SXGate(), AerSimulator(), max_repetitions=2)
    plain = LowRankProcessTomography(SXGate(), AerSimulator())
    for experiment, analysis, words in (
        (amplified, LowRankAnalysis(), "own analysis"),
        (plain, AmplifiedAnalysis(), "use LowRankAnalysis"),
    ):
        with pytest.raises(ValueError, match=words):
            experiment.run(analysis=analysis)
        data = analysis.run(experiment.run(analysis=None)).block_for_results()
        assert words in data.analysis_errors()
