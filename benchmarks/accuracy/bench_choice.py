"""Chosen circuits beside random ones, and the precision that was asked for."""

import numpy as np

from benchmarks.accuracy.bench_amplified import covered, in_parallel, rms, warned
from benchmarks.accuracy.bench_transmons import scored
from benchmarks.harness import Table
from benchmarks.truths.plans import PLANS
from benchmarks.truths.transmons import TransmonBackend
from benchmarks.truths.transmons.cases import MODELLED, TYPICAL
from qiskit_lowrank_qpt import AmplifiedTomography

# The choice of circuits was developed on seeds below 100.
FIRST_SEED = 50_000


def run(quick):
    if quick:
        yield gains({"One qubit": (MODELLED["Typical, one qubit"], 1, 1.0)})
        return
    yield gains(
        {
            "CZ": (TYPICAL, 100, 1.0),
            "ECR": (MODELLED["Typical ECR"], 30, 1.0),
            "RZZ(0.3)": (MODELLED["Typical RZZ(0.3)"], 30, 1.0),
            "One qubit": (MODELLED["Typical, one qubit"], 60, 1.0),
            "CZ, reported three times too high": (TYPICAL, 10, 3.0),
            "CZ, reported three times too low": (TYPICAL, 10, 1 / 3),
        }
    )
    yield precisions(60)


def trial(transmons, seed, misreported, options):
    """Return the scores of one run of the experiment's own circuits, its shots and its forecast."""
    backend, qubits = TransmonBackend(transmons), tuple(range(transmons.num_qubits))
    reported = backend.target[transmons.gate.name][qubits]
    reported.error *= misreported
    # The first case has a plan for each run. The others share a few, which saves their time.
    own_plan = (transmons == TYPICAL and misreported == 1) or not options.get("choose_circuits", 1)
    experiment = AmplifiedTomography(
        transmons.gate, backend, seed=seed if own_plan else FIRST_SEED + seed % PLANS, **options
    )
    records, shots = [one.metadata for one in experiment._plan()], experiment._shots()
    data = transmons.counts_of(records, np.random.default_rng(seed), shots)
    found = scored(transmons, data) | {"shots": len(records) * shots}
    return found | {"gate": None, "expected": experiment._forecast()}


def trials(transmons, runs, misreported=1.0, **options):
    tasks = ((transmons, FIRST_SEED + run, misreported, options) for run in range(runs))
    found = in_parallel(trial, tasks)
    return {name: [each[name] for each in found] for name in found[0]}


def gains(cases):
    table = Table(
        "Chosen circuits and random ones",
        "The typical transmons, with 256,000 shots (128,000 on one qubit). The circuits are those "
        "of `AmplifiedTomography` for what the backend reports. Errors are root mean squares. "
        "Coverage is that of the infidelity's 95% intervals.",
        [
            *("Gate", "Circuits", "Runs", "Infidelity's error", "Mean bar", "Expected bar"),
            *("Covered", "Angles' error, rad", "Relaxation's error", "Leakage's error", "Warnings"),
        ],
    )
    for name, (transmons, runs, misreported) in cases.items():
        for kind in "chosen", "random":
            found = trials(transmons, runs, misreported, choose_circuits=kind == "chosen")
            errors = {
                one: rms(np.array(found[one])[..., 0])
                for one in ("infidelity", "angles", "relaxation", "leakage")
            }
            table.add(
                *(name, kind, runs, errors["infidelity"], mean_bar(found)),
                *(float(np.mean(found["expected"])), covered(found["infidelity"])),
                *(
                    errors["angles"],
                    errors["relaxation"],
                    errors["leakage"],
                    warned(found["codes"]),
                ),
            )
    return table


def mean_bar(found):
    return float(np.mean(np.array(found["infidelity"])[..., 1]))


def precisions(runs):
    table = Table(
        "The precision that was asked for",
        "The typical CZ with `precision`. The bar and the error are shares of the infidelity.",
        ["Precision", "Runs", "Shots in all", "Mean bar", "Its error", "Covered", "Warnings"],
    )
    for precision, count in (0.2, runs), (0.1, runs), (0.03, runs // 3):
        found = trials(TYPICAL, count, precision=precision)
        shares = np.array([mean_bar(found), rms(np.array(found["infidelity"])[..., 0])])
        table.add(
            *(precision, count, round(np.mean(found["shots"]))),
            *(shares / TYPICAL.infidelity).tolist(),
            *(covered(found["infidelity"]), warned(found["codes"])),
        )
    return table
