"""The counts and metadata of an `ExperimentData`, which are all that an analysis sees."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..support import remedies
from ..support.checks import Array
from ..support.notices import Advice, Notice, notices
from . import metadata as formats
from .choi_counts import heralded_data
from .counts import marginal_counts
from .expectation_data import ExpectationData
from .instrument_data import InstrumentData
from .job_stamps import DURATIONS, read_stamps, stamped_provenance
from .metadata import CALIBRATION_ROLE, CHOI_ROLE, METADATA_KEY, RECORDED_KEY, SETTING_ROLE
from .process_data import ProcessData
from .provenance import Provenance
from .readout import ReadoutModel

SHARED_NOISE_WARNING = Notice(
    "shared-shot-noise",
    "The circuits ran on a sampler with a fixed seed, so they share their shot noise and the error "
    "bar is unreliable. Remove that seed, or run on the simulator directly (backend_run=True).",
)
OUTCOMES_IGNORED = Notice(
    "outcomes-ignored",
    "The process holds a measurement, whose outcome is ignored here. So the fidelity does not "
    f"show how often that outcome is wrong. To see that, use {remedies.INSTRUMENT}.",
    remedies.INSTRUMENT,
)


@dataclass(frozen=True)
class Record:
    """One circuit: its metadata, its counts on the measured qubits, and its place in the data.

    Where it records outcomes, ``by_outcome`` (M, d) has the counts for each of them.
    """

    metadata: Mapping[str, Any]
    counts: Array
    position: int
    by_outcome: Array | None = None


class Rows(NamedTuple):
    """Data to fit.

    Attributes:
        data: The measurements.
        readout: The readout model that still applies to them.
        circuits: For each row, the position in ``ExperimentData.data()`` of its circuit.
    """

    data: ProcessData | ExpectationData
    readout: ReadoutModel | None
    circuits: Array


class Records:
    """The circuits of one or more runs, in an order that does not depend on their jobs.

    Attributes:
        warnings: What is wrong with the collection, such as missing jobs.
    """

    def __init__(self, results: Sequence[Mapping[str, Any]]) -> None:
        records = [_record(result, at) for at, result in enumerate(results) if is_ours(result)]
        if not records:
            raise ValueError(
                "The data holds no counts from a tomography experiment. Wait for its jobs with "
                "block_for_results(), and look at job_errors(). For a composite experiment, "
                "analyse the data of a component."
            )
        records.sort(key=lambda record: _identity(record)[:2])
        self.warnings: list[Notice] = []
        self._records = self._without_copies(records)
        self._stamps = read_stamps(results)
        self._check_qubits()
        self._run = self._shared_run()
        self._check_missing()
        notes = (note for record in records for note in record.metadata.get("warnings", ()))
        self.warnings += dict.fromkeys(notices(notes))

    @property
    def roles(self) -> set[str]:
        """The kinds of circuit that are present."""
        return {record.metadata["role"] for record in self._records}

    @property
    def compiled_as(self) -> str | None:
        """The gates that ran as the process, if they are not those that were written."""
        return self._records[0].metadata.get("compiled_as")

    def with_role(self, role: str) -> list[Record]:
        """Return the circuits of one kind."""
        return [record for record in self._records if record.metadata["role"] == role]

    def rows(self, readout: ReadoutModel | None) -> Rows:
        """Return the counts of the settings, given the ``readout`` of all measured qubits.

        A circuit that measures a Choi state gives a row for each outcome of its ancillas.
        """
        settings, pairs = self.with_role(SETTING_ROLE), self.with_role(CHOI_ROLE)
        if settings and pairs:
            raise ValueError(
                "The data mixes circuits with and without Bell pairs. Analyse each run on its own."
            )
        if pairs:
            data, readout, circuits = heralded_data(*choi_table(pairs), readout)
            return Rows(data, readout, positions(pairs)[circuits])
        if not settings:
            raise ValueError(
                f"The data holds only circuits of the kinds {sorted(self.roles)}, which this "
                "analysis cannot use. Use the experiment's own analysis."
            )
        if len({record.metadata.get("time") for record in settings}) > 1:
            raise ValueError(
                "The data holds several evolution times, so it is no single process. "
                "Use LindbladAnalysis."
            )
        if settings[0].metadata.get(RECORDED_KEY):
            self.warnings.append(OUTCOMES_IGNORED)
        return Rows(as_process_data(settings), readout, positions(settings))

    @property
    def has_outcomes(self) -> bool:
        """Whether the circuits are those of an instrument."""
        return any(record.by_outcome is not None for record in self._records)

    def instrument(self) -> InstrumentData:
        """Return the counts of the settings, with the outcomes that they recorded."""
        settings = self.with_role(SETTING_ROLE)
        shapes = {np.shape(record.by_outcome) for record in settings}  # type: ignore[arg-type]
        if len(shapes) != 1 or () in shapes:
            raise ValueError(
                Advice(
                    "The circuits did not all record the same outcomes. InstrumentAnalysis needs "
                    f"the data of {remedies.INSTRUMENT}, of one process.",
                    remedies.INSTRUMENT,
                )
            )
        ends = formats.recorded_settings([record.metadata for record in settings])
        return InstrumentData.from_settings(*ends, [record.by_outcome for record in settings])

    def readout(self, correlated: bool = False) -> ReadoutModel | None:
        """Return the readout model of all measured qubits, if there are calibration circuits."""
        if calibration := self.with_role(CALIBRATION_ROLE):
            return ReadoutModel.from_data(as_process_data(calibration), correlated=correlated)
        if any(record.metadata.get("calibrated") for record in self._records):
            self.warnings.append(
                Notice(
                    "calibration-missing",
                    "The readout calibration is missing from this data, so readout errors count "
                    f"as errors of the process. {remedies.CALIBRATION}.",
                    remedies.CALIBRATION,
                )
            )
        return None

    def provenance(self, circuits: Array, num_qubits: int | None) -> Provenance:
        """Return the record of data on ``num_qubits``, whose rows came from these ``circuits``.

        Circuits are given by their positions in ``ExperimentData.data()``.
        """
        return stamped_provenance(
            [self._stamps[position] for position in circuits],
            backend=self._run.backend,
            device_qubits=self._records[0].metadata["qubits"][:num_qubits],
            durations=self._run.durations,
        )

    def _shared_run(self) -> Provenance:
        """Return the backend and the durations, and refuse circuits that disagree on them."""
        kinds = dict.fromkeys(
            (self._stamps[one.position].backend, tuple(one.metadata.get(DURATIONS, {}).items()))
            for one in self._records
        )
        runs = (Provenance.unknown(0, backend=name, durations=dict(known)) for name, known in kinds)
        return sum(runs, Provenance.unknown(0))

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
                Notice(
                    "duplicate-circuits",
                    f"{len(records) - len(kept)} circuits were exact copies of others, and were "
                    "left out. Add each run once, and give simulated repeats different seeds.",
                )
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
                Notice(
                    "missing-circuits",
                    f"Only {received} of {planned} circuits returned counts, and the result rests "
                    f"on those. {remedies.LATE_JOBS}.",
                    remedies.LATE_JOBS,
                )
            )


def is_ours(result: Mapping[str, Any]) -> bool:
    """Return whether ``result`` holds the counts of one of our circuits."""
    return METADATA_KEY in (result.get("metadata") or {}) and bool(result.get("counts"))


def require_known_version(record: Mapping[str, Any]) -> None:
    """Refuse the record of a circuit that a later release made."""
    if record["version"] > formats.METADATA_VERSION:
        raise ValueError("The data comes from a newer qiskit-lowrank-qpt. Upgrade the package.")


def as_process_data(records: list[Record]) -> ProcessData:
    """Return the data of circuits whose preparation and measurement were recorded."""
    states, bases = formats.recorded_settings([record.metadata for record in records])
    return ProcessData.from_settings(states, bases, np.array([r.counts for r in records]))


def choi_table(records: list[Record]) -> tuple[Array, Array]:
    """Return the bases (circuits, 2n) and the counts of circuits that measure a Choi state."""
    return np.array([r.metadata["bases"] for r in records]), np.array([r.counts for r in records])


def positions(records: list[Record]) -> Array:
    """Return where each circuit stands in ``ExperimentData.data()``."""
    return np.array([record.position for record in records])


def _record(result: Mapping[str, Any], position: int) -> Record:
    metadata = result["metadata"][METADATA_KEY]
    require_known_version(metadata)
    final = marginal_counts(result["counts"], metadata["clbits"])
    if RECORDED_KEY not in metadata:
        return Record(metadata, final, position)
    both = marginal_counts(result["counts"], [*metadata["clbits"], *metadata[RECORDED_KEY]])
    return Record(metadata, final, position, both.reshape(-1, len(final)))


def _identity(record: Record) -> tuple[str, int, bytes]:
    return record.metadata["run"], record.metadata["index"], record.counts.tobytes()
