"""The one entry point from data to a result."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from ..blockwise.method import ALS
from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..designs.ensemble import Ensemble, find_ensemble
from ..fitting.deviance import count_parameters
from ..fitting.likelihood import Likelihood
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Estimate, Method, Problem
from ..fitting.validation import CrossValidation
from ..operators.channel import LowRankChannel, as_target
from ..operators.distances import as_unitary, process_fidelity
from ..support.checks import Seed, as_integer_seed, check_flag
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import diagnostics
from .bootstrap import bootstrap
from .fidelity import FidelityEstimator
from .goodness import GoodnessOfFit, dispersion, goodness_of_fit
from .misfit import misfit_warning
from .outliers import outlier_warning
from .rank_bias import rank_bias
from .reconstruction import Reconstruction, sound_rows

# Enough to know an error bar to about an eighth of itself.
_BOOTSTRAP_SAMPLES = 32
# No error bar is narrower than the rounding in the fidelity itself.
_MIN_ERROR = 1e-15


def reconstruct(
    data: ProcessData | ExpectationData,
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
        data: The measurements.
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
    if method is None:
        method = ALS() if isinstance(data, ExpectationData) else MaximumLikelihood()
    _check_arguments(data, method, readout)
    check_flag("error_bars", error_bars)
    seed = as_integer_seed(seed)
    problem = Problem(data, as_target(target, data.dim), readout, np.random.default_rng(seed))
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        estimate = method.fit(problem)
        if not isinstance(estimate, Estimate):
            raise TypeError(f"{type(method).__name__}.fit must return an Estimate.")
        sound = replace(problem, data=sound_rows(data, estimate.corruption))
        assessment = _Assessment(method, sound, estimate, error_bars)
        fidelity, fidelity_method = assessment.fidelity()
        return Reconstruction(
            channel=estimate.channel,
            process_fidelity=fidelity,
            fidelity_method=fidelity_method,
            goodness_of_fit=assessment.goodness,
            converged=bool(estimate.converged),
            warnings=assessment.warnings(),
            corruption=estimate.corruption,
            rank_scores=estimate.rank_scores,
            history=tuple(estimate.history),
            details=dict(estimate.details),
            data=data,
            target=problem.target,
            readout=readout,
            method=method,
            seed=seed,
        )


def _check_arguments(data: Any, method: Any, readout: Any) -> None:
    if not isinstance(data, ProcessData | ExpectationData):
        raise TypeError(
            f"data must be ProcessData or ExpectationData, not {type(data).__name__}. Build it "
            "with ProcessData.from_labels or read_counts."
        )
    if not isinstance(method, Method):
        raise TypeError(f"method must be an object such as MaximumLikelihood(), not {method!r}.")
    if readout is not None and not isinstance(readout, ReadoutModel):
        raise TypeError("readout must be a ReadoutModel. Wrap matrices as ReadoutModel(matrices).")
    if readout is not None and isinstance(data, ExpectationData):
        raise ValueError("readout applies to counts, not to ExpectationData. Leave it out.")


class _Assessment:
    """The judgement of one estimate against the sound rows of the data."""

    def __init__(
        self, method: Method, problem: Problem, estimate: Estimate, error_bars: bool
    ) -> None:
        self._method, self._problem, self._estimate = method, problem, estimate
        self._error_bars = error_bars
        data, channel = problem.data, estimate.channel
        self._unitary = None if problem.target is None else as_unitary(problem.target)
        self._ensemble = find_ensemble(data) if isinstance(data, ProcessData) else None
        self._undetermined = diagnostics.undetermined(data, channel.rank, self._ensemble)
        self._validation = estimate.validation
        self.goodness: GoodnessOfFit | None = None
        self._dispersion = 1.0
        if isinstance(data, ProcessData):
            if self._validation is None and error_bars and not self._undetermined:
                self._validate(data)
            predicted = data.predict(channel, problem.readout)
            parameters = count_parameters(channel.rank, data.dim)
            self.goodness = goodness_of_fit(data, predicted, parameters, self._validation)
            self._dispersion = dispersion(data, self.goodness, parameters)

    def fidelity(self) -> tuple[Any, str | None]:
        """Return the best fidelity that the data allows, and the name of its estimator."""
        data, target, channel = self._problem.data, self._problem.target, self._estimate.channel
        if target is None:
            return None, None
        value = process_fidelity(channel, target)
        if self._undetermined:
            error, name = max(value, 1 - value), "undetermined"
        elif not self._error_bars:
            error, name = math.nan, "fit"
        elif isinstance(data, ProcessData) and self._ensemble and self._unitary is not None:
            value, error, name = self._unbiased(data, self._ensemble, self._unitary)
        else:
            function = partial(process_fidelity, target=target)
            arguments = (self._method, self._problem, channel, _BOOTSTRAP_SAMPLES, self._dispersion)
            error, name = float(bootstrap(function, *arguments).std), "bootstrap"
            if self._estimate.fidelity is not None:
                value, margin = self._estimate.fidelity
                error, name = math.hypot(error, margin), "bounded"
            elif isinstance(data, ProcessData):
                error = math.hypot(error, self._rank_bias(data, target))
        return ufloat(min(max(value, 0.0), 1.0), max(error, _MIN_ERROR)), name

    def warnings(self) -> tuple[str, ...]:
        """Return every warning, the most serious first."""
        data, readout, estimate = self._problem.data, self._problem.readout, self._estimate
        found = [self._undetermined, *estimate.warnings, diagnostics.not_converged(estimate)]
        if isinstance(data, ProcessData) and self.goodness is not None:
            if estimate.corruption is None and not self._undetermined:
                found.append(outlier_warning(data, estimate, readout))
            found.append(misfit_warning(data, estimate, self.goodness, readout, self._problem.rng))
        if not self._undetermined:
            found.append(diagnostics.reversed_target(estimate.channel, self._problem.target))
        return tuple(warning for warning in found if warning)

    def _validate(self, data: ProcessData) -> None:
        folds = CrossValidation(Likelihood(data, self._problem.readout), self._problem.rng)
        if folds.possible:
            self._validation = folds.at_rank(self._estimate.channel.rank, self._estimate.channel)

    def _rank_bias(self, data: ProcessData, target: LowRankChannel) -> float:
        problem, channel = self._problem, self._estimate.channel
        return rank_bias(data, problem.readout, channel, target, self._validation, problem.rng)

    def _unbiased(
        self, data: ProcessData, ensemble: Ensemble, unitary: np.ndarray
    ) -> tuple[float, float, str]:
        announce("Estimating the fidelity")
        noise = 1.0 if data.has_shots else self._dispersion
        estimator = FidelityEstimator(
            data, ensemble, unitary, self._estimate.channel, self._problem.readout, noise
        )
        if ensemble.complete or self._validation is None:
            return *estimator.complete(), "complete"
        return *estimator.cross_fitted(self._validation), "cross-fitted"
