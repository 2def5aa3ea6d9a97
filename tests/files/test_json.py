"""Lists of settings in JSON, and saved ExperimentData."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import Operator
from qiskit_experiments.framework import BatchExperiment, ExperimentEncoder
from qiskit_experiments.library import MitigatedProcessTomography, ProcessTomography
from qiskit_experiments.library.tomography import basis

from qiskit_lowrank_qpt import LowRankProcessTomography, read_run, reconstruct
from qiskit_lowrank_qpt.framework.stock import stock_data
from tests.files import samples
from tests.files.samples import DATA
from tests.oracles import asymmetric_circuit, noisy_backend, value_of

READOUT = [[0.95, 0.2], [0.05, 0.8]]


def settings(key="{:02b}".format):
    return [
        {"prep": prep, "meas": meas, "counts": {key(o): n for o, n in enumerate(counts) if n}}
        for prep, meas, counts in samples.SETTINGS
    ]


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


LAYOUTS = {
    "binary": settings(),
    "registers": settings(lambda outcome: " ".join(f"{outcome:02b}")),
    "hexadecimal": settings(hex),
    "integers": settings(str),
    "wrapped": {"device": "Zürich", "qubits": [3, 4], "runs": settings()},
    "metadata": [{"counts": one.pop("counts"), "metadata": one} for one in settings()],
    "combined": [{"Input": p, "Basis": m, "Counts": c} for p, m, *c in samples.wide_combined()[1:]],
    "long records": records(samples.long()),
    "probabilities": records(samples.probabilities()),
}
WAYS = {
    "clean": json.dumps,
    "indented": lambda value: json.dumps(value, indent=2, sort_keys=True).replace("\n", "\r\n"),
    "byte-order mark": lambda value: json.dumps(value).encode("utf-8-sig"),
    "UTF-16": lambda value: json.dumps(value).encode("utf-16"),
    "code page": lambda value: json.dumps(value, ensure_ascii=False).encode("cp1252"),
    "upper case": lambda value: json.dumps(value, ensure_ascii=False).upper(),
    "typographic minus": lambda value: json.dumps(value).replace("-", "\u2212"),
    "fenced": lambda value: f"```json\n// Tuesday\n{json.dumps(value)}\n```\n",
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_saved_in_each_way(read, layout, way):
    assert read(WAYS[way](LAYOUTS[layout])) == DATA


def test_one_setting_per_line(read):
    assert read("\n".join(map(json.dumps, settings()))) == DATA


def test_bit_order(read):
    with pytest.raises(ValueError, match="does not state its bit order"):
        read(json.dumps(settings()), bit_order=None)
    stated = {"bit_order": "q0-left", "settings": settings(lambda outcome: f"{outcome:02b}"[::-1])}
    assert read(json.dumps(stated), bit_order=None) == DATA
    assert read(json.dumps(settings(hex)), bit_order=None) == DATA
    with pytest.raises(ValueError, match="hexadecimal outcomes, whose lowest bit is qubit 0"):
        read(json.dumps(settings(hex)), bit_order="q0-left")


def test_unusual_keys_can_be_named(read):
    text = json.dumps(settings()).replace("prep", "source").replace("counts", "histogram")
    assert read(text, columns={"prep": "source", "counts": "histogram"}) == DATA


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1465", "null", "setting 2, column 'counts 01': 'null' is not a number"),
        ("1465", "-1", "setting 2, column 'counts 01': '-1' is negative"),
        ('"01": 1465', '"up": 1465', "setting 2 has the outcome 'up'"),
        ('"01": 1465', '"101": 1465', "'101' is not an outcome of 2 qubit"),
        ('"01": 1465', '"00": 1465', "the key '00' stands twice"),
        ('"Y+", ', "", "setting 2, column 'prep q1': an empty cell is not a preparation"),
        ("}}]", "}", "cut short or is not valid JSON at line 1"),
        ("}}]", "}}, 7]", "setting 4 must be an object"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(json.dumps(settings()).replace(old, new))


def saved(tmp_path, value):
    (tmp_path / "data.json").write_text(json.dumps(value, cls=ExperimentEncoder))
    return tmp_path / "data.json"


def counts_of(experiment, shots=200):
    return experiment.run(analysis=None, backend_run=True, shots=shots).block_for_results()


def test_our_saved_experiment_gives_the_answer_of_its_analysis(tmp_path):
    circuit, backend = asymmetric_circuit(2), noisy_backend(readout=READOUT)
    experiment = LowRankProcessTomography(circuit, backend, seed=1, num_settings=40)
    experiment.analysis.set_options(plot=False)
    data = experiment.run()
    expected = value_of(data).process_fidelity
    run = read_run(saved(tmp_path, data))
    assert Operator(run.target.kraus[0]).equiv(circuit)
    again = reconstruct(run.data, target=run.target, readout=run.readout, seed=run.seed)
    assert (again.process_fidelity.n, again.process_fidelity.s) == (expected.n, expected.s)
    assert read_run(saved(tmp_path, data.data())).data == run.data
    assert "Only 45 of" in read_run(saved(tmp_path, data.data()[:45])).warnings[0]


@pytest.mark.parametrize(
    ("size", "preparations"), [(2, basis.PauliPreparationBasis), (1, basis.Pauli6PreparationBasis)]
)
def test_stock_data_has_the_settings_of_its_own_bases(tmp_path, size, preparations):
    circuit = asymmetric_circuit(size)
    data = counts_of(ProcessTomography(circuit, noisy_backend(), preparation_basis=preparations()))
    run = read_run(saved(tmp_path, data))
    assert run.data == stock_data(data)[0]
    assert not run.warnings
    if size == 2:
        assert (
            "default Pauli bases were assumed" in read_run(saved(tmp_path, data.data())).warnings[0]
        )
    else:
        with pytest.raises(ValueError, match="does not use Qiskit's default Pauli bases"):
            read_run(saved(tmp_path, data.data()))


def test_mitigated_stock_data_keeps_its_calibration(tmp_path):
    experiment = MitigatedProcessTomography(asymmetric_circuit(1), noisy_backend(readout=READOUT))
    experiment.set_run_options(seed_simulator=1)
    run = read_run(saved(tmp_path, counts_of(experiment, shots=20_000)))
    assert len(run.data) == 12
    assert np.allclose(run.readout.matrices[0], READOUT, atol=0.01)


def test_stock_data_that_would_be_misread_is_refused(tmp_path):
    circuit, backend = asymmetric_circuit(1), noisy_backend()
    own = basis.LocalPreparationBasis("own", [circuit, circuit.inverse()])
    with pytest.raises(ValueError, match="bases of its own"):
        read_run(
            saved(tmp_path, counts_of(ProcessTomography(circuit, backend, preparation_basis=own)))
        )
    batch = BatchExperiment(
        [ProcessTomography(circuit), ProcessTomography(circuit.inverse())], backend
    )
    with pytest.raises(ValueError, match="several experiments"):
        read_run(saved(tmp_path, counts_of(batch)))
    with pytest.raises(ValueError, match="not the saved ExperimentData"):
        read_run(saved(tmp_path, circuit))
