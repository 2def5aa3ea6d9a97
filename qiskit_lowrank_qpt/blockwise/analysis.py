"""The analysis by alternating least squares."""

from collections import defaultdict
from typing import Any, ClassVar

import numpy as np
from qiskit_experiments.framework import ExperimentData

from ..data.expectation_data import ExpectationData
from ..data.metadata import METADATA_KEY, SETTING_ROLE
from ..data.readout import ReadoutModel
from ..data.records import Record, Records, Rows, as_process_data
from ..fitting.method import Method
from ..framework.analysis import TomographyAnalysis
from ..operators.paulis import pauli_sum
from ..support.checks import check_flag
from .method import ALS


class ALSAnalysis(TomographyAnalysis):
    """Fit a channel by `ALS`, at the experiment's rank or at one chosen from the data.

    It runs on the data of any of our prepare-and-measure experiments. Besides the results of
    `TomographyAnalysis`, it files ``raw_estimate``: the `SignedSuperoperator` that ALS found,
    before it was made physical and refined. There is one further option:

    - ``average_eigenstates``: For the random Pauli design, whether to reduce the circuits of each
      pair of Pauli operators to one number, as published. By default, every outcome is used.
    """

    _own_options: ClassVar = {"average_eigenstates": False}

    def _checked(self, name: str, value: Any) -> Any:
        if name == "average_eigenstates":
            return check_flag(name, value)
        return super()._checked(name, value)

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        return ALS(experiment_data.metadata.get(METADATA_KEY, {}).get("rank", "auto"))

    def _data(self, records: Records, readout: ReadoutModel | None) -> Rows:
        if not self.options.average_eigenstates:
            return super()._data(records, readout)
        return _pair_averages(records.with_role(SETTING_ROLE), readout)


def _pair_averages(settings: list[Record], readout: ReadoutModel | None) -> Rows:
    """Return Tr[Q E(P)] / d for each pair of Pauli operators (Remark 3.2)."""
    if not settings or not all("pauli_pair" in record.metadata for record in settings):
        raise ValueError(
            "average_eigenstates needs the data of BlockwiseTomography(design='pauli'). Turn the "
            "option off for other data."
        )
    data = as_process_data(settings)
    bits = np.arange(data.dim)[:, None] >> np.arange(data.num_qubits or 0) & 1
    samples, circuits = defaultdict(list), {}
    for record, frequencies in zip(settings, data.mitigated_frequencies(readout), strict=True):
        pair = tuple(record.metadata["pauli_pair"])
        circuits[pair] = record.position
        acts = pair[1] >> 2 * np.arange(bits.shape[1]) & 3 > 0
        samples[pair].append(record.metadata["eigenvalue"] * frequencies @ (-1) ** (bits @ acts))
    paulis = pauli_sum(1.0 * (np.array(list(samples))[..., None] == np.arange(data.dim**2)))
    values = [np.mean(sample) for sample in samples.values()]
    averages = ExpectationData(paulis[:, 0] / data.dim, paulis[:, 1], values)
    return Rows(averages, None, np.array(list(circuits.values())))
