"""The analysis of a whole device."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qiskit_experiments.framework import ExperimentData

from ..amplified.analysis import AmplifiedAnalysis, recorded_sequences
from ..data.metadata import METADATA_KEY
from ..data.parts import has_parts, split
from ..data.records import Records, is_ours
from .data import DeviceData
from .reconstruct import reconstruct_device

CHIP_KEY = "chip"


class DeviceAnalysis(AmplifiedAnalysis):
    """Fit each coupler of `DeviceTomography`, as `AmplifiedAnalysis` fits one gate.

    It has the options ``progress`` and ``plot``. The fits go to local cores, or wherever a
    ``joblib.parallel_config`` around ``run`` sends them, such as to Dask.

    Result: ``device``, which is a `DeviceReconstruction`.
    """

    def _checked(self, name: str, value: Any) -> Any:
        if name == "target" and not (isinstance(value, str) and value == "auto"):
            raise ValueError("The target of each coupler is its native gate. Leave target out.")
        return super()._checked(name, value)

    def _reconstruct(self, experiment_data: ExperimentData) -> Any:
        return reconstruct_device(recorded_device(experiment_data), progress=self.options.progress)

    def _results(self, result: Any) -> dict[str, Any]:
        return {"device": result}


def recorded_device(experiment_data: ExperimentData) -> DeviceData:
    """Return the counts of each coupler. Jobs that the user retrieved still hold whole circuits."""
    if (chip := experiment_data.metadata.get(METADATA_KEY, {}).get(CHIP_KEY)) is None:
        raise ValueError(
            "DeviceAnalysis needs the data of DeviceTomography with its metadata. Fetch the jobs "
            "with collect, or add them to ExperimentData(experiment=...)."
        )
    results = defaultdict(list)
    for result in filter(is_ours, experiment_data.data()):
        whole = result["metadata"], result["counts"]
        for metadata, counts in split(*whole) if has_parts(whole[0]) else [whole]:
            pair = tuple(metadata[METADATA_KEY]["qubits"])
            results[pair].append({**result, "metadata": metadata, "counts": counts})
    if not results:
        raise ValueError("No job returned counts. Look at job_errors().")
    sequences: list[Any] = [None] * len(chip.couplers)
    for at, coupler in enumerate(chip.couplers):
        if not results[coupler.pair]:
            continue
        records = Records(results[coupler.pair])
        with suppress(ValueError):  # None of its circuits with the gate came back.
            data = recorded_sequences(records, coupler.operation)
            sequences[at] = replace(data, qubits=coupler.qubits)
    return DeviceData(chip, sequences)
