"""The road to a device, on fake backends."""

import gc
import tracemalloc

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, process_fidelity
from qiskit_experiments.library import ProcessTomography
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino

from benchmarks.harness import Table, timed
from benchmarks.truths.processes import brickwork, exact_channel, ghz
from qiskit_lowrank_qpt import LowRankProcessTomography


def run(quick):
    yield building(FakeManilaV2() if quick else FakeSherbrooke(), 20 if quick else 2000)
    yield memory((10, 20) if quick else (300, 3000, 30_000))
    yield accuracy(
        (FakeManilaV2,) if quick else (FakeSherbrooke, FakeTorino), 50 if quick else 20_000
    )


def building(backend, size):
    table = Table(
        "Building circuits for a large device",
        f"{size} circuits of a five-qubit process, built and transpiled for {backend.name}.",
        ["Class", "Seconds", "Times faster"],
    )
    circuit, rng = brickwork(5, 4, seed=1), np.random.default_rng(1)
    indices = [
        (rng.integers(4, size=5).tolist(), rng.integers(3, size=5).tolist()) for _ in range(size)
    ]
    first = None
    for kind, options in (
        (ProcessTomography, {"basis_indices": indices}),
        (LowRankProcessTomography, {"num_settings": size, "mitigate_readout": False}),
    ):
        _, seconds = timed(
            lambda k=kind, o=options: k(circuit, backend, **o)._transpiled_circuits()
        )
        first = first or seconds
        table.add(kind.__name__, seconds, first / seconds)
    return table


def memory(all_shots):
    table = Table(
        "Memory held by the data",
        "What Python still holds after 26 one-qubit circuits have run on a sampler.",
        ["Shots per circuit", "kB"],
    )
    experiment = LowRankProcessTomography(brickwork(1, 1, seed=1), seed=1)
    experiment.run(sampler=StatevectorSampler(), analysis=None).block_for_results()
    for shots in all_shots:
        tracemalloc.start()
        data = experiment.run(sampler=StatevectorSampler(), shots=shots, analysis=None)
        data.block_for_results()
        gc.collect()
        table.add(shots, tracemalloc.get_traced_memory()[0] / 1e3)
        tracemalloc.stop()
    return table


def accuracy(devices, shots):
    table = Table(
        "A routed circuit on fake devices",
        f"A GHZ circuit on the non-adjacent qubits 0, 2 and 4, with {shots} shots and readout "
        "mitigation. The exact fidelity is that of the routed noisy circuit, from Aer's density "
        "matrix, without the gates that prepare and measure.",
        ["Device", "Qubits", "Spare qubits", "Reported fidelity", "Exact", "Difference"],
    )
    for device in devices:
        backend = device()
        experiment = LowRankProcessTomography(ghz(3), backend, (0, 2, 4), seed=1)
        data = experiment.run(shots=shots).block_for_results()
        reported = data.analysis_results("process_fidelity", dataframe=True).value.iloc[0]
        exact = process_fidelity(exact_channel(experiment), Operator(ghz(3)))
        row = (backend.name, backend.num_qubits, data.metadata["spare_qubits"], f"{reported:.2u}")
        table.add(*row, f"{exact:.4f}", f"{reported.n - exact:+.4f}")
    return table
