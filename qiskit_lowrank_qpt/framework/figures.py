"""The figures that an analysis attaches."""

import logging
from typing import Any

from qiskit_experiments.framework import FigureData

from ..plotting.figures import plot

LOG = logging.getLogger("qiskit_lowrank_qpt")


def attached_figures(result: Any) -> list[FigureData]:
    """Return the overview of ``result``, which is rendered only when it is shown or saved."""
    try:
        return [FigureData(plot(result), name="overview.svg")]
    except Exception as error:  # The framework would discard the results along with the figure.
        LOG.warning(
            "The figure could not be drawn, which leaves the results as they are: %r", error
        )
        return []
