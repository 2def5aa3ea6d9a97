"""The map on devices that schedule their circuits."""

from itertools import pairwise

import numpy as np
from qiskit_ibm_runtime import fake_provider

from benchmarks.accuracy.bench_amplified import covered, in_parallel, warned
from benchmarks.accuracy.bench_device import SEED, mapped
from benchmarks.harness import Table
from benchmarks.truths.scheduled import ScheduledBackend
from qiskit_lowrank_qpt.device.chip import Chip, all_pairs
from qiskit_lowrank_qpt.device.groups import disjoint

LINE = (4, 5, 6, 7, 8)


def run(quick):
    yield own_gates(["FakeManilaV2"] if quick else ["FakeMiami", "FakeKingston"], quick)
    if not quick:
        yield static_zz(4)


def spread_pairs(backend, count):
    """Return pairs that run in one round, from the quickest gate to the slowest."""
    chip = Chip.of(backend, all_pairs(backend))
    couplers = {one.pair: one for one in chip.couplers if one.live and one.reported < 0.05}
    pairs = max(disjoint(chip, list(couplers)), key=len)
    pairs.sort(key=lambda pair: backend.target[couplers[pair].gate][pair].duration)
    return [pairs[at] for at in np.unique(np.linspace(0, len(pairs) - 1, count).astype(int))]


def own_gate_trial(name, count, options):
    """Return the errors and bars, the truths, the durations and the warnings of some couplers."""
    fake = getattr(fake_provider, name)()
    backend, pairs = ScheduledBackend(fake.target, seed=SEED), spread_pairs(fake, count)
    table = mapped(backend, couplers=pairs, seed=SEED, measure_qubits=False, **options)[1].table()
    gates = list(zip(table.gate, table.coupler, strict=True))
    truths = np.array([backend.infidelity(*gate) for gate in gates])
    durations = [1e9 * fake.target[gate][pair].duration for gate, pair in gates]
    return np.transpose([table.infidelity - truths, table.infidelity_std]), truths, durations, table


def own_gates(names, quick):
    table = Table(
        "Scheduled circuits",
        "One round of couplers with the device's own durations, scheduled by Qiskit's "
        "`ALAPScheduleAnalysis`. Every delay relaxes its qubit. The truth is each gate's own "
        "infidelity, and the bias is the median of the signed relative errors.",
        ["Device", "Couplers", "Gates, ns", "Covered", "Median bias", "Median error", "Warnings"],
    )
    size = (2, {"num_settings": 32, "max_repetitions": 8}) if quick else (20, {})
    found = in_parallel(own_gate_trial, ((name, *size) for name in names))
    for name, (pairs, truths, durations, couplers) in zip(names, found, strict=True):
        shares = pairs[:, 0] / truths
        table.add(
            *(name, len(truths), f"{min(durations):.0f} to {max(durations):.0f}", covered(pairs)),
            *(f"{np.median(shares):.1%}", f"{np.median(np.abs(shares)):.1%}"),
            warned(couplers.warnings),
        )
    return table


def line_trial(seed):
    """Return the rows of the couplers of a line, with their true infidelity and static ZZ."""
    pairs, rng = list(pairwise(LINE)), np.random.default_rng(seed)
    hertz = dict(zip(pairs, rng.permutation(np.linspace(5e3, 30e3, len(pairs))), strict=True))
    backend = ScheduledBackend(fake_provider.FakeKingston().target, hertz, seed)
    return [
        (row, backend.infidelity(row["gate"], row["coupler"]), hertz[tuple(sorted(row["coupler"]))])
        for row in mapped(backend, couplers=pairs, seed=seed)[1]._records
    ]


def static_zz(runs):
    table = Table(
        "Static ZZ on a line",
        f"{runs} maps of five qubits of FakeKingston, scheduled and simulated as a whole, with "
        "static ZZ between all neighbours at all times. The infidelity's truth is that of the gate "
        "with its own pair's ZZ, and without its neighbours.",
        [
            *("True ZZ, kHz", "Its error, kHz", "Mean bar, kHz", "ZZ covered"),
            *("Infidelity's mean error", "Covered", "Covered or warned", "Warnings"),
        ],
    )
    found = in_parallel(line_trial, ((SEED + run,) for run in range(runs)))
    rows = [row for own in found for row in own]
    for size in sorted({hertz for *_, hertz in rows}):
        own = [(row, truth) for row, truth, hertz in rows if hertz == size]
        zz = np.array([(row["static_zz"] - size, row["static_zz_std"]) for row, _ in own]) / 1e3
        whole = np.array([(row["infidelity"] - truth, row["infidelity_std"]) for row, truth in own])
        codes = [row["warnings"] for row, _ in own]
        silent = whole * [[not one, 1] for one in codes]
        table.add(
            *(float(size) / 1e3, float(np.sqrt(np.mean(zz[:, 0] ** 2))), float(zz[:, 1].mean())),
            *(covered(zz), f"{np.mean(whole[:, 0] / [truth for _, truth in own]):.1%}"),
            *(covered(whole), covered(silent), warned(codes)),
        )
    return table
