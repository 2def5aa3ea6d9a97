"""Learning Lindbladians: a driven pair on Aer, a fake device's T1 and T2, and an Ising chain."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SparsePauliOp, SuperOp
from scipy.linalg import expm

from qiskit_lowrank_qpt import ALS, LowRankChannel, ProcessData
from qiskit_lowrank_qpt.designs.random_pauli import random_settings
from qiskit_lowrank_qpt.lindblad import Idle, TimeSeriesData, reconstruct_lindbladian

from .harness import Plot, Table, in_fresh_process, timed

CHAIN_TIMES = (0.1, 0.2, 0.3, 0.4)


def run(quick):
    yield driven_pair(quick)
    yield idle_device(quick)
    yield ising_chain(quick)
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


def _sampled(exact, shots):
    data = exact.process_data
    counts = np.random.default_rng(shots).multinomial(shots, data.frequencies)
    return TimeSeriesData(ProcessData.from_settings(data.states, data.bases, counts), exact.times)


def _analysed(experiment, shots):
    experiment.analysis.set_options(plot=False)
    data = experiment.run(shots=shots).block_for_results()
    return data.analysis_results("reconstruction", dataframe=True).iloc[0].value


def _errors(result, system):
    found = result.lindbladian.hamiltonian, result.lindbladian.dissipator().data
    true = system[0], _dissipator(system[1])
    return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, true, strict=True)]
