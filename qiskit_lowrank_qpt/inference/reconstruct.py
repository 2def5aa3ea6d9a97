"""The one entry point from data to a result."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.as_fitted import as_fitted, fit_warnings
from ..data.instrument_data import InstrumentData
from ..data.readout import ReadoutModel, check_readout
from ..data.time_series import TimeSeriesData
from ..fitting.method import Estimate, Method, Problem, check_method
from ..models.readings import Data, of_kind, readings
from ..operators.channel import as_target
from ..support.checks import Seed, as_integer_seed, check_flag
from ..support.notices import notices
from ..support.progress import progress_bar
from ..support.registry import find, module
from ..support.threads import single_threaded_blas
from .assessment import Assessment, CountAssessment
from .loss import LossAssessment
from .reconstruction import Reconstruction, sound_rows
from .result import with_run_warnings


def reconstruct(
    data: Data | TimeSeriesData | InstrumentData,
    *,
    target: Any = None,
    method: Method | None = None,
    readout: ReadoutModel | None = None,
    error_bars: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> Reconstruction:
    """Turn measurements into a physical channel, with its fidelity, error bar and warnings.

    Args:
        data: The measurements. A table with times or repetitions gives a series, whose result is
            that of `lindblad.reconstruct_lindbladian`. The target is then one repetition, or the
            process up to the first time. `instrument.InstrumentData` gives an
            `InstrumentReconstruction`, whose target is a circuit with its measurements, or a list
            with the map of each outcome.
        target: The ideal process: a circuit, a gate, an ``Operator``, a Qiskit channel, a
            `LowRankChannel` or their arrays. It starts the search and scores the result.
        method: The estimator. By default ``MaximumLikelihood()``, or ``ALS()`` for expectation
            values.
        readout: Readout errors to account for.
        error_bars: With False, the fidelity is the fitted channel's own, which is quick but
            biased where the rank is too low, and its standard error is NaN.
        seed: The same seed gives the same result.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
    """
    options = {"method": method, "readout": readout, "error_bars": error_bars, "seed": seed}
    if isinstance(data, TimeSeriesData):
        fit_series = module("lindblad.reconstruct").reconstruct_steps
        return fit_series(data, target, progress=progress, **options)
    if isinstance(data, InstrumentData):
        fit_instrument = module("instrument.reconstruct").reconstruct_instrument
        return fit_instrument(data, target, progress=progress, **options)
    method = find(of_kind(data, "MaximumLikelihood", "ALS"))() if method is None else method
    check_method(method)
    readings(data, check_readout(readout))
    fitted, seen_through = as_fitted(data, readout, method._fits_loss)
    check_flag("error_bars", error_bars)
    seed = as_integer_seed(seed)
    problem = Problem(
        fitted, as_target(target, data.dim), seen_through, np.random.default_rng(seed)
    )
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        estimate = method.fit(problem)
        if not isinstance(estimate, Estimate):
            raise TypeError(f"{type(method).__name__}.fit must return an Estimate.")
        sound = replace(problem, data=sound_rows(fitted, estimate.corruption))
        counted = LossAssessment if getattr(fitted, "has_loss", False) else CountAssessment
        assessment = of_kind(data, counted, Assessment)(method, sound, estimate, error_bars)
        fidelity, fidelity_method = assessment.fidelity()
        result = Reconstruction(
            channel=estimate.channel,
            process_fidelity=fidelity,
            fidelity_method=fidelity_method,
            goodness_of_fit=assessment.goodness,
            converged=bool(estimate.converged),
            warnings=notices([*fit_warnings(data, fitted, readout), *assessment.warnings()]),
            **assessment.fields(fidelity),
            corruption=estimate.corruption,
            rank_scores=estimate.rank_scores,
            history=tuple(estimate.history),
            details=dict(estimate.details),
            extras=dict(estimate.extras),
            data=data,
            target=problem.target,
            readout=readout,
            method=method,
            seed=seed,
        )
    return with_run_warnings(result, data.warnings)
