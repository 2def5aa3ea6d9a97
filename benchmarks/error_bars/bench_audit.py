"""An audit of every error bar and warning: all experiments, four backends, one to three qubits."""

import logging
from collections import Counter, defaultdict
from typing import NamedTuple

import joblib
import numpy as np
from qiskit.quantum_info import Operator, SuperOp, pauli_basis

import qiskit_lowrank_qpt as qpt
from benchmarks.harness import Table, rms
from benchmarks.truths import audit as oracle
from benchmarks.truths.gate_sets import true_terms
from qiskit_lowrank_qpt.lindblad import Repeat

# The bars were developed on the seeds below this, and those of channels on seeds below twice this.
FIRST_SEED = 100_000
# The runs on each backend, for one, two and three qubits.
RUNS = {
    "LowRankProcessTomography": (40, 36, 16),
    "BlockwiseTomography": (18, 8, 1),
    "UnitaryTomography": (18, 8, 1),
    "ChoiStateTomography": (18, 4, 1),
    "CorruptedSensingTomography": (18, 4, 1),
    "CompilationTomography": (12, 2, 1),
    "LindbladTomography": (24, 6, 1),
    "AmplifiedTomography": (14, 2, 1),
}
# This says that a run resolves no error. It is true of a noiseless gate, and excuses no bar.
NOTHING_TO_SEE = {"ladder-too-short"}
# These are true wherever they are given on a noisy backend, so such a run is not clean.
FAULTS_OF_DESIGN = {"noisy-settings", "not-unitary"}
FAR = 4.5


class Run(NamedTuple):
    """One run, with the errors and bars (m, 2) of each kind of number."""

    experiment: str
    backend: str
    num_qubits: int
    seed: int
    numbers: dict
    codes: set

    @property
    def warned(self):
        return bool(self.codes - NOTHING_TO_SEE)

    @property
    def noiseless(self):
        return self.backend == oracle.BACKENDS[0]

    @property
    def clean(self):
        return self.noiseless or not self.codes & FAULTS_OF_DESIGN

    @property
    def false_alarms(self):
        return self.codes - NOTHING_TO_SEE if self.noiseless else self.codes


def run(quick):
    tasks = [(name, oracle.BACKENDS[1], 1, 1) for name in list(RUNS)[::6]] if quick else plan()
    yield from tables(joblib.Parallel(1 if quick else -1)(joblib.delayed(trial)(*t) for t in tasks))


def plan(first=FIRST_SEED):
    cases = [
        (name, backend, size)
        for size in (3, 2, 1)
        for name, runs in RUNS.items()
        for backend in oracle.BACKENDS
        for _ in range(runs[size - 1])
    ]
    too_wide = ("ChoiStateTomography", "FakeManilaV2", 3)  # It needs six qubits.
    return [
        (*case, seed + first * (case[0] not in JUDGES))
        for seed, case in enumerate(cases, first)
        if case != too_wide
    ]


def trial(name, backend_name, num_qubits, seed):
    logging.getLogger("qiskit_lowrank_qpt").setLevel(logging.ERROR)
    backend, circuit, truth = oracle.setup(backend_name, num_qubits, np.random.default_rng(seed))
    process = Repeat(circuit) if name == "LindbladTomography" else circuit
    experiment = getattr(qpt, name)(process, backend, seed=seed)
    experiment.analysis.set_options(plot=False)
    data = experiment.run().block_for_results()
    result = data.analysis_results("reconstruction", dataframe=True).value.iloc[0]
    judge = JUDGES.get(name, of_channel)
    numbers = {
        kind: np.column_stack([np.subtract(value, true), bar])
        for kind, (value, bar, true) in judge(result, truth, circuit).items()
    }
    return Run(name, backend_name, num_qubits, seed, numbers, {w.code for w in result.warnings})


def from_budget(result, true, prefix):
    labels = pauli_basis(result.data.num_qubits).to_labels()[1:]
    budget, fidelity = result.error_budget(len(labels)), result.process_fidelity
    numbers = {f"{prefix}: fidelity": (fidelity.n, fidelity.s, 1 - true["infidelity"])}
    for name in (
        "rotations",
        "pauli_errors",
        "coherent_infidelity",
        "coherent_fraction",
        "unitarity",
    ):
        pair = [getattr(one, name) for one in (budget, budget.std)]
        if isinstance(pair[0], dict):
            pair = [[one[label] for label in labels] for one in pair]
        if name != "coherent_fraction" or (pair[1] < 1 and true["infidelity"] > 1e-9):
            numbers[f"{prefix}: {name.replace('_', ' ')}"] = (*pair, true[name])
    return numbers


