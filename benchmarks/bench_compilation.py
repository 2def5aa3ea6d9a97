"""Compilation-based tomography: the paper's exact results, training from counts, and its rivals."""

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, SuperOp, process_fidelity, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise

from qiskit_lowrank_qpt import (
    ChoiStateTomography,
    CompilationTomography,
    LowRankChannel,
    LowRankProcessTomography,
    RiemannianAnalysis,
    RiemannianDescent,
)
from qiskit_lowrank_qpt.compilation import compile_exactly, dephasing_circuit, dephasing_strength
from qiskit_lowrank_qpt.operators import distances
from qiskit_lowrank_qpt.operators.kraus import trace_defect
from qiskit_lowrank_qpt.optimize.stiefel import RETRACTIONS

from .harness import Plot, Table, timed
from .processes import NOISE, brickwork, noisy_channel, noisy_simulator

PUBLISHED = {2: 1.8e-4, 4: 3.0e-3}
CHOI_SHOTS = 20_000
RATE = 0.1


def run(quick):
    yield exact_unitaries(2 if quick else 5)
    yield retractions(1 if quick else 4)
    yield from_counts(quick)
    yield dephasing(quick)
    yield coherence_curves([4] if quick else range(11))
    yield comparison(quick)


def exact_unitaries(most_qubits):
    table = Table(
        "Compilation without shots: Haar unitaries",
        "From a random start, on 6^n probes. The infidelity is that of the output states, over "
        "6^n new ones. The paper's figures are its authors' published results.",
        ["Qubits", "Operators", "Steps", "Seconds", "Infidelity", "Target", "Paper"],
    )
    for size in range(1, most_qubits + 1):
        unitary = random_unitary(2**size, seed=size)
        for rank in 1, 2**size:
            result, seconds = timed(compile_exactly, unitary, rank=rank, seed=0)
            paper = PUBLISHED.get(size) if rank > 1 else None
            table.add(size, rank, len(result.history) - 1, seconds, result.infidelity, 1e-6, paper)
    return table


def retractions(size):
    table = Table(
        "The four retractions",
        f"A Haar unitary on {size} qubits, with {2**size} operators. The defect is the largest "
        "entry of the sum of K^H K less the identity, and its target is 1e-10.",
        ["Retraction", "Steps", "Seconds", "Infidelity", "Defect"],
    )
    unitary = random_unitary(2**size, seed=1)
    for name in RETRACTIONS:
        result, seconds = timed(compile_exactly, unitary, retraction=name, seed=0)
        defect = trace_defect(result.channel.kraus)
        table.add(name, len(result.history) - 1, seconds, result.infidelity, defect)
    return table


def from_counts(quick):
    table = Table(
        "Compilation from counts on Aer",
        "The worst of the runs, each with its own random circuit. The hidden rotation is RZZ(0.8) "
        "after the CX. Fidelities are to what really ran, for the final channel and the trained "
        "operators. Shots include the calibration and the checks.",
        ["Case", "Qubits", "Runs", "Rounds", "Shots", "Channel", "Trained", "Target"],
    )
    blind = {"target": None}
    cases = [
        ("Inverse order, k = 2, random start", 1, 5, 0.99, {"order": "inverse", "num_kraus": 2}),
        ("Forward order, random start", 2, 5, 0.99, {}),
        ("Inverse order, random start", 2, 5, 0.99, {"order": "inverse"}),
        ("Parameter shifts, random start", 2, 1, 0.99, {"gradient": "shift"}),
    ]
    if not quick:
        outcomes = [hidden_rotation(seed) for seed in range(5)]
        table.add("Hidden rotation, defaults", 2, 5, *worst(outcomes), 0.999)
    for name, size, runs, target, options in cases[: 1 if quick else None]:
        circuits = [brickwork(size, 2, seed) for seed in range(1 if quick else runs)]
        outcomes = [
            train(circuit, AerSimulator(), Operator(circuit), seed=seed, **blind, **options)
            for seed, circuit in enumerate(circuits)
        ]
        table.add(name, size, len(circuits), *worst(outcomes), target)
    return table


def hidden_rotation(seed):
    model = noise.NoiseModel(basis_gates=["u", "cx"])
    model.add_all_qubit_quantum_error(noise.coherent_unitary_error(Operator(RZZGate(0.8))), "cx")
    circuit = brickwork(2, 1, seed)
    truth = Operator(circuit).compose(RZZGate(0.8))
    return train(circuit, AerSimulator(noise_model=model), truth, seed=seed)


def train(circuit, backend, truth, **options):
    data, result = finished(CompilationTomography(circuit, backend, **options))
    channels = result.channel, LowRankChannel(result.details["trained"])
    return len(result.details["costs"]), shots_of(data), *(fidelity(c, truth) for c in channels)


def worst(outcomes):
    rounds, shots, *fidelities = zip(*outcomes, strict=True)
    return max(rounds), max(shots), *(f"{min(column):.5f}" for column in fidelities)


