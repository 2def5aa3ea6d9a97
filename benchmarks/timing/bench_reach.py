"""The largest problems."""

import numpy as np
from qiskit.quantum_info import Operator, SuperOp
from scipy.linalg import expm

from benchmarks.harness import Table, in_fresh_process, timed
from benchmarks.truths.processes import (
    NOISE,
    cx_error,
    ghz,
    haar_channel,
    noisy_simulator,
    quantum_limit,
    sample,
)
from qiskit_lowrank_qpt import (
    LowRankChannel,
    LowRankProcessTomography,
    MaximumLikelihood,
    reconstruct,
)
from qiskit_lowrank_qpt.operators.distances import process_fidelity
from qiskit_lowrank_qpt.operators.linalg import complex_normal, dagger


def run(quick):
    table = Table(
        "Large channels",
        "Haar-random channels, 1000 shots a setting, one run each in a new process, with no error "
        "bar. The nearby target has fidelity 0.9 to the truth. The quantum limit is that of a "
        "unitary, (d^2 - 1) / (4 x total shots).",
        [
            *("Qubits", "True rank", "Settings", "Start", "Rank asked", "Rank found"),
            *("Infidelity", "Over the quantum limit", "Seconds", "Peak GB"),
        ],
    )
    cases = [
        (8, 1, 8, False, "auto"),
        (9, 1, 8, True, 1),
        (10, 1, 8, True, 1),
        (7, 4, 28, False, "auto"),
    ]
    for case in [(3, 1, 8, True, 1)] if quick else cases:
        row, peak = (recover(*case), 0) if quick else in_fresh_process(recover, *case)
        table.add(*row, peak / 1e9)
    yield table
    yield from_aer(2 if quick else 7)


def recover(num_qubits, rank, settings_per_dimension, nearby, asked):
    rng = np.random.default_rng(num_qubits)
    truth = haar_channel(num_qubits, rank, rng)
    data = sample(truth, settings_per_dimension * truth.dim, 1000, rng)
    target = None
    if nearby:
        matrix = complex_normal(rng, (truth.dim, truth.dim))
        generator = (matrix + dagger(matrix)) / np.sqrt(2 * truth.dim)
        target = LowRankChannel(expm(1j * np.sqrt(-np.log(0.9)) * generator) @ truth.kraus[0])
    options = {"target": target, "method": MaximumLikelihood(asked), "error_bars": False}
    result, seconds = timed(reconstruct, data, seed=1, **options)
    infidelity = 1 - process_fidelity(result.channel, truth)
    limit = infidelity / quantum_limit(data) if rank == 1 else None
    start = "nearby target" if nearby else "nothing"
    return num_qubits, rank, len(data), start, asked, result.rank, infidelity, limit, seconds


def from_aer(num_qubits):
    circuit = ghz(num_qubits)
    circuit.ry(0.7, circuit.qubits)
    circuit.t(circuit.qubits)
    table = Table(
        f"A noisy {num_qubits}-qubit circuit, from Aer to an error bar",
        f"A GHZ circuit followed by rotations, with all defaults. {NOISE} The exact fidelity is "
        "contracted from the noisy gates, qubit by qubit.",
        ["Circuits", "Aer, s", "Analysis, s", "Rank", "Fidelity", "Exact", "Warnings"],
    )
    experiment = LowRankProcessTomography(circuit, noisy_simulator(), seed=1)
    data, running = timed(lambda: experiment.run(analysis=None).block_for_results())
    data, analysing = timed(lambda: experiment.analysis.run(data).block_for_results())
    result = data.analysis_results("reconstruction", dataframe=True).value.iloc[0]
    reported = f"{result.process_fidelity:.2u}"
    row = (len(data.data()), running, analysing, result.rank, reported)
    table.add(*row, f"{exact_fidelity(num_qubits):.4f}", len(result.warnings))
    return table


def exact_fidelity(num_qubits):
    """Return Tr(ideal^-1 noisy) / d^2 for the chain of CX. One-qubit gates are noiseless.

    From the last link backwards, each has a target that no earlier link touches. That qubit is
    traced out, and what remains is a map on the control.
    """
    gate = SuperOp(ghz(2))
    gate = gate.compose(SuperOp(Operator.from_label("IH")), front=True)
    noisy = gate.compose(cx_error().to_quantumchannel())
    carried = SuperOp(np.eye(4))
    for _ in range(num_qubits - 1):
        link = noisy.compose(carried, [1]).compose(gate.adjoint()).data.reshape((2,) * 8)
        carried = SuperOp(np.einsum("aibjakbl->ijkl", link).reshape(4, 4) / 4)
    return np.trace(carried.data).real / 4
