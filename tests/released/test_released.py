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
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_lowrank_qpt as qpt
from qiskit_lowrank_qpt.amplified import GateSetReconstruction, reconstruct_gate_set
from qiskit_lowrank_qpt.device import DeviceReconstruction, reconstruct_device
from tests.oracles import value_of

HERE = Path(__file__).parent
# The fidelities in expected.json have nine decimals.
ROUNDING = 1e-9


def released(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.name}"
    )


def expected(path):
    return json.loads((path.parent / "expected.json").read_text())[path.name]


def decoded(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # The decoder only warns of a lost class.
        return json.loads(gzip.decompress(path.read_bytes()), cls=ExperimentDecoder)


def encoded_again(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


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
            fidelity = loaded.process_fidelity
            assert [fidelity.n, fidelity.s] == pytest.approx(fact, abs=ROUNDING)
        elif name == "gates":
            found = {str(key): gate.process_fidelity.n for key, gate in loaded.gates.items()}
            assert found == pytest.approx(fact, abs=ROUNDING)
        elif name == "jobs":
            assert [job["id"] for job in loaded.jobs] == fact
        elif name == "warnings":
            assert len(loaded.warnings) == fact
        elif name == "generator_norm":
            assert np.linalg.norm(loaded.lindbladian.to_superop().data) == pytest.approx(fact)
        else:
            array = getattr(getattr(data, "process_data", data), name)
            assert projection(array) == pytest.approx(fact, abs=1e-6)


def gates_of(result):
    """Return the results of single gates that ``result`` holds, which may be only itself."""
    return getattr(result, "gates", {None: result})


def check_budgets(result):
    for gate in gates_of(result).values():
        if hasattr(gate, "error_budget") and gate.process_fidelity is not None:
            budget = gate.error_budget()
            whole = budget.infidelity + budget.unresolved_infidelity
            if (given := getattr(gate, "fidelity_given_survival", None)) is not None:
                assert whole < 1 - given.n + given.s  # A budget leaves out what the loss costs.
            else:
                assert abs(1 - gate.process_fidelity.n - whole) <= budget.std.infidelity
            assert 0 <= budget.coherent_fraction <= 1


def check_agreement(again, result):
    """Compare within error bars, since a later version may fit another model."""
    assert type(again) is type(result)
    assert gates_of(again).keys() == gates_of(result).keys()
    for key, before in gates_of(result).items():
        now = gates_of(again)[key]
        assert np.abs(now.channel.weights[0] - before.channel.weights[0]) < 0.02
        if (fidelity := before.process_fidelity) is not None:
            assert abs(now.process_fidelity.n - fidelity.n) < fidelity.s


def fitted_again(result):
    if isinstance(result, DeviceReconstruction):
        return reconstruct_device(result.data)
    if isinstance(result, GateSetReconstruction):
        whole = reconstruct_gate_set(result.data)
        return whole.gates[result.label] if hasattr(result, "label") else whole
    evolution = hasattr(result, "lindbladian")
    fit = qpt.lindblad.reconstruct_lindbladian if evolution else qpt.reconstruct
    shared = {name: getattr(result, name) for name in ("target", "method", "readout", "seed")}
    return fit(result.data, **shared)


@released("*.saved.json")
def test_a_saved_file_opens_whole_and_can_be_analysed_again(path, tmp_path):
    loaded = qpt.load(path)
    check(loaded, expected(path))
    qpt.save(loaded, tmp_path / "again.json")
    copy = qpt.load(tmp_path / "again.json")
    check(copy, expected(path))
    if not hasattr(loaded, "summary"):
        return
    assert copy.summary() == loaded.summary() != ""
    assert any(axes.has_data() for axes in qpt.plot(loaded).axes)
    check_budgets(loaded)
    again = fitted_again(loaded)
    # Compilation takes its fidelity from some of the rows, which a plain fit cannot tell apart.
    if path.name.startswith("Compilation"):
        assert again.channel.weights[0] == pytest.approx(loaded.channel.weights[0], abs=0.02)
    else:
        check_agreement(again, loaded)


@released("*Data.saved.json")
def test_saved_data_can_be_fitted(path):
    data = qpt.load(path)
    if isinstance(data, qpt.amplified.SequenceData):
        assert reconstruct_gate_set(data).gates.keys() == data.uses().keys()
    else:
        method = qpt.MaximumLikelihood if isinstance(data, qpt.ProcessData) else qpt.ALS
        result = qpt.reconstruct(data, method=method(rank=1), error_bars=False, seed=1)
        assert (result.channel.dim, len(result.data)) == (data.dim, len(data))


@released("DeviceTomography.saved.json")
def test_a_saved_map_gives_its_table_and_its_noise_model(path):
    device = qpt.load(path)
    table = device.table()
    fidelities = dict(zip(map(str, table.coupler), 1 - table.infidelity, strict=True))
    assert fidelities == pytest.approx(expected(path)["gates"], abs=ROUNDING)
    assert device.to_noise_model().noise_qubits == sorted(set().union(*device.gates))


@released("Ticket.saved.json")
def test_a_ticket_gives_its_circuits_and_its_analysis(path):
    ticket = qpt.load(path)
    assert all(ticket.layouts(index) for index in range(len(ticket.jobs)))
    assert type(ticket.new_analysis()).__name__ == ticket.analysis


@released("*[!g].encoder.json.gz")
def test_experiment_data_opens_whole_and_can_be_analysed_again(path):
    data, facts = decoded(path), expected(path)
    name = facts.get("name", "reconstruction")
    for one in data, encoded_again(data):
        assert len(one.data()) == facts["circuits"]
        check(value_of(one, name), facts["result"])
    result = value_of(data, name)
    assert result.summary()
    check_budgets(result)
    again = data.experiment.analysis.run(data, plot=False)
    check_agreement(value_of(again, name), result)


@released("*.config.encoder.json.gz")
def test_a_configuration_builds_its_experiment(path):
    experiment = decoded(path).experiment()
    copy = encoded_again(experiment.config()).experiment()
    if isinstance(experiment, qpt.DeviceTomography):  # A configuration holds no backend.
        experiment.backend = copy.backend = FakeManilaV2()
    else:
        assert isinstance(experiment, qpt.TomographyExperiment)
    assert type(copy) is type(experiment)
    assert len(copy.circuits()) == len(experiment.circuits()) > 0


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
        # A keyword that was required may since have gained a default.
        assert all(entry in now or f"{entry}=" in now for entry in before), name
        assert all(entry.endswith("=") for entry in set(now) - set(before)), name
