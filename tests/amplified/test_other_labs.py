"""Other labs' files and circuits."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import CZGate, RXGate, RZGate, SXGate, UnitaryGate
from qiskit.quantum_info import Operator, Statevector, SuperOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_experiments.library import StandardRB

from benchmarks.accuracy.bench_sequences import interleaved_run, tilted_pulses
from benchmarks.truths.sequence_designs import CZ, benchmarking, error_of, expected_counts
from qiskit_lowrank_qpt import load, read_counts, save
from qiskit_lowrank_qpt.amplified import SequenceData, read_sequences, reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.data import tally
from qiskit_lowrank_qpt.amplified.folder import read_folder
from qiskit_lowrank_qpt.amplified.gates import Targets
from qiskit_lowrank_qpt.amplified.repeats import with_powers
from qiskit_lowrank_qpt.cli.main import main
from qiskit_lowrank_qpt.files.kinds import Kind, text_kind
from qiskit_lowrank_qpt.files.processes import read_circuit
from tests.expected import Noiseless
from tests.oracles import codes, measured_file
from tests.statistics import EXPECTED, assert_within_bars, fidelity_in

HEADER = "## Columns = 0 count, 1 count\n"


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="data.txt"):
        Path(name).write_text(text)
        return name

    return write


@pytest.mark.parametrize(
    ("text", "ignored"),
    [
        ("## Columns = plus count, count total\nGx 47.0 100 0 0", "2 without a name"),
        ("## Columns = plus count, count total, ti, tf\nGx 47.0 100 3.5 12:01", "'ti', 'tf'"),
        ("## Columns = time, 0 count, 1 count\nGx 1.5 53 47", "'time'"),
    ],
)
def test_further_columns_are_left_out_with_a_note(written, text, ignored):
    with pytest.warns(UserWarning, match=ignored):
        assert read_sequences(written(text)).counts.tolist() == [[53, 47]]


def test_further_numbers_that_may_be_outcomes_are_refused(written):
    with pytest.raises(ValueError, match="4 numbers for 2 columns"):
        read_sequences(written(HEADER + "Gx 10 20 30 40"))
    with pytest.raises(ValueError, match="is not like '0 count'"):
        read_sequences(written("## Columns = 0 count, 1 count, leaked\nGx 10 20 30"))


def test_an_option_names_the_columns_of_a_file_without_a_header(written, capsys):
    path = written("{} 1 100\nGx 47 100\nGxGx 98 100\n(Gx)^4 3 100\n")
    assert read_sequences(path, columns="plus count, count total").counts[1].tolist() == [53, 47]
    assert main(["fit", path]) == 2
    assert "--columns" in capsys.readouterr().err
    assert main(["fit", path, "--columns", "1 count, count total"]) == 0


@pytest.mark.parametrize(
    "text",
    [
        "## Outcomes = 0, 1\n{}@(0)  0:990  1:10\nGx:0@(0) 0:5 1:4\n",
        "{}@(0)  0:990  1:10\nGx:0@(0) 0:5 1:4\n",
        "{}\ntimes: 0 1\noutcomes: 0 1\nrepetitions: 990 10\n\nGx\ntimes: 0 1\noutcomes: 0 1\n"
        "repetitions: 5 4\n",
        "# A remark, with commas, that goes on.\n" * 400 + "{} 0:990 1:10\nGx 0:5 1:4\n",
    ],
    ids=["outcomes", "like JSON", "time stamps", "long comments"],
)
def test_the_command_and_the_functions_read_the_same(written, capsys, text):
    path = written(text)
    assert read_sequences(path).counts.tolist() == [[990, 10], [5, 4]]
    assert read_counts(path) == read_sequences(path)
    assert main(["fit", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["total_shots"] == 1009


@pytest.mark.parametrize("title", ["Gate tomography", "Gx gate, day 2", "# Columns as below"])
def test_a_title_does_not_make_a_table_a_file_of_sequences(title):
    assert text_kind(f"{title}\nprep,meas,count_0,count_1\nZ+,Z,1,2\n") is Kind.TABLE


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (HEADER + "Gx 9.830 170", "between thousands"),
        ("Gx 0:5.000 1:5.000", "between thousands"),
        (HEADER + "Gx#x 1 2", "must number its repeat"),
        ("Gx:Q9 00:1\nGx:Q10 00:2", "which of Q9 and Q10"),
        ("Gx:T2 00:1\nGx:T11 00:2", "which of T2 and T11"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(written, line, cause):
    with pytest.raises(ValueError, match=cause):
        read_sequences(written(line))


def test_repeat_tags_spaces_and_decimals_are_read(written):
    tagged = read_sequences(written(HEADER + "Gxpi2:0#1@(0) 1 2 # a remark\nGxpi2:0#12 3 4"))
    assert (tagged.sequences, tagged.counts[1, 0]) == ((("Gxpi2:0",),) * 2, 3)
    assert read_sequences(written("Gx:1@(1, 0) 01:7\nGx:0@( 1 , 0 ) 00:7")).qubits == ("1", "0")
    assert read_sequences(written(HEADER + "Gx 983.125 16.875")).counts[0, 1] == 16.875


def turned_pulses(name, gate, error_on_turn=False):
    """Return a noisy pulse between rotations by 48 angles, and the infidelity of the noise."""
    rng = np.random.default_rng(1)
    error, (infidelity, _) = error_of({"X": 0.02}, 0.001, rng)
    angles = rng.uniform(-3, 3, 48).round(4)
    turns = {f"{name};{angle}:0": SuperOp(gate(angle)) for angle in angles}
    channels = {k: (one.compose(error) if error_on_turn else one).data for k, one in turns.items()}
    pulse = SuperOp(RXGate(np.pi / 2))
    channels["Gxpi2:0"] = (pulse if error_on_turn else pulse.compose(error)).data
    words = [
        (*rng.choice(list(channels), 2), ((turn, "Gxpi2:0"), 2**power), "Gxpi2:0")
        for turn in turns
        for power in (0, 3, 6)
    ]
    return expected_counts(words, channels, 10**4, rng), infidelity


def test_a_z_rotation_with_an_angle_is_exact(tmp_path):
    data, infidelity = turned_pulses("Gzr", RZGate)
    result = reconstruct_gate_set(data)
    assert list(result.gates) == ["Gxpi2:0"]
    assert_within_bars(1 - result.gates["Gxpi2:0"].process_fidelity, infidelity, 0.5)
    assert re.search("Taken as exact +Gzr\n", result.summary())
    assert len(result.summary().partition("\n\n")[0].splitlines()) < 7
    save(result, tmp_path / "saved.json")
    assert reconstruct_gate_set(load(tmp_path / "saved.json").data).summary() == result.summary()


def test_a_rotation_of_many_angles_has_one_error():
    data, infidelity = turned_pulses("Gturn", lambda angle: RZGate(angle), error_on_turn=True)
    result = reconstruct_gate_set(data, {"Gturn": RZGate}, exact=["Gxpi2"])
    assert list(result.gates) == ["Gturn:0"]
    assert_within_bars(1 - result.gates["Gturn:0"].process_fidelity, infidelity, 0.5)
    assert re.search("One error for all angles +Gturn:0\n", result.summary())
    with pytest.raises(ValueError, match="exact names Gzpi, which no sequence holds"):
        reconstruct_gate_set(data, {"Gturn": RZGate}, exact=["Gzpi"])


def test_an_exact_gate_leaves_its_layer():
    data = SequenceData([("[Gxpi2:0Gzr;0.5:1]",)] * 2, [[5, 5, 0, 0]] * 2)
    result = reconstruct_gate_set(data)
    assert result.data.sequences[0] == ("Gzr;0.5:1", "Gxpi2:0")


@pytest.mark.parametrize("name", ["Gfoo{}", "[Gxpi2:0Gfoo{}:1]"])
def test_too_many_gates_are_refused_at_once(name):
    labels = [name.format(at) for at in range(500)]
    with pytest.raises(ValueError, match="500 different gates and layers, and the limit is 100"):
        reconstruct_gate_set(SequenceData([(one,) for one in labels], np.ones((500, 4))))


def test_axes_that_are_not_perpendicular_are_named():
    result = reconstruct_gate_set(tilted_pulses(0.03, np.random.default_rng(1)))
    assert_within_bars(result.axis_errors["Gxpi2", "Gypi2"], 0.03, 0.5)
    assert re.search(r"Gxpi2 and Gypi2 are 0\.0\d+ \+/- 0\.00\d+ rad too far", result.summary())


def test_the_mean_error_counts_each_gate_as_it_was_used():
    data, truth = benchmarking(Noiseless(1), samples=3)
    result, uses = reconstruct_gate_set(data), data.uses()
    pulses = [label for label in uses if label != CZ]
    share = sum(uses[one].sum() * (1 - result.gates[one].process_fidelity.n) for one in pulses)
    assert share / uses[CZ].sum() > 0.0001
    own = 1 - result.gates[CZ].process_fidelity.n
    assert result.mean_error.n == pytest.approx(
        own + share / uses[CZ].sum(), abs=0.3 * share / uses[CZ].sum()
    )
    assert_within_bars(result.mean_error, truth[CZ][0] + share / uses[CZ].sum(), EXPECTED)


def test_measured_axes_are_not_perpendicular():
    result = reconstruct_gate_set(read_sequences(measured_file("rigetti-1q/dataset.txt")))
    assert_within_bars(*result.axis_errors.values(), 0.067, 2)


def unrolled(word):
    return [
        one
        for step in word
        for one in ([step] if isinstance(step, str) else unrolled(step[0]) * step[1])
    ]


def test_repeated_blocks_become_powers():
    rng = np.random.default_rng(1)
    block = [*"ab" * 20, "c"]
    for word in [*"xy", *block * 50, *"ab", *"z" * 100], rng.choice(list("ab"), 3000).tolist():
        assert unrolled(with_powers(word)) == word
    assert with_powers(block * 50) == ((((("a", "b"), 20), "c"), 50),)


def test_a_power_stands_for_32_steps_or_more():
    assert with_powers([*"x", *"abcd" * 8]) == ("x", (tuple("abcd"), 8))
    assert with_powers(word := [*"vwxyz", *"abcd" * 7]) == tuple(word)


def test_circuits_become_the_sequences_that_they_are():
    circuit = QuantumCircuit(6, 3)
    circuit.reset(5)
    for _ in range(40):
        circuit.rz(0.3, 5)
        circuit.sx(5)
        circuit.rz(1.1, 2)
        circuit.ecr(5, 2)
        circuit.rx(0.4, 2)
        circuit.append(UnitaryGate(random_unitary(4, seed=1), label="mine"), [5, 2])
        circuit.barrier()
    circuit.delay(100, 2)
    state = Statevector(
        circuit.copy_empty_like().compose(
            QuantumCircuit.from_instructions(circuit.data[1:], qubits=circuit.qubits)
        )
    )
    circuit.measure([5, 2], [0, 2])
    data = SequenceData.from_circuits([circuit], [{"001": 3, "1 10": 4}])
    assert data.counts.tolist() == [[0, 4, 3, 0]]
    assert list(data.uses()) == ["delay;100dt:2", "sx:5", "ecr:5:2", "rx;0.4:2", "mine:5:2"]
    assert len(data.sequences[0]) < 8
    targets, own = Targets(data, None), Statevector.from_label("00")
    for label in unrolled(data.sequences[0]):
        angles = label.split(";")[1:]
        is_turn = label.startswith("rz;")
        own = own.evolve(
            Operator(RZGate(float(angles[1]))).tensor(RZGate(float(angles[0])))
            if is_turn
            else Operator(targets.of(label))
        )
    assert np.allclose(own.probabilities(), state.probabilities([2, 5]))


def test_circuits_that_are_no_sequences_are_refused():
    circuit = QuantumCircuit(2, 2)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    with pytest.raises(ValueError, match=r"circuits\[0\]: it must measure each"):
        SequenceData.from_circuits([circuit], [{"00": 1}])
    circuit.measure(1, 1)
    with pytest.raises(ValueError, match="has 2 classical bit"):
        SequenceData.from_circuits([circuit], [{"000": 1}])
    circuit.x(0)
    with pytest.raises(ValueError, match="before its end"):
        SequenceData.from_circuits([circuit], [{"00": 1}])


def test_qiskits_benchmarking_data_gives_the_gate():
    data, truths = interleaved_run(1, [1, 4, 16, 32], 3)
    sequences = SequenceData.from_circuits(data)
    assert SequenceData.from_circuits(data.experiment.circuits(), data).counts.shape == (24, 4)
    result = reconstruct_gate_set(sequences)
    assert result.gates.keys() == truths.keys()
    assert_within_bars(1 - result.gates["cz:0:1"].process_fidelity, truths["cz:0:1"])
    totals = {label: uses.sum() for label, uses in sequences.uses().items()}
    mean = sum(totals[label] * truth for label, truth in truths.items()) / totals["cz:0:1"]
    assert_within_bars(result.mean_error, mean)
    assert not codes(result) & {"ladder-too-short", "gates-opened"}


def test_random_circuits_that_cannot_be_made_again_are_refused():
    experiment = StandardRB([0], [1, 2], AerSimulator(basis_gates=["rz", "sx"]), num_samples=1)
    data = experiment.run(analysis=None, backend_run=True, shots=5).block_for_results()
    assert len(SequenceData.from_circuits(data)) == 2
    data._jobs.clear()
    with pytest.raises(ValueError, match="does not say which circuits ran"):
        SequenceData.from_circuits(data)


@pytest.mark.parametrize(
    "gate",
    [CZGate(), SXGate(), UnitaryGate(random_unitary(2, seed=3))],
    ids=["cz", "sx", "unnamed"],
)
def test_the_round_trip_without_qiskit_gives_the_result_of_a_run(written, capsys, gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    sizes = ["--seed", "3", "--num-settings", "24", "--max-repetitions", "8"]
    path = written(qasm2.dumps(circuit), "gate.qasm")
    assert main(["design", path, "--experiment", "amplified", "--output", "lab.txt", *sizes]) == 0
    assert main(["run", path, "--experiment", "amplified", "--json", *sizes]) == 0
    ran, counts = json.loads(capsys.readouterr().out), load("gate.counts.json").counts
    lines = Path("lab.txt").read_text().splitlines()
    width, rows = gate.num_qubits, [line for line in lines if line[0] != "#"]
    order = [int(f"{at:0{width}b}"[::-1], 2) for at in range(2**width)]
    filled = [
        f"{row.split()[0]} {' '.join(map(str, own[order]))}"
        for row, own in zip(rows, counts, strict=True)
    ]
    assert main(["fit", written("\n".join(lines[:4] + filled)), "--json"]) == 0
    fitted = json.loads(capsys.readouterr().out)
    # The two searches differ in their rounding, and each ends within its tolerance.
    assert_within_bars(fidelity_in(fitted), ran["process_fidelity"], 0.01)
    assert fitted["misfit"] == pytest.approx(ran["misfit"], rel=0.01)
    # The gauge's part of a bar is sampled, to about 3%.
    assert fitted["process_fidelity_std"] == pytest.approx(ran["process_fidelity_std"], rel=0.15)
    # Each file is the circuit of its line.
    for row, own in list(zip(rows, counts, strict=True))[:6]:
        file = Path("lab-circuits", ast.literal_eval(f"{{{row.partition('#')[2]}}}")["file"])
        again = qasm2.load(file, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        chances = Statevector(again.remove_final_measurements(inplace=False)).probabilities()
        assert np.abs(chances - own / 1000).max() < 0.08


def test_a_folder_of_circuits_with_a_table(written, capsys):
    Path("circuits").mkdir()
    for at, gates in enumerate([0, 1, 2, 5]):
        circuit = QuantumCircuit(2)
        for _ in range(gates):
            circuit.sx(1)
        circuit.measure_all()
        Path("circuits", f"c{at}.qasm").write_text((qasm2, qasm3)[at % 2].dumps(circuit))
    ones = [1, 50, 99, 50]
    wide = ["circuit,count_00,count_01,count_10,count_11"]
    wide += [f"c{at}.qasm,{100 - one},{one},0,0" for at, one in enumerate(ones)]
    long = ["file;outcome;count"]
    long += [
        f"c{at};{bits};{n}"
        for at, one in enumerate(ones)
        for bits, n in (("00", 100 - one), ("10", one))
    ]
    assert main(["fit", "circuits", written("\n".join(wide), "wide.csv")]) == 2
    assert "--bit-order" in capsys.readouterr().err
    assert (
        main(["fit", "circuits", "wide.csv", "--bit-order", "q0-left", "--output", "wide.json"])
        == 0
    )
    written("\n".join(long), "circuits/long.csv")
    assert main(["fit", "circuits", "--bit-order", "q0-right", "--output", "long.json"]) == 0
    for name in "wide.json", "long.json":
        data = load(name).data
        assert data.counts[:, 2].tolist() == ones
        assert [tally(word)["sx:1"] for word in data.sequences] == [0, 1, 2, 5]
    assert (
        main(
            [
                "fit",
                "circuits",
                written(f"{wide[0]}\nc9,1,2,3,4", "w.csv"),
                "--bit-order",
                "q0-left",
            ]
        )
        == 2
    )
    assert "names the circuit 'c9'" in capsys.readouterr().err


@pytest.mark.parametrize("language", [qasm2, qasm3])
def test_a_native_gate_that_a_file_defines_stays_whole(written, language):
    circuit = QuantumCircuit(2)
    circuit.ecr(1, 0)
    circuit.iswap(0, 1)
    for angle in 0.2, 0.7:
        circuit.rzz(angle, 0, 1)
        circuit.r(angle, 0.3, 1)
    circuit.measure_all()
    again = read_circuit(written(language.dumps(circuit), "c.qasm"))
    direct, read = (SequenceData.from_circuits([one], [{"00": 1}]) for one in (circuit, again))
    assert read.sequences == direct.sequences
    assert (read.sequences[0][0], read.warnings) == ("ecr:1:0", ())


@pytest.mark.parametrize("name", ["mine", "ecr"])
def test_a_gate_that_is_opened_is_named(written, name):
    text = f'OPENQASM 2.0; include "qelib1.inc"; gate {name} a, b {{ h a; cx a, b; }}'
    text += f"qreg q[2]; creg c[2]; {name} q[1], q[0]; measure q -> c;"
    data = SequenceData.from_circuits([read_circuit(written(text, "c.qasm"))], [{"00": 1}])
    assert data.sequences == (("h:1", "cx:1:0"),)
    assert [(one.code, name in one) for one in data.warnings] == [("gates-opened", True)]


@pytest.fixture
def folder(written):
    Path("circuits").mkdir()
    head = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2];'
    written(f"{head} x q[1]; measure q -> c;", "circuits/a.qasm")
    return lambda text, order: read_folder("circuits", written(text), order).counts.tolist()


@pytest.mark.parametrize(
    "table",
    [
        "circuit,count_00,count_01,count_10,count_11,total\na,5,0,90,0,{0}",
        "circuit,outcome,count,shots\na,00,5,{0}\na,10,90,{0}",
    ],
)
def test_a_folders_counts_must_reach_their_total(folder, table):
    assert folder(table.format(95), "q0-right") == [[5, 0, 90, 0]]
    with pytest.raises(ValueError, match="is more than the circuit's counts"):
        folder(table.format(100), "q0-right")


@pytest.mark.parametrize(("order", "key"), [("q0-left", "01"), (None, "10")])
def test_a_folders_json_has_a_bit_order(folder, order, key):
    assert folder(json.dumps({"a": {key: 9}}), order) == [[0, 0, 9, 0]]


def test_a_circuit_without_counts_is_named(folder, written):
    written(Path("circuits/a.qasm").read_text(), "circuits/b.qasm")
    (warning,) = read_folder("circuits", written('{"a": {"00": 1}}')).warnings
    assert (warning.code, "b.qasm" in warning) == ("empty-settings", True)


def test_z_rotations_in_a_row_add_up():
    def sequences(*angles):
        circuit = QuantumCircuit(1)
        for angle in angles:
            circuit.rz(angle, 0)
        circuit.sx(0)
        circuit.measure_all()
        return SequenceData.from_circuits([circuit], [{"0": 1}]).sequences

    assert sequences(0.3, 0.4) == sequences(0.7) != sequences(0.4)
