"""The timing grid of a device."""

import math

from qiskit.transpiler import Target


def grid_samples(seconds: float, device: Target) -> int:
    """Return the nearest delay, in units of ``device.dt``, after which anything may start."""
    grid = math.lcm(device.granularity, device.pulse_alignment, device.acquire_alignment)
    return int(grid * round(seconds / device.dt / grid))
