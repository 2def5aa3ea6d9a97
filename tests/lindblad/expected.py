"""Counts without shot noise, on which a fit must land well within its error bars."""

from dataclasses import replace

import numpy as np

from qiskit_lowrank_qpt import ProcessData


def expected(series, shots):
    """Return the counts that a series of probabilities gives on average."""
    data = series.process_data
    counts = np.round(shots * data.frequencies).astype(int)
    labelled = ProcessData.from_labels(data.preparations, data.measurements, counts)
    return replace(series, process_data=labelled)


def lands(number, truth, widest):
    """Return whether ``number`` is within half its bar of the truth, and that below ``widest``."""
    return abs(number.n - truth) < number.s / 2 < widest / 2


class Noiseless:
    """A random generator whose counts are their own means."""

    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def __getattr__(self, name):
        return getattr(self._rng, name)

    def multinomial(self, shots, chances):
        return np.round(shots * chances).astype(int)
