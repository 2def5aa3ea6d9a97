from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.truths.gate_sets import device_infidelity, long_sequences
from tests.expected import Noiseless
from tests.statistics import EXPECTED, assert_within_bars, fidelity_in

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\nsx q[0];\n'


def write_sequences(name, data):
    def spelt(word):
        return "".join(
            one if isinstance(one, str) else f"({spelt(one[0])})^{one[1]}" for one in word
        )

    rows = zip(data.sequences, data.counts, strict=True)
    lines = [f"{spelt(word) or '{}'} {zeros:.0f} {ones:.0f}" for word, (zeros, ones) in rows]
    Path(name).write_text("\n".join(["## Columns = 0 count, 1 count", *lines]))


@pytest.mark.usefixtures("expected_counts")
def test_an_amplified_run_is_saved_and_fitted_again(command):
    Path("sx.qasm").write_text(QASM)
    run = command(
        "run sx.qasm --experiment amplified --backend fake_manila --qubits 2 --seed 1 "
        "--max-repetitions 256 --json"
    ).json
    truth = device_infidelity(FakeManilaV2(), "sx", [2])
    assert_within_bars(1 - fidelity_in(run), truth, EXPECTED, widest=truth / 4)
    assert command("fit sx.counts.json --json").json | {"seed": 1} == run
    assert (
        "far-from-target" in command("fit sx.counts.json --target h --json").json["warning_codes"]
    )


def test_a_pygsti_file_gives_each_gate_by_its_label(command):
    data, truth = long_sequences(Noiseless(1), longest=1024, shots=200)
    write_sequences("dataset.txt", data)
    Path("own.txt").write_text(Path("dataset.txt").read_text().replace("Gy", "Gown"))
    found = command("fit dataset.txt --json --output result.json --report report.html").json
    assert found["gates"].keys() == truth.keys()
    # The gauge hides a part of the quarter turns' tilts, which were drawn at random.
    for label, bars in {"Gi": EXPECTED, "Gx": None, "Gy": None}.items():
        assert_within_bars(1 - fidelity_in(found["gates"][label]), truth[label], bars)
    assert (found["num_qubits"], found["process_fidelity"]) == (1, None)
    own = command("fit own.txt --json --gate Gown=ry(pi/2)").json["gates"]["Gown"]
    assert np.isclose(own["process_fidelity"], found["gates"]["Gy"]["process_fidelity"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit bad.txt", "bad.txt, line 3: Gfoo is none of"),
        ("fit bad.txt --rank 2", "--rank does not apply"),
        ("fit bad.txt --target x", "pass --gate"),
        ("fit bad.txt bad.txt", "the same counts"),
        ("run sx.qasm --max-repetitions 8", "only to --experiment amplified"),
        ("run sx.qasm --experiment amplified --method als", "--method does not apply"),
    ],
)
def test_refusals(command, line, words):
    Path("sx.qasm").write_text(QASM)
    Path("bad.txt").write_text("## Columns = 0 count, 1 count\nGx 1 2\nGfoo 1 2\n")
    outcome = command(line)
    assert outcome.status == 2
    assert words in outcome.err
