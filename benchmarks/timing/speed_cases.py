"""The timed work of the speed benchmark."""

import time
from pathlib import Path

import numpy as np
from qiskit.quantum_info import Choi

import qiskit_lowrank_qpt as package
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.models.forward import ForwardModel
from qiskit_lowrank_qpt.support.threads import single_threaded_blas


def counts_of(case):
    labels = case["preparations"], case["measurements"]
    return package.ProcessData.from_labels(*labels, case["counts"])


def evaluations(cases):
    """Return the best seconds of one evaluation for each case, in the precision that a fit uses."""
    found = []
    for case in cases:
        data, times = counts_of(case), []
        dtype = np.complex64 if data.dim >= 64 else np.complex128
        model, loss = ForwardModel(data.states, data.bases, None, dtype), Deviance(data)
        with single_threaded_blas():
            while len(times) < 4 or sum(times[1:]) < 0.5:
                started = time.perf_counter()
                model.evaluate(case["kraus"], 0.01, loss)
                times.append(time.perf_counter() - started)
        found.append(min(times))
    return found


def analysis(case):
    """Run the default analysis of arrays."""
    data, readout = counts_of(case), case.get("readout")
    options = {"target": case["target"], "readout": readout and package.ReadoutModel(*readout)}
    return described(lambda: package.reconstruct(data, seed=1, **options), case)


def experiment(case):
    """Run an experiment on Aer, and then its default analysis without the figure."""
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

    lindblad = case["name"] == "LindbladTomography"
    process = package.lindblad.Repeat(case["circuit"]) if lindblad else case["circuit"]
    backend = AerSimulator(noise_model=case["noise"]) if "noise" in case else FakeJakartaV2()
    built = getattr(package, case["name"])(process, backend, **case["options"])
    data = built.run(analysis=None).block_for_results()

    def analyse():
        done = built.analysis.run(data, plot=False).block_for_results()
        return done.analysis_results("reconstruction", dataframe=True).iloc[0].value

    return described(analyse, case)


def warm_up():
    """Compile and load the inner loops, which happens once after an installation."""
    rng = np.random.default_rng(0)
    labels = (
        rng.choice(["Z+", "Z-", "X+", "X-", "Y+", "Y-"], (700, 6)),
        rng.choice(list("XYZ"), (700, 6)),
    )
    blank, gate = package.ProcessData.from_labels(*labels, np.ones((700, 64))), np.eye(64)
    counts = rng.multinomial(1000, package.LowRankChannel(gate, 0.02).probabilities(blank))
    package.reconstruct(package.ProcessData.from_labels(*labels, counts), target=gate, seed=1)


def described(analyse, case):
    warm_up()
    started = time.perf_counter()
    result = analyse()
    seconds, fidelity = time.perf_counter() - started, result.process_fidelity
    if "choi" in case:
        found = result.channel(1.0) if callable(result.channel) else result.channel
        error = np.linalg.norm(Choi(found.to_quantumchannel()).data - case["choi"]) / found.dim
    else:
        channel = result.channel
        overlaps = np.einsum("kij,lij->kl", channel.kraus.conj(), case["kraus"]) / channel.dim
        error = 1 - np.linalg.norm(overlaps, "nuc") ** 2
    status = Path("/proc/self/status")
    peak = (
        int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20 if status.exists() else None
    )
    return {
        "seconds": seconds,
        "peak": peak,
        "error": float(error),
        "fidelity": fidelity and (fidelity.n, fidelity.s),
        "rank": result.rank,
        "warnings": len(result.warnings),
    }
