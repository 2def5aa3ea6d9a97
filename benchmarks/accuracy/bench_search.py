"""Whether the gate-set fit finds the best fit, where the noise is Markovian and the search hard."""

from functools import partial

import numpy as np

from benchmarks.accuracy.bench_amplified import covered, in_parallel, warned
from benchmarks.harness import Table
from benchmarks.truths.gate_sets import sampled
from benchmarks.truths.sequence_designs import (
    benchmarking,
    own_design,
    phase_estimation,
    phase_estimation_of_cz,
)
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set
from qiskit_lowrank_qpt.fitting.deviance import row_deviances

# The search was developed on lower seeds.
FIRST_SEED = 20_000
# The best fit scores less than the true gates. One that scores this much more has lost its way.
LOST = 10
chosen = partial(own_design, chosen=True)
CASES = {
    "Our design, 1000 shots": partial(chosen, shots=1000),
    "Our design, 200 shots": partial(chosen, shots=200),
    "Our design, 50 shots": partial(chosen, shots=50),
    "Our design, 200 shots, rotations to 0.3 rad": partial(chosen, shots=200, largest=0.3),
    "Our design, 200 shots, Z phases to pi": partial(chosen, shots=200, phases=np.pi),
    "Random circuits, 50 shots": partial(own_design, shots=50),
    "Phase estimation on one qubit": phase_estimation,
    "The same, rotations to 0.3 rad": partial(phase_estimation, largest=0.3),
    "Phase estimation of a CZ": phase_estimation_of_cz,
    "The same, Z phases to pi": partial(phase_estimation_of_cz, phases=np.pi),
    "Interleaved benchmarking": benchmarking,
    "Our design, 20 shots": partial(chosen, shots=20),
}


def trial(name, seed):
    """Return the deviance above the truth's, the misfit, errors with their bars, and warnings."""
    rng = np.random.default_rng([seed, list(CASES).index(name)])
    expected, truths = CASES[name](rng)
    data = sampled(expected, rng)
    result = reconstruct_gate_set(data)
    wholes, angles = [], []
    for label, (infidelity, true_angles) in truths.items():
        budget = result.gates[label].error_budget()
        wholes.append((budget.infidelity - infidelity, budget.std.infidelity))
        for pauli, angle in true_angles.items():
            angles.append((budget.rotations[pauli] - angle, budget.std.rotations[pauli]))
    goodness = result.goodness_of_fit
    excess = goodness.deviance - row_deviances(data, expected.frequencies).sum()
    return excess, goodness.ratio, wholes, angles, [one.code for one in result.warnings]


def run(quick):
    table = Table(
        "The search on hard designs",
        "Each run has its own Markovian gates, with random rotations, damping and depolarising; "
        "`benchmarks/truths/sequence_designs.py` has the figures. A run is lost if its deviance "
        f"is more than {LOST} above that of the true gates. Coverage is that of 95% intervals.",
        ["Design", "Runs", "Lost", "Mean misfit", "Infidelity covered", "Angles", "Warnings"],
    )
    runs = 1 if quick else 60
    for name in ["Phase estimation on one qubit"] if quick else CASES:
        trials = in_parallel(trial, ((name, FIRST_SEED + run) for run in range(runs)))
        excesses, misfits, wholes, angles, codes = zip(*trials, strict=True)
        lost = int(np.sum(np.array(excesses) > LOST))
        table.add(
            name,
            runs,
            lost,
            float(np.mean(misfits)),
            covered(wholes),
            covered(angles),
            warned(codes),
        )
    yield table
