"""Counts, together with what is needed to analyse them again."""

from dataclasses import dataclass
from typing import Any

from ..data.instrument_data import InstrumentData
from ..data.metadata import CALIBRATION_ROLE, CHOI_ROLE, SETTING_ROLE
from ..data.provenance import Provenance
from ..data.readout import ReadoutModel
from ..data.records import Records, positions
from ..data.time_series import TimeSeriesData
from ..fitting.method import Method
from ..models.readings import Data
from ..operators.channel import LowRankChannel
from ..operators.instrument import Instrument
from ..operators.lindbladian import Lindbladian
from ..support.notices import Notice, notices
from ..support.serial import JsonFields


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(JsonFields):
    """What a file of counts holds. A plain table has only ``data`` and ``warnings``.

    Attributes:
        data: The measurements.
        target: The ideal process.
        readout: The readout model from the run's own calibration.
        method: The method that the counts were, or were to be, fitted with.
        seed: The seed of that fit.
        experiment: The name of the experiment that took the counts.
        warnings: What was assumed or left out, in sentences.
        provenance: The job of each row of the data, and the backend, date and durations of the run.
        compiled_as: The gates that ran as the process, if they are not those that were written.
    """

    data: Data | TimeSeriesData | InstrumentData
    target: LowRankChannel | Lindbladian | Instrument | None = None
    readout: ReadoutModel | None = None
    method: Method | None = None
    seed: int | None = None
    experiment: str | None = None
    warnings: tuple[Notice, ...] = ()
    provenance: Provenance | None = None
    compiled_as: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", notices(self.warnings))
        if self.warnings:
            object.__setattr__(self, "data", self.data.with_warnings(self.warnings))


def recorded_run(
    records: Records,
    target: Any,
    seed: int | None,
    correlated: bool = False,
    series: TimeSeriesData | None = None,
) -> Run:
    """Return the run of one of our experiments. A useless calibration does not lose its counts."""
    readout, notes = None, []
    try:
        readout = records.readout(correlated)
    except ValueError as error:
        notes.append(Notice("calibration-unusable", f"Readout errors are not mitigated. {error}"))
    if unused := records.roles - {SETTING_ROLE, CALIBRATION_ROLE, CHOI_ROLE}:
        notes.append(
            Notice(
                "circuits-left-out",
                f"Circuits of the kinds {sorted(unused)} were left out. To use them, run the "
                "experiment's own analysis.",
            )
        )
    data: Data | TimeSeriesData | InstrumentData
    if series is None and not records.has_outcomes:
        data, readout, circuits = records.rows(readout)
    else:
        data, circuits = series or records.instrument(), positions(records.with_role(SETTING_ROLE))
    return Run(
        data=data,
        target=target,
        readout=readout,
        seed=seed,
        warnings=(*records.warnings, *notes),
        provenance=records.provenance(circuits, data.num_qubits),
        compiled_as=records.compiled_as,
    )
