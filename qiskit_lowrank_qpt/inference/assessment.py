"""The judgement of an estimate against the valid rows of its data, by the model that was fitted."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..designs.ensemble import Ensemble, find_ensemble
from ..fitting.likelihood import Likelihood
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Estimate, Method, Problem, require_counts
from ..fitting.validation import CrossValidation
from ..models.readings import readings
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary, process_fidelity
from ..support.checks import Array
from ..support.notices import Notice, notices
from ..support.progress import announce
from . import diagnostics
from .bootstrap import Bootstrap, refits
from .channel_errors import channel_errors, num_refits, own_fidelity_error
from .fidelity import FidelityEstimator
from .goodness import GoodnessOfFit, clipped, dispersion, goodness_of_fit
from .misfit import misfit_warning, outlier_warning
from .non_unitary import population_errors, reset_qubits
from .rank_bias import rank_bias
from .result import with_std

# Enough to know an error bar to about an eighth of itself.
_BOOTSTRAP_SAMPLES = 32
# A refit that gives no fidelity takes only this many steps. Its large Kraus weights settle by then.
_QUICK_STEPS = 12
# From this dimension refits would take most of an analysis, so the folds stand in for them.
JACKKNIFE_DIM = 64


class Assessment:
    """What any data allows: a bootstrap of the fit's own fidelity, and checks of the design."""

    goodness: GoodnessOfFit | None = None
    _ensemble: Ensemble | None = None

    def __init__(self, method: Method, problem: Problem, estimate: Estimate, bars: bool) -> None:
        self._method, self._problem, self._estimate, self._bars = method, problem, estimate, bars
        data, channel = problem.data, estimate.channel
        self._model = method.model(data, problem.readout)
        self._size = self._model.count(channel)
        self._refits: list[LowRankChannel] = []
        self._open = diagnostics.undetermined(data, channel.rank, self._size, self._ensemble)

    def fidelity(self) -> tuple[Any, str | None]:
        """Return the best fidelity that the data allows, and the name of its estimator."""
        if (target := self._problem.target) is None:
            return None, None
        value = process_fidelity(self._estimate.channel, target)
        if self._open:
            error, name = max(value, 1 - value), "undetermined"
        elif self._bars:
            value, error, name = self._with_error(value, target)
        else:
            error, name = math.nan, "fit"
        return with_std(min(max(value, 0.0), 1.0), error), name

    def fields(self, fidelity: Any) -> dict[str, Any]:
        """Return the further fields of the result, given the reported ``fidelity``."""
        return {"errors": self._errors(fidelity)}

    def _errors(self, fidelity: Any) -> dict[str, Array]:
        """Return the standard errors of the channel's parts."""
        if self._open or not self._bars:
            return {}
        channel = self._estimate.channel
        error = own_fidelity_error(channel.lossless, self._problem.target, fidelity)
        refitted, scale = self._jackknife() or (self._some_refits(), 1.0)
        errors = channel_errors(self._model, channel, refitted, error, scale)
        if reset_qubits(self._problem.target):
            errors["populations"] = population_errors(channel, refitted, scale, error)
        return errors

    def _jackknife(self) -> tuple[list[LowRankChannel], float] | None:
        """Return the method's own fits to parts of the data, with their scale, if they will do."""
        validation, data = self._estimate.validation, self._problem.data
        if validation is None or self._refits or data.dim < JACKKNIFE_DIM:
            return None
        scale = validation.jackknife_scale(len(data), self._size / readings(data).num_measured())
        enough = len(validation.channels) >= num_refits(data.dim)
        return (validation.channels, scale) if scale and enough else None

    def _some_refits(self) -> list[LowRankChannel]:
        """Return the refits that were made for the fidelity, or else a few quick ones."""
        if not self._refits:
            method, channel = self._method, self._estimate.channel
            if isinstance(method, MaximumLikelihood) and channel.lossless is channel:
                method = replace(method, max_iterations=_QUICK_STEPS)
            size = num_refits(channel.dim)
            self._refits = refits(method, self._problem, channel, size, self.goodness)
        return self._refits

    def _full_refits(self) -> list[LowRankChannel]:
        arguments = (self._method, self._problem, self._estimate.channel, _BOOTSTRAP_SAMPLES)
        self._refits = self._refits or refits(*arguments, self.goodness)
        return self._refits

    def warnings(self) -> tuple[Notice, ...]:
        """Return every warning, the most serious first."""
        estimate, target = self._estimate, self._problem.target
        found = [self._open, *estimate.warnings, diagnostics.not_converged(estimate.converged)]
        mirrored = (
            None if self._open else diagnostics.wrong_target(estimate.channel.lossless, target)
        )
        return notices([*found, *self._misfits(), mirrored])

    def _with_error(self, own: float, target: LowRankChannel) -> tuple[float, float, str]:
        samples = [process_fidelity(one, target) for one in self._full_refits()]
        error = float(Bootstrap(own, np.array(samples)).std)
        if self._estimate.fidelity is None:
            return own, math.hypot(error, self._rank_bias(target)), "bootstrap"
        value, margin = self._estimate.fidelity
        return value, math.hypot(error, margin), "bounded"

    def _rank_bias(self, target: LowRankChannel) -> float:
        return 0.0

    def _misfits(self) -> list[Notice | None]:
        return []


class CountAssessment(Assessment):
    """What counts add: a goodness of fit, and an unbiased fidelity where the design has one."""

    goodness: GoodnessOfFit

    def __init__(self, method: Method, problem: Problem, estimate: Estimate, bars: bool) -> None:
        self._data = require_counts(problem, method)
        self._ensemble = find_ensemble(self._data)
        super().__init__(method, problem, estimate, bars)
        self._likelihood, self._validation = Likelihood(self._model), estimate.validation
        if self._validation is None and bars and not self._open:
            folds, channel = CrossValidation(self._likelihood, problem.rng), estimate.channel
            self._validation = folds.at_rank(channel.rank, channel) if folds.possible else None
        self._predicted = self._model.predict(estimate.channel)
        self.goodness = goodness_of_fit(self._data, self._predicted, self._size, self._validation)

    def _with_error(self, own: float, target: LowRankChannel) -> tuple[float, float, str]:
        if self._ensemble is None or (unitary := as_unitary(target)) is None:
            return super()._with_error(own, target)
        announce("Estimating the fidelity")
        noise = 1.0 if self._data.has_shots else dispersion(self._data, self.goodness, self._size)
        channel = self._estimate.channel
        return self._unbiased(
            FidelityEstimator(self._model, self._ensemble, unitary, channel, noise)
        )

    def _unbiased(self, estimator: FidelityEstimator) -> tuple[float, float, str]:
        if (self._ensemble and self._ensemble.complete) or self._validation is None:
            return *estimator.complete(), "complete"
        return *estimator.cross_fitted(self._validation), "cross-fitted"

    def _rank_bias(self, target: LowRankChannel) -> float:
        channel, rng = self._estimate.channel, self._problem.rng
        return rank_bias(self._likelihood, channel, target, self._validation, rng)

    def _misfits(self) -> list[Notice | None]:
        estimate, outliers = self._estimate, None
        if estimate.corruption is None and not self._open:
            outliers = outlier_warning(self._data, self._predicted, estimate.channel.rank)
        return [
            outliers,
            misfit_warning(self._likelihood, estimate, self.goodness, self._problem.rng),
            clipped(self._data, self._predicted),
        ]
