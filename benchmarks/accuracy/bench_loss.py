"""Whether the bars hold where shots are lost, values are mitigated or times are offset."""

import joblib
import numpy as np
from qiskit.quantum_info import Kraus, Operator, SuperOp, process_fidelity

from benchmarks.harness import Table
from qiskit_lowrank_qpt import ProcessData, ReadoutModel, reconstruct
from qiskit_lowrank_qpt.designs.random_pauli import default_num_settings
from qiskit_lowrank_qpt.lindblad import reconstruct_lindbladian
from tests.lossy import cross_resonance, flipping_together, lossy_counts, lossy_process, survival
from tests.oracles import exact_probabilities, haar_kraus, random_labels

SHOTS = 1000


def run(quick):
    runs = 1 if quick else 100

    def repeated(function, *arguments, runs=runs):
        tasks = (joblib.delayed(function)(*arguments, seed) for seed in range(1 if quick else runs))
        return np.array(joblib.Parallel(1 if quick else -1)(tasks), float)

    table = Table(
        "Coverage with loss",
        "Each run has a new random gate with 2% of rank-2 noise. It loses from 1% to 30% of each "
        f"state of a random basis. There are {SHOTS} shots in each of the default settings. The "
        "uneven design prepares Z+ three times as often as the other states, so its bars come from "
        "a bootstrap. Each cell is the share of the 95% intervals that include the truth, and then "
        "the mean bar over the RMS error.",
        ["Counts", "Qubits", "Runs", "Fidelity", "Mean loss", "Given survival", "Inputs", "Warned"],
    )
    cases = [("lost", 1), ("lost", 2), ("lost", 3), ("postselected", 1), ("postselected", 2)]
    for kind, num_qubits in cases[:1] if quick else [*cases, ("lost, uneven design", 1)]:
        found = repeated(with_loss, kind, num_qubits)
        cells = [coverage(*found[:, at : at + 2].T) for at in (0, 2, 4)]
        table.add(
            kind,
            num_qubits,
            len(found),
            *cells,
            f"{found[:, 6].mean():.0%}",
            int(found[:, 7].sum()),
        )
    yield table

    table = Table(
        "Coverage with mitigated values, correlated readout and time offsets",
        "The gates are random, with 2% of noise. Mitigated values are the counts of the default "
        "design, corrected exactly for readout errors of 3% and 6%. The correlated readout flips "
        "both bits in 3% of the shots, and is calibrated with 4000 shots a column. The pulses are "
        "cross-resonance, at six times from 0.05 to 2.2 us with 60 settings each. Their cells "
        "pool all terms of the Hamiltonian.",
        ["Case", "Runs", "Quantity", "95% interval includes, and bar / RMS error", "Warned"],
    )
    cases = [
        ("Mitigated, 1 qubit", mitigated, 1, runs, ["fidelity"]),
        ("Mitigated, 2 qubits", mitigated, 2, runs, ["fidelity"]),
        ("Correlated readout", correlated, 2, runs, ["fidelity"]),
        ("Pulses 2 ns longer", pulsed, (0.002, False), 30, ["Hamiltonian", "offset"]),
        ("Pulses as stated", pulsed, (0.0, False), 30, ["Hamiltonian"]),
        ("Rows at time 0, no calibration", pulsed, (0.0, True), 30, ["Hamiltonian"]),
    ]
    for name, function, argument, size, quantities in cases[:1] if quick else cases:
        found = repeated(function, argument, runs=size)
        parts = [found[:, :-1]] if function is not pulsed else [found[:, :30], found[:, 30:32]]
        for quantity, part in zip(quantities, parts, strict=False):
            errors, bars = part.reshape(len(part), 2, -1).swapaxes(0, 1)
            table.add(name, len(found), quantity, coverage(errors, bars), int(found[:, -1].sum()))
    yield table


def coverage(errors, bars):
    errors, bars = errors[known := ~np.isnan(bars)], bars[known]
    if not known.any():
        return None
    covered = np.mean(np.abs(errors) <= 1.96 * bars)
    return f"{covered:.0%}, {bars.mean() / np.sqrt(np.mean(errors**2)):.2f}"


def missed(estimate, truth):
    return (np.nan, np.nan) if estimate is None else (estimate.n - truth, estimate.s)


def with_loss(kind, num_qubits, seed):
    rng = np.random.default_rng([seed, num_qubits])
    target, kraus = lossy_process(2**num_qubits, rng)
    data = lossy_counts(
        kraus, SHOTS, rng, postselected=kind == "postselected", uneven="uneven" in kind
    )
    result = reconstruct(data, target=target, seed=rng)
    dim = len(target)
    whole = np.sum(np.abs(np.einsum("kij,ij->k", kraus, target.conj())) ** 2) / dim**2
    mean = np.sum(np.abs(kraus) ** 2) / dim
    scale = np.linalg.norm(kraus.reshape(-1, dim), 2) ** 2 if kind == "postselected" else 1
    inputs = [
        missed(one, survival(kraus, name) / scale) for name, one in result.transmissions.items()
    ]
    return (
        *missed(result.process_fidelity, whole / mean if kind == "postselected" else whole),
        *missed(result.mean_loss, 1 - mean),
        *missed(result.fidelity_given_survival, whole / mean),
        np.mean([abs(error) <= 1.96 * bar for error, bar in inputs]),
        bool(result.warnings),
    )


def noisy_gate(num_qubits, rng):
    target, noise = (haar_kraus(2**num_qubits, rank, rng) for rank in (1, 2))
    kraus = np.concatenate([0.98**0.5 * target, 0.02**0.5 * noise])
    size = default_num_settings(num_qubits)
    labels = lossy_counts(kraus, 1, rng) if size == 18**num_qubits else None
    labels = (
        (labels.preparations, labels.measurements)
        if labels
        else random_labels(num_qubits, size, rng)
    )
    truth = process_fidelity(SuperOp(Kraus(list(kraus))), Operator(target[0]))
    return target[0], truth, labels, exact_probabilities(kraus, *labels)


def mitigated(num_qubits, seed):
    rng = np.random.default_rng([seed, num_qubits])
    target, truth, labels, probabilities = noisy_gate(num_qubits, rng)
    matrix = np.array([[0.97, 0.06], [0.03, 0.94]])
    matrix = matrix if num_qubits == 1 else np.kron(matrix, matrix)
    values = rng.multinomial(SHOTS, probabilities @ matrix.T) @ np.linalg.inv(matrix).T
    result = reconstruct(
        ProcessData.from_labels(*labels, values, mitigated=True), target=target, seed=rng
    )
    return *missed(result.process_fidelity, truth), bool(result.warnings)


def correlated(num_qubits, seed):
    rng = np.random.default_rng(seed)
    target, truth, labels, probabilities = noisy_gate(num_qubits, rng)
    matrix = flipping_together(0.03)
    data = ProcessData.from_labels(*labels, rng.multinomial(SHOTS, probabilities @ matrix.T))
    readout = ReadoutModel(rng.multinomial(4000, matrix.T).T / 4000, [4000] * 4)
    result = reconstruct(data, target=target, readout=readout, seed=rng)
    return *missed(result.process_fidelity, truth), bool(result.warnings)


def pulsed(case, seed):
    truth, series = cross_resonance(case[0], np.random.default_rng(seed), faulty_ends=case[1])
    result = reconstruct_lindbladian(series, target=truth.hamiltonian, seed=seed)
    terms = [
        missed(result.coefficients[name], value)
        for name, value in truth.pauli_coefficients().items()
    ]
    return *np.transpose(terms).ravel(), *missed(result.time_offset, case[0]), bool(result.warnings)