def of_channel(result, truth, circuit):
    numbers = from_budget(result, oracle.true_budget(truth, circuit), "Channel")
    weights = np.append(result.channel.weights, result.channel.depolarizing)
    bars = result.errors.get("weights", np.nan * weights)
    numbers["Channel: Kraus weights"] = weights, bars, oracle.true_weights(truth, result.rank)
    distance = oracle.trace_distance(result.channel, truth)
    numbers["Channel: trace distance"] = distance, result.channel_error, 0.0
    return numbers


def of_gate(result, truth, circuit):
    _, angles, rates = true_terms(SuperOp(Operator(circuit)).adjoint().compose(truth))
    terms = {"rotations": list(angles.values()), "pauli_errors": list(rates.values())}
    numbers = from_budget(result, oracle.true_budget(truth, circuit) | terms, "Amplified")
    distance = oracle.trace_distance(result.channel, truth)
    return numbers | {"Amplified: trace distance": (distance, result.channel_error, 0.0)}


def of_generator(result, truth, circuit):
    generator, errors, fidelity = result.lindbladian, result.errors, result.process_fidelity
    hamiltonian, rates = oracle.true_generator(truth, result.target.hamiltonian)
    jumps = generator.dim * np.linalg.eigvalsh(rates)[::-1]
    found = [oracle.coefficients(one).real for one in (generator.hamiltonian, hamiltonian)]
    inverse = [1 / time.n for time in (*result.t1, *result.t2)]
    true = 1 - oracle.true_budget(truth, circuit)["infidelity"]
    return {
        "Lindbladian: fidelity": (fidelity.n, fidelity.s, true),
        "Lindbladian: Hamiltonian": (found[0], errors["hamiltonian"], found[1]),
        "Lindbladian: rates": (generator.rates, errors["rates"], jumps[: result.rank]),
        "Lindbladian: their sum": (generator.rates.sum(), errors["total"], jumps.sum()),
        "Lindbladian: 1/T1, 1/T2": (inverse, errors["relaxation"], oracle.relaxation_rates(rates)),
    }


JUDGES = {"LindbladTomography": of_generator, "AmplifiedTomography": of_gate}


def tables(runs):
    table = Table(
        "Every kind of number",
        f"{len(runs)} runs of all eight experiments with their defaults, each on a fresh random "
        "gate of one to three qubits. The backends are noiseless Aer, Aer with damping, a coherent "
        "error and asymmetric readout, FakeManilaV2 and FakeNairobiV2. Runs with a warning are "
        "left out here. A bar covers where the error is within 1.96 of it. The runs' bars differ "
        "widely, so each error is measured in its own bar. Their RMS is 1 for an exact bar, and "
        "less for a cautious one. The trace distance is that from the truth, beside "
        "`channel_error`.",
        ["Number", "Runs", "Covered", "RMS error in bars", "Runs over 4 bars off", "Over 4.5"],
    )
    kinds = defaultdict(list)
    for one in runs:
        for kind, pairs in () if one.warned else one.numbers.items():
            kinds[kind] += [pairs] * bool(len(pairs))
    for kind, parts in sorted(kinds.items()):
        errors, bars = np.concatenate([np.zeros((0, 2)), *parts]).T
        worst = np.array([np.max(np.abs(pairs[:, 0]) / pairs[:, 1]) for pairs in parts])
        ratio = rms(errors / bars)
        covered = f"{np.mean(np.abs(errors) <= 1.96 * bars):.1%}"
        table.add(
            kind, len(parts), covered, ratio, int(np.sum(worst > 4)), int(np.sum(worst > FAR))
        )
    yield table
    table = Table(
        "Warnings on clean data",
        "The same runs. A run is not clean where its settings needed noisy two-qubit gates, or "
        "where `UnitaryTomography` met a noisy gate, and it warns of that. That a noiseless gate "
        "shows no error (`ladder-too-short`) is true, and is not counted.",
        ["Experiment", "Runs", "Clean", "Of those, with a warning", "Codes"],
    )
    for name in dict.fromkeys(one.experiment for one in runs):
        own = [one for one in runs if one.experiment == name]
        alarms = [one.false_alarms for one in own if one.clean]
        counted = Counter(code for codes in alarms for code in sorted(codes))
        codes = ", ".join(f"{times} `{code}`" for code, times in counted.items())
        table.add(f"`{name}`", len(own), len(alarms), sum(map(bool, alarms)), codes or None)
    yield table
