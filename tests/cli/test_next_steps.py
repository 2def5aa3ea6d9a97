"""The command goes on from a saved gate or map."""

import json
from pathlib import Path

import pandas as pd
import pytest
import stim
from qiskit import qasm2
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Operator, PauliLindbladMap

from benchmarks.truths.gate_sets import Device, reference_error
from qiskit_lowrank_qpt import save
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set


def counts(angle):
    error = reference_error().compose(Operator(RZGate(angle)), [1])
    return Device(error=error).expected(1, num_settings=96, longest=32)


def test_a_map_gives_its_tables_and_its_exports(command, known_map):
    save(known_map, "map.json")
    pair = next(iter(known_map.gates))
    done = command(
        "export map.json --couplers c.csv --qubits q.csv --noise-sources n.csv --stim e.stim "
        f"--pauli-lindblad p.json --coupler {pair[0]},{pair[1]} --best-chain 3"
    )
    assert (done.status, done.out) == (0, "2,3,4\n")
    couplers, table = pd.read_csv("c.csv"), known_map.table()
    assert list(zip(couplers.qubit_0, couplers.qubit_1, strict=True)) == list(table.coupler)
    assert list(couplers.static_zz) == pytest.approx(list(table.static_zz))
    assert list(pd.read_csv("q.csv").t1) == pytest.approx(list(known_map.qubit_table().t1))
    assert set(pd.read_csv("n.csv").source) >= {"measured", "reported", "exact"}
    assert stim.Circuit.from_file("e.stim") == stim.Circuit(known_map.gates[pair].to_stim(pair))
    saved = json.loads(Path("p.json").read_text())
    layer = PauliLindbladMap.from_sparse_list(list(map(tuple, saved["terms"])), saved["num_qubits"])
    assert layer == known_map.to_pauli_lindblad_map([pair])
    for line, words in [
        ("", "Name what to export"),
        ("--correction c.qasm", "does not apply to a DeviceReconstruction"),
        ("--qubits new.csv --pauli-lindblad new.json", "Name its pairs"),
        ("--qubits map.json --force", "is an input"),
        ("--qubits q.csv", "exists"),
    ]:
        refused = command(f"export map.json {line}")
        assert (refused.status, words in refused.err) == (2, True)
    assert not Path("new.csv").exists()


def test_a_gate_is_corrected_and_compared(command):
    save(counts(0.08), "before.json")
    save(reconstruct_gate_set(counts(0.0)).gates["gate"], "after.json")
    assert "`lowrank-qpt export --correction`" in command("fit before.json").out
    assert command("export before.json --correction fix.qasm").status == 0
    angles = [item.params[0] for item in qasm2.load("fix.qasm")]
    assert angles == pytest.approx([-0.01, -0.08], abs=0.001)
    found = command("compare before.json after.json --json --figure changes.png").json
    assert {one["name"] for one in found["changes"]} - {"infidelity"} == {"ZI rotation"}
    assert Path("changes.png").read_bytes().startswith(b"\x89PNG")
    assert "Z1 rotation on (0, 1): from 0.0" in command("compare before.json after.json").out
