"""Advice that the command prints can be followed on the command line."""

import ast
import json
import logging
import pickle
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import qiskit_lowrank_qpt
from qiskit_lowrank_qpt import ProcessData, load, reconstruct, save, write_counts
from qiskit_lowrank_qpt.cli.analyse import keep
from qiskit_lowrank_qpt.cli.main import _warnings_as_notes
from qiskit_lowrank_qpt.framework.delivery import HOW_TO_SEND
from qiskit_lowrank_qpt.inference.result import as_text
from qiskit_lowrank_qpt.support import memory, remedies
from qiskit_lowrank_qpt.support.notices import Notice, advice, for_command, notices
from tests.oracles import haar_kraus, sampled_data

# Warnings that no run of the command and no fit of a channel's counts can give.
ONLY_IN_PYTHON = {"unchecked", "training-unfinished", "shared-shot-noise", "bases-assumed"}
ONLY_IN_PYTHON |= {"inverse-order", "phases-open"}


def calls(name):
    for path in Path(qiskit_lowrank_qpt.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == name:
                yield path, call


def test_no_warning_of_the_command_names_a_python_argument():
    texts = {}
    for path, call in calls("Notice"):
        if len(call.args) >= 2 and path.parent.name != "lindblad":
            parts = getattr(call.args[1], "values", [call.args[1]])
            words = "".join(one.value for one in parts if isinstance(one, ast.Constant))
            texts[getattr(call.args[0], "value", ""), path, call.lineno] = words
    assert len(texts) > 40
    python = re.compile(r"\w=|[a-z]_[a-z]|\w\(\)|[a-z](Tomography|Likelihood)")
    left = {key[0]: text for key, text in texts.items() if python.search(text)}
    assert left.keys() <= ONLY_IN_PYTHON, left


def test_each_text_carries_the_remedies_that_it_names():
    def named(*nodes):
        inner = (one for node in nodes for one in ast.walk(node) if isinstance(one, ast.Attribute))
        return {one.attr for one in inner if getattr(one.value, "id", "") == "remedies"}

    checked = set()
    for name, place in ("Notice", 1), ("Advice", 0):
        for path, call in calls(name):
            text, carried = call.args[place : place + 1], call.args[place + 1 :]
            if text and isinstance(text[0], ast.JoinedStr):
                assert named(*text) == named(*carried), (path, call.lineno)
                checked |= named(*text)
    assert len(checked) > 20


def test_a_warning_keeps_its_remedies_when_it_is_saved_or_copied(tmp_path):
    warning = Notice("misfit", advice("Use {} for rank='auto'.", remedies.ROBUST))
    result = reconstruct(sampled_data(haar_kraus(2, 1, seed=1), 30, 100, seed=1), seed=1)
    save(replace(result, warnings=(warning,)), tmp_path / "result.json")
    saved, recorded = load(tmp_path / "result.json").warnings, notices([warning.record()])
    for one in *saved, *recorded, pickle.loads(pickle.dumps(warning)):
        assert (one, one.code) == ("Use MaximumLikelihood(robust=True) for rank='auto'.", "misfit")
        assert for_command(one) == "Use --method likelihood --robust for rank='auto'."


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


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--experiment amplified --num-settings 2", "--num-settings must be"),
        ("--experiment choi-state --num-settings 17", "--num-settings is 17"),
        ("--experiment corrupted-sensing --num-settings 17", "--num-settings is 17"),
    ],
)
def test_a_refused_value_is_named_by_its_flag(command, flags, expected):
    Path("x.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; x q[0];')
    assert expected in command(f"run x.qasm --backend aer --dry-run {flags}").err


def test_a_lack_of_memory_names_flags(command, monkeypatch):
    Path("x.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; x q[0];')
    monkeypatch.setattr(memory, "_machine_memory", lambda: 10**9)
    error = command("run x.qasm --backend aer --experiment amplified --num-settings 900000").err
    assert "Lower --max-repetitions or --num-settings." in error


def test_an_error_that_quotes_another_names_flags(command):
    Path("counts.csv").write_text("prep,meas,outcome,count\n0,Z,0,5\n0,Z,1,-1\n")
    assert "do not clip them: pass --mitigated." in command("fit counts.csv").err


def test_the_log_names_flags(capsys):
    with _warnings_as_notes():
        logging.lastResort.handle(logging.makeLogRecord({"msg": "%s", "args": (HOW_TO_SEND,)}))
    assert capsys.readouterr().err == "`lowrank-qpt collect --send-missing` sends it.\n"


def test_a_report_names_flags(command):
    identity = np.eye(2)[None]
    data = sampled_data(identity, 30, 100, seed=1)
    result = reconstruct(data, target=identity[0], seed=1)
    step = advice("Use {}.", remedies.AMPLIFIED)
    with patch.object(type(result), "_brief_rows", lambda _: [("Next step", step)]):
        keep(result, Namespace(output=None, report="report.html"))
    assert "Use `lowrank-qpt run --experiment amplified`." in Path("report.html").read_text()


def test_a_flag_is_not_split_between_lines():
    for place in range(70, 100):
        warning = f"{'x' * place} --max-repetitions"
        assert "--max-repetitions" in as_text([("Name", "value")], (warning,))


def test_the_flags_for_the_readout_reach_the_fit_of_a_run(command):
    Path("cz.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cz q[0], q[1];')
    command("run cz.qasm --backend aer --rank 1 --seed 1 --correlated-readout --output result.json")
    assert load("result.json").readout.correlated
