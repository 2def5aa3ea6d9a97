import json

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import Instruction
from qiskit.quantum_info import DensityMatrix, Kraus, SuperOp, random_statevector, state_fidelity
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeManilaV2, FakeQuitoV2
from uncertainties import ufloat

from benchmarks.accuracy.bench_instrument import stock_counts, stock_maps
from benchmarks.truths import instruments
from qiskit_lowrank_qpt import (
    InstrumentAnalysis,
    InstrumentTomography,
    LowRankAnalysis,
    LowRankChannel,
    LowRankProcessTomography,
    ProcessData,
    lowrank_fitter,
    read_counts,
    read_run,
    reconstruct,
)
from qiskit_lowrank_qpt.cli.main import main
from qiskit_lowrank_qpt.inference import non_unitary
from tests.ibm_server import Server
from tests.oracles import codes, exact_probabilities, haar_kraus, value_of
from tests.statistics import assert_within_bars


def misreading():
    model = noise.NoiseModel()
    model.add_all_qubit_readout_error([[0.98, 0.02], [0.05, 0.95]])
    return AerSimulator(noise_model=model)


def measurement():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    return circuit


def test_a_last_measurement_is_the_process_and_its_errors_are_seen():
    experiment = InstrumentTomography(measurement(), misreading(), seed=1)
    text = json.dumps(experiment.config(), cls=ExperimentEncoder)
    again = json.loads(text, cls=ExperimentDecoder).experiment()
    assert again.circuits() == experiment.circuits()
    result = value_of(data := experiment.run())
    assert_within_bars(result.assignment[1][0], 0.02)
    assert_within_bars(result.assignment[0][1], 0.05)
    assert_within_bars(result.process_fidelity, (0.98**0.5 + 0.95**0.5) ** 2 / 4)
    assert_within_bars(result.flips[0][1], 0)
    merged = value_of(LowRankAnalysis(plot=False).run(data))
    assert "outcomes-ignored" in codes(merged)


def test_other_experiments_point_here():
    circuit = measurement()
    with pytest.raises(ValueError, match="use InstrumentTomography"):
        LowRankProcessTomography(circuit)
    circuit.id(0)
    experiment = LowRankProcessTomography(circuit, misreading(), seed=1)
    assert "outcomes-ignored" in codes(experiment.check())
    assert "use InstrumentTomography" in " ".join(value_of(experiment.run()).warnings)


def test_limits_are_refused_before_anything_runs():
    circuit = QuantumCircuit(2, 4)
    circuit.measure([0, 1, 0, 1], range(4))
    with pytest.raises(ValueError, match="may record 3 bits, and this one records 4"):
        InstrumentTomography(circuit)
    with pytest.raises(ValueError, match="1 to 4 qubits"):
        InstrumentTomography(QuantumCircuit(5))
    circuit = measurement()
    circuit.measure(0, 0)
    assert "outcome-overwritten" in codes(InstrumentTomography(circuit, misreading()).check())


def test_the_check_takes_a_readout_error_as_it_is_reported():
    backend = FakeManilaV2()
    check = InstrumentTomography(measurement(), backend, [2]).check()
    assert check.reported_infidelity == pytest.approx(backend.target["measure"][2,].error)
    assert "gate and readout errors" in check.summary()


def test_a_fake_device_runs_every_circuit_whichever_comes_first():
    """Aer lost the sx of later circuits, where the first one went on after its measurement."""
    experiments = (
        InstrumentTomography(measurement(), FakeQuitoV2(), [0], seed=seed) for seed in range(50)
    )
    names = ((one, [item.name for item in one.circuits()[0]]) for one in experiments)
    experiment = next(one for one, first in names if first[-3:] == ["barrier", "u", "measure"])
    experiment.analysis.set_options(plot=False)
    result = value_of(experiment.run())
    assert not result.warnings
    assert_within_bars(result.flips[0][1], 0, widest=0.01)


def test_three_qubits_take_a_fifth_of_qiskits_circuits():
    assert instruments.parity_check(with_ancilla=True).experiment().cost().circuits <= 12**3 / 5


def own_instructions():
    """Record NOT qubit 1 in the first bit that is used, and qubit 0, which is then reset."""
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(2, "a"), ClassicalRegister(1))
    circuit.x(1)
    circuit.append(MidCircuitMeasure(), [1], [1])
    circuit.append(MidCircuitMeasure(), [0], [2])
    circuit.append(Instruction("reset_2", 1, 0, []), [0])
    with circuit.if_test((circuit.clbits[2], 1)):
        circuit.x(1)
    return circuit


def test_a_devices_own_instructions_run_as_written_through_ibms_client():
    server = Server(kind=FakeBoston)
    experiment = InstrumentTomography(own_instructions(), server.device, (4, 3), seed=1)
    experiment.analysis.set_options(plot=False)
    result = value_of(experiment.run(shots=20))
    target, ran = FakeBoston().target, server.circuits("job0")
    for circuit in ran:
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(bit).index for bit in item.qubits)
            assert item.name in ("barrier", "if_else") or target.instruction_supported(
                item.name, qubits
            )
    assert {(one.count_ops().get("measure_2"), one.count_ops().get("reset_2")) for one in ran} == {
        (None, None),
        (2, 1),
    }
    rows = zip(result.data.merged.preparations, result.data.by_outcome.sum(axis=2), strict=True)
    certain = [(labels == "Z-", counts) for labels, counts in rows if set(labels) <= {"Z+", "Z-"}]
    assert certain
    assert all(counts[2 * ones[0] + 1 - ones[1]] == 20 for ones, counts in certain)
    assert_within_bars(result.process_fidelity, 1)
    assert "Device qubit 4 left in 1" in result.summary()
    assert "simulated-as-standard" not in codes(result)


