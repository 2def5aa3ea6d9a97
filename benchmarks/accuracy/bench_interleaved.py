"""Qiskit's interleaved benchmarking on the typical transmons, beside amplified tomography."""

import numpy as np
from qiskit_experiments.library import InterleavedRB

from benchmarks.accuracy.bench_amplified import covered, in_parallel, rms
from benchmarks.accuracy.bench_transmons import FIRST_SEED
from benchmarks.harness import Table
from benchmarks.truths.transmons import TransmonBackend
from benchmarks.truths.transmons.cases import TYPICAL

# The same ladder as ours, in Clifford gates, each of which has about 1.5 two-qubit gates.
RB_LENGTHS = [1, 2, 4, 8, 16, 32, 64, 128]


def trial(seed, lengths, samples, shots):
    """Return the error of the process infidelity, and its bar."""
    backend = TransmonBackend(TYPICAL, seed)
    experiment = InterleavedRB(
        TYPICAL.gate, (0, 1), lengths, backend, num_samples=samples, seed=seed
    )
    experiment.analysis.set_options(plot=False, gate_error_ratio=None)
    data = experiment.run(backend_run=True, shots=shots, seed_simulator=seed).block_for_results()
    error = data.analysis_results("EPC", dataframe=True).value.iloc[0]
    return 1.25 * error.n - TYPICAL.infidelity, 1.25 * error.s


def run(quick):
    table = Table(
        "Interleaved benchmarking on the typical transmons",
        "Qiskit's `InterleavedRB` on the same simulator as the typical case above, with 256 "
        "circuits of up to 128 Cliffords. Its error is converted to a process infidelity.",
        ["Shots in all", "Runs", "Infidelity's error", "Its bias", "Mean bar", "Covered"],
    )
    size = ([1, 4, 16, 32], 2) if quick else (RB_LENGTHS, 16)
    for shots, runs in [(1000, 1)] if quick else [(1000, 40), (4000, 20)]:
        tasks = ((FIRST_SEED + run, *size, shots) for run in range(runs))
        pairs = np.array(in_parallel(trial, tasks))
        means = map(float, pairs.mean(axis=0))
        table.add(256 * shots, runs, rms(pairs[:, 0]), *means, covered(pairs))
    yield table
