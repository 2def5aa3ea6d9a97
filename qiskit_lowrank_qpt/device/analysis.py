"""The analysis of a whole device."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit.library import XGate
from qiskit_experiments.framework import ExperimentData

from ..amplified.analysis import AmplifiedAnalysis, recorded_sequences
from ..amplified.data import GATE, SequenceData
from ..data.metadata import METADATA_KEY
from ..data.parts import has_parts, split
from ..data.records import Records, is_ours, require_known_version
from .circuits import OPERATION
from .data import DeviceData
from .groups import Site
from .reconstruct import reconstruct_device

CHIP_KEY = "chip"


class DeviceAnalysis(AmplifiedAnalysis):
    """Fit each coupler and qubit of `DeviceTomography`, as `AmplifiedAnalysis` fits one gate.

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
    """Return the counts of each site. Jobs that the user retrieved still hold whole circuits."""
    if (chip := experiment_data.metadata.get(METADATA_KEY, {}).get(CHIP_KEY)) is None:
        raise ValueError(
            "DeviceAnalysis needs the data of DeviceTomography with its metadata. Fetch the jobs "
            "with collect, or add them to ExperimentData(experiment=...)."
        )
    results = _by_site(experiment_data)

    def counts_of(kind: str, site: Site, unitary: Any) -> SequenceData | None:
        if (kind, site) in results:
            records = Records(results[kind, site])
            with suppress(ValueError):  # None of its circuits with the gate came back.
                return replace(recorded_sequences(records, unitary), qubits=list(map(str, site)))
        return None

    def all_of(kind: str) -> list[SequenceData]:
        sites = sorted(site for own, site in results if own == kind)
        gates = (XGate() if kind == "x" else np.eye(2 ** len(site)) for site in sites)
        return list(filter(None, map(partial(counts_of, kind), sites, gates)))

    sequences = [counts_of(GATE, one.pair, one.operation) for one in chip.couplers]
    return DeviceData(chip, sequences, all_of("delay"), all_of("x"))


def _by_site(experiment_data: ExperimentData) -> dict[tuple[str, Site], list[Any]]:
    """Return the results by what was repeated, which is a gate, a delay or x, and where."""
    results = defaultdict(list)
    for result in filter(is_ours, experiment_data.data()):
        require_known_version(result["metadata"][METADATA_KEY])
        whole = result["metadata"], result["counts"]
        for metadata, counts in split(*whole) if has_parts(whole[0]) else [whole]:
            record = metadata[METADATA_KEY]
            name = record.get(OPERATION, [GATE])[0]
            key = name if name in ("delay", "x") else GATE, tuple(record["qubits"])
            results[key].append({**result, "metadata": metadata, "counts": counts})
    if not results:
        raise ValueError("No job returned counts. Look at job_errors().")
    return dict(results)
