"""How often terms are named and warnings given, on data with and without the fault."""

import joblib
import numpy as np
from qiskit.circuit.library import CXGate, RZZGate
from qiskit.quantum_info import DensityMatrix, Operator, Statevector, SuperOp, random_unitary
from qiskit_aer import noise
from scipy.linalg import expm

from benchmarks.error_bars.bench_audit import FIRST_SEED, from_budget
from benchmarks.harness import Table
from benchmarks.truths.audit import true_budget
from benchmarks.truths.gate_sets import on_qubits
from qiskit_lowrank_qpt import LowRankChannel, MaximumLikelihood, ProcessData, reconstruct
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption
from qiskit_lowrank_qpt.designs.random_pauli import default_num_settings, random_settings
from qiskit_lowrank_qpt.lindblad import TimeSeriesData, reconstruct_lindbladian
from qiskit_lowrank_qpt.operators.distances import diamond_distance

KETS = dict(zip(["Z+", "Z-", "X+", "X-", "Y+", "Y-"], "01+-rl", strict=True))


def run(quick):
    yield from (table(quick) for table in (naming, repeats, others, larger))


def many(function, runs, *arguments):
    """Return the mean of each number that ``function`` gives, over fresh seeds.

    The rules for naming a term and for clipping were chosen on the first thousand of them.
    """
    tasks = (
        joblib.delayed(function)(
            np.random.default_rng(FIRST_SEED + at + 1000 * (function in (named, clipping))),
            *arguments,
        )
        for at in range(runs)
    )
    return np.mean(joblib.Parallel(-1 if runs > 2 else 1)(tasks), axis=0)


def percent(shares):
    return [f"{share:.1%}" for share in np.atleast_1d(shares)]


def sampled(truth, rng, shots=1000):
    """Return the default design's counts, from Qiskit's evolution of each state."""
    size = truth.num_qubits
    settings = random_settings(size, default_num_settings(size), rng)
    labels = [part.labels() for part in settings]
    blank = ProcessData.from_settings(*settings, np.ones((len(labels[0]), 2**size)))
    states = (Statevector.from_label("".join(KETS[one] for one in row[::-1])) for row in labels[0])
    outputs = np.array([DensityMatrix(state).evolve(truth).data for state in states])
    bases = blank.bases.matrices
    chances = np.einsum("soa,sab,sob->so", bases, outputs, bases.conj()).real.clip(0)
    return ProcessData.from_labels(
        *labels, rng.multinomial(shots, chances / chances.sum(1)[:, None])
    )


def noisy_gate(size, rng, angle=0.0, clifford=False):
    """Return a gate, and the same with relaxation, depolarising and ZZ on its first two qubits."""
    gate = Operator(CXGate()) if clifford else random_unitary(2**size, seed=rng)
    white, flat = rng.uniform(0, 0.01), np.eye(2**size).ravel()
    depolarising = SuperOp((1 - white) * np.eye(4**size) + white * np.outer(flat, flat) / 2**size)
    parts = [(gate, range(size)), (depolarising, range(size))]
    for qubit in range(size):
        parts.append((noise.thermal_relaxation_error(1, 1, rng.uniform(0, 0.015)), [qubit]))
    return gate, on_qubits(size, *parts, *[(RZZGate(angle), [0, 1])] * bool(angle))


def named(rng, size, angle, clifford):
    gate, truth = noisy_gate(size, rng, angle, clifford)
    lines = reconstruct(sampled(truth, rng), target=gate, seed=rng).summary(full=True).splitlines()
    labels = [line.split()[1] for line in lines if line.startswith("Rotation ")]
    coherent = not any(line.startswith("Coherent") and "not resolved" in line for line in lines)
    return bool(labels) or coherent, labels[:1] == ["ZZ".rjust(size, "I")]


def naming(quick):
    table = Table(
        "Rotations in the summary",
        "The default design and analysis, on gates with relaxation and depolarising of up to 1.5%. "
        "The first share is that of runs whose summary shows any rotation or coherent error, where "
        "there is none. The second is for the same noise with a ZZ rotation of 0.05 rad.",
        ["Gate", "Runs of each", "A rotation is named", "ZZ is named first"],
    )
    cases = [("Haar", 1, 100), ("CX", 2, 60), ("Haar", 2, 60), ("Haar", 3, 40)]
    for name, size, runs in [("CX", 2, 1)] if quick else cases:
        false = many(named, runs, size, 0.0, name == "CX")[0]
        found = percent(many(named, runs, size, 0.05, name == "CX")[1]) if size > 1 else [None]
        table.add(f"{name}, {size} qubit(s)", runs, *percent(false), *found)
    return table


