"""From the data of a run that has ended to its saved counts and its printed result."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..amplified.analysis import recorded_sequences
from ..data.metadata import METADATA_KEY
from ..files.run import recorded_run
from ..inference.result import with_run_warnings
from ..lindblad.analysis import recorded_series
from ..support.registry import find
from .analyse import chosen_method, chosen_target, keep, show
from .arguments import EXPERIMENTS
from .measure import records_of
from .outputs import save_counts

_SERIES = ("lindblad", "idle")
# The analysis of each experiment, and the method that --rank and --robust change.
_ANALYSES: dict[str, Any] = {
    "low-rank": ("LowRankAnalysis", None, {}),
    "amplified": ("AmplifiedAnalysis", None, {}),
    "instrument": ("InstrumentAnalysis", None, {}),
    "blockwise": ("ALSAnalysis", "ALS", {}),
    "unitary": ("PolarAnalysis", "PolarIteration", {}),
    "compilation": ("RiemannianAnalysis", "RiemannianDescent", {}),
    "choi-state": ("CorruptedSensingAnalysis", "CorruptedSensing", {"estimator": "choi"}),
    "corrupted-sensing": ("CorruptedSensingAnalysis", "CorruptedSensing", {}),
    **dict.fromkeys(_SERIES, ("LindbladAnalysis", None, {})),
}
# What the command learns of a run beyond what its analysis does.
_OWN_WARNINGS = ("job-failed", "calibration-unusable")


def analysis_for(options: Namespace) -> Any:
    """Return the analysis that the flags and their experiment ask for."""
    name, method, parameters = _ANALYSES[options.experiment]
    analysis = find(name)()
    if options.method or options.rank or options.robust:
        usual = None if method is None else find(method)(**parameters)
        analysis.set_options(method=chosen_method(options, usual))
    if options.no_mitigation or options.correlated_readout:
        analysis.set_options(readout=None if options.no_mitigation else "correlated")
    return analysis


def finish(data: Any, options: Namespace, stem: str, **more: Any) -> None:
    """Save the counts, and then analyse them. The JSON gets ``more`` entries."""
    analysis = analysis_for(options)
    counts = saved_counts(data, analysis, options)
    save_counts(counts, options.output, stem)
    show(analysed(data, analysis, counts, options), options, **more)


def analysed(data: Any, analysis: Any, counts: Any, options: Namespace) -> Any:
    """Return the result that the analysis gives in Python too, and keep it."""
    own = [one for one in counts.warnings if one.code in _OWN_WARNINGS]
    if any(one.code == "calibration-unusable" for one in own):
        analysis.set_options(readout=None)
    result = with_run_warnings(analysis._whole_result(data), own)
    keep(result, options)
    return result


def saved_counts(data: Any, analysis: Any, options: Namespace) -> Any:
    """Return the counts with all that their fit needs, so that `fit` repeats it.

    The target and the seed that ``collect`` was given go into the ``analysis``.
    """
    records, recorded = records_of(data), data.metadata[METADATA_KEY]
    if options.command == "collect":
        analysis.set_options(seed=options.seed)
        if options.target is not None:
            dim, instrument = 2 ** recorded["num_qubits"], options.experiment == "instrument"
            analysis.set_options(target=chosen_target(options.target, dim, instrument=instrument))
    arguments = analysis._arguments(data)
    if options.experiment == "amplified":
        return recorded_sequences(records, arguments["target"])
    series = recorded_series(records) if options.experiment in _SERIES else None
    target, seed = arguments["target"], arguments["seed"]
    run = recorded_run(records, target, seed, options.correlated_readout, series)
    return replace(
        run,
        method=arguments["method"],
        readout=None if options.no_mitigation else run.readout,
        experiment=EXPERIMENTS[options.experiment],
    )
