"""From the counts of a compilation run to a result, with the checks that follow the training."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from uncertainties import ufloat

from ..data.corruption import corruption_at, misplaced_shares
from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..fitting.method import Method
from ..inference.goodness import goodness_of_fit
from ..inference.reconstruct import reconstruct
from ..inference.reconstruction import Reconstruction
from ..models.kraus import resized
from ..models.readings import readings
from ..operators.channel import LowRankChannel, as_target
from ..operators.distances import as_unitary, process_fidelity
from ..operators.linalg import dagger
from ..support import remedies
from ..support.checks import check_integer
from ..support.notices import Notice, notices
from ..support.significance import CHECKS, is_significant, standing_out
from .method import RiemannianDescent, compile_model

# The checks contradict the channel if its deviance is this many times that of their own fit.
_WORSE_FIT = 1.5
# A comparison of the two fidelities allows this much for the error of the channel's own fidelity.
_CHANNEL_ERROR = 2e-3
_INVERSE_WARNING = Notice(
    "inverse-order",
    "order='inverse' never ran the process. The channel is what undoes the inverse circuit as that "
    "ran, and the fidelity is that circuit's. Both describe the process only if the two circuits "
    "err alike. Use order='forward' to measure the process itself.",
)
_UNCHECKED_WARNING = Notice(
    "unchecked",
    "No Pauli settings have checked this result, so the fidelity is the fitted channel's own. Too "
    "low a rank biases it, and it counts errors in the gates W and K as errors of the process. "
    "Run with num_checks at its default, or finish the run with run(resume=data).",
)
_CONTRADICTED_WARNING = Notice(
    "checks-contradict",
    "The Pauli settings that end the run contradict the fit to all circuits. Either the gates W "
    "and K are noisy, or that fit's rank was too low. So the channel is the likelihood fit to "
    f"those settings alone, which need neither gate. {remedies.LOW_RANK} spends all its shots on "
    "such settings.",
    remedies.LOW_RANK,
)


def reconstruct_compiled(
    data: ProcessData,
    checks: ProcessData | None = None,
    *,
    inverse_rank: int | None = None,
    target: Any = None,
    method: Method | None = None,
    error_bars: bool = True,
    **options: Any,
) -> Reconstruction:
    """Fit the channel to all ``data``, and take its fidelity from ``checks`` alone.

    Where the checks contradict that channel, the result is their own fit, and warns.

    Args:
        data: The rows of every round, and those of the checks.
        checks: Random Pauli settings, which the errors of trainable gates do not reach.
        inverse_rank: Given where the circuit that ran is the inverse of the process. The channel
            is then this many Kraus operators that undo it.
        method: By default, ``RiemannianDescent()``.
        **options: ``readout``, ``seed`` and ``progress``. `reconstruct` describes the rest.
    """
    ran = target = as_target(target, data.dim)
    if inverse_rank is not None and target is not None:
        unitary = as_unitary(target)
        ran = None if unitary is None else LowRankChannel(dagger(unitary))
    check = reconstruct(checks, target=ran, error_bars=error_bars, **options) if checks else None
    unbiased = check and check.fidelity_method in ("cross-fitted", "complete")
    method = method or RiemannianDescent()
    result = reconstruct(data, target=ran, method=method, error_bars=error_bars, **options)
    if not check or not checks or check.fidelity_method == "undetermined":
        result = replace(result, warnings=notices([*result.warnings, ran and _UNCHECKED_WARNING]))
    elif _contradicts(check, checks, result):
        result = _from_checks(check, checks, data)
    if check and unbiased:
        fidelity, name = check.process_fidelity, check.fidelity_method
        result = replace(result, process_fidelity=fidelity, fidelity_method=name)
    if inverse_rank is None:
        return result
    return _undone(result, data, target, check_integer("inverse_rank", inverse_rank))


def _from_checks(check: Reconstruction, checks: ProcessData, data: ProcessData) -> Reconstruction:
    """Return the fit to the ``checks`` as that of all ``data``, whose other rows are set aside."""
    settings = (data + checks).setting_ids
    others = np.flatnonzero(~np.isin(settings[: len(data)], settings[len(data) :]))
    shares = misplaced_shares(data, data.predict(check.channel, check.readout))
    warnings = (_CONTRADICTED_WARNING, *check.warnings)
    return replace(check, data=data, corruption=corruption_at(others, shares), warnings=warnings)


def _contradicts(check: Reconstruction, checks: ProcessData, result: Reconstruction) -> bool:
    """Return whether the ``checks``, whose own fit is ``check``, rule out the main result."""
    own = check.goodness_of_fit
    misfit = goodness_of_fit(checks, checks.predict(result.channel, result.readout), 0, None)
    if own is not None and misfit.ratio is not None and misfit.p_value is not None:
        allowed = _WORSE_FIT * max(own.ratio or 1.0, 1.0)
        if misfit.ratio > allowed and is_significant(misfit.p_value, CHECKS):
            return True
    if check.process_fidelity is None or result.process_fidelity is None:
        return False
    gap = abs(check.process_fidelity.nominal_value - result.process_fidelity.nominal_value)
    return bool(gap > standing_out(CHECKS) * check.process_fidelity.std_dev + _CHANNEL_ERROR)


def _undone(
    result: Reconstruction, data: ProcessData, target: LowRankChannel | None, rank: int
) -> Reconstruction:
    """Turn the ``result`` for the inverse circuit G into that for the operators that undo it.

    The fidelity of G to the adjoint of a unitary is that of the adjoint of G to the unitary.
    """
    guess = LowRankChannel(dagger(result.channel.nearest_unitary()))
    start = resized(guess, rank, np.random.default_rng(result.seed))
    channel = compile_model(result.channel, start, inverse=True).process
    if target is not None and result.target is None:
        own = ufloat(process_fidelity(channel, target), math.nan)
        result = replace(result, process_fidelity=own, fidelity_method="fit")
    values = readings(data, result.readout).as_values()  # Tr[M G(rho)] = Tr[rho G^H(M)]
    return replace(
        result,
        channel=channel,
        target=target,
        data=ExpectationData(values.observables, values.states, values.values),
        method=RiemannianDescent(rank, "kraus"),
        corruption=None,
        errors=result.errors if channel.rank == result.rank == 1 else {},
        rank_scores={},
        warnings=(_INVERSE_WARNING, *result.warnings),
        run_warnings=(_INVERSE_WARNING,),
    )
