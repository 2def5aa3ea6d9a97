"""Reading time and memory against the number of rows."""

import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.harness import Plot, Table, timed
from qiskit_lowrank_qpt import ProcessData, read_counts, save, write_counts
from qiskit_lowrank_qpt.designs.random_pauli import random_settings

NUM_QUBITS = 4
OUTCOMES = [f"{outcome:0{NUM_QUBITS}b}" for outcome in range(2**NUM_QUBITS)]


def random_data(num_settings):
    rng = np.random.default_rng(1)
    counts = rng.multinomial(4000, rng.dirichlet(np.ones(len(OUTCOMES)), num_settings))
    return ProcessData.from_settings(*random_settings(NUM_QUBITS, num_settings, rng), counts)


def settings(data):
    labels = data.preparations.tolist(), data.measurements.tolist()
    return zip(*labels, data.counts.astype(int).tolist(), strict=True)


def write_long(data, path):
    lines = [
        f"{''.join(prep[::-1])},{''.join(meas[::-1])},{bits},{count}\n"
        for prep, meas, counts in settings(data)
        for bits, count in zip(OUTCOMES, counts, strict=True)
    ]
    path.write_text("prep,meas,outcome,count\n" + "".join(lines))


def write_json(data, path):
    entries = [
        {"prep": prep, "meas": meas, "counts": dict(zip(OUTCOMES, counts, strict=True))}
        for prep, meas, counts in settings(data)
    ]
    path.write_text(json.dumps(entries))


# The writer, the file's suffix, and the rows that one setting takes.
LAYOUTS = {
    "wide CSV": (write_counts, "csv", 1),
    "long CSV": (write_long, "csv", len(OUTCOMES)),
    "JSON settings": (write_json, "json", 1),
    "saved format": (save, "json", 1),
}


def measure(path, data):
    """Return the seconds and the peak megabytes of reading ``path``, which holds ``data``."""
    read, seconds = timed(read_counts, path, bit_order="q0-right", repeats=2)
    if read != data:
        raise AssertionError(f"{path.name} was misread")
    tracemalloc.start()
    read_counts(path, bit_order="q0-right")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def run(quick):
    sizes = [160, 1600] if quick else [5_000, 16_000, 50_000]
    method = f"`read_counts` on random {NUM_QUBITS}-qubit counts, checked against what was written."
    times = Table(
        "Seconds to read a file",
        f"{method} The better of two tries.",
        ["rows", *LAYOUTS],
        plot=Plot("rows", list(LAYOUTS), "seconds", log_x=True),
    )
    memory = Table(
        "Megabytes to read a file", "The peak that `tracemalloc` sees.", ["rows", *LAYOUTS]
    )
    with tempfile.TemporaryDirectory() as folder:
        for rows in sizes:
            measured = []
            for write, suffix, rows_per_setting in LAYOUTS.values():
                data = random_data(rows // rows_per_setting)
                write(data, path := Path(folder) / f"counts.{suffix}")
                measured.append(measure(path, data))
            for table, values in zip((times, memory), zip(*measured, strict=True), strict=True):
                table.add(rows, *values)
    growth = Table(
        "Growth of reading time and memory",
        f"The ratio between {sizes[-1]:,} and {sizes[0]:,} rows.",
        ["layout", "time", "memory", "linear growth"],
    )
    for column, name in enumerate(LAYOUTS, 1):
        ratios = (table.rows[-1][column] / table.rows[0][column] for table in (times, memory))
        growth.add(name, *ratios, sizes[-1] // sizes[0])
    yield from (times, memory, growth)
