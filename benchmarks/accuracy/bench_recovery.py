"""How well the default method recovers channels: simulated, of known rank, and measured."""

import os
from pathlib import Path

import numpy as np
from qiskit.quantum_info import random_unitary

from benchmarks.harness import Table, timed
from benchmarks.truths.processes import haar_channel, quantum_limit, sample
from qiskit_lowrank_qpt import LowRankChannel, MaximumLikelihood, read_counts, reconstruct
from qiskit_lowrank_qpt.fitting.deviance import row_deviances
from qiskit_lowrank_qpt.operators.distances import process_fidelity


def run(quick):
    yield unitaries((3,) if quick else (4, 5, 6), 2 if quick else 20)
    yield ranks(1 if quick else 50)
    if os.environ.get("LOWRANK_QPT_DATA"):
        yield measured(Path(os.environ["LOWRANK_QPT_DATA"]))


def unitaries(sizes, runs):
    table = Table(
        "Haar unitaries with no target",
        f"8 x 2^n settings of 1000 shots, all defaults, {runs} runs each. Recovered means a "
        "fidelity above 0.99. The quantum limit is an infidelity of (d^2 - 1) / (4 x total shots).",
        ["Qubits", "Recovered", "Median infidelity", "Over the quantum limit", "Median seconds"],
    )
    for num_qubits in sizes:
        rng = np.random.default_rng(num_qubits)
        infidelities, times = [], []
        for _ in range(runs):
            truth = haar_channel(num_qubits, 1, rng)
            data = sample(truth, 8 * 2**num_qubits, 1000, rng)
            result, seconds = timed(reconstruct, data, seed=rng)
            infidelities.append(1 - process_fidelity(result.channel, truth))
            times.append(seconds)
        median = np.median(infidelities)
        recovered = f"{np.sum(np.array(infidelities) < 0.01)} of {runs}"
        table.add(num_qubits, recovered, median, median / quantum_limit(data), np.median(times))
    return table


def ranks(runs):
    table = Table(
        "Finding the rank",
        f"Mixtures of Haar unitaries on 3 qubits, at the default 224 settings of 1000 shots, with "
        f"no target, {runs} runs each. The hardest case has every small weight at 5%.",
        ["True rank", "Found, small weights 5%", "Found, equal weights", "Runs with a warning"],
    )
    rng = np.random.default_rng(0)
    for rank in (1, 2, 3, 4):
        found, warned = [], 0
        for weights in ([1 - 0.05 * (rank - 1)] + [0.05] * (rank - 1), [1 / rank] * rank):
            results = []
            for _ in range(runs):
                kraus = [np.sqrt(weight) * random_unitary(8, seed=rng).data for weight in weights]
                results.append(reconstruct(sample(LowRankChannel(kraus), 224, 1000, rng), seed=rng))
            found.append(f"{np.mean([result.rank == rank for result in results]):.0%}")
            warned += sum(bool(result.warnings) for result in results)
        table.add(rank, *found, warned)
    return table


def measured(folder):
    table = Table(
        "Measured data",
        "Counts by K. Wold and co-authors from an IBM device (arXiv:2405.11625) and from a "
        "four-qubit channel (arXiv:2506.04325). The fit has no target and sees the first rows of a "
        "file. The KL divergence is the mean over its last 380 rows.",
        ["File", "Rows", "Held-out KL at rank 2", "Automatic rank", "Its held-out KL"],
    )
    for name, rows in (("ibm-3q/lima_concatenate0", 200), ("zju-4q/integrable_L5_seed42", 400)):
        data = read_counts(folder / f"{name}.counts.csv", bit_order="q0-left")
        held_out, scores = data[-380:], []
        for rank in (2, "auto"):
            channel = reconstruct(data[:rows], method=MaximumLikelihood(rank), seed=0).channel
            deviances = row_deviances(held_out, channel.probabilities(held_out))
            scores.append(np.mean(deviances / (2 * held_out.shots)))
        table.add(Path(name).name, rows, scores[0], channel.rank, scores[1])
    return table
