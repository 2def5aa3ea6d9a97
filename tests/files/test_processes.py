"""Circuits and targets."""

import numpy as np
import pytest
from qiskit import qasm2, qasm3, qpy
from qiskit.circuit.library import CCXGate, CXGate, UGate
from qiskit.quantum_info import Operator

from qiskit_lowrank_qpt import LowRankChannel, save
from qiskit_lowrank_qpt.files.processes import read_circuit, read_target
from tests.oracles import asymmetric_circuit, haar_kraus


@pytest.fixture
def circuit():
    circuit = asymmetric_circuit(2)
    circuit.sx(1)
    circuit.rzz(0.3, 0, 1)
    return circuit


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("language", [qasm2, qasm3])
def test_openqasm(tmp_path, circuit, language, encoding):
    text = f"// Zürich\n{language.dumps(circuit)}".replace("\n", "\r\n")
    (tmp_path / "gate").write_bytes(text.encode(encoding))
    assert Operator(read_circuit(tmp_path / "gate")).equiv(circuit)


def test_a_files_own_gate_is_not_replaced_by_qiskits(tmp_path):
    text = 'OPENQASM 2.0; include "qelib1.inc";\ngate swap a,b { cx a,b; }\n'
    text += "qreg q[2]; swap q[0],q[1];"
    (tmp_path / "gate").write_text(text)
    assert Operator(read_circuit(tmp_path / "gate")).equiv(CXGate())


def test_qpy(tmp_path, circuit):
    for name, circuits in (("one", circuit), ("two", [circuit, circuit])):
        with open(tmp_path / name, "wb") as file:
            qpy.dump(circuits, file)
    assert read_circuit(tmp_path / "one") == circuit
    with pytest.raises(ValueError, match="holds 2 circuits"):
        read_circuit(tmp_path / "two")
    (tmp_path / "cut").write_bytes((tmp_path / "one").read_bytes()[:90])
    with pytest.raises(ValueError, match="cannot be read as OpenQASM 2, OpenQASM 3 or QPY"):
        read_circuit(tmp_path / "cut")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("OPENQASM 2.0;\nqreg q[1];\nfoo q[0];", "3.*foo"), ("OPENQASM 3;\nqubit q;\nU(", "line 3")],
)
def test_a_fault_in_openqasm_is_located(tmp_path, text, cause):
    (tmp_path / "gate").write_text(text)
    with pytest.raises(ValueError, match=f"cannot be read as .*{cause}"):
        read_circuit(tmp_path / "gate")


@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("CNOT", CXGate()),
        ("toffoli", CCXGate()),
        ("u(pi/2, -0.3, 2*pi/3)", UGate(np.pi / 2, -0.3, 2 * np.pi / 3)),
        ("identity", np.eye(4)),
    ],
)
def test_gates_by_name(name, gate):
    assert Operator(read_target(name, 4)) == Operator(gate)


@pytest.mark.parametrize(
    ("name", "message"),
    [("gate.npy", "neither a file nor"), ("rx", "takes 1 angle"), ("rx(tau)", "not a number")],
)
def test_unknown_gates(name, message):
    with pytest.raises(ValueError, match=message):
        read_target(name, 2)


def test_arrays_and_saved_channels(tmp_path):
    channel = LowRankChannel(haar_kraus(4, 2, seed=1))
    np.save(tmp_path / "kraus.npy", channel.kraus)
    save(channel, tmp_path / "channel.json")
    assert read_target(str(tmp_path / "kraus.npy"), 4) == channel
    assert read_target(str(tmp_path / "channel.json"), 4) == channel
    for array, cause in ((np.ones((4, 4)), "not trace preserving"), (np.array([None]), "objects")):
        np.save(tmp_path / "bad.npy", array)
        with pytest.raises(ValueError, match=f"holds no unitary or Kraus operators.*{cause}"):
            read_target(str(tmp_path / "bad.npy"), 4)
