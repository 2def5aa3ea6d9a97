"""The time of whole analyses, up to ten qubits with an error bar."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Choi, Operator, process_fidelity
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2
from scipy.linalg import expm

from benchmarks.harness import Table, in_fresh_process
from benchmarks.timing import speed_cases
from benchmarks.truths.processes import (
    NOISE,
    brickwork,
    haar_channel,
    noisy_channel,
    noisy_simulator,
    sample,
)
from qiskit_lowrank_qpt import ChoiStateTomography, LowRankChannel, ReadoutModel
from qiskit_lowrank_qpt.operators.paulis import pauli_sum

FLIPS = [[0.99, 0.025], [0.01, 0.975]]
NOISY_UNITARY = (
    "A noisy unitary is a Haar gate with a rotation of 0.02 on every qubit, a chance of 0.004 for "
    "a Z error on each, 2% of depolarising noise, and readout errors of 1% and 2.5%."
)


def run(quick):
    if not quick:
        yield evaluations()
        yield analyses()
    yield largest(3 if quick else 10)


def alone(function, case):
    """Return that function of `speed_cases` on a case, from a process of its own."""
    return in_fresh_process(getattr(speed_cases, function), case)[0]


def counted(truth, rng, readout=None):
    data = sample(truth, 28 * truth.dim, 1000, rng, readout)
    arrays = {"preparations": data.preparations, "measurements": data.measurements}
    return arrays | {"counts": data.counts.astype(np.int16), "kraus": np.array(truth.kraus)}


def noisy_unitary(num_qubits, seed=0):
    """Return the case, and the exact fidelity to its target."""
    rng, dim = np.random.default_rng([num_qubits, seed]), 2**num_qubits
    target, turn = haar_channel(num_qubits, 1, rng).kraus[0], np.eye(1)
    for _ in range(num_qubits):
        axis = rng.normal(size=3)
        turn = np.kron(turn, expm(-0.01j * pauli_sum(np.append(0, axis / np.linalg.norm(axis)))))
    signs = 1 - 2 * (np.arange(dim) >> np.arange(num_qubits)[:, None] & 1)
    errors = np.vstack([np.full(dim, np.sqrt(1 - 0.004 * num_qubits)), 0.004**0.5 * signs])
    truth = LowRankChannel(errors[:, :, None] * (turn @ target), 0.02)
    exact = 0.98 * np.sum(np.abs(errors @ np.diag(turn)) ** 2) / dim**2 + 0.02 / dim**2
    case = counted(truth, rng, ReadoutModel([FLIPS] * num_qubits))
    return case | {
        "target": target,
        "readout": ([FLIPS] * num_qubits,),
        "kraus": truth.kraus[:1] / errors[0, 0],
    }, exact


def evaluations():
    table = Table(
        "One evaluation with its gradient",
        "Rank 1 at the default 28 x 2^n settings, on all cores. Each time is the best of many.",
        ["Qubits", "Milliseconds"],
    )
    sizes, rng = [2, 3, 4, 5, 6, 7, 8, 10], np.random.default_rng(0)
    cases = [counted(haar_channel(size, 1, rng), rng) for size in sizes]
    for size, seconds in zip(sizes, alone("evaluations", cases), strict=True):
        table.add(size, 1e3 * seconds)
    return table


def experiment(name, circuit, seed=1):
    model, truth = noisy_simulator().options.noise_model, noisy_channel(circuit)
    model.add_all_qubit_readout_error(np.transpose(FLIPS))
    case = {"name": name, "circuit": circuit, "noise": model, "choi": Choi(truth).data}
    exact = None if "kraus" in circuit.count_ops() else process_fidelity(truth, Operator(circuit))
    return "experiment", case | {"options": {"seed": seed}}, exact


def choi_on_a_device(circuit):
    """Return the case, whose truth is the state that the circuits make before they measure it."""
    backend = FakeJakartaV2()
    options = {"seed": 1, "ancillas": (3, 5, 4)}
    built = ChoiStateTomography(circuit, backend, **options)._transpiled_circuits()[0]
    last = max(at for at, item in enumerate(built.data) if item.name == "barrier")
    prepared = QuantumCircuit.from_instructions(built.data[:last], qubits=built.qubits)
    prepared.save_density_matrix(built.metadata["lowrank_qpt"]["qubits"])
    simulator = AerSimulator(
        method="density_matrix", noise_model=noise.NoiseModel.from_backend(backend)
    )
    choi = 2**circuit.num_qubits * np.asarray(
        simulator.run(prepared).result().data()["density_matrix"]
    )
    exact = np.vdot(Choi(circuit).data, choi).real / len(choi)
    case = {"name": "ChoiStateTomography", "circuit": circuit, "choi": choi, "options": options}
    return "experiment", case, exact


def analyses():
    table = Table(
        "The whole default analysis",
        "One run each, with error bars, after a warm-up that compiles the inner loops. "
        f"{NOISY_UNITARY} The three-qubit cases run on Aer with the same readout errors. {NOISE} "
        "Their error is the Frobenius distance between Choi matrices of trace one. That of the "
        "others is the infidelity of the fitted Kraus operators to the true unitary or channel. "
        "The Choi state's fidelity includes the errors of its Bell pairs.",
        ["Case", "Seconds", "Error", "Fidelity", "Exact"],
    )
    toffoli, rng = QuantumCircuit(3), np.random.default_rng(7)
    toffoli.ccx(0, 1, 2)
    toffoli = transpile(toffoli, basis_gates=["u", "cx"])
    damped = brickwork(3, 2, seed=3)
    for qubit in range(3):
        damped.append(noise.amplitude_damping_error(0.1).to_quantumchannel(), [qubit])
    cases = {
        "Noisy unitary, 8 qubits": ("analysis", *noisy_unitary(8)),
        "Rank 4, 7 qubits, no target": (
            "analysis",
            counted(haar_channel(7, 4, rng), rng) | {"target": None},
            None,
        ),
        "Choi state of a Toffoli gate on FakeJakartaV2": choi_on_a_device(toffoli),
        "Choi state of a Toffoli gate, little noise": experiment("ChoiStateTomography", toffoli),
        "Choi state of a gate with damping": experiment("ChoiStateTomography", damped),
    } | {
        f"Lindbladian of repeated circuit {seed}": experiment(
            "LindbladTomography", brickwork(3, 2, seed=seed + 2), seed
        )
        for seed in (1, 2, 3, 4)
    }
    for name, (function, case, exact) in cases.items():
        found = alone(function, case)
        table.add(name, found["seconds"], found["error"], shown(found), exact and f"{exact:.4f}")
    return table


def largest(num_qubits):
    table = Table(
        f"A noisy unitary on {num_qubits} qubits",
        "The noisy unitary above, at the default settings of 1000 shots, with the default "
        "analysis. The counts are drawn from the exact probabilities. Memory is the peak.",
        ["Settings", "Fidelity", "Exact", "Rank", "Warnings", "Seconds", "Peak GB"],
    )
    case, exact = noisy_unitary(num_qubits)
    found = alone("analysis", case)
    figures = (found[name] for name in ("rank", "warnings", "seconds", "peak"))
    table.add(len(case["counts"]), shown(found), f"{exact:.4f}", *figures)
    return table


def shown(found):
    return found["fidelity"] and "{:.4f} ± {:.4f}".format(*found["fidelity"])
