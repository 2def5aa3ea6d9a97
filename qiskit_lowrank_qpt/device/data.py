"""The counts of every coupler of a device."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..amplified.data import SequenceData
from ..support.serial import JsonFields
from .chip import Chip


@dataclass(frozen=True, eq=False, repr=False)
class DeviceData(JsonFields):
    """What a run of `DeviceTomography` measured.

    Attributes:
        chip: The couplers that were asked for.
        sequences: The counts of each of those couplers, or None where it has none.
    """

    chip: Chip
    sequences: Sequence[SequenceData | None]

    def __repr__(self) -> str:
        return f"DeviceData(backend={self.chip.name!r}, couplers={len(self.sequences)})"
