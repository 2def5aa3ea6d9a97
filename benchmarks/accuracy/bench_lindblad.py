"""Learning Lindbladians: a driven pair on Aer, a fake device's T1 and T2, and an Ising chain."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SparsePauliOp, SuperOp
from scipy.linalg import expm
from scipy.optimize import curve_fit

from benchmarks.harness import Plot, Table, in_fresh_process, timed
from qiskit_lowrank_qpt import ALS, LowRankChannel, ProcessData
from qiskit_lowrank_qpt.designs.random_pauli import random_settings
from qiskit_lowrank_qpt.lindblad import Idle, TimeSeriesData, reconstruct_lindbladian

CHAIN_TIMES = (0.1, 0.2, 0.3, 0.4)
DELAYS, RAMSEY_DELAYS = np.linspace(0, 150, 16), np.linspace(3, 60, 20)


def run(quick):
    yield driven_pair(quick)
    yield idle_device(quick)
    yield few_curves(quick)
    yield ising_chain(quick)
    yield chain_coverage(quick)
    yield error_against_shots(quick)


def driven_pair(quick):
    from qiskit_aer import AerSimulator

    from qiskit_lowrank_qpt import LindbladTomography

    table = Table(
        "A driven pair of qubits on Aer",
        "Drives, a detuning and two couplings, with damping on one qubit and dephasing on the "
        "other, at the times 0.3, 0.6, 1.2 and 2. No target, and the number of jumps is chosen "
        "from the data. Errors are relative Frobenius norms, from one run each.",
        [
            "Design",
            "Circuits",
            "Shots",
            "Jumps found",
            "Hamiltonian",
            "Dissipator",
        ],
    )
    terms = [("IX", 0.6), ("YI", -0.35), ("IZ", 0.2), ("ZZ", 0.3), ("XY", 0.15)]
    system = SparsePauliOp.from_list(terms).to_matrix(), _two_jumps(2, 0.1, 0.03)

    def evolution(duration):
        circuit = QuantumCircuit(2)
        circuit.append(Kraus(_evolved(system, duration)).to_instruction(), circuit.qubits)
        return circuit

    designs = [("random", 48)] if quick else [("random", None), ("blockwise", None)]
    for design, size in designs:
        experiment = LindbladTomography(
            evolution,
            AerSimulator(),
            times=(0.3, 0.6, 1.2, 2.0),
            target=None,
            seed=1,
            design=design,
            num_settings=size,
        )
        cost = experiment.cost((400_000 if quick else 4_000_000) // experiment.cost().circuits)
        result = _analysed(experiment, cost.shots // cost.circuits)
        hamiltonian, dissipator = _errors(result, system)
        table.add(design, cost.circuits, cost.shots, result.rank, hamiltonian, dissipator)
    return table


def idle_device(quick):
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    from qiskit_lowrank_qpt import LindbladTomography

    table = Table(
        "T1 and T2 of a fake IBM device",
        "Idle qubits of FakeManilaV2 with the default times and 1000 shots, against the values "
        "that its noise model is built from. The last column is the root mean square of the "
        "errors in units of their error bars, which should be near one.",
        ["Qubits", "Runs", "Worst T1 error", "Worst T2 error", "Error over error bar"],
    )
    backend = FakeManilaV2()
    singles = [(qubit,) for qubit in range(5)]
    for layouts in [singles[:1]] if quick else [2 * singles, [(0, 1), (3, 2), (4, 1)]]:
        found, true = [], []
        for seed, qubits in enumerate(layouts):
            experiment = LindbladTomography(Idle(len(qubits)), backend, qubits, seed=seed)
            result = _analysed(experiment, 1000)
            found += zip(result.t1, result.t2, strict=True)
            true += [(one.t1, one.t2) for one in backend.qubit_properties(list(qubits))]
        errors = np.array([[time.n for time in pair] for pair in found]) - true
        bars = np.array([[time.s for time in pair] for pair in found])
        worst = np.abs(errors / true).max(axis=0)
        table.add(len(qubits), len(layouts), *worst, np.sqrt(np.mean((errors / bars) ** 2)))
    return table


def few_curves(quick, seed=0):
    table = Table(
        "A T1 curve, with and without Ramsey rows",
        "One idle qubit with T1 = 50 and T2 = 30. Each run draws a detuning of up to 0.25 rad, "
        "readout errors of 1 to 8% that are not calibrated, and a thermal population of up to 5%. "
        "The T1 curve has 16 delays up to 150, and each Ramsey curve 20 up to 60, with 1000 shots "
        "a row. The peer is SciPy's `curve_fit` of A exp(-t / T1) + B, and of a damped cosine that "
        "starts at the truth. Covered means within two error bars, which a number that is "
        "not measured is not. Further warnings are those besides `partly-measured`.",
        [
            *("Rows", "Number", "Runs", "RMS error", "Median bar", "Covered"),
            *("Peer's RMS error", "Peer's bar", "Peer covered", "Further warnings"),
        ],
    )
    runs = 3 if quick else 150
    for name, bases in ("T1", ""), ("T1, Ramsey in X", "X"), ("T1, Ramsey in X and Y", "XY"):
        rng = np.random.default_rng([seed, len(bases)])
        found, warned = zip(*(_fit_curves(bases, rng) for _ in range(runs)), strict=True)
        for number, columns in zip(
            ("T1", "T2", "c_Z"), np.transpose(found, (1, 2, 0)), strict=False
        ):
            ours, peer = _scores(*columns[:2]), _scores(*columns[2:])
            table.add(name, number, runs, *ours, *peer, sum(warned))
    return table


def _scores(errors, bars):
    covered = np.mean(np.abs(errors) < 2 * bars)
    return np.sqrt(np.nanmean(errors**2)), np.median(bars), f"{covered:.1%}"


def _fit_curves(bases, rng):
    """Return our error and bar and the peer's for each number, and whether there was a warning."""
    term, excited = rng.uniform(-0.25, 0.25), rng.uniform(0, 0.05)
    up, down = rng.uniform(0.01, 0.08, 2)
    turned = np.exp((2j * term - 1 / 30) * RAMSEY_DELAYS)
    ones = [excited + (1 - excited) * np.exp(-DELAYS / 50)]
    ones += [(1 - part) / 2 for part in (turned.real, turned.imag)[: len(bases)]]
    counts = rng.binomial(1000, up + (1 - up - down) * np.concatenate(ones))
    rows = [("Z-", "Z", time) for time in DELAYS]
    rows += [("X+", basis, time) for basis in bases for time in RAMSEY_DELAYS]
    states, measured, times = map(np.array, zip(*rows, strict=True))
    data = ProcessData.from_labels(states[:, None], measured[:, None], np.c_[1000 - counts, counts])
    result = reconstruct_lindbladian(TimeSeriesData(data, times), seed=1)

    def plain(curve, chosen, start):
        seen = (counts[chosen] + 0.5) / 1001
        noise = np.sqrt(seen * (1 - seen) / 1000)
        values, covariance = curve_fit(curve, times[chosen], seen, start, noise, True, maxfev=10**5)
        return np.c_[values, np.sqrt(np.diag(covariance))]

    def ramsey(time, t2, z, height, offset):
        phase = 2 * z * time - np.pi / 2 * (measured[states == "X+"] == "Y")
        return offset - height * np.exp(-time / t2) * np.cos(phase)

    peer = [plain(lambda t, t1, a, b: a * np.exp(-t / t1) + b, states == "Z-", [50, 1, 0])[0]]
    if bases:
        peer += list(plain(ramsey, states == "X+", [30, term, 0.45, 0.5])[:2])
    ours = result.t1[0], result.t2[0], result.coefficients["Z"]
    sized = abs if bases == "X" else float  # A cosine shows no sign.
    found = [
        (sized(one.n) - sized(true), one.s, sized(value) - sized(true), bar)
        for one, (value, bar), true in zip(ours, peer, (50, 30, term), strict=False)
    ]
    return found, len(result.warnings) > 1


