"""Qiskit's interleaved benchmarking on the typical transmons, beside amplified tomography."""

import numpy as np
from qiskit_experiments.library import InterleavedRB

from .bench_amplified import covered, in_parallel, rms
from .bench_transmons import FIRST_SEED
from .harness import Table
from .transmons import TransmonBackend
from .transmons.cases import TYPICAL

# The same ladder as ours, in Clifford gates, each of which has about 1.5 two-qubit gates.
RB_LENGTHS = [1, 2, 4, 8, 16, 32, 64, 128]


def trial(seed, lengths, samples):
    """Return the error of the process infidelity, and its bar."""
    backend = TransmonBackend(TYPICAL, seed)
    experiment = InterleavedRB(
        TYPICAL.gate, (0, 1), lengths, backend, num_samples=samples, seed=seed
    )
    experiment.analysis.set_options(plot=False, gate_error_ratio=None)
    data = experiment.run(backend_run=True, shots=1000, seed_simulator=seed).block_for_results()
    error = data.analysis_results("EPC", dataframe=True).value.iloc[0]
    return 1.25 * error.n - TYPICAL.infidelity, 1.25 * error.s


def run(quick):
    table = Table(
        "Interleaved benchmarking on the typical transmons",
        "Qiskit's `InterleavedRB` on the same simulator and 256,000 shots as the typical case "
        "above, with up to 128 Cliffords. Its error is converted to a process infidelity.",
        ["Runs", "Infidelity's error", "Its bias", "Mean bar", "Covered"],
    )
    runs, *size = (1, [1, 4, 16, 32], 2) if quick else (60, RB_LENGTHS, 16)
    pairs = np.array(in_parallel(trial, ((FIRST_SEED + run, *size) for run in range(runs))))
    table.add(runs, rms(pairs[:, 0]), *map(float, pairs.mean(axis=0)), covered(pairs))
    yield table
