"""The command and Python give the same result from the same counts, for every experiment."""

import json
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_lowrank_qpt as package
from qiskit_lowrank_qpt.cli.arguments import EXPERIMENTS
from qiskit_lowrank_qpt.cli.wording import summary_text
from qiskit_lowrank_qpt.lindblad import Idle, Repeat
from tests.oracles import value_of

SIZES = {"amplified": {"num_settings": 24, "max_repetitions": 8}}


def flags(sizes):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in sizes.items())


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment(command, name):
    circuit = QuantumCircuit(1, int(name == "instrument"))
    circuit.sx(0)
    if name == "instrument":
        circuit.measure(0, 0)
    Path("gate.qasm").write_text(qasm3.dumps(circuit))
    file, sizes = "gate.qasm" * (name != "idle"), SIZES.get(name, {})
    printed = command(
        f"run {file} --experiment {name} --backend fake_manila --qubits 3 --seed 5 --shots 200 "
        f"--full --output result.json {flags(sizes)}"
    ).out
    process = {"idle": Idle(1), "lindblad": Repeat(circuit)}.get(name, circuit)
    experiment = getattr(package, EXPERIMENTS[name])(process, FakeManilaV2(), [3], seed=5, **sizes)
    experiment.analysis.set_options(plot=False)
    result = value_of(experiment.run(shots=200))
    assert printed == summary_text(result, full=True) + "\n"
    assert package.load("result.json").summary() == result.summary()
    assert "qubit 3" in result.summary()
    assert "qubit 0" not in printed.lower()
    if name != "compilation":  # Its saved result has only the rows that it was scored on.
        again = json.loads(command("fit result.json --json").out)
        assert again["process_fidelity"] == json.loads(result.to_json())["process_fidelity"]


def test_a_map(command):
    sizes = {"num_settings": 24, "max_repetitions": 8}
    printed = command(
        f"map --backend fake_manila --coupler 3,4 --couplers-only --seed 5 --full {flags(sizes)}"
    ).out
    experiment = package.DeviceTomography(
        FakeManilaV2(), couplers=[(3, 4)], measure_qubits=False, seed=5, **sizes
    )
    experiment.analysis.set_options(plot=False)
    assert printed == summary_text(value_of(experiment.run(), "device"), full=True) + "\n"
