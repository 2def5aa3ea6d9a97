"""Inputs that are too large, outputs that would destroy a file, and text that must stay text."""

import json
import logging
import os
import re
import shlex
import shutil
import subprocess
import warnings
import zipfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowrank_qpt
from qiskit_lowrank_qpt import ProcessData, read_counts, reconstruct, save, write_counts
from qiskit_lowrank_qpt.cli.outputs import check_files, emit, quoted
from qiskit_lowrank_qpt.files.processes import read_circuit
from qiskit_lowrank_qpt.files.qasm_size import MAX_NESTING
from qiskit_lowrank_qpt.framework.ticket import Ticket
from qiskit_lowrank_qpt.plotting.style import as_png, new_figure, plain_text

CASES = Path(__file__).parent.parent / "cases"
HEADS = {
    2: 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1];\n',
    3: 'OPENQASM 3.0; include "stdgates.inc"; qubit[1] q;\n',
}
ESCAPES = "\x1b]0;title\x07\x9b2J\u202e"


@pytest.fixture(autouse=True)
def files(command):
    shutil.copy(CASES / "leaky_x.csv", "x.csv")
    Path("h.qasm").write_text(HEADS[2] + "h q[0];")


def assert_refused(outcome, cause):
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1), outcome.err
    assert re.search(cause, outcome.err), outcome.err


def definitions(levels, calls):
    gates = [f"gate g{at + 1} a {{ {f'g{at} a; ' * calls}}}" for at in range(levels - 1)]
    return "\n".join(["gate g0 a { h a; }", *gates, f"g{levels - 1} q[0];"])


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "victim"),
    [
        ("fit x.csv --report", "x.csv"),
        ("fit h.qasm x.csv --output", "x.csv"),
        ("fit other.csv --calibration x.csv --output", "x.csv"),
        ("fit x.csv --target h.qasm --report", "h.qasm"),
        ("fit x.csv --gate Gh=h.qasm --output", "h.qasm"),
        ("run h.qasm --output", "h.qasm"),
        ("run h.qasm --ticket", "h.qasm"),
        ("collect x.csv --output", "x.csv"),
        ("compare h.qasm x.csv --figure", "x.csv"),
        ("export x.csv --stim", "x.csv"),
    ],
)
def test_no_output_is_an_input(command, line, victim, link):
    before = Path(victim).read_bytes()
    if link:
        link(victim, "alias")
    assert_refused(command(line, "alias" if link else f"./{victim}", "--force"), "is an input")
    assert Path(victim).read_bytes() == before


@pytest.mark.parametrize(
    "line",
    [
        "run h.qasm --ticket {} --output {}",
        "map --backend fake_manila --ticket {} --report {}",
        "design --num-qubits 1 --output {} --calibration {}",
        "export h.qasm --qubits {} --couplers {}",
    ],
)
def test_no_output_is_another(command, line):
    os.symlink("new", "dangling")
    os.link("x.csv", "hard")
    for names in ("new", "new"), ("new", "dangling"), ("x.csv", "hard"):
        assert_refused(command(line.format(*names), "--force"), "named for two outputs")


def test_a_folder_stands_for_its_files():
    Path("circuits").mkdir()
    os.link("h.qasm", "circuits/a.qasm")
    for output in "circuits", "circuits/a.qasm", "h.qasm":
        with pytest.raises(ValueError, match="is an input"):
            check_files(Namespace(command="fit", counts=["circuits/"], output=output))
    check_files(Namespace(command="fit", counts=["circuits"], output="circuits/new.json"))


def test_the_outputs_that_a_ticket_keeps_are_checked(command):
    metadata = {"lowrank_qpt": {"experiment": "LowRankProcessTomography", "analysis_seed": 1}}
    kept = {"output": "t.json"}
    save(Ticket(backend="b", metadata=metadata, analysis=None, options={}, command=kept), "t.json")
    assert_refused(command("collect t.json --force"), "t.json is an input")