def chain_coverage(quick, seed=0, sizes=((2, 60), (3, 20), (4, 4))):
    table = Table(
        "Error bars on the chain",
        "The same chain, with new counts in each run. The shares are those of all terms of the "
        "Hamiltonian, of each qubit's 1 / T1 and 1 / T2, and of the sum of the rates, that lie "
        "within two error bars.",
        ["Qubits", "Runs", "Hamiltonian", "1 / T1 and 1 / T2", "Sum of the rates", "Warned"],
    )
    for num_qubits, runs in [(2, 2)] if quick else sizes:
        system, rng = _chain(num_qubits), np.random.default_rng([seed, num_qubits])
        exact, terms = _exact_series(system, num_qubits), SparsePauliOp.from_operator(system[0])
        terms, rates = dict(terms.to_list()), np.zeros((2, num_qubits))
        rates[:, 0], rates[1, -1] = (0.3, 0.15), 0.2
        covered, warned = ([], [], []), 0
        for _ in range(runs):
            result = reconstruct_lindbladian(_sampled(exact, 2000, rng), seed=rng)
            for label, term in result.coefficients.items():
                covered[0].append(abs(term.n - terms.get(label, 0)) < 2 * term.s)
            for time, rate in zip(result.t1 + result.t2, rates.ravel(), strict=True):
                covered[1].append(abs(1 / time.n - rate) < 2 * time.s / time.n**2)
            miss = result.lindbladian.rates.sum() - np.sum(np.abs(system[1]) ** 2)
            covered[2].append(abs(miss) < 2 * result.errors["total"][0])
            warned += bool(result.warnings)
        table.add(num_qubits, runs, *(f"{np.mean(one):.1%}" for one in covered), warned)
    return table


