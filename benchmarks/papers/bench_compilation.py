"""Compilation-based tomography: the paper's exact results, training from counts, and its rivals."""

from itertools import product

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SuperOp,
    process_fidelity,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise

from benchmarks.harness import Plot, Table, timed
from benchmarks.truths.processes import (
    NOISE,
    brickwork,
    haar_channel,
    noisy_channel,
    noisy_simulator,
    sample,
)
from qiskit_lowrank_qpt import (
    ChoiStateTomography,
    CompilationTomography,
    LowRankChannel,
    LowRankProcessTomography,
    Problem,
    RiemannianAnalysis,
    RiemannianDescent,
    reconstruct,
)
from qiskit_lowrank_qpt.compilation import compile_exactly, dephasing_circuit, dephasing_strength
from qiskit_lowrank_qpt.operators import distances
from qiskit_lowrank_qpt.operators.kraus import trace_defect
from qiskit_lowrank_qpt.optimize.stiefel import RETRACTIONS

PUBLISHED = {2: 1.8e-4, 4: 3.0e-3}
CHOI_SHOTS = 20_000
RATE = 0.1


def run(quick):
    yield cost_curves(2 if quick else 5)
    yield exact_unitaries(2 if quick else 5)
    yield states()
    yield dephasing_curves([0.3] if quick else [0.01, 0.2, 0.4, 0.6, 0.8, 1.0], 1 if quick else 3)
    yield coherence_curves([4] if quick else range(11))
    yield from against_measurement(1 if quick else 3)
    yield retractions(1 if quick else 4)
    yield unaided(1 if quick else 20)
    yield scalar_bars(1 if quick else 2, 1 if quick else 20)
    yield from_counts(quick)
    yield dephasing(quick)
    yield comparison(quick)


def along(title, method, histories):
    table = Table(title, method, ["Step", *histories], plot=Plot("Step", list(histories), "Cost"))
    for step in 0, 1, 2, 4, 6, 8, 12, 16, 24, 32:
        costs = [one[step] if step < len(one) else 0 for one in histories.values()]
        if any(cost > 0 for cost in costs):
            table.add(step, *(float(cost) if cost > 0 else None for cost in costs))
    return table


def haar_run(size, **options):
    return compile_exactly(random_unitary(2**size, seed=size), seed=0, **options)


def cost_curves(most_qubits):
    return along(
        "Figure 2a: the cost along the descent",
        "Haar unitaries without shots, from a random start with 2^n operators on 6^n probes. A "
        "column ends where its cost is zero to rounding. The paper's descent, at a fixed learning "
        "rate, slows as n grows.",
        {f"{size} qubit(s)": haar_run(size).history for size in range(1, most_qubits + 1)},
    )


def exact_unitaries(most_qubits):
    table = Table(
        "Figure 2b: the infidelity against the qubits",
        "The same runs. The infidelity is that of the output states (Eq. 8), over 6^n new ones. "
        "The paper's text gives no figure. Those here are from its authors' published results.",
        ["Qubits", "Steps", "Seconds", "Infidelity", "The authors' results"],
    )
    for size in range(1, most_qubits + 1):
        result, seconds = timed(haar_run, size)
        table.add(size, len(result.history) - 1, seconds, result.infidelity, PUBLISHED.get(size))
    return table


def states():
    table = Table(
        "Figures 3 and 5: one state, entry by entry",
        "A random test state of one qubit, without shots. The paper's states agree by eye, except "
        "at gamma = 1, where its imaginary parts clearly differ.",
        [
            "Figure",
            "States",
            "True 00",
            "True 01",
            "Learned 00",
            "Learned 01",
            "Largest difference",
        ],
    )
    state, unitary = DensityMatrix(random_statevector(2, seed=1)), random_unitary(2, seed=1)
    output = haar_run(1).channel.apply(state.data)
    rows = [
        ("3a", "input, and output undone", state, DensityMatrix(output).evolve(unitary.adjoint())),
        ("3b", "outputs", state.evolve(unitary), DensityMatrix(output)),
    ]
    for panel, gamma in ("5a", 0.01), ("5b", 1.0):
        learned = compile_exactly(circuit := dephasing_circuit(gamma), seed=0).channel
        pair = state.evolve(SuperOp(circuit)), DensityMatrix(learned.apply(state.data))
        rows.append((panel, f"outputs at gamma = {gamma:g}", *pair))
    for panel, name, *pair in rows:
        entries = [cell for one in pair for cell in (one.data[0, 0].real, f"{one.data[0, 1]:.3f}")]
        table.add(panel, name, *entries, np.abs(pair[0].data - pair[1].data).max())
    return table