def long_repeat(rng, decays):
    """Fit a quarter turn with small errors, repeated up to 8192 times with 100 shots a setting."""
    paulis = np.array([Operator.from_label(name).data for name in "XYZ"])
    angles = np.array([np.pi / 4, 0, 0]) + rng.normal(0, 0.002, 3)
    error = noise.thermal_relaxation_error(1, 1.2, decays * rng.uniform(1e-4, 3e-4))
    gate = SuperOp(Operator(expm(-1j * np.tensordot(angles, paulis, 1)))).compose(SuperOp(error))
    times = 2 ** np.arange(14)
    snapshots = [sampled(gate.power(int(time)), rng, 100) for time in times]
    series = TimeSeriesData.from_snapshots(snapshots, times)
    result = reconstruct_lindbladian(series, target=np.pi / 4 * paulis[0], seed=rng)
    codes, fidelity = {one.code for one in result.warnings}, result.process_fidelity
    true = 1 - true_budget(gate, Operator(expm(-0.25j * np.pi * paulis[0])))["infidelity"]
    pulls = [
        (one.n - angle) / one.s
        for one, angle in zip(result.coefficients.values(), angles, strict=True)
    ]
    covered = abs(fidelity.n - true) < 1.96 * fidelity.s, np.mean(np.abs(pulls) < 1.96)
    return "time-dependent" in codes, ("no-decay" in codes) == bool(decays), *covered


def repeats(quick):
    table = Table(
        "A Lindbladian from long repeats",
        "A quarter turn about X with errors of 0.002 rad, repeated 1, 2, 4 and up to 8192 times, "
        "with 100 shots for each Pauli setting. Nothing changes in time. The test of decay is "
        "wrong where it misses the relaxation, or finds one where there is none.",
        [
            "Relaxation",
            "Runs",
            "`time-dependent`",
            "Test of decay wrong",
            "Fidelity covered",
            "Hamiltonian covered",
        ],
    )
    for decays, runs in [(1, 1)] if quick else [(1, 60), (0, 30)]:
        table.add(
            "0.0002 a gate" if decays else "None", runs, *percent(many(long_repeat, runs, decays))
        )
    return table


def codes_of(data, rng, **options):
    return {one.code for one in reconstruct(data, error_bars=False, seed=rng, **options).warnings}


def clipping(rng):
    gate, truth = noisy_gate(2, rng, clifford=rng.random() < 0.5)
    data = sampled(truth, rng)
    weights = ProcessData.from_settings(data.states, data.bases, data.counts / np.pi)
    return bool(codes_of(weights, rng, target=gate))


def accidents(rng):
    gate, truth = noisy_gate(2, rng)
    data = inject_corruption(sampled(truth, rng), 0.1, seed=rng)[0]
    found = codes_of(data, rng, target=gate, method=MaximumLikelihood(robust=True))
    return bool(found & {"kind-set-aside", "robust-fit-differs"})


def diamond(rng):
    size = int(rng.integers(1, 3))
    gate, truth = noisy_gate(size, rng, rng.uniform(0, 0.3) * (size > 1))
    low, high = reconstruct(sampled(truth, rng), target=gate, seed=rng).diamond_interval()
    return low <= diamond_distance(*map(LowRankChannel.from_qiskit, (truth, gate))) <= high


def others(quick):
    table = Table(
        "Other warnings and intervals",
        "Gates on two qubits with the same noise. The diamond distances are on one or two qubits, "
        "the latter with a ZZ rotation of up to 0.3 rad.",
        ["Case", "Runs", "Share"],
    )
    for name, function, runs in (
        ("Counts given as weights get `clipped-values` or any other warning", clipping, 100),
        (
            "10% of rows mislabelled at random get `kind-set-aside` or `robust-fit-differs`",
            accidents,
            50,
        ),
        ("`diamond_interval` holds the true distance", diamond, 40),
    )[: 2 if quick else None]:
        table.add(name, 1 if quick else runs, *percent(many(function, 1 if quick else runs)))
    return table


def large_budget(rng, size):
    gate, truth = noisy_gate(size, rng)
    result = reconstruct(sampled(truth, rng), target=gate, seed=rng)
    numbers = from_budget(result, true_budget(truth, gate), "")
    pulls = [
        np.subtract(*numbers[name][::2]) / numbers[name][1]
        for name in (": rotations", ": pauli errors")
    ]
    covered = (np.mean(np.abs(one) < 1.96) for one in pulls)
    return *covered, "\nRotation " in result.summary(full=True), bool(result.warnings)


def larger(quick):
    table = Table(
        "The budget beyond three qubits",
        "Haar gates with the same noise. From five qubits, the bar of a Pauli error is half of all "
        "the noise that the fit takes to be depolarising.",
        [
            "Qubits",
            "Runs",
            "Angles covered",
            "Pauli errors covered",
            "A rotation is named",
            "A warning",
        ],
    )
    for size, runs in [(2, 1)] if quick else [(4, 10), (5, 2)]:
        table.add(size, runs, *percent(many(large_budget, runs, size)))
    return table
