"""The entry point from a time series of counts to a generator."""

from functools import cache, partial
from typing import Any

import numpy as np
from qiskit.quantum_info import SuperOp

from ..blockwise.method import ALS
from ..data.as_fitted import as_fitted, fit_warnings
from ..data.readout import ReadoutModel, check_readout
from ..data.time_series import TimeSeriesData, check_series, require_several_times
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from ..inference.diagnostics import not_converged
from ..inference.goodness import clipped
from ..inference.reconstruct import reconstruct
from ..inference.result import with_run_warnings, with_std
from ..operators.channel import as_target
from ..operators.distances import as_unitary
from ..operators.lindbladian import Lindbladian, as_generator_target
from ..support import remedies
from ..support.checks import Seed, as_integer_seed, check_flag, check_integer
from ..support.notices import Advice, Notice, advice, notices
from ..support.progress import progress_bar
from ..support.threads import single_threaded_blas
from . import checks, quantities
from .errors import GeneratorErrors
from .estimate import Estimate, as_far_as_measured, general_estimate, idle_estimate
from .loss import with_lost_shots
from .measured import is_partial, phase_times, too_few_settings
from .model import GeneratorModel
from .parameters import GeneratorFit
from .result import LindbladReconstruction
from .search import search_generator

# ALS only has to start the likelihood fit, which a rough answer does.
_DEFAULT_METHOD = ALS(tolerance=1e-3, max_iterations=40)
# From this dimension its sweeps take seconds, and later ones do not shorten the likelihood fit.
_COSTLY_DIM, _COSTLY_METHOD = 16, ALS(tolerance=1e-3, max_iterations=5)
# A drive of fewer radians than this over all the times is rounding.
_NO_DRIVE = 1e-6


