"""Saved results, for the subcommands that go on from one."""

from typing import Any

from ..amplified.data import SequenceData
from ..device.data import DeviceData
from ..device.reconstruct import reconstruct_device
from ..files.archive import load
from ..inference.result import Result
from .sequences import fitted_sequences


def saved_result(path: str) -> Any:
    """Return the result in a file. The counts of a map or of an amplified run are fitted."""
    if isinstance(content := load(path), Result):
        return content
    if isinstance(content, DeviceData):
        return reconstruct_device(content)
    if isinstance(content, SequenceData):
        return fitted_sequences(content)
    raise ValueError(f"{path} holds no result. Make one with: lowrank-qpt fit FILE --output RESULT")
