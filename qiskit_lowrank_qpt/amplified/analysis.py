"""The analysis of amplified tomography."""

from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData

from ..data.records import Records, positions
from ..framework.analysis import TomographyAnalysis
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