def test_a_fake_device_says_that_it_simulates_the_standard_measurement():
    circuit = QuantumCircuit(1, 1)
    circuit.append(MidCircuitMeasure(), [0], [0])
    backend = FakeBoston()
    backend.run = AerSimulator().run  # Its own noise model takes seconds to build.
    result = value_of(InstrumentTomography(circuit, backend, [3], seed=1).run(shots=50))
    assert "simulated-as-standard" in codes(result)
    assert result.assignment[0][1].n < 0.02


def test_qiskits_conditional_data_is_an_instrument(tmp_path):
    case = instruments.parity_check()
    data = stock_counts(case, 1, shots=10**7)
    result = value_of(InstrumentAnalysis(plot=False).run(data))
    for key, one in instruments.reported(result).items():
        assert one.n == pytest.approx(case.truths[key], abs=1e-3)
    assert case.distance(stock_maps(data, lowrank_fitter)) < 0.02
    (tmp_path / "stock.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    assert read_run(tmp_path / "stock.json").data == result.data


@pytest.mark.parametrize("layout", ["long", "wide", "per bit", "probabilities"])
def test_tables_with_mid_circuit_outcomes(tmp_path, layout):
    counts = np.random.default_rng(1).multinomial(1000, np.full(8, 1 / 8), 2).reshape(2, 4, 2)
    counts[0, 0] += counts[0, 2]
    counts[0, 2] = 0
    lines = {
        "long": ["prep,meas,mid-circuit outcome,outcome,counts"],
        "wide": ["prep,meas,mid,count_0,count_1"],
        "per bit": ["prep,meas,mcm_0,mcm_1,shots,count_0,count_1"],
        "probabilities": ["prep,meas,recorded,shots,p_0,p_1"],
    }[layout]
    for setting, table in zip(("Z-,X", "Y+,Z"), counts, strict=True):
        for outcome, (zero, one) in enumerate(table):
            bits = f"{outcome:02b}"[::-1]
            lines += {
                "long": [f"{setting},{bits},0,{zero}", f"{setting},{bits},1,{one}"],
                "wide": [f"{setting},{bits},{zero},{one}"],
                "per bit": [f"{setting},{bits[0]},{bits[1]},1000,{zero},{one}"],
                "probabilities": [f"{setting},{bits},1000,{zero / 1000},{one / 1000}"],
            }[layout] * bool(zero)
    (path := tmp_path / "counts.csv").write_text("\n".join(lines))
    assert np.array_equal(read_counts(path, bit_order="q0-left").by_outcome, counts)
    if layout == "per bit":
        path.write_text("\n".join(line for line in lines if ",1,0," not in line))
        with pytest.warns(UserWarning, match="not to the stated 1000"):
            read_counts(path)
    else:
        with pytest.raises(ValueError, match="does not state its bit order"):
            read_counts(path)


def test_the_command_runs_and_refits(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.qasm").write_text(qasm3.dumps(measurement()))
    assert main(["run", "m.qasm", "--experiment", "instrument", "--shots", "200"]) == 0
    first = capsys.readouterr().out
    assert "1 read as 0" in first
    assert main(["fit", "m.counts.json", "--target", "measure"]) == 0
    assert capsys.readouterr().out == first


def exact_result(channel, target):
    labels = [[state] for state in instruments.STATES for _ in "XYZ"], [[one] for one in "XYZ"] * 6
    counts = np.round(10**5 * exact_probabilities(channel, *labels))
    return reconstruct(ProcessData.from_labels(*labels, counts), target=target, seed=1)


def test_a_reset_is_scored_without_the_formula_for_a_gate():
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    failing = Kraus(circuit).compose(noise.pauli_error([("X", 0.03), ("I", 0.97)]))
    result = exact_result(failing, circuit)
    assert result.average_gate_fidelity.n == pytest.approx(0.97, abs=2e-4)
    assert result.reset_errors[0].n == pytest.approx(0.03, abs=2e-4)
    assert "Qubit 0 left in 1" in result.summary()
    assert LowRankProcessTomography(circuit, misreading()).check().expected_error is None


def test_the_average_fidelity_to_any_channel_is_that_of_the_outputs():
    channel, target = (Kraus(list(haar_kraus(2, 2, seed))) for seed in (1, 2))
    rng = np.random.default_rng(1)
    states = (random_statevector(2, rng).to_operator().data for _ in range(1500))
    fidelities = [state_fidelity(channel._evolve(one), target._evolve(one)) for one in states]
    average = exact_result(channel, target).average_gate_fidelity
    assert_within_bars(average + np.std(fidelities) / 1500**0.5 * ufloat(0, 1), np.mean(fidelities))


def test_populations_belong_to_their_qubits():
    channel = LowRankChannel(haar_kraus(4, 2, 1), 0.1)
    output = DensityMatrix(np.eye(4) / 4).evolve(SuperOp(channel))
    ones = [output.probabilities([qubit])[1] for qubit in (0, 1)]
    assert non_unitary.excited_populations(channel) == pytest.approx(ones)


@pytest.mark.parametrize("dim", [2, 8])
def test_the_fidelity_of_outputs_that_are_partly_white(dim):
    channel, target = (LowRankChannel(haar_kraus(dim, 2, seed), 0.1 * seed) for seed in (1, 2))
    state = random_statevector(dim, 1)
    outputs = (DensityMatrix(state).evolve(SuperOp(one)) for one in (channel, target))
    found = non_unitary._fidelities(channel, target, state.data[None])
    assert found == pytest.approx([state_fidelity(*outputs)])
