import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CSGate, HGate
from qiskit.quantum_info import Operator

from qiskit_lowrank_qpt.amplified import read_sequences
from qiskit_lowrank_qpt.amplified.gates import Targets

HEADER = "## Columns = 0 count, 1 count\n"


def gate_targets(data, given):
    return Targets(data, given).of_noisy(data)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "data.txt").write_bytes(text.encode(encoding))
        return read_sequences(tmp_path / "data.txt")

    return read


@pytest.mark.parametrize(
    ("circuit", "word"),
    [
        ("{}", ()),
        ("{}@(0)", ()),
        ("({})^8Gx", ("Gx",)),
        ("GxGy^3", ("Gx", (("Gy",), 3))),
        ("Gx*Gy(Gx)^0(Gy)", ("Gx", "Gy", "Gy")),
        ("rho0Gxpi2:Q0!0.5Mdefault@(Q0)", ("Gxpi2:Q0",)),
        ("(Gx(GyGi)^10000)^20000", ((("Gx", (("Gy", "Gi"), 10000)), 20000),)),
        ("[]([Gx:0])^2|Gzr;0.5:0@(0)@1", ("[]", (("Gx:0",), 2), "Gzr;0.5:0")),
    ],
)
def test_circuits(read, circuit, word):
    assert read(f"{HEADER}{circuit}  3 4  # a note\n").sequences == (word,)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "Gx 30 70\n",
        "## Columns = 1 count, 0 count\nGx\t70\t30.0\n",
        "## Columns = 1 count, count total\nGx 70 100\n",
        "## Columns = plus frequency, count total\nGx 0.7 100\n",
        "## Columns = 0 frequency, 1 frequency, count total\nGx 3e-1 .7 100\n",
        "# A note\n## Outcomes = 0, 1\n\nGx 1:70 0:30\n",
        "Gx\ntimes: 0 0 1\noutcomes: 0 1 1\nrepetitions: 30 50 20\n\n",
    ],
)
def test_every_kind_of_column(read, text):
    assert read(text).counts.tolist() == [[30, 70]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(read, encoding):
    assert read(
        f"# Gr\u00fc\u00dfe\n{HEADER}Gx 3 4\n".replace("\n", "\r\n"), encoding
    ).counts.tolist() == [[3, 4]]


def test_the_first_qubit_is_the_leftmost_bit_and_layers_are_one_gate(read):
    data = read(
        "## Columns = 00 count, 01 count, 10 count, 11 count\n"
        "[Gxpi2:5Gh:3]Gcnot:3:5@(5,3) 1 2 3 --\n[Gh:3Gxpi2:5]GixGfoo:3:5@(5,3) 1 0 0 0\n"
    )
    assert data.counts[0].tolist() == [1, 3, 2, 0]
    circuits = {label: QuantumCircuit(2) for label in data.uses()}
    assert list(circuits) == ["[Gxpi2:5Gh:3]", "Gcnot:3:5", "Gix", "Gfoo:3:5"]
    layer, cnot, old, own = circuits.values()
    layer.rx(np.pi / 2, 0)
    layer.h(1)
    cnot.cx(1, 0)
    old.rx(np.pi / 2, 1)
    own.ch(1, 0)
    for label, unitary in gate_targets(data, {"Gfoo": HGate().control()}).items():
        assert Operator(circuits[label]).equiv(unitary)
    assert Operator(CSGate()).equiv(gate_targets(data, {"Gfoo": CSGate(), "Gix": CSGate()})["Gix"])


def test_lines_without_counts_are_named(read):
    with pytest.warns(UserWarning, match="line 3: This sequence has no counts. 2 such"):
        data = read(f"{HEADER}Gx 1 2\nGy BAD BAD\nGi 0 0\n")
    assert (len(data), data.warnings[0].code) == (1, "empty-settings")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Gx(Gy 1 2", "never closed"),
        ("Gx)Gy 1 2", "closes no bracket"),
        ("(Gx] 1 2", "closes no bracket"),
        ("Xy 1 2", "does not begin a gate"),
        ("^2 1 2", "follows no gate"),
        ("Gx^-1 1 2", "does not begin"),
        ("(" * 100_000 + "Gx 1 2", "nest more than 16"),
        ("((Gx)^999999)^999999 1 2", "more than 1,000,000,000 gates"),
        ("[Gx:0Gy:0] 1 2", "twice on one qubit"),
        ("Gx 1", "1 numbers for 2 columns"),
        ("Gx 1 2 3", "3 numbers for 2 columns"),
        ("Gx 1 -2", "'-2' is no count"),
        ("Gx 1,5 nan", "'1,5' is no count"),
        ("GxIz 1 2", "an instrument"),
        ("Gx@(1) 1 2", "earlier ones are on 0"),
        ("## Columns = 0 frequency, 1 frequency", "need a column 'count total'"),
        ("## Columns = DS0 0 count, DS0 1 count", "no string of bits"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named(read, line, words):
    with pytest.raises(ValueError, match=f"data.txt, line 3: .*{words}"):
        read(f"{HEADER}Gx@(0) 1 2\n{line}\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Gx 1 2\n", "line 1: the counts have no outcomes"),
        (HEADER, "holds no counts"),
        (HEADER + "Gx 0.3 0.7\n", "no shot count"),
        ("## Columns = 00 count, 11 count\nGix 1 2\n", "line 2: some outcomes have no column"),
        ("Gx 0:1\nGy 00:1\n", "line 2: the outcome 00"),
        ("Gx 0000:1\n", "has 4 qubits"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_an_unknown_gate_is_named_with_its_line(read):
    with pytest.raises(ValueError, match="line 3: Gfoo is none of"):
        gate_targets(read(f"{HEADER}Gx:0 1 2\nGx:0Gfoo:0 1 2\nGfoo:0 1 2\n"), None)
