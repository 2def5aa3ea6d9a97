"""Counts without shot noise, on which a fit must land well within its error bars."""

from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
from qiskit.result.models import ExperimentResultData
from qiskit_aer import AerSimulator

from qiskit_lowrank_qpt import ProcessData


def expected(series, shots):
    """Return the counts that a series of probabilities gives on average."""
    data = series.process_data
    counts = np.round(shots * data.frequencies).astype(int)
    labelled = ProcessData.from_labels(data.preparations, data.measurements, counts)
    return replace(series, process_data=labelled)


class Noiseless(np.random.Generator):
    """A random generator whose counts are their own means, rounded up or down without bias."""

    def __init__(self, seed):
        super().__init__(np.random.default_rng(seed).bit_generator)

    def multinomial(self, shots, chances):
        edges = np.cumsum(np.asarray(shots)[..., None] * np.clip(chances, 0, 1), axis=-1).round(6)
        edges = np.floor(edges + self.random((*edges.shape[:-1], 1)))
        return np.diff(edges, prepend=0).astype(int)

    def poisson(self, means):
        return np.floor(means + self.random(np.shape(means))).astype(int)

    def binomial(self, shots, chances):
        return self.poisson(shots * chances)


class Unrounded(Noiseless):
    """For gate sequences, whose counts need not be whole. Rounding few shots is a noise too."""

    def multinomial(self, shots, chances):
        return np.asarray(shots)[..., None] * np.clip(chances, 0, 1)


def aer_without_shot_noise():
    """Return a context in which Aer gives expected counts, for circuits that measure last."""
    rng, run = Noiseless(0), AerSimulator.run

    def expected_run(backend, circuits, **options):
        circuits = circuits if isinstance(circuits, list) else [circuits]
        if not any("measure" in circuit.count_ops() for circuit in circuits):
            return run(backend, circuits, **options)
        shots = options.get("shots") or backend.options.shots
        model = options.get("noise_model") or backend.options.noise_model
        opened, readouts = zip(*map(_with_probabilities, circuits), strict=True)
        job = run(backend, list(opened), **options | {"shots": 1, "method": "density_matrix"})
        for result, bits in zip(job.result().results, readouts, strict=True):
            counts = rng.multinomial(shots, _assignment(model, bits) @ result.data.probabilities)
            named = {_key(at, bits): int(n) for at, n in enumerate(counts) if n}
            memory = list(Counter(named).elements()) if options.get("memory") else None
            result.shots, result.data = shots, ExperimentResultData(named, memory=memory)
        return job

    return mock.patch.object(AerSimulator, "run", expected_run)


def _key(outcome, bits):
    return hex(sum((outcome >> place & 1) << bit for place, bit in enumerate(bits.values())))


def _with_probabilities(circuit):
    """Return the circuit without its measurements, and the bit of each measured qubit."""
    opened, bits = circuit.copy_empty_like(), {}
    for item in circuit.data:
        qubits = [circuit.find_bit(one).index for one in item.qubits]
        if item.name == "measure":
            bits[qubits[0]] = circuit.find_bit(item.clbits[0]).index
        elif bits.keys().isdisjoint(qubits):
            opened.append(item)
        else:
            assert item.name in ("barrier", "delay"), "The circuit goes on after a measurement."
    opened.save_probabilities(list(bits))
    return opened, bits


def _assignment(model, qubits):
    """Return the readout's matrix. A model's public ``to_dict`` takes seconds on a large device."""
    whole = np.eye(1)
    for qubit in qubits:
        error = model and model._local_readout_errors.get((qubit,), model._default_readout_error)
        whole = np.kron(np.eye(2) if error is None else error.probabilities.T, whole)
    return whole
