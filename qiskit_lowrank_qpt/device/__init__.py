"""The error channel of every coupler of a device.

`DeviceTomography` and `DeviceAnalysis` are at the top of the package.
"""

from .data import DeviceData
from .reconstruct import reconstruct_device
from .result import DeviceReconstruction

__all__ = ["DeviceData", "DeviceReconstruction", "reconstruct_device"]
