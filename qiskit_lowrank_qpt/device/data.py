"""The counts of every coupler and qubit of a device."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..amplified.data import SequenceData
from ..data.provenance import Provenance
from ..support.serial import JsonFields
from .chip import Chip


@dataclass(frozen=True, eq=False, repr=False)
class DeviceData(JsonFields):
    """What a run of `DeviceTomography` measured.

    Attributes:
        chip: The couplers that were asked for.
        sequences: The counts of each of those couplers, or None where it has none.
        idling: The counts of each pair, or lone qubit, that waited.
        flips: The counts of each qubit's ``x`` gate.
    """

    chip: Chip
    sequences: Sequence[SequenceData | None]
    idling: Sequence[SequenceData] = ()
    flips: Sequence[SequenceData] = ()

    @property
    def provenance(self) -> Provenance | None:
        """The backend and the date. The rows and the durations are with each coupler's counts."""
        records = (one.provenance for one in (*self.sequences, *self.idling, *self.flips) if one)
        dates = [record.date for record in records if record is not None and record.date]
        return Provenance.unknown(0, backend=self.chip.name, date=min(dates)) if dates else None

    def __repr__(self) -> str:
        return f"DeviceData(backend={self.chip.name!r}, couplers={len(self.sequences)})"