def dephasing_curves(gammas, most_qubits):
    sizes = range(1, most_qubits + 1)
    outputs, undone = ([f"{kind}, {size} qubit(s)" for size in sizes] for kind in ("4b", "4a"))
    table = Table(
        "Figure 4: dephasing against its strength",
        "The Choi cost without shots, from a random Choi matrix and after the warm-up. Panel 4b is "
        "the mean infidelity of the outputs. Panel 4a is that of a test state to its output with "
        "the learned channel undone, which no inverse can do at gamma = 1. The paper's "
        "infidelities grow with gamma and with the qubits.",
        ["Gamma", *outputs, *undone],
        plot=Plot("Gamma", outputs, "Infidelity"),
    )
    for gamma in gammas:
        circuits = [dephasing_circuit(gamma, size) for size in sizes]
        results = [compile_exactly(circuit, seed=0) for circuit in circuits]
        losses = [undone_infidelity(*pair) for pair in zip(circuits, results, strict=True)]
        table.add(gamma, *(one.infidelity for one in results), *losses)
    return table


def undone_infidelity(circuit, result):
    size = circuit.num_qubits
    undo = np.linalg.pinv(SuperOp(result.channel.to_quantumchannel()).data, rcond=1e-2)
    kets = [random_statevector(2**size, seed=seed).data for seed in range(6**size)]
    vectors = np.array([np.kron(ket.conj(), ket) for ket in kets])
    returns = np.einsum("mi,ij,mj->m", vectors.conj(), undo @ SuperOp(circuit).data, vectors).real
    return float(np.mean(np.abs(1 - np.sqrt(returns))))


def against_measurement(most_qubits):
    names, runs = {"CQPT": "kraus", "MQPT": "measurement"}, {}
    for size, (name, cost) in product(range(1, most_qubits + 1), names.items()):
        runs[name, size] = timed(haar_run, size, cost=cost, max_iterations=300)
    yield along(
        "Figure 7a: the costs of CQPT and MQPT along the descent",
        "Haar unitaries without shots, both from a random start with 2^n operators. The paper "
        "finds them alike on one qubit, and CQPT faster on two.",
        {
            f"{name}, {size} qubit(s)": run[0].history
            for (name, size), run in runs.items()
            if size < 3
        },
    )
    table = Table(
        "Figure 7b: the times of CQPT and MQPT",
        "The same runs, to a cost of zero or to 300 steps. The paper finds CQPT faster, and ever "
        "more so as n grows.",
        ["Qubits", "Method", "Steps", "Seconds", "Infidelity"],
    )
    for (name, size), (result, seconds) in runs.items():
        table.add(size, name, len(result.history) - 1, seconds, result.infidelity)
    yield table


def unaided(runs):
    table = Table(
        "The three costs on counts, with no likelihood fit",
        f"{runs} two-qubit channels, each measured at all 324 Pauli settings with {CHOI_SHOTS} "
        "shots. For the Kraus cost, which learns gates, each is a Haar unitary with 2% of "
        "depolarising noise. For the others, each is a Haar channel of rank 2. The ranks are the "
        "paper's, or else the true ones. A run is right if its fidelity to the true channel is at "
        "least 0.99.",
        [
            "Cost",
            "Start",
            "Rank",
            "Right",
            "Right, and warns",
            "Wrong, and silent",
            "Median fidelity",
        ],
    )
    cases = product(
        ["kraus", "choi", "measurement"], [("random", 0), ("identity", 0), ("random", 1)]
    )
    for cost, (start, exact) in list(cases)[: None if runs > 1 else 1]:
        found = np.array([unaided_run(cost, start, exact, seed) for seed in range(runs)])
        right, warns = found[:, 0] >= 0.99, found[:, 1] > 0
        counts = (int(one.sum()) for one in (right, right & warns, ~right & ~warns))
        table.add(
            cost, start, "true" if exact else "paper's", *counts, f"{np.median(found[:, 0]):.4f}"
        )
    return table


def unaided_run(cost, start, exact, seed):
    rng, rank = np.random.default_rng([seed, 3]), 1 if cost == "kraus" else 2
    truth = LowRankChannel(haar_channel(2, rank, rng).kraus, 0.02 * (rank == 1))
    data = sample(truth, 324, CHOI_SHOTS, rng)
    method = RiemannianDescent(rank if exact else "auto", cost, start=start)
    estimate = method.fit(Problem(data, None, None, rng))
    warns = bool(estimate.warnings) or not estimate.converged
    return distances.process_fidelity(estimate.channel, truth), warns