def dephasing(quick):
    table = Table(
        "The Choi-based method on dephasing",
        "Process infidelity to the true channel. Exact mode starts from a random Choi matrix of "
        "full rank, and its target is 1e-4. From counts the target is 0.01, with every Pauli "
        f"setting or Bell-pair basis at {CHOI_SHOTS} shots.",
        ["Qubits", "Gamma", "Exact", "Prepare and measure", "Bell pairs"],
    )
    for size in (1,) if quick else (1, 2, 3):
        for gamma in (0.3,) if quick else (0.01, 0.3, 1.0):
            circuit = dephasing_circuit(gamma, size)
            channels = [compile_exactly(circuit, seed=0).channel]
            if size < 3:
                channels += [
                    choi_fit(LowRankProcessTomography, circuit, 1, num_settings=18**size),
                    choi_fit(ChoiStateTomography, circuit, 1, num_observables=16**size),
                ]
            errors = [1 - fidelity(channel, SuperOp(circuit)) for channel in channels]
            table.add(size, gamma, *[*errors, None, None][:3])
    return table


def coherence_curves(times):
    kinds = ["homogeneous", "inhomogeneous"]
    lines = [f"{kind.capitalize()}, {source}" for kind in kinds for source in ("true", "learned")]
    table = Table(
        "Dephasing in time, from counts",
        f"The expectation of X after the channel acts on |+>, at the rate {RATE}, from 18 settings "
        f"of {CHOI_SHOTS} shots at each time. The target for the error is 0.02.",
        ["Time", *lines, "Larger error"],
        plot=Plot("Time", lines, "Expectation of X", log_y=False),
    )
    for time in times:
        pairs = []
        for index, kind in enumerate(kinds):
            gamma = dephasing_strength(time, RATE, kind)
            channel = choi_fit(LowRankProcessTomography, dephasing_circuit(gamma), 2 * time + index)
            pairs.append((np.sqrt(1 - gamma), 2 * channel.apply(np.full((2, 2), 0.5))[0, 1].real))
        table.add(time, *np.ravel(pairs), max(abs(true - learned) for true, learned in pairs))
    return table


def choi_fit(experiment_class, circuit, seed, **options):
    experiment = experiment_class(
        circuit, AerSimulator(), target=None, seed=seed, mitigate_readout=False, **options
    )
    experiment.analysis = RiemannianAnalysis(method=RiemannianDescent(cost="choi"))
    return finished(experiment, shots=CHOI_SHOTS)[1].channel


def comparison(quick):
    table = Table(
        "CQPT, MQPT and LowRankProcessTomography",
        f"One run each of two random layers on Aer, at 1000 shots. {NOISE} MQPT measures all 18^n "
        "Pauli settings. With noisy W and K, those gates are compiled into the same noisy CX, as "
        "on a device. The channel error is the process infidelity to what really ran, and the "
        "fidelity error is the reported fidelity less the true one. Seconds include Aer's.",
        [
            "Qubits",
            "Method",
            "Circuits",
            "Shots",
            "Seconds",
            "Channel error",
            "Fidelity error",
            "Error bar",
            "Warnings",
        ],
    )
    for size in (1,) if quick else (2, 3):
        circuit = brickwork(size, 2, seed=size)
        truth = noisy_channel(circuit)
        for name, experiment in rivals(circuit):
            (data, result), seconds = timed(finished, experiment)
            reported, error = result.process_fidelity, 1 - fidelity(result.channel, truth)
            miss = reported.n - process_fidelity(truth, Operator(circuit))
            spent = len(data.data()), shots_of(data), seconds
            table.add(size, name, *spent, error, miss, reported.s, len(result.warnings))
    return table


def rivals(circuit):
    backend, size = noisy_simulator(), circuit.num_qubits
    compilation = CompilationTomography(circuit, backend, seed=1)
    yield "CQPT, ideal W and K", compilation
    if size > 1:
        coupling = CouplingMap.from_line(size)
        device = AerSimulator(noise_model=backend.options.noise_model, coupling_map=coupling)
        yield "CQPT, noisy W and K", CompilationTomography(circuit, device, seed=1)
    complete = LowRankProcessTomography(circuit, backend, seed=1, num_settings=18**size)
    complete.analysis = RiemannianAnalysis(method=RiemannianDescent(cost="measurement"))
    yield "MQPT", complete
    yield "Low rank, defaults", LowRankProcessTomography(circuit, backend, seed=1)
    # Three rounds of 16 x 2^n circuits are the least that CQPT runs, and its checks are as large.
    matched = LowRankProcessTomography(circuit, backend, seed=1, num_settings=64 * 2**size)
    yield "Low rank, 64 x 2^n settings", matched


def finished(experiment, **run_options):
    experiment.analysis.set_options(plot=False)
    data = experiment.run(**run_options).block_for_results()
    return data, data.analysis_results("reconstruction", dataframe=True).iloc[0].value


def shots_of(data):
    return sum(result["shots"] for result in data.data())


def fidelity(channel, truth):
    return distances.process_fidelity(channel, LowRankChannel.from_qiskit(truth))