def reconstruct_lindbladian(
    data: TimeSeriesData,
    *,
    num_jumps: int | str | None = "auto",
    target: Any = None,
    method: Method | None = None,
    readout: ReadoutModel | None = None,
    time_offset: bool | str = "auto",
    error_bars: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> LindbladReconstruction:
    """Turn counts at several times into a valid generator, with error bars and warnings.

    Settings too few for that, such as a T1 curve or Ramsey rows, are fitted as idle qubits, unless
    the counts or the target show a drive or ``num_jumps`` is given. What they leave open is NaN.

    Args:
        data: The counts. The result is in the unit of their times.
        num_jumps: The number of jump operators, or ``"auto"`` for as many as the data shows.
        target: A `Lindbladian` or a Hamiltonian. It starts a search, picks among aliases that fit
            equally well, and scores the result.
        method: ``ALS()``, the default, fits time derivatives by signed ALS, and goes on to the most
            likely exp(t L). ``ALS(refine=False)`` stops after ALS, with no error bars, and
            ``MaximumLikelihood()`` leaves ALS out. A method's ``rank`` stands for ``num_jumps``.
        readout: Readout errors to account for. Rows at time 0 calibrate them too, and with them
            the preparation.
        time_offset: Whether to fit a time that is added to every time after 0, as the edges of a
            pulse add one. ``"auto"`` does so where the phases of three or more times show it.
        error_bars: With False, error bars are NaN, and only a gross change in time is noticed.
        seed: The same seed gives the same result.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
    """
    check_series(data)
    check_readout(readout)
    require_several_times(data.times[data.process_data.shots > 0])
    default = _COSTLY_METHOD if data.dim >= _COSTLY_DIM else _DEFAULT_METHOD
    method = check_generator_method(default if method is None else method)
    wanted = _wanted_jumps(check_num_jumps(num_jumps, data.dim), method, data.dim)
    target, seed = as_generator_target(target, data.dim), as_integer_seed(seed)
    check_flag("error_bars", error_bars)
    offset, refined = check_time_offset(time_offset), getattr(method, "refine", True)
    if offset and (data.step or not refined):
        raise ValueError(
            "time_offset needs a continuous evolution and a refined fit. Repetitions of a gate "
            "have none, so leave it out."
        )
    fitted, seen_through = as_fitted(data, readout, fits_loss=False)
    # Rates of 1e4 per second at times of 1e-5 become numbers of order one.
    unit = float(data.times.max())
    scaled_target = target and target.scaled(unit)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        scaled = fitted.in_units_of(unit)
        model, rng = GeneratorModel(scaled, seen_through), np.random.default_rng(seed)
        estimate = _estimate(model, method, wanted, scaled_target, rng, offset, error_bars)
        fit, generator = estimate.fit, estimate.fit.whole.scaled(1 / unit)
        stds = {name: one / unit for name, one in estimate.errors.items()}
        scored = scaled_target if estimate.is_complete or _is_thin(model) else None
        fidelity_at = cache(partial(_fidelity, fit, estimate.bars, scored, step=scaled.step))
        fidelity, one_step = fidelity_at(scaled.positive_times[0]), fidelity_at(scaled.step)
        found = None
        if estimate.model.offset:
            found = unit * with_std(fit.ends[-1], estimate.offset_error)
        warnings = [
            *fit_warnings(data, fitted, readout),
            *_warnings(data, estimate, wanted, refined),
        ]
    result = LindbladReconstruction(
        lindbladian=generator,
        errors=stds,
        process_fidelity=fidelity,
        step_fidelity=one_step,
        time_offset=found,
        ends=fit.ends,
        goodness_of_fit=estimate.goodness,
        idle=estimate.idle,
        unsigned=estimate.unsigned,
        converged=bool(fit.converged),
        warnings=notices(warnings),
        rank_scores=estimate.search.deviances,
        data=data,
        target=target,
        readout=readout,
        method=method,
        seed=seed,
    )
    same: Any = {"num_jumps": num_jumps, "target": target, "method": method, "readout": readout}
    same |= {"time_offset": time_offset, "error_bars": error_bars, "seed": seed}
    result = with_lost_shots(result, partial(reconstruct_lindbladian, progress=progress, **same))
    return with_run_warnings(result, data.warnings)


def reconstruct_steps(data: TimeSeriesData, target: Any, **options: Any) -> Any:
    """Fit a series whose ``target`` is a process: one repetition, or that up to the first time."""
    later = data.positive_times
    if len(later) == 1:  # That is one process, and its calibration.
        at_zero, counts = data.times == 0, data.process_data
        if at_zero.any() and options.get("readout") is None and not data.mitigated:
            options["readout"] = ReadoutModel.from_data(counts[at_zero])
        if (channel := as_target(target, data.dim)) is not None and data.step:
            target = SuperOp(channel).power(round(later[0] / data.step))
        options.pop("time_offset", None)
        return reconstruct(counts[~at_zero], target=target, **options)
    require_several_times(data.times)
    if target is not None and not isinstance(target, Lindbladian):
        channel = as_target(target, data.dim)
        if channel is None or (unitary := as_unitary(channel)) is None:
            raise ValueError("The target of a time series must be unitary, or a Lindbladian.")
        target = Lindbladian.from_unitary(unitary, data.step or later[0])
    return reconstruct_lindbladian(data, target=target, **options)


def _estimate(
    model: GeneratorModel,
    method: ALS | MaximumLikelihood,
    num_jumps: int | None,
    target: Lindbladian | None,
    rng: np.random.Generator,
    offset: bool | None,
    error_bars: bool,
) -> Estimate:
    """Fit any generator, unless the settings are too few for that and idle qubits fit as well."""
    refined, few_settings = getattr(method, "refine", True), is_partial(model.series)
    # An idle fit has no fidelity, and a target asks for one wherever the settings can give it.
    general_only = _is_driven(target) or (target is not None and _is_thin(model))
    idle = None
    if few_settings and refined and num_jumps is None and not general_only:
        idle = idle_estimate(model, target, offset)
        idle = idle if error_bars else idle.without_bars()
        if idle.fits:
            return idle
    model, search = search_generator(model, method, num_jumps, target, rng, offset)
    general = general_estimate(model, search, rng, error_bars and refined)
    general = as_far_as_measured(general) if few_settings else general
    return general if idle is None or general.beats(idle) else idle


def _is_thin(model: GeneratorModel) -> bool:
    """Return whether the settings fix any unitary, though they miss a part of the generator."""
    return is_partial(model.series) and not too_few_settings(model.series)


def _is_driven(target: Lindbladian | None) -> bool:
    """Return whether ``target`` prefers a drive, which may look like none at these times."""
    return target is not None and np.abs(np.triu(target.hamiltonian, 1)).max() > _NO_DRIVE


def _warnings(
    data: TimeSeriesData, estimate: Estimate, num_jumps: int | None, refined: bool
) -> list[Notice | None]:
    fit, model, goodness, unit = estimate.fit, estimate.model, estimate.goodness, data.times.max()
    generator, times = fit.whole.scaled(1 / unit), data.positive_times
    last = [
        clipped(model.data, model.predict(fit)),
        not_converged(
            fit.converged, advice("Give {}, or use more settings or shots.", remedies.NUM_JUMPS)
        ),
    ]
    if estimate.idle:
        # What decays too fast or too slowly is not measured, so it needs no warning of its own.
        turning = phase_times(data)
        return [
            checks.partly_measured(),
            checks.aliased(turning, generator, data.step) if turning.size else None,
            checks.time_dependent(goodness, data.dim, [], None),
            *last,
        ]
    errors = estimate.errors["hamiltonian"] / unit
    drifts = estimate.bars.drifts() if estimate.bars else []
    # Jumps that the data chose have passed their own test.
    doubt = 0.0 if num_jumps is None else estimate.errors["total"][0] / unit
    decays = num_jumps != 0 and not data.step and not np.isinf(doubt)
    return [
        checks.undetermined(
            data, model.count(fit), errors, generator.bandwidth, estimate.is_complete
        ),
        checks.aliased(times, generator, data.step),
        checks.decayed(times, generator, data.step),
        checks.time_dependent(goodness, data.dim, drifts, num_jumps)
        if refined
        else checks.unrefined(goodness, data.dim),
        checks.no_decay(times, generator.rates.sum(), doubt) if decays else None,
        *last,
    ]


def check_time_offset(value: Any) -> bool | None:
    """Return ``time_offset`` as True or False, or None where the data is to decide."""
    return None if str(value) == "auto" else check_flag("time_offset, unless it is 'auto',", value)


def check_num_jumps(value: Any, dim: int | None = None) -> int | None:
    """Return ``num_jumps`` as a whole number, or None where the data is to choose it."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, str):
        raise ValueError(f"num_jumps must be 'auto' or a whole number, not {value!r}.")
    count = check_integer("num_jumps", value, minimum=0)
    if dim is not None and count >= dim**2:
        raise ValueError(
            Advice(
                f"{remedies.NUM_JUMPS} is {count}, but dimension {dim} has at most {dim**2 - 1} "
                "independent jump operators. Ask for fewer, or for 'auto'.",
                remedies.NUM_JUMPS,
            )
        )
    return count


def check_generator_method(method: Any) -> ALS | MaximumLikelihood:
    """Return ``method`` if it can fit a generator."""
    if not isinstance(method, ALS | MaximumLikelihood):
        raise TypeError(
            f"method must be ALS(...) or MaximumLikelihood(...) for a Lindbladian, not {method!r}."
        )
    if getattr(method, "robust", False):
        raise ValueError("method has robust=True, which fits of a Lindbladian do not offer.")
    return method


def _wanted_jumps(num_jumps: int | None, method: ALS | MaximumLikelihood, dim: int) -> int | None:
    rank = check_num_jumps(method.rank, dim)
    if None not in (rank, num_jumps) and rank != num_jumps:
        raise ValueError(f"num_jumps is {num_jumps}, but the method's rank is {rank}. Give one.")
    return rank if num_jumps is None else num_jumps


def _fidelity(
    fit: GeneratorFit, bars: GeneratorErrors | None, target: Any, time: Any, step: float | None
) -> Any:
    if target is None or time is None:
        return None
    quantity = partial(quantities.step_fidelity, target=target, time=time, step=step)
    (value,), (error,) = bars.of(quantity) if bars else (quantity(fit.whole).values, [np.nan])
    return with_std(np.clip(value, 0, 1), error)
