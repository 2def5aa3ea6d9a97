"""Prints the exact numbers of several analyses, for runs with different numbers of threads."""

import hashlib
import sys

import numpy as np

import qiskit_lowrank_qpt as qpt
from benchmarks.truths.processes import brickwork, haar_channel, noisy_simulator, sample
from qiskit_lowrank_qpt.lindblad import Repeat


def show(result):
    fidelity, errors = result.process_fidelity, getattr(result, "errors", {})
    arrays = [result.channel.kraus, fidelity.n, fidelity.s, *errors.values()]
    print(hashlib.sha256(b"".join(np.asarray(one).tobytes() for one in arrays)).hexdigest())


if __name__ == "__main__":
    rng, width, *names = np.random.default_rng(0), *sys.argv[1:]
    gate = haar_channel(6, 1, rng)
    show(qpt.reconstruct(sample(gate.with_white(0.02), 1800, 1000, rng), target=gate, seed=1))
    circuit = brickwork(int(width), 1, seed=1)
    for name in names:
        process = Repeat(circuit) if name == "LindbladTomography" else circuit
        experiment = getattr(qpt, name)(process, noisy_simulator(), seed=1)
        experiment.analysis.set_options(plot=False)
        results = experiment.run().block_for_results()
        show(results.analysis_results("reconstruction", dataframe=True).value.iloc[0])
