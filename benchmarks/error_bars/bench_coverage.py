"""Whether the reported fidelity is unbiased, and its error bar honest."""

import joblib
import numpy as np
from qiskit.quantum_info import Operator, SuperOp, process_fidelity

from benchmarks.harness import Table
from benchmarks.truths.processes import (
    NOISE,
    brickwork,
    ghz,
    haar_channel,
    noisy_channel,
    sample,
    toffoli,
)
from qiskit_lowrank_qpt import LowRankChannel, ReadoutModel, reconstruct
from qiskit_lowrank_qpt.designs.calibration import num_calibration_circuits
from qiskit_lowrank_qpt.operators import distances

SHOTS = 1000
READOUT = [[0.98, 0.08], [0.02, 0.92]]


def run(quick):
    cases = [
        ("GHZ", ghz(3), 200, 400, {}),
        ("Toffoli", toffoli(), 200, 400, {}),
        ("GHZ, noiseless", ghz(3), 200, 200, {"noisy": False}),
        ("Toffoli, noiseless", toffoli(), 200, 200, {"noisy": False}),
        ("GHZ, readout errors", ghz(3), 224, 200, {"readout": True}),
        ("Toffoli, readout errors", toffoli(), 224, 200, {"readout": True}),
        ("Random circuit", brickwork(4, 8, seed=1), 448, 200, {}),
        ("Random circuit", brickwork(5, 6, seed=1), 896, 100, {}),
    ]
    table = Table(
        "Bias and coverage of the fidelity",
        f"All defaults, with {SHOTS} shots a setting and new settings in each run. {NOISE} Readout "
        "errors are 2% and 8%, calibrated anew in each run with the default shots. Counts are "
        "drawn from the exact superoperator. The last column is what the fitted channel's own "
        "fidelity would have given. A fidelity is reported as at most 1, which for a noiseless "
        "gate shows as a bias and as a bar wider than the error.",
        [
            *("Process", "Qubits", "Settings", "Runs", "True infidelity", "Bias / bar"),
            *("RMS error", "Bar / RMS error", "95% interval covers", "Warned", "Own RMS error"),
        ],
    )
    for name, circuit, num_settings, runs, options in cases[4:5] if quick else cases:
        runs = 2 if quick else runs
        channel = noisy_channel(circuit) if options.get("noisy", True) else SuperOp(circuit)
        truth = min(process_fidelity(channel, Operator(circuit)), 1.0)
        arguments = (circuit, channel, num_settings, options.get("readout", False))
        outcomes = joblib.Parallel(1 if quick else -1)(
            joblib.delayed(one_run)(*arguments, seed) for seed in range(runs)
        )
        values, bars, own, warned = np.transpose(outcomes)
        errors = values - truth
        rms = np.sqrt(np.mean(errors**2))
        table.add(
            *(name, circuit.num_qubits, num_settings, runs, round(1 - truth, 4)),
            *(round(errors.mean() / bars.mean(), 2), rms, bars.mean() / rms),
            f"{np.mean(np.abs(errors) <= 1.96 * bars):.0%}",
            int(warned.sum()),
            np.sqrt(np.mean((own - truth) ** 2)),
        )
    yield table
    yield large_channels(quick)


def large_channels(quick):
    table = Table(
        "The bars of a large channel",
        "From six qubits, these bars come from the folds of the cross-validation. Each run has a "
        "new Haar gate with 2% of depolarising noise. At rank 2, a second Haar gate acts in 20% of "
        "the shots. The angles are those of all Pauli rotations, and the distance is the trace "
        "distance from the truth.",
        [
            "Qubits",
            "Rank",
            "Runs",
            "Angles covered",
            "Bar / RMS error",
            "`channel_error` / distance",
        ],
    )
    for num_qubits, rank, runs in [(6, 1, 1)] if quick else [(6, 1, 30), (6, 2, 10), (7, 1, 10)]:
        outcomes = [large_run(num_qubits, rank, seed) for seed in range(runs)]
        errors, bars, ratios = (np.hstack(part) for part in zip(*outcomes, strict=True))
        table.add(
            *(num_qubits, rank, runs, f"{np.mean(np.abs(errors) <= 1.96 * bars):.1%}"),
            bars.mean() / np.sqrt(np.mean(errors**2)),
            f"{ratios.min():.2f} to {ratios.max():.2f}",
        )
    return table


def large_run(num_qubits, rank, seed):
    """Return the errors of the angles, their bars, and the channel's bar over its error."""
    rng, weights = np.random.default_rng([num_qubits, rank, seed]), [[1], [0.8, 0.2]][rank - 1]
    kraus = [np.sqrt(one) * haar_channel(num_qubits, 1, rng).kraus[0] for one in weights]
    truth = LowRankChannel(kraus, 0.02)
    target = truth.nearest_unitary()
    result = reconstruct(sample(truth, 28 * truth.dim, SHOTS, rng), target=target, seed=rng)
    budget = result.error_budget(truth.dim**2)
    bars = [budget.std.rotations[label] for label in budget.rotations]
    distance = distances.trace_distance(result.channel, truth)
    return (
        np.array(list(budget.rotations.values())),
        np.array(bars),
        result.channel_error / distance,
    )


def one_run(circuit, channel, num_settings, with_readout, seed):
    rng = np.random.default_rng(seed)
    true = calibrated = None
    if with_readout:
        shots = np.full((circuit.num_qubits, 2), SHOTS * num_calibration_circuits(num_settings) / 2)
        true = ReadoutModel([READOUT] * circuit.num_qubits, shots)
        calibrated = true.resample(rng)
    data = sample(channel, num_settings, SHOTS, rng, true)
    result = reconstruct(data, target=circuit, readout=calibrated, seed=rng)
    own = distances.process_fidelity(result.channel, result.target)
    return result.process_fidelity.n, result.process_fidelity.s, own, bool(result.warnings)
