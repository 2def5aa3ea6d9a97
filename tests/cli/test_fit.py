"""The subcommands that need no backend: ``fit`` and ``design``."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Operator

from qiskit_lowrank_qpt import ReadoutModel, load, reconstruct, save, write_counts
from qiskit_lowrank_qpt.cli.arguments import METHODS
from qiskit_lowrank_qpt.cli.wording import summary_text
from qiskit_lowrank_qpt.files.run import Run
from tests.expected import Noiseless
from tests.files.samples import as_text
from tests.oracles import (
    asymmetric_circuit,
    exact_probabilities,
    haar_kraus,
    measured_file,
    sampled_data,
)
from tests.statistics import EXPECTED, assert_within_bars, fidelity_in

KRAUS = haar_kraus(2, 1, seed=3)
READOUT = np.array([[0.95, 0.1], [0.05, 0.9]])


@pytest.fixture
def data(command):
    data = sampled_data(KRAUS, 80, 1000, Noiseless(1))
    write_counts(data, "counts.csv")
    np.save("target.npy", KRAUS[0])
    return data


def test_help_imports_nothing_heavy():
    script = (
        "import atexit, sys\n"
        "atexit.register(lambda: print(*sys.modules))\n"
        "from qiskit_lowrank_qpt.cli.main import main\n"
        "main(['--help'])"
    )
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"demo", "run", "design", "fit"} <= set(words)
    assert not {"qiskit_aer", "cvxpy", "qiskit", "numpy"} & set(words)


def test_fit_gives_the_answer_of_reconstruct(command, data):
    expected = reconstruct(data, target=KRAUS, seed=5)
    assert (
        command("fit counts.csv --target target.npy --seed 5").out
        == summary_text(expected, False) + "\n"
    )
    shown = command("fit counts.csv --target target.npy --seed 5 --json").json
    assert (shown["num_qubits"], shown["num_settings"], shown["rank"]) == (1, 80, expected.rank)
    assert shown["process_fidelity"] == expected.process_fidelity.n
    assert shown["process_fidelity_std"] == expected.process_fidelity.s
    assert shown["warnings"] == []
    assert command("fit counts.csv --json").json["process_fidelity"] is None


@pytest.mark.parametrize("method", METHODS)
def test_each_method(command, data, method):
    shown = command("fit counts.csv --target target.npy --seed 1 --json --method", method).json
    assert shown["method"] == METHODS[method]
    assert shown["process_fidelity"] > 0.98


def test_several_files_are_merged(command, data):
    write_counts(data[:30], "first.tsv")
    write_counts(data[30:], "second.xlsx")
    options = "--target target.npy --seed 1 --rank 1 --json"
    assert (
        command(f"fit first.tsv second.xlsx {options}").json
        == command(f"fit counts.csv {options}").json
    )


def test_saved_calibrations_are_pooled(command, data):
    save(Run(data=data[:40], readout=ReadoutModel([np.eye(2)], [[300, 100]])), "first.json")
    save(Run(data=data[40:], readout=ReadoutModel([READOUT], [[100, 100]])), "second.json")
    assert command("fit first.json second.json --rank 1 --output both.json").status == 0
    assert np.allclose(load("both.json").readout.matrices[0], [[0.9875, 0.05], [0.0125, 0.95]])
    assert "Only some of the files" in command("fit first.json counts.csv").err
    assert not command("fit first.json --no-mitigation --rank 1 --json").json["mitigated"]


def test_outputs_are_not_replaced_without_force(command, data):
    line = "fit counts.csv --target target.npy --rank 1 --output result.json --report report.html"
    assert command(line, "--seed", 1).status == 0
    assert "Process fidelity" in Path("report.html").read_text(encoding="utf-8")
    refused = command(line, "--seed", 2)
    assert (refused.status, load("result.json").seed) == (2, 1)
    assert "--force" in refused.err
    Path("first.json").write_bytes(Path("result.json").read_bytes())
    assert command("fit first.json --rank 2 --seed 2 --output result.json --force").status == 0
    assert (load("result.json").seed, load("result.json").rank) == (2, 2)


def test_reading_options_and_warnings_reach_the_result(command):
    Path("odd.csv").write_text("Quelle;meas;p0;p1\nH;Z;0,9;0,1\nV;Z;;\n")
    outcome = command("fit odd.csv --column prep=Quelle --shots 200 --rank 1 --json --output a")
    assert outcome.json["total_shots"] == 200
    assert "odd.csv, row 3: This setting has no counts" in outcome.json["warnings"][0]
    assert outcome.json["warning_codes"][:2] == ["empty-settings", "too-few-settings"]
    assert "no counts" not in outcome.err
    assert command("fit a --json").json == outcome.json


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv", "missing.csv: No such file"),
        ("fit target.npy", "target.npy is a NumPy array"),
        ("fit counts.csv counts.csv", "hold the same counts"),
        ("fit counts.csv --target cx", "target acts on 2 qubit"),
        ("fit counts.csv --rank 5", "at most 4 Kraus operators"),
        ("fit counts.csv --rank two", "must be a whole number"),
        ("fit counts.csv --method polar --rank 2", "--rank does not apply"),
        ("fit counts.csv --output nowhere/result.json", "folder is missing"),
        ("fit counts.csv --output a --report a", "named for two outputs"),
        ("fit counts.csv --calibration counts.csv --no-mitigation", "contradict"),
        ("fit counts.csv --calibration counts.csv", "holds the counts themselves"),
        ("fit counts.csv --calibration-sheet spam", "needs its workbook"),
        ("design --num-qubits 40", "the limit is 14"),
        ("design --num-qubits 12 --num-settings 999999", "the limit is 1 GB"),
        ("design --num-qubits 1 --output counts.csv", "--force"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(command, data, line, message):
    outcome = command(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert outcome.err.count("error:") == 1


def fill_in(name, channel, rng):
    """Measure the settings of a blank two-qubit table, and save it as a spreadsheet would."""
    if name.endswith(".xlsx"):
        header, *rows = openpyxl.load_workbook(name).active.values
    else:
        header, *rows = csv.reader(Path(name).read_text().splitlines())
    # A spreadsheet keeps text that begins with a letter and is no date, number or formula.
    assert all(re.fullmatch(r"[XYZ][+-]?|q0-right", cell) for row in rows for cell in row if cell)
    assert all(name[0].isalpha() for name in header)
    chances = exact_probabilities(channel, [r[:2] for r in rows], [r[2:4] for r in rows])
    counts = rng.multinomial(2000, chances @ np.kron(READOUT, READOUT).T)
    filled = [header, *([*row[:5], *seen] for row, seen in zip(rows, counts, strict=True))]
    Path(name).with_suffix(".csv").write_text(as_text(filled, ";"), encoding="utf-8-sig")


def test_a_design_is_filled_in_and_fitted(command):
    circuit, rng = asymmetric_circuit(2), Noiseless(1)
    Path("gate.qasm").write_text(qasm3.dumps(circuit))
    Path("lab.csv").write_text(command("design --num-qubits 2 --seed 1").out)
    assert "no counts yet" in command("fit lab.csv").err
    assert (
        command("design --num-qubits 2 --seed 1 --calibration spam.xlsx").out
        == Path("lab.csv").read_text()
    )
    fill_in("lab.csv", Operator(circuit), rng)
    fill_in("spam.xlsx", Operator(np.eye(4)), rng)
    line = "fit lab.csv --target gate.qasm --seed 1 --rank 1 --json"
    assert command(line).json["process_fidelity"] < 0.85
    shown = command(line, "--calibration", "spam.csv").json
    assert shown["num_settings"] == 112
    assert_within_bars(fidelity_in(shown), 1, EXPECTED, widest=0.01)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("ibm-3q/lima_concatenate0", "3 qubits, 1784"),
        ("zju-4q/integrable_L5_seed42", "4 qubits, 3704"),
    ],
)
def test_measured_tables_get_a_summary(command, name, size):
    path = measured_file(f"{name}.counts.csv")
    assert "--bit-order q0-left" in command("fit", path).err
    assert (
        f"{size} settings" in command("fit --bit-order q0-left --rank 2 --seed 1 --full", path).out
    )


def test_loss_and_repetitions_from_the_command(command):
    cases = Path(__file__).parent.parent / "cases"
    leaky = command("fit --target x --json --output leaky.json", cases / "leaky_x.csv").json
    assert leaky["process_fidelity"] == pytest.approx(0.9698, abs=0.003)
    assert leaky["mean_loss"] == pytest.approx(0.03, abs=3 * leaky["mean_loss_std"])
    assert command("fit leaky.json --json").json == leaky
    line = "fit --target identity --json --output idle.json --report idle.html"
    idle = command(line, cases / "repeated_idle.csv").json
    assert idle["process_fidelity"] == pytest.approx(0.99991, abs=5e-5)
    assert (len(idle["t1"]), len(idle["hamiltonian_std"])) == (1, 3)
    assert command("fit idle.json --json").json == idle


def test_a_gate_on_some_of_the_qubits(command):
    circuit = QuantumCircuit(3)
    circuit.cx(2, 0)
    write_counts(sampled_data(Operator(circuit), 100, 200, seed=1), "three.csv")
    assert "cz:0,1" in command("fit three.csv --target cz").err
    assert command("fit three.csv --target cx:2,0 --rank 1 --json").json["process_fidelity"] > 0.97
