"""What follows a result: predictions, twirled errors, the best chain, and comparisons."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Chi, pauli_basis
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeTorino

from benchmarks.accuracy.bench_amplified import covered, in_parallel, rms
from benchmarks.accuracy.bench_device import mapped
from benchmarks.harness import Table, timed
from benchmarks.truths import devices
from benchmarks.truths.gate_sets import Device
from benchmarks.truths.predictions import faulty_line, total_variations
from benchmarks.truths.twirling import TwirledLayers
from qiskit_lowrank_qpt import compare
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set
from qiskit_lowrank_qpt.device.chain import best_chain
from qiskit_lowrank_qpt.device.chip import all_pairs

# These features were developed on seeds below 100.
FIRST_SEED = 60_000


def run(quick):
    yield chains(quick)
    if not quick:
        yield predictions(3)
        yield twirled(20)
        yield comparisons(40)


def prediction_trial(seed):
    truth = faulty_line(5, seed)
    learned = mapped(truth, seed=seed)[1].to_backend()
    return total_variations(truth, learned, 20, np.random.default_rng(seed))


def predictions(runs):
    table = Table(
        "What `to_backend` predicts",
        "Lines of five qubits with wrong angles, detunings of about 10 kHz and one short T1, none "
        "of which their targets report; `benchmarks/truths/predictions.py` has the figures. Each "
        "cell is the mean total variation error over 20 scheduled circuits: GHZ states, Trotter "
        "steps and random ones, with idle qubits, `x` and both directions.",
        ["Device", "`to_backend()`", "Aer from the reported figures", "Ratio"],
    )
    found = in_parallel(prediction_trial, ((FIRST_SEED + run,) for run in range(runs)))
    for run, (ours, plain) in enumerate(found):
        table.add(run, float(ours), float(plain), float(ours / plain))
    return table


def twirled_trial(seed):
    device, rng = Device(error=Device().error.compose(RZZGate(0.06))), np.random.default_rng(seed)
    gate = reconstruct_gate_set(device.measure(seed, chosen=True)).gates["gate"]
    chi, layers = Chi(device.error), TwirledLayers(20, rng)
    truths = dict(zip(pauli_basis(2).to_labels(), np.diag(chi.data).real / 4, strict=True))
    chances = [(one.n - truths[label], one.s) for label, one in gate.twirled_errors().items()]
    (aer, by_aer), (by_export, by_stim) = (
        layers.on_aer(noise.QuantumError(device.error), 100),
        layers.on_stim(gate, 100_000),
    )
    left = abs(1 - aer * layers.cancellation(gate)) / (1 - aer)
    return (
        chances,
        (by_export - aer, np.linalg.norm([by_aer, by_stim, layers.bar_of_export(gate)])),
        1 - aer,
        1 - left,
    )


def twirled(runs):
    table = Table(
        "Twirled errors",
        "The good CZ with a further ZZ rotation of 0.06, fitted anew in each run. A random "
        "Clifford circuit of 20 layers is twirled 100 times on Aer with the true noise, and run "
        "100,000 times by Stim with the export. Their bar has that sampling, and the fit's bars. "
        "Cancellation applies the inverse of the exported `PauliLindbladMap` to Aer's value.",
        [
            *(
                "Runs",
                "Chances covered",
                "Observable's bias",
                "Stim less Aer",
                "Mean bar",
                "Within their bars",
            ),
            *("Bias cancelled, mean", "Least"),
        ],
    )
    trials = in_parallel(twirled_trial, ((FIRST_SEED + 100 + run,) for run in range(runs)))
    chances, gaps, biases, shares = zip(*trials, strict=True)
    table.add(
        *(runs, covered(chances), float(np.mean(biases)), rms(np.array(gaps)[:, 0])),
        *(float(np.mean(gaps, axis=0)[1]), covered(gaps)),
        *(f"{np.mean(shares):.0%}", f"{min(shares):.0%}"),
    )
    return table


def chains(quick):
    table = Table(
        "The best chain",
        "The search of `best_chain` over the reported errors of FakeTorino's live couplers, and "
        "over random errors on a square grid of 120 qubits.",
        ["Device", "Length", "Seconds"],
    )
    reported = FakeTorino().target["cz"].items()
    grid, rng = CouplingMap.from_grid(10, 12, False).get_edges(), np.random.default_rng(FIRST_SEED)
    cases = {
        "Heavy hex": {
            pair: own.error for pair, own in reported if own.error < 1 and pair[0] < pair[1]
        },
        "Grid": {pair: rng.uniform(0.002, 0.01) for pair in grid},
    }
    for name, costs in cases.items():
        line, seconds = timed(best_chain, costs, np.zeros(133), 5 if quick else 50)
        table.add(name, len(line), seconds)
    return table


def map_trial(seed):
    """Return a map of a device of 16 qubits, and the same with two couplers that have changed."""
    errors = dict.fromkeys(all_pairs(FakeGuadalupeV2()), devices.usual_error())
    usual, rng = mapped(devices.simulator(errors), seed=seed)[1], np.random.default_rng(seed)
    turned, worse = (list(errors)[at] for at in rng.choice(len(errors), 2, replace=False))
    errors[turned] = devices.turned(errors[turned], (RZZGate(0.003), [0, 1]))
    more = 0.3 * devices.infidelity(errors[worse]) * 16 / 15
    errors[worse] = errors[worse].compose(noise.depolarizing_error(more, 2))
    options = {"couplers": [turned, worse], "measure_qubits": False, "seed": seed}
    again = mapped(devices.simulator(errors), **options)[1].gates
    fits = [
        again.get(one.pair, fit)
        for one, fit in zip(usual.data.chip.couplers, usual.fits, strict=True)
    ]
    return usual, replace(usual, fits=fits), {("ZZ rotation", turned), ("infidelity", worse)}


def comparisons(runs):
    table = Table(
        "Comparing two maps",
        "Default maps of a heavy-hex device of 16 qubits, each compared with the next. For the "
        "changes, two random couplers of the later map were measured again: one with a ZZ rotation "
        "of 0.003 rad, and one with 30% more infidelity.",
        [
            *("Pairs of maps", "Numbers in each", "Unchanged, and shows a change"),
            *("ZZ rotation found", "Infidelity found"),
        ],
    )
    maps, false, found = (
        in_parallel(map_trial, ((FIRST_SEED + run,) for run in range(runs + 1))),
        0,
        [],
    )
    for (before, *_), (after, changed, truths) in pairwise(maps):
        false += bool((same := compare(before, after)).changes)
        seen = {(one.name, one.where) for one in compare(before, changed).changes}
        found += [name for name, _ in truths & seen]
    counts = map(found.count, ("ZZ rotation", "infidelity"))
    table.add(runs, len(same.differences), false, *counts)
    return table
