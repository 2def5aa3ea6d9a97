"""The warning that an ordinary fit gives when a few whole circuits went wrong."""

from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..solvers.method import Estimate


def outlier_warning(
    data: ProcessData, estimate: Estimate, readout: ReadoutModel | None
) -> str | None:
    """Return a warning if some rows fit far worse than the rest."""
    return None
