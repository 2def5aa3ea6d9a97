"""The counts and metadata of an `ExperimentData`, which are all that an analysis sees."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..circuits.setting import (
    CALIBRATION_ROLE,
    METADATA_KEY,
    METADATA_VERSION,
    SETTING_ROLE,
    recorded_settings,
)
from ..data.counts import marginal_counts
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..support.checks import Array


@dataclass(frozen=True)
class Record:
    """One circuit: what its metadata says, and its counts (2^n,) on the measured qubits."""

    metadata: Mapping[str, Any]
    counts: Array


class Records:
    """The circuits of one or more runs, in an order that does not depend on their jobs.

    Attributes:
        warnings: What is wrong with the collection, such as missing jobs.
    """

    def __init__(self, results: Sequence[Mapping[str, Any]]) -> None:
        records = [_record(result) for result in results if is_ours(result)]
        if not records:
            raise ValueError(
                "The data holds no counts from a tomography experiment. Wait for its jobs with "
                "block_for_results(), and look at job_errors(). For a composite experiment, "
                "analyse the data of a component."
            )
        records.sort(key=lambda record: _identity(record)[:2])
        self.warnings: list[str] = []
        self._records = self._without_copies(records)
        self._check_qubits()
        self._check_missing()
        notes = (note for record in records for note in record.metadata.get("warnings", ()))
        self.warnings += dict.fromkeys(notes)

    @property
    def roles(self) -> set[str]:
        """The kinds of circuit that are present."""
        return {record.metadata["role"] for record in self._records}

    def with_role(self, role: str) -> list[Record]:
        """Return the circuits of one kind."""
        return [record for record in self._records if record.metadata["role"] == role]

    def process_data(self) -> ProcessData:
        """Return the counts of the settings."""
        if not (settings := self.with_role(SETTING_ROLE)):
            raise ValueError(
                f"The data holds only circuits of the kinds {sorted(self.roles)}, which this "
                "analysis cannot use. Use the experiment's own analysis."
            )
        return as_process_data(settings)

    def readout(self) -> ReadoutModel | None:
        """Return the readout model that the calibration circuits give, if there are any."""
        if calibration := self.with_role(CALIBRATION_ROLE):
            return ReadoutModel.from_data(as_process_data(calibration))
        if any(record.metadata.get("calibrated") for record in self._records):
            self.warnings.append(
                "The readout calibration is missing from this data, so readout errors count as "
                "errors of the process. Add its job, or set the analysis option readout."
            )
        return None

    def _without_copies(self, records: list[Record]) -> list[Record]:
        """Drop a run that is there twice. Single circuits may agree by chance, and stay."""
        runs = defaultdict(list)
        for record in records:
            runs[record.metadata["run"]].append(record)
        kept = []
        for run in runs.values():
            distinct = {_identity(record): record for record in run}
            copied = 2 * len(distinct) <= len(run)
            kept += list(distinct.values()) if copied else run
        if len(kept) < len(records):
            self.warnings.append(
                f"{len(records) - len(kept)} circuits were exact copies of others, and were left "
                "out. Add each run once, and give simulated repeats different seeds."
            )
        return kept

    def _check_qubits(self) -> None:
        layouts = sorted({tuple(record.metadata["qubits"]) for record in self._records})
        if len(layouts) > 1:
            raise ValueError(
                f"The data mixes runs on the qubits {' and '.join(map(str, layouts))}. Merge only "
                "runs of one process on the same qubits."
            )

    def _check_missing(self) -> None:
        planned = sum({r.metadata["run"]: r.metadata["total"] for r in self._records}.values())
        received = len({_identity(record)[:2] for record in self._records})
        if received < planned:
            self.warnings.append(
                f"Only {received} of {planned} circuits returned counts, and the result rests on "
                "those. Look at job_errors(), or add the missing jobs and analyse again."
            )


def is_ours(result: Mapping[str, Any]) -> bool:
    """Return whether ``result`` holds the counts of one of our circuits."""
    return METADATA_KEY in (result.get("metadata") or {}) and bool(result.get("counts"))


def as_process_data(records: list[Record]) -> ProcessData:
    """Return the data of circuits whose preparation and measurement were recorded."""
    states, bases = recorded_settings([record.metadata for record in records])
    return ProcessData.from_settings(states, bases, np.array([r.counts for r in records]))


def _record(result: Mapping[str, Any]) -> Record:
    metadata = result["metadata"][METADATA_KEY]
    if metadata["version"] > METADATA_VERSION:
        raise ValueError("The data comes from a newer qiskit-lowrank-qpt. Upgrade the package.")
    return Record(metadata, marginal_counts(result["counts"], metadata["clbits"]))


def _identity(record: Record) -> tuple[str, int, bytes]:
    return record.metadata["run"], record.metadata["index"], record.counts.tobytes()
