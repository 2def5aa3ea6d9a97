"""The command keeps where and when counts were taken."""

from pathlib import Path

import pytest

from qiskit_lowrank_qpt import load


@pytest.mark.parametrize("flags", ["", "--experiment amplified --max-repetitions 2"])
def test_saved_runs_keep_their_record_and_merge_only_on_the_same_qubits(command, flags):
    Path("sx.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; sx q[0];')
    for seed, (name, qubit) in enumerate({"a": 4, "b": 4, "c": 0}.items()):
        line = f"run sx.qasm --qubits {qubit} --seed {seed} --num-settings 16 --output {name}.json"
        assert "on aer_simulator, 20" in command(f"{line} {flags} --full").out
    assert "on aer_simulator, 20" in command("fit b.json a.json --output both.json --full").out
    record = load("both.json").provenance
    assert record.device_qubits == (4,)
    assert record.order()[:16].min() == 16
    refused = command("fit a.json c.json")
    assert refused.status == 2
    assert "device qubits (4,) and (0,)" in refused.err
