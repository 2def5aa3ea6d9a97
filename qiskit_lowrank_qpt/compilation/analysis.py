"""The analysis of compilation-based tomography."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData
from uncertainties import ufloat

from ..data.process_data import ProcessData
from ..data.records import Records
from ..files.run import with_run_warnings
from ..fitting.likelihood import resized
from ..fitting.method import Method
from ..framework.analysis import TomographyAnalysis
from ..inference.goodness import goodness_of_fit
from ..inference.reconstruct import reconstruct
from ..inference.reconstruction import Reconstruction
from ..operators.channel import LowRankChannel, as_target
from ..operators.distances import as_unitary, process_fidelity
from ..operators.linalg import dagger
from .circuits import COMPILATION_KEY
from .method import RiemannianDescent, compile_model
from .rows import CompilationRows, adjoint_data, has_rows

# The checks contradict the channel when it misses them by this many times the deviance of their
# own fit, with this certainty,
_WORSE_FIT, _P_VALUE = 1.5, 1e-6
# or when the two fidelities differ by this many standard errors, and the channel's own error.
_STANDARD_ERRORS, _CHANNEL_ERROR = 4, 2e-3

_INVERSE_WARNING = (
    "order='inverse' never ran the process. The channel is what undoes the inverse circuit as that "
    "ran, and the fidelity is that circuit's. Both describe the process only if the two circuits "
    "err alike. Use order='forward' to measure the process itself."
)
_UNCHECKED_WARNING = (
    "No Pauli settings have checked this result, so the fidelity is the fitted channel's own. Too "
    "low a rank biases it, and it counts errors in the gates W and K as errors of the process. "
    "Run with num_checks at its default, or finish the run with run(resume=data)."
)
_CONTRADICTED_WARNING = (
    "The Pauli settings that check the channel contradict it. Either the gates W and K are noisy, "
    "and the channel includes their errors, or its rank is too low. For the channel of the process "
    "alone, use LowRankProcessTomography."
)
_UNFINISHED_WARNING = (
    "The training stopped before the shot-noise floor, after {rounds} round(s): {reason}. "
    "Continue it with run(resume=data)."
)


class RiemannianAnalysis(TomographyAnalysis):
    """Fit a channel by `RiemannianDescent`, on prepare-and-measure or Bell-pair counts.

    On the data of `CompilationTomography`, the channel rests on all circuits. The fidelity to a
    unitary rests on the final Pauli settings alone, so that neither the rank nor errors in the
    trainable gates bias it. The further result ``trained`` holds the operators that the training
    ended with, and the reconstruction's ``details`` hold the ``costs`` of its rounds and their
    ``cost_errors``. `TomographyAnalysis` lists the options and the other results.
    """

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        run = _run_record(experiment_data)
        return RiemannianDescent(run["num_kraus"] if run.get("order") == "forward" else "auto")

    def _results(self, result: Reconstruction) -> dict[str, Any]:
        trained = result.details.get("trained")
        channel = None if trained is None else LowRankChannel(trained)
        return {**super()._results(result), "trained": channel}

    def _reconstruct(self, experiment_data: ExperimentData) -> Reconstruction:
        if not has_rows(results := experiment_data.data()):
            return super()._reconstruct(experiment_data)
        records, run = Records(results), _run_record(experiment_data)
        rows = CompilationRows(records, self._readout(records))
        data = rows.everything()
        target = as_target(self._target(experiment_data), data.dim)
        result = self._checked_fit(experiment_data, rows, data, target)
        details, notes = dict(result.details), list(records.warnings)
        if rows.inverse:
            result = _undone(result, data, target, run)
        else:
            details["circuits"] = rows.circuits
        if (training := run.get("training")) is not None:
            details.update(
                trained=training.kraus, costs=training.costs, cost_errors=training.errors
            )
            if not training.at_floor:
                rounds = len(training.costs)
                notes.append(_UNFINISHED_WARNING.format(rounds=rounds, reason=run["stopped"]))
        converged = result.converged and (training is None or training.at_floor)
        notes += [_INVERSE_WARNING] if rows.inverse else []
        return with_run_warnings(replace(result, converged=converged, details=details), notes)

    def _checked_fit(
        self,
        experiment_data: ExperimentData,
        rows: CompilationRows,
        data: ProcessData,
        target: LowRankChannel | None,
    ) -> Reconstruction:
        """Return the result for the circuit that ran, which may be the inverse of the process."""
        if rows.inverse and target is not None:
            unitary = as_unitary(target)
            target = None if unitary is None else LowRankChannel(dagger(unitary))
        shared: dict[str, Any] = {
            "target": target,
            "readout": rows.readout,
            "seed": self._seed(experiment_data),
            "progress": self.options.progress,
        }
        wanted, checks, check = self.options.error_bars, rows.checks(), None
        if checks is not None:
            check = reconstruct(checks, error_bars=wanted, **shared)
        unbiased = check is not None and check.fidelity_method in ("cross-fitted", "complete")
        method = self.options.method or self._default_method(experiment_data)
        result = reconstruct(data, method=method, error_bars=wanted and not unbiased, **shared)
        if check is None or checks is None or check.fidelity_method == "undetermined":
            unchecked = () if target is None else (_UNCHECKED_WARNING,)
            return replace(result, warnings=(*result.warnings, *unchecked))
        if _contradicts(check, checks, result):
            result = replace(result, warnings=(_CONTRADICTED_WARNING, *result.warnings))
        if not unbiased:
            return result
        return replace(
            result, process_fidelity=check.process_fidelity, fidelity_method=check.fidelity_method
        )


def _run_record(experiment_data: ExperimentData) -> Mapping[str, Any]:
    return dict(experiment_data.metadata.get(COMPILATION_KEY, {}))


def _contradicts(check: Reconstruction, checks: ProcessData, result: Reconstruction) -> bool:
    """Return whether the ``checks``, whose own fit is ``check``, rule out the main result."""
    own = check.goodness_of_fit
    misfit = goodness_of_fit(checks, checks.predict(result.channel, result.readout), 0, None)
    if own is not None and misfit.ratio is not None and misfit.p_value is not None:
        allowed = _WORSE_FIT * max(own.ratio or 1.0, 1.0)
        if misfit.ratio > allowed and misfit.p_value < _P_VALUE:
            return True
    if check.process_fidelity is None or result.process_fidelity is None:
        return False
    gap = abs(check.process_fidelity.nominal_value - result.process_fidelity.nominal_value)
    return bool(gap > _STANDARD_ERRORS * check.process_fidelity.std_dev + _CHANNEL_ERROR)


def _undone(
    result: Reconstruction, data: ProcessData, target: LowRankChannel | None, run: Mapping[str, Any]
) -> Reconstruction:
    """Turn the ``result`` for the inverse circuit G into that for the operators that undo it.

    The fidelity of G to the adjoint of a unitary is that of the adjoint of G to the unitary.
    """
    rank = len(run["training"].kraus) if "training" in run else 1
    guess = LowRankChannel(dagger(result.channel.nearest_unitary()))
    start = resized(guess, rank, np.random.default_rng(result.seed))
    channel = compile_model(result.channel, start, inverse=True).channel
    if target is not None and result.target is None:
        own = ufloat(process_fidelity(channel, target), math.nan)
        result = replace(result, process_fidelity=own, fidelity_method="fit")
    return replace(
        result,
        channel=channel,
        target=target,
        data=adjoint_data(data, result.readout),
        method=RiemannianDescent(rank, "kraus"),
        corruption=None,
        rank_scores={},
    )