@pytest.mark.parametrize("size", [10**9, 10**6 + 1])
@pytest.mark.parametrize(
    "line",
    [
        "demo",
        "design --num-qubits 1",
        "run --experiment idle --times 1e-6,2e-6",
        "map --backend fake_manila",
        "run m.qasm --experiment instrument",
        *(
            f"run h.qasm --experiment {name}"
            for name in ("low-rank", "amplified", "lindblad", "choi-state", "corrupted-sensing")
        ),
    ],
)
def test_too_many_settings(command, line, size):
    Path("m.qasm").write_text(HEADS[2] + "creg c[1]; measure q -> c;")
    assert_refused(command(line, "--num-settings", size), "the limit is 1,000,000")


@pytest.mark.parametrize("name", ["LowRankProcessTomography", "AmplifiedTomography"])
def test_too_many_settings_in_python(name):
    with pytest.raises(ValueError, match="the limit is 1,000,000"):
        getattr(qiskit_lowrank_qpt, name)(read_circuit("h.qasm"), num_settings=10**9)


@pytest.mark.parametrize("line", ["run big.qasm", "fit x.csv --target big.qasm"])
@pytest.mark.parametrize(
    ("version", "body", "cause"),
    [
        (2, "qreg r[1000000]; h r;", "1,000,001 qubits, and the limit is 10,000"),
        (3, "qubit[1000 * 1_000] r; h r;", "1,000,001 qubits, and the limit is 10,000"),
        (3, "h $999999;", "1,000,000 qubits"),
        (2, "creg c[2000000000];", "classical bits, and the limit"),
        (3, "for int i in [1:1000000000] { h q; }", r"1e\+09 instructions.*limit is 1,000,000"),
        (3, "for int i in [9999:-1:0] for int j in [1:2:20000] h q;", r"1e\+08 instructions"),
        (2, definitions(30, 2), r"5.37e\+08 instructions"),
        (3, definitions(30, 2), r"5.37e\+08 instructions"),
        (2, 'include "deep.inc";', "limit is 40 levels"),
        (2, definitions(400, 1), "limit is 40 levels"),
        (3, definitions(400, 1), "limit is 40 levels"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_program_that_is_too_large(command, line, version, body, cause):
    Path("deep.inc").write_text(definitions(400, 1))
    Path("big.qasm").write_text(HEADS[version] + body)
    assert_refused(command(line), cause)


@pytest.mark.parametrize("version", [2, 3])
def test_a_program_within_the_limits_runs(command, version):
    comment = "// qreg r[1000000]; for int i in [0:1000000000] {\n"
    Path("deep.qasm").write_text(HEADS[version] + comment + definitions(MAX_NESTING, 1))
    assert read_circuit("deep.qasm").size() == 1
    assert command("run deep.qasm --dry-run").status == 0


def test_a_target_of_another_size_is_refused_before_it_is_built(command):
    for size, dtype in (4096, complex), (8192, np.int8):
        np.lib.format.open_memmap("big.npy", "w+", dtype, (size, size))
        assert_refused(command("fit x.csv --target big.npy"), f"dimension {size}.* 1 qubit")
    for version, register in (2, "qreg r[12];"), (3, "qubit[12] r;"):
        Path("big.qasm").write_text(f"{HEADS[version]}{register} h r;")
        assert_refused(command("run h.qasm --target big.qasm"), "13 qubit.* 1 qubit")
    for target in QuantumCircuit(20), np.broadcast_to(0.0, (2**20, 2**20)):
        with pytest.raises(ValueError, match=r"20 qubit.* 1 qubit"):
            reconstruct(read_counts("x.csv"), target=target)


@pytest.mark.parametrize("count", [100_000, 10_001])
def test_too_many_kraus_operators(command, count):
    np.save("many.npy", kraus := np.tile(np.eye(2) / count**0.5, (count, 1, 1)))
    assert_refused(command("fit x.csv --target many.npy"), "Kraus operators, and the limit is")
    with pytest.raises(ValueError, match="limit is 10,000"):
        reconstruct(read_counts("x.csv"), target=kraus)


@pytest.mark.parametrize("number", [2 * 10**9, 2**20 + 1])
def test_a_row_beyond_the_end_of_a_workbook(command, number):
    write_counts(read_counts("x.csv"), "x.xlsx")
    with zipfile.ZipFile("x.xlsx") as good, zipfile.ZipFile("far.xlsx", "w") as far:
        for name in good.namelist():
            far.writestr(name, good.read(name).replace(b'<row r="19"', b'<row r="%d"' % number))
    assert_refused(command("fit far.xlsx"), "beyond number 1,048,576")


@pytest.mark.parametrize("count", [1e99, 10**17, 10**330])
def test_a_count_that_is_too_large(command, count):
    Path("big.csv").write_text(Path("x.csv").read_text().replace("1877", str(count)))
    Path("big.json").write_text(json.dumps([{"prep": "Z+", "meas": "Z", "counts": [count, 1]}]))
    for line in "fit big.csv", "fit big.json", f"fit x.csv --shots {int(count)}":
        assert_refused(command(line), "too large for a count: the limit")
    for counts, lost in ([[count, 1]], None), ([{"0": count}], None), ([[1, 1]], [count]):
        with pytest.raises(ValueError, match="too large"):
            ProcessData.from_labels([["Z+"]], [["Z"]], counts, lost=lost)


@pytest.mark.parametrize("metadata", [{}, {"lowrank_qpt": {}}, None])
def test_a_ticket_without_metadata(command, metadata):
    save(Ticket(backend="b", metadata=metadata, analysis=None, options={}), "t.json")
    assert_refused(command("collect t.json"), "t.json lacks the metadata")


@pytest.mark.parametrize("name", ["my gate.qasm", "-it's $HOME;.qasm"])
def test_a_printed_command_can_be_pasted(command, name):
    shutil.copy("h.qasm", name)
    ran = command("run --shots 100 --seed 1", f"./{name}")
    printed = re.search("lowrank-qpt (fit .*)", ran.err)[1]
    assert command("", *shlex.split(printed)).out == ran.out != ""


@pytest.mark.skipif(not shutil.which("bash") or os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", [f"a{ESCAPES}b.json", "two\nlines 'a'.json"])
def test_a_name_with_control_characters_can_be_pasted(name):
    assert quoted(name).isprintable()
    echoed = subprocess.check_output(["bash", "-c", f"printf %s {quoted(name)}"])
    assert os.fsdecode(echoed) == name


def test_control_characters_do_not_reach_the_terminal(command, capsys, monkeypatch):
    Path(name := f"a{ESCAPES}.csv").write_text("prep,meas\nZ+,Z")
    texts = [
        command("fit", name).err,
        command("fit", f"missing{ESCAPES}").err,
        command("fit x.csv", f"--unknown{ESCAPES}").err,
        command("design --num-qubits 1 --output", f"new{ESCAPES}", "--calibration", f"c{name}").err,
    ]

    def execute(options):
        logger = logging.Logger("without handlers")
        logger.warning(ESCAPES)
        emit(warnings.formatwarning(ESCAPES, UserWarning, "file", 1))

    monkeypatch.setattr("qiskit_lowrank_qpt.cli.fit.execute", execute)
    texts += command("fit x.csv")[1:]
    for text in texts:
        assert r"\x1b]0;title\x07\x9b2J\u202e" in text
        assert text.replace("\n", "").isprintable()


def test_control_characters_in_a_unit_do_not_reach_the_summary(command):
    header = "x (a\x1b)"
    Path("t.csv").write_text(
        (CASES / "repeated_idle.csv").read_text().replace("repetitions", header)
    )
    shown = command("fit t.csv --rank 1 --time-offset no --column", f"time={header}").out
    assert r" a\x1b" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize("text", [r"$\mus$", "$^$ and \\$ \x1b"])
def test_a_figure_shows_text_as_it_is(text):
    figure, (axes,) = new_figure()
    label = axes.set_xlabel(plain_text(text))
    assert as_png(figure)
    assert label._preprocess_math(label.get_text()) == (text.replace("\x1b", r"\x1b"), False)


@pytest.mark.parametrize(
    "line",
    [
        "run h.qasm --experiment lindblad --times 1,1000000000",
        "run h.qasm --experiment lindblad --times 1e300",
        "run --experiment idle --times 1e-6,1e300",
    ],
)
def test_times_that_are_too_long(command, line):
    assert_refused(command(line), "limit")