def scalar_bars(size, runs):
    table = Table(
        "Error bars of the scalar cost",
        f"{runs} Haar channels of each rank on {size} qubit(s), with 2% of depolarising noise, at "
        "all Pauli settings of 1000 shots. The target is the true channel, so the fidelity is the "
        "fit's own, with a bootstrap. A bar covers if the error is within two of it. The channel's "
        "error is its trace distance to the truth.",
        ["Rank", "Median seconds", "Fidelity covered", "Channel covered", "Median channel error"],
    )
    for rank in 1, 2:
        found = np.array([scalar_run(size, rank, seed) for seed in range(runs)])
        seconds, error = np.median(found[:, [0, 3]], axis=0).tolist()
        table.add(rank, seconds, *(int(one) for one in found[:, 1:3].sum(axis=0)), error)
    return table


def scalar_run(size, rank, seed):
    rng = np.random.default_rng([seed, rank, 4])
    truth = LowRankChannel(haar_channel(size, rank, rng).kraus, 0.02)
    data, method = sample(truth, 18**size, 1000, rng), RiemannianDescent(cost="scalar")
    result, seconds = timed(
        reconstruct, data, target=truth, method=method, seed=seed, progress=False
    )
    found, error = result.process_fidelity, distances.trace_distance(result.channel, truth)
    return seconds, 1 - found.n <= 2 * found.s, error <= 2 * result.errors["channel"], error


def retractions(size):
    table = Table(
        "Table 1: the four retractions",
        f"A Haar unitary on {size} qubits, with {2**size} operators. The defect is the largest "
        "entry of the sum of K^H K less the identity.",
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
        ["Case", "Qubits", "Runs", "Rounds", "Shots", "Channel", "Trained"],
    )
    blind = {"target": None}
    cases = [
        ("Inverse order, k = 2, random start", 1, 5, {"order": "inverse", "num_kraus": 2}),
        ("Forward order, random start", 2, 5, {}),
        ("Inverse order, random start", 2, 5, {"order": "inverse"}),
        ("Parameter shifts, random start", 2, 1, {"gradient": "shift"}),
    ]
    if not quick:
        outcomes = [hidden_rotation(seed) for seed in range(5)]
        table.add("Hidden rotation, defaults", 2, 5, *worst(outcomes))
    for name, size, runs, options in cases[: 1 if quick else None]:
        circuits = [brickwork(size, 2, seed) for seed in range(1 if quick else runs)]
        outcomes = [
            train(circuit, AerSimulator(), Operator(circuit), seed=seed, **blind, **options)
            for seed, circuit in enumerate(circuits)
        ]
        table.add(name, size, len(circuits), *worst(outcomes))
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
        "The Choi cost on dephasing, from counts",
        "The process infidelity to the true channel, with every Pauli setting or Bell-pair basis "
        f"at {CHOI_SHOTS} shots. The descent starts from a likelihood fit.",
        ["Qubits", "Gamma", "Prepare and measure", "Bell pairs"],
    )
    for size in (1,) if quick else (1, 2):
        for gamma in (0.3,) if quick else (0.01, 0.3, 1.0):
            circuit = dephasing_circuit(gamma, size)
            channels = [
                choi_fit(LowRankProcessTomography, circuit, 1, num_settings=18**size),
                choi_fit(ChoiStateTomography, circuit, 1, num_observables=16**size),
            ]
            table.add(size, gamma, *(1 - fidelity(one, SuperOp(circuit)) for one in channels))
    return table


def coherence_curves(times):
    kinds = ["homogeneous", "inhomogeneous"]
    lines = [f"{kind.capitalize()}, {source}" for kind in kinds for source in ("true", "learned")]
    table = Table(
        "Figure 6: dephasing in time, from counts",
        f"The expectation of X after the channel acts on |+>, at the rate {RATE}, from 18 settings "
        f"of {CHOI_SHOTS} shots at each time.",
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
        "Pauli settings, and starts at random with 2^n operators. "
        "With noisy W and K, those gates are compiled into the same noisy CX, as "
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
    complete.analysis = RiemannianAnalysis(
        method=RiemannianDescent(cost="measurement", start="random")
    )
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
