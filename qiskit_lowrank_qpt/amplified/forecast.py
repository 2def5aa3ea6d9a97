"""The error bar that an amplified run will have, before any count exists."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data.readout import ReadoutModel

# The fit also frees every single rate and angle, which widens the bar by about this for each qubit.
_WIDENING = 1.25


def expected_error(
    records: Sequence[Mapping[str, Any]],
    gate: float,
    pulse: float,
    readout: ReadoutModel | None,
    shots: int,
) -> float:
    """Return the standard error of the infidelity, were the noise depolarising.

    ``gate`` and ``pulse`` are process infidelities. A circuit with the contrast c gives the Fisher
    information c^2 (d - 1) / (d + 1) on log c for each shot, on average over its settings.
    """
    width = len(records[0]["prepare"])
    dim = 2**width
    uses = np.array(
        [[r["with_gate"] * r["depth"], (len(r["layer"]) - 1) * r["depth"], 1] for r in records]
    )
    ends = 1.0 if readout is None else np.linalg.det(readout.matrices).mean() ** (0.75 * width)
    slopes = uses / (1 - dim**-2)
    contrasts = ends * np.exp(-slopes @ [gate, pulse, 0])
    weights = shots * (dim - 1) / (dim + 1) * contrasts**2 / (1 - contrasts / 2)
    variance = np.linalg.pinv(slopes.T * weights @ slopes, hermitian=True)[0, 0]
    return float(_WIDENING**width * np.sqrt(variance))
