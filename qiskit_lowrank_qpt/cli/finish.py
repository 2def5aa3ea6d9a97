"""From the data of a run that has ended to its saved counts and its printed result."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..amplified.analysis import recorded_sequences
from ..compilation.analysis import RiemannianAnalysis
from ..data.metadata import METADATA_KEY
from ..files.run import recorded_run
from ..lindblad.analysis import GENERATOR_KEY, recorded_series
from ..support.registry import find
from .analyse import analyse, chosen_method, chosen_target, keep, show
from .arguments import EXPERIMENTS
from .measure import records_of
from .outputs import save_counts
from .sequences import analyse_sequences

_SERIES = ("lindblad", "idle")
# The method that goes with each experiment, unless --method names another.
_METHODS: dict[str, Any] = {
    "blockwise": ("ALS", {}),
    "unitary": ("PolarIteration", {}),
    "compilation": ("RiemannianDescent", {}),
    "choi-state": ("CorruptedSensing", {"estimator": "choi"}),
    "corrupted-sensing": ("CorruptedSensing", {}),
}


def method_for(options: Namespace) -> Any:
    """Return the method that the flags and their experiment ask for."""
    name, parameters = _METHODS.get(options.experiment, (None, {}))
    return chosen_method(options, name and find(name)(**parameters), options.experiment in _SERIES)


def finish(data: Any, options: Namespace, seed: int, stem: str, target: str | None = None) -> None:
    """Save the counts, and then analyse them. ``target`` replaces that of the run."""
    run: Any = as_run(data, options, seed, target)
    save_counts(run, options.output, stem)
    if options.experiment == "amplified":
        analyse_sequences(run, options)
    elif options.experiment == "compilation":
        arguments = {name: getattr(run, name) for name in ("target", "method", "readout", "seed")}
        result = RiemannianAnalysis(**arguments)._whole_result(data)
        keep(result := replace(result, experiment=run.experiment), options)
        show(result, options)
    else:
        show(analyse(run, options), options)


def as_run(data: Any, options: Namespace, seed: int, target: str | None = None) -> Any:
    """Return the counts with all that their fit needs, so that `fit` repeats it."""
    records, recorded = records_of(data), data.metadata[METADATA_KEY]
    ideal = recorded[GENERATOR_KEY if options.experiment in _SERIES else "target"]
    ideal = recorded.get("instrument", ideal)
    if target is not None:
        ideal = chosen_target(
            target, 2 ** recorded["num_qubits"], instrument="instrument" in recorded
        )
    if options.experiment == "amplified":
        return recorded_sequences(records, ideal)
    series = recorded_series(records) if options.experiment in _SERIES else None
    run = recorded_run(records, ideal, seed, options.correlated_readout, series)
    readout = None if options.no_mitigation else run.readout
    name = EXPERIMENTS[options.experiment]
    return replace(run, method=method_for(options), readout=readout, experiment=name)
