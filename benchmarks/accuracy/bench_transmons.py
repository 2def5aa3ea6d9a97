"""Amplified tomography on simulated transmons, with slow noise, leakage and drift."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.library import CCXGate

from benchmarks.accuracy.bench_amplified import covered, in_parallel, rms, warned
from benchmarks.harness import Table
from benchmarks.truths.transmons import Transmons
from benchmarks.truths.transmons.cases import MODELLED, UNMODELLED
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set

# The model and its error bars were developed on lower seeds.
FIRST_SEED = 40_000
QUANTITIES = ("infidelity", "slow", "leakage", "t1")
# Each has the number of its jobs.
DRIFTING = {
    "ZZ drifts by 0.005 rad": (Transmons(drift={"ZZ": 0.005}), 1),
    "IZ jumps by 0.005 rad between two jobs": (Transmons(jump={"IZ": 0.005}), 2),
    "ZI scatters by 0.003 rad between 12 jobs": (Transmons(job_scatter={"ZI": 0.003}), 12),
    "Nothing moves, in 12 jobs": (Transmons(), 12),
}


def run(quick):
    if quick:
        yield modelled({"Typical, one qubit": MODELLED["Typical, one qubit"]}, 1)
        return
    # Slow noise at the edge of what the counts resolve is the hardest case for the error bars.
    yield modelled(MODELLED | {"T2* of 55 and 70 us": Transmons(t2_star=(55e-6, 70e-6))}, 60)
    yield unmodelled(60)
    yield by_misfit(10)
    yield three_qubits(12)
    yield dropped(100)
    yield drifting(60)
    yield waiting(60)


def trial(transmons, seed, **design):
    """Return errors with their bars by quantity, the codes of warnings, and what was named."""
    return scored(transmons, transmons.measure(seed, chosen=True, **design))


def scored(transmons, data):
    """Do as `trial` does, for these counts."""
    gate = reconstruct_gate_set(data).gates["gate"]
    budget, rates = gate.error_budget(), transmons.gate_duration / np.array(transmons.t1)
    found = {
        "infidelity": [(budget.infidelity - transmons.infidelity, budget.std.infidelity)],
        "slow": [
            (budget.slow_noise[label] - truth, budget.std.slow_noise[label])
            for label, truth in transmons.slow_noise.items()
        ],
        "angles": [
            (budget.rotations[label] - truth, budget.std.rotations[label])
            for label, truth in transmons.angles.items()
        ],
        "leakage": [(budget.leakage - transmons.mean_leakage, budget.std.leakage)],
        "seepage": [(budget.seepage - transmons.seepage[0], budget.std.seepage)],
        "relaxation": list(zip(budget.relaxation - rates, budget.std.relaxation, strict=True)),
        # A T1 that is not resolved is given as a limit, which is that of its rate.
        "t1": [
            (time.n - truth, time.s) if time else (rate - true_rate, bar)
            for time, truth, rate, true_rate, bar in zip(
                gate.t1, transmons.t1, budget.relaxation, rates, budget.std.relaxation, strict=True
            )
        ],
    }
    lines = gate.summary(full=True).splitlines()
    named = any(line.startswith(("Slow noise", "Leakage")) and "+/-" in line for line in lines)
    found["misfit"] = gate.goodness_of_fit.ratio
    return found | {"codes": [one.code for one in gate.warnings], "named": named, "gate": gate}


def trials(transmons, runs, **design):
    """Return each entry of `trial` for all runs."""

    def one(seed):
        found = trial(transmons, seed, **design)
        gate = found.pop("gate")
        return found | {"times": (gate.t2, gate.t2_star), "texts": list(map(str, gate.warnings))}

    found = in_parallel(one, ((FIRST_SEED + run,) for run in range(runs)))
    return {name: [each[name] for each in found] for name in found[0]}


def least_covered(pairs):
    """Return the lowest coverage among the numbers of one kind."""
    return min(map(covered, np.swapaxes(pairs, 0, 1)), key=lambda text: int(text[:-1]))


def modelled(cases, runs):
    table = Table(
        "Slow noise and leakage",
        f"{runs} runs of each case on three-level transmons, of 256,000 shots (128,000 on one "
        "qubit); `benchmarks/truths/transmons` has the figures. The typical case has a T2* of 20 "
        "and 30 us, and leaks from 11 with the chance 0.001. Coverage is that of 95% intervals, "
        "and the lowest where there are several numbers. The bias is the largest among all those "
        "numbers, in error bars, as a mean over three designs with expected counts.",
        [
            *("Case", "Infidelity", "Its error", "Mean bar", "Covered", "Slow noise", "Leakage"),
            *("Seepage", "T1", "Bias", "Slow noise or leakage named", "Warnings"),
        ],
    )
    for name, transmons in cases.items():
        found, exact = trials(transmons, runs), trials(transmons, min(runs, 3), expected=True)
        pulls = [np.divide(*np.transpose(exact[one])).mean(axis=1) for one in QUANTITIES]
        errors, bars = np.transpose(found["infidelity"])
        kinds = ("infidelity", "slow", "leakage", "seepage", "t1")
        table.add(
            name,
            transmons.infidelity,
            rms(errors),
            float(bars.mean()),
            *(least_covered(found[one]) for one in kinds),
            float(np.abs(np.concatenate(pulls)).max()),
            sum(found["named"]),
            warned(found["codes"]),
        )
    return table


def unmodelled(runs):
    table = Table(
        "Physics that the model lacks",
        f"{runs} runs of each case, added to the Markovian CZ. The last column is the largest "
        "error of the infidelity, in its bars, among the runs without a warning.",
        ["Case", "Infidelity's error", "Covered", "Covered or warned", "Worst silent", "Warnings"],
    )
    for name, transmons in UNMODELLED.items():
        found = trials(transmons, runs)
        errors, bars = np.array(found["infidelity"])[:, 0].T
        silent = np.abs(errors / bars) * [not codes for codes in found["codes"]]
        share, worst = f"{np.mean(silent < 1.96):.0%}", float(silent.max()) or None
        table.add(
            name, rms(errors), covered(found["infidelity"]), share, worst, warned(found["codes"])
        )
    return table


def by_misfit(runs):
    table = Table(
        "From which misfit the numbers move",
        f"{runs} runs each of the Markovian CZ with coherent leakage of 0.005 to 0.025, and with a "
        "T2* of 60 to 200 us whose noise is drawn once for each circuit. They are sorted by their "
        "misfit. Errors are root mean squares. A result warns from a misfit of 1.2.",
        ["Misfit", "Runs", "Infidelity's error", "Covered", "Leakage's error", "Covered"],
    )
    cases = [Transmons(coherent_leakage=size) for size in (0.005, 0.01, 0.015, 0.02, 0.025)]
    cases += [Transmons(t2_star=time, per_circuit=True) for time in (60e-6, 100e-6, 200e-6)]
    found = [trials(transmons, runs) for transmons in cases]
    misfits, *pairs = (
        np.concatenate([one[name] for one in found]) for name in ("misfit", "infidelity", "leakage")
    )
    for low, high in pairwise([0, 1.1, 1.2, 1.35, 1.5, np.inf]):
        if (chosen := (low <= misfits) & (misfits < high)).any():
            cells = [(rms(one[chosen, :, 0]), covered(one[chosen])) for one in pairs]
            table.add(f"{low} to {high}", int(chosen.sum()), *cells[0], *cells[1])
    return table


def three_qubit_trial(leakage, seed):
    data = Transmons(CCXGate(), leakage=leakage).measure(seed, num_settings=96, longest=64)
    return [warning.code for warning in reconstruct_gate_set(data).warnings]


def three_qubits(runs):
    table = Table(
        "Leakage on three qubits",
        "A Toffoli on three transmons, from 96 random circuits to depth 64. The fit has no leaked "
        "level.",
        ["Chance to leak from 11", "Runs", "Warnings"],
    )
    for leakage, count in (0.0, runs), (0.01, runs // 4):
        tasks = ((leakage, FIRST_SEED + run) for run in range(count))
        table.add(leakage, count, warned(in_parallel(three_qubit_trial, tasks)))
    return table


def drifting(runs):
    table = Table(
        "Drift",
        "Each case is on the Markovian CZ. An angle counts as named where the warning "
        "names it first.",
        ["Case", "Runs", "Angle named", "Infidelity's error", "Mean bar", "Covered", "Warnings"],
    )
    for name, (transmons, jobs) in DRIFTING.items():
        count = runs if jobs <= 2 else runs // 2
        found = trials(transmons, count, jobs=jobs)
        opening = f"run: the {name.split()[0]} angle of the gate"
        named = sum(any(opening in text for text in texts) for texts in found["texts"])
        errors, bars = np.transpose(found["infidelity"])
        numbers = rms(errors), float(bars.mean()), covered(found["infidelity"])
        table.add(name, count, named, *numbers, warned(found["codes"]))
    return table


def dropped_trial(leakage, seed):
    transmons = replace(MODELLED["Typical, one qubit"], leakage=leakage, leaked_reads="lost")
    data, rng = transmons.measure(seed, chosen=True).postselected(), np.random.default_rng(seed)
    kept = rng.binomial(data.counts.astype(int), 0.95)
    return [one.code for one in reconstruct_gate_set(replace(data, counts=kept)).warnings]


def dropped(runs):
    table = Table(
        "Leaked shots that were dropped",
        "One transmon whose leaked shots are left out of the counts, as are 5% of all at random.",
        ["Chance to leak from 1", "Runs", "Warnings"],
    )
    for leakage, count in (0.0, runs), (0.001, runs // 10):
        tasks = ((leakage, FIRST_SEED + run) for run in range(count))
        table.add(leakage, count, warned(in_parallel(dropped_trial, tasks)))
    return table


def waiting(runs):
    transmons = Transmons(Delay(1, "us"), t2_star=20e-6)
    table = Table(
        "An amplified delay",
        f"{runs} runs of a wait of 1 us on one transmon, repeated up to 128 times.",
        ["Time", "True, us", "Its error, us", "Mean bar, us", "Covered"],
    )
    found = trials(transmons, runs, longest=128)
    table.method += f" Warnings: {warned(found['codes'])}."
    truths = transmons.t2[0], 20e-6
    pairs = [
        [(times[0].n - truth, times[0].s) for times, truth in zip(both, truths, strict=True)]
        for both in found["times"]
    ]
    columns = np.concatenate([found["t1"], pairs], axis=1).swapaxes(0, 1) * 1e6
    for name, truth, own in zip(
        ("T1", "Echo T2", "T2*"), (transmons.t1[0], *truths), columns, strict=True
    ):
        table.add(name, 1e6 * truth, rms(own[:, 0]), float(own[:, 1].mean()), covered(own))
    return table
