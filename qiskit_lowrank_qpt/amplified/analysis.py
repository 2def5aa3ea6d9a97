"""The analysis of amplified tomography."""

import json
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentData

from ..data.records import Records, positions
from ..framework.analysis import TomographyAnalysis
from ..framework.other_experiments import submitted_circuits
from ..operators.channel import as_target
from ..operators.distances import as_unitary
from .data import GATE, SequenceData
from .design import AMPLIFIED_ROLE, as_word
from .reconstruct import reconstruct_gate_set


class AmplifiedAnalysis(TomographyAnalysis):
    """Fit the gate, the pulses, the preparation and the readout of `AmplifiedTomography` together.

    It has the options ``target``, ``progress`` and ``plot`` of `TomographyAnalysis`. There is one
    method, which has nothing random, and always fits the readout and gives error bars.

    Results: ``channel``, the two fidelities, ``rank``, ``goodness_of_fit``, ``lindbladian`` (the
    error generator) and ``reconstruction``, which is a `GateReconstruction`.
    """

    def _checked(self, name: str, value: Any) -> Any:
        fixed = {"method": None, "readout": "auto"}
        if name in fixed and value is not fixed[name] and value != fixed[name]:
            raise ValueError(
                f"AmplifiedAnalysis has one method, which always fits the readout. Leave {name} "
                "out."
            )
        return super()._checked(name, value)

    def _reconstruct(self, experiment_data: ExperimentData) -> Any:
        data = recorded_sequences(
            Records(experiment_data.data()), self._arguments(experiment_data)["target"]
        )
        return reconstruct_gate_set(data, progress=self.options.progress).gates[GATE]

    def _require_usable(self, experiment_data: ExperimentData, records: Records) -> None:
        recorded_sequences(records, self._arguments(experiment_data)["target"])

    def _results(self, result: Any) -> dict[str, Any]:
        return {"lindbladian": result.lindbladian, **super()._results(result)}


def ran_circuits(experiment_data: ExperimentData) -> tuple[list[QuantumCircuit], list[Any]]:
    """Return the circuits that another experiment ran, such as a benchmarking one, with counts."""
    circuits = submitted_circuits(experiment_data)
    return circuits, counts_in_order(experiment_data, circuits)


def counts_in_order(experiment_data: ExperimentData, circuits: list[QuantumCircuit]) -> list[Any]:
    """Return the counts of each of ``circuits``, whose metadata must be that of the data."""
    results = [one for one in experiment_data.block_for_results().data() if "counts" in one]
    if len(results) != len(circuits):
        raise ValueError(
            f"There are {len(circuits)} circuits, but the data has counts for {len(results)}. Pass "
            "the circuits that returned counts, and a count dictionary for each."
        )
    # Jobs may end in any order, and circuits of equal metadata can be told apart only by theirs.
    jobs = list(experiment_data.job_ids)
    results.sort(key=lambda one: jobs.index(one["job_id"]) if one.get("job_id") in jobs else 0)
    for at, (circuit, result) in enumerate(zip(circuits, results, strict=True)):
        plain = (
            json.dumps(one, sort_keys=True, default=str)
            for one in (circuit.metadata, result.get("metadata"))
        )
        if circuit.metadata and result.get("metadata") and len(set(plain)) > 1:
            raise ValueError(
                f"The metadata of circuit {at} is not that of its counts, so they may be of "
                "another run. Pass the circuits that ran, and a count dictionary for each."
            )
    return [one["counts"] for one in results]


def recorded_sequences(records: Records, target: Any) -> SequenceData:
    """Return the sequences of an amplified run, whose gate should act as ``target``."""
    if records.roles != {AMPLIFIED_ROLE}:
        raise ValueError(
            "The data holds circuits that do not repeat a gate. AmplifiedAnalysis needs the data "
            "of AmplifiedTomography. For other data, use LowRankAnalysis."
        )
    rows = records.with_role(AMPLIFIED_ROLE)
    channel = as_target(target, len(rows[0].counts))
    if channel is None or (unitary := as_unitary(channel)) is None:
        raise ValueError("An amplified fit needs a unitary target. Set the analysis option target.")
    words, counts = [as_word(row.metadata) for row in rows], np.array([row.counts for row in rows])
    data = SequenceData(
        words,
        counts,
        targets={GATE: unitary},
        warnings=records.warnings,
        provenance=records.provenance(positions(rows), channel.num_qubits),
    )
    if GATE not in data.uses():
        raise ValueError(
            "None of the circuits that returned counts holds the gate. Add the other jobs."
        )
    return data
