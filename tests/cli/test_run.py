"""The subcommands that measure: ``demo`` and ``run``."""

import re
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import read_run
from tests.oracles import asymmetric_circuit, noisy_backend
from tests.statistics import EXPECTED, assert_within_bars, fidelity_in


@pytest.fixture(autouse=True)
def service(command, monkeypatch):
    """Stand in for IBM's service in every test, with one device whose readout is poor."""

    class Service:
        def backend(self, name):
            if name != "ibm_mock":
                raise RuntimeError("No backend matches.")
            return noisy_backend(readout=[[0.95, 0.1], [0.05, 0.9]])

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Service)
    for size, name in ((1, "one.qasm"), (2, "two.qasm")):
        Path(name).write_text(qasm2.dumps(asymmetric_circuit(size)))


@pytest.mark.usefixtures("expected_counts")
def test_the_demo_finds_the_true_fidelity_and_can_be_fitted_again(command):
    shown = command("demo --seed 1 --json --output demo.json").json
    truth = shown.pop("true_process_fidelity")
    assert truth < 0.98
    assert_within_bars(fidelity_in(shown), truth, EXPECTED, widest=0.01)
    assert (shown["num_qubits"], shown["mitigated"], shown["warnings"]) == (3, True, [])
    assert command("fit demo.json --json").json | {"seed": 1} == shown


def test_a_warning_is_shown_once(command, caplog):
    outcome = command("demo --seed 1 --num-settings 5 --rank 1")
    assert re.match(r"Process fidelity +not determined by these settings", outcome.out)
    assert (outcome.out + outcome.err + caplog.text).count("Too few settings") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["one.qasm", "two.qasm"]


def test_run_saves_counts_that_give_the_same_answer(command):
    line = "run two.qasm --backend ibm_mock --seed 3 --shots 500 --rank 2 --json"
    outcome = command(line)
    assert "128 circuits, 64,000 shots" in outcome.err
    assert 0.9 < outcome.json["process_fidelity"] < 0.99
    assert command("fit two.counts.json --json").json | {"seed": 3} == outcome.json
    assert command(line).json == outcome.json
    assert read_run("two.counts-2.json").data == read_run("two.counts.json").data


@pytest.mark.parametrize(
    ("option", "name"), [("", "one.counts.json"), ("--output a.json", "a.json")]
)
def test_the_counts_survive_an_interrupted_analysis(command, monkeypatch, option, name):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr("qiskit_lowrank_qpt.cli.finish.analysed", interrupt)
    assert command(f"run one.qasm --shots 50 {option}").status == 130
    run = read_run(name)
    assert (run.data.shots.sum(), run.readout.num_qubits, run.target.dim) == (18 * 50, 1, 2)


def test_a_transpiled_circuit_on_a_fake_device(command):
    with open("gate.qpy", "wb") as file:
        qpy.dump(transpile(asymmetric_circuit(1), FakeManilaV2(), initial_layout=[3]), file)
    outcome = command("run gate.qpy --backend fake_manila --target gate.qpy --seed 1 --json")
    assert "fake_manila, qubits 3." in outcome.err
    assert outcome.json["process_fidelity"] > 0.97


def test_a_dry_run_shows_the_cost_and_the_spare_qubits(command):
    outcome = command("run two.qasm --backend fake_manila --qubits 0,2 --dry-run --json")
    cost = {"circuits": 128, "shots": 128_000, "jobs": 1, "spare_qubits": [1]}
    assert {name: outcome.json[name] for name in cost} == cost
    assert "Routing also uses the qubits 1." in outcome.err
    assert not Path("two.counts.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("one.qasm --backend fake_manilla", "nearest names are fake_manila"),
        ("one.qasm --backend ibm_other", "ibm_other cannot be reached: No backend matches"),
        ("one.qasm --backend gpu", "must be aer, fake_NAME or ibm_NAME"),
        ("one.qasm --qubits 0,1", "names 2 qubits, but circuit has 1"),
        ("one.qasm --backend fake_manila --qubits 9", "qubits 0 to 4"),
        ("one.qasm --rank 5", "at most 4 Kraus operators"),
        ("one.qasm --target cx", "target acts on 2 qubit"),
        ("one.qasm --report two.qasm", "--force"),
        ("wide.qasm", "has 40 qubits, and the limit is 14"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(command, monkeypatch, arguments, message):
    Path("wide.qasm").write_text(qasm2.dumps(QuantumCircuit(40)))
    monkeypatch.setattr(AerSimulator, "run", lambda *_, **__: pytest.fail("A job was submitted."))
    outcome = command(f"run {arguments}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
