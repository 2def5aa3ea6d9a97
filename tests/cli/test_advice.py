"""Advice that the command prints can be followed on the command line."""

import ast
import json
import re
from pathlib import Path

import numpy as np

import qiskit_lowrank_qpt
from qiskit_lowrank_qpt import ProcessData, write_counts
from qiskit_lowrank_qpt.cli.advice import in_flags
from tests.oracles import haar_kraus, sampled_data

# Warnings that no run of the command and no fit of a channel's counts can give.
ONLY_IN_PYTHON = {"unchecked", "training-unfinished", "shared-shot-noise", "bases-assumed"}
ONLY_IN_PYTHON |= {"inverse-order", "phases-open"}


def test_no_warning_of_the_command_names_a_python_argument():
    texts = {}
    for path in Path(qiskit_lowrank_qpt.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            named = isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Notice"
            if named and len(call.args) == 2 and path.parent.name != "lindblad":
                parts = getattr(call.args[1], "values", [call.args[1]])
                words = "".join(one.value for one in parts if isinstance(one, ast.Constant))
                texts[getattr(call.args[0], "value", ""), path, call.lineno] = in_flags(words)
    assert len(texts) > 40
    python = re.compile(r"\w=|[a-z]_[a-z]|\w\(\)|[a-z](Tomography|Likelihood)")
    left = {key[0]: text for key, text in texts.items() if python.search(text)}
    assert left.keys() <= ONLY_IN_PYTHON, left


def test_the_flags_of_a_warning_mend_it(command):
    data = sampled_data(haar_kraus(4, 1, seed=1), 112, 1000, seed=1)
    counts = data.counts.copy()
    counts[7] = 1000 * np.eye(4)[counts[7].argmin()]
    write_counts(ProcessData.from_settings(data.states, data.bases, counts), "counts.csv")
    flags = re.search(
        r"Use (--.*?),", " ".join(json.loads(command("fit counts.csv --json").out)["warnings"])
    )[1]
    mended = json.loads(command(f"fit counts.csv --json {flags}").out)
    assert (mended["warnings"], 7 in mended["rows_set_aside"]) == ([], True)
    assert 0 < mended["channel_error"] < 0.05
    assert len(mended["kraus_weights_std"]) == mended["rank"]
