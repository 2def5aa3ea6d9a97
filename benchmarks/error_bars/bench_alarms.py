"""How often the warnings about the input are raised, rightly and wrongly."""

import csv
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.harness import Table
from benchmarks.papers.bench_corrupted import CNOT, CZ, SWAP
from benchmarks.truths.processes import haar_channel, sample
from qiskit_lowrank_qpt import (
    CorruptedSensing,
    ProcessData,
    ReadoutModel,
    read_counts,
    reconstruct,
)
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption, sample_projector_values
from qiskit_lowrank_qpt.designs.calibration import calibration_bits
from tests.lossy import flipping_together

HEADER = ["prep_q0", "prep_q1", "meas_q0", "meas_q1", *(f"count_{bits:02b}" for bits in range(4))]


def run(quick):
    table = Table(
        "Warnings about the input",
        "The share of runs that warn, on new two-qubit gates with 1000 shots a setting.",
        ["Warning", "Runs", "Nothing wrong", "Warns", "The fault", "Warns"],
    )
    cases = [
        ("groups-pooled", grouped, 200, "Two runs of a gate, with days", "5% more noise in one"),
        (
            "counts-ignored",
            extra_column,
            200,
            "Row numbers, temperatures",
            "A column with 3% of the shots",
        ),
        ("totals-depend-on-input", totals, 200, "Poisson totals", "One qubit loses 20% in state 1"),
        ("correlated-readout", readout, 200, "Independent errors", "Both bits flip in 1% of shots"),
        ("not-real", real, 30, "CNOT, CZ and SWAP at m = 64", "Haar gates"),
    ]
    for code, function, runs, clean, fault in cases[: 1 if quick else None]:
        rngs = [np.random.default_rng([len(code), seed, 1]) for seed in range(1 if quick else runs)]
        shares = [
            np.mean([code in {one.code for one in function(faulty, rng)} for rng in rngs])
            for faulty in (False, True)
        ]
        table.add(f"`{code}`", len(rngs), clean, f"{shares[0]:.1%}", fault, f"{shares[1]:.0%}")
    yield table


def read_with(data, counts, **columns):
    parts = data.preparations, data.measurements, counts.astype(int), *columns.values()
    rows = [[*p, *m, *n, *more] for p, m, n, *more in zip(*parts, strict=True)]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with (path := Path(folder, "counts.csv")).open("w", newline="") as file:
            csv.writer(file).writerows([[*HEADER, *columns], *rows])
        return read_counts(path, bit_order="q0-right").warnings


def grouped(faulty, rng):
    data = sample(gate := haar_channel(2, 1, rng), 112, 1000, rng)
    later = rng.multinomial(1000, data.predict(gate.with_white(0.05 * faulty)))
    days = ["Monday"] * 112 + ["Tuesday"] * 112
    return read_with(data + data, np.vstack([data.counts, later]), day=days)


def extra_column(faulty, rng):
    data = sample(gate := haar_channel(2, 1, rng), 112, 1000, rng)
    chances = np.c_[(1 - 0.03 * faulty) * data.predict(gate), np.zeros(112)]
    counts = rng.multinomial(1000, chances.clip(0, 1))
    columns = {"row": range(112), "fridge": rng.integers(14, 18, 112)}
    return read_with(data, counts[:, :4], **columns | ({"dark": counts[:, 4]} if faulty else {}))


def totals(faulty, rng):
    data = sample(gate := haar_channel(2, 1, rng), 112, 1000, rng)
    survival = 1 - 0.2 * faulty * np.abs(data.states.kets[:, :1, 1]) ** 2
    counts = rng.poisson(1000 * survival * data.predict(gate))
    return ProcessData.from_labels(data.preparations, data.measurements, counts).warnings


def readout(faulty, rng):
    bits = calibration_bits(2, 16, rng)
    single = np.array([[0.98, 0.05], [0.02, 0.95]])
    matrix = flipping_together(0.01) if faulty else np.kron(single, single)
    counts = rng.multinomial(1000, matrix.T[bits @ [1, 2]])
    data = ProcessData.from_labels(np.array(["Z+", "Z-"])[bits], np.full(bits.shape, "Z"), counts)
    return ReadoutModel.from_data(data).warnings


def real(faulty, rng):
    gate = haar_channel(2, 1, rng) if faulty else [CNOT, CZ, SWAP][rng.integers(3)].unitary
    data = inject_corruption(sample_projector_values(gate, 64, seed=rng), seed=rng)[0]
    method = CorruptedSensing(real=True)
    return reconstruct(data, method=method, error_bars=False, seed=rng).warnings
