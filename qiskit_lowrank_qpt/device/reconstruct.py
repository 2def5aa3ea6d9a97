"""The entry point from the counts of a device to its map."""

from collections import defaultdict
from dataclasses import replace

from ..amplified.data import GATE, SequenceData
from ..amplified.reconstruct import reconstruct_gate_set
from ..amplified.result import GateReconstruction
from ..support.notices import Notice
from ..support.parallel import run_tasks
from ..support.progress import progress_bar
from .chip import Pair
from .data import DeviceData
from .result import DeviceReconstruction, listed


def reconstruct_device(data: DeviceData, *, progress: bool | None = None) -> DeviceReconstruction:
    """Fit every coupler that has counts. One whose fit fails is reported, and the others are kept.

    The fits go to local cores, or wherever an enclosing ``joblib.parallel_config`` sends them.
    """
    if not isinstance(data, DeviceData):
        raise TypeError(f"data must be DeviceData, not {type(data).__name__}.")
    tasks = [(one,) for one in data.sequences if one is not None]
    with progress_bar(progress, "Fitting", total=len(tasks), unit="coupler"):
        found = iter(run_tasks(_fit, tasks))
    fits: list[GateReconstruction | str] = []
    for coupler, sequences in zip(data.chip.couplers, data.sequences, strict=True):
        missing = "no counts came back" if coupler.live else "the backend reports it as dead"
        fits.append(missing if sequences is None else next(found))
    converged = all(isinstance(fit, str) or fit.converged for fit in fits)
    return DeviceReconstruction(
        data=data, fits=fits, converged=converged, warnings=_warnings(data, fits)
    )


def _fit(sequences: SequenceData) -> GateReconstruction | str:
    try:
        fit = reconstruct_gate_set(sequences, progress=False).gates[GATE]
        return replace(fit, experiment="DeviceTomography")
    except Exception as error:  # Whatever it was, the other couplers are worth keeping.
        return f"its fit failed: {error!r}"


def _warnings(data: DeviceData, fits: list[GateReconstruction | str]) -> tuple[Notice, ...]:
    """Return each kind of warning once, with the couplers that have it."""
    kinds: dict[str, dict[Pair, str]] = defaultdict(dict)
    for coupler, fit in zip(data.chip.couplers, fits, strict=True):
        if not isinstance(fit, str):
            for warning in fit.warnings:
                kinds[warning.code][coupler.pair] = warning
        elif coupler.live:
            text = f"It has no result, since {fit}. Measure it again with AmplifiedTomography."
            kinds["coupler-failed"][coupler.pair] = text
    return tuple(
        Notice(
            code, f"On {listed(list(texts))}. For {next(iter(texts))}: {next(iter(texts.values()))}"
        )
        for code, texts in kinds.items()
    )
