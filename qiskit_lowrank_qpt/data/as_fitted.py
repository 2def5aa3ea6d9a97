"""The form in which counts reach a fit, where that is not the form in which they were given."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..support.notices import Notice
from .process_data import ProcessData
from .readout import ReadoutModel
from .time_series import TimeSeriesData

# The chances of a bit flip that are tried.
_FLIPS = np.geomspace(1e-5, 0.3, 100)
# The least chance that suffices is multiplied by this, so that no value is left at zero.
_MARGIN = 1.5


def as_fitted(data: Any, readout: Any, fits_loss: bool) -> tuple[Any, ReadoutModel | None]:
    """Return ``data`` and its ``readout`` as a method takes them.

    A likelihood has no maximum for negative values. So mitigated ones get known readout errors
    back, which the model then applies too. That changes no linear estimate.
    """
    if isinstance(data, TimeSeriesData):
        counts, readout = as_fitted(data.process_data, readout, fits_loss)
        return replace(data, process_data=counts), readout
    if not isinstance(data, ProcessData):
        return data, readout
    if data.has_loss and not fits_loss:
        data = _survivors(data)
    if not data.mitigated:
        return data, readout
    if readout is not None:
        raise ValueError(
            "The values are already mitigated, so a readout calibration would correct them twice. "
            "Leave it out, or give the raw counts."
        )
    if data.counts.min() >= 0:
        return data, None
    for flip in _FLIPS if data.num_qubits else ():
        if _flipping(flip, data).apply(data.counts).min() >= 0:
            readout = _flipping(_MARGIN * flip, data)
            return data.with_counts(readout.apply(data.counts)).with_warnings(
                data.warnings
            ), readout
    raise ValueError(
        "The values are too far below zero for mitigated counts of qubits. Give the raw counts, or "
        "fit them as ExpectationData."
    )


def _flipping(chance: float, data: ProcessData) -> ReadoutModel:
    return ReadoutModel([[[1 - chance, chance], [chance, 1 - chance]]] * (data.num_qubits or 0))


def _survivors(data: ProcessData) -> ProcessData:
    if not data.shots.all():
        raise ValueError(
            f"Row {data.shots.argmin()} lost every shot, and this fit has no model of loss. Fit "
            "one process with the default method, or leave that row out."
        )
    ignored = Notice(
        "loss-ignored",
        "This fit has no model of loss, so it describes only the shots that survived, and its "
        "fidelity is too high. The default method counts loss as error, for one time or depth.",
    )
    return replace(data, lost=None, exposures=None).with_warnings([*data.warnings, ignored])


def fit_warnings(given: Any, fitted: Any, readout: ReadoutModel | None) -> list[Notice]:
    """Return the warnings that come with this form of the data and this readout."""
    own = [one for one in fitted.warnings if one not in given.warnings]
    return [*own, *(() if readout is None else readout.warnings)]
