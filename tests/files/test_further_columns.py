"""Lost shots, times, and columns that are not ours."""

import csv
import io
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import IGate
from qiskit.quantum_info import PTM, SuperOp
from qiskit_aer import AerSimulator

from qiskit_lowrank_qpt import LowRankProcessTomography, read_counts, read_run, reconstruct
from qiskit_lowrank_qpt.files.processes import read_target
from tests.lossy import lossy_counts, lossy_process
from tests.oracles import exact_probabilities, haar_kraus, sampled_data
from tests.statistics import assert_within_bars

CASES = Path(__file__).parent.parent / "cases"


def rows_of(data):
    width = data.num_qubits
    return [
        {
            "prep": "".join(prepared[::-1]),
            "meas": "".join(measured[::-1]),
            **{f"count_{at:0{width}b}": int(count) for at, count in enumerate(counts)},
        }
        for prepared, measured, counts in zip(
            data.preparations, data.measurements, data.counts, strict=True
        )
    ]


@pytest.fixture
def read(tmp_path):
    def read(rows, added=None, **keywords):
        rows = [
            row | {name: column[at] for name, column in (added or {}).items()}
            for at, row in enumerate(rows)
        ]
        with open(tmp_path / "table.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        return read_run(tmp_path / "table.csv", bit_order="q0-right", **keywords)

    return read


@pytest.fixture(params=["leaky X", "two qubits"])
def lossy(request):
    if request.param == "leaky X":
        return read_counts(CASES / "leaky_x.csv")
    rng = np.random.default_rng(1)
    return lossy_counts(lossy_process(4, rng)[1], 4000, rng)


def test_every_way_of_giving_lost_shots_reads_alike(lossy, read, tmp_path):
    rows, lost = rows_of(lossy), lossy.lost.astype(int)
    third = "count_" + "2".zfill(lossy.num_qubits)
    ways = [{name: lost} for name in ("leaked", "count_leak", "N lost", third)]
    ways += [{"shots": [4000] * len(rows)}, {"lost": lost // 2, "leaked": lost - lost // 2}]
    ways += [{"leaked": lost // 2, "shots": [4000] * len(rows)}]
    for added in ways:
        run = read(rows, added)
        assert (run.data, run.warnings) == (lossy, ()), list(added)
    assert read(rows, {"n_f": lost}, columns={"lost": "n_f"}).data == lossy
    assert read(rows, shots=4000).data == lossy

    def long(extra, last):
        return [
            {"prep": row["prep"], "meas": row["meas"], "outcome": key[6:], "count": count}
            | extra(n)
            for row, n in zip(rows, lost, strict=True)
            for key, count in (row | last(n)).items()
            if key.startswith("count_")
        ]

    assert read(long(lambda n: {}, lambda n: {"count_leak": n})).data == lossy
    assert read(long(lambda n: {}, lambda n: {third: n})).data == lossy
    assert read(long(lambda n: {"lost": n}, lambda n: {})).data == lossy
    assert read(long(lambda n: {"shots": 4000}, lambda n: {})).data == lossy
    entries = [
        {"prep": row.pop("prep"), "meas": row.pop("meas")}
        | {"counts": {key[6:]: count for key, count in row.items()} | {"lost": int(n)}}
        for row, n in zip(rows, lost, strict=True)
    ]
    (tmp_path / "list.json").write_text(json.dumps(entries))
    assert read_counts(tmp_path / "list.json", bit_order="q0-right") == lossy


def test_probabilities_show_loss_but_their_rounding_does_not(lossy, read):
    def shares(totals):
        return [
            {key.replace("count", "p"): value if key in ("prep", "meas") else f"{value / total:.3f}"
             for key, value in row.items()}
            for row, total in zip(rows_of(lossy), totals, strict=True)
        ]  # fmt: skip

    assert read(shares(lossy.shots), shots=4000).data.lost is None
    assert np.abs(read(shares([4000] * len(lossy)), shots=4000).data.lost - lossy.lost).max() < 10


def test_an_unknown_column_of_counts_is_named(lossy, read):
    rows, rng = rows_of(lossy), np.random.default_rng(2)
    for column in lossy.lost.astype(int), rng.poisson(25, len(rows)):
        (warning,) = read(rows, {"n_f": column}).warnings
        assert (warning.code, "'n_f'" in warning) == ("counts-ignored", True)
        assert not read(rows, {"n_f": column}, columns={"ignore": "n_f"}).warnings


def test_numbers_dates_and_notes_stay_silent(read):
    rng, channel = np.random.default_rng(3), haar_kraus(2, 2, seed=1)
    once = sampled_data(channel, 18, 500, seed=1)
    chances = np.tile(exact_probabilities(channel, once.preparations, once.measurements), (4, 1))
    rows = rows_of((once + once + once + once).with_counts(rng.multinomial(500, chances)))
    added = {
        "row": range(72),
        "order": rng.permutation(72),
        "batch": np.repeat([1, 2, 3, 4], 18),
        "date": np.repeat(["2026-03-01", "2026-03-02"], 36),
        "day": np.repeat([20260301, 20260302], 36),
        "time": 1772000000 + 60 * np.repeat(range(4), 18),
        "t": [f"14:{minute // 2:02}:00" for minute in range(72)],
        "T (mK)": rng.choice([12.5, 15.5], 72),
        "repetitions": [500] * 72,
        "seed": rng.integers(2**31, size=72),
        "notes": rng.choice(["", "", "refilled", "ok"], 72),
        "prep index": [["Z+", "Z-", "X+", "X-", "Y+", "Y-"].index(row["prep"]) for row in rows],
    }
    run = read(rows, added)
    assert (run.data, run.warnings) == (read(rows).data, ())


@pytest.mark.parametrize("labels", [("x", "y"), (0.25, 0.5)])
def test_a_column_that_splits_settings_is_named(read, labels):
    first, second = (sampled_data(haar_kraus(2, 1, seed), 18, 200, seed=1) for seed in (1, 2))
    (warning,) = read(rows_of(first + second), {"gate": np.repeat(labels, 18)}).warnings
    assert (warning.code, "'gate'" in warning) == ("groups-pooled", True)


@pytest.mark.parametrize("header", ["repetitions", "time", "Delay (us)"])
def test_a_column_of_times_gives_a_series(tmp_path, header):
    text = (CASES / "repeated_idle.csv").read_text().replace("repetitions", header)
    (tmp_path / "idle.csv").write_text(text)
    result = reconstruct(read_counts(tmp_path / "idle.csv"), target=IGate(), seed=1)
    assert_within_bars(result.process_fidelity, 0.99991, 3, widest=3.3e-05)
    assert result.data.step == (1 if header == "repetitions" else None)
    assert (" us" in result.summary()) == ("us" in header)
    assert not result.warnings


def test_times_under_another_header_are_named_and_can_be_declared(tmp_path):
    text = (CASES / "repeated_idle.csv").read_text().replace("repetitions", "Anzahl")
    (tmp_path / "idle.csv").write_text(text)
    assert [one.code for one in read_run(tmp_path / "idle.csv").warnings] == ["groups-pooled"]
    declared = read_counts(tmp_path / "idle.csv", columns={"repetitions": "Anzahl"})
    assert declared == read_counts(CASES / "repeated_idle.csv")


def saved(writer, *arrays):
    writer(buffer := io.BytesIO(), *arrays)
    return buffer.getvalue()


class Trap:
    def __reduce__(self):
        return warnings.warn, ("unpickled",)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps(Trap()), "pickle"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), "HDF5"),
        (saved(np.save, np.eye(2)), "NumPy array"),
        (saved(np.savez, np.eye(2)), "archive of NumPy"),
    ],
)
def test_a_binary_format_is_named(tmp_path, content, name):
    (tmp_path / "counts.dat").write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.*from_labels"):
        read_counts(tmp_path / "counts.dat")


def test_the_result_of_a_job_needs_its_settings(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.h(0)

    def result_file(circuits):
        result = AerSimulator().run(circuits, shots=10).result().to_dict()
        (tmp_path / "result.json").write_text(json.dumps(result, default=str))
        return tmp_path / "result.json"

    assert len(read_counts(result_file(LowRankProcessTomography(circuit).circuits()))) == 18
    with pytest.raises(ValueError, match="no settings"):
        read_counts(result_file(circuit.measure_all(inplace=False)))
    (tmp_path / "result.json").write_text('{"__type__": "PrimitiveResult", "__value__": {}}')
    with pytest.raises(ValueError, match="no settings"):
        read_counts(tmp_path / "result.json")


@pytest.mark.parametrize("matrix", [SuperOp(IGate()).data, np.diag([1, 0.9, 0.9, 0.8])])
def test_a_bare_superoperator_is_named(matrix):
    data = sampled_data(haar_kraus(2, 1, seed=1), 18, 100, seed=1)
    with pytest.raises(ValueError, match="SuperOp, PTM or Choi"):
        reconstruct(data, target=matrix)
    assert reconstruct(data, target=PTM(matrix), error_bars=False).process_fidelity is not None


def test_a_named_gate_is_placed():
    circuit = QuantumCircuit(3)
    circuit.crx(np.pi / 4, 2, 0)
    assert read_target("crx(pi/4):2,0", 8) == circuit
    with pytest.raises(ValueError, match="from 0 to 2"):
        read_target("cz:1,3", 8)


def test_repetitions_with_a_mark_between_thousands_are_not_guessed(tmp_path):
    text = (
        (CASES / "repeated_idle.csv").read_text().replace(",", ";").replace("\n1024;", "\n1.024;")
    )
    (path := tmp_path / "idle.csv").write_text(text)
    with pytest.raises(ValueError, match=r"'1\.024' could have a decimal mark"):
        read_counts(path)
    assert read_counts(path, decimal=",") == read_counts(CASES / "repeated_idle.csv")


def test_a_percentage_of_lost_shots_is_not_taken_for_a_count(lossy, read):
    rows, percents = rows_of(lossy), lossy.lost / 40
    for header, column in [
        ("leaked (%)", percents.round().astype(int)),
        ("Loss %", percents.round(1)),
        ("lost", [f"{one:.0f}%" for one in percents]),
    ]:
        with pytest.raises(ValueError, match=f"{re.escape(header)}.*is a percentage"):
            read(rows, {header: column})
        assert read(rows, {header: column}, columns={"ignore": header}, shots=4000).data == lossy
    (warning,) = read(rows, {"leak rate": percents / 100}).warnings
    assert (warning.code, "'leak rate'" in warning) == ("counts-ignored", True)
    for whole in 1, 100:
        shares = [
            {key.replace("count", "p"): value if key in ("prep", "meas") else value * whole / 4000
             for key, value in row.items()}
            for row in rows
        ]  # fmt: skip
        assert read(shares, {"leaked (%)": percents}, shots=4000).data == lossy


@pytest.mark.parametrize("header", ["total", "Trials", "repetitions"])
def test_a_total_that_the_counts_fall_short_of_is_named(lossy, read, header):
    rows, total = rows_of(lossy), {header: [4000] * len(lossy)}
    (warning,) = read(rows, total).warnings
    assert (warning.code, repr(header) in warning) == ("counts-ignored", True)
    assert read(rows, total, columns={"shots": header}).data == lossy
    assert not read(rows, total | {"lost": lossy.lost}).warnings
    assert not read(rows, {header: lossy.shots}).warnings


def test_lost_shots_that_are_given_twice_are_refused(lossy, read):
    rows, lost, third = rows_of(lossy), lossy.lost, "count_" + "2".zfill(lossy.num_qubits)
    for added in [
        {"leaked": lost, third: lost},
        {"leaked": lost, "lost": lost},
        {"leaked": lost // 3, "erased": lost - lost // 3, "lost": lost},
    ]:
        with pytest.raises(ValueError, match="would count twice") as raised:
            read(rows, added)
        assert all(repr(name) in str(raised.value) for name in added)
        assert read(rows, added, columns={"ignore": list(added)[-1]}).data == lossy
