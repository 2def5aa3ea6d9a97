"""The entry point from the counts of a device to its map."""

from collections import defaultdict
from dataclasses import replace

from ..amplified.data import GATE, SequenceData
from ..amplified.reconstruct import reconstruct_gate_set
from ..amplified.result import GateReconstruction
from ..support import remedies
from ..support.notices import Notice, advice
from ..support.parallel import run_tasks
from ..support.progress import progress_bar
from .data import DeviceData
from .groups import Site
from .qubits import site_of
from .result import DeviceReconstruction
from .summary import listed


def reconstruct_device(data: DeviceData, *, progress: bool | None = None) -> DeviceReconstruction:
    """Fit every site that has counts. One whose fit fails is reported, and the others are kept.

    The fits go to local cores, or wherever an enclosing ``joblib.parallel_config`` sends them.
    """
    if not isinstance(data, DeviceData):
        raise TypeError(f"data must be DeviceData, not {type(data).__name__}.")
    tasks = [(one,) for one in (*data.sequences, *data.idling, *data.flips) if one is not None]
    with progress_bar(progress, "Fitting", total=len(tasks), unit="fit"):
        found = iter(run_tasks(_fit, tasks))
    fits: list[GateReconstruction | str] = []
    for coupler, sequences in zip(data.chip.couplers, data.sequences, strict=True):
        missing = "no counts came back" if coupler.live else coupler.why_not
        fits.append(missing if sequences is None else next(found))
    idle_fits, flip_fits = ([next(found) for _ in own] for own in (data.idling, data.flips))
    couplers = zip(data.chip.couplers, fits, strict=True)
    places: dict[str, dict[Site, GateReconstruction | str]] = {
        "On": {coupler.pair: fit for coupler, fit in couplers if coupler.live},
        "In the idling of": dict(zip(map(site_of, data.idling), idle_fits, strict=True)),
        "In the x gate of": dict(zip(map(site_of, data.flips), flip_fits, strict=True)),
    }
    return DeviceReconstruction(
        data=data,
        fits=fits,
        idle_fits=idle_fits,
        flip_fits=flip_fits,
        converged=all(isinstance(fit, str) or fit.converged for fit in fits),
        warnings=tuple(one for where in places.items() for one in _warnings(*where)),
    )


def _fit(sequences: SequenceData) -> GateReconstruction | str:
    try:
        fit = reconstruct_gate_set(sequences, progress=False).gates[GATE]
        return replace(fit, experiment="DeviceTomography")
    except Exception as error:  # Whatever it was, the other sites are worth keeping.
        return f"its fit failed: {error!r}"


def _warnings(opening: str, fits: dict[Site, GateReconstruction | str]) -> list[Notice]:
    """Return each kind of warning once, with the sites that have it."""
    kinds: dict[str, dict[Site, str]] = defaultdict(dict)
    for site, fit in fits.items():
        if isinstance(fit, str):
            kinds["coupler-failed"][site] = advice(
                "It has no result, since {}. Measure it again with {}.", fit, remedies.AMPLIFIED
            )
        else:
            for warning in fit.warnings:
                kinds[warning.code][site] = warning
    found = []
    for code, texts in kinds.items():
        first, text = next(iter(texts.items()))
        where = f"{opening} {listed(list(texts))}. For {listed([first])}"
        in_a_map = " In a map, a finer precision adds them." * (code == "undetermined")
        found.append(Notice(code, advice("{}: {}{}", where, text, in_a_map)))
    return found