def ising_chain(quick):
    table = Table(
        "An Ising chain with two jump operators",
        "ZZ couplings near 1 and X fields near 0.7, with damping on the first qubit and dephasing "
        "on the last. Counts of 28 x 2^n random settings at 4 times, with 2000 shots each. No "
        "target, and the number of jumps is chosen from the data. The time includes the error "
        "bars, and the memory is the peak of a fresh process.",
        ["Qubits", "Shots", "Jumps found", "Hamiltonian", "Dissipator", "Seconds", "MB"],
    )
    for num_qubits in (2,) if quick else (2, 3, 4):
        (shots, jumps, errors, seconds), peak = in_fresh_process(_fit_chain, num_qubits)
        table.add(num_qubits, shots, jumps, errors[0], errors[1], seconds, peak / 1e6)
    return table


def error_against_shots(quick):
    num_qubits = 2 if quick else 4
    lines = ["Hamiltonian", "Hamiltonian, ALS alone", "Dissipator", "Dissipator, ALS alone"]
    table = Table(
        "The error against the shots",
        f"The chain of {num_qubits} qubits, with the number of jumps given, one run each. ALS "
        "alone is the published method on finite differences: polynomials in time, whose degree "
        "is chosen from the data. Errors are relative Frobenius norms.",
        ["Shots", *lines],
        plot=Plot("Shots", lines, "Relative error", log_x=True),
    )
    system = _chain(num_qubits)
    exact = _exact_series(system, num_qubits)
    for shots in (500, 5000) if quick else (500, 5000, 50_000):
        data = _sampled(exact, shots)
        options = {"num_jumps": 2, "error_bars": False, "seed": 1}
        full = _errors(reconstruct_lindbladian(data, **options), system)
        method = ALS(refine=False, tolerance=1e-4, max_iterations=40)
        alone = _errors(reconstruct_lindbladian(data, method=method, **options), system)
        table.add(shots * len(data), full[0], alone[0], full[1], alone[1])
    return table


def _fit_chain(num_qubits):
    system = _chain(num_qubits)
    data = _sampled(_exact_series(system, num_qubits), 2000)
    result, seconds = timed(reconstruct_lindbladian, data, seed=1)
    return 2000 * len(data), result.rank, _errors(result, system), seconds


def _chain(num_qubits):
    couplings = [("ZZ", [qubit, qubit + 1], 1 - 0.1 * qubit) for qubit in range(num_qubits - 1)]
    fields = [("X", [qubit], 0.6 + 0.07 * qubit) for qubit in range(num_qubits)]
    hamiltonian = SparsePauliOp.from_sparse_list(couplings + fields, num_qubits).to_matrix()
    return hamiltonian, _two_jumps(num_qubits, 0.3, 0.1)


def _two_jumps(num_qubits, damping, dephasing):
    rest = np.eye(2 ** (num_qubits - 1))
    lower, phase = np.kron(rest, np.eye(2, k=1)), np.kron(np.diag([1, -1]), rest)
    return [np.sqrt(damping) * lower, np.sqrt(dephasing) * phase]


def _dissipator(jumps):
    """Written out here, so that the truth does not rest on the code under test."""
    one, loss = np.eye(len(jumps[0])), sum(jump.conj().T @ jump for jump in jumps)
    gain = sum(np.kron(jump.conj(), jump) for jump in jumps)
    return gain - (np.kron(one, loss) + np.kron(loss.T, one)) / 2


def _evolved(system, duration):
    hamiltonian, one = system[0], np.eye(len(system[0]))
    rotation = -1j * (np.kron(one, hamiltonian) - np.kron(hamiltonian.T, one))
    return SuperOp(expm(duration * (rotation + _dissipator(system[1]))))


def _exact_series(system, num_qubits):
    size = 28 * 2**num_qubits
    states, bases = random_settings(num_qubits, size, np.random.default_rng(0))
    blank = ProcessData.from_settings(states, bases, np.ones((size, 2**num_qubits)))
    channels = [LowRankChannel.from_qiskit(_evolved(system, one)) for one in CHAIN_TIMES]
    snapshots = [ProcessData.from_settings(states, bases, blank.predict(c)) for c in channels]
    return TimeSeriesData.from_snapshots(snapshots, CHAIN_TIMES)


def _sampled(exact, shots, rng=None):
    data = exact.process_data
    counts = (rng or np.random.default_rng(shots)).multinomial(shots, data.frequencies)
    return TimeSeriesData(ProcessData.from_settings(data.states, data.bases, counts), exact.times)


def _analysed(experiment, shots):
    experiment.analysis.set_options(plot=False)
    data = experiment.run(shots=shots).block_for_results()
    return data.analysis_results("reconstruction", dataframe=True).iloc[0].value


def _errors(result, system):
    found = result.lindbladian.hamiltonian, result.lindbladian.dissipator().data
    true = system[0], _dissipator(system[1])
    return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, true, strict=True)]
