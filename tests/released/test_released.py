"""What released versions wrote still opens, and the names that they offered still work.

Each folder here is named after a released commit, and holds files that it wrote.
"""

import gzip
import inspect
import json
import warnings
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from qiskit_experiments.framework import ExperimentDecoder

import qiskit_lowrank_qpt as qpt
from tests.oracles import value_of

HERE = Path(__file__).parent


def released(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def expected(path):
    return json.loads((path.parent / "expected.json").read_text())[path.name]


def decoded(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # The decoder only warns of a lost class.
        return json.loads(gzip.decompress(path.read_bytes()), cls=ExperimentDecoder)


def projection(array):
    return array.ravel() @ np.cos(np.arange(array.size))


def check(loaded, facts):
    data = getattr(loaded, "data", loaded)
    for name, fact in facts.items():
        if name == "class":
            assert type(loaded).__name__ == fact
        elif isinstance(fact, str):
            assert type(getattr(loaded, name)).__name__ == fact
        elif name == "process_fidelity":
            assert [loaded.process_fidelity.n, loaded.process_fidelity.s] == pytest.approx(fact)
        elif name == "warnings":
            assert len(loaded.warnings) == fact
        elif name == "generator_norm":
            assert np.linalg.norm(loaded.lindbladian.to_superop().data) == pytest.approx(fact)
        else:
            array = getattr(getattr(data, "process_data", data), name)
            assert projection(array) == pytest.approx(fact, abs=1e-6)


def check_agreement(again, result):
    assert type(again) is type(result)
    assert np.abs(again.channel.weights[0] - result.channel.weights[0]) < 0.02
    if result.process_fidelity is not None:
        assert abs(again.process_fidelity.n - result.process_fidelity.n) < result.process_fidelity.s


@released("*.saved.json")
def test_a_saved_file_opens_whole_and_can_be_analysed_again(path, tmp_path):
    loaded = qpt.load(path)
    check(loaded, expected(path))
    qpt.save(loaded, tmp_path / "again.json")
    check(qpt.load(tmp_path / "again.json"), expected(path))
    if not hasattr(loaded, "summary"):
        return
    assert loaded.summary()
    evolution = hasattr(loaded, "lindbladian")
    fit = qpt.lindblad.reconstruct_lindbladian if evolution else qpt.reconstruct
    shared = {name: getattr(loaded, name) for name in ("target", "method", "readout", "seed")}
    again = fit(loaded.data, **shared)
    # Compilation takes its fidelity from some of the rows, which a plain fit cannot tell apart.
    if path.name.startswith("Compilation"):
        assert again.channel.weights[0] == pytest.approx(loaded.channel.weights[0], abs=0.02)
    else:
        check_agreement(again, loaded)


@released("*[!g].encoder.json.gz")
def test_experiment_data_opens_whole_and_can_be_analysed_again(path):
    data = decoded(path)
    assert len(data.data()) == expected(path)["circuits"]
    check(value_of(data), expected(path)["result"])
    again = data.experiment.analysis.run(data, plot=False)
    check_agreement(value_of(again), value_of(data))


@released("*.config.encoder.json.gz")
def test_a_configuration_builds_its_experiment(path):
    experiment = decoded(path).experiment()
    assert isinstance(experiment, qpt.TomographyExperiment)
    assert experiment.circuits()


@released("surface.json")
def test_every_name_takes_the_same_arguments(path):
    for name, before in json.loads(path.read_text()).items():
        *owners, last = name.split(".")
        owner = reduce(getattr, owners, qpt)
        if last in getattr(owner, "__dataclass_fields__", ()):
            continue
        member = getattr(owner, last)
        if not before:
            continue
        now = {
            "*" * (one.kind is one.KEYWORD_ONLY)
            + one.name
            + "=" * (one.default is not one.empty): one
            for one in inspect.signature(member).parameters.values()
            if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        }
        positional = [entry for entry in before if not entry.startswith("*")]
        assert list(now)[: len(positional)] == positional, name
        assert set(before) <= set(now), name
        assert all(entry.endswith("=") for entry in set(now) - set(before)), name
